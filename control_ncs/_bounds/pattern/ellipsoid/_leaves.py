"""The tree of one ellipsoid: its roots, and the bound that each leaf contributes."""

from __future__ import annotations

import numpy as np

from ...._problem._ellipsoid import RoundLimit
from ...._problem._problem import Problem
from ...._problem._state_moments import StateMoments, widths_of
from ...._tools._checks import Array, Indices
from ...._tools._linalg import features, packed_size, transposed, triangle, unpack
from ..._rounding import sum_error
from ..._tree import take
from .._past import DRIFT, PastMoments, part_count, parts_needed
from .._tree import Nodes, PatternBranching
from ._means import MAX_CONSTANTS, Means, at_corners
from ._starts import starts_as_constants
from ._tail import EllipsoidTail, expectation
from ._worst import WorstPast

# The radius is lowered by this share of the sizes of the means, which also makes a tie a violation.
_ALLOWANCE = 1e-8
_LEVELS = 16
_BATCH_WORK = 5e4


def leaf_work(problem: Problem, dimension: int, second: bool) -> float:
    """Estimate the cost of one leaf in one channel state, in rough microseconds."""
    size, entries = packed_size(problem.dynamics.size), packed_size(dimension)
    vertices = problem.hull.vertices()
    points = 2 ** min(problem.drive.constants - 1, MAX_CONSTANTS) * (
        50 + (0 if vertices is None else len(vertices))
    )
    moments = entries * size * (1 + part_count(problem) * (1 + size / 200)) if second else 0
    return 50 + dimension * (15 + (size + points) / 100) + moments / 100


