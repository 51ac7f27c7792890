"""Half-spaces that cover a bad region.

Solvers only propose multipliers or normals here. The half-space that is built from them covers
the set whatever their values are, so a poor solve costs tightness and never soundness.
"""

from __future__ import annotations

import itertools

import numpy as np
from scipy.optimize import brentq, linprog, nnls

from .._tools._checks import Array
from ._hull import Hull
from ._sets import Box, ConvexSet, Ellipsoid, Polytope, equilibrate


def faces(region: ConvexSet) -> tuple[Array, Array]:
    """Return (A, b) such that A x <= b is the region or, for an ellipsoid, lies inside it."""
    if isinstance(region, Polytope):
        return region.A, region.b
    if isinstance(region, Box):
        A = np.vstack([np.eye(region.dim), -np.eye(region.dim)])
        b = np.concatenate([region.upper, -region.lower])
        return A[np.isfinite(b)], b[np.isfinite(b)]
    assert isinstance(region, Ellipsoid)
    normals, distance = _inside_ball(region.dim)
    A = np.vstack([normals, -normals]) @ np.linalg.inv(region._factor)
    return A, distance + A @ region.center


def _inside_ball(n: int) -> tuple[Array, float]:
    """Return unit normals and a distance r such that |normal u| <= r implies |u| <= 1."""
    if n == 2:
        angles = np.arange(12) * np.pi / 12
        return np.column_stack([np.cos(angles), np.sin(angles)]), np.cos(np.pi / 24)
    axes = np.eye(n)
    if not 2 < n <= 6:
        return axes, n**-0.5
    # If the largest |u_i| is a r, the others are at most min(a, sqrt 2 - a) r. The resulting
    # |u|^2 is largest at a = 1 / sqrt 2 or at a = 1.
    pairs = [
        (a + sign * b) / 2**0.5 for a, b in itertools.combinations(axes, 2) for sign in (1, -1)
    ]
    return np.vstack([axes, pairs]), max(n / 2, 1 + (n - 1) * (2**0.5 - 1) ** 2) ** -0.5


def separate(region: ConvexSet, point: Array, covariance: Array) -> tuple[Array, Array]:
    """Return two half-spaces h[i] x >= b[i] that each contain the region.

    Their sum is the half-space that is farthest from `point`, measured by `covariance`. The second
    is 0 >= 0 unless the nearest point of the region is a corner.
    """
    h, b = np.zeros((2, region.dim)), np.zeros(2)
    if not (np.abs(point).max() < 1e100 and np.abs(covariance).max() < 1e200):
        point, covariance = np.zeros(region.dim), np.eye(region.dim)
    # Rounding can leave the covariance singular or indefinite, and its size does not matter.
    covariance = covariance / (np.abs(covariance).max() or 1)
    variances = np.diag(covariance)
    np.fill_diagonal(covariance, np.where(variances > 1e-60, (1 + 1e-9) * variances, 1e-24))
    if isinstance(region, Ellipsoid):
        h[0] = _ellipsoid_normal(region, point, covariance)
        b[0] = h[0] @ region.center - np.linalg.norm(h[0] @ region._factor)
        return h, b
    A, limits = faces(region)
    weights = _multipliers(A, limits, point, covariance)
    share = weights * np.sqrt(np.abs(np.einsum("fi,ij,fj->f", A, covariance, A)))
    leading = np.arange(len(A)) == np.argmax(share)
    split = np.array([weights * leading, weights * ~leading])
    return -split @ A, -split @ limits


def _multipliers(A: Array, b: Array, point: Array, covariance: Array) -> Array:
    """Solve the least-distance problem by Lawson and Hanson's reduction to NNLS."""
    scale = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    rows = A * scale @ vectors * np.sqrt(np.maximum(values, 1e-12))
    norms = np.linalg.norm(rows, axis=1)
    distance = (A @ point - b) / norms
    weights = np.eye(len(A))[np.argmax(distance)]
    if distance.max() > 0:
        system = np.vstack([rows.T / norms, np.maximum(distance / distance.max(), -1e6)])
        try:
            found = nnls(system, np.eye(len(system))[-1], maxiter=30 * len(A))[0]
        except (RuntimeError, np.linalg.LinAlgError):
            found = weights
        if found.any():
            weights = found / found.max()
    return weights / norms


def _ellipsoid_normal(region: Ellipsoid, point: Array, covariance: Array) -> Array:
    """Return the inward normal at the point of the ellipsoid that is nearest to `point`."""
    whiten = np.linalg.inv(region._factor)
    values, vectors = np.linalg.eigh(whiten @ covariance @ whiten.T)
    values = np.maximum(values / values[-1], 1e-16)
    gap = vectors.T @ whiten @ (region.center - point)

    def normal(log_multiplier: float) -> Array:
        return gap / (1 + np.exp(log_multiplier) * values)

    if np.linalg.norm(normal(-60)) > 1 > np.linalg.norm(normal(200)):
        gap = normal(brentq(lambda t: np.linalg.norm(normal(t)) - 1, -60, 200))
    return (gap if gap.any() else np.ones_like(gap)) @ vectors.T @ whiten


def separator(initial: ConvexSet, hull: Hull, region: ConvexSet) -> tuple[Array, float] | None:
    """Return (h, b) with h x >= b on the region and h x < b on `initial`; None if they touch."""
    if isinstance(initial, Ellipsoid):
        h, b = (part.sum(axis=0) for part in separate(region, initial.center, initial.shape))
    elif isinstance(region, Ellipsoid):
        h = -separate(initial, region.center, region.shape)[0].sum(axis=0)
        b = h @ region.center - np.linalg.norm(h @ region._factor)
    else:
        (A, limits), (A0, limits0) = faces(region), faces(initial)
        if not len(A):
            return None
        rows, bounds, _, norms = equilibrate(np.vstack([A, A0]), np.concatenate([limits, limits0]))
        # The least relaxation of all faces at which the two sets meet; its duals separate them.
        relaxed = np.column_stack([rows, -np.ones(len(rows))])
        result = linprog(np.eye(region.dim + 1)[-1], relaxed, bounds, bounds=(None, None))
        if result.status:
            return None
        weights = (np.maximum(-result.ineqlin.marginals, 0) / norms)[: len(A)]
        h, b = -weights @ A, -weights @ limits
    reach = h @ hull.center + hull.support(h)
    return (h, float(b)) if b - reach > 1e-13 * (abs(b) + abs(reach)) else None
