"""The initial set, as the analyses need it: a centre and a bounded spread about it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from .._tools._checks import Array
from . import _version1
from ._envelope import envelope_of
from ._rational import EPS, Exact, exact, product, rounded
from ._sets import Box, ConvexSet, Ellipsoid, Polytope, check_set_geometry, factor_of
from ._vertices import vertices

MAX_BOX_CORNERS = 14  # as a power of two
_MAX_EXACT_POINTS = 256
_MAX_LISTED = 4096


class Hull(ABC):
    """The starts `center + d`. All but `quadratic` and `points` describe the deviations d."""

    center: Array
    symmetric: bool = True

    @abstractmethod
    def farthest(self, rows: Array) -> Array:
        """Return, for each row g, a d that maximises g d."""

    @abstractmethod
    def envelope(self, interest: Array | None = None) -> Array:
        """Return an E with d d' <= E for every d, small along coordinates of large `interest`."""

    @abstractmethod
    def quadratic(self, P: Array) -> float:
        """Return an upper bound on x' P x over the starts, for a semidefinite P."""

    def support(self, rows: Array) -> Array:
        """Return the largest g d for each row g."""
        return np.einsum("...i,...i", rows, self.farthest(rows))

    def vertices(self) -> Array | None:
        """Return deviations whose convex hull holds every d, or None if it takes too many."""
        return None

    def points(self) -> Array:
        """Return some extreme starts, spread evenly and the same in any units."""
        widths = np.sqrt(np.diag(self.envelope()))
        directions = np.random.default_rng(0).standard_normal((128, len(widths)))
        found = self.farthest(directions / np.where(widths > 0, widths, 1))
        return self.center + np.unique(found, axis=0)


def quadratic_values(points: Array, P: Array) -> tuple[Array, Array]:
    """Return x' P x for each point, and errors that also cover one rounding of x and of P."""
    values = np.einsum("ki,ki->k", points @ P, points)
    terms = np.einsum("ki,ki->k", np.abs(points) @ np.abs(P), np.abs(points))
    return values, (len(P) + 3) * EPS * terms


def _largest(points: Array, P: Array, exact_point: Callable[[int], Exact]) -> float:
    """Bound x' P x over the points, in fractions where the floats cancel."""
    values, errors = quadratic_values(points, P)
    above, below = (values + errors).max(), (values - errors).max()
    rivals = np.flatnonzero(values + errors >= below)
    if not np.isfinite(above) or above - below <= 1e-12 * above or len(rivals) > _MAX_EXACT_POINTS:
        return float(above)
    matrix = exact(P)
    return float(rounded(max(x @ matrix @ x for x in map(exact_point, rivals.tolist())), 1))


def corners(free: Array) -> Array:
    """Return, for each corner of a box that is flat where not `free`, its upper coordinates."""
    count = int(np.count_nonzero(free))
    result = np.zeros((2**count, len(free)), dtype=bool)
    result[:, free] = np.arange(2**count)[:, None] >> np.arange(count) & 1
    return result


def box_quadratic(center: Exact, widths: Exact, P: Exact) -> Any:
    """Return an upper bound on x' P x over a box, without visiting its corners."""
    pull = P @ center + center @ P
    return center @ P @ center + np.abs(pull) @ widths + widths @ np.abs(P) @ widths


class _BoxHull(Hull):
    def __init__(self, box: Box) -> None:
        self.lower, self.upper = box.lower, box.upper
        self.center = (box.lower + box.upper) / 2
        lower, center, upper = exact([box.lower, self.center, box.upper])
        self.widths = rounded(np.maximum(upper - center, center - lower), 1)

    def farthest(self, rows: Array) -> Array:
        return np.where(rows < 0, -self.widths, self.widths)

    def vertices(self) -> Array | None:
        if 2 ** int(np.count_nonzero(self.widths)) > _MAX_LISTED:
            return None
        return np.where(corners(self.widths > 0), self.widths, -self.widths)

    def envelope(self, interest: Array | None = None) -> Array:
        # By Cauchy-Schwarz, diag(width^2 / share) will do for any shares that sum to 1.
        shares = (self.widths > 0) / max(1, int(np.count_nonzero(self.widths)))
        if interest is not None and 0 < (total := interest @ self.widths) < np.inf:
            shares = 0.1 * shares + 0.9 * interest * self.widths / total
        return np.diag(self.widths**2 / np.where(shares > 0, shares, 1))

    def quadratic(self, P: Array) -> float:
        if not np.isfinite(P).all():
            return np.inf
        if np.count_nonzero(self.widths) > MAX_BOX_CORNERS:
            bound = box_quadratic(exact(self.center), exact(self.widths), exact(P))
            return float(rounded(bound, 1))
        points = np.where(corners(self.widths > 0), self.upper, self.lower)
        return _largest(points, P, lambda i: exact(points[i]))


