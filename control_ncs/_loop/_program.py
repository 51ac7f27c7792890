"""Straight-line code on scalars: the form in which a nonlinear block is run, enclosed and saved.

A program means its operations on real numbers. A value outside an operation's domain, an overflow
and `fail` give NaN. Every operation passes NaN on, except from the branch that `select` leaves.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._tools._checks import Array


class Operation(NamedTuple):
    """One more value, from earlier ones."""

    name: str
    arguments: tuple[int, ...] = ()  # the numbers of those values
    constants: tuple[float, ...] = ()


class Program(NamedTuple):
    """The values 0 to `sources` - 1 are given, and each operation adds one."""

    sources: int
    operations: tuple[Operation, ...]
    results: tuple[int, ...]  # the numbers of the values that it puts out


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
# The others:
#   constant     constants[0]
#   time         the time in seconds at which the step starts
#   sum          constants[0] + the sum of constants[1 + i] * arguments[i]
#   power        arguments[0] ** constants[0]; the exponent is not 0, and whole for a negative base
#   interpolate  linear between points, and held beyond them; the constants are their rising
#                abscissas, and then their ordinates
_CAN_BE_INFINITE = {"sum", "multiply", "divide", "power", "exp", "log"}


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
            result = result + (argument if weight == 1 else weight * argument)
    elif name == "power":
        result = arguments[0] ** constants[0]
    elif name == "interpolate":
        points = len(constants) // 2
        result = np.interp(arguments[0], constants[:points], constants[points:])
    else:
        result = FUNCTIONS[name][1](*arguments)
    return _without_infinity(result) if name in _CAN_BE_INFINITE else result


def _without_infinity(value: Any) -> Any:
    is_infinite = np.isinf(value)
    return np.where(is_infinite, np.nan, value) if is_infinite.any() else value


@np.errstate(all="ignore")
def run(program: Program, time: Any, sources: Array) -> Array:
    """Return a row for each result, from a row for each source. `time` may differ by column."""
    values = list(_without_infinity(sources))
    for operation in program.operations:
        values.append(value_of(operation, [values[i] for i in operation.arguments], time))
    results = np.empty((len(program.results), sources.shape[1]))
    for row, number in zip(results, program.results, strict=True):
        row[:] = values[number]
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
