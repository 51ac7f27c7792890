"""When the parts of a loop act, and what its equations learn from the network at each step.

An equation depends on time and on packets only through a *cue*: a stream with one whole number for
each step. All times here count steps.
"""

from __future__ import annotations

import graphlib
import math
from dataclasses import dataclass, field
from typing import NamedTuple

from ._law import NONE, Law


class Clock(NamedTuple):
    """Ticks at `offset` and then every `period`, unless it has a `trigger`.

    Then it ticks whenever a fresh packet arrives on the link with that number, and the period and
    the offset are those of that link's own clock.
    """

    period: int = 1
    offset: int = 0
    trigger: int | None = None

    def ticks_at(self, step: int) -> bool:
        """Tell whether a step is on the grid of the period and the offset."""
        return step >= self.offset and (step - self.offset) % self.period == 0

    def count(self, times: int) -> int:
        """Return the most ticks that the steps 0 to times - 1 can hold."""
        return len(range(self.offset, times, self.period))


EVERY_STEP = Clock()


class Route(NamedTuple):
    """A link without its signals. It sends one packet at each tick of its clock."""

    name: str
    law: Law
    clock: Clock = EVERY_STEP
    plan: int | None = None  # the number of periods for which a packet carries values
    expires: bool = False  # whether it puts out 0, and not its last value, once that is too old
    read_ahead: bool = False  # whether the equations read the arrival of the next step

    @property
    def can_miss(self) -> bool:
        """Whether there can be steps with no fresh packet, however long the link has run."""
        return self.law.can_miss or self.clock != EVERY_STEP

    @property
    def has_entries(self) -> bool:
        """Whether its output can change while no packet arrives, so that it needs an Entry."""
        return self.plan is not None or (self.expires and self.clock.period > 1)

    @property
    def lifetime(self) -> int:
        """The age of the newest packet from which its Entry stays the same."""
        entries = self.plan or 1
        return (entries if self.expires else entries - 1) * self.clock.period

    def entry(self, age: int) -> int:
        """Return the Entry at an age, counted from sending with a plan, and else from arrival."""
        if self.expires and age >= self.lifetime:
            return NONE
        return min(age, self.lifetime) // self.clock.period


@dataclass(frozen=True)
class Arrival:
    """The *tap* of the packet that arrives on a link and is newer than all before it, or NONE.

    The tap is 0 for a packet of this very step, and j for the j-th latest that was sent before it.
    On a link that sends at every step, that is the packet's delay.
    """

    link: int


@dataclass(frozen=True)
class Tick:
    """0 at a clock's ticks, and NONE between them."""

    clock: Clock


@dataclass(frozen=True)
class Entry:
    """Which of the newest packet's values a link puts out, or NONE if it puts out 0."""

    link: int


Cue = Arrival | Tick | Entry


@dataclass
class Schedule:
    """A loop's links, and the cues that its equations read. Both are known by their numbers."""

    routes: list[Route] = field(default_factory=list)
    cues: list[Cue] = field(default_factory=list)

    def add_route(self, route: Route) -> int:
        """Return the number of a new link. Without timing, that is its Arrival's number too."""
        self.routes.append(route)
        self.number(Arrival(len(self.routes) - 1))
        return len(self.routes) - 1

    def number(self, cue: Cue) -> int:
        """Return a cue's number, after adding it if it is new."""
        if cue not in self.cues:
            self.cues.append(cue)
        return self.cues.index(cue)

    @property
    def clocks(self) -> list[Clock]:
        """The clocks of all links and ticks."""
        ticking = [cue.clock for cue in self.cues if isinstance(cue, Tick)]
        return list(dict.fromkeys([*(route.clock for route in self.routes), *ticking]))

    @property
    def is_timed(self) -> bool:
        """Whether there is more to it than links that send one value at every step."""
        has_other_cues = len(self.cues) > len(self.routes)
        return has_other_cues or any(clock != EVERY_STEP for clock in self.clocks)

    @property
    def common_period(self) -> int:
        """The number of steps after which all clocks repeat."""
        return math.lcm(*(clock.period for clock in self.clocks))

    @property
    def longest_period(self) -> int:
        """The steps between two ticks of the slowest part."""
        return max((clock.period for clock in self.clocks), default=1)

    @property
    def trigger_order(self) -> list[int]:
        """The links' numbers, each after the one that triggers it."""
        before = {i: {route.clock.trigger} - {None} for i, route in enumerate(self.routes)}
        return [i for i in graphlib.TopologicalSorter(before).static_order() if i is not None]

    def lateness(self, clock: Clock) -> tuple[int, int]:
        """Return the least and the most steps by which a tick follows its place on the grid."""
        if clock.trigger is None:
            return 0, 0
        route = self.routes[clock.trigger]
        least, most = self.lateness(route.clock)
        law = route.law.played_out()
        return least + law.shortest, most + law.longest

    def taps(self, link: int) -> range:
        """Return a range that holds every tap at which a link's packets can arrive."""
        clock, law = self.routes[link].clock, self.routes[link].law.played_out()
        if clock.trigger is None:
            first, last = (math.ceil(d / clock.period) for d in (law.shortest, law.longest))
            return range(first, last + 1)
        # Triggered packets bunch, but each stems from a place of its own on the grid.
        least, most = self.lateness(clock)
        on_the_way = math.ceil((law.longest + most - least) / clock.period)
        return range(min(law.shortest, 1), min(on_the_way, law.longest) + 1)
