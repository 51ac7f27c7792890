"""Which columns of a table hold the flags, the sequence numbers and the delays."""

from __future__ import annotations

import re
from collections.abc import Callable
from itertools import chain, pairwise
from typing import Any

import numpy as np

from ..._tools._checks import Array
from . import _cells as cells
from ._records import UNITS
from ._table import Table

_RECEIVED = {"received", "recv", "rcvd", "rx", "delivered", "arrived", "success", "ok", "status"}
_LOST = {"lost", "loss", "dropped", "drop", "timeout", "missing", "missed", "failed"}
_NEGATIONS = {"not", "no", "non", "error", "err"}
_FLAG_FILLERS = {"is", "was", "packet", "packets", "pkt", "frame", "message", "msg", "flag"}
_SEQUENCE = {"seq", "sequence", "seqno", "seqnum", "seqnr", "sequencenumber", "fcnt"}
_COUNTERS = {"k", "i", "n", "id", "index", "idx", "no", "nr", "num", "number", "counter", "count"}
_COUNTERS |= {"sn", "packet", "pkt", "frame", "message", "msg", "sample", "step"}
_DELAY = {"delay", "delays", "latency", "lag", "owd"}
_ROUND_TRIP = {"rtt", "roundtrip", "trip", "ping"}
_NOT_DELAY = {"jitter", "variation", "std", "interval", "period", "timestamp", "id", "seq"}
_UNIT_WORDS = {
    "s": {"s", "sec", "secs", "second", "seconds"},
    "ms": {"ms", "msec", "msecs", "millis", "millisecond", "milliseconds"},
    "us": {"us", "\u03bcs", "usec", "usecs", "micros", "microsecond", "microseconds"},
    "ns": {"ns", "nsec", "nanos", "nanosecond", "nanoseconds"},
    "steps": {"steps"},
}


def _words(name: str) -> set[str]:
    """Return the words of a name in snake_case, camelCase or prose."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    spaced = re.sub(r"(delay|latency|rtt)(?=[mun]s\b)", r"\1 ", spaced.lower())
    return set(re.findall(r"[^\W\d_]+", spaced))


def _named_unit(name: str) -> str | None:
    units = [unit for unit, words in _UNIT_WORDS.items() if words & _words(name)]
    return units[0] if len(units) == 1 else None


def is_known(name: str) -> bool:
    """Return whether a name suggests a column that a trace can use."""
    return bool(_words(name) & (_RECEIVED | _LOST | _SEQUENCE | _DELAY | _ROUND_TRIP))


def is_round_trip(name: str) -> bool:
    """Return whether a column of delays is named as round-trip times."""
    return bool(_words(name) & _ROUND_TRIP)


def choose(table: Table, requested: dict[str, Any], unit: str | None) -> dict[str, int]:
    """Return the column for each of 'received', 'sequence' and 'delays' that has one.

    `requested` holds a name, False for no column, or None to look for one.
    """
    chosen = {role: _find(table, role, name) for role, name in requested.items() if name}
    if len(set(chosen.values())) < len(chosen):
        raise ValueError(f"{' and '.join(chosen)} must name different columns")
    if len(table.names) == 1 and not chosen:
        if unit is not None and requested["delays"] is None:
            return {"delays": 0}
        if not table.has_header and requested["received"] is None and _all_flags(table.column(0)):
            return {"received": 0}
    judges: dict[str, Callable[[Table, int, dict[str, int]], str | None]] = {
        "sequence": _as_sequence,
        "delays": _as_delays,
        "received": _as_received,
    }
    for role, judge in judges.items():
        if requested[role] is not None:
            continue
        free = [i for i in range(len(table.names)) if i not in chosen.values()]
        verdicts = {i: judge(table, i, chosen) for i in free}
        sure = [i for i in free if verdicts[i] == "yes"]
        doubtful = sure or [i for i in free if verdicts[i] == "maybe"]
        if len(sure) == 1:
            chosen[role] = sure[0]
        elif doubtful:
            raise ValueError(
                f"in trace {table.file}, it is unclear whether {_list(table, doubtful, ' or ')} "
                f"holds {_MEANINGS[role]}; choose with {role}={table.names[doubtful[0]]!r}, "
                f"or pass {role}=False to use no such column"
            )
    if not chosen:
        raise ValueError(
            f"no column of trace {table.file} is recognised; name one with received=, sequence= "
            f"or delays=. Its columns are {_list(table)}"
        )
    return chosen


_MEANINGS = {
    "received": "flags that are 1 for a received packet",
    "sequence": "sequence numbers, whose gaps are lost packets",
    "delays": "the delay of each packet",
}


def _list(table: Table, indices: list[int] | None = None, joint: str = ", ") -> str:
    names = table.names if indices is None else [table.names[i] for i in indices]
    return joint.join(f"{name!r:.40}" for name in names[:20]) + (" ..." if names[20:] else "")


def _find(table: Table, role: str, name: str) -> int:
    """Return the column that the user named."""
    matches = [i for i, other in enumerate(table.names) if other == name] or [
        i for i, other in enumerate(table.names) if _plain(other) == _plain(name)
    ]
    if len(matches) != 1:
        raise ValueError(
            f"{role}={name!r} matches {len(matches) or 'no'} columns of trace {table.file}; "
            f"it must match one of {_list(table)}"
        )
    return matches[0]


def _plain(name: str) -> str:
    """Return a name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.casefold().replace("\u00b5", "\u03bc"))


