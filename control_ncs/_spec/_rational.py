"""Arrays of exact fractions, and the ways back to floats."""

from __future__ import annotations

import math
import sys
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._tools._checks import Array

Exact = NDArray[Any]  # of flint.fmpq
EPS = sys.float_info.epsilon


def exact(values: ArrayLike) -> Any:
    """Return finite floats as fractions: an array for an array, and a number for a number."""
    from flint import fmpq

    floats = np.asarray(values, dtype=float)
    result = np.empty(floats.size, dtype=object)
    result[:] = [fmpq(*value.as_integer_ratio()) for value in floats.ravel().tolist()]
    return result.reshape(floats.shape)[()]


def _rounded(value: Any, direction: int) -> float:
    try:
        result = int(value.numerator) / int(value.denominator)
    except OverflowError:
        result = sys.float_info.max if value > 0 else -sys.float_info.max
    if direction and (value - exact(result)) * direction > 0:
        return math.nextafter(result, direction * math.inf)
    return result


def rounded(values: Any, direction: int = 0) -> Any:
    """Return the nearest floats, or those above (direction 1) or below (direction -1)."""
    if not isinstance(values, np.ndarray):
        return _rounded(values, direction)
    return np.array([_rounded(value, direction) for value in values.flat]).reshape(values.shape)


def root_above(value: Any) -> Any:
    """Return a fraction that exceeds the square root by at most 2^-100 of it."""
    from flint import fmpq

    square = int(value.numerator) * int(value.denominator) << 200
    root = math.isqrt(square)
    return fmpq(root + (root * root < square), int(value.denominator) << 100)


def _matrix(values: Exact) -> Any:
    from flint import fmpq_mat

    return fmpq_mat(len(values), math.prod(values.shape[1:]), values.ravel().tolist())


def _array(matrix: Any, shape: tuple[int, ...]) -> Exact:
    result = np.empty(math.prod(shape), dtype=object)
    result[:] = matrix.entries()
    return result.reshape(shape)


def product(left: Exact, right: Exact) -> Exact:
    """Multiply a matrix by a matrix or a vector. It is `@`, but faster on long fractions."""
    return _array(_matrix(left) * _matrix(right), (len(left), *right.shape[1:]))


def solve(A: Exact, b: Exact) -> Exact:
    """Solve A x = b. A singular A raises ZeroDivisionError."""
    return _array(_matrix(A).solve(_matrix(b)), b.shape)


def independent_rows(A: Exact) -> list[int]:
    """Return the rows that do not depend on earlier ones."""
    echelon, rank = _matrix(A.T).rref()
    return [int(np.argmax(row != 0)) for row in _array(echelon, A.T.shape)[:rank]]


def triangular_factors(S: Exact) -> tuple[Exact, Exact] | None:
    """Return (U, d) with S = U diag(d) U' and d > 0, or None if S is not positive definite."""
    rest, U = S.copy(), exact(np.eye(len(S)))
    for i in range(len(S)):
        if rest[i, i] <= 0:
            return None
        U[i:, i] = rest[i:, i] / rest[i, i]
        later = i + 1 + np.flatnonzero(rest[i + 1 :, i] != 0)
        rest[np.ix_(later, later)] -= np.outer(U[later, i], rest[i, later])
    return U, rest.diagonal()


def norm_above(values: Exact) -> float:
    """Return an upper bound on the Frobenius norm."""
    return float(rounded(root_above((values * values).sum()), 1))


def weighted_sum(weights: Array, rows: Array) -> Array:
    """Return weights @ rows with one rounding of each entry, however the terms cancel."""
    used = weights != 0
    weights, rows = weights[used], rows[used]
    if len(weights) < 2:
        return weights @ rows
    values = np.column_stack([weights, rows])
    if np.abs(np.frexp(values)[1]).max() > 460:  # products could underflow or overflow
        return rounded(exact(weights) @ exact(rows))
    # Products of halves are exact, and fsum rounds only once.
    halves = np.array(_halves(values))
    terms = (halves[:, None, :, :1] * halves[:, :, 1:]).reshape(-1, rows.shape[1])
    return np.array([math.fsum(column) for column in terms.T.tolist()])


def _halves(values: Array) -> tuple[Array, Array]:
    """Split floats into two parts of 26 bits, by Veltkamp's method."""
    scaled = (2.0**27 + 1) * values
    high = scaled - (scaled - values)
    return high, values - high
