"""A program as the lists and numbers of a file."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._tools import _checks as checks
from ._program import COMPARISONS, FUNCTIONS, MAX_OPERATIONS, Operation, Program


def program_data(program: Program) -> dict[str, Any]:
    """Return a program as lists and numbers."""
    return {"operations": [*map(list, program.operations)], "results": program.results}


def program_from_data(data: dict[str, Any], sources: int, results: int) -> Program:
    """Undo `program_data`, with the checks that data from a file need."""
    checks.whole("the number of operations", len(data["operations"]), 0, MAX_OPERATIONS)
    operations: list[Operation] = []

    def earlier(numbers: Any) -> tuple[int, ...]:
        last = sources + len(operations) - 1
        return tuple(checks.whole("the number of a value", one, 0, last) for one in numbers)

    for name, arguments, constants in data["operations"]:
        numbers = tuple(checks.number("a constant", one) for one in constants)
        operations.append(Operation(name, earlier(arguments), numbers))
        if not _is_well_formed(operations[-1], operations, sources):
            raise ValueError(f"a record has the unknown operation {operations[-1]!r:.120}")
    if len(data["results"]) != results:
        raise ValueError(f"a record has {len(data['results'])} results in place of {results}")
    return Program(sources, tuple(operations), earlier(data["results"]))


def _is_well_formed(operation: Operation, earlier: list[Operation], sources: int) -> bool:
    name, arguments, constants = operation
    counts = len(arguments), len(constants)
    if name == "sum":
        return 0 < counts[0] == counts[1] - 1
    if name == "power":
        return counts == (1, 1) and constants[0] != 0
    if name == "interpolate":
        points, odd = divmod(counts[1], 2)
        return (counts[0], odd) == (1, 0) and points > 1 and min(np.diff(constants[:points])) > 0
    if name == "select" and counts == (3, 0):
        return arguments[0] >= sources and earlier[arguments[0] - sources].name in COMPARISONS
    if name in FUNCTIONS:
        return counts == (FUNCTIONS[name][0], 0)
    return counts == {"constant": (0, 1), "time": (0, 0)}.get(name)
