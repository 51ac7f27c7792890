"""The Cholesky factor of an ellipsoid's shape, with a proven error."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from .._tools._checks import Array
from ._rational import (
    EPS,
    Exact,
    exact,
    norm_above,
    product,
    root_above,
    rounded,
    solve,
    triangular_factors,
)


class Factor(NamedTuple):
    """An L with (1 - error) L L' <= S <= (1 + error) L L', and what follows from it."""

    L: Array
    inverse: Array  # of L, to rounding
    error: float
    outer: Array  # S <= outer outer' holds exactly


def factorise(shape: Array) -> Factor | None:
    """Factor a symmetric matrix, or return None if it is not exactly positive definite."""
    S = exact(shape)
    try:
        factor = _measured(np.linalg.cholesky(shape), S)
        if factor.error < 1e-12:
            return factor
    except np.linalg.LinAlgError:
        pass
    if (L := _rounded_factor(S)) is None:
        return None
    factor = _measured(L, S)
    if factor.error < 1e-6:
        return factor
    # No matrix of floats is a close factor of so thin a shape. One of a thicker shape encloses it.
    thicker = S + np.diag(S.diagonal() * exact(EPS))
    L = _rounded_factor(thicker)
    assert L is not None
    return factor._replace(outer=_measured(L, thicker).outer)


def whitener(shape: Array, factor: Factor) -> Exact:
    """Return a W for which W shape W' is near the identity."""
    if factor.error < 1e-3:
        return exact(factor.inverse)
    factors = triangular_factors(exact(shape))
    assert factors is not None
    U, pivots = factors
    roots = exact(rounded(np.array([root_above(pivot) for pivot in pivots], dtype=object)))
    return solve(U, exact(np.eye(len(U)))) / roots[:, None]


def is_definite(S: Exact) -> bool:
    """Tell whether a symmetric matrix is positive definite."""
    try:
        if _measured(np.linalg.cholesky(rounded(S)), S).error < 1:
            return True
    except np.linalg.LinAlgError:
        pass
    return triangular_factors(S) is not None


def _rounded_factor(S: Exact) -> Array | None:
    """Return the exact Cholesky factor, rounded."""
    if (factors := triangular_factors(S)) is None:
        return None
    U, pivots = factors
    return rounded(U * np.array([root_above(pivot) for pivot in pivots], dtype=object))


def _measured(L: Array, S: Exact) -> Factor:
    """Bound the norm of inv(L) (S - L L') inv(L)', with inv(L) = inv(W L) W for a float W."""
    identity = np.eye(len(L))
    inverse = solve_triangular(L, identity, lower=True)
    if not np.isfinite(inverse).all():
        return Factor(L, inverse, math.inf, L)
    W, root = exact(inverse), exact(L)
    drift = norm_above(product(W, root) - exact(identity))
    if drift > 0.25:
        return Factor(L, inverse, math.inf, L)
    residual = product(product(W, S - product(root, root.T)), W.T)
    error = norm_above(residual) / (1 - drift) ** 2 * (1 + 8 * EPS)
    # The enlarged factor is rounded too, which moves it by at most this much in L's metric.
    rounding = EPS * float(np.linalg.norm(np.abs(inverse) @ np.abs(L)))
    stretch = math.sqrt(1 + error) * (1 + 2 * rounding + 4 * EPS) if error else 1
    return Factor(L, inverse, error, stretch * L)
