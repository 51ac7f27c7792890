"""The quadratic barrier. doc/theory_barrier.rst proves it."""

from .._kind import Kind
from ._proof import Barrier
from ._record import decode, describe, encode, recheck
from ._search import check_size, find_barrier

KIND = Kind(check_size, find_barrier, recheck, encode, decode, describe)

__all__ = ["KIND", "Barrier"]
