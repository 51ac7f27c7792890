"""Outlines of sets in a plane."""

from __future__ import annotations

import numpy as np
from scipy.optimize import linprog

from .._spec._halfspaces import faces
from .._spec._sets import Box, ConvexSet, Ellipsoid
from .._tools._checks import Array

_ANGLES = np.linspace(0, 2 * np.pi, 121)
_CIRCLE = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


def ellipse(center: Array, shape: Array) -> Array:
    """Return points around a plane ellipse."""
    # The Cholesky factor, written out so that a very thin ellipse is drawn as a line.
    width = np.sqrt(shape[0, 0])
    slant = shape[1, 0] / width
    height = np.sqrt(max(shape[1, 1] - slant**2, 0))
    return center + _CIRCLE @ np.array([[width, slant], [0, height]])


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
    A, b = np.vstack([A, pick, -pick]), np.hstack([b, high, -low])
    # The solver's tolerances are absolute, so measure from the middle of the view, in its units.
    origin, units = window.mean(axis=0) @ pick, _units(A, pair, width)
    norms = np.linalg.norm(A * units, axis=1)
    rows, limits = A * units / norms[:, None], (b - A @ origin) / norms
    found = [linprog(-goal, rows, limits, bounds=(None, None)) for goal in _CIRCLE @ pick]
    points = [(origin + one.x * units)[pair] for one in found if not one.status]
    return np.array(points).reshape(-1, 2)


def _units(A: Array, pair: list[int], width: Array) -> Array:
    """Give each hidden coordinate the size at which it matters in the faces that it shares."""
    units = np.zeros(A.shape[1])
    units[pair] = width
    for _ in range(len(units)):
        known = np.abs(A) @ units
        for i in np.flatnonzero(units == 0):
            if (shared := (known > 0) & (A[:, i] != 0)).any():
                units[i] = np.median(known[shared] / np.abs(A[shared, i]))
    return np.where(units > 0, units, 1)
