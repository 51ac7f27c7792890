"""Matrices in ball arithmetic: each entry has 384 bits and a proven bound on its error.

A matrix of balls is a NumPy array of `flint.arb` objects. The functions here take floats too, so
one piece of code serves a certificate, which needs balls, and a simulation, which needs speed.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

import numpy as np
from scipy.linalg import expm

from ._checks import Array
from ._forking import ProcessLock

_BITS = 384
_LARGEST_RADIUS = 1e-40
_lock = ProcessLock()


class PrecisionError(ValueError):
    """The balls have grown too wide for their midpoints to be trusted."""


@contextmanager
def full_precision() -> Iterator[None]:
    """Set the precision of all arithmetic on balls; also a decorator. It is shared by threads."""
    from flint import ctx

    def set_bits(bits: int) -> None:
        ctx.prec = bits

    with _lock.borrowing(lambda: ctx.prec, set_bits):
        set_bits(_BITS)
        yield


def are_balls(M: Array) -> bool:
    """Tell balls from floats."""
    return M.dtype == object


def as_numbers(M: Array, precise: bool) -> Array:
    """Return floats or fractions as balls if `precise`, and otherwise as floats."""
    if not precise:
        return np.asarray(M, dtype=float)
    from flint import arb

    def ball(value: Any) -> Any:
        if isinstance(value, Fraction):
            return arb(value.numerator) / value.denominator
        return arb(value)

    result = np.full(M.shape, arb(0), dtype=object)
    used = M != 0 if M.dtype != object else np.ones(M.shape, dtype=bool)
    result[used] = [ball(value) for value in M[used].tolist()]
    return result


def _matrix(M: Array) -> Any:
    from flint import arb_mat

    return arb_mat(len(M), M.shape[1], M.ravel().tolist())


def _array(matrix: Any) -> Array:
    return np.array(matrix.entries(), dtype=object).reshape(matrix.nrows(), matrix.ncols())


def times(M: Array, X: Array) -> Array:
    """Return the matrix product, in balls if either factor is."""
    return _array(_matrix(M) * _matrix(X)) if are_balls(M) or are_balls(X) else M @ X


def exponential(M: Array) -> Array:
    """Return the matrix exponential."""
    return _array(_matrix(M).exp()) if are_balls(M) else expm(M)


def inverse(M: Array) -> Array:
    """Return the inverse as balls."""
    return _array(_matrix(M).inv())


def rounded(M: Array) -> Array:
    """Return the nearest floats, for a matrix in units in which an entry of 1 matters."""
    result = M.astype(float)
    if are_balls(M):
        widest = max((float(entry.rad()) for entry in M.flat), default=0.0)
        if not widest <= _LARGEST_RADIUS * np.abs(result).max(initial=1):
            raise PrecisionError(
                f"the loop's numbers cancel too closely even for {_BITS} bits; choose states "
                "that are not nearly dependent, and units in which they have similar sizes"
            )
    return result
