"""Points in the branches of a record, at which to compare it with its function."""

from __future__ import annotations

import numpy as np

from .._tools._checks import Array
from ._program import Program, run

_ROUNDS, _TRIES, _MOST_BRANCHES, _LARGEST, _LAST_STEP = 8, 300, 200, 1e12, 1e6


@np.errstate(all="ignore")
def in_branches(gaps: Program, visited: Array, signals: int, dt: float) -> Array:
    """Return points for as many signs of the `gaps` as are found, starting from `visited` ones.

    A point is a column with the time, some `signals`, and parameters, which stay in their range.
    """
    rng, tries = np.random.default_rng(0), np.arange(_TRIES)
    points = visited[:, np.isfinite(visited).all(axis=0)]
    if not gaps.results or not points.size:
        return visited[:, :0]
    low, high = points.min(axis=1, keepdims=True), points.max(axis=1, keepdims=True)
    low[0], high[0] = 0, _LAST_STEP * dt
    low[1 : 1 + signals], high[1 : 1 + signals] = -_LARGEST, _LARGEST

    def with_entries(starts: Array, rows: Array, entries: Array) -> Array:
        result = starts.copy()
        result[rows, tries] = np.nan_to_num(entries)
        result = np.clip(result, low, high)
        result[0] = np.rint(result[0] / dt) * dt
        return result + 0.0

    def gaps_at(columns: Array) -> Array:
        return run(gaps, columns[0], columns[1:])

    for _ in range(_ROUNDS):  # move one entry, and then to where a secant says that a gap closes
        starts = points[:, rng.integers(points.shape[1], size=_TRIES)]
        rows = rng.integers(len(points), size=_TRIES)
        first = starts[rows, tries]
        moves = 10 ** rng.uniform(-2, 2, _TRIES) * rng.standard_normal(_TRIES)
        moved = with_entries(starts, rows, first + moves * (1 + np.abs(first)))
        before, after = gaps_at(starts), gaps_at(moved)
        aims = (rng.uniform(size=before.shape) * (np.abs(after - before) > 0)).argmax(axis=0)
        roots = first + (moved[rows, tries] - first) * (before / (before - after))[aims, tries]
        offsets = 10 ** rng.uniform(-6, 0, _TRIES) * (np.abs(roots) + 1e-3)
        near = roots + offsets, roots - offsets, roots.round(6)  # the last is for tests by ==
        found = np.hstack([points, moved, *(with_entries(starts, rows, one) for one in near)])
        found = found[:, rng.permutation(found.shape[1])]
        points = found[:, _rarest(gaps_at(found))]
    return np.hstack([points, found[:, : _MOST_BRANCHES - points.shape[1]]])


def _rarest(gaps: Array) -> Array:
    """Return one column for each pattern of signs, with a preference for rare signs."""
    signs = np.sign(np.nan_to_num(gaps)).astype(np.int8)
    columns = np.array([*{one.tobytes(): i for i, one in enumerate(signs.T)}.values()])
    sides = [signs[:, columns] == sign for sign in (-1, 0, 1)]
    counts = np.sum([side * side.sum(axis=1, keepdims=True) for side in sides], axis=0)
    return columns[counts.min(axis=0).argsort()[:_MOST_BRANCHES]]
