"""Proofs that the starts keep clear of an unsafe set, and of the boundary of a safe one."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.optimize import linprog

from .._tools._checks import Array
from ._distance import nearest_weights, proof_of_emptiness
from ._factors import is_definite, whitener
from ._halfspaces import face_weights, faces, lowest, separate, tamed
from ._hull import MAX_BOX_CORNERS, box_quadratic, corners, quadratic_values
from ._rational import Exact, exact, product, root_above, rounded, solve
from ._sets import Box, ConvexSet, Ellipsoid, Polytope, equilibrate, factor_of
from ._vertices import vertices

_MAX_BOX_PARTS = 500
_LOG_RATIO = 400.0  # no two sizes of sets differ by more than e to this power


def _below(region: ConvexSet, A: Exact, b: Exact) -> bool:
    """Tell whether A x < b on the whole of a bounded set."""
    if isinstance(region, Ellipsoid):
        room = b - A @ exact(region.center)
        squared_reach = (product(A, exact(region.shape)) * A).sum(axis=1)
        return bool((room > 0).all() and (room * room > squared_reach).all())
    if isinstance(region, Box):
        farthest = np.where(A > 0, exact(region.upper), exact(region.lower))
        return bool(((A * farthest).sum(axis=1) < b).all())
    assert isinstance(region, Polytope)
    return bool((product(vertices(region), A.T) < b).all())


def separator(initial: ConvexSet, region: ConvexSet) -> tuple[Array, float] | None:
    """Return (h, b) with h x >= b on the region and h x < b on `initial`; None if they touch.

    The half-space is proven in fractions, and then each of its entries is rounded once.
    """
    if isinstance(region, Ellipsoid):
        h = _normal_to_ellipsoid(initial, region)
        if h is None:
            return None
        normal = rounded(h)
        return normal, lowest(region, normal)
    A, limits = faces(region)
    if not len(A):
        return None
    weights = _weights_of_faces(initial, A, limits)
    if weights is None:
        return None
    return rounded(-weights @ exact(A)), rounded(-weights @ exact(limits))


def _weights_of_faces(initial: ConvexSet, A: Array, b: Array) -> Exact | None:
    """Return y >= 0 with y A x > y b on `initial`, or None if there is none."""
    rows, limits = exact(A), exact(b)

    def separates(y: Exact) -> bool:
        return _below(initial, -y[None] @ rows, -y[None] @ limits)

    guess = _guess_weights(initial, A, b)
    if np.isfinite(guess).all() and separates(exact(guess)):
        return exact(guess)
    if isinstance(initial, Ellipsoid):
        y = nearest_weights(rows, limits - rows @ exact(initial.center), exact(initial.shape))
    else:
        A0, b0 = faces(initial)
        proof = proof_of_emptiness(np.vstack([A, A0]), np.concatenate([b, b0]))
        if proof is None:
            return None
        y = proof[: len(A)]
    return y / np.abs(y @ rows).max() if separates(y) else None


@np.errstate(all="ignore")
def _guess_weights(initial: ConvexSet, A: Array, b: Array) -> Array:
    if isinstance(initial, Ellipsoid):
        return face_weights(A, b, *tamed(initial.center, initial.shape)).sum(axis=0)
    A0, b0 = faces(initial)
    rows, bounds, _, norms = equilibrate(np.vstack([A, A0]), np.concatenate([b, b0]))
    if not (np.isfinite(rows).all() and np.isfinite(bounds).all()):
        return np.zeros(len(A))
    # The least relaxation of all faces at which the two sets meet; its duals separate them.
    relaxed = np.column_stack([rows, -np.ones(len(rows))])
    result = linprog(np.eye(initial.dim + 1)[-1], relaxed, bounds, bounds=(None, None))
    if result.status:
        return np.zeros(len(A))
    return (np.maximum(-result.ineqlin.marginals, 0) / norms)[: len(A)]


def _normal_to_ellipsoid(initial: ConvexSet, region: Ellipsoid) -> Exact | None:
    """Return an h that is larger on all of the region than on `initial`, if there is one."""
    if not isinstance(initial, Ellipsoid):
        A, b = faces(initial)
        y = _weights_of_faces(region, A, b)
        return None if y is None else y @ exact(A)
    gap = exact(region.center) - exact(initial.center)
    S0, S1 = exact(initial.shape), exact(region.shape)

    def separates(h: Exact) -> bool:
        return bool(h @ gap > root_above(h @ S0 @ h) + root_above(h @ S1 @ h))

    h = exact(separate(region, initial.center, initial.shape)[0].sum(axis=0))
    if separates(h):
        return h
    # Each (1 + 1 / r) S0 + (1 + r) S1 contains the sum of the shapes, and together they equal it.
    # Bisect for the r that leaves the gap farthest outside.
    low, high = -_LOG_RATIO, _LOG_RATIO
    for _ in range(64):
        middle = (low + high) / 2
        r = exact(math.exp(middle))
        h = solve(S0 * (1 + r) + S1 * (r + r * r), gap * r)
        if separates(h):
            return h / np.abs(h).max()
        low, high = (middle, high) if h @ S0 @ h > r * r * (h @ S1 @ h) else (low, middle)
    return None


def inside(initial: ConvexSet, safe: ConvexSet) -> bool:
    """Tell whether the starts lie in the interior of `safe`."""
    if not isinstance(safe, Ellipsoid):
        A, b = faces(safe)
        return not len(A) or _below(initial, exact(A), exact(b))
    if isinstance(initial, Ellipsoid):
        return _ellipsoid_inside(initial, safe)
    center, P = exact(safe.center), solve(exact(safe.shape), exact(np.eye(safe.dim)))
    if isinstance(initial, Box):
        return _box_inside(exact(initial.lower) - center, exact(initial.upper) - center, P)
    assert isinstance(initial, Polytope)
    points = vertices(initial) - center
    return all(x @ P @ x < 1 for x in points[_doubtful(rounded(points), P)])


@np.errstate(all="ignore")
def _doubtful(points: Array, P: Exact) -> Array:
    """Return the points for which floats do not prove x' P x < 1, the worst first."""
    values, errors = quadratic_values(points, rounded(P))
    order = np.argsort(-values)
    return order[~(values + errors < 1)[order]]


