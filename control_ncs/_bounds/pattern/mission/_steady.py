"""The moments that a leaf of steady running reads. They hold at all steps from the anchor on."""

from __future__ import annotations

from functools import partial

import numpy as np

from ...._tools._checks import Array, Indices
from ...._tools._linalg import pack, runs_of
from ..._rounding import UNIT, largest_norm
from .._covers import LimitCovers
from .._past import recursions, slot_table
from .._recursion import Recursion
from ._contraction import contraction, iterate
from ._means import LateMeans
from ._plan import Plan

# Young's inequality: (a + b)(a + b)' <= (1 + _YOUNG) a a' + (1 + 1 / _YOUNG) b b'.
_YOUNG = 1e-3
_CONVERGED = 1e-4
# Leaves divide by the roots of the start's means, so those are raised by a share of the noise's
# mean and by a multiple of the identity.
_SHARE_OF_NOISE, _LEAST_START = 1e-8, 1e-10


class SteadyMoments:
    """One slot, which stands for the steps from the anchor on. See PastMoments."""

    def __init__(self, covers: LimitCovers, Y: Array, plan: Plan) -> None:
        """`Y` is from `mean_contraction`."""
        problem, path = covers.problem, covers.state.path
        self.last, self._plan = plan.anchor, plan
        self._centre, self._size = path[plan.anchor], problem.dynamics.size
        self._is_random = len(problem.dynamics.A) > 1
        self._parts = recursions(problem, path, covers.envelope, plan.anchor)
        self._fixed_points: list[tuple[Array, float, float]] = []
        matrices: list[Array] = []
        for part in self._parts:
            means = LateMeans(part, Y, plan)
            self._fixed_points.append((means.X, *means.stray_squares()))
            if matrices:
                floor = _SHARE_OF_NOISE * matrices[0] + _LEAST_START * np.eye(self._size)
                matrices.append(means.envelope() + floor)
            else:  # E[S] increases with j, so its late values bound all others
                matrices = [means.highest, means.highest - means.lowest]
        self._table = slot_table(matrices)
        # For each part: the sum of the covariances of any c steps is below c lasting + passing.
        self._covariances: list[tuple[Array, Array]] = []

    def add_second_moments(self, anchored: dict[int, Array]) -> bool:
        """Bound the sums of the covariances from those at the anchor; tell whether they settle."""
        plan, widest = self._plan, self._parts[-1]
        varies = self._varying(widest)
        identity = np.diag(varies) + np.zeros((widest.states, 1, 1))
        linear = partial(widest.covariance_step, plan.anchor)
        if (Y := contraction(linear, identity, plan.patience, plan.anchor)) is None:
            return False
        scale = 0.0
        for i, part in enumerate(self._parts):
            X, lasting, passing = self._late_covariance(i, anchored[i], largest_norm(Y), scale)
            scale = max(scale, largest_norm(X))
            own, shared = part.block(self._size), widest.block(self._size)
            X, Y_of_state = X[:, own][:, :, own], Y[:, shared][:, :, shared]
            self._covariances.append((X + lasting * Y_of_state, passing * Y_of_state))
        return True

    def _varying(self, part: Recursion) -> Array:
        """Return 1 for each entry of pack(S), but 0 for a product of two constants."""
        in_state = np.arange(part.size) < self._size
        return pack(in_state[:, None] | in_state).astype(float)

    def _late_covariance(
        self, i: int, first: Array, gain: float, scale: float
    ) -> tuple[Array, float, float]:
        """Return X, a and b: each covariance is below X + a Y + T[j], where all T add up to b Y.

        `gain` is the norm of Y, and `scale` that of a covariance beside which this one is judged.
        """
        part, (mean, lasting, passing), plan = self._parts[i], self._fixed_points[i], self._plan
        varies = np.outer(self._varying(part), self._varying(part))
        first, zero = first * varies, np.zeros_like(first)
        forcing = (1 + _YOUNG) * part.covariance_step(plan.anchor, zero, (mean, mean)) * varies
        # What the start leaves dies away, so it goes into the sum T and not into every step.
        X, excess = iterate(
            partial(part.covariance_step, plan.anchor),
            forcing,
            zero if i else first,
            plan.patience,
            lambda step, X, excess: not excess * gain > _CONVERGED * max(largest_norm(X), scale),
        )
        weight = 1 + 1 / _YOUNG
        return X, excess + weight * lasting, largest_norm(first - X) + weight * passing

    def slots(self, step: Indices, shared: Array) -> Indices:
        """Return the slot of each leaf."""
        return np.zeros_like(step)

    def nominal(self, rows: Array, slot: Indices) -> Array:
        """Return g times the point from which the centre is measured, for each constant."""
        return rows @ self._centre

    def transient(self, rows: Array, slot: Indices) -> Array:
        """Return 0, since that point stands still."""
        return np.zeros(len(rows))

    def means(self, f: Array, slot: Indices, state: Indices) -> Array:
        """Return f . pack(M), shaped (matrix, leaf), as PastMoments does."""
        result = np.empty((len(f), self._table.shape[-1]))
        for key, run in runs_of(state):
            result[run] = f[run] @ self._table[key]
        return result.T

    def deviations(
        self, f: Array, slot: Indices, state: Indices, part: int, span: Indices
    ) -> Array:
        """Bound the root of the mean variance of f . pack(S), over any `span` of the steps."""
        result = np.full(len(f), np.inf if self._is_random else 0.0)
        if not self._covariances:
            return result
        lasting, passing = self._covariances[part]
        for key, run in runs_of(state):
            for count in np.unique(span[run]):
                chosen = run.start + np.flatnonzero(span[run] == count)
                C, own = lasting[key] + passing[key] / count, f[chosen]
                terms = np.abs(own) @ np.sqrt(np.abs(np.diag(C)))
                result[chosen] = np.einsum("ki,ki->k", own @ C, own)
                result[chosen] += 4 * (len(C) + 8) * UNIT * terms**2
        return np.sqrt(result)
