"""From a wiring to one formula for each slot. A copy gets none: it is its source at some lag."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from ..._jump._noise import noise_factor
from ..._loop._equation import Equation, Linear, Switch
from ..._loop._wiring import Wiring
from ..._network._law import NONE
from ..._network._schedule import EVERY_STEP, Arrival, Clock, Cue, Entry, Tick
from ..._tools._balls import are_balls, rounded
from ..._tools._checks import Array, Indices

_RESOLVED = 1e45  # the least ratio of a variance to the errors in its row

WeightedSlots = list[tuple[int, float]]
Lagged = tuple[int, int]  # a slot that is no copy, and a lag


class Definition(NamedTuple):
    """A slot's value: the sum of its terms, or the one term that a cue chooses.

    A choice's first term is for the steps at which nothing happens. If there is no other, the cue
    is a Tick, and only the copies that are made at its ticks are ever read.
    """

    terms: WeightedSlots
    cue: Cue | None = None
    is_update: bool = False  # whether it gives the slot's value at the next step


class Equations:
    """A wiring's equations, one for each slot. Limits add their own."""

    def __init__(
        self, wiring: Wiring, inputs: Array, starts: dict[int, Array], horizon: int
    ) -> None:
        """`inputs` is shaped (steps, inputs, columns), and `starts` has columns for some slots."""
        self.schedule, self.horizon, self._size = wiring.schedule, horizon, wiring.size
        self.definitions: dict[int, Definition] = {}  # in the order of evaluation
        self._copies: dict[int, Lagged] = {}
        self.zero, self.one = self._new_slot(), self._new_slot()
        self.inputs = dict(zip(wiring.inputs.tolist(), inputs.swapaxes(0, 1), strict=True))
        self.inputs[self.one] = np.ones((len(inputs), 1)) * np.eye(1, inputs.shape[2])
        self.starts = {slot: values for slot, values in starts.items() if values.any()}
        self.noises = self._add_noises(wiring.noises, wiring.noise_covariance)
        self._shifted = _shifted_at_ticks(wiring)
        self._late_copies: dict[int, Definition] = {}
        for equation in wiring.equations:
            self._add(equation, is_update=False)
        self.definitions |= self._late_copies
        for equation in wiring.updates:
            self._add(equation, is_update=True)

    def _new_slot(self) -> int:
        self._size += 1
        return self._size - 1

    def _add_noises(self, slots: Indices, covariance: Array) -> list[int]:
        """Define the noises from new slots for standard normal numbers, and return those."""
        faint = faint_deviations(covariance)
        for slot, deviation in zip(slots[faint > 0].tolist(), faint[faint > 0], strict=True):
            # This sum is 0, and its modelled rounding error is over 1,000 deviations.
            large = 1e16 * float(deviation)
            self._define(slot, [(self.one, large), (self.one, -large)], is_update=False)
        kept = np.flatnonzero(faint == 0)
        root = rounded(noise_factor(covariance[np.ix_(kept, kept)]))
        normals = [self._new_slot() for _ in root.T]
        self._add(Linear(slots[kept], np.array(normals, dtype=np.intp), root), is_update=False)
        return normals

    def sum_of(self, terms: WeightedSlots) -> int:
        """Return a slot that holds a weighted sum."""
        self._define(slot := self._new_slot(), terms, is_update=False)
        return slot

    def _define(self, slot: int, terms: WeightedSlots, is_update: bool) -> None:
        terms = [(source, gain) for source, gain in terms if gain] or [(self.zero, 1.0)]
        if len(terms) == 1 and terms[0][1] == 1 and slot not in self.starts:
            self._copies[slot] = terms[0][0], int(is_update)
        else:
            self.definitions[slot] = Definition(terms, None, is_update)

    def _add(self, equation: Equation, is_update: bool) -> None:
        if not isinstance(equation, Switch):
            for slot, terms in _sums_of(equation).items():
                self._define(slot, terms, is_update)
            return
        cue, cases = self.schedule.cues[equation.cue], equation.cases
        if isinstance(cue, Arrival):
            route, taps = self.schedule.routes[cue.link], self.schedule.taps(cue.link)
            if route.clock != EVERY_STEP:
                self._add_clocked_receiver(cue, equation, is_update)
            elif route.can_miss:
                self._add_choice(cue, [cases[tap] for tap in (NONE, *taps)], is_update)
            else:
                self._add(cases[taps[0]], is_update)  # before its first packet, a line holds zeros
        elif isinstance(cue, Entry):
            entries = range(self.schedule.routes[cue.link].plan or 1)
            self._add_choice(cue, [cases[entry] for entry in (NONE, *entries)], is_update)
        elif isinstance(cue, Tick):
            self._add_choice(cue, [cases[NONE], cases[0]], is_update)
        else:
            raise NotImplementedError(f"the compiled simulator does not know the cue {cue!r}")

    def _add_choice(self, cue: Cue, cases: list[Linear], is_update: bool) -> None:
        by_case = [*map(_sums_of, cases)]
        for slot in by_case[0]:
            options: WeightedSlots = []
            sums = [case[slot] for case in by_case]
            for previous, terms in itertools.pairwise([WeightedSlots(), *sums]):
                # A predictor's sum for one delay continues its sum for the delay before.
                if previous and terms[: len(previous)] == previous:
                    terms = [options[-1], *terms[len(previous) :]]
                options.append((self.sum_of(terms), 1.0))
            if is_update and isinstance(cue, Tick) and options[1][0] in self._copies:
                # States may be updated in place, so one must not be read for the next.
                source, copy = options[1], self._new_slot()
                self.definitions[copy] = Definition([source], cue)
                options[1] = copy, 1.0
            self.definitions[slot] = Definition(options, cue, is_update)

    def _add_clocked_receiver(self, cue: Arrival, receiver: Switch, is_update: bool) -> None:
        """Choose a packet by its age, and not by its tap, so that no line has to be shifted.

        The packet at each tap is what was sent at some tick. So it is also the copy of the signal
        that was made as many steps ago as the packet's delay.
        """
        route = self.schedule.routes[cue.link]
        law, taps = route.law.played_out(), self.schedule.taps(cue.link)
        by_tap = {tap: _sums_of(case) for tap, case in receiver.cases.items()}
        ages = range(law.shortest, law.longest + 1)[: self.horizon + 1]
        for slot, idle in by_tap[NONE].items():
            sent = self._sent_slot(route.clock, {tap: by_tap[tap][slot] for tap in taps})
            options = [self.sum_of(idle)]
            if law.longest == 0:
                options.append(sent)
            else:
                # Unless a packet can arrive at once, the signal may not be computed yet.
                line, is_late = self._new_slot(), law.shortest > 0
                copies = self._late_copies if is_late else self.definitions
                copies[line] = Definition([(sent, 1.0)], Tick(route.clock), is_late)
                for age in ages:
                    options.append(self._new_slot())
                    self._copies[options[-1]] = line, age - is_late
            self.definitions[slot] = Definition([(one, 1.0) for one in options], cue, is_update)

    def _sent_slot(self, clock: Clock, by_tap: dict[int, WeightedSlots]) -> int:
        """Return the signal of which each tap j is the value at the j-th latest tick."""
        signals: set[int | None] = set()
        for tap, terms in by_tap.items():
            slot = terms[0][0] if len(terms) == 1 and terms[0][1] == 1 else None
            signals.add(self._shifted.get((slot, clock, tap)) if tap else slot)
        sent = signals.pop()
        if signals or sent is None:
            raise NotImplementedError(
                "the compiled simulator can only pass on the packets of a link that has a clock"
            )
        return sent

    def lagged(self, slot: int) -> Lagged:
        """Follow copies back to the slot that is computed."""
        path: dict[int, int] = {}
        while slot in self._copies and slot not in path:
            source, path[slot] = self._copies[slot]
            slot = source
        if slot in path:  # a circle of copies only passes its zeros around
            slot = self.zero
        lag = 0
        for copy, added in reversed(path.items()):
            lag += added
            self._copies[copy] = slot, lag
        return slot, lag


