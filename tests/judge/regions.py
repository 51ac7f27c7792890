"""Convex sets as plain data, and their exact geometry."""

import itertools
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from .forms import exact, factor, solve


class Box(NamedTuple):
    lower: object
    upper: object


class Polytope(NamedTuple):
    A: object
    b: object


class Ellipsoid(NamedTuple):
    center: object
    shape: object


def faces(region):
    """Return the pairs (a, b) of a x <= b by name: a Polytope's row, or a Box's (axis, sign)."""
    if isinstance(region, Polytope):
        return dict(enumerate(zip(exact(region.A), exact(region.b), strict=True)))
    axes = exact(np.eye(len(region.lower)))
    return {
        (i, sign): (sign * axes[i], sign * Fraction(bound))
        for sign, bounds in [(1, region.upper), (-1, region.lower)]
        for i, bound in enumerate(bounds)
        if abs(bound) != math.inf
    }


def shifted(region, origin):
    """Return the set of x - origin."""
    origin = exact(origin)
    if isinstance(region, Ellipsoid):
        return Ellipsoid(exact(region.center) - origin, region.shape)
    if isinstance(region, Polytope):
        return Polytope(region.A, exact(region.b) - exact(region.A) @ origin)
    lower, upper = (
        [x if abs(x) == math.inf else Fraction(x) - o for x, o in zip(bounds, origin, strict=True)]
        for bounds in region
    )
    return Box(lower, upper)


def extreme_points(region):
    """Return a bounded polytope's vertices, or points just inside an ellipsoid's boundary."""
    if isinstance(region, Ellipsoid):
        L, d = factor(exact(region.shape))
        grid = np.array([u for u in itertools.product((-1, 0, 1), repeat=len(d)) if any(u)])
        directions = grid / np.linalg.norm(grid, axis=1, keepdims=True)
        offsets = exact((1 - 1e-12) * directions * np.sqrt(d.astype(float)))
        return [tuple(exact(region.center) + L @ offset) for offset in offsets]
    A, b = (np.array(part) for part in zip(*faces(region).values(), strict=True))
    subsets = map(list, itertools.combinations(range(len(A)), A.shape[1]))
    points = (solve(A[rows], b[rows]) for rows in subsets)
    return sorted({tuple(x) for x in points if x is not None and (A @ x <= b).all()})
