"""The map C -> L C L', where L is the action of S -> A S A' on packed symmetric matrices.

This is where a large loop spends its time, so there are three forms. All work on blocks that stay
in the cache, and the two for large loops compute only what a symmetric result needs.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse import csr_array, kron

from ..._tools._checks import Array, Indices
from ..._tools._linalg import packed_size, squared, triangle

# Adds weight * L C L' to a total, or at least to its upper triangle.
Sandwich = Callable[[Array, float, Array], None]
_SMALL, _BLOCK = 14, 96


def _sparse_entries(A: Array) -> float | None:
    """Estimate the nonzero entries of L, if they are few, as they are for long delay lines."""
    entries = int(np.count_nonzero(A)) ** 2 / 2
    return entries if len(A) > 2 * _SMALL and 5 * entries < len(A) ** 3 else None


def sandwich_work(A: Array) -> float:
    """Estimate the cost of one use, in microseconds."""
    size, entries = packed_size(len(A)), _sparse_entries(A)
    return 20 + size * (size / 300 + (len(A) ** 3 / 6000 if entries is None else entries / 2000))


def sandwich(A: Array) -> Sandwich:
    """Return the map for one matrix."""
    if len(A) <= _SMALL:
        return partial(_dense, squared(A))
    if not A.any():
        return lambda total, weight, C: None
    if _sparse_entries(A) is None:
        return _Factored(A)
    rows, columns, place = triangle(len(A))
    unpack = csr_array((np.ones(place.size), (np.arange(place.size), place.ravel())))
    L = csr_array(kron(csr_array(A), csr_array(A)))[rows * len(A) + columns] @ unpack
    return partial(_sparse, [(i, L[i : i + _BLOCK], L[i:]) for i in range(0, L.shape[0], _BLOCK)])


def mirror_upper(C: Array) -> None:
    """Complete a stack of symmetric matrices from their upper triangles."""
    if C.shape[-1] > packed_size(_SMALL):
        for first in range(0, C.shape[-1], _BLOCK):
            last = first + _BLOCK
            corner = np.triu(C[:, first:last, first:last])
            C[:, first:last, first:last] = corner + np.triu(corner, 1).swapaxes(1, 2)
            C[:, last:, first:last] = C[:, first:last, last:].swapaxes(1, 2)


def _dense(L: Array, total: Array, weight: float, C: Array) -> None:
    total += weight * L @ C @ L.T


def _sparse(
    blocks: list[tuple[int, csr_array, csr_array]], total: Array, weight: float, C: Array
) -> None:
    for first, rows, later in blocks:
        if rows.nnz:
            total[first : first + _BLOCK, first:] += weight * (later @ (rows @ C).T).T


class _Factored:
    """Multiplies by A on both sides, which takes far fewer operations than multiplying by L."""

    def __init__(self, A: Array) -> None:
        # Rows and columns of zeros, which a lost or a received packet leaves, are skipped.
        rows, columns = np.flatnonzero(A.any(axis=1)), np.flatnonzero(A.any(axis=0))
        place = triangle(len(A))[2]
        self.A, self.read = A[np.ix_(rows, columns)], place[np.ix_(columns, columns)]
        self.write = place[np.ix_(rows, rows)][np.triu_indices(len(rows))]
        self.starts: Indices = np.cumsum([0, *range(len(rows), 0, -1)])
        self.width = max(_BLOCK, 50_000 // len(A) ** 2)

    def __call__(self, total: Array, weight: float, C: Array) -> None:
        half = np.empty((len(self.write), len(C)))
        for first in range(0, len(C), self.width):
            block = slice(first, first + self.width)
            half[:, block] = self._apply(C[:, block], 0)
        for first in range(0, len(half), self.width):
            block = slice(first, first + self.width)
            row = int(np.searchsorted(self.starts, first, side="right")) - 1
            part, write = self._apply(weight * half[block].T, row), self.write[self.starts[row] :]
            spread = np.zeros((len(C) - write[0], part.shape[1]))
            spread[write - write[0]] = part
            total[self.write[block], write[0] :] += spread.T

    def _apply(self, X: Array, row: int) -> Array:
        """Return the entries of L X that lie in the rows of A S A' from `row` on."""
        A, starts = self.A[row:], self.starts[row:] - self.starts[row]
        S = np.ascontiguousarray(X).take(self.read, axis=0)
        AS = (A @ S.reshape(len(S), -1)).reshape(len(A), *S.shape[1:])
        result = np.empty((starts[-1], X.shape[1]))
        for a in range(len(A)):
            np.dot(A[a:], AS[a], out=result[starts[a] : starts[a + 1]])
        return result