def _shifted_at_ticks(wiring: Wiring) -> dict[tuple[int | None, Clock, int], int]:
    """Map (state, clock, j) to a signal, if the state holds its value at the j-th latest tick."""
    found: dict[tuple[int | None, Clock, int], int] = {}
    for update in wiring.updates:
        if not isinstance(update, Switch):
            continue
        cue = wiring.schedule.cues[update.cue]
        if not isinstance(cue, Tick) or not all(map(_is_copy, update.cases.values())):
            continue
        moved, kept = update.cases[0], update.cases[NONE]
        if not np.array_equal(kept.sources, kept.targets):
            continue
        origins: dict[int, tuple[int, int]] = {}
        for state, source in zip(moved.targets.tolist(), moved.sources.tolist(), strict=True):
            signal, ticks = origins.get(source, (source, 0))
            origins[state] = signal, ticks + 1
            found[state, cue.clock, ticks + 1] = signal
    return found


def _is_copy(equation: Equation) -> bool:
    return isinstance(equation, Linear) and equation.gain is None and len(equation.sources) > 0


def faint_deviations(covariance: Array) -> Array:
    """Bound each standard deviation that is too small for the balls to resolve; 0 for the rest.

    Such noise reaches the far end of a long chain of continuous blocks within one step.
    """
    if not are_balls(covariance) or not covariance.size:
        return np.zeros(len(covariance))
    variances = np.abs(np.diag(covariance).astype(float))
    radii = np.array([max(float(entry.rad()) for entry in row) for row in covariance])
    is_faint = (variances > 0) & (variances < _RESOLVED * radii)
    return np.where(is_faint, np.sqrt(variances + radii), 0)


def _sums_of(equation: Equation) -> dict[int, WeightedSlots]:
    """Return the terms of each target, with gains that are rounded once."""
    if not isinstance(equation, Linear):
        kind = type(equation).__name__
        raise NotImplementedError(f"the compiled simulator does not know {kind} equations")
    targets, sources = equation.targets.tolist(), equation.sources
    if not len(sources):
        return {target: [] for target in targets}
    if equation.gain is None:
        sums = [[(source, 1.0)] for source in sources.tolist()]
    else:
        sums = [
            list(zip(sources[row != 0].tolist(), row[row != 0].tolist(), strict=True))
            for row in rounded(equation.gain)
        ]
    return dict(zip(targets, sums, strict=True))
