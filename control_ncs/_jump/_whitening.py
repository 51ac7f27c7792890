"""Better coordinates for a system whose states are nearly dependent, as in a companion form.

If states cancel to one part in kappa, rounding errors grow as kappa^2 in a covariance and as
kappa^4 in its variance. No scaling of single states helps, but a triangular change does.
"""

from __future__ import annotations

import decimal

import numpy as np

from .._tools._checks import Array
from .._tools._linalg import gram_factor, transposed
from .._tools._markov import distinct

MAX_CONDITION = 1e10
_STEPS, _GROWTH = 200, 1e8


def whitening(A: Array, shares: Array) -> Array:
    """Return a lower triangular T for which inv(T) A[i] T are about contractions, on average.

    T T' is the covariance that unit noise builds up, found by QR so that it is never squared.
    """
    identity = R = np.eye(A.shape[1])
    weighted = transposed(A) * np.sqrt(shares)[:, None, None]
    for _ in range(_STEPS):
        following = gram_factor(np.vstack([*(R @ weighted), identity]))
        if not np.linalg.norm(following) < _GROWTH:
            break
        R, previous = following, R
        if np.linalg.norm(R) < 1.001 * np.linalg.norm(previous):
            break
    return R.T


def in_coordinates(T: Array, stack: Array, *, square: bool) -> Array:
    """Return inv(T) M, or inv(T) M T if `square`, for each M of a stack, rounded only once."""
    exact = np.vectorize(decimal.Decimal, otypes=[object])
    first, group = distinct(stack)
    with decimal.localcontext(decimal.Context(prec=60)):
        L, X = exact(T), exact(stack[first])
        X = X @ L if square else X
        for i in range(len(T)):
            X[:, i] = (X[:, i] - (L[i, :i] @ X[:, :i] if i else 0)) / L[i, i]
    return X.astype(float)[group]
