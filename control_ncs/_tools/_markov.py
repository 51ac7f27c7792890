"""Finite Markov chains."""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import connected_components

from ._checks import Array, Indices


def stationary(transition: Array) -> Array | None:
    """Return the stationary distribution, exactly 0 on transient states; None if not unique."""
    edges = transition > 0
    count, component = connected_components(edges, connection="strong")
    leaks = (edges & (component[:, None] != component)).any(axis=1)
    closed = np.setdiff1d(np.arange(count), component[leaks])
    if len(closed) != 1:
        return None
    kept = np.flatnonzero(component == closed[0])
    # Grassmann-Taksar-Heyman elimination never subtracts, so rare states keep their digits.
    work = transition[np.ix_(kept, kept)]
    for k in range(len(kept) - 1, 0, -1):
        work[:k, k] /= work[k, :k].sum()
        work[:k, :k] += np.outer(work[:k, k], work[k, :k])
    weights = np.ones(len(kept))
    for k in range(1, len(kept)):
        weights[k] = weights[:k] @ work[:k, k]
    result = np.zeros(len(transition))
    result[kept] = weights / weights.sum()
    return result


def distinct(items: Array) -> tuple[Indices, Indices]:
    """Group equal items: return each group's first index, and each item's group."""
    groups: dict[bytes, int] = {}
    labels = np.array([groups.setdefault((item + 0.0).tobytes(), len(groups)) for item in items])
    return np.unique(labels, return_index=True)[1], labels


def thresholds(rows: Array) -> Array:
    """Return the cut points that turn a uniform number into a draw from each row."""
    cumulative = np.cumsum(rows, axis=-1)
    return (cumulative / cumulative[..., -1:])[..., :-1]


def draw(cuts: Array, uniform: Array) -> Indices:
    """Return one draw per uniform number; `cuts` is one row of cut points, or one row each."""
    result = np.zeros(uniform.shape, dtype=np.intp)
    for column in range(cuts.shape[-1]):
        result += uniform >= cuts[..., column]
    return result
