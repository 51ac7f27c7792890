"""The centre and envelope of an initial polytope that certificates of format 1 were derived with.

Both depend on a list of approximate vertices. That list only proposes: the exact vertices are added
to it, and the envelope is enlarged until it holds them.
"""

from __future__ import annotations

import itertools

import numpy as np
from scipy.optimize import linprog

from .._tools._checks import Array
from ._envelope import envelope_of, proven_envelope, residuals
from ._rational import Exact, exact, rounded
from ._sets import Polytope, equilibrate


def description(polytope: Polytope, vertices: Exact) -> tuple[Exact, Array, Array] | None:
    """Return (points, centre, envelope), or None if format 1 could not describe the polytope."""
    points = _approximate_vertices(polytope)
    if points is None:
        return None
    center = points.mean(axis=0)
    listed, true = points - center, rounded(vertices - exact(center))
    Q, R = np.linalg.qr(listed)
    radius = (Q**2).sum(axis=1).max()
    # Write each vertex as q R, with the q of the nearest listed point or by least squares.
    sizes = np.abs(np.vstack([listed, true])).max(axis=0)
    sizes[sizes == 0] = 1
    nearest = Q[[np.argmin(((listed - d) ** 2).sum(axis=1)) for d in true]]
    fitted = np.linalg.lstsq((R / sizes).T, (true / sizes).T, rcond=1e-12)[0].T
    fitted *= np.sqrt(radius / np.maximum((fitted**2).sum(axis=1, keepdims=True), radius))
    misses = [np.abs(true - q @ R).max(axis=1, keepdims=True) for q in (nearest, fitted)]
    Q = np.vstack([Q, np.where(misses[0] <= misses[1], nearest, fitted)])
    deviations = np.vstack([listed, true])
    errors = residuals(deviations, Q, R)
    if errors.max() <= 1e-8 * np.abs(deviations).max():
        envelope = proven_envelope(Q, R, errors, share=1e-10)
    else:
        envelope = envelope_of(listed) + envelope_of(true)
    return np.vstack([exact(points), vertices]), center, envelope


@np.errstate(all="ignore")
def _approximate_vertices(polytope: Polytope) -> Array | None:
    rows, limits, units, _ = equilibrate(polytope.A, polytope.b)
    if not (np.isfinite(rows).all() and np.isfinite(limits).all()):
        return None
    faces, n = rows.shape
    axes = np.vstack([np.eye(n), -np.eye(n)])
    extremes = [linprog(-axis, rows, limits, bounds=(None, None)) for axis in axes]
    if any(result.status for result in extremes):
        return None
    groups = np.array(list(itertools.combinations(range(faces), n)))
    groups = groups[np.linalg.cond(rows[groups]) < 1e14]
    points = np.linalg.solve(rows[groups], limits[groups][..., None])[..., 0]
    slack = 1e-10 * (np.abs(points) @ np.abs(rows).T + np.abs(limits))
    points = points[(points @ rows.T <= limits + slack + 1e-13).all(axis=1)]
    return np.unique(np.vstack([points, *(result.x for result in extremes)]), axis=0) * units
