"""Check your answers to an exercise: python check.py ex1_delay_and_poles.py"""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

import matplotlib
from selfcheck import ScriptError, check, load, show


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("script", type=Path, help="the script that holds your answers")
    matplotlib.use("Agg")  # A plt.show() in the script must not hold up the check.
    try:
        results = check(load(parser.parse_args().script))
    except ScriptError as error:
        print(error)
        return 1
    show(results)
    return int(any(result.status != "right" for result in results.values()))


if __name__ == "__main__":
    sys.exit(main())
