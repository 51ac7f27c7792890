"""The compiled part of a forecast. Importing this module imports Numba.

Given its packets' fates, a run is Gaussian. Each value of the loop has a row in one table: its
covariance with every other value, and then its mean, as a centre and a slope for each coordinate
of the starts. The last rows hold the previous values of the signals that the limits read.

It is one file because Numba's cache looks only at the file of the entry point.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numba

from ..._simulation.compiled._tables import BALL, SUM, VERTICES, Code, Starts
from ..._simulation.compiled.kernel._jit import entry_point, fill
from ..._tools._checks import Array, Indices
from ._model import Pieces

_FARTHEST = 36.0  # deviations; beyond it a tail would underflow
_BLUR = 0.005  # the least deviation, as a share of the first margin, for signals without noise
_WORST_EXCESS = 300.0  # the logarithm that stands for an overflow
_SWEEPS = 4

# A call would copy the tables' many headers, which doubles the time for a small loop.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cpython_wrapper": True}
inlined = numba.njit(forceinline=True, **_OPTIONS)


class Memory(NamedTuple):
    """What the kernel works in."""

    table: Array  # (rows, rows + 1 + coordinates)
    new_row: Array
    rows: Indices  # the present row of each place
    signals: Indices  # and of each signal that the limits read
    direction: Array  # the normal of a half-space, over the signals
    slopes: Array  # the mean along that direction
    by_face: Array  # (3, faces) of scratch
    by_piece: Array  # (2, pieces): the least deviation, and the previous step's tail


@inlined
def _assign(memory: Memory, target: int, sources: Indices, rows: Indices, gains: Array) -> None:
    """Make a value the weighted sum of others."""
    table, new = memory.table, memory.new_row
    for i in range(len(new)):
        new[i] = 0.0
    for j in range(len(sources)):
        source, gain = table[rows[sources[j]]], gains[j]
        for i in range(len(new)):
            new[i] += gain * source[i]
    variance = 0.0
    for j in range(len(sources)):
        variance += gains[j] * new[rows[sources[j]]]
    new[target] = variance
    for i in range(len(new)):
        table[target, i] = 0.0 if abs(new[i]) < 1e-200 else new[i]  # subnormal numbers are slow
    for i in range(len(table)):
        table[i, target] = table[target, i]


@inlined
def _copy(table: Array, target: int, source: int) -> None:
    for i in range(table.shape[1]):
        table[target, i] = table[source, i]
    table[target, target] = table[source, source]
    for i in range(len(table)):
        table[i, target] = table[target, i]


@inlined
def _set_mean(table: Array, row: int, columns: Array) -> None:
    for j in range(len(columns)):
        table[row, len(table) + j] = columns[j]


@inlined
def _step(code: Code, step: int, arrivals: Indices, memory: Memory) -> None:
    """Evaluate one step's equations on means and covariances."""
    table, rows = memory.table, memory.rows
    for place in range(len(rows)):
        first_row, mask = code.places[place, 0], code.places[place, 1]
        rows[place] = first_row + ((step - code.places[place, 2]) & mask)
    if step == 0:
        for j in range(len(code.states)):
            _set_mean(table, rows[code.states[j]], code.state_values[j])
    inputs = code.input_values[min(step, len(code.input_values) - 1)]
    for j in range(len(code.inputs)):
        _set_mean(table, rows[code.inputs[j]], inputs[j])
    for j in range(len(code.noises)):
        row = rows[code.noises[j]]
        for i in range(len(table)):
            table[row, i] = table[i, row] = 0.0
        table[row, row] = 1.0
    for j in range(len(code.operations)):
        target, first = rows[code.operations[j, 0]], code.operations[j, 1]
        end, link = code.operations[j, 2], code.operations[j, 3]
        if link == SUM:
            _assign(memory, target, code.sources[first:end], rows, code.gains[first:end])
        else:
            _copy(table, target, rows[code.sources[first + arrivals[link]]])


@inlined
def _highest_mean(starts: Starts, memory: Memory, first: int, end: int) -> float:
    """Return the largest mean, over all starts, along the direction in the signals first to end."""
    table, slopes = memory.table, memory.slopes
    for j in range(len(slopes)):
        slopes[j] = 0.0
        for i in range(first, end):
            slopes[j] += memory.direction[i] * table[memory.signals[i], len(table) + j]
    highest = slopes[0]
    for group in range(len(starts.groups)):
        shape, reach = starts.groups[group, 0], 0.0
        coordinates = range(starts.groups[group, 1], starts.groups[group, 2])
        if shape == VERTICES:
            for vertex in range(starts.groups[group, 3], starts.groups[group, 4]):
                value = 0.0
                for j in coordinates:
                    value += slopes[1 + j] * starts.vertices[vertex, j]
                reach = max(reach, value)
        else:
            for j in coordinates:
                reach += slopes[1 + j] ** 2 if shape == BALL else abs(slopes[1 + j])
        highest += math.sqrt(reach) if shape == BALL else reach
    return highest


@inlined
def _covariance(memory: Memory, a: Array, b: Array, first: int, end: int) -> float:
    """Return the covariance of the signals along two directions."""
    total = 0.0
    for i in range(first, end):
        for j in range(first, end):
            total += a[i] * b[j] * memory.table[memory.signals[i], memory.signals[j]]
    return total


@inlined
def _correlation(memory: Memory, first: int, end: int, variance: float, blur: float) -> float:
    """Return the correlation of the signals along the direction with their previous values."""
    table, a, previous = memory.table, memory.direction, len(memory.table) - len(memory.signals)
    across = before = blur * blur
    for i in range(first, end):
        for j in range(first, end):
            across += a[i] * a[j] * table[memory.signals[i], previous + j]
            before += a[i] * a[j] * table[previous + i, previous + j]
    return across / math.sqrt(variance * before)


