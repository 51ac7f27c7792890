"""The set of means that the starts and the constants allow, and its largest weighted norm."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...._problem._state_moments import widths_of
from ...._spec._hull import Hull, corners
from ...._tools._checks import Array
from ...._tools._linalg import transposed

MAX_CONSTANTS = 5  # whose corners are visited
_MULTIPLIERS = np.logspace(-5, 0, 24)


class Means(NamedTuple):
    """For each leaf, the convex hull of center + d, over its centres and all d with d d' <= spread.

    If there is a hull, d is also `response` times one of its deviations.
    """

    centers: Array  # (leaves, corners of the constants, dimension)
    spread: Array  # (leaves, dimension, dimension)
    response: Array | None = None
    hull: Hull | None = None

    def turned(self, axes: Array) -> Means:
        """Return the same set in the coordinates axes' m."""
        back = transposed(axes)
        response = None if self.response is None else back @ self.response
        return Means(self.centers @ axes, back @ self.spread @ axes, response, self.hull)

    def ranges(self) -> tuple[Array, Array]:
        """Return bounds below and above the size of each coordinate."""
        up = down = np.sqrt(np.abs(np.einsum("kii->ki", self.spread)))
        if self.hull is not None and self.response is not None:
            up, down = self.hull.support(self.response), self.hull.support(-self.response)
        low, high = self.centers.min(axis=1) - down, self.centers.max(axis=1) + up
        return np.maximum(np.maximum(low, -high), 0), np.maximum(high, -low)

    def largest(self, weights: Array) -> Array:
        """Bound the sum of weights m^2 over the set, for positive weights."""
        roots = np.sqrt(weights)[:, :, None]
        centers = self.centers * transposed(roots)
        own = (centers**2).sum(axis=2)
        if not self.spread.any():
            return own.max(axis=1)
        curvature, axes = np.linalg.eigh(roots * self.spread * transposed(roots))
        gain = _gain_on_ellipsoid(centers @ axes, np.maximum(curvature, 0))
        if self.hull is not None and self.response is not None:
            gain = np.minimum(gain, _gain_on_hull(centers, roots * self.response, self.hull))
        return (own + gain).max(axis=1)


def _gain_on_ellipsoid(centers: Array, curvature: Array) -> Array:
    """Bound |center + d|^2 - |center|^2 over the ellipsoid with these squared semi-axes.

    With d = sqrt(curvature) u, adding nu (1 - |u|^2) gives a bound for each nu above the curvature.
    """
    top = curvature[:, -1:]
    pull = centers**2 * curvature[:, None]
    room = np.sqrt(pull.sum(axis=2))[:, :, None] * _MULTIPLIERS + 1e-300
    gaps = (top - curvature)[:, None, None] + room[..., None]
    return top + (room + (pull[:, :, None] / gaps).sum(axis=3)).min(axis=2)


def _gain_on_hull(centers: Array, response: Array, hull: Hull) -> Array:
    """Bound the same over d = response times a deviation: at the vertices, or term by term."""
    pull = 2 * centers @ response
    if (vertices := hull.vertices()) is not None:
        squares = ((response @ vertices.T) ** 2).sum(axis=1)
        return (pull @ vertices.T + squares[:, None]).max(axis=2)
    widths = widths_of(hull)
    squares = np.abs(transposed(response) @ response) @ widths @ widths
    return hull.support(pull) + squares[:, None]


def at_corners(pushed: Array) -> tuple[Array, Array]:
    """Return pushed c at the corners of the strongest constants, and how far the rest reach."""
    swings = pushed[:, :, 1:]
    lengths = np.linalg.norm(swings, axis=1)
    order = np.argsort(-lengths, axis=1)
    strong = np.take_along_axis(swings, order[:, None, :MAX_CONSTANTS], axis=2)
    signs = 2.0 * corners(np.ones(strong.shape[2], dtype=bool)) - 1
    rest = np.take_along_axis(lengths, order[:, MAX_CONSTANTS:], axis=1).sum(axis=1)
    return pushed[:, None, :, 0] + signs @ transposed(strong), rest
