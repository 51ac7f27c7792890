"""Weighted sums of rows, and the model of their rounding errors.

Saved certificates rely on the order of the additions: up to four terms make a *head*, and the rest
follow four at a time.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...._tools._checks import Array, Indices
from .._tables import ERROR, GUARD_COLUMNS, PACK, Code, Memory, RowOperation, Scratch
from ._jit import inlined, keep_short
from ._packs import absolute, load, store, where
from ._random import mixed

U = np.uint64  # Numba does not test such an index for being negative

# Subnormal numbers are slow, so a guarded program drops values before they get there. The size
# that it adds instead makes the modelled error larger than what was dropped. All sums that follow
# keep that size, or the error would underflow too, and a loop that grows again would stay at 0.
_DROPPED, _LEAST_SIZE = 1e-250, 1e-235


@inlined
def measured(column: Any) -> tuple[Any, Any]:
    """Return what is kept of a column, and what it adds to the size of its row."""
    size = absolute(column)
    return where(size < _DROPPED, 0.0, column), size + where(size > 0.0, _LEAST_SIZE, 0.0)


@inlined
def _head(sources: Indices, offsets: Indices, gains: Array, first: int, count: int) -> Any:
    """Return the offsets and the gains of four terms, of which the first `count` matter."""
    last = first + count - 1
    a, b, c, d = U(first), U(min(first + 1, last)), U(min(first + 2, last)), U(last)
    rows = offsets[sources[a]], offsets[sources[b]], offsets[sources[c]], offsets[sources[d]]
    return rows, (gains[a], gains[b], gains[c], gains[d])


@inlined
def _sum(values: Array, head: Any, count: int, rest: Any, gains: Array, at: int) -> Any:
    """Return one pack of a sum, from the entries that lie `at` into the rows of its terms."""
    rows, factors = head
    total = factors[0] * load(values, rows[0] + at)
    if count > 1:
        total += factors[1] * load(values, rows[1] + at)
    if count > 2:
        pair = factors[2] * load(values, rows[2] + at)
        if count > 3:
            pair += factors[3] * load(values, rows[3] + at)
        total += pair
    sources, offsets, term, end = rest
    while term < end:
        a = gains[U(term)] * load(values, offsets[sources[U(term)]] + at)
        b = gains[U(term + 1)] * load(values, offsets[sources[U(term + 1)]] + at)
        c = gains[U(term + 2)] * load(values, offsets[sources[U(term + 2)]] + at)
        d = gains[U(term + 3)] * load(values, offsets[sources[U(term + 3)]] + at)
        total += (a + b) + (c + d)
        term += 4
    return total


@inlined
def _fill_row(
    code: Code,
    operation: RowOperation,
    count: int,
    end: int,
    share: float,
    memory: Memory,
    guard: Scratch | None,
) -> None:
    """Evaluate a sum whose head has `count` terms. Its error gains `share` of its terms' size."""
    values, offsets, lanes = memory.values, memory.offsets, len(memory.bits)
    sources, gains, first = code.sources, code.gains, operation.first
    row, columns = offsets[U(operation.target)], operation.columns
    head, rest = (
        _head(sources, offsets, gains, first, count),
        (sources, offsets, first + count, end),
    )
    if guard is None:
        for lane in range(0, lanes, PACK):
            store(values, row + lane, _sum(values, head, count, rest, gains, lane))
        return
    size_head = _head(sources, offsets, code.gain_sizes, first, count)
    for lane in range(0, lanes, PACK):
        terms_size = _sum(values, size_head, count, rest, code.gain_sizes, lane)
        # The error passes through the equation like any column, and gains this sum's own.
        at = ERROR * lanes + lane
        store(values, row + at, _sum(values, head, count, rest, gains, at) + share * terms_size)
        size = where(terms_size > 0.0, _LEAST_SIZE, 0.0)
        for column in range(GUARD_COLUMNS, GUARD_COLUMNS + columns):
            at = column * lanes + lane
            kept, added = measured(_sum(values, head, count, rest, gains, at))
            store(values, row + at, kept)
            size += added
        store(values, row + lane, size)


@inlined
def _error_factor(step: int, number: int) -> float:
    """Return a fixed number that looks random, of either sign and with a size from 1 to 2."""
    fraction = float(np.int64(mixed(U((step << 24) + number + 1)))) * 2.0**-63
    return fraction + (1.0 if fraction > 0 else -1.0)


@inlined
def add_up(code: Code, number: int, step: int, memory: Memory, guard: Scratch | None) -> None:
    """Evaluate the operation with a number, which is a sum."""
    keep_short()
    operation = code.operations[U(number)]
    first, terms, share = operation.first, operation.end - operation.first, 0.0
    if guard is not None:
        share = code.roundoff * (terms + 1) * _error_factor(step, number)
    # Most sums are short, and each constant length gets a loop without branches.
    if terms == 2:
        _fill_row(code, operation, np.int64(2), first + 2, share, memory, guard)
    elif terms == 3:
        _fill_row(code, operation, np.int64(3), first + 3, share, memory, guard)
    elif terms == 4:
        _fill_row(code, operation, np.int64(4), first + 4, share, memory, guard)
    else:
        _fill_row(code, operation, ((terms - 1) & 3) + 1, operation.end, share, memory, guard)
