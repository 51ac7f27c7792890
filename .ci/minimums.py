"""Print the requirements of setup.cfg for pip, each pinned to the lowest version that it allows."""

import configparser
import sys
from pathlib import Path

SETUP = Path(__file__).resolve().parents[1] / "setup.cfg"


def main() -> None:
    setup = configparser.ConfigParser()
    setup.read(SETUP, encoding="utf-8")
    for requirement in setup["options"]["install_requires"].strip().splitlines():
        if ">=" not in requirement:
            sys.exit(f"setup.cfg gives no lowest version of {requirement}; add one with >=")
        print(requirement.replace(">=", "=="))


if __name__ == "__main__":
    main()
