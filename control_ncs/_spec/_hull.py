"""The initial set, as the analyses need it: a centre and a bounded spread about it."""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.optimize import linprog

from .._tools._checks import Array
from ._sets import Box, ConvexSet, Ellipsoid, Polytope, equilibrate

MAX_VERTEX_CANDIDATES = 200_000
_MAX_BOX_CORNERS = 14  # as a power of two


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

    def points(self) -> Array:
        """Return some extreme starts, spread evenly and the same in any units."""
        widths = np.sqrt(np.diag(self.envelope()))
        directions = np.random.default_rng(0).standard_normal((128, len(widths)))
        found = self.farthest(directions / np.where(widths > 0, widths, 1))
        return self.center + np.unique(found, axis=0)


def _largest(points: Array, P: Array) -> float:
    return float(np.einsum("ki,ki->k", points @ P, points).max())


class _BoxHull(Hull):
    def __init__(self, box: Box) -> None:
        self.center = (box.lower + box.upper) / 2
        self.widths = np.maximum(box.upper - self.center, self.center - box.lower)

    def farthest(self, rows: Array) -> Array:
        return np.where(rows < 0, -self.widths, self.widths)

    def envelope(self, interest: Array | None = None) -> Array:
        # By Cauchy-Schwarz, diag(width^2 / share) will do for any shares that sum to 1.
        shares = (self.widths > 0) / max(1, int(np.count_nonzero(self.widths)))
        if interest is not None and 0 < (total := interest @ self.widths) < np.inf:
            shares = 0.1 * shares + 0.9 * interest * self.widths / total
        return np.diag(self.widths**2 / np.where(shares > 0, shares, 1))

    def quadratic(self, P: Array) -> float:
        if np.count_nonzero(self.widths) > _MAX_BOX_CORNERS:
            c, w = self.center, self.widths
            return float(c @ P @ c + 2 * np.abs(P @ c) @ w + w @ np.abs(P) @ w)
        corners = np.array(list(itertools.product(*({-w, w} for w in self.widths))))
        return _largest(self.center + corners, P)


class _EllipsoidHull(Hull):
    def __init__(self, ellipsoid: Ellipsoid) -> None:
        self.center, self.L = ellipsoid.center, ellipsoid._factor

    def farthest(self, rows: Array) -> Array:
        u = rows @ self.L
        length = np.linalg.norm(u, axis=-1, keepdims=True)
        return u / np.where(length > 0, length, 1) @ self.L.T

    def envelope(self, interest: Array | None = None) -> Array:
        return self.L @ self.L.T

    def quadratic(self, P: Array) -> float:
        c, L = self.center, self.L
        curvature, axes = np.linalg.eigh(L.T @ P @ L)
        pull = (axes.T @ L.T @ P @ c) ** 2
        # On |u| <= 1, adding nu (1 - |u|^2) gives an upper bound for each nu above the curvature.
        room = np.sqrt(pull.sum()) * np.logspace(-8, 0, 400)[:, None] + 1e-300
        bounds = room[:, 0] + (pull / (curvature[-1] - curvature + room)).sum(axis=1)
        return float(c @ P @ c + curvature[-1] + bounds.min())


class _VertexHull(Hull):
    symmetric = False

    def __init__(self, polytope: Polytope) -> None:
        vertices = _vertices(polytope)
        self.center = vertices.mean(axis=0)
        self.deviations = vertices - self.center

    def farthest(self, rows: Array) -> Array:
        return self.deviations[np.argmax(rows @ self.deviations.T, axis=-1)]

    def envelope(self, interest: Array | None = None) -> Array:
        # With D = Q R, row i of D is q_i R, so d_i d_i' <= |q_i|^2 R'R, also for a flat set.
        Q, R = np.linalg.qr(self.deviations)
        return (Q**2).sum(axis=1).max() * R.T @ R

    def quadratic(self, P: Array) -> float:
        return _largest(self.center + self.deviations, P)


def _vertices(polytope: Polytope) -> Array:
    """Intersect the faces n at a time. Unlike Qhull, this copes with flat and 1-D sets."""
    rows, limits, units, _ = equilibrate(polytope.A, polytope.b)
    faces, n = rows.shape
    if math.comb(faces, n) > MAX_VERTEX_CANDIDATES:
        raise ValueError(
            f"initial has {faces} faces in {n} dimensions, which meet in more than the limit of "
            f"{MAX_VERTEX_CANDIDATES:,} ways; enclose it in a Box or an Ellipsoid"
        )
    axes = np.vstack([np.eye(n), -np.eye(n)])
    extremes = [linprog(-axis, rows, limits, bounds=(None, None)) for axis in axes]
    if any(result.status for result in extremes):
        raise ValueError("initial must be bounded, but this Polytope is not; add faces")
    groups = np.array(list(itertools.combinations(range(faces), n)))
    groups = groups[np.linalg.cond(rows[groups]) < 1e14]
    points = np.linalg.solve(rows[groups], limits[groups][..., None])[..., 0]
    slack = 1e-10 * (np.abs(points) @ np.abs(rows).T + np.abs(limits))
    points = points[(points @ rows.T <= limits + slack + 1e-13).all(axis=1)]
    return np.unique(np.vstack([points, *(result.x for result in extremes)]), axis=0) * units


def hull_of(initial: ConvexSet) -> Hull:
    """Describe an initial set, or refuse one that is unbounded."""
    if isinstance(initial, Box):
        if np.isinf([initial.lower, initial.upper]).any():
            raise ValueError("initial must be bounded; replace its infinite bounds by numbers")
        return _BoxHull(initial)
    if isinstance(initial, Ellipsoid):
        return _EllipsoidHull(initial)
    assert isinstance(initial, Polytope)
    return _VertexHull(initial)
