"""The tree of one ellipsoid: its roots, and the bound that each leaf contributes."""

from __future__ import annotations

import numpy as np

from ...._problem._ball import Ball
from ...._problem._forecast import Forecast
from ...._problem._problem import Problem
from ...._tools._checks import Array, Indices
from ...._tools._linalg import features, packed_size, transposed, triangle, unpack
from .._moments import DRIFT, NOMINAL, PastMoments, part_count
from .._rounding import sum_error
from .._tree import Branching, Nodes
from ._means import MAX_CONSTANTS, Means, at_corners, widths_of
from ._starts import starts_as_constants
from ._tail import Tail, expectation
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


class Leaves:
    """What growing the tree and rechecking it have in common.

    A node's rows, less its bounds, are the signals in the coordinates of the ball.
    """

    def __init__(
        self, forecast: Forecast, ball: Ball, shared_from: int, second: bool, shaped: bool
    ) -> None:
        """If `shaped`, every leaf sees the shape of the initial set, and not only its envelope."""
        problem, path = forecast.problem, forecast.path
        self.problem, self.ball, self.second = problem, ball, second
        self.branching = Branching(problem, shared_from, forecast.sizes(problem.hull.envelope()))
        self.work = leaf_work(problem, len(ball.rows), second)
        self._envelope, self._widths = problem.hull.envelope(), widths_of(problem.hull)
        self._start = np.hstack([path[0], (problem.embed * self._widths)[:, self._widths > 0]])
        if len(problem.dynamics.A) > 1:
            last = min(shared_from, problem.horizon) - 1
            self._past, path = starts_as_constants(forecast) if shaped else (problem, path)
            self._worst = WorstPast(self._past, ball.rows, path, last)
            self._moments = PastMoments(self._past, path, self._past.hull.envelope(), last)
            if second:
                self._moments.add_second_moments(lambda done: None)

    def roots(self, last: int) -> Nodes:
        """Return nodes that stand for leaving the ball at steps 1 to `last`."""
        problem, ball, shared_from = self.problem, self.ball, self.branching.shared_from
        step = np.arange(1, min(shared_from, last) + 1)
        count, dimension, constants = len(step), len(ball.rows), problem.drive.constants
        never = np.zeros(count, dtype=bool)
        nodes = Nodes(
            rows=np.tile(ball.rows, (count, 1, 1)),
            pushed=np.zeros((count, dimension, constants)),
            terms=np.zeros((count, dimension)),
            known=np.zeros((count, dimension, dimension)),
            bounds=np.tile(ball.center, (count, 1)),
            weight=np.ones((count, len(problem.dynamics.weights))),
            step=step,
            depth=np.zeros_like(step),
            last=np.full(count, last),
            constants=np.zeros((count, 0)),
            shared=step == shared_from,
            corner=never,
            mirrored=never,
            limit=np.zeros_like(step),
        )
        nodes = self.branching.split(nodes)[0]
        return self.branching.to_start(nodes) if len(problem.dynamics.A) == 1 else nodes

    def evaluate(self, nodes: Nodes) -> tuple[Array, Array]:
        """Return each node's proven share of the risk, and a guess at what splits could reach."""
        chances = nodes.weight * self.problem.dynamics.weights
        result = np.tile(chances.sum(axis=1), (2, 1))
        # Numbers that have overflowed leave a node with its whole probability.
        parts = nodes.rows, nodes.pushed, nodes.known
        tame = np.all([np.abs(part).max(axis=(1, 2)) < 1e40 for part in parts], axis=0)
        width = 1 + int(_BATCH_WORK / self.work)
        for batch in _batches(np.flatnonzero(tame & (nodes.step == 0)), width):
            result[:, batch] *= self._from_start(nodes.take(batch))
        later = np.flatnonzero(tame & (nodes.step > 0))
        for batch in _batches(later[np.argsort(nodes.step[later], kind="stable")], width):
            result[:, batch] = self._from_past(nodes.take(batch), chances[batch])
        result *= np.where(nodes.shared, nodes.last - nodes.depth - nodes.step + 1, 1)
        return result[0], result[1]

    def _tail(
        self, nodes: Nodes, mean: Array, covariance: Array, spread: Array
    ) -> tuple[Tail, Array]:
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
        radius = self.ball.radius - _ALLOWANCE * size - rounding
        wild = ~(size + np.abs(covariance + np.abs(means.spread)).sum(axis=(1, 2)) < 1e100)
        for values in (centers, covariance, means.spread, radius):
            values[wild] = 0
        return Tail(covariance, means._replace(centers=centers), radius), rest[:, None]

    def _image_of_starts(self, columns: Array) -> Means:
        """Return the deviations of the mean, given those for one width of each free start."""
        free = self._widths > 0
        response = np.zeros((*columns.shape[:2], len(free)))
        response[:, :, free] = columns / self._widths[free]
        spread = response @ self._envelope @ transposed(response)
        sizes = np.abs(response) @ np.sqrt(np.diag(self._envelope))
        spread += 1e-14 * (sizes**2).sum(axis=1)[:, None, None] * np.eye(len(self.ball.rows))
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
        wobble = np.linalg.norm(moments.wobble(rows, slots).reshape(count, -1), axis=1)[:, None]
        cap = self._at_worst(nodes, slot, mean, wobble)
        state, i = np.nonzero(chances.T)
        values = self._on_average(nodes.take(i), slot[i], state, mean[i], wobble[i], cap[i])
        return np.array([np.bincount(i, chances[i, state] * one, count) for one in values])

    def _at_worst(self, nodes: Nodes, slot: Indices, mean: Array, wobble: Array) -> Array:
        """Bound the probability under every pattern of the earlier modes."""
        noise, spread, centre = (
            nodes.rows @ table[slot] @ transposed(nodes.rows)
            for table in (self._worst.noise, self._worst.spread, self._worst.centre)
        )
        tail, rest = self._tail(nodes, mean, nodes.known + noise, spread)
        stray = rest + wobble + np.sqrt(np.abs(_eigenvalues(centre)[:, -1:]))
        return tail.bound(0 * rest, np.inf + rest, stray)[:, 0]

    def _on_average(
        self, nodes: Nodes, slot: Indices, state: Indices, mean: Array, wobble: Array, cap: Array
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
        stray = rest + wobble + np.sqrt(np.abs(_eigenvalues(centre)[:, -1:]) + more_centre)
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
        dimension = len(self.ball.rows)
        i, j, _ = triangle(dimension)
        f = features(nodes.rows[:, i], nodes.rows[:, j]).reshape(nodes.size * len(i), -1)
        keys = np.repeat(slot, len(i)), np.repeat(state, len(i))
        means = unpack(self._moments.means(f, *keys).reshape(-1, nodes.size, len(i)), dimension)
        variances = [
            self._moments.deviations(f, *keys, part).reshape(nodes.size, -1) ** 2 @ (2 - (i == j))
            for part in range(part_count(self._past))
        ]
        steps = np.where(nodes.shared, nodes.last - nodes.depth - nodes.step + 1, 1)
        scales = self._all_parts(np.sqrt(np.array(variances) / steps))
        drift = np.abs(np.einsum("kii->k", means[DRIFT]))
        return self._all_parts(np.delete(means, DRIFT, axis=0)), scales, drift

    def _all_parts(self, values: Array) -> Array:
        """Return the noise, the spread and the centre, with zeros for those that are absent."""
        result, spreads = np.zeros((3, *values.shape[1:])), int(self._past.hull.envelope().any())
        result[0] = values[NOMINAL]
        result[2 - spreads : 1 - spreads + len(values)] = values[1:]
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
