"""A monitor, as one limit for each *phase*: a step counted from the start of its common period.

Without timing there is one phase, which is the whole monitor. doc/theory_timing.rst has the proofs.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

from .._problem._problem import Watched
from .._tools._checks import Array
from ._monitors import Monitor


class Reading(NamedTuple):
    """Where a monitor's signals are at one phase."""

    phase: int
    rows: tuple[int, ...]  # of a lowering's values
    is_direct: bool  # z[k] gives those of period k; or else z[k + 1] keeps them

    @property
    def later(self) -> int:
        """By how many steps the state that holds the values follows their period's start."""
        return int(not self.is_direct)


def phases_of(monitor: Monitor, length: int) -> list[int]:
    """Return the phases at which a monitor holds. One that never holds gets an empty phase."""
    # A rate per hour is about all phases, even those that a late window has not yet reached.
    count = length if _has_rate(monitor, length) else max(monitor.last + 1 - monitor.first, 1)
    return sorted((monitor.first + i) % length for i in range(min(count, length)))


def _has_rate(monitor: Monitor, length: int) -> bool:
    return monitor.is_endless and monitor.horizon >= length


def watched_phases(
    monitor: Monitor, readings: Sequence[Reading], read: Callable[[Reading], Array], length: int
) -> list[Watched]:
    """Return a limit for each phase. Those that see the same values, as when held, share one."""
    found: dict[Hashable, Watched] = {}
    for reading in readings:
        own = _watched(monitor, reading, read(reading), length)
        key = reading.rows, reading.is_direct
        found[key] = _over_both(own, found.get(key, own))
    return list(found.values())


def _watched(monitor: Monitor, reading: Reading, read: Array, length: int) -> Watched:
    first = math.ceil((monitor.first - reading.phase) / length) + reading.later
    last = (monitor.last - reading.phase) // length + reading.later
    whole_periods, rest = divmod(monitor.horizon, length)
    if _has_rate(monitor, length):
        return Watched(monitor.rule, read, last - whole_periods, max(first, 1), suffix="")
    # A phase that the last, partial period does not reach counts towards the period after its own.
    lag = reading.later - (reading.phase > rest)
    return Watched(monitor.rule, read, lag, first, last, suffix="")


def _over_both(one: Watched, other: Watched) -> Watched:
    """Return a limit that holds whenever one of two phases does, which read the same states."""
    last = None if one.last is None or other.last is None else max(one.last, other.last)
    return replace(one, lag=max(one.lag, other.lag), first=min(one.first, other.first), last=last)
