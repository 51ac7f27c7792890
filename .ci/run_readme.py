"""Run the README's script, and compare what it prints with what the README shows."""

import math
import re
import subprocess
import sys
import textwrap
from pathlib import Path

NUMBER = r"-?\d+(?:\.\d+)?(?:e-?\d+)?"


def block(text: str, language: str) -> str:
    """Return the first code block in that language."""
    match = re.search(rf"^\.\. code-block:: {language}\n\n((?:   .*\n|\n)+)", text, re.MULTILINE)
    if match is None:
        sys.exit(f"README.rst has no {language} block")
    return textwrap.dedent(match[1])


def main() -> None:
    readme = (Path(__file__).resolve().parents[1] / "README.rst").read_text(encoding="utf-8")
    printed = subprocess.check_output([sys.executable, "-c", block(readme, "python")], text=True)
    print(printed)
    shown = block(readme, "text")
    # The gain comes from a search, so its last digits depend on the machine.
    same = re.sub(NUMBER, "", shown).split() == re.sub(NUMBER, "", printed).split() and all(
        math.isclose(float(a), float(b), rel_tol=0.1)
        for a, b in zip(re.findall(NUMBER, shown), re.findall(NUMBER, printed), strict=True)
    )
    if not same:
        sys.exit("README.rst shows other output than its script prints")


if __name__ == "__main__":
    main()