def _all_flags(column: list[str]) -> bool:
    return all(cells.flag(cell) is not None for cell in set(column))


def _rough_numbers(column: list[str]) -> list[float]:
    """Return the numbers in a column, well enough to see whether it counts or grows."""
    mark = cells.decimal_mark(column) or "."
    return [value for cell in column if (value := cells.number(cell, mark)) is not None]


def _as_sequence(table: Table, index: int, chosen: dict[str, int]) -> str | None:
    words = _words(table.names[index])
    if words & _SEQUENCE:
        return "yes"
    if words <= _COUNTERS and len(table.names) > 1:
        # A column that may merely number the rows matters only if it skips or repeats.
        values = _rough_numbers(table.column(index))
        steps = [b - a for a, b in pairwise(values)]
        if 1 in steps and set(steps) != {1} and max(values) > 1:
            return "maybe"
    return None


def _as_delays(table: Table, index: int, chosen: dict[str, int]) -> str | None:
    name = table.names[index]
    words = _words(name)
    if words & _NOT_DELAY:
        return None
    if words & (_DELAY | _ROUND_TRIP) and not words & (_RECEIVED - {"rx"} | _LOST):
        return "yes"
    if _named_unit(name) is None:
        return None
    if "to" in words:
        return "yes"
    values = _rough_numbers(table.column(index))
    is_clock = all(a <= b for a, b in pairwise(values)) and len(set(values)) > 1
    return None if is_clock or not values else "maybe"


def _as_received(table: Table, index: int, chosen: dict[str, int]) -> str | None:
    words = _words(table.names[index]) - _FLAG_FILLERS
    column = table.column(index)
    if len(words) == 1 and words <= _RECEIVED | _LOST:
        # A status of 0 means success as often as failure.
        vague = words == {"status"} and not set(column) <= cells.RECEIVED_WORDS | cells.LOST_WORDS
        return "maybe" if vague else "yes"
    if _all_flags(column):
        varies = len({cells.flag(cell) for cell in set(column)}) == 2
        counts = column == ["0", "1"] and words <= _COUNTERS
        return "maybe" if (varies and not counts) or words & (_RECEIVED | _LOST) else None
    # Without flags or delays every row counts as received, which gaps in a column put in doubt.
    gaps = "delays" not in chosen and "sequence" in chosen and set(column) & cells.NO_DELAY
    return "maybe" if gaps and any(column) else None


