"""The exact vertices of a polytope, by the double description method."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Iterator

import numpy as np

from .._tools._checks import Array
from ._derived import derived
from ._rational import Exact, exact, independent_rows, solve
from ._sets import Polytope

MAX_VERTEX_CANDIDATES = 200_000
_UNBOUNDED = "initial must be bounded, but this Polytope is not; add faces"


@derived
def vertices(polytope: Polytope) -> Exact:
    """Return each vertex once, as fractions, or refuse a polytope that is unbounded.

    The cone of (x, t) with A x <= b t and t >= 0 is cut out one face at a time. Its extreme rays
    are the vertices x / t and, where t = 0, the directions in which the polytope has no end.
    """
    count, n = polytope.A.shape
    if math.comb(count, n) > MAX_VERTEX_CANDIDATES:
        raise ValueError(
            f"initial has {count} faces in {n} dimensions, which meet in more than the limit of "
            f"{MAX_VERTEX_CANDIDATES:,} ways; enclose it in a Box or an Ellipsoid"
        )
    cone = exact(np.vstack([np.eye(n + 1)[-1], np.column_stack([-polytope.A, polytope.b])]))
    first = independent_rows(cone)
    if len(first) <= n:
        raise ValueError(_UNBOUNDED)
    rays = _whole(solve(cone[first], exact(np.eye(n + 1))).T)
    touching = ~np.eye(n + 1, dtype=bool)  # whether each ray lies on each face so far
    for face in _whole(np.delete(cone, first, axis=0)):
        rays, touching = _cut(rays, touching, rays @ face)
    if (rays[:, -1] == 0).any():
        raise ValueError(_UNBOUNDED)
    return rays[:, :-1] * (exact(1) / rays[:, -1:])


def _whole(rows: Exact) -> Exact:
    """Scale each row of fractions to whole numbers."""
    result = np.empty_like(rows)
    for i, row in enumerate(rows):
        common = functools.reduce(lambda a, b: a.lcm(b), (value.denominator for value in row))
        result[i] = [value.numerator * (common // value.denominator) for value in row]
    return result


def _cut(rays: Exact, touching: Array, slack: Exact) -> tuple[Exact, Array]:
    """Drop the rays with negative slack, and add one where an edge crosses the new face."""
    inside, outside = slack > 0, slack < 0
    if not outside.any():
        return rays, touching
    kept_rays = [rays[~outside]]
    kept_touching = [np.column_stack([touching, ~inside])[~outside]]
    for i, j in _edges(touching, inside, outside, rays.shape[1]):
        ray = rays[j] * slack[i] - rays[i] * slack[j]
        kept_rays.append(ray // functools.reduce(lambda a, b: a.gcd(b), ray))
        kept_touching.append(np.append(touching[i] & touching[j], True))
    return np.vstack(kept_rays), np.vstack(kept_touching)


def _edges(touching: Array, inside: Array, outside: Array, size: int) -> Iterator[tuple[int, int]]:
    """Yield the pairs of an inside and an outside ray that alone lie on all their common faces."""
    packed = np.packbits(touching.T, axis=1, bitorder="little")
    rays_on = [int.from_bytes(face.tobytes(), "little") for face in packed]
    all_rays = (1 << len(touching)) - 1
    candidates, counts = np.flatnonzero(inside), touching[inside].astype(np.float32)
    for j in np.flatnonzero(outside):
        for i in candidates[counts @ touching[j].astype(np.float32) >= size - 2]:
            common = np.flatnonzero(touching[i] & touching[j]).tolist()
            sharing = functools.reduce(operator.and_, (rays_on[f] for f in common), all_rays)
            if sharing.bit_count() == 2:
                yield int(i), int(j)
