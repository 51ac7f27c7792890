"""The limits at one step: quick tests over the cube, and closer looks at the runs that fail them.

The first test takes the extremes of many runs together. Only if that fails is each run tested.
"""

from __future__ import annotations

import math
from typing import Any

from .._tables import (
    ERROR,
    GUARD_COLUMNS,
    IN_BALL,
    IN_RANGE,
    OUT_OF_BOX,
    PACK,
    Code,
    Counts,
    LimitEntry,
    Limits,
    Memory,
    Scratch,
    Starts,
)
from ._cells import look_closer
from ._jit import inlined, pasted
from ._packs import absolute, load, repeated, store, take_lane, true_lanes, where

_ALL_LANES = 2**PACK - 1


@inlined
def _find_ends(code: Code, signal: int, row: int, memory: Memory, guard: Scratch | None) -> None:
    """Bound a signal over the cube. Its drift keeps its largest modelled error so far."""
    values, lanes, ends = memory.values, len(memory.bits), signal * memory.lowest.shape[1]
    least, most, total = repeated(math.inf), repeated(-math.inf), repeated(0.0)
    for lane in range(0, lanes, PACK):
        lowest = highest = load(values, row + code.centre * lanes + lane)
        if guard is not None:
            size, error = load(values, row + lane), load(values, row + ERROR * lanes + lane)
            latest = absolute(error) + code.roundoff * size
            drift = load(memory.drift, signal * lanes + lane)
            reach = where(latest <= drift, drift, latest)
            store(memory.drift, signal * lanes + lane, reach)
            for column in range(GUARD_COLUMNS + 1, GUARD_COLUMNS + code.state_values.shape[1]):
                reach += absolute(load(values, row + column * lanes + lane))
            lowest, highest = lowest - reach, highest + reach
        store(memory.lowest, ends + lane, lowest)
        store(memory.highest, ends + lane, highest)
        least, most = where(least < lowest, least, lowest), where(most > highest, most, highest)
        total += highest
    store(memory.lowest, ends + lanes, least)
    store(memory.highest, ends + lanes, most + 0.0 * total)  # or comparisons would hide a NaN


@inlined
def _clear_lanes(limits: Limits, limit: LimitEntry, lowest: Any, highest: Any, lane: int) -> int:
    """Return the lanes of a pack whose ends keep to a limit. Overflow makes the score NaN."""
    score = repeated(0.0)
    for j in range(limit.first, limit.end):
        at = limits.signals[j] * lowest.shape[1] + lane
        least, most, low, high = load(lowest, at), load(highest, at), limits.low[j], limits.high[j]
        if limit.kind == IN_RANGE:
            score += where((low <= least) & (most <= high), 0.0, 1.0)
        elif limit.kind == OUT_OF_BOX:
            score += where((most < low) | (high < least), 1.0, 0.0)
        elif limit.kind == IN_BALL:
            farthest = where(0.0 - least > most, least, most)
            score += farthest * farthest
        else:
            nearest = where(least > 0.0, least, where(most < 0.0, most, 0.0))
            score += nearest * nearest
        score += 0.0 * (most - least)
    if limit.kind in (IN_RANGE, IN_BALL):
        return int(true_lanes(score <= limit.radius * limit.radius))
    return int(true_lanes(score > limit.radius * limit.radius))


@pasted
def _count_failures(
    limits: Limits,
    number: int,
    starts: Starts,
    step: int,
    memory: Memory,
    guard: Scratch | None,
    counts: Counts,
) -> int:
    """Test each run against a limit, and return how many have become bad for all cells."""
    limit, ended = limits.entries[number], 0
    for first in range(0, len(memory.alive), PACK):
        clear = _clear_lanes(limits, limit, memory.lowest, memory.highest, first)
        suspects = true_lanes(load(memory.alive, first) > 0) & ~clear
        while suspects:
            i, suspects = take_lane(suspects)
            lane = first + i
            if guard is None:  # from one start, the quick test is exact
                memory.bad[lane, 1] = 1
            elif not look_closer(limits, number, starts, memory, lane, guard, counts):
                continue
            if not memory.failed[lane]:
                memory.failed[lane] = 1
                counts.by_limit[number] += 1
                counts.by_step[min(step + limit.lead, limits.horizon) // limits.bin_length] += 1
            if memory.bad[lane, 1]:
                memory.alive[lane] = 0
                ended += 1
    return ended


@pasted
def watch(
    code: Code,
    limits: Limits,
    starts: Starts,
    step: int,
    memory: Memory,
    guard: Scratch | None,
    counts: Counts,
) -> int:
    """Test every limit that holds at a step, and return how many runs have ended.

    An unguarded program has no scratch memory, and Numba then does not compile the closer looks.
    """
    for signal in range(len(limits.places)):
        _find_ends(code, signal, memory.offsets[limits.places[signal]], memory, guard)
    extremes, ended = len(memory.alive), 0
    for number in range(len(limits.entries)):
        limit = limits.entries[number]
        if not limit.first_step <= step <= limit.last_step:
            continue
        if _clear_lanes(limits, limit, memory.lowest, memory.highest, extremes) != _ALL_LANES:
            ended += _count_failures(limits, number, starts, step, memory, guard, counts)
    return ended
