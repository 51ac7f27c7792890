"""The search for shapes that satisfy the inequality. It only proposes."""

from __future__ import annotations

import heapq
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import expit, logsumexp

from ...._tools._checks import Array
from ...._tools._descent import descend
from ...._tools._linalg import mix, transposed
from ..._tree import take
from .._frame import Frame
from .._inequality import BlockOfWays, Shape, adding, blocks_of, lengthened, single_steps, stacked
from .._nodes import MomentNodes, each_times

# A cost of the factors L, and its gradient.
Objective = Callable[[Array], tuple[float, Array]]

# How sharply each stage's penalty rises, in units of the gap to instability.
_SHARPNESS = (6, 12, 25, 50, 100, 200)
_OFFSET, _PULL = 3, 3e-3


def variance_objective(roots: MomentNodes, order: int, *, noisy: bool = True) -> Objective:
    """Return the logarithm of a norm of the variances that the limits see, over their margins."""
    roots = take(roots, np.flatnonzero(roots.margin > 0))
    rows = roots.row / roots.margin[:, None]
    known, log_weight = noisy * roots.known / roots.margin**2 + 1e-200, np.log(roots.weight)

    def objective(L: Array) -> tuple[float, Array]:
        seen = each_times(rows, L, roots.state)
        variances = known + (seen**2).sum(axis=1)
        logs = log_weight + order * np.log(variances)
        shares = np.exp(logs - logs.max())
        pulled = seen * (2 * shares / shares.sum() / variances)[:, None]
        gradient = (adding(roots.state, len(L))[:, None] * rows.T) @ pulled
        return (logs.max() + np.log(shares.sum())) / order, gradient

    return objective


def start_objective(roots: MomentNodes, order: int, points: Array) -> Objective:
    """Return the same for the multiple of a shape that holds some points, a column each."""
    variance = variance_objective(roots, order, noisy=False)

    def objective(L: Array) -> tuple[float, Array]:
        value, gradient = variance(L)
        inverse = np.linalg.inv(L)
        inside = inverse @ points
        squares = (inside**2).sum(axis=1) + 1e-200
        total = logsumexp(30 * np.log(squares))
        pulled = inside * (np.exp(30 * np.log(squares) - total) / squares)[:, None]
        return value + total / 30, gradient - 2 * transposed(inverse) @ pulled @ transposed(inside)

    return objective


def choose_splits(frame: Frame, L: Array, order: int, count: int) -> tuple[int, ...]:
    """Lengthen the blocks that weigh most in the inequality, until there are `count`."""
    heap: list[tuple[float, int, BlockOfWays]] = []
    splits: list[int] = []

    def add(blocks: list[BlockOfWays]) -> None:
        for block in blocks:
            K = block.X @ L[block.source]
            score = block.weight * np.trace(np.linalg.matrix_power(K @ K.T + block.noise, order))
            heapq.heappush(heap, (-score, len(heap) + len(splits), block))

    add(single_steps(frame, L))
    while len(heap) < count and len(splits) < count:
        _, number, block = heapq.heappop(heap)
        splits.append(number)
        add(lengthened(frame, block))
    return tuple(splits)


