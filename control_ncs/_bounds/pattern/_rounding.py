"""Bounds on the rounding errors of the moments' recursions."""

from __future__ import annotations

import numpy as np

from ..._tools._checks import Array
from ..._tools._linalg import packed_size

UNIT = 2.0**-53
# Each threshold is lowered by this share of its size and the mean's, so that a tie is a violation.
TIE = 1e-10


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
