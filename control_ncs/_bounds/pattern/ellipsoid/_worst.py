"""Matrices above what the first j steps leave behind, under every pattern of modes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...._problem._problem import Problem
from ...._tools._checks import Array, Indices
from ...._tools._linalg import positive_part, transposed
from ..._rounding import UNIT, product_error

_HUGE, _USELESS = 1e60, 4  # the latter in squared radii
_WORK, _MAX_WIDTH = 1e6, 16  # in rough microseconds for each table, and in matrices
_FLOOR = 1e-6  # of the metric, beside its largest entry


class WorstPast:
    """The noise, the spread and the centre of PastMoments, in its slots, for the worst pattern.

    A table holds NaN where the matrices have grown too large to be of use.
    """

    def __init__(self, problem: Problem, rows: Array, path: Array, last: int) -> None:
        dynamics, drive, Z = problem.dynamics, problem.drive, problem.embed
        self._steps, self._last, n = problem.horizon, last, dynamics.size
        self._rows = rows
        self._metric = _influence(problem, rows)
        work = problem.horizon * (len(dynamics.A) + 2) * (60 + n**2 / 4)
        self._width = int(np.clip(_WORK / work, 1, _MAX_WIDTH))
        self._back = np.linalg.inv(self._metric)
        A, envelope, zero = dynamics.A, problem.hull.envelope(), np.zeros((n, n))
        error = product_error(Z, np.sqrt(np.diag(envelope)), 2 * len(envelope) + 4)

        def carried(S: Array) -> Array:
            """Return each matrix after each mode, shaped (matrices, modes, n, n)."""
            sizes = np.sqrt(np.abs(np.einsum("kii->ki", S)))[:, None]
            errors = product_error(A, sizes, 4 * n + 16)
            return A @ S[:, None] @ transposed(A) + errors[..., None] * np.eye(n)

        def pushed(j: int, S: Array) -> Array:
            """Use (a + b)(a + b)' <= (1 + r) a a' + (1 + 1 / r) b b', and c c' <= len(c) I."""
            residual = A @ path[j] + drive.push(j) - path[j + 1]
            old, new = carried(S), drive.constants * residual @ transposed(residual)
            ratio = np.sqrt(self._size(new) / self._size(old))[..., None, None]
            return old * (1 + ratio) + new * (1 + 1 / ratio)

        self.noise = self._table(zero, lambda j, S: carried(S) + dynamics.Q)
        self.spread = self._table(Z @ envelope @ Z.T + np.diag(error), lambda j, S: carried(S))
        self.centre = self._table(zero, pushed)

    def _size(self, stack: Array) -> Array:
        return np.abs((self._metric @ stack * self._metric).sum(axis=(-2, -1))) + 1e-150

    def _table(self, start: Array, step: Callable[[int, Array], Array]) -> Array:
        """Follow a few matrices, of which some one is above that of each pattern.

        A single matrix would grow without end, even under a stable loop that holds its input.
        """
        history, kept = np.full((self._steps, *start.shape), np.nan), start[None]
        history[0] = start
        for j in range(self._steps - 1):
            following = step(j, kept).reshape(-1, *start.shape)
            if not np.abs(following).max() < _HUGE:
                break
            kept = self._above(following, self._groups(following))
            history[j + 1] = self._above_all(kept)
            if (self._rows @ history[j + 1] * self._rows).sum(axis=1).max() > _USELESS:
                break
        shared = [self._above_all(history[self._last :])]
        for S in history[: self._last][::-1]:
            shared.append(self._above_all(np.array([shared[-1], S])))
        return np.concatenate([history[: self._last + 1], shared[::-1]])

    def _groups(self, stack: Array) -> Indices:
        """Number groups of similar matrices, each founded on the most unusual one left."""
        points = (self._metric @ stack @ self._metric.T).reshape(len(stack), -1)
        distances = ((points - points[0]) ** 2).sum(axis=1)
        groups, negligible = np.zeros(len(stack), dtype=np.intp), 1e-10 * (points[0] ** 2).sum()
        for group in range(1, self._width):
            if distances.max() <= negligible:
                break
            new = ((points - points[distances.argmax()]) ** 2).sum(axis=1)
            groups[new < distances], distances = group, np.minimum(new, distances)
        return groups

    def _above_all(self, stack: Array) -> Array:
        if not np.abs(stack).max() < _HUGE:
            return np.full(stack.shape[1:], np.nan)
        return self._above(stack, np.zeros(len(stack), dtype=np.intp))[0]

    def _above(self, stack: Array, groups: Indices) -> Array:
        """Return a matrix above each group, which is close to it where that moves the rows."""
        stack, n = (stack + transposed(stack)) / 2, stack.shape[-1]
        _, first, groups = np.unique(groups, return_index=True, return_inverse=True)
        if not stack.any():
            return stack[first]
        result, waiting = stack[first], np.delete(np.arange(len(stack)), first)
        while len(waiting):
            chosen, at = np.unique(groups[waiting], return_index=True)
            gap = self._metric @ (stack[waiting[at]] - result[chosen]) @ self._metric.T
            result[chosen] += self._back @ positive_part(gap) @ self._back.T
            waiting = np.delete(waiting, at)
        # That was a proposal. What it still lacks is measured, and added to the diagonal.
        result = (result + transposed(result)) / 2
        squares = np.abs(np.einsum("kii->ki", result)) + 1e-6 * np.abs(result).max() + 1e-140
        units = np.sqrt(squares[:, None] * squares[..., None])[groups]
        lack = np.linalg.eigvalsh((stack - result[groups]) / units).max()
        rounding = 16 * n**2 * UNIT * (1 + np.abs(stack / units).max())
        return result + (max(lack, 0) + rounding) * squares[..., None] * np.eye(n)


def _influence(problem: Problem, rows: Array) -> Array:
    """Return a T for which |T z| measures how much z moves the rows over the next steps."""
    dynamics = problem.dynamics
    P = np.tile(rows.T @ rows, (len(dynamics.weights), 1, 1))
    total = P[0]
    for _ in range(min(problem.horizon, dynamics.size + 30)):
        P = dynamics.adjoint(P)
        total = total + np.tensordot(dynamics.weights, P, 1)
    if not 0 < (largest := np.abs(total).max()) < _HUGE:
        return np.eye(dynamics.size)
    return np.linalg.cholesky(total / largest + _FLOOR * np.eye(dynamics.size)).T
