"""Write each exercise as a notebook, beside its script: python make_notebooks.py"""

from __future__ import annotations

import argparse
import ast
import re
from pathlib import Path

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

FOLDER = Path(__file__).resolve().parent
KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}
HOW_TO = (
    "Run all cells once: the last two draw a picture and check your answers. Then replace each "
    "`None` and each `raise NotImplementedError` with your answer, run its cell, and run the check "
    "again. Keep this notebook beside the folder `selfcheck`."
)
CHECK = "import selfcheck\n\nselfcheck.check_notebook(globals())"


def starters() -> list[Path]:
    return sorted(FOLDER.glob("ex[0-9]*.py"))


def as_markdown(text: str) -> str:
    """Keep formulas such as x[k]**2 from being read as links and bold type."""
    return re.sub(r"[*\[\]<]", lambda match: f"&#{ord(match[0])};", text)


def notebook(script: Path) -> nbformat.NotebookNode:
    """Split a starter into cells, at its comments that begin with "Task" or "To discuss"."""
    source = script.read_text(encoding="utf-8")
    module = ast.parse(source)
    title, *problem, _commands = str(ast.get_docstring(module)).split("\n\n")
    cells = [new_markdown_cell("\n\n".join([f"# {title}", *map(as_markdown, problem), HOW_TO]))]

    # The code lies between the docstring and the __main__ block.
    lines = source.splitlines(keepends=True)[module.body[0].end_lineno : module.body[-1].lineno - 1]
    parts = re.split(r"^(# (?:Task|To discuss).*\n(?:#.*\n)*)", "".join(lines), flags=re.MULTILINE)
    cells.append(new_code_cell(parts[0].strip()))
    for comment, code in zip(parts[1::2], parts[2::2], strict=True):
        text = as_markdown(re.sub(r"^# ?", "", comment, flags=re.MULTILINE).strip())
        cells.append(new_markdown_cell(re.sub(r"^[^.:]+[.:]", r"**\g<0>**", text)))
        cells.append(new_code_cell(code.strip()))
    cells[-1].source += "\n\n\npicture()\nplt.show()"
    cells.append(new_code_cell(CHECK))
    return new_notebook(cells=cells, metadata={"kernelspec": KERNEL})


def write_notebooks(folder: Path) -> None:
    """Write those that are missing. One that exists may hold a student's answers."""
    for script in starters():
        path = folder / f"{script.stem}.ipynb"
        if path.exists():
            print(f"Kept {path.name}; delete it to get a fresh one")
        else:
            nbformat.write(notebook(script), path)
            print(f"Wrote {path.name}")


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    write_notebooks(FOLDER)
