"""What can happen on the links during one common period, once they have run for a while."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

from .._tools._balls import as_numbers
from .._tools._checks import SizeError
from ._outcomes import Memories, first_memories, step_outcomes
from ._schedule import Route, Schedule

MAX_STEPS = 1000  # in a common period
# Each packet brings a few rounded numbers into a probability, and PROBABILITY_ERROR allows 2,000.
MAX_RANDOM_PACKETS = 200
MAX_WORK = 1_000_000  # in rough microseconds
_OUTCOME_WORK, _PACKET_WORK = 30, 10

REMEDY = (
    "choose a larger dt, or periods that divide each other, or give a link with a wide range of "
    "delays a playout buffer (simulate, estimate_risk and the sampled bound have no such limit)"
)


class Budget:
    """Counts work from sizes alone, so that what is refused never depends on a clock."""

    def __init__(self) -> None:
        self._left: float = MAX_WORK

    def spend(self, work: float) -> None:
        """Refuse to go on once the work is used up."""
        self._left -= work
        if self._left < 0:
            raise SizeError(f"the timing gives a common period too many outcomes to list; {REMEDY}")


class Move(NamedTuple):
    """One outcome of a step."""

    cues: tuple[int, ...]
    memory: int  # the number of the links' memories after it
    probability: Any  # a float or a ball


class Period:
    """The moves at each *phase*, which is a step counted from the start of its period.

    Every clock is taken to have ticked for ever, so an offset only sets the phase of its ticks.
    """

    def __init__(self, schedule: Schedule, precise: bool, budget: Budget) -> None:
        """With `precise`, probabilities are balls, which lose no digits over many steps."""
        self.length, self._budget = schedule.common_period, budget
        check_period(schedule)
        routes = [_with_numbers(route, precise) for route in schedule.routes]
        self._schedule = Schedule(routes, schedule.cues)
        self._clocks = schedule.clocks
        latest = max((clock.offset for clock in self._clocks), default=0)
        self._first_step = self.length * math.ceil(latest / self.length)
        self.memories: list[Memories] = []
        self._numbers: dict[Memories, int] = {}
        self._known: dict[tuple[tuple[bool, ...], int], list[Move]] = {}

        shares = {self._number(one): share for one, share in first_memories(schedule)}
        for _ in range(math.ceil(_remembered_steps(schedule) / self.length)):
            shares = self._follow(shares)[1]
        # The stationary law of the memories at the start of a period.
        self.shares = {memory: float(share) for memory, share in shares.items()}
        self.moves, later = self._follow(shares)
        if later.keys() != shares.keys() or not all(self.shares.values()):
            raise SizeError(f"some outcomes of a period are too unlikely for floats; {REMEDY}")

    def _number(self, memories: Memories) -> int:
        if memories not in self._numbers:
            self._budget.spend(_OUTCOME_WORK)
            self._numbers[memories] = len(self.memories)
            self.memories.append(memories)
        return self._numbers[memories]

    def _follow(self, shares: dict[int, Any]) -> tuple[list[dict[int, list[Move]]], dict[int, Any]]:
        """Return the moves from each memory at each phase, and the law a period later."""
        phases = []
        for step in range(self._first_step, self._first_step + self.length):
            phases.append({memory: self._moves(memory, step) for memory in shares})
            following: dict[int, Any] = defaultdict(float)
            for memory, moves in phases[-1].items():
                self._budget.spend(len(moves) + len(self._clocks))
                for move in moves:
                    following[move.memory] += shares[memory] * move.probability
            shares = following
        return phases, shares

    def _moves(self, memory: int, step: int) -> list[Move]:
        key = tuple(clock.ticks_at(step) for clock in self._clocks), memory
        if key not in self._known:
            memories = self.memories[memory]
            work = sum(_OUTCOME_WORK + _PACKET_WORK * len(link.awaited) for link in memories)
            self._known[key] = []
            for cues, following, probability in step_outcomes(self._schedule, memories, step):
                self._budget.spend(work)
                self._known[key].append(Move(cues, self._number(following), probability))
        return self._known[key]


def check_period(schedule: Schedule) -> None:
    """Refuse a common period that is too long to compose."""
    if (length := schedule.common_period) > MAX_STEPS:
        raise SizeError(
            f"the clocks repeat only after {length:,} steps, above the limit of {MAX_STEPS:,} for "
            f"a common period; {REMEDY}"
        )
    random = [route for route in schedule.routes if route.law.can_miss]
    if (packets := sum(length // route.clock.period for route in random)) > MAX_RANDOM_PACKETS:
        raise SizeError(
            f"a common period has {packets:,} packets with a random fate, above the limit of "
            f"{MAX_RANDOM_PACKETS}; {REMEDY}"
        )


def _with_numbers(route: Route, precise: bool) -> Route:
    law = route.law.played_out()
    transition, shares = as_numbers(law.transition, precise), as_numbers(law.shares, precise)
    return route._replace(law=replace(law, transition=transition, shares=shares))


def _remembered_steps(schedule: Schedule) -> int:
    """Return after how many steps the memories no longer show that the links were once empty.

    The chains of losses are stationary from the start, so by then the memories are too.
    """
    spans = [
        schedule.lateness(route.clock)[1] + route.law.played_out().longest + route.lifetime
        for route in schedule.routes
    ]
    return 1 + max(spans, default=0)
