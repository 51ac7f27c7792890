"""The limits at one step: a quick test of all lanes over the cube, and closer looks at a few."""

from __future__ import annotations

import math

from ...._tools._checks import Array
from .._tables import (
    ERROR,
    IN_BALL,
    IN_RANGE,
    OUT_OF_BOX,
    Code,
    Counts,
    Limits,
    Memory,
    Scratch,
    Starts,
)
from ._cells import look_closer
from ._jit import compiled


@compiled
def _find_reach(row: Array, code: Code, drift: Array, reach: Array) -> None:
    """Bound how far a signal can be from its centre. `drift` keeps its largest error so far."""
    lanes, error = len(reach), row[ERROR * len(reach) :]
    for i in range(lanes):
        latest = abs(error[i]) + code.roundoff * row[i]
        drift[i] = drift[i] if latest <= drift[i] else latest
        reach[i] = drift[i]
    for j in range(code.centre + 1, code.centre + code.state_values.shape[1]):
        column = row[j * lanes :]
        for i in range(lanes):
            reach[i] += abs(column[i])


@compiled
def _add_score(kind: int, low: float, high: float, y: Array, reach: Array, score: Array) -> None:
    """Add one signal to a score that is compared with radius^2. Overflow makes it NaN."""
    if kind == IN_RANGE:
        for i in range(len(score)):
            inside = (low <= y[i] - reach[i]) & (y[i] + reach[i] <= high)
            score[i] += (0.0 if inside else 1.0) + 0 * (y[i] + reach[i])
    elif kind == OUT_OF_BOX:
        for i in range(len(score)):
            outside = (y[i] + reach[i] < low) | (high < y[i] - reach[i])
            score[i] += (1.0 if outside else 0.0) + 0 * (y[i] + reach[i])
    elif kind == IN_BALL:
        for i in range(len(score)):
            farthest = abs(y[i]) + reach[i]
            score[i] += farthest * farthest
    else:
        for i in range(len(score)):
            nearest = abs(y[i]) - reach[i]
            score[i] += (nearest * nearest if nearest > 0 else 0.0) + 0 * nearest


@compiled
def watch(
    code: Code,
    limits: Limits,
    starts: Starts,
    step: int,
    memory: Memory,
    at: Scratch | None,
    counts: Counts,
) -> int:
    """Test every limit, and return how many runs have become bad for all cells.

    An unguarded program has no scratch memory, and Numba then does not compile the closer looks.
    """
    lanes, centre, alive, ended = len(memory.bits), code.centre, memory.alive, 0
    reach, score, suspect = memory.real[0], memory.real[1], memory.whole[1]
    for limit in range(len(limits.limits)):
        kind, first, end, later = limits.limits[limit]
        if step + later > limits.horizon:
            continue
        for i in range(lanes):
            score[i] = 0.0
        for j in range(first, end):
            row = memory.values[memory.rows[limits.places[j]]]
            if centre:
                _find_reach(row, code, memory.drift[j], reach)
            _add_score(kind, limits.low[j], limits.high[j], row[centre * lanes :], reach, score)
        square, suspects = limits.radii[limit] ** 2, 0
        above, most = (-1.0, square) if kind in (IN_RANGE, IN_BALL) else (square, math.inf)
        for i in range(lanes):
            suspect[i] = alive[i] & (0 if (above < score[i]) & (score[i] <= most) else 1)
            suspects |= suspect[i]
        if not suspects:
            continue
        for lane in range(lanes):
            if not suspect[lane]:
                continue
            if at is None:  # from one start, the quick test is exact
                memory.bad[lane, 1] = 1
            elif not look_closer(limits, limit, starts, memory, lane, centre, at, counts):
                continue
            if not memory.failed[lane]:
                memory.failed[lane] = 1
                counts.by_limit[limit] += 1
                counts.by_step[(step + later) // limits.bin_length] += 1
            if memory.bad[lane, 1]:
                alive[lane] = 0
                ended += 1
    return ended
