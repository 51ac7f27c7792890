"""Outlines of sets in a plane."""

from __future__ import annotations

import numpy as np
from scipy.optimize import linprog

from .._spec._halfspaces import faces
from .._spec._sets import Box, ConvexSet, Ellipsoid, equilibrate
from .._tools._checks import Array

_ANGLES = np.linspace(0, 2 * np.pi, 121)
_CIRCLE = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


def ellipse(center: Array, shape: Array) -> Array:
    """Return points around a plane ellipse."""
    return center + _CIRCLE @ np.linalg.cholesky(shape).T


def shadow(region: ConvexSet, pair: list[int], window: Array) -> Array:
    """Return points around a set's projection on two coordinates, cut off far outside `window`.

    `window` holds the lower and the upper corner of the view.
    """
    if isinstance(region, Ellipsoid):
        return ellipse(region.center[pair], region.shape[np.ix_(pair, pair)])
    width = window[1] - window[0]
    low, high = window[0] - 10 * width, window[1] + 10 * width
    if isinstance(region, Box):
        (x0, y0), (x1, y1) = np.clip([region.lower[pair], region.upper[pair]], low, high)
        return np.array([[x0, y0], [x1, y0], [x1, y1], [x0, y1], [x0, y0]])
    (A, b), pick = faces(region), np.eye(region.dim)[pair]
    rows, limits, units, _ = equilibrate(np.vstack([A, pick, -pick]), np.hstack([b, high, -low]))
    goals = _CIRCLE / width @ pick * units
    found = [linprog(-goal, rows, limits, bounds=(None, None)) for goal in goals]
    return np.array([(one.x * units)[pair] for one in found if not one.status]).reshape(-1, 2)
