"""The distinct outcomes of a common period, which are the modes of a diagram with timing.

Each value gets a *symbol*: a number that stands for the formula that made it, and for the symbols
of what that read. Equal symbols are equal values whatever the state, the inputs and the noise are.
So two paths through the period merge once they agree in all that can still be read.

Saved certificates rely on the order of the states and of the modes.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._network._arrivals import MAX_MODES
from .._network._period import REMEDY, Budget, Period
from .._tools._checks import Array, Indices, SizeError
from ._equation import Equation, Linear, Switch
from ._wiring import Wiring

Cues = tuple[int, ...]
Sample = tuple[int, int]  # a phase and a slot

_ZERO = 0  # the symbol of that number, which also replaces a state that nothing will read
_MAX_PATHS = 8 * MAX_MODES  # at one phase


class Composition(NamedTuple):
    """A common period as one step of a jump system."""

    period: Period
    states: Indices  # the entries of the wiring's state that can matter from one period to the next
    histories: list[tuple[Cues, ...]]  # for each distinct step, the cues of one path that makes it
    following: Indices  # (distinct steps, states): the symbols at the end
    sampled: Indices  # (distinct steps, samples): the symbols of the samples
    step_of_mode: Indices
    transition: Array
    stationary: Array

    @property
    def is_zero(self) -> Array:
        """Which states each distinct step leaves at 0."""
        return np.asarray(self.following == _ZERO)


class _Assignment(NamedTuple):
    """One row of a linear formula, without the sources whose gain is exactly 0."""

    target: int
    sources: tuple[int, ...]
    row: int | None  # a number for its gains, or None for a copy


class _Program:
    """A wiring's equations, row by row. They run forwards on symbols, and backwards on needs."""

    def __init__(self, wiring: Wiring, budget: Budget) -> None:
        self._wiring, self._budget, self._rows = wiring, budget, 0
        self._states = wiring.states.tolist()
        self._fresh = [*wiring.inputs.tolist(), *wiring.noises.tolist()]
        self._equations = [*map(self._cases, wiring.equations)]
        self._updates = [*map(self._cases, wiring.updates)]
        self._symbols: dict[Hashable, int] = {"zero": _ZERO}

    def _cases(self, equation: Equation) -> tuple[int | None, dict[Any, list[_Assignment]]]:
        if not isinstance(equation, Switch):
            return None, {None: self._assignments(equation)}
        return equation.cue, {key: self._assignments(one) for key, one in equation.cases.items()}

    def _assignments(self, formula: Equation) -> list[_Assignment]:
        if not isinstance(formula, Linear):
            raise TypeError(f"a {type(formula).__name__} equation is part of no jump system")
        result = []
        for i, target in enumerate(formula.targets.tolist()):
            if formula.gain is None:
                result.append(_Assignment(target, tuple(formula.sources[i : i + 1].tolist()), None))
            else:
                is_zero = formula.gain[i] == 0  # for balls, != is not the opposite of this
                sources = tuple(formula.sources[~is_zero].tolist())
                self._rows += 1
                result.append(_Assignment(target, sources, self._rows))
        return result

    def _in_force(self, cues: Cues) -> tuple[list[_Assignment], ...]:
        self._budget.spend(5 + self._wiring.size / 2)
        return tuple(
            [one for cue, cases in part for one in cases[None if cue is None else cues[cue]]]
            for part in (self._equations, self._updates)
        )

    def symbol(self, meaning: Hashable) -> int:
        """Return the symbol of a value."""
        return self._symbols.setdefault(meaning, len(self._symbols))

    def _assigned(self, assignment: _Assignment, values: dict[int, int]) -> int:
        if not assignment.sources:
            return _ZERO
        if assignment.row is None:
            return values[assignment.sources[0]]
        return self.symbol((assignment.row, *(values[slot] for slot in assignment.sources)))

    def advance(
        self, states: tuple[int, ...], cues: Cues, phase: int
    ) -> tuple[dict[int, int], dict[int, int]]:
        """Return the symbols of a step's values and of the next states, both by slot."""
        equations, updates = self._in_force(cues)
        values = dict(zip(self._states, states, strict=True))
        values |= {slot: self.symbol(("given", phase, slot)) for slot in self._fresh}
        for one in equations:
            values[one.target] = self._assigned(one, values)
        return values, {one.target: self._assigned(one, values) for one in updates}

    def needed(self, cues: Cues, slots: Sequence[int], later: set[int]) -> set[int]:
        """Return the states that a step reads to give some slots, and some of the next states."""
        equations, updates = self._in_force(cues)
        read = {*slots, *(slot for one in updates if one.target in later for slot in one.sources)}
        for one in reversed(equations):
            if one.target in read:
                read.update(one.sources)
        return read.intersection(self._states)


