"""Whether some start breaks a limit at once.

This decides only whether to refuse a question. No bound rests on it, so floats are enough.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

from .._tools._checks import Array
from ._halfspaces import faces
from ._hull import Hull
from ._sets import ConvexSet, Ellipsoid, factor_of

_ROUNDS = 50
_TOUCHING = 1e-9  # of the starts' extent


def room_at_faces(hull: Hull, read: Array, normals: Array, bounds: Array) -> Array:
    """Return how far the signals `read x` stay below each face, over all starts x."""
    rows = normals @ read
    return bounds - rows @ hull.center - hull.support(rows)


def leaves_ellipsoid(hull: Hull, read: Array, region: Ellipsoid) -> bool:
    """Tell whether a climb from each axis finds a start whose signals are not inside."""
    whiten = factor_of(region).inverse
    rows, centre = whiten @ read, whiten @ (read @ hull.center - region.center)
    points = np.vstack([np.eye(len(rows)), -np.eye(len(rows))])
    for _ in range(8):
        points = centre + hull.farthest(points @ rows) @ rows.T
    return bool((np.linalg.norm(points, axis=1) >= 1).any())


def enters(hull: Hull, read: Array, region: ConvexSet) -> bool:
    """Tell whether some start has its signals in a region, or within rounding of it."""
    if isinstance(region, Ellipsoid):
        whiten = factor_of(region).inverse
        centre = whiten @ (read @ hull.center - region.center)
        return _comes_within(hull, whiten @ read, centre, 1.0, one_sided=False)
    normals, bounds = faces(region)
    if (room_at_faces(hull, read, -normals, -bounds) > 0).any():  # all are beyond one face
        return False
    rows, excess = normals @ read, normals @ read @ hull.center - bounds
    extent = hull.support(rows) + hull.support(-rows)
    sizes = np.where(extent > 0, extent, np.abs(excess) + (excess == 0))
    return _comes_within(hull, rows / sizes[:, None], excess / sizes, _TOUCHING, one_sided=True)


def _comes_within(hull: Hull, rows: Array, centre: Array, radius: float, one_sided: bool) -> bool:
    """Tell whether centre + rows d, or else its positive part, gets as short as `radius`.

    This is Gilbert's method: find the shortest mixture of the points so far, and add the point that
    reaches farthest against it.
    """
    points = centre[:, None]
    slack = np.eye(len(rows))[:, : len(rows) * one_sided]
    for _ in range(_ROUNDS):
        # The weights that fit this best are, once they sum to 1, those of the shortest mixture.
        sums = np.append(np.ones(points.shape[1]), np.zeros(slack.shape[1]))
        system, target = np.vstack([np.hstack([points, slack]), sums]), np.eye(len(rows) + 1)[-1]
        try:
            weights = nnls(system, target)[0][: points.shape[1]]
        except (RuntimeError, ValueError):  # it did not converge, or a number has overflowed
            return False
        nearest = points @ weights / weights.sum()
        nearest = np.maximum(nearest, 0) if one_sided else nearest
        if (length := np.linalg.norm(nearest)) <= radius:
            return True
        farthest = centre + rows @ hull.farthest(-nearest @ rows)
        if nearest @ farthest > radius * length:  # this direction separates the two
            return False
        points = np.column_stack([points, farthest])
    return False