class Inequality:
    """The sum of w M^p, as a function of a change from the factors L to L X."""

    def __init__(self, frame: Frame, shape: Shape, gap: float, decay: float | None = None) -> None:
        """`gap` is that of one step. With a `decay` there is no noise, and rho^2 on the right."""
        self.shape, states = shape, len(shape.L)
        self.target, self.source, weight, length, X, noise, *_ = stacked(blocks_of(frame, shape))
        share = (weight ** (1 / shape.order))[:, None, None]
        self.K = X @ shape.L[self.source] * np.sqrt(share / (decay or 1))
        self.noise = noise * share * (decay is None)
        self.entering, self.leaving = adding(self.target, states), adding(self.source, states)
        self.gap = 1 - (1 - gap) ** float(frame.ways.shares[self.target] * weight @ length)

    def excess(self, scale: float = 1) -> float:
        """Return by how many gaps the inequality fails for the factors `scale` L."""
        M = self.K @ transposed(self.K) + self.noise / scale**2
        total = mix(self.entering, np.linalg.matrix_power(M, self.shape.order))
        if not np.isfinite(total).all():
            return np.inf
        return float(np.log(np.linalg.eigvalsh(total).max()) / self.shape.order / self.gap)

    def improve(self, objective: Objective, evaluations: int) -> None:
        """Lower the objective under a penalty, which is raised while the inequality fails."""
        price, stages = 3.0, _SHARPNESS[:: 1 if evaluations >= 150 else 2]
        for sharpness in stages:
            cost = partial(self._cost, objective, price / self.gap, sharpness / self.gap)
            unchanged, allowed = np.zeros(self.shape.L.size), evaluations // len(stages)
            change = descend(cost, unchanged, allowed, first_step=0.01, longest_step=0.5)
            if change is None:
                return
            X = np.eye(self.K.shape[1]) + change.reshape(self.shape.L.shape)
            back = np.linalg.inv(X)[self.target]
            self.K = back @ self.K @ X[self.source]
            self.noise = back @ self.noise @ transposed(back)
            self.shape = self.shape._replace(L=self.shape.L @ X)
            if self.excess() > -1 / sharpness:
                price *= 3

    def scaled_to_hold(self) -> Shape | None:
        """Return about the smallest multiple of the shape for which the inequality holds."""
        low, high = (0.5, 1.0) if self.excess() < -1e-3 else (1.0, 8.0)
        if not self.excess(high) < -1e-3:
            return None
        for _ in range(8):
            middle = np.sqrt(low * high)
            low, high = (low, middle) if self.excess(middle) < -1e-3 else (middle, high)
        return self.shape._replace(L=high * self.shape.L)

    def _cost(
        self, objective: Objective, price: float, sharpness: float, change: Array
    ) -> tuple[float, Callable[[], Array]]:
        L, p = self.shape.L, self.shape.order
        X = np.eye(L.shape[1]) + change.reshape(L.shape)
        inverse = np.linalg.inv(X)
        back, back_transposed = inverse[self.target], transposed(inverse)[self.target]
        half = back @ self.K
        K = half @ X[self.source]
        M = K @ transposed(K).copy() + back @ self.noise @ back_transposed
        raised, pull_back = _power_and_derivative(M, p)
        if not np.isfinite(total := mix(self.entering, raised)).all():
            return np.inf, lambda: change
        values, vectors = np.linalg.eigh(total)
        values = np.maximum(values, 1e-13 * values[:, -1:] + 1e-300)
        excess = sharpness * np.log(values) / p + _OFFSET
        penalty = np.logaddexp(0, excess).sum() / sharpness
        slopes = expit(excess) / values / p
        by_M = pull_back((vectors * slopes[:, None] @ transposed(vectors))[self.target])
        by_X = mix(self.leaving, transposed(half) @ (by_M @ K))
        by_X -= transposed(inverse) @ mix(self.entering, by_M @ M)
        value, by_L = objective(L @ X)
        gradient = (transposed(L) @ by_L + 2 * price * by_X).ravel()
        # The pull towards the last shape keeps X far from singular.
        value += price * penalty + _PULL * change @ change
        return value, lambda: gradient + 2 * _PULL * change


def _power_and_derivative(M: Array, p: int) -> tuple[Array, Callable[[Array], Array]]:
    """Return M^p for symmetric M, and the map from a gradient in M^p to the gradient in M."""
    result, factors = M, []
    for bit in bin(p)[3:]:
        for squaring in (True, False)[: 1 + int(bit)]:
            factors.append((result, squaring))
            result = result @ (result if squaring else M)

    def pull_back(gradient: Array) -> Array:
        direct = np.zeros(M.shape)
        for factor, squaring in reversed(factors):
            if not squaring:
                direct += factor @ gradient
            half = gradient @ (factor if squaring else M / 2)
            gradient = half + transposed(half)
        return gradient + (direct + transposed(direct)) / 2

    return result, pull_back
