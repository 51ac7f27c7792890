"""Which slots the limits need, with how many columns, and at which steps."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._network._schedule import Arrival, Cue, Entry, Tick
from ._equations import Equations
from ._links import cue_phases
from ._phases import ALWAYS, Phases


class _Reading(NamedTuple):
    reader: int | None  # None for a limit
    term: int
    lag: int


class Usage:
    """What is needed of the equations for some watched slots.

    A *register* is a choice that keeps its own value when nothing happens. It has one row, is
    updated in place, and rests unless its cue can act. Other slots rest while nothing reads them.
    """

    def __init__(self, equations: Equations, watched: Sequence[int]) -> None:
        self._equations, self._definitions = equations, equations.definitions
        self.sources = {
            slot: [equations.lagged(source) for source, _ in definition.terms]
            for slot, definition in equations.definitions.items()
        }
        reads = {slot: {source for source, _ in terms} for slot, terms in self.sources.items()}
        self.columns = _columns(equations, reads)
        shown = [*map(equations.lagged, watched)]
        reached = _reached([slot for slot, _ in shown], reads, ())
        self.needed = {slot for slot in reached if self.columns[slot]}
        self._readings: dict[int, list[_Reading]] = defaultdict(list)
        for slot, lag in shown:
            self._readings[slot].append(_Reading(None, 0, lag))
        computed = [slot for slot in equations.definitions if slot in self.needed]
        for reader in computed:
            for term, (slot, lag) in enumerate(self.sources[reader]):
                self._readings[slot].append(_Reading(reader, term, lag))
        self.registers = set(filter(self._is_register, computed))
        # A state that is updated in place has to wait for all that read it.
        self.order = sorted(computed, key=self._is_state_register)
        self._cue_phases: dict[Cue, Phases] = {}
        self.phases: dict[int, Phases] = {}
        for slot in [*reversed(self.order), *equations.noises]:
            self.phases[slot] = self._when_computed(slot)

    def _is_register(self, slot: int) -> bool:
        terms, cue, is_update = self._definitions[slot]
        previous = slot, 0 if is_update else 1
        if not isinstance(cue, Arrival | Tick) or len(terms) < 2:
            return False
        if self.sources[slot][0] != previous:
            return False
        others = [one for one in self._readings[slot] if (one.reader, one.term) != (slot, 0)]
        # Limits are tested after the step, when a state that is updated in place has moved on.
        if is_update and (isinstance(cue, Arrival) or any(one.reader is None for one in others)):
            return False
        return not any(one.lag for one in others)

    def _is_state_register(self, slot: int) -> bool:
        return slot in self.registers and self._definitions[slot].is_update

    def _phases_of(self, cue: Cue) -> Phases:
        if cue not in self._cue_phases:
            equations = self._equations
            self._cue_phases[cue] = cue_phases(equations.schedule, cue, equations.horizon)
        return self._cue_phases[cue]

    def _when_computed(self, slot: int) -> Phases:
        """Return the steps at which a slot is computed. Those of its later readers are known."""
        definition, readings = self._definitions.get(slot), self._readings[slot]
        cue = definition.cue if definition else None
        if cue is not None and (slot in self.registers or len(self.sources[slot]) == 1):
            return self._phases_of(cue)
        if (
            not readings
            or any(one.lag for one in readings)
            or (definition and definition.is_update)
        ):
            return ALWAYS
        if isinstance(cue, Entry) and self._reads_only_packet(slot, cue.link):
            return self._phases_of(cue)
        return functools.reduce(Phases.joined, map(self._when_read, readings))

    def _reads_only_packet(self, slot: int, link: int) -> bool:
        """Tell whether the terms of a slot change only when a packet arrives on a link."""
        return all(
            not self.columns[source]
            or (source in self.registers and self._definitions[source].cue == Arrival(link))
            for source, _ in self.sources[slot]
        )

    def _when_read(self, reading: _Reading) -> Phases:
        if reading.reader is None:
            return ALWAYS
        cue = self._definitions[reading.reader].cue
        if reading.term and isinstance(cue, Arrival | Tick):
            return self._phases_of(cue)
        return self.phases[reading.reader]


def _columns(equations: Equations, reads: Mapping[int, set[int]]) -> dict[int, int]:
    """Return how many leading columns of each slot can be other than 0."""
    given = {slot: np.abs(values).max(axis=0) for slot, values in equations.inputs.items()}
    own = {slot: len(np.trim_zeros(row, "b")) for slot, row in (given | equations.starts).items()}
    own |= dict.fromkeys(equations.noises, 1)
    readers = defaultdict(set)
    for slot, sources in reads.items():
        for source in sources:
            readers[source].add(slot)
    columns: dict[int, int] = defaultdict(int)
    for slot in sorted(own, key=lambda slot: -own[slot]):
        columns |= dict.fromkeys(_reached([slot], readers, columns), own[slot])
    return columns


def _reached(
    first: Iterable[int], edges: Mapping[int, set[int]], barred: Container[int]
) -> set[int]:
    """Return the slots that edges lead to from the first ones, without passing a barred slot."""
    found, pending = set(), list(first)
    while pending:
        if (slot := pending.pop()) not in found and slot not in barred:
            found.add(slot)
            pending += edges.get(slot, ())
    return found
