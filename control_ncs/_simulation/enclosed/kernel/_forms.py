"""The instructions that make and narrow values. Each value is an array of rows by lanes."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...._tools._checks import Array, Indices
from ...compiled.kernel._jit import compiled, inlined
from .._tables import (
    CENTRE,
    FIRST_COLUMN,
    HIGH,
    HUGE,
    LOW,
    MULTIPLY,
    REST,
    SIZE,
    SLACK,
    TINY,
    Columns,
)
from ._lines import cover, product

# The rows of the scratch memory.
SLOPE_A, SLOPE_B = 0, 1
EXACT, INEXACT = 0, 1


@inlined
def set_lanes(row: Array, number: float) -> None:
    """Give a row the same number in all lanes."""
    for lane in range(len(row)):
        row[lane] = number


@inlined
def set_point(out: Array, lane: int, number: float) -> None:
    """Make one lane of a value without columns a number that is known exactly."""
    out[LOW, lane] = out[HIGH, lane] = out[CENTRE, lane] = number
    out[SIZE, lane] = abs(number)


@compiled
def copy_rows(out: Array, source: Array, rows: int) -> None:
    """Copy the first rows of a value."""
    for i in range(rows * out.shape[1]):
        out.flat[i] = source.flat[i]


@compiled
def add_up(out: Array, rows: int, values: Array, terms: Array) -> None:
    """Make a weighted sum."""
    lanes = out.shape[1]
    for i in range(rows * lanes):
        out.flat[i] = 0.0
    for j in range(len(terms)):
        term = terms[j]
        source, weight, doubt = values[term.source], term.weight, term.doubt
        for lane in range(lanes):
            low, high, size = source[LOW, lane], source[HIGH, lane], source[SIZE, lane]
            room_low = doubt * abs(low) + (TINY if low != 0 else 0.0)
            room_high = doubt * abs(high) + (TINY if high != 0 else 0.0)
            low, high = weight * low, weight * high
            out[LOW, lane] += np.minimum(low - room_low, high - room_high)
            out[HIGH, lane] += np.maximum(low + room_low, high + room_high)
            out[REST, lane] += abs(weight) * source[REST, lane] + doubt * size + TINY
            out[SIZE, lane] += (abs(weight) + 3 * doubt) * size + 2 * TINY
        first = CENTRE * lanes
        for i in range((term.rows - CENTRE) * lanes):
            out.flat[np.uintp(first + i)] += weight * source.flat[np.uintp(first + i)]


@inlined
def _scaled(slope: float, x: float) -> float:
    """A branch that is left has the slope 0, and may be undefined."""
    return slope * x if slope != 0 else 0.0


@inlined
def _keep_line(out: Array, slopes: Array, lane: int, line: Any) -> None:
    slopes[SLOPE_A, lane], slopes[SLOPE_B, lane] = line[0], line[1]
    out[CENTRE, lane], out[REST, lane] = line[2], line[3]
    out[LOW, lane], out[HIGH, lane] = line[4], line[5]


@inlined
def _range(value: Array, lane: int) -> tuple[float, float]:
    return value[LOW, lane], value[HIGH, lane]


@compiled
def follow_line(values: Array, todo: Any, numbers: Array, slopes: Array) -> None:
    """Make the result of a nonlinear operation, whose arguments have been narrowed."""
    out, a, b = values[todo.target], values[todo.a], values[todo.b]
    operation, lanes = todo.operation, out.shape[1]
    if operation == MULTIPLY:  # the commonest, in a loop that vectorises; NaN reaches its error
        for lane in range(lanes):
            _keep_line(out, slopes, lane, product(_range(a, lane), _range(b, lane)))
    else:
        difference, condition = values[todo.difference], values[todo.condition]
        for lane in range(lanes):
            arguments = _range(a, lane), _range(b, lane)
            others = _range(difference, lane), _range(condition, lane)
            line = cover(operation, arguments[0], arguments[1], others[0], others[1], numbers)
            _keep_line(out, slopes, lane, line)
    for lane in range(lanes):
        p, q = slopes[SLOPE_A, lane], slopes[SLOPE_B, lane]
        offset, error = out[CENTRE, lane], out[REST, lane]
        size = abs(offset) + error + _scaled(abs(p), a[SIZE, lane]) + _scaled(abs(q), b[SIZE, lane])
        error += _scaled(abs(p), a[REST, lane]) + _scaled(abs(q), b[REST, lane])
        out[REST, lane] = error + SLACK * size + TINY
        out[SIZE, lane] = size * (1 + 3 * SLACK) + 2 * TINY
        out[CENTRE, lane] = offset + _scaled(p, a[CENTRE, lane]) + _scaled(q, b[CENTRE, lane])
    for row in range(FIRST_COLUMN, todo.rows):
        for lane in range(lanes):
            from_a = _scaled(slopes[SLOPE_A, lane], a[row, lane])
            out[row, lane] = from_a + _scaled(slopes[SLOPE_B, lane], b[row, lane])


@compiled
def narrow(value: Array, rows: int, columns: Columns, radii: Array) -> None:
    """Cut a value's range to what its columns allow, or make it NaN if it may be undefined.

    This leaves two parts of its radius: one that some point of the cell attains, and the others.
    """
    lanes, exact, inexact = value.shape[1], radii[EXACT], radii[INEXACT]
    set_lanes(exact, 0.0)
    set_lanes(inexact, 0.0)
    for row in range(FIRST_COLUMN, min(rows, columns.ellipsoid)):
        for lane in range(lanes):
            exact[lane] += abs(value[row, lane])
    for row in range(columns.ellipsoid, min(rows, columns.errors)):
        for lane in range(lanes):
            inexact[lane] += value[row, lane] * value[row, lane]
    for lane in range(lanes):
        inexact[lane] = np.sqrt(inexact[lane]) + value[REST, lane]
    for row in range(columns.errors, rows):
        for lane in range(lanes):
            inexact[lane] += abs(value[row, lane])
    for lane in range(lanes):
        centre, radius = value[CENTRE, lane], exact[lane] + inexact[lane]
        radius += SLACK * (abs(centre) + radius) + TINY
        size = abs(centre) + radius
        spoiled = 0.0 if size < HUGE else math.nan
        value[LOW, lane] = np.maximum(value[LOW, lane], centre - radius) + spoiled
        value[HIGH, lane] = np.minimum(value[HIGH, lane], centre + radius) + spoiled
        value[REST, lane] += spoiled
        value[SIZE, lane] = size


@compiled
def choose(out: Array, rows: int, values: Array, terms: Array, cases: Indices) -> None:
    """Copy, in each lane, the term with that lane's number."""
    for lane in range(len(cases)):
        source = values[terms[int(cases[lane])].source]
        for row in range(rows):
            out[row, lane] = source[row, lane]


@compiled
def separate(out: Array, rows: int, source: Array, column: int) -> None:
    """Copy a value, and give its rest an unused column, so that all who read it share one error."""
    copy_rows(out, source, rows)
    for lane in range(out.shape[1]):
        out[column, lane] = source[REST, lane]
        out[REST, lane] = 0 * source[REST, lane]  # stays NaN if it was not finite
