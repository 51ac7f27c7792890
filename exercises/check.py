"""Check your answers to an exercise: python check.py ex1_delay_and_poles.py"""

from __future__ import annotations

import argparse
import sys
import textwrap
from pathlib import Path

import matplotlib
from selfcheck import ScriptError, check, load


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("script", type=Path, help="the script that holds your answers")
    matplotlib.use("Agg")  # A plt.show() in the script must not hold up the check.
    try:
        results = check(load(parser.parse_args().script))
    except ScriptError as error:
        print(error)
        return 1
    for number, (name, result) in enumerate(results.items(), start=1):
        print(f"Task {number}, {name}: {result.status}")
        if result.hint:
            print(textwrap.indent(textwrap.fill(result.hint, 76), "    "))
    right = sum(result.status == "right" for result in results.values())
    print(f"{right} of {len(results)} right.")
    return int(right < len(results))


if __name__ == "__main__":
    sys.exit(main())
