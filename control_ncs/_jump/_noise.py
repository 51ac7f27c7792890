"""A factor of the noise's covariance that keeps its smallest variances."""

from __future__ import annotations

import numpy as np

from .._tools._balls import are_balls, as_numbers, rounded
from .._tools._checks import Array
from .._tools._linalg import factor, positive_part

# As shares of a variance: what is left over at the balls' precision, and what rounding to floats
# can take from an eigenvalue.
_NEGLIGIBLE, _ROUNDING = 1e-90, 1e-12


def noise_factor(covariance: Array) -> Array:
    """Return an L with L L' = covariance, in floats or in balls as the covariance is.

    In floats, the variance of a difference of two nearly equal noises would lose all its digits.
    A matrix that is slightly indefinite, and so is no covariance, gets its negative part removed.
    """
    if not are_balls(covariance):
        return factor(covariance)
    sizes = np.sqrt(np.abs(np.diag(covariance).astype(float)))
    used = np.flatnonzero(sizes)
    scale = as_numbers(sizes[used], precise=True)
    correlation = covariance[np.ix_(used, used)] / np.outer(scale, scale)
    if np.linalg.eigvalsh(nearest := rounded(correlation)).min(initial=0) < -_ROUNDING:
        correlation = correlation + as_numbers(positive_part(-nearest), precise=True)
    # `rounded` has found the radii negligible, but one could still exceed a small pivot.
    root = _cholesky(np.vectorize(lambda entry: entry.mid(), otypes=[object])(correlation))
    result = as_numbers(np.zeros((len(sizes), root.shape[1])), precise=True)
    result[used] = scale[:, None] * root
    return result


def _cholesky(rest: Array) -> Array:
    """Factor a correlation matrix of balls, taking the largest pivot first."""
    columns = [np.zeros((len(rest), 0), dtype=object)]
    for _ in range(len(rest)):
        pivot = int(np.argmax(np.diag(rest).astype(float)))
        size, row = float(rest[pivot, pivot]), rest[pivot].astype(float)
        if size <= _NEGLIGIBLE or np.abs(row).max() > 2 * size:
            break
        # Any column leaves an exact remainder, so it need not carry radii.
        column = np.array([entry.mid() for entry in rest[pivot] / rest[pivot, pivot].sqrt()])
        coupled = np.flatnonzero(row)
        rest[np.ix_(coupled, coupled)] -= np.outer(column[coupled], column[coupled])
        columns.append(column[:, None])
    # Only an indefinite matrix leaves anything, and that is no larger than its rounding errors.
    if np.abs(remainder := rest.astype(float)).max(initial=0) > _NEGLIGIBLE:
        values, vectors = np.linalg.eigh(remainder)
        kept = values > max(_NEGLIGIBLE, _ROUNDING * np.abs(values).max())
        columns.append(as_numbers(vectors[:, kept] * np.sqrt(values[kept]), precise=True))
    return np.hstack(columns)
