"""When the packets of one run were sent and used, and when its blocks acted."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._loop._diagram import circuit_of
from .._network._law import NONE
from .._network._schedule import EVERY_STEP, Route
from .._network._traffic import Traffic, traffic_of
from .._simulation._response import NetworkResponse, loop_of
from .._tools._checks import Indices


class Packets(NamedTuple):
    """One link's packets, in the order of their sending."""

    sent: Indices  # the step of each
    delays: Indices  # NONE if lost
    used: NDArray[np.bool_]  # whether the receiver took it
    why_unused: str  # of those that arrived
    ages: Indices  # at each step, the time since the newest data were sent, or since the start
    period: int  # in steps


class Timeline(NamedTuple):
    """What happened in one run, by the names of links and blocks."""

    packets: dict[str, Packets]
    ticks: dict[str, Indices]  # the steps at which a block acted, unless that is at all of them


def timeline_of(response: NetworkResponse, run: int) -> Timeline:
    """Follow the packets of one run."""
    loop = loop_of(response)
    schedule = loop.wire().schedule
    fates = [
        np.array([[NONE if fate is None else fate for fate in response.fates[name][run]]], int)
        for name in loop.channels
    ]
    # A NetworkedSystem sends nothing at its last time point.
    times = len(response.t) if schedule.is_timed or not fates else fates[0].size
    traffic = traffic_of(schedule, fates, times)
    packets = {
        name: _packets(schedule.routes[link], traffic[link], fates[link][0])
        for link, name in enumerate(loop.channels)
    }
    ticks = {}
    if schedule.is_timed:
        circuit = circuit_of(response.net)
        for block in circuit.blocks:
            clock = circuit.clocks.of(block)
            if clock.trigger is not None:
                ticks[block.name] = np.flatnonzero(traffic[clock.trigger].fresh[0])
            elif clock != EVERY_STEP:
                ticks[block.name] = np.arange(clock.offset, times, clock.period)
    return Timeline(packets, ticks)


def _packets(route: Route, traffic: Traffic, fates: Indices) -> Packets:
    sent, newest = traffic.sent_at[0], traffic.newest[0]
    delays = fates[: len(sent)]  # a triggered link can have fates that this run does not use
    arrives = delays != NONE

    has_data = newest != NONE
    ages = np.arange(len(newest))
    ages[has_data] -= sent[newest[has_data]]

    if (playout := route.law.playout) is not None:
        used, why_unused = arrives & (delays <= playout), "too late"
    else:
        due = np.where(arrives, sent + delays, np.inf)
        first_due_from = np.minimum.accumulate(due[::-1])[::-1]
        used, why_unused = due < np.append(first_due_from[1:], np.inf), "overtaken"
    return Packets(sent, delays, used, why_unused, ages, route.clock.period)
