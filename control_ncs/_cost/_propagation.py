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
from .._tools._linalg import pack, transposed, unpack
from ._cycles import Cycle, endless_cost, repeated
from ._steps import Steps
from ._timeline import Timeline

_FEW_CYCLES = 40  # which take no longer one by one


class Drive(NamedTuple):
    """What is added to z before some steps: the start before step 0, and each change of input."""

    steps: list[int]
    jumps: Array  # a row for each of those steps


class Propagation:
    """Moves the moments of one loop, and adds up the cost.

    `projectors` holds a stack for each place in the timeline, which is applied before that step.
    """

    def __init__(
        self, timeline: Timeline, steps: Steps, drive: Drive, projectors: Sequence[Array] = ()
    ) -> None:
        self._timeline, self._drive = timeline, drive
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

    def _cycles_from(self, S: Array, step: int) -> tuple[Cycle, Array, Array, float]:
        """Return the map of a cycle on changes, the moments, their first change and its cost."""
        size, start = S.shape[1], pack(S).ravel()

        def cycle(vector: Array) -> tuple[Array, float]:
            before = unpack(vector.reshape(len(S), -1), size)
            after, cost = self._one_by_one(before, step, step + len(self._timeline.cycle))
            # A change has no probability in all. What rounding gives it would never decay.
            surplus = after[:, -1, -1].sum() / S[:, -1, -1].sum()
            return pack(after).ravel() - surplus * start, cost

        return cycle, start, *cycle(start)

    def _stretch(self, S: Array, first: int, end: int) -> tuple[Array, float]:
        """Return the moments after the steps from `first` up to `end`, and the sum of the costs."""
        lead, length = len(self._timeline.lead_in), len(self._timeline.cycle)
        count = (end - max(first, lead)) // length if length else 0
        if count <= _FEW_CYCLES:
            return self._one_by_one(S, first, end)
        middle = end - count * length
        S, early_cost = self._one_by_one(S, first, middle)
        if not np.isfinite(S).all():
            return S, math.inf
        vector, late_cost = repeated(*self._cycles_from(S, middle), count)
        return unpack(vector.reshape(len(S), -1), S.shape[1]), early_cost + late_cost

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

    def mission_cost(self, steps: int) -> tuple[float, float]:
        """Return the mean cost of the first steps, and the largest moment at their end."""
        S, total = self._until(steps)
        return total / steps if math.isfinite(total) else math.inf, float(np.abs(S).max())

    def steady_cost(self) -> float:
        """Return the limit of the mean cost, or inf if the moments grow without end."""
        settled = max(self._drive.steps[-1], len(self._timeline.lead_in))
        S, _ = self._until(settled)
        if not np.isfinite(S).all():
            return math.inf
        return endless_cost(*self._cycles_from(S, settled)) / len(self._timeline.cycle)


def _bordered(stack: Array, corner: Array | float) -> Array:
    """Return matrices with one more row and column, for the number 1."""
    result = np.pad(stack, [(0, 0), (0, 1), (0, 1)])
    result[:, -1, -1] = corner
    return result
