"""Matrices above what the first j steps leave behind, under every pattern of modes."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from ...._problem._problem import Problem
from ...._tools._checks import Array
from ...._tools._linalg import positive_part, transposed
from .._rounding import UNIT, product_error

_HUGE = 1e100
_FLOOR = 1e-6  # of the metric, beside its largest entry


class WorstPast:
    """The noise, the spread and the centre of PastMoments, in its slots, for the worst pattern.

    A table holds NaN where the matrices have grown too large to be of use.
    """

    def __init__(self, problem: Problem, rows: Array, path: Array, last: int) -> None:
        dynamics, drive, Z = problem.dynamics, problem.drive, problem.embed
        self._steps, self._last, n = problem.horizon, last, dynamics.size
        self._metric = _influence(problem, rows)
        self._back = np.linalg.inv(self._metric)
        A, envelope, zero = dynamics.A, problem.hull.envelope(), np.zeros((n, n))
        error = product_error(Z, np.sqrt(np.diag(envelope)), 2 * len(envelope) + 4)

        def carried(S: Array) -> Array:
            errors = product_error(A, np.sqrt(np.abs(np.diag(S))), 4 * n + 16)
            return A @ S @ transposed(A) + errors[..., None] * np.eye(n)

        def pushed(j: int, S: Array) -> Array:
            """Use (a + b)(a + b)' <= a a' / p + b b' / (1 - p), and c c' <= len(c) I."""
            residual = A @ path[j] + drive.push(j) - path[j + 1]
            old, new = carried(S), drive.constants * residual @ transposed(residual)
            a, b = (np.sqrt(self._size(part)) + 1e-100 for part in (old, new))
            return old * (1 + b / a) + new * (1 + a / b)

        self.noise = self._table(zero, lambda j, S: carried(S) + dynamics.Q)
        self.spread = self._table(Z @ envelope @ Z.T + np.diag(error), lambda j, S: carried(S))
        self.centre = self._table(zero, pushed)

    def _size(self, stack: Array) -> float:
        return float(np.abs((self._metric @ stack * self._metric).sum(axis=(1, 2))).max())

    def _table(self, start: Array, step: Callable[[int, Array], Array]) -> Array:
        history = [start]
        for j in range(self._steps - 1):
            history.append(self._above(step(j, history[-1])))
        shared = [self._above(history[self._last :][::-1])]
        for S in history[: self._last][::-1]:
            shared.append(self._above([shared[-1], S]))
        return np.array(history[: self._last + 1] + shared[::-1])

    def _above(self, matrices: Iterable[Array]) -> Array:
        """Return a matrix above all of them, which is close to them where it matters."""
        stack = np.array(matrices)
        if not np.abs(stack).max() < _HUGE:
            return np.full(stack.shape[1:], np.nan)
        if not stack.any():
            return stack[0]
        stack = (stack + transposed(stack)) / 2
        result = stack[0]
        for S in stack[1:]:
            excess = positive_part(self._metric @ (S - result) @ self._metric.T)
            result = result + self._back @ excess @ self._back.T
        # That was a proposal. What it still lacks is measured, and added to the diagonal.
        result = (result + result.T) / 2
        squares = np.abs(np.diag(result)) + 1e-12 * np.abs(result).max() + 1e-200
        units = np.sqrt(np.outer(squares, squares))
        lack = np.linalg.eigvalsh((stack - result) / units).max()
        rounding = 16 * len(result) ** 2 * UNIT * (1 + np.abs(stack / units).max())
        return result + (max(lack, 0) + rounding) * np.diag(squares)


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