class _Outcome(NamedTuple):
    """All that a path through part of a period leaves behind."""

    memory: int
    states: tuple[int, ...]
    samples: tuple[int, ...]


class _Paths(NamedTuple):
    """All paths that have one outcome."""

    history: tuple[Cues, ...]  # of the first of them
    chances: dict[int, Any]  # of them all, for each memory at the start of the period


def compose(wiring: Wiring, samples: Sequence[Sample]) -> Composition:
    """Find the modes that differ in the next state or in the `samples`, which must be sorted."""
    budget = Budget()
    period, program = Period(wiring.schedule, wiring.precise, budget), _Program(wiring, budget)
    slots_at: list[list[int]] = [[] for _ in range(period.length)]
    for phase, slot in samples:
        slots_at[phase].append(slot)
    named = set(wiring.states[: max(len(wiring.groups["state"]), 1)].tolist())
    live = _live_states(period, program, slots_at, named)

    states = wiring.states.tolist()
    start = tuple(program.symbol(("state", slot)) for slot in states)
    found = {_Outcome(memory, start, ()): _Paths((), {memory: 1.0}) for memory in period.shares}
    for phase, moves in enumerate(period.moves):
        before, found = found, {}
        for outcome, paths in before.items():
            for cues, memory, probability in moves[outcome.memory]:
                budget.spend(len(paths.chances))
                values, following = program.advance(outcome.states, cues, phase)
                read_later = live[(phase + 1) % period.length][memory]
                kept = tuple(following[slot] if slot in read_later else _ZERO for slot in states)
                sampled = (*outcome.samples, *(values[slot] for slot in slots_at[phase]))
                first = _Paths((*paths.history, cues), defaultdict(float))
                merged = found.setdefault(_Outcome(memory, kept, sampled), first)
                for origin, chance in paths.chances.items():
                    merged.chances[origin] += chance * probability
            _check_count(len(found), _MAX_PATHS)
    _check_count(len(found), MAX_MODES)
    matters = np.isin(wiring.states, list(named.union(*live[0].values())))
    return _as_chain(period, np.flatnonzero(matters), found)


def _live_states(
    period: Period, program: _Program, slots_at: list[list[int]], named: set[int]
) -> list[dict[int, set[int]]]:
    """Return for each phase and memory the states on which a sample or a named state can depend."""
    live: list[dict[int, set[int]]] = [defaultdict(set) for _ in period.moves]
    live[0] = {memory: set(named) for memory in period.shares}
    count = -1
    while count < (count := sum(map(len, live[0].values()))):
        for phase in reversed(range(period.length)):
            later = live[(phase + 1) % period.length]
            for memory, moves in period.moves[phase].items():
                for move in moves:
                    needed = program.needed(move.cues, slots_at[phase], later[move.memory])
                    live[phase][memory] |= needed
    return live


def _check_count(outcomes: int, most: int) -> None:
    if outcomes > most:
        raise SizeError(
            f"the timing gives a common period more than the limit of {MAX_MODES} modes; {REMEDY}"
        )


def _as_chain(period: Period, states: Indices, found: dict[_Outcome, _Paths]) -> Composition:
    """Make each outcome a mode. Those that differ only in the links' memory share a step."""
    steps: dict[tuple[tuple[int, ...], ...], int] = {}
    histories, step_of_mode = [], []
    for outcome, paths in found.items():
        if (key := (outcome.states, outcome.samples)) not in steps:
            steps[key] = len(steps)
            histories.append(paths.history)
        step_of_mode.append(steps[key])
    rows = {
        memory: np.array([float(paths.chances.get(memory, 0)) for paths in found.values()])
        for memory in period.shares
    }
    transition = np.array([rows[outcome.memory] for outcome in found])
    stationary = np.sum([share * rows[memory] for memory, share in period.shares.items()], axis=0)
    if not stationary.min() > np.finfo(float).tiny:
        raise SizeError(f"some outcomes of a period are too unlikely for floats; {REMEDY}")
    assert np.allclose(stationary @ transition, stationary, rtol=1e-12, atol=0)
    following, sampled = (np.array(part, dtype=np.intp) for part in zip(*steps, strict=True))
    return Composition(
        period, states, histories, following[:, states], sampled,
        np.array(step_of_mode), transition, stationary,
    )  # fmt: skip
