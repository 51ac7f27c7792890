"""Second moments, step by step.

They are a stack with E[(z, 1) (z, 1)' 1{memory}] for each memory of the links. So the last column
holds the means, and its last entry the memory's probability.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._tools._checks import Array
from .._tools._linalg import pack, packed_size, transposed, unpack
from ._cycles import Cycle, endless_cost, repeated
from ._steps import Steps
from ._timeline import LinkTimeline

_FEW_CYCLES = 40  # which take no longer one by one
_STRIDE = 16  # each leg of a careful run has so many times the cycles of the one before
_WARM_UP = _STRIDE + _STRIDE**2  # cycles, in which a careful run finds the sizes of its states
_ROUNDING = 1e-9  # as a share of the most that moments of their size can cost


class Excitation(NamedTuple):
    """What is added to z before some steps: the start before step 0, and each change of input."""

    steps: list[int]
    jumps: Array  # a row for each of those steps


class Result(NamedTuple):
    """A mean cost, which is NaN if states overflow or grow that it may not depend on."""

    cost: float
    growth: float  # the largest factor by which an entry of z outgrew its guessed size


class Propagation:
    """Moves the moments of one loop, and adds up the cost.

    `sizes` is a guess at the entries of z. `projectors` holds a stack for each place in the
    timeline, which is applied before that step. With them the run is *careful*: it goes in ever
    longer legs, so that the sizes follow the states.
    """

    def __init__(
        self,
        timeline: LinkTimeline,
        steps: Steps,
        drive: Excitation,
        sizes: Array,
        projectors: Sequence[Array] = (),
    ) -> None:
        self._timeline, self._drive = timeline, drive
        self._guess = self._sizes = np.append(sizes, 1)
        self._A = _bordered(steps.A, 1)
        self._W = _bordered(steps.G @ transposed(steps.G), 0)
        self._Q = _bordered(transposed(steps.C) @ steps.C, steps.noise_cost)
        self._projectors = [_bordered(stack, 1) for stack in projectors]

    def _step(self, S: Array, step: int) -> tuple[Array, float]:
        """Return the moments after a step, and its cost."""
        if self._projectors:
            P = self._projectors[self._timeline.place(step)]
            S = P @ S @ transposed(P)
        choice, cues, _, firsts = self._timeline.phase(step)
        in_modes = (choice @ S.reshape(len(S), -1)).reshape(-1, *S.shape[1:])
        A, probability = self._A[cues], in_modes[:, -1:, -1:]
        moved = A @ in_modes @ transposed(A) + probability * self._W[cues]
        return np.add.reduceat(moved, firsts), float(np.vdot(self._Q[cues], in_modes))

    def _one_by_one(self, S: Array, first: int, end: int) -> tuple[Array, float]:
        total = 0.0
        for step in range(first, end):
            S, cost = self._step(S, step)
            total += cost
        return S, total

    def _follow_sizes(self, S: Array) -> float:
        """Raise the sizes to those of these moments, and return the largest factor."""
        before = self._sizes
        self._sizes = np.maximum(before, np.sqrt(np.abs(np.diag(S.sum(axis=0)))))
        return float((self._sizes / before).max())

    def _as_vector(self, S: Array) -> Array:
        return pack(S / np.outer(self._sizes, self._sizes)).ravel()

    def _as_moments(self, vector: Array) -> Array:
        n = len(self._sizes)
        return unpack(vector.reshape(-1, packed_size(n)), n) * np.outer(self._sizes, self._sizes)

    def _cycles_from(self, S: Array, step: int) -> tuple[Cycle, Array, Array, float]:
        """Return the map of a cycle on changes, the moments, their first change and its cost."""
        start, end = self._as_vector(S), step + len(self._timeline.cycle)

        def cycle(vector: Array) -> tuple[Array, float]:
            after, cost = self._one_by_one(self._as_moments(vector), step, end)
            # A change has no probability in all. What rounding gives it would never decay.
            surplus = after[:, -1, -1].sum() / S[:, -1, -1].sum()
            return self._as_vector(after) - surplus * start, cost

        return cycle, start, *cycle(start)

    def _leg(self, S: Array, first: int, count: int) -> tuple[Array, float]:
        """Return the moments after `count` cycles from the step `first`, and their cost."""
        if count <= _FEW_CYCLES:
            return self._one_by_one(S, first, first + count * len(self._timeline.cycle))
        if not self._follow_sizes(S) < math.inf:
            return S, math.nan
        vector, cost = repeated(*self._cycles_from(S, first), count)
        return self._as_moments(vector), cost

    def _stretch(self, S: Array, first: int, end: int) -> tuple[Array, float]:
        """Return the moments after the steps from `first` up to `end`, and the sum of the costs."""
        lead, length = len(self._timeline.lead_in), len(self._timeline.cycle)
        left = max(end - max(first, lead), 0) // length if length else 0
        middle = end - left * length
        S, total = self._one_by_one(S, first, middle)
        count = 1 if self._projectors else left
        while left:
            count = min(_STRIDE * count, left)
            S, cost = self._leg(S, middle, count)
            total, left = total + cost, left - count
        return S, total

    def _until(self, end: int) -> tuple[Array, float]:
        """Return the moments before the step `end`, and the sum of the costs up to there."""
        size, total = self._A.shape[1], 0.0
        S = np.zeros((len(self._timeline.start), size, size))
        S[:, -1, -1] = self._timeline.start
        stretches = pairwise([*self._drive.steps, end])
        for (first, stop), jump in zip(stretches, self._drive.jumps, strict=True):
            shift = np.eye(size)
            shift[:-1, -1] = jump
            S, cost = self._stretch(shift @ S @ shift.T, first, stop)
            total += cost
        return S, total

    def _unit_cost(self) -> float:
        return float(np.abs(self._Q * np.outer(self._sizes, self._sizes)).max())

    def _result(self, S: Array, cost: float) -> Result:
        self._follow_sizes(S)
        is_lost = cost < -_ROUNDING * self._unit_cost()  # growth has taken all its digits
        return Result(math.nan if is_lost else cost, float((self._sizes / self._guess).max()))

    def mission(self, steps: int) -> Result:
        """Return the mean cost of the first steps."""
        S, total = self._until(steps)
        return self._result(S, total / steps if math.isfinite(total) else math.nan)

    def steady(self) -> Result:
        """Return the limit of the mean cost."""
        length = len(self._timeline.cycle)
        first = max(self._drive.steps[-1], len(self._timeline.lead_in))
        first += _WARM_UP * length if self._projectors else 0
        S, _ = self._until(first)
        if not self._follow_sizes(S) < math.inf:
            return Result(math.nan, math.inf)
        while True:
            vector, cost = endless_cost(*self._cycles_from(S, first), length * self._unit_cost())
            limit = self._as_moments(vector)
            # A slow state can end far beyond its size, and then the sum has lost digits.
            if not (self._projectors and _STRIDE < self._follow_sizes(limit) < math.inf):
                return self._result(limit, cost / length)


def _bordered(stack: Array, corner: Array | float) -> Array:
    """Return matrices with one more row and column, for the number 1."""
    result = np.pad(stack, [(0, 0), (0, 1), (0, 1)])
    result[:, -1, -1] = corner
    return result
