"""From a wiring to scalar operations on rings, without copies and without what no limit reads."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Collection, Container, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..._jump._noise import noise_factor
from ..._loop._wiring import Equation, Linear, Switch, Wiring
from ..._network._arrivals import NONE, can_miss
from ..._tools._balls import are_balls, rounded
from ..._tools._checks import Array, Indices
from ._tables import GUARD_COLUMNS, SUM, Code

_RESOLVED = 1e45  # the least ratio of a variance to the errors in its row
_LEAST_GAIN = 1e-80  # times the kernel's least size, it does not underflow to 0

Terms = list[tuple[int, float]]  # each a slot and its gain
Place = tuple[int, int]  # a slot that has a ring of its own, and a lag


class _Operation(NamedTuple):
    terms: Terms
    link: int = SUM  # for a choice, the link whose arrival picks one term
    is_update: bool = False  # whether it gives the slot's value at the next step


class Equations:
    """A wiring's equations, one for each slot. Limits add their own before `code` is called."""

    def __init__(self, wiring: Wiring, inputs: Array, starts: dict[int, Array]) -> None:
        """`inputs` is shaped (steps, inputs, columns), and `starts` has columns for some slots."""
        self._size, self._channels = wiring.size, list(wiring.links.values())
        self._operations: dict[int, _Operation] = {}  # in the order of evaluation
        self._copies: dict[int, Place] = {}
        self._zero, self.one = self._new_slot(), self._new_slot()
        self._inputs = dict(zip(wiring.inputs.tolist(), inputs.swapaxes(0, 1), strict=True))
        self._inputs[self.one] = np.ones((len(inputs), 1)) * np.eye(1, inputs.shape[2])
        self._starts = {slot: values for slot, values in starts.items() if values.any()}
        self._noises = self._add_noises(wiring.noises, wiring.noise_covariance)
        for equation in wiring.equations:
            self._add(equation, is_update=False)
        for equation in wiring.updates:
            self._add(equation, is_update=True)

    def _new_slot(self) -> int:
        self._size += 1
        return self._size - 1

    def _add_noises(self, slots: Indices, covariance: Array) -> Indices:
        """Define the noises from new slots for standard normal numbers, and return those."""
        faint = _faint_deviations(covariance)
        for slot, deviation in zip(slots[faint > 0].tolist(), faint[faint > 0], strict=True):
            # This sum is 0, and its modelled rounding error is over 1,000 deviations.
            large = 1e16 * float(deviation)
            self._define(slot, [(self.one, large), (self.one, -large)], is_update=False)
        kept = np.flatnonzero(faint == 0)
        root = rounded(noise_factor(covariance[np.ix_(kept, kept)]))
        normals = np.array([self._new_slot() for _ in root.T], dtype=np.intp)
        self._add(Linear(slots[kept], normals, root), is_update=False)
        return normals

    def sum_of(self, terms: Terms) -> int:
        """Return a slot that holds a weighted sum."""
        self._define(slot := self._new_slot(), terms, is_update=False)
        return slot

    def _define(self, slot: int, terms: Terms, is_update: bool) -> None:
        terms = [(source, gain) for source, gain in terms if gain] or [(self._zero, 1.0)]
        if len(terms) == 1 and terms[0][1] == 1 and slot not in self._starts:
            self._copies[slot] = terms[0][0], int(is_update)
        else:
            self._operations[slot] = _Operation(terms, SUM, is_update)

    def _add(self, equation: Equation, is_update: bool) -> None:
        if isinstance(equation, Switch):
            delays = sorted(set(equation.cases) - {NONE})
            if can_miss(self._channels[equation.link]):
                cases = [equation.cases[arrival] for arrival in (NONE, *delays)]
                self._add_choice(equation.link, cases, is_update)
                return
            equation = equation.cases[delays[0]]  # before its first packet, the line holds zeros
        assert isinstance(equation, Linear)
        for slot, terms in zip(equation.targets.tolist(), _terms_of(equation), strict=True):
            self._define(slot, terms, is_update)

    def _add_choice(self, link: int, cases: list[Linear], is_update: bool) -> None:
        for slot, *sums in zip(cases[0].targets.tolist(), *map(_terms_of, cases), strict=True):
            options: Terms = []
            for previous, terms in itertools.pairwise([Terms(), *sums]):
                # A predictor's sum for one delay continues its sum for the delay before.
                if previous and terms[: len(previous)] == previous:
                    terms = [options[-1], *terms[len(previous) :]]
                options.append((self.sum_of(terms), 1.0))
            self._operations[slot] = _Operation(options, link, is_update)

    def _place(self, slot: int) -> Place:
        """Follow copies back to the slot that is computed."""
        path: dict[int, int] = {}
        while slot in self._copies and slot not in path:
            source, path[slot] = self._copies[slot]
            slot = source
        if slot in path:  # a circle of copies only passes its zeros around
            slot = self._zero
        lag = 0
        for copy, added in reversed(path.items()):
            lag += added
            self._copies[copy] = slot, lag
        return slot, lag

    def _columns(self, reads: dict[int, set[int]]) -> dict[int, int]:
        """Return how many leading columns of each slot can be other than 0."""
        given = {slot: np.abs(values).max(axis=0) for slot, values in self._inputs.items()}
        own = {slot: len(np.trim_zeros(row, "b")) for slot, row in (given | self._starts).items()}
        own |= dict.fromkeys(self._noises.tolist(), 1)
        readers = defaultdict(set)
        for slot, sources in reads.items():
            for source in sources:
                readers[source].add(slot)
        columns: dict[int, int] = defaultdict(int)
        for slot in sorted(own, key=lambda slot: -own[slot]):
            columns |= dict.fromkeys(_reached([slot], readers, columns), own[slot])
        return columns

    def code(self, watched: Sequence[int], roundoff: float) -> tuple[Code, Indices]:
        """Return the code for some slots, and their places. With `roundoff` it is guarded."""
        reads = {
            slot: {self._place(source)[0] for source, _ in operation.terms}
            for slot, operation in self._operations.items()
        }
        columns = self._columns(reads)
        needed = _reached([self._place(slot)[0] for slot in watched], reads, ())
        needed = {slot for slot in needed if columns[slot]}
        zero = self._zero, 0
        numbers: dict[Place, int] = {zero: 0}

        def number(slot: int, ahead: bool = False) -> int:
            root, lag = self._place(slot)
            return numbers.setdefault((root, lag - ahead) if columns[root] else zero, len(numbers))

        operations, terms = [], list[tuple[int, float]]()
        for slot, operation in self._operations.items():
            if slot in needed:
                own = [(number(source), gain) for source, gain in operation.terms]
                if operation.link == SUM:
                    own = [term for term in own if term[0]] or own[:1]
                target, end = number(slot, operation.is_update), len(terms) + len(own)
                operations.append((target, len(terms), end, operation.link, columns[slot]))
                terms += own
        inputs = [slot for slot in self._inputs if slot in needed]
        states = [slot for slot in self._starts if slot in needed]
        noises, input_places, state_places, watched_places = (
            np.array([*map(number, slots)], dtype=np.int64)
            for slots in (self._noises.tolist(), inputs, states, watched)
        )
        steps, width = self._inputs[self.one].shape
        input_values = np.reshape([self._inputs[slot] for slot in inputs], (-1, steps, width))
        gains = np.array([gain for _, gain in terms], dtype=float)
        return Code(
            places=_rings(numbers),
            operations=np.array(operations, dtype=np.int64).reshape(-1, 5),
            sources=np.array([place for place, _ in terms], dtype=np.int64),
            gains=gains,
            gain_sizes=np.maximum(np.abs(gains), _LEAST_GAIN),
            noises=noises,
            inputs=input_places,
            input_values=input_values.swapaxes(0, 1).copy(),
            states=state_places,
            state_values=np.reshape([self._starts[slot] for slot in states], (-1, width)),
            centre=GUARD_COLUMNS if roundoff else 0,
            roundoff=float(roundoff),
        ), watched_places


