"""Everything that can happen on the network in one step, with its probability.

A link's *memory* holds all that its past says about its future. Nothing is decided before it shows:
a packet meets the chain at the first step at which it could arrive, its delay is revealed step by
step, and independent loss shows only when the packet fails to come. That keeps the memories few.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

from ._law import NONE, Law
from ._schedule import Arrival, Clock, Cue, Entry, Route, Schedule, Tick


class Awaited(NamedTuple):
    """A packet that is newer than all that have arrived."""

    age: int = 0
    lost: float = 0.0  # the probability of that, as it was when the packet met the chain
    state: int = 0  # one whose distribution of delays it has


_GONE = Awaited(lost=1.0)  # it cannot arrive, but counts among the packets that were sent


class LinkMemory(NamedTuple):
    """One link, between two steps."""

    state: int  # of the chain, for the last packet that met it
    awaited: tuple[Awaited, ...] = ()  # the newest first
    age: int = 0  # what Route.entry reads, up to the route's lifetime


class LinkOutcome(NamedTuple):
    """What one step brings on one link."""

    tap: int
    delay: int  # of the fresh packet, if there is one
    memory: LinkMemory
    probability: float


def link_outcomes(law: Law, memory: LinkMemory, sends: bool) -> Iterator[LinkOutcome]:
    """Yield the outcomes of a step, for a law without a playout buffer."""
    packets = (Awaited(), *memory.awaited) if sends else memory.awaited
    first_tap = 0 if sends else 1
    for state, drawn, weight in _meet_chain(law, memory.state, packets):
        for place, share in _newest_to_arrive(law, drawn):
            if weight * share > 0:
                following = memory._replace(state=state, awaited=_aged(law, drawn[:place]))
                if place == len(drawn):
                    yield LinkOutcome(NONE, NONE, following, weight * share)
                else:
                    tap, delay = first_tap + place, drawn[place].age
                    yield LinkOutcome(tap, delay, following, weight * share)


def _meet_chain(
    law: Law, previous: int, packets: tuple[Awaited, ...]
) -> Iterator[tuple[int, tuple[Awaited, ...], float]]:
    """Yield (state, packets, probability) once the packet that can first arrive now is drawn."""
    places = [i for i, one in enumerate(packets) if one.age == law.shortest and one != _GONE]
    if not places:
        yield previous, packets, 1.0
        return
    (place,) = places  # a link sends at most one packet at each step
    for state, (move, loss) in enumerate(zip(law.transition[previous], law.loss, strict=True)):
        # Under independent loss, a packet's fate says nothing about others, so it can stay open.
        cases = [(loss, 1.0)] if len(law.loss) == 1 else [(0.0, 1 - loss), (1.0, loss)]
        for lost, weight in cases:
            alike = int(law.first_alike[state])
            packet = _GONE if lost == 1 else Awaited(law.shortest, float(lost), alike)
            yield state, (*packets[:place], packet, *packets[place + 1 :]), move * weight


def _newest_to_arrive(law: Law, packets: tuple[Awaited, ...]) -> Iterator[tuple[int, float]]:
    """Yield the place of the newest packet to arrive now, and the probability. The last is none."""
    none_newer = 1.0
    for place, (age, lost, state) in enumerate(packets):
        if lost == 1 or age < law.shortest:
            continue
        alive, shares = 1 - lost, law.shares[state]
        due_now = alive * shares[law.delays == age].sum()
        not_yet = lost + alive * shares[law.delays >= age].sum()
        not_now = lost + alive * shares[law.delays > age].sum()
        if not_yet == 0:  # this case has a probability of 0
            return
        yield place, none_newer * due_now / not_yet
        none_newer *= not_now / not_yet
    yield len(packets), none_newer


def _aged(law: Law, packets: tuple[Awaited, ...]) -> tuple[Awaited, ...]:
    """Return the packets a step later, without the oldest ones if they can no longer arrive."""
    later = [
        _GONE if one == _GONE or one.age >= law.longest else one._replace(age=one.age + 1)
        for one in packets
    ]
    while later and later[-1] == _GONE:
        later.pop()
    return tuple(later)


Memories = tuple[LinkMemory, ...]  # one for each link


class StepOutcome(NamedTuple):
    """What one step brings on all links."""

    cues: tuple[int, ...]
    memories: Memories
    probability: float


def first_memories(schedule: Schedule) -> Iterator[tuple[Memories, float]]:
    """Yield the memories before step 0, when all links are empty, with their probabilities."""
    choices = [
        [
            (LinkMemory(state, (), route.lifetime if route.has_entries else 0), float(share))
            for state, share in enumerate(route.law.stationary)
            if share > 0
        ]
        for route in schedule.routes
    ]
    for choice in itertools.product(*choices):
        yield tuple(memory for memory, _ in choice), math.prod(share for _, share in choice)


def step_outcomes(schedule: Schedule, memories: Memories, step: int) -> Iterator[StepOutcome]:
    """Yield the outcomes of a step, one by one, since their number can be vast.

    A link that is read ahead shows the arrival of the next step, which this does not model. Only
    loops without timing have such links, and their arrivals are stationary.
    """
    for links in _on_links(schedule, schedule.trigger_order, memories, step, {}):
        ordered = [links[link] for link in range(len(links))]
        yield StepOutcome(
            tuple(_value(schedule, cue, links, step) for cue in schedule.cues),
            tuple(one.memory for one in ordered),
            math.prod(one.probability for one in ordered),
        )


def _on_links(
    schedule: Schedule,
    pending: list[int],
    memories: Memories,
    step: int,
    decided: dict[int, LinkOutcome],
) -> Iterator[dict[int, LinkOutcome]]:
    """Yield `decided` with each choice of outcomes for the pending links added."""
    if not pending:
        yield decided
        return
    link, route = pending[0], schedule.routes[pending[0]]
    sends = _ticks(route.clock, decided, step)
    for outcome in link_outcomes(route.law.played_out(), memories[link], sends):
        memory = outcome.memory._replace(age=_age(route, memories[link].age, outcome))
        choice = decided | {link: outcome._replace(memory=memory)}
        yield from _on_links(schedule, pending[1:], memories, step, choice)


def _ticks(clock: Clock, links: dict[int, LinkOutcome], step: int) -> bool:
    return clock.ticks_at(step) if clock.trigger is None else links[clock.trigger].tap != NONE


def _age(route: Route, before: int, outcome: LinkOutcome) -> int:
    if not route.has_entries:
        return 0
    if outcome.tap == NONE:
        return min(before + 1, route.lifetime)
    return 0 if route.plan is None else min(outcome.delay, route.lifetime)


def _value(schedule: Schedule, cue: Cue, links: dict[int, LinkOutcome], step: int) -> int:
    if isinstance(cue, Arrival):
        return links[cue.link].tap
    if isinstance(cue, Tick):
        return 0 if _ticks(cue.clock, links, step) else NONE
    if isinstance(cue, Entry):
        return schedule.routes[cue.link].entry(links[cue.link].memory.age)
    raise TypeError(f"{cue!r} is no kind of cue whose outcomes can be listed")
