"""Pack the exercises for students to download: scripts, notebooks and checks, but no solutions."""

import runpy
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

import nbformat
from sphinx.application import Sphinx


def pack(app: Sphinx) -> None:
    root = Path(app.srcdir).parent
    folder, archive_path = root / "exercises", Path(app.srcdir, "generated", "exercises.zip")
    maker = runpy.run_path(str(folder / "make_notebooks.py"))
    starters = maker["starters"]()
    archive_path.parent.mkdir(exist_ok=True)
    with ZipFile(archive_path, "w", ZIP_DEFLATED) as archive:
        for path in [*starters, folder / "check.py", *sorted(folder.glob("selfcheck/*.py"))]:
            archive.write(path, path.relative_to(root))
        for script in starters:
            text = nbformat.writes(maker["notebook"](script))
            archive.writestr(f"exercises/{script.stem}.ipynb", text)


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("builder-inited", pack)
    return {"parallel_read_safe": True}
