"""Which columns of a table hold the flags, the sequence numbers and the delays.

Each judge answers 'yes', 'maybe' or None for a column. A 'maybe' becomes a question to the user.
"""

from __future__ import annotations

from itertools import pairwise
from typing import Any

from . import _cells as cells
from . import _names as names
from ._records import USE_ARRAYS
from ._table import Table
from ._values import flag_remedy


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
        if not table.has_header and requested["received"] is None and _all_flags(table.column(0)):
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
            f"{cells.listed(table.names, most=20)}; name one with received=, sequence= or delays=. "
            f"If it is not a table, its format is not supported: {USE_ARRAYS}"
        )
    return chosen


def _judge(role: str, table: Table, index: int, chosen: dict[str, int]) -> str | None:
    if role == "received":
        return _as_received(table, index, chosen)
    return as_sequence(table, index) if role == "sequence" else _as_delays(table, index)


def _question(table: Table, role: str, doubtful: list[int], one_is_right: bool) -> ValueError:
    """Return the error that asks about these columns, without proposing an answer."""
    candidates = [table.names[i] for i in doubtful]
    meaning = {
        "received": "tells which packets arrived",
        "sequence": "holds sequence numbers, whose gaps are lost packets",
        "delays": "holds the delay of each packet",
    }[role]
    if len(doubtful) > 1 and role == "received":
        remedy = "pass received={column: [...]} with the values that mean that the packet arrived"
    elif len(doubtful) > 1:
        remedy = f"name the one that does with {role}="
    elif role == "received":
        remedy = f"if it does, {flag_remedy(table, doubtful[0])}"
    else:
        remedy = f"if it does, pass {role}={candidates[0]!r}"
    about_loss = role == "received" and any(_speaks_of_loss(table, i) for i in doubtful)
    if not (one_is_right or about_loss):
        remedy += f"; only if no column does, pass {role}=False"
    return ValueError(
        f"in trace {table.file}, it is unclear whether {cells.listed(candidates, ' or ')} "
        f"{meaning}; {remedy}"
    )


def _all_flags(column: list[str]) -> bool:
    return all(cells.flag(cell) is not None for cell in set(column))


def _speaks_of_loss(table: Table, index: int) -> bool:
    named = names.words(table.names[index]) & (names.RECEIVED | names.LOST | names.OUTCOMES)
    found = set(table.column(index))
    return bool(
        named or found & cells.LOST_WORDS or any(map(names.reports_loss, found - cells.WORDS))
    )


def _steps(table: Table, index: int) -> list[float]:
    return [b - a for a, b in pairwise(cells.rough_numbers(table.column(index)))]


def as_sequence(table: Table, index: int) -> str | None:
    """Judge whether a column holds sequence numbers."""
    words = names.words(table.names[index])
    if words & names.SEQUENCE or (words == {"ping"} and names.is_test_connection(table.names)):
        return "yes"
    if words <= names.COUNTERS and len(table.names) > 1:
        # A column that may merely number the rows matters only if it skips or repeats.
        steps = _steps(table, index)
        if words == {"ping"} and not _counts(steps):
            return None
        if 1 in steps and set(steps) != {1} and max(cells.rough_numbers(table.column(index))) > 1:
            return "maybe"
    return None


def _counts(steps: list[float]) -> bool:
    return len(steps) > 1 and 2 * steps.count(1) > len(steps) and min(steps) > 0


def _as_delays(table: Table, index: int) -> str | None:
    name = table.names[index]
    verdict = names.as_delay(f"{name} {table.units.get(index) or ''}")
    if verdict == "time":
        steps = _steps(table, index)
        is_clock = bool(steps) and min(steps) >= 0 and max(steps) > 0
        return None if is_clock or not cells.rough_numbers(table.column(index)) else "maybe"
    if verdict and names.words(name) <= names.COUNTERS and _counts(_steps(table, index)):
        return None if len(table.names) > 1 else "maybe"
    return verdict


def _as_received(table: Table, index: int, chosen: dict[str, int]) -> str | None:
    words = names.words(table.names[index]) - names.FLAG_FILLERS
    column = table.column(index)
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
    column = table.column(index)
    delays = table.column(chosen["delays"]) if "delays" in chosen else ["?"] * len(column)
    timed = [pair for pair in zip(column, delays, strict=True) if pair[1] not in cells.NO_DELAY]
    found = {cell for cell, _ in timed}
    if found & cells.LOST_WORDS:
        return True
    if "delays" not in chosen and "sequence" in chosen and found & cells.NO_DELAY and any(found):
        return True
    words = names.words(table.names[index])
    if "delays" not in chosen and words & names.RECEIVED and words & names.CLOCKS:
        return bool({"0", "0.0", "-1"} & set(column[1:]))  # in place of a time of arrival
    if len(found) > cells.FEW or not all(map(cells.is_label, found)):
        return False
    if any(names.reports_loss(cell) for cell in found - cells.WORDS):
        return True
    if len(found) < 2:
        return False
    if words & (names.OUTCOMES | names.LOST) or found & cells.RECEIVED_WORDS:
        return True
    if any(character.isdigit() for cell in found for character in cell):
        return False
    # Words that we do not know: one may go with a stand-in delay, or be the only sign of a loss.
    if "delays" in chosen:
        return any(_is_stand_in(label, timed) for label in found)
    return "sequence" not in chosen or set(_steps(table, chosen["sequence"])) == {1}


def _is_stand_in(label: str, timed: list[tuple[str, str]]) -> bool:
    """Return whether the rows with a label all have a delay of 0, or all that of a timeout."""
    own = set(cells.rough_numbers([delay for cell, delay in timed if cell == label]))
    others = cells.rough_numbers([delay for cell, delay in timed if cell != label])
    return len(own) == 1 and (own == {0} or min(own) > 5 * max(others, default=0))
