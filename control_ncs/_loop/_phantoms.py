"""What it costs to start a diagram with timing from the stationary law of its links.

The links really start empty. In the stationary law they carry *phantoms*: packets that stem from
before step 0, and hold zeros. Such a packet changes no value, unless its arrival triggers a part.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict

import numpy as np

from .._network._period import Period
from .._network._schedule import Arrival, Schedule, Tick
from .._tools._checks import Indices, SizeError
from ._equation import Switch, spread
from ._wiring import Wiring

_ROUNDING = 1e-9  # far above the error of a sum of stationary probabilities
_NO_SUCH_LIMIT = "(simulate, estimate_risk and the sampled bound have no such limit)"


def start_factor(wiring: Wiring, period: Period, sources: Indices) -> float:
    """Return a c such that no event is over c times likelier than after a stationary start.

    `sources` are the states that may not start at 0, and the inputs and noises that may not be 0.
    """
    schedule = wiring.schedule
    _refuse_late_clocks(wiring)
    has_phantoms, must_be_empty = set(), set()
    for link in schedule.trigger_order:
        in_flight = any(period.memories[memory][link].awaited for memory in period.shares)
        if in_flight or schedule.routes[link].clock.trigger in has_phantoms:
            has_phantoms.add(link)
    for link in reversed(schedule.trigger_order):
        if link in has_phantoms and not _ticks_are_idle(wiring, link, sources):
            must_be_empty.add(link)
        if link in must_be_empty and (trigger := schedule.routes[link].clock.trigger) is not None:
            must_be_empty.add(trigger)
    return _domination(schedule, period, sorted(must_be_empty)) if must_be_empty else 1.0


def _refuse_late_clocks(wiring: Wiring) -> None:
    for clock in wiring.schedule.clocks:
        if clock.offset >= clock.period:
            raise SizeError(
                f"a part has the offset {clock.offset * wiring.dt:g}, which is not below its "
                f"period {clock.period * wiring.dt:g}, and a proof needs every period to have the "
                f"same ticks; give it an offset below its period {_NO_SUCH_LIMIT}"
            )


def _ticks_are_idle(wiring: Wiring, link: int, sources: Indices) -> bool:
    """Tell whether the parts that a link triggers see only zeros until a real packet comes."""
    schedule, equations = wiring.schedule, [*wiring.equations, *wiring.updates]
    switches = [(schedule.cues[one.cue], one) for one in equations if isinstance(one, Switch)]
    receivers = {id(switch) for cue, switch in switches if cue == Arrival(link)}
    moving, count = np.isin(np.arange(wiring.size), sources), -1
    while count < (count := int(moving.sum())):
        for equation in equations:
            if id(equation) not in receivers:
                spread(equation, moving)
    for cue, switch in switches:
        is_triggered = isinstance(cue, Tick) and cue.clock.trigger == link
        if is_triggered and moving[switch.cases[0].targets].any():
            return False
        forwards = isinstance(cue, Arrival) and schedule.routes[cue.link].clock.trigger == link
        if forwards and 0 in switch.cases and moving[switch.cases[0].sources].any():
            return False
    return True


def _domination(schedule: Schedule, period: Period, links: list[int]) -> float:
    """Return the largest ratio of the real to the stationary chance that these links are empty.

    The ratio is taken for each choice of the states of their chains.
    """
    empty: dict[tuple[int, ...], float] = defaultdict(float)
    for memory, share in period.shares.items():
        own = [period.memories[memory][link] for link in links]
        if not any(one.awaited for one in own):
            empty[tuple(one.state for one in own)] += share
    laws, ratios = [schedule.routes[link].law for link in links], []
    for states in itertools.product(*(np.flatnonzero(law.stationary).tolist() for law in laws)):
        if not empty[states]:
            names = " or ".join(f"'{schedule.routes[link].name}'" for link in links)
            raise SizeError(
                f"a packet on {names} can trigger a part in the period after its own, so the first "
                "period is unlike all later ones, which a proof cannot allow for; shorten the "
                f"delay or the offset {_NO_SUCH_LIMIT}"
            )
        real = math.prod(law.stationary[state] for law, state in zip(laws, states, strict=True))
        ratios.append(real / empty[states])
    return float(max(ratios)) * (1 + _ROUNDING)
