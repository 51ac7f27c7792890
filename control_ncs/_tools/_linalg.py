"""Linear algebra on stacks of matrices, most of them symmetric."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise

import numpy as np

from ._checks import Array, Indices


@lru_cache(maxsize=32)
def triangle(n: int) -> tuple[Indices, Indices, Indices]:
    """Return the rows and columns of the upper triangle, and each entry's place in it."""
    rows, columns = np.triu_indices(n)
    place = np.empty((n, n), dtype=np.intp)
    place[rows, columns] = place[columns, rows] = np.arange(len(rows))
    return rows, columns, place


def packed_size(n: int) -> int:
    """Return the number of free entries of a symmetric n by n matrix."""
    return n * (n + 1) // 2


def pack(S: Array) -> Array:
    """Return the upper triangles of a stack of symmetric matrices."""
    rows, columns, _ = triangle(S.shape[-1])
    return S[..., rows, columns]


def unpack(packed: Array, n: int) -> Array:
    """Undo `pack`."""
    return packed[..., triangle(n)[2]]


def features(g: Array, h: Array) -> Array:
    """Return, row by row, the f for which g S h' = f . pack(S) for every symmetric S."""
    rows, columns, _ = triangle(g.shape[-1])
    result = g[..., rows] * h[..., columns]
    if g is h:
        result *= np.where(rows == columns, 1.0, 2.0)
    else:
        result += g[..., columns] * h[..., rows] * (rows != columns)
    return result


def squared(A: Array) -> Array:
    """Return the matrix L for which pack(A S A') = L pack(S)."""
    rows, columns, _ = triangle(len(A))
    return features(A[rows], A[columns])


def transposed(A: Array) -> Array:
    """Transpose every matrix of a stack."""
    return np.swapaxes(A, -1, -2)


def mix(weights: Array, stack: Array) -> Array:
    """Return the sums over j of weights[i, j] * stack[j]."""
    return (weights @ stack.reshape(len(stack), -1)).reshape(len(weights), *stack.shape[1:])


def runs_of(keys: Indices) -> Iterator[tuple[int, slice]]:
    """Yield each stretch of equal keys, so that one product can serve all of it."""
    edges = [*np.flatnonzero(np.diff(keys, prepend=-1)).tolist(), len(keys)]
    for start, stop in pairwise(edges):
        yield int(keys[start]), slice(start, stop)


def factor(S: Array) -> Array:
    """Return an L with L L' = S and as few columns as S allows, whatever the units of S."""
    scale = np.sqrt(np.maximum(np.diag(S), 0))
    divisor = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(S / np.outer(divisor, divisor))
    kept = values > 0
    return scale[:, None] * vectors[:, kept] * np.sqrt(values[kept])


def gram_factor(M: Array) -> Array:
    """Return an upper triangular R with R' R = M' M, without forming that product."""
    return np.asarray(np.linalg.qr(M, mode="r"))


def positive_part(S: Array) -> Array:
    """Return each symmetric matrix of a stack with its negative eigenvalues set to 0."""
    values, vectors = np.linalg.eigh(S)
    return vectors * np.maximum(values, 0)[..., None, :] @ transposed(vectors)
