"""Half-spaces that cover a bad region.

Solvers only propose multipliers or normals here. The half-space that is built from them covers
the set whatever their values are, so a poor solve costs tightness and never soundness.
"""

from __future__ import annotations

import itertools

import numpy as np
from scipy.optimize import brentq, nnls

from .._tools._checks import Array
from ._derived import derived
from ._rational import EPS, exact, norm_above, product, root_above, rounded, weighted_sum
from ._sets import Box, ConvexSet, Ellipsoid, Polytope, factor_of

_MAX_CANCELLATION = 1e4  # in the sum of the two half-spaces of `separate`


def faces(region: ConvexSet) -> tuple[Array, Array]:
    """Return (A, b) such that A x <= b is the region or, for an ellipsoid, lies inside it."""
    if isinstance(region, Polytope):
        return region.A, region.b
    if isinstance(region, Box):
        A = np.vstack([np.eye(region.dim), -np.eye(region.dim)])
        b = np.concatenate([region.upper, -region.lower])
        return A[np.isfinite(b)], b[np.isfinite(b)]
    assert isinstance(region, Ellipsoid)
    return _inscribed(region)


@derived
def _inscribed(region: Ellipsoid) -> tuple[Array, Array]:
    """Return faces whose rounded entries still describe a polytope inside the ellipsoid."""
    normals, distance = _inside_ball(region.dim)
    factor = factor_of(region)
    half = normals @ factor.inverse
    # In u = inv(L) (x - center), each face is tilted from its ideal normal by at most this much.
    tilt = max(map(norm_above, product(exact(half), exact(factor.L)) - exact(normals))) + 8 * EPS
    if tilt < distance and factor.error < 1:
        distance = (distance - tilt) * np.sqrt(1 - factor.error) * (1 - 8 * EPS)
    else:
        distance = -1  # floats cannot describe so thin a polytope, and the empty one is inside
    A = np.vstack([half, -half])
    b = rounded(exact(A) @ exact(region.center) + exact(distance), -1)
    A.flags.writeable = b.flags.writeable = False
    return A, b


def _inside_ball(n: int) -> tuple[Array, float]:
    """Return unit normals and an r, both rounded, such that |normal u| <= r implies |u| <= 1."""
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
    is 0 >= 0 unless the nearest point of the region is a corner. Each entry is at most one rounding
    from that of a half-space that contains the region exactly.
    """
    h, b = np.zeros((2, region.dim)), np.zeros(2)
    point, covariance = tamed(point, covariance)
    if isinstance(region, Ellipsoid):
        normal = _ellipsoid_normal(region, point, covariance)
        if np.isfinite(normal).all():
            h[0], b[0] = normal, lowest(region, normal)
        return h, b
    A, limits = faces(region)
    split = face_weights(A, limits, point, covariance)
    if not np.isfinite(split).all():
        return h, b
    if not split[1].any():
        return -split @ A, -split @ limits  # each entry is a single product
    table = -np.column_stack([A, limits])
    pair = split @ table
    pair[1] = weighted_sum(split[1], table)
    if _cancels(pair, point, covariance):
        # The sum would magnify the rounding of the two, as at the tip of a thin wedge.
        pair[0], pair[1] = weighted_sum(split.sum(axis=0), table), 0
    return pair[:, :-1], pair[:, -1]


def _cancels(pair: Array, point: Array, covariance: Array) -> bool:
    """Tell whether the sum of two rows (h, b) is much smaller than they are."""
    terms, total = np.abs(pair).sum(axis=0), np.abs(pair.sum(axis=0))
    excess = terms - _MAX_CANCELLATION * total
    in_normal = excess[:-1] @ np.sqrt(covariance.diagonal()) > 0
    return bool(in_normal or excess[-1] > _MAX_CANCELLATION * total[:-1] @ np.abs(point))


def lowest(region: Ellipsoid, h: Array) -> float:
    """Return a close lower bound on h x over the ellipsoid."""
    factor = factor_of(region)
    reach = np.linalg.norm(h @ factor.outer)
    value = h @ region.center - reach
    terms = np.abs(h) @ np.abs(region.center) + np.linalg.norm(np.abs(h) @ np.abs(factor.outer))
    error = (region.dim + 3) * EPS * terms
    if 1e-140 < reach < 1e140 and error + factor.error * reach < 5e-13 * min(abs(value), reach):
        return float(value - error)
    row = exact(h)
    squared_reach = row @ _exact_shape(region) @ row
    return float(rounded(row @ exact(region.center) - root_above(squared_reach), -1))


@derived
def _exact_shape(region: Ellipsoid) -> Array:
    return exact(region.shape)


def tamed(point: Array, covariance: Array) -> tuple[Array, Array]:
    """Return a finite point and a positive definite covariance near the given ones."""
    if not (np.abs(point).max() < 1e100 and np.abs(covariance).max() < 1e200):
        point, covariance = np.zeros(len(point)), np.eye(len(point))
    # Rounding can leave the covariance singular or indefinite, and its size does not matter.
    covariance = covariance / (np.abs(covariance).max() or 1)
    variances = np.diag(covariance)
    np.fill_diagonal(covariance, np.where(variances > 1e-60, (1 + 1e-9) * variances, 1e-24))
    return point, covariance


def face_weights(A: Array, b: Array, point: Array, covariance: Array) -> Array:
    """Propose weights of the faces nearest to `point`: a row for the leading face, and the rest."""
    weights = _multipliers(A, b, point, covariance)
    share = weights * np.sqrt(np.abs(np.einsum("fi,ij,fj->f", A, covariance, A)))
    leading = np.arange(len(A)) == np.argmax(share)
    return np.array([weights * leading, weights * ~leading])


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
    whiten = factor_of(region).inverse
    values, vectors = np.linalg.eigh(whiten @ covariance @ whiten.T)
    values = np.maximum(values / values[-1], 1e-16)
    gap = vectors.T @ whiten @ (region.center - point)

    def normal(log_multiplier: float) -> Array:
        return gap / (1 + np.exp(log_multiplier) * values)

    if np.linalg.norm(normal(-60)) > 1 > np.linalg.norm(normal(200)):
        gap = normal(brentq(lambda t: np.linalg.norm(normal(t)) - 1, -60, 200))
    return (gap if gap.any() else np.ones_like(gap)) @ vectors.T @ whiten
