"""The equations of one step, and the model of their rounding errors."""

from __future__ import annotations

import numpy as np

from ...._tools._checks import Array, Indices
from .._tables import ERROR, SUM, Code, Memory
from ._jit import compiled
from ._random import fill_normal, mixed

# Subnormal numbers are slow, so a guarded program drops values before they get there. The size
# that it adds instead makes the modelled error larger than what was dropped. All sums that follow
# keep that size, or the error would underflow too, and a loop that grows again would stay at 0.
_DROPPED, _LEAST_SIZE = 1e-250, 1e-235


@compiled
def _weighted_sum(
    out: Array, values: Array, rows: Indices, sources: Indices, gains: Array, offset: int
) -> None:
    """Fill `out` from the entries of the sources' rows that begin at `offset`, four at a time."""
    count = len(sources)
    head = (count - 1) % 4 + 1
    a, ga = values[rows[sources[0]], offset:], gains[0]
    b, gb = values[rows[sources[min(1, head - 1)]], offset:], gains[min(1, head - 1)]
    c, gc = values[rows[sources[min(2, head - 1)]], offset:], gains[min(2, head - 1)]
    d, gd = values[rows[sources[head - 1]], offset:], gains[head - 1]
    if head == 1:
        for i in range(len(out)):
            out[i] = ga * a[i]
    elif head == 2:
        for i in range(len(out)):
            out[i] = ga * a[i] + gb * b[i]
    elif head == 3:
        for i in range(len(out)):
            out[i] = ga * a[i] + gb * b[i] + gc * c[i]
    else:
        for i in range(len(out)):
            out[i] = (ga * a[i] + gb * b[i]) + (gc * c[i] + gd * d[i])
    for j in range(head, count, 4):
        a, ga = values[rows[sources[j]], offset:], gains[j]
        b, gb = values[rows[sources[j + 1]], offset:], gains[j + 1]
        c, gc = values[rows[sources[j + 2]], offset:], gains[j + 2]
        d, gd = values[rows[sources[j + 3]], offset:], gains[j + 3]
        for i in range(len(out)):
            out[i] += (ga * a[i] + gb * b[i]) + (gc * c[i] + gd * d[i])


@compiled
def _choose(
    out: Array, values: Array, rows: Indices, sources: Indices, arrivals: Indices, picked: Indices
) -> None:
    """Copy, in each lane, the source that its arrival picks."""
    lanes = len(arrivals)
    if len(sources) == 2:
        for offset in range(0, len(out), lanes):
            column = out[offset:]
            missed, arrived = values[rows[sources[0]], offset:], values[rows[sources[1]], offset:]
            for i in range(lanes):
                old, new = missed[i], arrived[i]
                column[i] = new if arrivals[i] else old
        return
    for i in range(lanes):
        picked[i] = rows[sources[arrivals[i]]]
    for offset in range(0, len(out), lanes):
        for i in range(lanes):
            out[np.uint64(offset + i)] = values[np.uint64(picked[i]), np.uint64(offset + i)]


@compiled
def _measure(row: Array, centre: int, columns: int, lanes: int) -> None:
    """Set a row's size, in its first column, to a bound on its value over all starts.

    That column comes with the size of the row's terms. Only if that is 0 can the result be.
    """
    for i in range(lanes):
        row[i] = _LEAST_SIZE if row[i] > 0 else 0.0
    for j in range(centre, centre + columns):
        column = row[j * lanes :]
        for i in range(lanes):
            size = abs(column[i])
            row[i] += size + (_LEAST_SIZE if size > 0 else 0.0)
            column[i] = 0.0 if size < _DROPPED else column[i]


@compiled
def _wobble(step: int, operation: int) -> float:
    """Return a fixed number that looks random, of either sign and with a size from 1 to 2."""
    fraction = float(np.int64(mixed(np.uint64((step << 24) + operation + 1)))) * 2.0**-63
    return fraction + (1.0 if fraction > 0 else -1.0)


@compiled
def set_row(row: Array, columns: Array, centre: int, lanes: int) -> None:
    """Give all lanes the same value."""
    for j in range(len(columns)):
        column, value = row[(centre + j) * lanes :], columns[j]
        for i in range(lanes):
            column[i] = value
    if centre:
        for i in range(lanes):
            row[i] = 0.0
        _measure(row, centre, len(columns), lanes)


@compiled
def turn_rings(places: Indices, step: int, rows: Indices) -> None:
    """Find the row of each place at a step."""
    for place in range(len(places)):
        rows[place] = places[place, 0] + ((step - places[place, 2]) & places[place, 1])


@compiled
def evaluate(code: Code, step: int, memory: Memory) -> None:
    """Compute a step's signals and the next states."""
    values, rows, lanes, centre = memory.values, memory.rows, len(memory.bits), code.centre
    turn_rings(code.places, step, rows)
    settled = len(code.input_values) - 1
    for j, place in enumerate(code.inputs):
        if step <= settled + code.places[place, 1]:  # later, its whole ring holds the last value
            set_row(values[rows[place]], code.input_values[min(step, settled), j], centre, lanes)
    for place in code.noises:
        row = values[rows[place]]
        normal = row[centre * lanes :]
        fill_normal(memory.generators, memory.bits, normal)
        if centre:
            for i in range(lanes):
                row[i] = abs(normal[i])
    for j in range(len(code.operations)):
        target, first, end, link, columns = code.operations[j]
        row, sources = values[rows[target], : (centre + columns) * lanes], code.sources[first:end]
        if link != SUM:
            _choose(row, values, rows, sources, memory.arrivals[link], memory.whole[0])
            continue
        offset = ERROR * lanes if centre else 0
        _weighted_sum(row[offset:], values, rows, sources, code.gains[first:end], offset)
        if centre:
            # The error passes through the equation like any column, and gains this sum's own.
            _weighted_sum(
                row[:lanes], values, rows, sources, code.gain_sizes[first:end], np.int64(0)
            )
            error, share = row[offset:], code.roundoff * (len(sources) + 1) * _wobble(step, j)
            for i in range(lanes):
                error[i] += share * row[i]
            _measure(row, centre, columns, lanes)
