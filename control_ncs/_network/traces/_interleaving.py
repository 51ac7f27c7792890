"""Signs of several streams in a column that orders the packets: a counter or a clock."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from . import _names as names
from ._records import Numbers
from ._sequence import positions
from ._table import Table

# What separates several streams from one with duplicates and reordering.
MIN_EVIDENCE = 3
MAX_SHARE_REPEATED = 0.25
MAX_BEHIND = 64
MAX_IN_STEP = 4


@dataclass
class Key:
    """A counter, unwrapped, or the ranks of a clock's readings."""

    index: int
    values: Numbers
    is_counter: bool
    is_coarse: bool = False  # a clock whose last digit may be too slow to tell packets apart


def read_key(table: Table, index: int, bits: int | None) -> Key | None:
    """Return a column as a key, or None if some cell is neither a number nor a time."""
    column = table.columns[index]
    numbers = table.numbers(index)
    words = names.words(table.names[index])
    if words & names.SEQUENCE or not words & names.CLOCKS:
        whole = ((np.abs(numbers) < 2**53) & (numbers == np.floor(numbers))).all()
        return Key(index, positions(numbers.astype(np.int64), bits), True) if whole else None
    if np.isnan(numbers).any():
        digits = [re.sub(r"\D", "", cell)[-15:] for cell in column]
        if not all(digits):
            return None
        numbers = np.array(digits, dtype=float)
    readings, ranks, counts = np.unique(numbers, return_inverse=True, return_counts=True)
    decimals = max(len(re.split("[.,]", cell + ".")[1]) for cell in column[:100])
    tick = 1 if (readings == np.floor(readings)).all() else 10.0**-decimals
    # Streams that are logged together give every reading the same small number of rows.
    in_step = counts.max() <= MAX_IN_STEP and np.mean(counts == counts.max()) > 0.9
    is_coarse = bool((np.diff(readings) < 1.5 * tick).any() and not in_step)
    return Key(index, ranks, False, is_coarse)


def _rises(values: Numbers) -> bool:
    return len(values) < 2 or bool(np.mean(np.diff(values) > 0) >= 0.75)


def _goes_back(key: Key) -> bool:
    """Return whether rows keep counting far behind the newest, or a clock starts again."""
    values = key.values
    far = np.maximum.accumulate(values) - values > max(4, min(MAX_BEHIND, len(values) // 4))
    turns = np.count_nonzero(far[1:] & ~far[:-1])
    if turns >= max(MIN_EVIDENCE, len(values) / 20):
        return _rises(values[far]) and _rises(values[~far])
    return starts_again(key)


def starts_again(key: Key) -> bool:
    """Return whether a clock falls far back, which by itself says nothing of any other column."""
    values = key.values
    if key.is_counter or len(values) < 2 * MIN_EVIDENCE:
        return False
    # A clock that passes midnight falls too, but not into the times that it has shown.
    steps = np.diff(values)
    again = np.count_nonzero(values[steps.argmin() + 1 :] >= values[0])
    is_one_fall = steps.min() < -np.ptp(values) / 2 and np.mean(steps < 0) < 0.1
    return bool(is_one_fall and again > MAX_IN_STEP)


def _by_label(table: Table, index: int, key: Key) -> list[Numbers]:
    """Return the values of the key for each label in a column."""
    labels = np.unique(table.columns[index], return_inverse=True)[1]
    order = np.argsort(labels, kind="stable")
    return np.split(key.values[order], np.flatnonzero(np.diff(labels[order])) + 1)


def counts_apart(table: Table, index: int, counter: Key) -> bool:
    """Return whether each label has a count of its own, which mostly goes up by one."""
    groups = _by_label(table, index, counter)
    by_one = (len(group) > 1 and np.mean(np.diff(group) == 1) > 0.5 for group in groups)
    return all(by_one) and separates(table, index, counter)


def separates(table: Table, index: int, key: Key) -> bool:
    """Return whether the key rises for each label, but repeats or interleaves across labels."""
    if (np.diff(key.values) > 0).all():
        return False
    groups = _by_label(table, index, key)
    # A fall over half the range within one label is a wrap, which explains the repeats itself.
    half = max(MIN_EVIDENCE, np.ptp(key.values) / 2)
    if not all(_rises(group) and (np.diff(group) > -half).all() for group in groups):
        return False
    distinct = [np.unique(group) for group in groups]
    values, counts = np.unique(np.concatenate(distinct), return_counts=True)
    shared = values[counts > 1]
    for own in distinct:
        common = np.isin(own, shared).sum()
        if common >= min(MIN_EVIDENCE, max(2, len(values) // 2)) and 2 * common > len(own):
            return True
    return _goes_back(key)


def is_mixed(key: Key) -> str | None:
    """Return what a key does that one stream would not, with no other column to go by."""
    if _goes_back(key):
        return "jumps back between separate ranges" if key.is_counter else "goes back in time"
    values, first, counts = np.unique(key.values, return_index=True, return_counts=True)
    repeated = np.count_nonzero(counts > 1)
    often = repeated >= max(MIN_EVIDENCE, MAX_SHARE_REPEATED * len(values))
    if often and not key.is_coarse and (key.is_counter or _rises(first)):
        return f"repeats {repeated} of its {len(values)} values"
    return None
