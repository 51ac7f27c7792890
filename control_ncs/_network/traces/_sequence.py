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

_REMEDY = (
    "fit each run separately, remove a corrupt number, or pass sequence= an array that is "
    "unwrapped and sorted"
)


def unwrap(name: str, counter: Array, arrived: Flags, place: Callable[[int], str]) -> Numbers:
    """Return the counter as if it never wrapped; `place` says where an entry is, for errors.

    The counter has 16 bits if its values fit, else 32. Each change is taken the short way round.
    """
    bad = ~((counter >= 0) & (counter < 2**53) & (counter == np.floor(counter)))
    if bad.any():
        i = int(bad.argmax())
        raise ValueError(
            f"{name} must be whole numbers from 0 to 2**53, but {place(i)} is "
            f"{'missing' if np.isnan(counter[i]) else format(counter[i], 'g')}; "
            "correct or remove it"
        )
    raw = counter.astype(np.int64)
    modulus = 2**16 if raw.max() < 2**16 else 2**32
    change = np.diff(raw, prepend=raw[0])
    short = (change + modulus // 2) % modulus - modulus // 2
    wraps = (np.abs(short) <= MAX_LOST_AT_WRAP) & (raw.max() < modulus)
    numbers = raw[0] + np.cumsum(np.where(wraps, short, change))
    check_size(name, int(numbers.max() - numbers.min()) + 1)

    newest = np.maximum.accumulate(numbers)
    back = (newest - numbers > MAX_BEHIND_NEWEST) | (numbers[0] - numbers > MAX_BEHIND_FIRST)
    restart = int(back.argmax()) if back.any() else _replay(numbers, newest, arrived)
    if restart is not None:
        raise ValueError(
            f"{name} goes from {raw[restart - 1]} to {raw[restart]} at {place(restart)}, which "
            "looks like a restart rather than reordering, duplicates or 16-bit wrap-around; "
            + _REMEDY
        )
    return numbers


def _replay(numbers: Numbers, newest: Numbers, arrived: Flags) -> int | None:
    """Return where many different packets start to arrive again with no new one among them."""
    again = arrived.copy()
    again[np.flatnonzero(arrived)[np.unique(numbers[arrived], return_index=True)[1]]] = False
    rows = np.flatnonzero(again)
    pairs = np.unique(np.column_stack([newest[rows], numbers[rows]]), axis=0)
    stalls, counts = np.unique(pairs[:, 0], return_counts=True)
    stalls = stalls[counts > MAX_REPEATED]
    return int(rows[newest[rows] == stalls[0]][0]) if stalls.size else None
