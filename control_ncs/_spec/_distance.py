"""The distance from the origin to a polytope, and whether it is empty, in exact arithmetic."""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

from .._tools._checks import Array
from ._rational import Exact, exact, independent_rows, product, rounded, solve


def nearest_weights(A: Exact, b: Exact, S: Exact) -> Exact:
    """Return the y >= 0 that minimises y' A S A' y + (1 + b y)^2, for a positive definite S.

    If no x has A x <= b, then y A = 0 and y b = -1, which proves it. Otherwise y A x <= y b is the
    half-space around the polytope that is farthest from 0 in the metric inv(S). This is Lawson and
    Hanson's active-set method. The minimum falls in every round, so it ends.
    """
    rows = np.column_stack([A, b])
    weighted = np.column_stack([product(A, S), b])
    lengths = np.sqrt(np.maximum(rounded((rows * weighted).sum(axis=1)), 1e-300))

    def minimiser(active: Array) -> Exact:
        y = exact(np.zeros(len(b)))
        if active.any():
            y[active] = solve(product(weighted[active], rows[active].T), -b[active])
        return y

    active = np.zeros(len(b), dtype=bool)
    if len(guess := _likely_faces(rounded(A), rounded(b), rounded(S))):
        active[guess[independent_rows(rows[guess])]] = True
    while ((y := minimiser(active))[active] <= 0).any():
        active &= y > 0
    while True:
        descent = -b - product(weighted, product(rows.T, y))
        if not len(useful := np.flatnonzero(descent > 0)):
            return y
        active[useful[np.argmax(descent[useful] / exact(lengths[useful]))]] = True
        while (blocked := active & ((target := minimiser(active)) <= 0)).any():
            y = y + (target - y) * (y[blocked] / (y[blocked] - target[blocked])).min()
            active &= y > 0
        y = target


@np.errstate(all="ignore")
def _likely_faces(A: Array, b: Array, S: Array) -> Array:
    """Guess in floats which weights are positive."""
    try:
        system = np.column_stack([A @ np.linalg.cholesky(S), b])
        system /= np.linalg.norm(system, axis=1, keepdims=True)
        target = -np.eye(system.shape[1])[-1]
        return np.flatnonzero(nnls(system.T, target, maxiter=30 * len(b))[0])
    except (RuntimeError, ValueError, np.linalg.LinAlgError):
        return np.zeros(0, dtype=int)


@np.errstate(all="ignore")
def proof_of_emptiness(A: Array, b: Array) -> Exact | None:
    """Return y >= 0 with y A = 0 and y b < 0, or None if some x has A x <= b."""
    if (b >= 0).all():
        return None
    # Any metric gives the same verdict. In units that suit the set, the first guess is better.
    intercepts = np.abs(b[:, None] / A)
    usable = [column[(column > 1e-100) & (column < 1e100)] for column in intercepts.T]
    units = np.array([np.median(column) if len(column) else 1 for column in usable])
    y = nearest_weights(exact(A), exact(b), exact(np.diag(4.0 ** np.round(np.log2(units)))))
    return y if y @ exact(b) == -1 else None
