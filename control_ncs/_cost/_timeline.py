"""What the links can do at each step, as a Markov chain over their memories.

After a lead-in, in which clocks start and links fill, the steps repeat in a cycle.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._network._outcomes import Memories, first_memories, step_outcomes
from .._network._schedule import Schedule
from .._tools._checks import Array, Indices, SizeError

MAX_PHASES = 20_000  # steps until the timing repeats
MAX_CUES = 5000  # different things that a step can bring
MAX_OUTCOMES = 100_000  # the same, counted anew for each memory


class Phase(NamedTuple):
    """One step. A *mode* is a row of cues with the memory after it; they are sorted by that."""

    choice: csr_array  # (modes, memories before): the probability of each mode
    cues: Indices  # for each mode, its row in LinkTimeline.cues
    target: Indices  # for each mode, the memory after it
    firsts: Indices  # for each memory after the step, its first mode


class LinkTimeline(NamedTuple):
    """The phases of all steps. A mission may end before a cycle shows; then that is empty."""

    start: Array  # the probability of each memory before step 0
    lead_in: list[Phase]
    cycle: list[Phase]
    cues: list[tuple[int, ...]]

    def place(self, step: int) -> int:
        """Return where a step's phase stands in the lead-in and the cycle together."""
        lead = len(self.lead_in)
        return step if step < lead else lead + (step - lead) % len(self.cycle)

    def phase(self, step: int) -> Phase:
        """Return a step's phase."""
        place, lead = self.place(step), len(self.lead_in)
        return self.lead_in[place] if place < lead else self.cycle[place - lead]

    def shares(self) -> Array:
        """Return how often each row of cues comes up in the lead-in and the first cycle."""
        probability, counts = self.start, np.zeros(len(self.cues))
        for step in range(len(self.lead_in) + len(self.cycle)):
            choice, cues, _, firsts = self.phase(step)
            of_modes = choice @ probability
            counts += np.bincount(cues, of_modes, len(counts))
            probability = np.add.reduceat(of_modes, firsts)
        return counts / counts.sum()


def timeline_of(schedule: Schedule, steps: int | None) -> LinkTimeline:
    """Follow the links from step 0 until their memories repeat, or a mission of `steps` ends."""
    period = schedule.common_period
    all_started = max((clock.offset - clock.period + 1 for clock in schedule.clocks), default=0)
    _check_phases(min(max(all_started, 0) + period, steps or np.inf))
    chain, phases = _Chain(schedule), list[Phase]()
    memories = tuple(range(len(chain.start)))
    seen: dict[tuple[int, tuple[int, ...]], int] = {}
    for step in range(steps) if steps else itertools.count():
        if (
            step >= all_started
            and (first := seen.setdefault((step % period, memories), step)) < step
        ):
            return LinkTimeline(chain.start, phases[:first], phases[first:], list(chain.cues))
        _check_phases(step + 1)
        phase, memories = chain.phase(memories, step)
        phases.append(phase)
    return LinkTimeline(chain.start, phases, [], list(chain.cues))


def _check_phases(count: float) -> None:
    if count > MAX_PHASES:
        raise SizeError(
            f"the loop's timing takes at least {count:,.0f} steps to repeat, above the limit of "
            f"{MAX_PHASES:,} for a cost; choose a larger dt, or periods with a smaller common "
            "multiple (simulate has no such limit)"
        )


Ticks = tuple[bool, ...]  # for each clock without a trigger, whether it ticks


class _Chain:
    """Numbers the memories and the rows of cues, and lists the outcomes of each memory once."""

    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule
        self._clocks = [clock for clock in schedule.clocks if clock.trigger is None]
        # A predictor reads its link a step ahead, so that link's first packet stands for the one
        # of step 1. No other is missed, since the predictor knows the start.
        first = dict(first_memories(schedule))
        self.start = np.array(list(first.values()))
        self.cues: dict[tuple[int, ...], int] = {}
        self._memories = list(first)
        self._numbers = {memory: i for i, memory in enumerate(first)}
        self._listed: dict[tuple[Ticks, int], Array] = {}
        self._phases: dict[tuple[Ticks, tuple[int, ...]], tuple[Phase, tuple[int, ...]]] = {}
        self._count = 0

    def _table(self, ticks: Ticks, memory: int, step: int) -> Array:
        """Return a row (next memory, cues, probability) for each outcome of a memory."""
        if (ticks, memory) not in self._listed:
            rows = []
            for cues, after, probability in step_outcomes(
                self._schedule, self._memories[memory], step
            ):
                self._count_outcome()
                row_of_cues = self.cues.setdefault(cues, len(self.cues))
                rows.append((self._number(after), row_of_cues, probability))
            self._listed[ticks, memory] = np.array(rows)
        return self._listed[ticks, memory]

    def _number(self, memory: Memories) -> int:
        if memory not in self._numbers:
            self._numbers[memory] = len(self._memories)
            self._memories.append(memory)
        return self._numbers[memory]

    def _count_outcome(self) -> None:
        self._count += 1
        if len(self.cues) > MAX_CUES or self._count > MAX_OUTCOMES:
            raise SizeError(
                "the links have too many outcomes of a step for a cost, whose limits are "
                f"{MAX_CUES:,} kinds, and {MAX_OUTCOMES:,} over all that can be in flight; "
                "choose a larger dt, give a link with a wide range of delays a playout buffer, or "
                "let signals share a link (simulate has no such limit)"
            )

    def phase(self, memories: tuple[int, ...], step: int) -> tuple[Phase, tuple[int, ...]]:
        """Return a step that starts from these memories, and the memories that it can end in."""
        ticks = tuple(clock.ticks_at(step) for clock in self._clocks)
        if (ticks, memories) not in self._phases:
            tables = [self._table(ticks, memory, step) for memory in memories]
            source = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
            after, cues, probability = np.vstack(tables).T
            codes, mode = np.unique(
                (after * len(self.cues) + cues).astype(int), return_inverse=True
            )
            mode_after, mode_cues = np.divmod(codes, len(self.cues))
            ends, firsts, target = np.unique(mode_after, return_index=True, return_inverse=True)
            phase = Phase(csr_array((probability, (mode, source))), mode_cues, target, firsts)
            self._phases[ticks, memories] = phase, tuple(ends.tolist())
        return self._phases[ticks, memories]
