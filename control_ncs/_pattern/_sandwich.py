"""The map C -> L C L', where L is the action of S -> A S A' on packed symmetric matrices."""

from __future__ import annotations

import numpy as np

from .._checks import Array
from .._linalg import squared, triangle

_DENSE_STATES = 14


class Sandwich:
    """Carries the covariance of pack(S) to the covariance of pack(A S A')."""

    def __init__(self, A: Array) -> None:
        self.L = squared(A) if len(A) <= _DENSE_STATES else None
        # Rows and columns of zeros, which a lost or a received packet leaves, are skipped.
        rows, columns = np.flatnonzero(A.any(axis=1)), np.flatnonzero(A.any(axis=0))
        place = triangle(len(A))[2]
        self.A = A[np.ix_(rows, columns)]
        self.read = place[np.ix_(columns, columns)][np.triu_indices(len(columns))]
        self.write = place[np.ix_(rows, rows)][np.triu_indices(len(rows))]

    def add(self, total: Array, weight: float, C: Array) -> None:
        """Add weight * L C L' to `total`."""
        if self.L is not None:
            total += weight * self.L @ C @ self.L.T
        elif self.A.size:
            half = self._apply(C[self.read]).T[self.read]
            total[np.ix_(self.write, self.write)] += self._apply(weight * half)

    def _apply(self, X: Array) -> Array:
        """Return L X, by multiplying with A on both sides, which takes far fewer operations."""
        A, (rows, columns) = self.A, self.A.shape
        result = np.empty((len(self.write), X.shape[1]))
        # Blocks of columns small enough to stay in the cache.
        width = max(16, 60_000 // columns**2)
        starts = np.cumsum([0, *range(rows, 0, -1)])
        for first in range(0, X.shape[1], width):
            block = slice(first, first + width)
            S = np.ascontiguousarray(X[:, block])[triangle(columns)[2]]
            AS = (A @ S.reshape(columns, -1)).reshape(rows, columns, -1)
            for a in range(rows):
                np.matmul(A[a:], AS[a], out=result[starts[a] : starts[a + 1], block])
        return result
