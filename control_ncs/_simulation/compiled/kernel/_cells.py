"""A closer look at one run near one limit: for which cells of the starts is it bad?

The cells are the leaves of a binary tree. Node 1 is the whole set, and node n has the halves 2n
and 2n + 1 of its box. A node that is clear of the limit needs no look at its halves.
"""

from __future__ import annotations

import math

import numpy as np

from .._tables import GUARD_COLUMNS, IN_BALL, IN_RANGE, Counts, Limits, Memory, Scratch, Starts
from ._geometry import stays_in_ball, stays_in_range, stays_out
from ._jit import compiled, keep_short

_ROOT = 1


@compiled
def _find_box(starts: Starts, node: int, at: Scratch) -> None:
    """Leave the middle and the half-widths of a node's box in the scratch memory."""
    keep_short()
    middle, half = at.by_coordinate[2], at.by_coordinate[3]
    for j in range(len(middle)):
        middle[j], half[j] = 0.0, 1.0
    depth = 0
    while node >> depth > _ROOT:
        depth += 1
    for level in range(depth):
        j = starts.splits[level]
        half[j] /= 2
        middle[j] += half[j] if (node >> (depth - 1 - level)) & 1 else -half[j]


@compiled
def _is_clear(
    limits: Limits,
    limit: int,
    starts: Starts,
    node: int,
    memory: Memory,
    lane: int,
    caution: float,
    at: Scratch,
) -> bool:
    """Tell whether a limit is proven to hold over a node, with `caution` times the allowance."""
    keep_short()
    entry = limits.entries[limit]
    kind, first, end = entry.kind, entry.first, entry.end
    lanes, middle, half = len(memory.bits), at.by_coordinate[2], at.by_coordinate[3]
    _find_box(starts, node, at)
    at.work[0] += 60 + 4 * (end - first + 1) * len(middle)
    for i in range(end - first):
        signal = limits.signals[first + i]
        row = memory.values[memory.offsets[limits.places[signal]] + GUARD_COLUMNS * lanes + lane :]
        at.offset[i], at.allowance[i] = row[0], caution * memory.drift[signal, lane]
        for j in range(len(middle)):
            at.offset[i] += row[(1 + j) * lanes] * middle[j]
            at.slopes[i, j] = row[(1 + j) * lanes] * half[j]
        if not abs(at.offset[i]) + at.allowance[i] < math.inf:
            return False
    whole, radius = node == _ROOT, entry.radius
    if kind == IN_RANGE:
        return stays_in_range(starts, whole, limits.low[first], limits.high[first], at)
    if kind == IN_BALL:
        return stays_in_ball(starts, whole, end - first, radius, at)
    return stays_out(starts, whole, limits.low[first:end], limits.high[first:end], radius, at)


@compiled
def look_closer(
    limits: Limits,
    limit: int,
    starts: Starts,
    memory: Memory,
    lane: int,
    at: Scratch,
    counts: Counts,
) -> bool:
    """Mark the cells for which the run is bad. Return whether the whole set is in doubt."""
    keep_short()
    bad, node, cells = memory.bad[lane], np.int64(_ROOT), len(counts.by_cell)
    if _is_clear(limits, limit, starts, node, memory, lane, 1.0, at):
        return False
    if not memory.failed[lane]:
        counts.by_rounding[0] += _is_clear(limits, limit, starts, node, memory, lane, 0.0, at)
        _add_influence(limits.entries[limit].end - limits.entries[limit].first, at, counts)
        at.work[0] += 2 * cells
    while True:
        in_doubt = node == _ROOT or not (
            bad[node] or _is_clear(limits, limit, starts, node, memory, lane, 1.0, at)
        )
        if in_doubt and node < cells:
            node *= 2
            continue
        bad[node] |= in_doubt
        while node & 1:  # a second half finishes its parent
            if node == _ROOT:
                return True
            node //= 2
            bad[node] = bad[2 * node] & bad[2 * node + 1]
        node += 1


@compiled
def _add_influence(rows: int, at: Scratch, counts: Counts) -> None:
    """Credit each coordinate with its share of the spread of each signal."""
    keep_short()
    for i in range(rows):
        spread = 0.0
        for slope in at.slopes[i]:
            spread += abs(slope)
        if 0 < spread < math.inf:
            for j in range(len(counts.influence)):
                counts.influence[j] += abs(at.slopes[i, j]) / spread