@inlined
def _face_obstacle(limits: Pieces, piece: int, starts: Starts, memory: Memory) -> float:
    """Find a half-space direction @ signals >= bound around an obstacle, and return the bound.

    It is a mixture of the obstacle's faces, which Hildreth's method turns towards the mean.
    """
    faces = range(limits.pieces[piece, 0], limits.pieces[piece, 1])
    first, end, direction = limits.pieces[piece, 2], limits.pieces[piece, 3], memory.direction
    gaps, variances, weights = memory.by_face[0], memory.by_face[1], memory.by_face[2]
    clearest = limits.pieces[piece, 0]
    for f in faces:
        for i in range(first, end):
            direction[i] = -limits.normals[f, i]
        gaps[f] = -limits.bounds[f] - _highest_mean(starts, memory, first, end)
        variances[f] = _covariance(memory, direction, direction, first, end) + _BLUR**2
        weights[f] = 0.0
        if gaps[f] > gaps[clearest]:
            clearest = f
    fill(direction, 0.0)
    total = bound = 0.0
    for _ in range(_SWEEPS):
        for f in faces:
            pull = _covariance(memory, limits.normals[f], direction, first, end)
            change = max((gaps[f] + pull - _BLUR**2 * weights[f]) / variances[f], -weights[f])
            weights[f] += change
            total += change
            bound -= change * limits.bounds[f]
            for i in range(first, end):
                direction[i] -= change * limits.normals[f, i]
    is_outside = gaps[clearest] > 0 and total > 0
    for i in range(first, end):
        direction[i] = direction[i] / total if is_outside else -limits.normals[clearest, i]
    return bound / total if is_outside else -limits.bounds[clearest]


@inlined
def _watch(
    limits: Pieces, piece: int, starts: Starts, step: int, memory: Memory
) -> tuple[float, float, float]:
    """Return the chance of being in a piece, that of entering it now, and how deep runs go."""
    face, first, end = limits.pieces[piece, 0], limits.pieces[piece, 2], limits.pieces[piece, 3]
    direction, blurs, tails = memory.direction, memory.by_piece[0], memory.by_piece[1]
    if limits.pieces[piece, 4]:
        bound = _face_obstacle(limits, piece, starts, memory)
    else:
        bound = limits.bounds[face]
        for i in range(first, end):
            direction[i] = limits.normals[face, i]
    margin = bound - _highest_mean(starts, memory, first, end)
    if step == 0:
        blurs[piece], tails[piece] = _BLUR * min(abs(margin), 1.0) + 1e-100, 0.0
    variance = abs(_covariance(memory, direction, direction, first, end)) + blurs[piece] ** 2
    if not variance + margin * margin < 1e250:
        return 1.0, 0.0, math.inf
    z = abs(margin) / math.sqrt(variance + (margin / _FARTHEST) ** 2)
    hazard = (z + math.sqrt(z * z + 8 / math.pi)) / 2  # the density over the tail, within 6%
    tail = math.exp(-z * z / 2) / math.sqrt(2 * math.pi) / hazard
    tail = tail if margin > 0 else 1 - tail
    # By Rice's formula, this share of the runs that are beyond a steady limit have just crossed it.
    correlation = _correlation(memory, first, end, variance, blurs[piece])
    turnover = min(hazard * math.sqrt((1 - correlation) / math.pi), 1.0) if correlation < 1 else 0.0
    entering = max(tail - tails[piece], 0.0) + turnover * min(tail, tails[piece])
    tails[piece] = tail
    return tail, entering, 2 * math.sqrt(variance) - margin


@inlined
def _risk(peak: float, entries: float) -> float:
    """Take the likeliest violation as it is, and all further entries as independent."""
    return peak - (1 - peak) * math.expm1(min(peak - entries, 0.0))


@entry_point
def follow(
    code: Code, starts: Starts, limits: Pieces, arrivals: Indices, memory: Memory, out: Array
) -> None:
    """Give each pattern a row: its risk, that of its second half alone, and its excess.

    `arrivals` is shaped (patterns, steps, links), with 0 for none and else 1 + the extra delay.
    """
    steps, previous = arrivals.shape[1], len(memory.table) - len(memory.signals)
    for pattern in range(len(arrivals)):
        fill(memory.table, 0.0)
        peak = entries = late_peak = late_entries = mean_excess = most_excess = 0.0
        for step in range(steps):
            _step(code, step, arrivals[pattern, step], memory)
            for i in range(len(memory.signals)):
                memory.signals[i] = memory.rows[limits.places[i]]
            depth = 0.0
            for piece in range(len(limits.pieces)):
                if step <= limits.pieces[piece, 5]:
                    tail, entering, beyond = _watch(limits, piece, starts, step, memory)
                    peak, entries, depth = max(peak, tail), entries + entering, max(depth, beyond)
                    if 2 * step >= steps:
                        late_peak, late_entries = max(late_peak, tail), late_entries + entering
            if depth > 0:
                excess = min(math.log1p(depth), _WORST_EXCESS)
                mean_excess, most_excess = mean_excess + excess / steps, max(most_excess, excess)
            for i in range(len(memory.signals)):
                _copy(memory.table, previous + i, memory.signals[i])
        out[pattern, 0], out[pattern, 1] = _risk(peak, entries), _risk(late_peak, late_entries)
        out[pattern, 2] = mean_excess + most_excess
