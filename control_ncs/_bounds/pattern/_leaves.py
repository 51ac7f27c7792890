"""The bound that one leaf of the tree contributes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..._problem._problem import Problem
from ..._tools._checks import Array, Indices
from ..._tools._linalg import features, packed_size
from .._rounding import TIE, sum_error
from .._tree import take
from ._gaussian import FaceTail, entry_ratio, exact_tail, expected_tail, hazard
from ._past import DRIFT, NOMINAL, START, Past
from ._tree import Nodes

_MOST_MEANS = 2_000_000  # entries of the mean paths of one batch


def evaluate(problem: Problem, moments: Past, nodes: Nodes) -> tuple[Array, Array]:
    """Return each node's proven share of the risk, and a guess at what splitting could reach."""
    node, state = np.nonzero(nodes.weight)
    slot = moments.slots(nodes.step, nodes.shared)[node]
    order = np.lexsort([state, slot, nodes.corner[node]])
    node, state, slot = node[order], state[order], slot[order]
    result = np.empty((2, len(node)))
    width = max(2048, 120_000 // packed_size(problem.dynamics.size))
    width = min(width, 1 + _MOST_MEANS // (problem.dynamics.size * problem.drive.constants))
    edge = int(np.count_nonzero(~nodes.corner[node]))
    for kind, first, last in [(_Faces, 0, edge), (_Corners, edge, len(node))]:
        for start in range(first, last, width):
            part = slice(start, min(start + width, last))
            batch = kind(problem, moments, take(nodes, node[part]), slot[part], state[part])
            result[:, part] = batch.bound()
            result[:, part] *= batch.count * (1 + batch.nodes.mirrored)
    result *= nodes.weight[node, state] * problem.dynamics.weights[state]
    bound, guess = (np.bincount(node, values, nodes.size).astype(float) for values in result)
    return bound, guess


class _Line(NamedTuple):
    """The event g z[j] + noise >= threshold, for each leaf."""

    g: Array
    margin: Array  # the threshold less the mean, with the free constants at 0
    swings: Array  # what each free constant can add to that mean
    doubt: Array  # how much of the margin may be due to rounding

    def plus(self, weight: Array, other: _Line, other_weight: Array) -> _Line:
        """Return a weighted sum of two events."""
        p, q = weight[:, None], other_weight[:, None]
        return _Line(
            p * self.g + q * other.g,
            weight * self.margin + other_weight * other.margin,
            p * self.swings + q * other.swings,
            np.abs(weight) * self.doubt + np.abs(other_weight) * other.doubt,
        )


class _Batch(ABC):
    """Leaves, each paired with one channel state at its earliest step."""

    def __init__(
        self, problem: Problem, moments: Past, nodes: Nodes, slot: Indices, state: Indices
    ) -> None:
        self.problem, self.moments, self.nodes = problem, moments, nodes
        self.slot, self.state = slot, state
        self.count = nodes.span
        self.exact = np.flatnonzero(nodes.step == 0)
        self.lines = [self._line(i) for i in (0, 1)]

    @abstractmethod
    def bound(self) -> tuple[Array, Array]:
        """Return the bound for one step, and the guess."""

    def _line(self, i: int) -> _Line:
        nodes, g = self.nodes, np.asfortranarray(self.nodes.rows[:, i])
        means = self.moments.nominal(g, self.slot) + nodes.pushed[:, i]
        margin = nodes.bounds[:, i] - np.einsum("kc,kc->k", means, nodes.constants)
        size = np.abs(nodes.bounds[:, i]) + np.abs(means).sum(axis=1)
        doubt = (
            TIE * size + sum_error(g.shape[1] + self.problem.drive.B.shape[2]) * nodes.terms[:, i]
        )
        return _Line(g, margin, (means * (nodes.constants == 0))[:, 1:], doubt)

    def _stray(self, line: _Line) -> Array:
        """Bound how far the mean is from the one in the margin, at any step and constants."""
        return self.moments.transient(line.g, self.slot) + np.abs(line.swings).sum(axis=1)

    def _means(self, f: Array, known: Array) -> Array:
        """Return the moments' matrices between two rows, with the known noise in the nominal."""
        result = self.moments.means(f, self.slot, self.state)
        result[NOMINAL] += known
        return result

    def _product(self, i: int, j: int) -> Array:
        return self._means(features(self.lines[i].g, self.lines[j].g), self.nodes.known[:, i, j])

    def _deviation(self, f: Array, part: int, chosen: Indices | slice = slice(None)) -> Array:
        """Bound the standard deviation, in root mean square over the steps of a shared leaf."""
        slot, state, span = self.slot[chosen], self.state[chosen], self.count[chosen]
        deviation = self.moments.deviations(f, slot, state, part, span)
        return np.where(self.nodes.step[chosen] == 0, 0, deviation)

    def _support(self, g: Array) -> Array:
        return self.problem.hull.support(g[self.exact] @ self.problem.embed)

    def _reach(self, g: Array, means: Array) -> Array:
        """Bound the root mean square of the centred mean of g z[j], for every start."""
        reach = np.sqrt(np.abs(means[START])).sum(axis=0)
        reach[self.exact] = np.maximum(self._support(g), self._support(-g))
        return reach

    def _tail(self, line: _Line, known: Array, corner: Array) -> tuple[FaceTail, Array]:
        """Describe an event, and return the moments' matrices for its g too."""
        g = line.g
        f = features(g, g)
        means = self._means(f, known)
        scatter = np.zeros(len(g))
        for part, square in enumerate(means[START], 1):
            deviation = self._deviation(f, part)
            scatter += np.where(deviation == 0, 0, deviation / np.sqrt(np.abs(square)))
        reach, deviation = self._reach(g, means), self._deviation(f, 0)
        # Without noise, a value that meets its limit to within rounding must count as crossing it.
        b, V = line.margin - self._stray(line) - line.doubt, means[NOMINAL]
        return FaceTail(b, V, known, deviation, reach, scatter, corner, self.nodes.mirrored), means

    def _expect(
        self, g: Array, tail: FaceTail, ratio: Array, excess: Array, corner: Array
    ) -> tuple[Array, Array]:
        """Return the bound and the guess; `corner` is what splitting could raise that to."""
        bound = expected_tail(tail, ratio, excess)
        # The guess takes medians, since rare patterns can dominate the mean variance.
        rest = tail.V - tail.known
        V = tail.known + np.nan_to_num(rest / np.hypot(1, tail.deviation / rest))
        reach = np.nan_to_num(tail.reach / np.sqrt(np.hypot(1, tail.scatter / tail.reach)))
        # For most steps of a shared leaf, the start has died away.
        late = tail.b + self.moments.transient(g, self.slot)
        margin = np.where(self.nodes.shared, late, tail.b - reach)
        guess = np.fmin(bound, ratio * exact_tail(margin, V, corner))
        last, factor = tail.take(self.exact), np.fmin(ratio + excess, 1)[self.exact]
        value = exact_tail(last.b - self._support(g), last.V, last.corner) * factor
        finite = np.isfinite(last.b + last.V + last.reach)
        bound[self.exact] = guess[self.exact] = np.where(finite, np.fmin(value, 1), 1)
        return bound, guess


class _Corners(_Batch):
    """The event that both half-spaces hold."""

    def bound(self) -> tuple[Array, Array]:
        (first, second), known = self.lines, self.nodes.known
        # Any nonnegative weights are sound. These face the leaf's own nominal Gaussian.
        products = self._product(0, 0), self._product(0, 1), self._product(1, 1)
        W00, W01, W11 = (means[NOMINAL] for means in products)
        b0, b1 = (
            line.margin - np.abs(line.swings).sum(axis=1) - self._reach(line.g, products[2 * i])
            for i, line in enumerate(self.lines)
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
        line, ones = first.plus(p, second, q), np.ones(len(p))
        tail, _ = self._tail(line, variance, corner)
        return self._expect(line.g, tail, ones, 0 * ones, variances(W00, W01, W11)[1])


class _Faces(_Batch):
    """The event that a half-space holds at step k and did not at step k - 1."""

    def bound(self) -> tuple[Array, Array]:
        bound, guess = self._entering()
        # A run whose mean was already deep in the half-space is unlikely to have been outside it.
        nodes, before = self.nodes, self.lines[1]
        inside = (before.margin < 0) & nodes.follows & ~nodes.mirrored
        if (i := np.flatnonzero(inside)).size:
            some = _Faces(self.problem, self.moments, take(nodes, i), self.slot[i], self.state[i])
            other_bound, other_guess = some._outside_before()
            bound[i], guess[i] = np.fmin(bound[i], other_bound), np.fmin(guess[i], other_guess)
        return bound, guess

    def _outside_before(self) -> tuple[Array, Array]:
        """Bound the probability that the half-space did not hold at step k - 1."""
        before, zero = self.lines[1], np.zeros(self.nodes.size)
        outside = before._replace(g=-before.g, margin=-before.margin)
        tail, _ = self._tail(outside, self.nodes.known[:, 1, 1], zero)
        return self._expect(outside.g, tail, 1 + zero, zero, zero)

    def _entering(self) -> tuple[Array, Array]:
        """Bound the probability of the half-space, times the share of it that has just entered."""
        (line, earlier), nodes, zero = self.lines, self.nodes, np.zeros(self.nodes.size)
        g, previous = line.g, earlier.g
        tail, now = self._tail(line, nodes.known[:, 0, 0], zero)
        cross, before = self._product(0, 1), self._product(1, 1)
        # zeta = y[k] - y[k-1] / rho is uncorrelated with y[k] under the nominal covariance, and
        # y[k-1] is outside the half-space if and only if y[k] - b < slack + zeta.
        rho = cross[NOMINAL] / tail.V
        zeta, means = g - previous / rho[:, None], now - 2 * cross / rho + before / rho**2
        slack = (earlier.margin + self._stray(earlier) + earlier.doubt) / rho - tail.b
        spread = np.sqrt(means[NOMINAL])
        ratio = entry_ratio(tail.b, tail.V, slack, spread)
        useful = (rho > 0.05) & (spread**2 > 1e-8 * tail.V) & nodes.follows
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
