"""A matrix E with d d' <= E for each of many points d, rounding included."""

from __future__ import annotations

import numpy as np

from .._tools._checks import Array
from ._rational import EPS


def envelope_of(deviations: Array) -> Array:
    """Return an envelope of the rows, and of all points within one rounding of them."""
    Q, R = np.linalg.qr(deviations)
    errors, sizes = residuals(deviations, Q, R), np.abs(deviations).max(axis=0)
    share = np.linalg.norm(errors / np.where(sizes > 0, sizes, 1))
    return proven_envelope(Q, R, errors, max(float(share), EPS))


def residuals(deviations: Array, Q: Array, R: Array) -> Array:
    """Bound |d - q R| over the rows, for each coordinate."""
    rounding = EPS * (len(R) * np.abs(Q) @ np.abs(R) + 2 * np.abs(deviations))
    return (np.abs(deviations - Q @ R) + rounding).max(axis=0)


def proven_envelope(Q: Array, R: Array, errors: Array, share: float) -> Array:
    """Return an envelope of all q R + e, for the rows q of Q and |e| <= errors.

    For any share s > 0, d d' <= (1 + s) |q|^2 R'R + (1 + 1 / s) n diag(errors^2).
    """
    n = len(errors)
    main = (1 + share) * (Q**2).sum(axis=1).max() * (R.T @ R)
    main = (main + main.T) / 2
    rounding = (n + 4) * EPS * np.diag(main)
    return main + n * np.diag((1 + 1 / share) * errors**2 + rounding)
