"""Notes on the lines of a table's file that were not read as packets."""

from __future__ import annotations

from ..._tools._display import listed
from . import _names as names

_MOST_SEARCHED = 1000  # lines of one kind, from each end
_MOST_QUOTED = 3
_OF_COUNTS = names.LOST | {"drops", "losses", "timeouts", "sent", "transmitted", "received"}


def skipped_notes(skipped: dict[str, list[int]], lines: list[str]) -> list[str]:
    """Return notes on lines, whose numbers are listed under the reason for skipping them.

    A logger may list only the packets that arrived, and count the others in such a line. No
    number is taken from it, but it is shown.
    """
    notes: list[str] = []
    searched: set[int] = set()
    for reason, numbers in skipped.items():
        if len(numbers) == 1:
            notes.append(f"Line {numbers[0]} was skipped {reason}.")
        elif numbers:
            notes.append(f"Lines {_ranges(sorted(numbers))} were skipped {reason}.")
        searched.update(numbers[:_MOST_SEARCHED], numbers[-_MOST_SEARCHED:])
    counting = [number for number in sorted(searched) if _may_count_packets(lines[number - 1])]
    for number in counting[:_MOST_QUOTED]:
        notes.append(f"Skipped line {number} reads {lines[number - 1].strip()[:100]!r}.")
    if counting:
        notes.append(
            "Does the fit agree with that? If lost packets leave no row and no gap in the "
            "numbers, its loss is too low; add a row for each."
        )
    return notes


def _may_count_packets(line: str) -> bool:
    return any(map(str.isdigit, line)) and bool(names.words(line) & _OF_COUNTS)


def _ranges(numbers: list[int]) -> str:
    """Return increasing numbers as in "1 to 4, 9"."""
    ranges: list[list[int]] = []
    for number in numbers:
        if ranges and ranges[-1][1] == number - 1:
            ranges[-1][1] = number
        else:
            ranges.append([number, number])
    return listed([f"{first} to {last}" if last > first else f"{first}" for first, last in ranges])
