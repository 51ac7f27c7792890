"""Which columns of a table hold the flags, the sequence numbers and the delays.

Each judge answers 'yes', 'maybe' or None for a column. A 'maybe' becomes a question to the user.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._tools._checks import Array
from . import _cells as cells
from . import _names as names
from ._records import USE_ARRAYS, Flags
from ._table import Table
from ._values import flag_remedy

_MEANINGS = {
    "received": "tells which packets arrived",
    "sequence": "holds sequence numbers, whose gaps are lost packets",
    "delays": "holds the delay of each packet",
}


def choose(
    table: Table, requested: dict[str, Any], unit: str | None, skipped: set[int]
) -> dict[str, int]:
    """Return the column for each of 'received', 'sequence' and 'delays' that has one.

    `requested` holds a name, False for no column, or None to look for one outside `skipped`.
    """
    chosen = {role: table.find(role, name) for role, name in requested.items() if name}
    if len(set(chosen.values())) < len(chosen):
        raise ValueError(f"{' and '.join(chosen)} must name different columns")
    if len(table.names) == 1 and not chosen:
        if unit is not None and requested["delays"] is None:
            return {"delays": 0}
        if not table.has_header and requested["received"] is None and _all_flags(table.columns[0]):
            return {"received": 0}
    for role in ("sequence", "delays", "received"):
        if requested[role] is not None:
            continue
        free = [i for i in range(len(table.names)) if i not in {*chosen.values(), *skipped}]
        verdicts = {i: _judge(role, table, i, chosen) for i in free}
        sure = [i for i in free if verdicts[i] == "yes"]
        if role == "received" and len(sure) > 1:
            sure = [i for i in sure if names.is_known(table.names[i])] or sure
        if len(sure) == 1:
            chosen[role] = sure[0]
        elif doubtful := sure or [i for i in free if verdicts[i] == "maybe"]:
            raise _question(table, role, doubtful, bool(sure))
    if not chosen:
        raise ValueError(
            f"no column of trace {table.file} is recognised among "
            f"{cells.quoted(table.names, most=20)}; name one with received=, sequence= or delays=. "
            f"If it is not a table, its format is not supported: {USE_ARRAYS}"
        )
    return chosen


def _judge(role: str, table: Table, index: int, chosen: dict[str, int]) -> str | None:
    if role == "received":
        return _as_received(table, index, chosen)
    return _as_sequence(table, index) if role == "sequence" else _as_delays(table, index)


def _question(table: Table, role: str, doubtful: list[int], one_is_right: bool) -> ValueError:
    """Return the error that asks about these columns, without proposing an answer."""
    candidates = cells.quoted([table.names[i] for i in doubtful], " or ")
    if role == "received":
        remedy = "; or ".join(flag_remedy(table, i) for i in doubtful[:3])
        one_is_right |= any(_speaks_of_loss(table, i) for i in doubtful)
    else:
        remedy = f"pass {role}={candidates}"
    if not one_is_right:
        remedy += f"; only if no column does, pass {role}=False"
    return ValueError(
        f"in trace {table.file}, it is unclear whether {candidates} {_MEANINGS[role]}; "
        f"if it does, {remedy}"
    )


def _all_flags(column: list[str]) -> bool:
    return all(cells.flag(cell) is not None for cell in set(column))


def _speaks_of_loss(table: Table, index: int) -> bool:
    named = names.words(table.names[index]) & (names.RECEIVED | names.LOST | names.OUTCOMES)
    found = set(table.columns[index])
    return bool(
        named or found & cells.LOST_WORDS or any(map(names.reports_loss, found - cells.WORDS))
    )


def _steps(table: Table, index: int) -> Array:
    numbers = table.numbers(index)
    return np.diff(numbers[~np.isnan(numbers)])


def _as_sequence(table: Table, index: int) -> str | None:
    words = names.words(table.names[index])
    if words & names.SEQUENCE:
        return "yes"
    if len(table.names) > 1 and (words <= names.COUNTERS or _counts_pings(table, index)):
        # A column that may merely number the rows matters only if it skips or repeats.
        by_one = _steps(table, index) == 1
        if by_one.any() and not by_one.all() and np.nanmax(table.numbers(index)) > 1:
            return "maybe"
    return None


def _counts_pings(table: Table, index: int) -> bool:
    """Return whether a column named 'ping' numbers the packets, and does not time them."""
    if names.words(table.names[index]) != {"ping"}:
        return False
    steps = _steps(table, index)
    return bool(len(steps) > 1 and np.mean(steps == 1) > 0.5 and steps.min() > 0)


def _as_delays(table: Table, index: int) -> str | None:
    if _counts_pings(table, index):
        return None if len(table.names) > 1 else "maybe"
    verdict = names.as_delay(f"{table.names[index]} {table.units.get(index) or ''}")
    if verdict == "time":
        steps = _steps(table, index)
        is_clock = steps.any() and steps.min() >= 0
        return None if is_clock or np.isnan(table.numbers(index)).all() else "maybe"
    return verdict


def _as_received(table: Table, index: int, chosen: dict[str, int]) -> str | None:
    words = names.words(table.names[index]) - names.FLAG_FILLERS
    column = table.columns[index]
    found = set(column)
    if found <= cells.STATUS_WORDS and (words == {"status"} or found & cells.LOST_WORDS):
        return "yes"
    # A status of 0 means success as often as failure.
    if len(words) == 1 and words <= (names.RECEIVED | names.LOST) - {"status"}:
        return "yes"
    if words & names.LOST and words <= names.LOST | {"error", "err"} and _all_flags(column):
        return "yes"
    if _all_flags(column):
        varies = len({cells.flag(cell) for cell in found}) == 2
        counts = column == ["0", "1"] and words <= names.COUNTERS
        all_errors = words & names.ERRORS and cells.flag(column[0], means_lost=True) is False
        named = words & (names.RECEIVED | names.LOST)
        return "maybe" if (varies and not counts) or named or all_errors else None
    return "maybe" if words == {"status"} or _may_hide_loss(table, index, chosen) else None


def _may_hide_loss(table: Table, index: int, chosen: dict[str, int]) -> bool:
    """Return whether a column casts doubt on rows that would count as received."""
    words = names.words(table.names[index])
    column = table.columns[index]
    if "delays" in chosen:
        timed = zip(column, table.columns[chosen["delays"]], strict=True)
        found = {cell for cell, delay in timed if delay not in cells.NO_DELAY}
    else:
        found = set(column)
        if "sequence" in chosen and found & cells.NO_DELAY and any(found):
            return True
        if words & names.RECEIVED and words & names.CLOCKS:  # a time of arrival, or a stand-in
            return not {"0", "0.0", "-1", *cells.LOST_WORDS}.isdisjoint(column[1:])
    if found & cells.LOST_WORDS:
        return True
    if len(found) > cells.FEW or not all(map(cells.is_label, found)):
        return False
    if any(map(names.reports_loss, found - cells.WORDS)):
        return True
    if len(found) < 2:
        return False
    if words & (names.OUTCOMES | names.LOST) or found & cells.RECEIVED_WORDS:
        return True
    if any(character.isdigit() for cell in found for character in cell):
        return False
    # Words that we do not know: one may go with a stand-in delay, or be the only sign of a loss.
    if "delays" in chosen:
        delays = table.numbers(chosen["delays"])
        return any(_is_stand_in(delays, table.has(index, {label})) for label in found)
    return "sequence" not in chosen or bool((_steps(table, chosen["sequence"]) == 1).all())


def _is_stand_in(delays: Array, rows: Flags) -> bool:
    """Return whether these rows all have a delay of 0, or all that of a timeout."""
    timed = ~np.isnan(delays)
    own = np.unique(delays[timed & rows])
    return len(own) == 1 and (own[0] == 0 or own[0] > 5 * delays[timed & ~rows].max(initial=0))
