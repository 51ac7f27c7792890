"""Straight-line code on scalars: the form in which a nonlinear block is run, enclosed and saved.

A program means its operations on real numbers. A value outside an operation's domain, an overflow
and `fail` give NaN. Every operation passes NaN on, except from the branch that `select` leaves.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from .._tools._checks import Array

MAX_OPERATIONS = 50_000  # of one function
_MOST_COLUMNS = 6000  # at once, so that the values stay in the cache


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
    def plan(self) -> RowPlan:
        """How `run` evaluates it."""
        return RowPlan(self)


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
    name, _, constants = operation
    if name == "constant":
        return np.float64(constants[0])
    if name == "time":
        return np.float64(time)
    if name == "sum":
        result = constants[0]
        for weight, argument in zip(constants[1:], arguments, strict=True):
            result = result + weight * argument
    elif name == "power":
        result = arguments[0] ** constants[0]
    elif name == "interpolate":
        points = len(constants) // 2
        result = np.interp(arguments[0], constants[:points], constants[points:])
    else:
        result = FUNCTIONS[name][1](*arguments)
    return np.where(np.isinf(result), np.nan, result)[()]


class RowPlan:
    """A program as calls that write into a few rows, each of which is used again once it is free.

    The rows are the sources, the time, one for products, and others. Constants count from the end.
    """

    def __init__(self, program: Program) -> None:
        self.rows, self._product = program.sources + 2, program.sources + 1
        self.calls: list[tuple[Callable[..., Any], list[int], int]] = []
        self.constants: list[Array] = []
        last_use = {one: i for i, each in enumerate(program.operations) for one in each.arguments}
        last_use |= dict.fromkeys(program.results, -1)
        places, free = list(range(program.sources)), list[int]()
        for i, operation in enumerate(program.operations):
            if operation.name == "constant":
                places.append(self._constant(operation.constants[0]))
            elif operation.name == "time":
                places.append(program.sources)
            else:
                places.append(free.pop() if free else self._new_row())
                self._add(operation, [places[one] for one in operation.arguments], places[-1])
            done = {places[one] for one in operation.arguments if last_use[one] == i}
            free += [row for row in done if row > self._product]
        self.results = [places[one] for one in program.results]

    def _new_row(self) -> int:
        self.rows += 1
        return self.rows - 1

    def _constant(self, value: float) -> int:
        self.constants.append(np.array(value))
        return -len(self.constants)

    def _add(self, operation: Operation, arguments: list[int], target: int) -> None:
        name, _, constants = operation
        if name == "sum":
            self._add_sum(constants, arguments, target)
        elif (name, constants) == ("power", (2,)):
            self.calls.append((np.square, arguments, target))
        elif name in FUNCTIONS and isinstance(FUNCTIONS[name][1], np.ufunc):
            self.calls.append((FUNCTIONS[name][1], arguments, target))
        else:
            self.calls.append((partial(_write_value, operation), arguments, target))

    def _add_sum(self, constants: tuple[float, ...], arguments: list[int], target: int) -> None:
        total = self._constant(constants[0]) if constants[0] else None
        for weight, term in zip(constants[1:], arguments, strict=True):
            if total is None and weight == 1 and len(arguments) > 1:
                total = term
                continue
            if total is None:
                self.calls.append((np.multiply, [self._constant(weight), term], target))
            elif abs(weight) == 1:
                self.calls.append((np.add if weight > 0 else np.subtract, [total, term], target))
            else:
                self.calls.append((np.multiply, [self._constant(weight), term], self._product))
                self.calls.append((np.add, [total, self._product], target))
            total = target

    def fill(self, rows: Array, results: Array, clears_infinity: bool) -> None:
        """Make the calls on rows that hold the sources and the time."""
        table = [*rows, *reversed(self.constants)]
        for function, arguments, target in self.calls:
            function(*map(table.__getitem__, arguments), out=table[target])
            if clears_infinity:
                table[target][np.isinf(table[target])] = np.nan
        for row, place in zip(results, self.results, strict=True):
            row[:] = table[place]


def _write_value(operation: Operation, *arguments: Array, out: Array) -> None:
    out[:] = value_of(operation, list(arguments))


def run(program: Program, time: Any, sources: Array) -> Array:
    """Return a row for each result, from a row for each source. `time` may differ by column."""
    plan, count = program.plan, sources.shape[1]
    results = np.empty((len(program.results), count))
    width = -(-count // (count // _MOST_COLUMNS + 1)) or 1
    space = np.empty((plan.rows, width))
    for first in range(0, count, width):
        part, rows = slice(first, first + width), space[:, : count - first]
        given = rows[: program.sources]
        given[:], rows[program.sources] = sources[:, part], time[part] if np.ndim(time) else time
        given[np.isinf(given)] = np.nan
        try:  # it is quicker to be told of an infinity than to look for one
            with np.errstate(all="ignore", over="raise", divide="raise"):
                plan.fill(rows, results[:, part], clears_infinity=False)
        except FloatingPointError:
            with np.errstate(all="ignore"):
                plan.fill(rows, results[:, part], clears_infinity=True)
    return results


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