def _unreadable(table: Table, index: int, row: int, expected: str) -> ValueError:
    return ValueError(
        f"line {table.lines[row]} of trace {table.file} has {table.column(index)[row]!r:.40} in "
        f"column {table.names[index]!r:.40}; write {expected}, or choose the columns with "
        "received=, sequence= and delays= (False for none)"
    )


def _convert(table: Table, index: int, read: Callable[[str], Any], expected: str) -> Array:
    """Return `read` of every cell of a column, where None means that the cell is unreadable."""
    column = table.column(index)
    known = {cell: read(cell) for cell in set(column)}
    values = [known[cell] for cell in column]
    if None in known.values():
        raise _unreadable(table, index, values.index(None), expected)
    return np.array(values, dtype=float)


def means_lost(name: str) -> bool:
    """Return whether 1 stands for a lost packet in a column of flags with that name."""
    words = _words(name)
    return bool(words & _LOST) != bool(words & _NEGATIONS)


def read_received(table: Table, index: int) -> Array:
    """Return 1 for each row that was received, and 0 for the others."""
    inverted = means_lost(table.names[index])
    return _convert(table, index, lambda c: cells.flag(c, means_lost=inverted), "1 or 0")


def read_sequence(table: Table, index: int) -> Array:
    """Return a column of sequence numbers."""
    column = table.column(index)
    mark = cells.decimal_mark(column)
    if mark is None:
        # The numbers are whole, so a mark groups thousands, unless all are written like 7.000.
        marked = next((cell for cell in column if cells.could_be_thousands(cell)), ".")
        decimals = all(cell.endswith((".000", ",000")) for cell in column)
        mark = "," if ("," in marked) == decimals else "."
    return _convert(table, index, lambda c: cells.number(c, mark), "a sequence number")


def read_delays(table: Table, index: int) -> Array:
    """Return a column of delays, with NaN where there is none."""
    column = table.column(index)
    if len(table.names) == 1 and table.blank_lines and not set(column) & cells.NO_DELAY:
        double_spaced = all(b - a > 1 for a, b in pairwise(table.lines)) and len(column) > 2
        if not double_spaced:
            raise ValueError(
                f"line {table.blank_lines[0]} of trace {table.file} is blank, which in a single "
                "column of delays may or may not be a lost packet; write NaN there, or delete it"
            )
    mark = cells.decimal_mark(column) or _doubtful_mark(table, index)
    return _convert(
        table,
        index,
        lambda cell: np.nan if cell in cells.NO_DELAY else cells.number(cell, mark),
        "a number, or NaN for a lost packet",
    )


def _doubtful_mark(table: Table, index: int) -> str:
    """Return the decimal mark of a column in which no cell shows it beyond doubt."""
    column = table.column(index)
    row = next((i for i, cell in enumerate(column) if cells.could_be_thousands(cell)), None)
    if row is None:
        return "."
    cell = column[row]
    mark = "," if "," in cell else "."
    if mark == "." and table.delimiter == ",":
        return mark
    if shown := cells.decimal_mark(list(chain.from_iterable(table.rows))):
        return shown
    # Beside 950, 1.200 may well be 1200; a program that writes three decimals writes them always.
    mixed = any(other.isdigit() and other != "0" for other in column)
    if mixed or (mark == "," and table.delimiter != ";"):
        raise ValueError(
            f"line {table.lines[row]} of trace {table.file} has {cell!r}, whose {mark!r} may mark "
            "decimals or thousands; save it with commas between columns, decimal points and no "
            "thousands separators, or pass the column as an array in delays="
        )
    table.notes.append(f"{cell} on line {table.lines[row]} was read as a decimal, not thousands.")
    return mark


def delay_unit(table: Table, index: int) -> str:
    """Return the unit in a column's name."""
    unit = _named_unit(table.names[index])
    if unit is None:
        raise ValueError(
            f"column {table.names[index]!r:.40} of trace {table.file} does not name its unit; "
            f"pass unit= as one of {', '.join(map(repr, UNITS))}"
        )
    return unit
