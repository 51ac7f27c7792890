"""Straight-line code on scalars: the form in which a nonlinear block is run, enclosed and saved.

A program means its operations on real numbers. A value outside an operation's domain, an overflow
and `fail` give NaN. Every operation passes NaN on, except from the branch that `select` leaves.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._tools import _checks as checks
from .._tools._checks import Array

MAX_OPERATIONS = 50_000  # of one function
_MOST_COLUMNS = 8192  # at once, so that the values stay in the cache


class Operation(NamedTuple):
    """One more value, from earlier ones."""

    name: str
    arguments: tuple[int, ...] = ()  # the numbers of those values
    constants: tuple[float, ...] = ()


@dataclass(frozen=True)
class Program:
    """The values 0 to `sources` - 1 are given, and each operation adds one."""

    sources: int
    operations: tuple[Operation, ...]
    results: tuple[int, ...]  # the numbers of the values that it puts out

    @cached_property
    def last_read(self) -> list[list[int]]:
        """For each operation, the values that nothing needs after it."""
        needed, lists = set(self.results), []
        for operation in reversed(self.operations):
            lists.append([*set(operation.arguments) - needed])
            needed.update(operation.arguments)
        return lists[::-1]


# The operations without constants: how many arguments each takes, and what it does to numbers.
FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    "multiply": (2, np.multiply),
    "divide": (2, np.divide),
    "sqrt": (1, np.sqrt),
    "exp": (1, np.exp),
    "log": (1, np.log),
    "sin": (1, np.sin),
    "cos": (1, np.cos),
    "tan": (1, np.tan),
    "tanh": (1, np.tanh),
    "arcsin": (1, np.arcsin),
    "arctan": (1, np.arctan),
    "arctan2": (2, lambda y, x: np.arctan2(y + 0.0, x + 0.0)),  # real numbers have no -0
    "abs": (1, np.abs),
    "sign": (1, np.sign),
    "floor": (1, np.floor),
    "round": (1, np.rint),  # halves go to the even neighbour
    "minimum": (2, np.minimum),
    "maximum": (2, np.maximum),
    "less": (2, lambda a, b: np.heaviside(b - a, 0.0)),  # 1 if so, and else 0
    "less_equal": (2, lambda a, b: np.heaviside(b - a, 1.0)),
    "equal": (2, lambda a, b: 1 - np.abs(np.sign(a - b))),
    "select": (3, lambda condition, a, b: np.where(condition != 0, a, b) + 0 * condition),
    "fail": (0, lambda: np.nan),
}
COMPARISONS = ("less", "less_equal", "equal")  # the condition of a select is one of these
# The others:
#   constant     constants[0]
#   time         the time in seconds at which the step starts
#   sum          constants[0] + the sum of constants[1 + i] * arguments[i]
#   power        arguments[0] ** constants[0]; the exponent is not 0, and whole for a negative base
#   interpolate  linear between points, and held beyond them; the constants are their rising
#                abscissas, and then their ordinates


def value_of(operation: Operation, arguments: list[Any], time: Any = 0.0) -> Any:
    """Evaluate one operation on numbers or arrays, of which none is infinite."""
    return _without_infinity(_in_floats(operation, arguments, time))


def _in_floats(operation: Operation, arguments: list[Any], time: Any) -> Any:
    name, _, constants = operation
    if name == "sum":
        total = constants[0] or None
        for weight, argument in zip(constants[1:], arguments, strict=True):
            if total is None:
                total = argument if weight == 1 else weight * argument
            elif abs(weight) == 1:
                total = total + argument if weight > 0 else total - argument
            else:
                total = total + weight * argument
        return total
    if name == "constant":
        return np.float64(constants[0])
    if name == "time":
        return np.float64(time)
    if name == "power":
        return arguments[0] ** constants[0]
    if name == "interpolate":
        points = len(constants) // 2
        return np.interp(arguments[0], constants[:points], constants[points:])
    return FUNCTIONS[name][1](*arguments)


def _without_infinity(value: Any) -> Any:
    is_infinite = np.isinf(value)
    return np.where(is_infinite, np.nan, value) if is_infinite.any() else value


def run(program: Program, time: Any, sources: Array) -> Array:
    """Return a row for each result, from a row for each source. `time` may differ by column."""
    results = np.empty((len(program.results), sources.shape[1]))
    for first in range(0, sources.shape[1], _MOST_COLUMNS):
        part = slice(first, first + _MOST_COLUMNS)
        given = _without_infinity(sources[:, part]), time[part] if np.ndim(time) else time
        try:  # it is quicker to be told of an infinity than to look for one
            with np.errstate(all="ignore", over="raise", divide="raise"):
                _fill(results[:, part], program, _in_floats, *given)
        except FloatingPointError:
            with np.errstate(all="ignore"):
                _fill(results[:, part], program, value_of, *given)
    return results


def _fill(
    results: Array, program: Program, evaluate: Callable[..., Any], sources: Array, time: Any
) -> None:
    values = list(sources[:, 0] if sources.shape[1] == 1 else sources)  # scalars are quicker
    for operation, finished in zip(program.operations, program.last_read, strict=True):
        values.append(evaluate(operation, [values[i] for i in operation.arguments], time))
        for number in finished:
            values[number] = None
    for row, number in zip(results, program.results, strict=True):
        row[:] = values[number]


def dependence(program: Program) -> Array:
    """Return whether each result can depend on each source and, in a last column, on the time."""
    columns = program.sources + 1
    masks = [1 << i for i in range(program.sources)]
    for name, arguments, _ in program.operations:
        mask = 1 << program.sources if name == "time" else 0
        for argument in arguments:
            mask |= masks[argument]
        masks.append(mask)
    bits = [[masks[result] >> j & 1 for j in range(columns)] for result in program.results]
    return np.array(bits, dtype=bool).reshape(-1, columns)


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
