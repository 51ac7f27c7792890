"""Run each script of the README, and compare what it prints with the output shown after it."""

import math
import re
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

README = Path(__file__).resolve().parents[1] / "README.rst"
BLOCK = re.compile(r"^\.\. code-block:: (python|text)\n\n((?:   .*\n|\n)+)", re.MULTILINE)
NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?")
# Gains and bounds come from searches, so their last digits depend on the machine.
TOLERANCE = 0.1


def examples(readme: str) -> list[tuple[str, str]]:
    """Return each script with the output that is shown for it."""
    blocks = BLOCK.findall(readme)
    languages = [language for language, _ in blocks]
    if not blocks or languages != ["python", "text"] * (len(blocks) // 2):
        sys.exit(f"README.rst needs a text block after each python block; it has {languages}")
    texts = [textwrap.dedent(text) for _, text in blocks]
    return list(zip(texts[::2], texts[1::2], strict=True))


def run(script: str) -> str:
    """Return what a script prints, in a process and a folder of its own."""
    with tempfile.TemporaryDirectory() as folder:
        return subprocess.check_output([sys.executable, "-c", script], cwd=folder, text=True)


def agree(shown: str, printed: str) -> bool:
    """Tell whether two outputs have the same words, and nearly the same numbers."""
    if NUMBER.sub("0", shown).split() != NUMBER.sub("0", printed).split():
        return False
    pairs = zip(NUMBER.findall(shown), NUMBER.findall(printed), strict=True)
    return all(math.isclose(float(a), float(b), rel_tol=TOLERANCE) for a, b in pairs)


def main() -> None:
    for number, (script, shown) in enumerate(examples(README.read_text(encoding="utf-8")), 1):
        printed = run(script)
        print(printed)
        if not agree(shown, printed):
            sys.exit(f"script {number} of README.rst prints the above, but it shows:\n\n{shown}")


if __name__ == "__main__":
    main()
