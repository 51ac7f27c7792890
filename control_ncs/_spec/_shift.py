"""Moving a set exactly, and rounding the result to the side that keeps a certificate true."""

from __future__ import annotations

import numpy as np

from .._tools._checks import Array
from ._rational import Exact, exact, rounded
from ._sets import Box, ConvexSet, Ellipsoid, Polytope, check_set_geometry, restored_set


def shifted(name: str, region: ConvexSet, origin: Array, *, outward: bool) -> ConvexSet:
    """Return a set that contains the set of x - origin or, if not `outward`, lies inside it.

    A flat set may have no subset that floats can describe. It then stays flat, which is sound
    because the analyses count the boundary of `safe` and `inputs` as a violation.
    """
    check_set_geometry(region)
    side = 1 if outward else -1
    if isinstance(region, Box):
        lower, upper = _moved(region.lower, origin, -side), _moved(region.upper, origin, side)
        return Box(np.minimum(lower, upper), upper)
    if isinstance(region, Polytope):
        b = exact(region.b) - exact(region.A) @ exact(origin)
        bounds = rounded(b, side) if outward else _keep_flat(region.A, b)
        result = restored_set(Polytope, A=region.A, b=bounds)
    else:
        assert isinstance(region, Ellipsoid)
        target = exact(region.center) - exact(origin)
        center, shape = rounded_ellipsoid(target, exact(region.shape), side)
        try:
            result = restored_set(Ellipsoid, center=center, shape=shape)
        except ValueError:
            if outward:
                raise
            raise _too_thin(name) from None
    try:
        check_set_geometry(result)
    except ValueError:
        if outward:
            raise
        raise _too_thin(name) from None
    return result


def _too_thin(name: str) -> ValueError:
    return ValueError(
        f"{name} is thinner than the rounding of its shifted position, so nothing is left of it; "
        "widen it, or give it in deviations from the operating point"
    )


def _moved(bounds: Array, origin: Array, side: int) -> Array:
    result, finite = bounds.copy(), np.isfinite(bounds)
    result[finite] = rounded(exact(bounds[finite]) - exact(origin[finite]), side)
    return result


def _keep_flat(A: Array, b: Array) -> Array:
    """Round exact bounds down, unless opposite faces coincide and leave no interior anyway."""
    nearest = rounded(b)
    faces = {tuple(face) for face in np.column_stack([A, nearest]).tolist()}
    flat = any(tuple(-value for value in face) in faces for face in faces)
    return nearest if flat else rounded(b, -1)


def rounded_ellipsoid(target: Exact, S: Exact, side: int) -> tuple[Array, Array]:
    """Round the centre `target` and the shape S, outward if `side` is 1 and inward if it is -1.

    For any t > 0, the shape (1 + t) S + (1 + 1 / t) e e' contains the shape S moved by an error e.
    """
    center = rounded(target)
    e = target - exact(center)
    widths = exact(np.sqrt(rounded(S.diagonal())))
    t = np.abs(e / widths).max()
    if not t:
        wanted = S
    elif side > 0:
        wanted = S * (1 + t) + np.outer(e, e) * (1 + 1 / t)
    else:
        wanted = S / (1 + t) - np.outer(e, e) / t
    # The diagonal dominates the rounding of the other entries, so the difference is semidefinite.
    shape = rounded(wanted)
    np.fill_diagonal(shape, 0)
    errors = np.abs(wanted - exact(shape))
    np.fill_diagonal(errors, 0)
    padding = (errors / widths).sum(axis=1) * widths
    np.fill_diagonal(shape, rounded(wanted.diagonal() + side * padding, side))
    return center, shape
