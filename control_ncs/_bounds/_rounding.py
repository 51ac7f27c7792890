"""Bounds on rounding errors, and matrix computations that come with them."""

from __future__ import annotations

import numpy as np

from .._tools._checks import Array, Indices
from .._tools._linalg import packed_size, transposed

UNIT = 2.0**-53
# Covers the rounding of a formula that adds, multiplies and takes roots of positive numbers.
ABOVE = 1 + 1e-9
# Each threshold is lowered by this share of its size and the mean's, so that a tie is a violation.
TIE = 1e-10


def gamma(terms: float) -> float:
    """Bound the error of a sum of products, over the sum of their sizes.

    It leaves room for factors that were rounded a few times, and for its own use in floats.
    """
    return 1.01 * (terms + 8) * UNIT


def sum_error(count: int) -> float:
    """Return the share of the sizes of its terms by which a sum may be off, with room to spare.

    The room is for sizes that are only root mean squares.
    """
    return 16 * (count + 4) * UNIT


def product_error(A: Array, sizes: Array, terms: int) -> Array:
    """Return the diagonal of a matrix above the rounding error of each A M A'.

    It needs |M[a, b]| <= sizes[a] sizes[b], and at most `terms` operations behind each entry. The
    error's entries are then at most terms UNIT r[a] r[b] with r = |A| sizes, and Cauchy-Schwarz
    puts such a matrix below its own diagonal times the number of rows.
    """
    return terms * UNIT * A.shape[-2] * (np.abs(A) @ sizes[..., None])[..., 0] ** 2


def second_moment_error(n: int, modes: int) -> float:
    """Return the factor of `product_error` for the covariance of a packed n by n matrix."""
    return 2 * (2 * packed_size(n) + 2 * modes + 8) * UNIT * packed_size(n)


def largest_norm(stack: Array) -> float:
    """Return a number that is above the spectral norm of every matrix of a stack; NaN stays NaN."""
    largest = np.abs(stack).max(initial=0)
    if not largest > 0:
        return float(largest)
    # Scaling first keeps the squares from underflowing.
    return float(largest * size_of(stack / largest).max())


def size_of(M: Array) -> Array:
    """Bound the Frobenius norm of each matrix of a stack, and so its spectral norm."""
    return ABOVE * np.sqrt(np.einsum("...ij,...ij->...", M, M)) + 1e-150


def length_of(rows: Array) -> Array:
    """Bound the length of each row."""
    return size_of(rows[..., None])


def product(M: Array, X: Array) -> tuple[Array, Array]:
    """Return M X, and a bound on the error of each entry."""
    return M @ X, gamma(M.shape[-1]) * (np.abs(M) @ np.abs(X))


class Inverses:
    """Applies the inverses of a stack of matrices L. The errors are NaN if that cannot be done."""

    def __init__(self, L: Array) -> None:
        try:
            self.W = np.linalg.inv(L)
        except np.linalg.LinAlgError:
            self.W = np.full(L.shape, np.nan)
        nearly_one, error = product(self.W, L)
        defect = size_of(nearly_one - np.eye(L.shape[-1])) + size_of(error)
        # inv(L) = inv(W L) W, and inv(W L) is within this distance of the identity.
        self.distance = np.where(defect < 0.5, ABOVE * defect / (1 - defect), np.nan)

    def apply(self, which: Indices, N: Array, error: Array) -> tuple[Array, Array]:
        """Return inv(L[which]) N and the errors of its entries, given those of N."""
        W = self.W[which]
        X = W @ N
        error = ABOVE * np.abs(W) @ (error + gamma(W.shape[-1]) * np.abs(N))
        columns = length_of(transposed(np.abs(X) + error))[:, None]
        return X, error + self.distance[which, None, None] * columns


def power(M: Array, error: Array, p: int) -> tuple[Array, Array]:
    """Return each M^p and the spectral norm of its error, given that of the error of M."""
    rounding = gamma(M.shape[-1])

    def times(X: Array, x_error: Array, Y: Array, y_error: Array) -> tuple[Array, Array]:
        x_size, y_size = size_of(X), size_of(Y)
        carried = x_error * (y_size + y_error) + y_error * x_size
        return X @ Y, ABOVE * (carried + rounding * x_size * y_size)

    result = M, error
    for bit in bin(p)[3:]:
        result = times(*result, *result)
        if bit == "1":
            result = times(*result, M, error)
    return result


def largest_eigenvalue(M: Array) -> Array:
    """Bound x' M x over the unit vectors, for each matrix of a stack; NaN on failure.

    The eigenvalue solver only proposes a level. A factor of level I - M, multiplied out, proves it.
    """
    n, symmetric = M.shape[-1], (M + transposed(M)) / 2
    try:
        level = np.linalg.eigvalsh(symmetric)[..., -1] + 4 * gamma(n) * size_of(M)
        rest = level[..., None, None] * np.eye(n) - symmetric
        root = np.linalg.cholesky(rest)
    except np.linalg.LinAlgError:
        return np.full(M.shape[:-2], np.nan)
    square, error = product(root, transposed(root))
    forming = gamma(1) * (size_of(rest) + size_of(M))
    return level + size_of(rest - square) + size_of(error) + forming


def spectral_norm(M: Array) -> Array:
    """Bound the spectral norm of each matrix of a stack."""
    square, error = product(M, transposed(M))
    return ABOVE * np.sqrt(largest_eigenvalue(square) + size_of(error))
