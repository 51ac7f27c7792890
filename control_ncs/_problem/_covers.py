"""Half-spaces that contain a limit.

Those of an unsafe set are built from *multipliers*: weights of its faces, or a normal if it is an
ellipsoid. Any multipliers give half-spaces that contain the set, so a file can hold them.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._spec._halfspaces import face_weights, faces, lowest, separate, tamed
from .._spec._rational import weighted_sum
from .._spec._sets import ConvexSet, Ellipsoid
from .._tools._checks import Array, Indices
from ._limits import Limit

# The steps from which each entry holds, and the entries, shaped (entries, 2, faces or signals).
Multipliers = tuple[Indices, Array]
_SMALLEST, _LARGEST = 1e-150, 1e150  # multipliers whose products neither underflow nor overflow


class Cover(NamedTuple):
    """For each step, two half-spaces rows[k, i] z >= bounds[k, i] that both contain a limit."""

    rows: Array
    bounds: Array
    terms: Array  # (steps, n): the sizes of the terms that were added up to give the rows

    def merged(self) -> tuple[Array, Array]:
        """Return the rows and bounds of each step's sum of the two, itself a cover."""
        return self.rows.sum(axis=1), self.bounds.sum(axis=1)


def all_fit(limits: Sequence[Limit], covers: Sequence[Multipliers | None]) -> bool:
    """Tell whether each unsafe set has multipliers of the right size, for every step."""
    return len(limits) == len(covers) and all(map(_fit, limits, covers))


def _fit(limit: Limit, multipliers: Multipliers | None) -> bool:
    if limit.region is None or multipliers is None:
        return limit.region is None
    (since, weights), region = multipliers, limit.region
    width = region.dim if isinstance(region, Ellipsoid) else len(faces(region)[0])
    is_ordered = len(since) > 0 and since[0] == 0 and bool((np.diff(since) > 0).all())
    return is_ordered and weights.shape == (len(since), 2, width)


def cover_of(
    limit: Limit, multipliers: Multipliers | None, steps: Indices, *, single: bool = False
) -> Cover:
    """Return a limit's half-spaces at some steps. With `single`, the second is 0 >= 0."""
    if limit.region is None or multipliers is None:
        entry = np.zeros_like(steps)
        normals, bounds = np.array([[[1.0], [0.0]]]), np.array([[limit.b, 0.0]])
    else:
        since, weights = multipliers
        used, entry = np.unique(np.searchsorted(since, steps, "right") - 1, return_inverse=True)
        normals, bounds = np.zeros((len(used), 2, len(limit.read))), np.zeros((len(used), 2))
        for i, pair in enumerate(weights[used]):
            for side, row in enumerate([pair.sum(axis=0)] if single else pair):
                normals[i, side], bounds[i, side] = _half_space(limit.region, row)
    terms = np.abs(normals).sum(axis=1) @ np.abs(limit.read)
    return Cover((normals @ limit.read)[entry], bounds[entry], terms[entry])


def _half_space(region: ConvexSet, weights: Array) -> tuple[Array, float]:
    """Return h and b, each one rounding at most from an h x >= b that contains the region."""
    if not _SMALLEST < np.abs(weights).max(initial=0) < _LARGEST:
        return np.zeros(region.dim), 0.0
    if isinstance(region, Ellipsoid):
        return weights, lowest(region, weights)
    weights, table = np.maximum(weights, 0), -np.column_stack(faces(region))
    row = weights @ table if np.count_nonzero(weights) <= 1 else weighted_sum(weights, table)
    return row[:-1], float(row[-1])


def multipliers_facing(region: ConvexSet, point: Array, covariance: Array) -> Array:
    """Return the multipliers of the two half-spaces that `separate` gives."""
    if isinstance(region, Ellipsoid):
        return separate(region, point, covariance)[0]
    weights = face_weights(*faces(region), *tamed(point, covariance))
    if not np.isfinite(weights).all():
        return np.zeros_like(weights)
    if weights[1].any() and not separate(region, point, covariance)[0][1].any():
        weights[0], weights[1] = weights.sum(axis=0), 0  # the tip of a thin wedge
    return weights
