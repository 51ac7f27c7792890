"""The bound that one leaf of the tree contributes."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from ..._tools._checks import Array, Indices
from ..._tools._linalg import features, packed_size
from .._problem import Problem
from ._gaussian import Tail, entry_ratio, exact_tail, expected_tail, hazard
from ._tables import DRIFT, NOMINAL, START, Tables
from ._tree import Nodes


def evaluate(problem: Problem, tables: Tables, nodes: Nodes) -> tuple[Array, Array]:
    """Return each node's proven share of the risk, and a guess at what splitting could reach."""
    node, state = np.nonzero(nodes.weight)
    slot = tables.slots(nodes.step, nodes.shared)[node]
    order = np.lexsort([state, slot, nodes.corner[node]])
    node, state, slot = node[order], state[order], slot[order]
    result = np.empty((2, len(node)))
    width = max(2048, 120_000 // packed_size(problem.dynamics.size))
    edge = int(np.count_nonzero(~nodes.corner[node]))
    for kind, first, last in [(_Faces, 0, edge), (_Corners, edge, len(node))]:
        for start in range(first, last, width):
            part = slice(start, min(start + width, last))
            batch = kind(problem, tables, nodes.take(node[part]), slot[part], state[part])
            result[:, part] = batch.bound()
            result[:, part] *= batch.count * (1 + batch.nodes.mirrored)
    result *= nodes.weight[node, state] * problem.dynamics.weights[state]
    bound, guess = (np.bincount(node, values, nodes.size) for values in result)
    return bound, guess


class _Batch(ABC):
    """Leaves, each paired with one channel state at its earliest step."""

    def __init__(
        self, problem: Problem, tables: Tables, nodes: Nodes, slot: Indices, state: Indices
    ) -> None:
        self.problem, self.tables, self.nodes = problem, tables, nodes
        self.slot, self.state = slot, state
        self.count = np.where(nodes.shared, problem.horizon - nodes.depth - nodes.step + 1, 1)
        self.exact = np.flatnonzero(nodes.step == 0)
        self.rows = [np.asfortranarray(nodes.rows[:, i]) for i in (0, 1)]

    @abstractmethod
    def bound(self) -> tuple[Array, Array]:
        """Return the bound for one step, and the guess."""

    def _means(self, f: Array, known: Array) -> Array:
        """Return the tables' matrices between two rows, with the known noise in the nominal."""
        result = self.tables.means(f, self.slot, self.state)
        result[NOMINAL] += known
        return result

    def _product(self, i: int, j: int) -> Array:
        return self._means(features(self.rows[i], self.rows[j]), self.nodes.known[:, i, j])

    def _deviation(self, f: Array, part: int, chosen: Indices | slice = slice(None)) -> Array:
        """Bound the standard deviation, in root mean square over the steps of a shared leaf."""
        total = self.tables.deviations(f, self.slot[chosen], self.state[chosen], part)
        return np.where(self.nodes.step[chosen] == 0, 0, total / np.sqrt(self.count[chosen]))

    def _support(self, g: Array) -> Array:
        return self.problem.hull.support(g[self.exact] @ self.problem.embed)

    def _reach(self, g: Array, means: Array) -> Array:
        """Bound the root mean square of the centred mean of g z[j], for every start."""
        reach = np.sqrt(np.abs(means[START])).sum(axis=0)
        reach[self.exact] = np.maximum(self._support(g), self._support(-g))
        return reach

    def _tail(self, g: Array, b: Array, known: Array, corner: Array) -> tuple[Tail, Array]:
        """Describe the event g z[j] + noise >= b, and return the tables' matrices for g too."""
        center, wobble = self.tables.offsets(g, self.slot)
        f = features(g, g)
        means = self._means(f, known)
        scatter = np.zeros(len(g))
        for part, square in enumerate(means[START], 1):
            deviation = self._deviation(f, part)
            scatter += np.where(deviation == 0, 0, deviation / np.sqrt(np.abs(square)))
        reach, deviation = self._reach(g, means), self._deviation(f, 0)
        # Without noise, a value that meets its limit to within rounding must count as crossing it.
        b, V = b - center - wobble - 1e-10 * (np.abs(b) + np.abs(center)), means[NOMINAL]
        return Tail(b, V, known, deviation, reach, scatter, corner, self.nodes.mirrored), means

    def _expect(
        self, g: Array, tail: Tail, ratio: Array, excess: Array, corner: Array
    ) -> tuple[Array, Array]:
        """Return the bound and the guess; `corner` is what splitting could raise that to."""
        bound = expected_tail(tail, ratio, excess)
        # The guess takes medians, since rare patterns can dominate the mean variance.
        rest = tail.V - tail.known
        V = tail.known + np.nan_to_num(rest / np.hypot(1, tail.deviation / rest))
        reach = np.nan_to_num(tail.reach / np.sqrt(np.hypot(1, tail.scatter / tail.reach)))
        # For most steps of a shared leaf, the start has died away.
        margin = np.where(
            self.nodes.shared, tail.b + self.tables.offsets(g, self.slot)[1], tail.b - reach
        )
        guess = np.fmin(bound, ratio * exact_tail(margin, V, corner))
        last, factor = tail.take(self.exact), np.fmin(ratio + excess, 1)[self.exact]
        value = exact_tail(last.b - self._support(g), last.V, last.corner) * factor
        finite = np.isfinite(last.b + last.V + last.reach)
        bound[self.exact] = guess[self.exact] = np.where(finite, np.fmin(value, 1), 1)
        return bound, guess


class _Corners(_Batch):
    """The event that both half-spaces hold."""

    def bound(self) -> tuple[Array, Array]:
        (first, second), known, bounds = self.rows, self.nodes.known, self.nodes.bounds
        # Any nonnegative weights are sound. These face the leaf's own nominal Gaussian.
        products = self._product(0, 0), self._product(0, 1), self._product(1, 1)
        W00, W01, W11 = (means[NOMINAL] for means in products)
        b0, b1 = (
            bounds[:, i] - self.tables.offsets(g, self.slot)[0] - self._reach(g, products[2 * i])
            for i, g in enumerate(self.rows)
        )
        weights = np.maximum([W11 * b0 - W01 * b1, W00 * b1 - W01 * b0], 0)
        weights /= weights.max(axis=0)
        p, q = np.where(np.isfinite(weights).all(axis=0), weights, 1)

        def variances(S00: Array, S01: Array, S11: Array) -> tuple[Array, Array]:
            """Return Var(y) and the deviation of v given y, for y, v = p y0 +- q y1."""
            total = np.maximum(p * p * S00 + 2 * p * q * S01 + q * q * S11, 0)
            determinant = np.maximum(S00 * S11 * (1 - 1e-9) - S01**2, 0)
            deviation = 2 * p * q * np.sqrt(determinant / total)
            return total, np.where(np.isfinite(deviation), deviation, 0)

        variance, corner = variances(known[:, 0, 0], known[:, 0, 1], known[:, 1, 1])
        g, b = p[:, None] * first + q[:, None] * second, p * bounds[:, 0] + q * bounds[:, 1]
        tail, _ = self._tail(g, b, variance, corner)
        return self._expect(g, tail, np.ones(len(g)), np.zeros(len(g)), variances(W00, W01, W11)[1])


class _Faces(_Batch):
    """The event that a half-space holds at step k and did not at step k - 1."""

    def bound(self) -> tuple[Array, Array]:
        (g, previous), nodes, zero = self.rows, self.nodes, np.zeros(self.nodes.size)
        tail, now = self._tail(g, nodes.bounds[:, 0], nodes.known[:, 0, 0], zero)
        cross, before = self._product(0, 1), self._product(1, 1)
        # zeta = y[k] - y[k-1] / rho is uncorrelated with y[k] under the nominal covariance, and
        # y[k-1] is outside the half-space if and only if y[k] - b < slack + zeta.
        rho = cross[NOMINAL] / tail.V
        zeta, means = g - previous / rho[:, None], now - 2 * cross / rho + before / rho**2
        center, wobble = self.tables.offsets(previous, self.slot)
        slack = (nodes.bounds[:, 1] - center + wobble) / rho - tail.b
        spread = np.sqrt(means[NOMINAL])
        ratio = entry_ratio(tail.b, tail.V, slack, spread)
        useful = (rho > 0.05) & (spread**2 > 1e-8 * tail.V) & (nodes.step + nodes.depth > 1)
        ratio = np.where(useful & (ratio < 0.9), ratio, 1)

        # E[X] of Lemma 4: what the random covariance and mean can add to that ratio.
        i = np.flatnonzero(ratio < 1)
        reach = self._reach(zeta, means)[i]
        zeta, V, spread = np.asfortranarray(zeta[i]), tail.V[i], spread[i]
        drift, zeta_drift = np.abs(now[DRIFT, i]) / V, np.abs(means[DRIFT, i]) / spread**2
        q = self._deviation(features(np.asfortranarray(g[i]), zeta), 0, i) / np.sqrt(V) / spread
        q_drift = np.sqrt(drift * zeta_drift)
        d = self._deviation(features(zeta, zeta), 0, i) / spread**2 + zeta_drift
        excess = zero.copy()
        excess[i] = (
            (tail.deviation[i] / V / 2 + drift + tail.reach[i] / tail.b[i])
            + 0.4 * reach / spread
            + (0.4 * hazard(tail.b[i] / np.sqrt(V)) * (q / 2 + q_drift) + (q + q_drift) ** 2)
            + (0.121 * d + 0.4 * d**2)
        )
        return self._expect(g, tail, ratio, excess, zero)
