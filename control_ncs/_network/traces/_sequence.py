"""From the values of a counter to positions in the order of sending."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._tools._checks import Array
from ._records import Flags, Numbers, check_size

# What separates wrap-around, reordering and duplicates from a counter that was restarted.
MAX_LOST_AT_WRAP = 4096
MAX_BEHIND_NEWEST = 1000
MAX_BEHIND_FIRST = 64
MAX_REPEATED = 7


def unwrap(
    name: str, counter: Array, arrived: Flags, place: Callable[[int], str], bits: int | None
) -> Numbers:
    """Return the counter as if it never wrapped; `place` says where an entry is, for errors."""
    bad = ~((counter >= 0) & (counter < 2**53) & (counter == np.floor(counter)))
    if bad.any():
        i = int(bad.argmax())
        raise ValueError(
            f"{name} must be whole numbers from 0 to 2**53, but {place(i)} is "
            f"{'missing' if np.isnan(counter[i]) else format(counter[i], 'g')}; "
            "write the packet's number there"
        )
    raw = counter.astype(np.int64)
    if bits is not None and raw.max() >= 2**bits:
        raise ValueError(
            f"{name} is {raw.max()} at {place(int(raw.argmax()))}, which does not fit in "
            f"counter_bits={bits}; give the true width of the counter"
        )
    numbers = positions(raw, bits)
    jump = _first_jump_back(numbers, arrived, bits)
    if jump is None:
        check_size(name, int(numbers.max() - numbers.min()) + 1)
        return numbers

    remedy = "if it restarted, or the rows are several streams, fit each part separately"
    if bits is None and (width := likely_width(raw)):
        jump = int(np.argmax(np.diff(raw) < -(2**width) // 2)) + 1
        remedy = f"if it wraps around at {2**width}, pass counter_bits={width}; {remedy}"
    elif bits is None:
        remedy += "; if it wraps around at a power of two, pass its width as counter_bits"
    raise ValueError(
        f"{name} goes from {raw[jump - 1]} to {raw[jump]} at {place(jump)}, too far back for "
        f"reordering or duplicates; {remedy}; otherwise pass sequence= an array that you have "
        "unwrapped and sorted"
    )


def positions(raw: Numbers, bits: int | None) -> Numbers:
    """Return a counter with each change taken the short way round, without any check.

    Unless `bits` is given, the counter has 16 bits if its values fit, and otherwise 32.
    """
    modulus = 2 ** (bits or (16 if raw.max() < 2**16 else 32))
    change = np.diff(raw, prepend=raw[0])
    short = modulus // 2 - (modulus // 2 - change) % modulus
    wraps = (np.abs(short) <= MAX_LOST_AT_WRAP) & (raw.max() < modulus)
    return np.asarray(raw[0] + np.cumsum(np.where(wraps, short, change)))


def likely_width(raw: Numbers) -> int | None:
    """Return the width at which the counter would wrap with no unusual gap, if there is one."""
    bits = int(raw.max()).bit_length()
    change = np.diff(raw)
    falls = change[change < -(2**bits) // 2]
    usual = change[change <= 2**bits // 2].max(initial=1)
    return bits if bits > 1 and falls.size and falls.max() + 2**bits <= usual else None


def _first_jump_back(numbers: Numbers, arrived: Flags, bits: int | None) -> int | None:
    """Return the first entry that reordering and duplicates do not explain."""
    newest = np.maximum.accumulate(numbers)
    behind = newest - numbers
    # A long burst of a narrow counter looks like a step back.
    limit = MAX_BEHIND_NEWEST if bits is None else min(MAX_BEHIND_NEWEST, 2**bits // 8)
    back = (behind > limit) | (numbers[0] - numbers > MAX_BEHIND_FIRST)
    if back.any():
        return int(back.argmax())
    if (replay := _replay(numbers, newest, arrived)) is not None:
        return replay
    # After a wrap or a restart near the end, the last numbers fill no gap, as late ones would.
    after = int(numbers.argmax()) + 1
    before, tail = numbers[:after], numbers[after:]
    stale = np.isin(tail, before) | (tail < before.min())
    depth = before[-1] - tail
    far = (stale & (depth > MAX_REPEATED)) | (depth > MAX_BEHIND_FIRST)
    near_zero = far & (tail < before[-1] / 4)
    wraps = bits is None and stale.any() and len(tail) > 4 and likely_width(numbers)
    if far.sum() > 2 or near_zero.sum() > 1 or (near_zero & stale).any() or wraps:
        return int(np.diff(numbers).argmin()) + 1
    return None


def _replay(numbers: Numbers, newest: Numbers, arrived: Flags) -> int | None:
    """Return where many different packets start to arrive again with no new one among them."""
    again = arrived.copy()
    again[np.flatnonzero(arrived)[np.unique(numbers[arrived], return_index=True)[1]]] = False
    rows = np.flatnonzero(again)
    pairs = np.unique(np.column_stack([newest[rows], numbers[rows]]), axis=0)
    stalls, counts = np.unique(pairs[:, 0], return_counts=True)
    stalls = stalls[counts > MAX_REPEATED]
    return int(rows[newest[rows] == stalls[0]][0]) if stalls.size else None
