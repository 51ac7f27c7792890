"""Better coordinates for a system whose states are nearly dependent, as in a companion form.

If states cancel to one part in kappa, rounding errors grow as kappa^2 in a covariance and as
kappa^4 in its variance. No scaling of single states helps, but a triangular change does.
"""

from __future__ import annotations

import numpy as np

from .._tools._balls import full_precision, inverse, rounded, times
from .._tools._checks import Array
from .._tools._linalg import gram_factor, transposed
from .._tools._markov import distinct

MAX_CONDITION = 1e10
_STEPS, _GROWTH = 200, 1e8


def whitening(A: Array, shares: Array, source: Array | None = None) -> Array:
    """Return a lower triangular T for which inv(T) A[i] T are about contractions, on average.

    T T' is the covariance that noise builds up, found by QR so that it is never squared. The noise
    has the covariance `source source'`, by default the identity.
    """
    noise = np.eye(A.shape[1]) if source is None else source.T
    R = gram_factor(noise)
    weighted = transposed(A) * np.sqrt(shares)[:, None, None]
    for _ in range(_STEPS):
        following = gram_factor(np.vstack([*(R @ weighted), noise]))
        if not np.linalg.norm(following) < _GROWTH:
            break
        R, previous = following, R
        if np.linalg.norm(R) < 1.001 * np.linalg.norm(previous):
            break
    return R.T


@full_precision()
def in_coordinates(T: Array, stack: Array, *, square: bool) -> Array:
    """Return inv(T) M, or inv(T) M T if `square`, for each M of a stack, rounded only once."""
    back, (first, group) = inverse(T), distinct(stack)
    moved = [times(back, M) for M in stack[first]]
    return rounded(np.array([times(M, T) for M in moved] if square else moved))[group]
