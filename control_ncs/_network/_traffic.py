"""From the fates of packets to the cues of every step, for many runs at once."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._tools._checks import Indices
from ._law import NONE
from ._schedule import Arrival, Clock, Entry, Route, Schedule, Tick


class Traffic(NamedTuple):
    """What happens on one link in some runs. Its packets are numbered in the order of sending."""

    sent_at: Indices  # (runs, packets): the step, or NONE for a packet that a run does not send
    newest: Indices  # (runs, times): the newest packet that has arrived, or NONE
    sent_before: Indices  # (runs, times): how many packets were sent at earlier steps

    @property
    def fresh(self) -> NDArray[np.bool_]:
        """Whether a packet arrives that is newer than all before it, shaped (runs, times)."""
        return np.diff(self.newest, axis=1, prepend=NONE) > 0


def draw_fates(
    schedule: Schedule, runs: int, times: int, rng: np.random.Generator
) -> list[Indices]:
    """Return for each link the fates of as many packets as it can send, shaped (runs, packets)."""
    return [route.law.draw(runs, route.clock.count(times), rng) for route in schedule.routes]


def traffic_of(schedule: Schedule, fates: Sequence[Indices], times: int) -> list[Traffic]:
    """Follow each link's packets. Surplus fates are ignored, and packets without one are lost."""
    found: dict[int, Traffic] = {}
    for link in schedule.trigger_order:
        route, runs = schedule.routes[link], len(fates[link])
        sends = np.broadcast_to(_ticks(route.clock, found, times), (runs, times))
        found[link] = _follow(sends, route.law.played_out_fates(fates[link]))
    return [found[link] for link in range(len(schedule.routes))]


def _ticks(clock: Clock, traffic: dict[int, Traffic], times: int) -> NDArray[np.bool_]:
    """Return whether a clock ticks at each step, in one row for all runs or in a row for each."""
    if clock.trigger is not None:
        return traffic[clock.trigger].fresh
    ticks = np.zeros((1, times), dtype=bool)
    ticks[:, clock.offset :: clock.period] = True
    return ticks


def _follow(sends: NDArray[np.bool_], fates: Indices) -> Traffic:
    runs, times = sends.shape
    sent_before = sends.cumsum(axis=1) - sends
    counts = sends.sum(axis=1)
    sent_at = np.full((runs, counts.max(initial=0)), NONE)
    sent_at[np.arange(sent_at.shape[1]) < counts[:, None]] = np.nonzero(sends)[1]

    known = min(sent_at.shape[1], fates.shape[1])
    steps, delays = sent_at[:, :known], fates[:, :known]
    due = steps + delays
    run, packet = np.nonzero((steps != NONE) & (delays != NONE) & (due < times))
    arriving = np.full(runs * times, NONE)
    np.maximum.at(arriving, run * times + due[run, packet], packet)
    newest = np.maximum.accumulate(arriving.reshape(runs, times), axis=1)
    return Traffic(sent_at, newest, sent_before)


def cues_of(schedule: Schedule, fates: Sequence[Indices], times: int) -> list[Indices]:
    """Return each cue, shaped (runs, times), or (1, times) if it is the same in all runs."""
    traffic = dict(enumerate(traffic_of(schedule, fates, times)))
    result = []
    for cue in schedule.cues:
        if isinstance(cue, Arrival):
            result.append(_taps(schedule.routes[cue.link], traffic[cue.link]))
        elif isinstance(cue, Tick):
            result.append(np.where(_ticks(cue.clock, traffic, times), 0, NONE))
        elif isinstance(cue, Entry):
            result.append(_entries(schedule.routes[cue.link], traffic[cue.link]))
        else:
            raise TypeError(f"{cue!r} is no kind of cue that runs can follow")
    return result


def _taps(route: Route, traffic: Traffic) -> Indices:
    taps = np.where(traffic.fresh, traffic.sent_before - traffic.newest, NONE)
    if route.read_ahead:
        # What wraps around is read at the last time point, and affects no signal before the next.
        return np.roll(taps, -1, axis=1)
    return taps


def _entries(route: Route, traffic: Traffic) -> Indices:
    steps = np.arange(traffic.newest.shape[1])
    if route.plan is None:
        born = np.maximum.accumulate(np.where(traffic.fresh, steps, 0), axis=1)
    else:
        sent_at = np.pad(traffic.sent_at, [(0, 0), (0, 1)])  # NONE indexes the padding
        born = np.take_along_axis(sent_at, traffic.newest, axis=1)
    ages = np.where(traffic.newest == NONE, route.lifetime, steps - born)
    entries = np.minimum(ages, route.lifetime) // route.clock.period
    return np.where(route.expires & (ages >= route.lifetime), NONE, entries)