class _EllipsoidHull(Hull):
    def __init__(self, ellipsoid: Ellipsoid) -> None:
        self.center, self.shape = ellipsoid.center, ellipsoid.shape
        self.L = factor_of(ellipsoid).outer

    def farthest(self, rows: Array) -> Array:
        u = rows @ self.L
        length = np.linalg.norm(u, axis=-1, keepdims=True)
        return u / np.where(length > 0, length, 1) @ self.L.T

    def envelope(self, interest: Array | None = None) -> Array:
        return self.shape.copy()

    def quadratic(self, P: Array) -> float:
        if not np.isfinite(P).all():
            return np.inf
        # With x = L u + center, x' P x is the form M in (u, 1). It is rounded only at the end.
        basis = exact(np.column_stack([self.L, self.center]))
        form = product(product(basis.T, exact(P)), basis)
        M = rounded((form + form.T) / 2)
        curvature, axes = np.linalg.eigh(M[:-1, :-1])
        pull = (axes.T @ M[:-1, -1]) ** 2
        # On |u| <= 1, adding nu (1 - |u|^2) gives an upper bound for each nu above the curvature.
        room = np.sqrt(pull.sum()) * np.logspace(-8, 0, 400)[:, None] + 1e-300
        bounds = room[:, 0] + (pull / (curvature[-1] - curvature + room)).sum(axis=1)
        rounding = 8 * len(M) * EPS * np.abs(M).sum(axis=1).max()
        return float(M[-1, -1] + curvature[-1] + bounds.min() + rounding)


class _VertexHull(Hull):
    symmetric = False

    def __init__(
        self, points: Exact, center: Array | None = None, envelope: Array | None = None
    ) -> None:
        self.exact_points, self.rounded_points = points, rounded(points)
        if center is None:
            floats = self.rounded_points
            center = np.clip(floats.mean(axis=0), floats.min(axis=0), floats.max(axis=0))
        self.center = center
        # Subtracting before rounding keeps the extent of a small set that is far from 0.
        self.deviations = rounded(points - exact(center))
        self.E = envelope_of(self.deviations) if envelope is None else envelope

    def farthest(self, rows: Array) -> Array:
        return self.deviations[np.argmax(rows @ self.deviations.T, axis=-1)]

    def vertices(self) -> Array | None:
        return self.deviations if len(self.deviations) <= _MAX_LISTED else None

    def envelope(self, interest: Array | None = None) -> Array:
        return self.E.copy()

    def quadratic(self, P: Array) -> float:
        return _largest(self.rounded_points, P, lambda i: self.exact_points[i])


def hull_of(initial: ConvexSet, version: int | None = None) -> Hull:
    """Describe an initial set, or refuse one that is unbounded.

    With `version` 1, a polytope has the centre and envelope of that format of certificates.
    """
    check_set_geometry(initial)
    if isinstance(initial, Box):
        if np.isinf([initial.lower, initial.upper]).any():
            raise ValueError("initial must be bounded; replace its infinite bounds by numbers")
        return _BoxHull(initial)
    if isinstance(initial, Ellipsoid):
        return _EllipsoidHull(initial)
    assert isinstance(initial, Polytope)
    points = vertices(initial)
    if version == 1 and (described := _version1.description(initial, points)):
        return _VertexHull(*described)
    return _VertexHull(points)