def _faint_deviations(covariance: Array) -> Array:
    """Bound each standard deviation that is too small for the balls to resolve; 0 for the rest.

    Such noise reaches the far end of a long chain of continuous blocks within one step.
    """
    if not are_balls(covariance) or not covariance.size:
        return np.zeros(len(covariance))
    variances = np.abs(np.diag(covariance).astype(float))
    radii = np.array([max(float(entry.rad()) for entry in row) for row in covariance])
    is_faint = (variances > 0) & (variances < _RESOLVED * radii)
    return np.where(is_faint, np.sqrt(variances + radii), 0)


def _terms_of(equation: Linear) -> list[Terms]:
    """Return the terms of each target, with gains that are rounded once."""
    sources = equation.sources
    if not len(sources):
        return [[] for _ in equation.targets]
    if equation.gain is None:
        return [[(source, 1.0)] for source in sources.tolist()]
    return [
        list(zip(sources[row != 0].tolist(), row[row != 0].tolist(), strict=True))
        for row in rounded(equation.gain)
    ]


def _reached(first: Iterable[int], edges: dict[int, set[int]], barred: Container[int]) -> set[int]:
    """Return the slots that edges lead to from the first ones, without passing a barred slot."""
    found, pending = set(), list(first)
    while pending:
        if (slot := pending.pop()) not in found and slot not in barred:
            found.add(slot)
            pending += edges.get(slot, ())
    return found


def _rings(places: Collection[Place]) -> Indices:
    """Give each slot a ring that holds all its lags, with a power of two as its length."""
    lags: dict[int, set[int]] = defaultdict(set)
    for slot, lag in places:
        lags[slot] |= {0, lag}
    rings, rows = {}, 0
    for slot, used in lags.items():
        length = 1 << (max(used) - min(used)).bit_length()
        rings[slot], rows = (rows, length - 1), rows + length
    return np.array([(*rings[slot], lag) for slot, lag in places], dtype=np.int64)