def _box_inside(lower: Exact, upper: Exact, P: Exact) -> bool:
    """Tell whether x' P x < 1 at every corner. A box with many corners is split into its sides."""
    parts = [(lower, upper)]
    for _ in range(_MAX_BOX_PARTS):
        if not parts:
            return True
        low, high = parts.pop()
        middle, widths = (low + high) / 2, (high - low) / 2
        if box_quadratic(middle, widths, P) < 1:
            continue
        x = middle
        for _ in range(3):  # climb to a far corner
            x = np.where(P @ x < 0, low, high)
        if x @ P @ x >= 1:
            return False
        if np.count_nonzero(widths != 0) <= MAX_BOX_CORNERS:
            upper_side = corners(widths != 0)
            points = np.where(upper_side, rounded(high), rounded(low))
            suspects = (np.where(side, high, low) for side in upper_side[_doubtful(points, P)])
            if any(x @ P @ x >= 1 for x in suspects):
                return False
        else:
            axis = np.arange(len(low)) == np.argmax(widths * (np.abs(P) @ widths))
            parts += [(low, np.where(axis, low, high)), (np.where(axis, high, low), high)]
    if parts:
        raise ValueError(
            "initial has too many corners near the boundary of safe to prove that all lie inside; "
            "shrink initial, enlarge safe, or give initial as an Ellipsoid"
        )
    return True


def _ellipsoid_inside(initial: Ellipsoid, safe: Ellipsoid) -> bool:
    """Look for an r > 0 with (1 + 1 / r) S0 + (1 + r) gap gap' < S1, which proves containment."""
    W = whitener(safe.shape, factor_of(safe))
    gap = product(W, exact(initial.center) - exact(safe.center))
    S0, S1 = (product(product(W, exact(part.shape)), W.T) for part in (initial, safe))
    if (S0.diagonal() > 2).any() or (np.abs(gap) > 2).any():  # S1 is now near the identity
        return False
    polish = np.linalg.inv(np.linalg.cholesky(rounded(S1)))
    spread, offset = polish @ rounded(S0) @ polish.T, polish @ rounded(gap)

    def size(log_ratio: float) -> Any:
        r = math.exp(log_ratio)
        return np.linalg.eigvalsh((1 + 1 / r) * spread + (1 + r) * np.outer(offset, offset))[-1]

    low, high = -80.0, 80.0
    for _ in range(100):  # the size is convex
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        low, high = (low, right) if size(left) < size(right) else (left, high)
    r = exact(math.exp(low))
    room = S1 - S0 * (1 + 1 / r) - np.outer(gap, gap) * (1 + r)
    return size(low) < 1 + 1e-13 and is_definite(room)
