"""From the text of a table's cells to numbers and flags."""

from __future__ import annotations

import re
from collections.abc import Iterable

RECEIVED_WORDS = {"ok", "received", "delivered", "arrived", "success"}
LOST_WORDS = {"lost", "dropped", "timeout", "timed out", "request timed out.", "failed", "missing"}
LOST_WORDS |= {"timedout", "timed_out", "unreachable", "destinationhostunreachable"}
STATUS_WORDS = RECEIVED_WORDS | LOST_WORDS
TRUE_WORDS = {"true", "yes", "y", "t", "wahr", "vrai"}
FALSE_WORDS = {"false", "no", "n", "f", "falsch", "faux"}
NO_DELAY = {"", "nan", "na", "n/a", "#n/a", "none", "null", "inf", "-", "*"} | LOST_WORDS
WORDS = RECEIVED_WORDS | TRUE_WORDS | FALSE_WORDS | NO_DELAY

FEW = 8  # the most values that a message lists

_ANY_NUMBER = re.compile(r"[+-]?[.,]?\d[\d.,' ]*(?:e[+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:e[+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_TO_PLAIN = {".": str.maketrans("", "", ",' "), ",": str.maketrans(",", ".", ".' ")}


def is_number(cell: str) -> bool:
    """Return whether a cell is a number in some convention."""
    return bool(_ANY_NUMBER.fullmatch(cell))


def number(cell: str, mark: str) -> float | None:
    """Return a cell's value with that decimal mark, or None if it is not a number."""
    if cell.replace(mark, "", 1).isdecimal():  # the common case, which needs no pattern
        return float(cell.replace(mark, "."))
    return float(cell.translate(_TO_PLAIN[mark])) if _NUMBER[mark].fullmatch(cell) else None


def is_label(cell: str) -> bool:
    """Return whether a cell could name a category: it is text or a whole number."""
    value = number(cell.replace(",", "."), ".")
    return value is None or value.is_integer()


def quoted(values: list[str], joint: str = ", ", most: int = FEW) -> str:
    """Return the first few values, for a message."""
    return joint.join(f"{x!r:.60}" for x in values[:most]) + (" ..." if values[most:] else "")


def could_be_thousands(cell: str) -> bool:
    """Return whether a cell reads as both 1234 and 1.234."""
    return bool(_GROUPED.fullmatch(cell))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark of the first cell that can be read in only one way."""
    for cell in cells:
        if "." in cell or "," in cell:
            marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
            if len(marks) == 1:
                return marks[0]
    return None


def flag(cell: str, *, means_lost: bool = False) -> bool | None:
    """Return whether the packet arrived, or None if the cell is not a flag."""
    if cell in STATUS_WORDS:
        return cell in RECEIVED_WORDS
    if cell in TRUE_WORDS or cell in FALSE_WORDS:
        return (cell in TRUE_WORDS) != means_lost
    value = number(cell.replace(",", "."), ".")
    return bool(value) != means_lost if value in (0, 1) else None