class EllipsoidRules:
    """What growing the tree and rechecking it have in common.

    A node's rows, less its bounds, are the signals in coordinates that make the ellipsoid round.
    """

    def __init__(
        self,
        state_moments: StateMoments,
        limit: RoundLimit,
        shared_from: int,
        second: bool,
        shaped: bool,
    ) -> None:
        """If `shaped`, every leaf sees the shape of the initial set, and not only its envelope."""
        problem, path = state_moments.problem, state_moments.path
        self.problem, self.limit, self.second = problem, limit, second
        self.branching = PatternBranching(
            problem, shared_from, state_moments.sizes(problem.hull.envelope())
        )
        self.work = leaf_work(problem, len(limit.rows), second)
        self._envelope, self._widths = problem.hull.envelope(), widths_of(problem.hull)
        self._start = np.hstack([path[0], (problem.embed * self._widths)[:, self._widths > 0]])
        if len(problem.dynamics.A) > 1:
            last = min(shared_from, problem.horizon) - 1
            self._past, path = starts_as_constants(state_moments) if shaped else (problem, path)
            self._worst = WorstPast(self._past, limit.rows, path, last)
            self._moments = PastMoments(self._past, path, self._past.hull.envelope(), last)
            if second:
                self._moments.add_second_moments(lambda done: None)

    def roots(self, steps: range) -> Nodes:
        """Return nodes that stand for being outside the ellipsoid at these steps."""
        roots = self.branching.root_steps(steps)
        rows = np.tile(self.limit.rows, (len(roots.step), 1, 1))
        centers = np.tile(self.limit.center, (len(roots.step), 1))
        nodes = self.branching.split(self.branching.first_nodes(roots, rows, centers))[0]
        return self.branching.to_start(nodes) if len(self.problem.dynamics.A) == 1 else nodes

    def evaluate(self, nodes: Nodes) -> tuple[Array, Array]:
        """Return each node's proven share of the risk, and a guess at what splits could reach."""
        chances = nodes.weight * self.problem.dynamics.weights
        result = np.tile(chances.sum(axis=1), (2, 1))
        # Numbers that have overflowed leave a node with its whole probability.
        parts = nodes.rows, nodes.pushed, nodes.known
        tame = np.all([np.abs(part).max(axis=(1, 2)) < 1e40 for part in parts], axis=0)
        width = 1 + int(_BATCH_WORK / self.work)
        for batch in _batches(np.flatnonzero(tame & (nodes.step == 0)), width):
            result[:, batch] *= self._from_start(take(nodes, batch))
        later = np.flatnonzero(tame & (nodes.step > 0))
        for batch in _batches(later[np.argsort(nodes.step[later], kind="stable")], width):
            result[:, batch] = self._from_past(take(nodes, batch), chances[batch])
        result *= nodes.span
        return result[0], result[1]

    def _tail(
        self, nodes: Nodes, mean: Array, covariance: Array, spread: Array
    ) -> tuple[EllipsoidTail, Array]:
        """Return the tail about `mean`, and the reach of the constants that it leaves out.

        If `mean` has columns for the free starts, they take the place of `spread`.
        """
        constants = self.problem.drive.constants
        pushed, starts = mean[:, :, :constants] + nodes.pushed, mean[:, :, constants:]
        means = self._image_of_starts(starts) if starts.size else Means(np.zeros(0), spread)
        size = 1 + np.abs(nodes.bounds).sum(axis=1) + np.abs(mean).sum(axis=(1, 2))
        size += np.abs(nodes.pushed).sum(axis=(1, 2))
        pushed[:, :, 0] -= nodes.bounds
        centers, rest = at_corners(pushed)
        rounding = sum_error(sum(self.problem.drive.B.shape[1:])) * nodes.terms.sum(axis=1)
        radius = self.limit.radius - _ALLOWANCE * size - rounding
        wild = ~(size + np.abs(covariance + np.abs(means.spread)).sum(axis=(1, 2)) < 1e100)
        for values in (centers, covariance, means.spread, radius):
            values[wild] = 0
        return EllipsoidTail(covariance, means._replace(centers=centers), radius), rest[:, None]

    def _image_of_starts(self, columns: Array) -> Means:
        """Return the deviations of the mean, given those for one width of each free start."""
        free = self._widths > 0
        response = np.zeros((*columns.shape[:2], len(free)))
        response[:, :, free] = columns / self._widths[free]
        spread = response @ self._envelope @ transposed(response)
        sizes = np.abs(response) @ np.sqrt(np.diag(self._envelope))
        spread += 1e-14 * (sizes**2).sum(axis=1)[:, None, None] * np.eye(len(self.limit.rows))
        return Means(np.zeros(0), spread, response, self.problem.hull)

    def _from_start(self, nodes: Nodes) -> Array:
        """Bound the probability of leaves that fix every mode."""
        mean, nothing = nodes.rows @ self._start, np.zeros_like(nodes.known)
        tail, rest = self._tail(nodes, mean, nodes.known.copy(), nothing)
        return tail.bound(0 * rest, 0 * rest, rest)[:, 0]

    def _from_past(self, nodes: Nodes, chances: Array) -> Array:
        """Return the shares and the guesses, for one step, of leaves with earlier modes."""
        moments, (count, dimension, n) = self._moments, nodes.rows.shape
        slot = moments.slots(nodes.step, nodes.shared)
        rows, slots = nodes.rows.reshape(-1, n), np.repeat(slot, dimension)
        mean = moments.nominal(rows, slots).reshape(count, dimension, -1)
        transient = np.linalg.norm(moments.transient(rows, slots).reshape(count, -1), axis=1)[
            :, None
        ]
        cap = self._at_worst(nodes, slot, mean, transient)
        state, i = np.nonzero(chances.T)
        values = self._on_average(take(nodes, i), slot[i], state, mean[i], transient[i], cap[i])
        return np.array([np.bincount(i, chances[i, state] * one, count) for one in values])

    def _at_worst(self, nodes: Nodes, slot: Indices, mean: Array, transient: Array) -> Array:
        """Bound the probability under every pattern of the earlier modes."""
        noise, spread, centre = (
            nodes.rows @ table[slot] @ transposed(nodes.rows)
            for table in (self._worst.noise, self._worst.spread, self._worst.centre)
        )
        tail, rest = self._tail(nodes, mean, nodes.known + noise, spread)
        stray = rest + transient + np.sqrt(np.abs(_eigenvalues(centre)[:, -1:]))
        return tail.bound(0 * rest, np.inf + rest, stray)[:, 0]

    def _on_average(
        self, nodes: Nodes, slot: Indices, state: Indices, mean: Array, transient: Array, cap: Array
    ) -> tuple[Array, Array]:
        """Bound the mean of the probability over the earlier modes, and guess it."""
        find = self._second_moments if self.second else self._first_moments
        (noise, spread, centre), scales, drift = find(nodes, slot, state)
        tail, rest = self._tail(nodes, mean, nodes.known + noise, spread)
        # At level t, each of the three matrices is at most t times its scale from its nominal.
        highest = np.maximum(1 / (scales[0] + (scales[1] + scales[2]) / 4 + 1e-30), 4)
        levels = _levels(highest)
        more_noise, more_spread, more_centre = scales[:, :, None] * levels
        thinnest = np.maximum(_eigenvalues(spread)[:, :1], 0)
        stray = rest + transient + np.sqrt(np.abs(_eigenvalues(centre)[:, -1:]) + more_centre)
        stray += np.sqrt(thinnest + more_spread) - np.sqrt(thinnest)
        values = tail.bound(more_noise, self.second * more_noise + drift[:, None], stray)
        moment = np.count_nonzero(scales, axis=0).astype(float)
        bound = expectation(values, levels ** (1 + self.second), moment, cap)
        return bound, self.second * np.minimum(bound, values[:, 0] / 2)

    def _first_moments(
        self, nodes: Nodes, slot: Indices, state: Indices
    ) -> tuple[Array, Array, Array]:
        """Return nominal matrices of 0, the mean traces as scales, and no drift."""
        f = features(nodes.rows, nodes.rows).sum(axis=1)
        traces = np.delete(self._moments.means(f, slot, state), DRIFT, axis=0)
        scales = self._all_parts(np.abs(traces))
        return np.zeros((3, *nodes.known.shape)), scales, np.zeros(nodes.size)

    def _second_moments(
        self, nodes: Nodes, slot: Indices, state: Indices
    ) -> tuple[Array, Array, Array]:
        """Return the mean matrices, their deviations in Frobenius norm, and the noise's drift."""
        dimension = len(self.limit.rows)
        i, j, _ = triangle(dimension)
        f = features(nodes.rows[:, i], nodes.rows[:, j]).reshape(nodes.size * len(i), -1)
        keys = np.repeat(slot, len(i)), np.repeat(state, len(i))
        means = unpack(self._moments.means(f, *keys).reshape(-1, nodes.size, len(i)), dimension)
        copies, variances = np.where(i == j, 1, 2), []  # of each entry in the whole matrix
        for part in range(part_count(self._past)):
            deviations = self._moments.deviations(f, *keys, part, np.repeat(nodes.span, len(i)))
            variances.append(deviations.reshape(nodes.size, -1) ** 2 @ copies)
        scales = self._all_parts(np.sqrt(variances))
        drift = np.abs(np.einsum("kii->k", means[DRIFT]))
        return self._all_parts(np.delete(means, DRIFT, axis=0)), scales, drift

    def _all_parts(self, values: Array) -> Array:
        """Return the noise, the spread and the centre, with zeros for those that are absent."""
        result = np.zeros((3, *values.shape[1:]))
        result[parts_needed(self._past)] = values
        return result


def _levels(highest: Array) -> Array:
    """Return levels from 1/2 to `highest`."""
    return 0.5 * (2 * highest[:, None]) ** np.linspace(0, 1, _LEVELS)


def _eigenvalues(stack: Array) -> Array:
    """Return the eigenvalues in increasing order, or NaN for a matrix that is not finite."""
    finite = np.isfinite(np.abs(stack).sum(axis=(1, 2)))[:, None]
    return np.where(finite, np.linalg.eigvalsh(np.where(finite[..., None], stack, 0)), np.nan)


def _batches(indices: Indices, width: int) -> list[Indices]:
    return [indices[start : start + width] for start in range(0, len(indices), width)]
