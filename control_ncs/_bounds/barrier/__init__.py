"""The quadratic barrier. doc/theory_barrier.rst proves it."""

from .._kind import Kind, from_search
from ._proof import Barrier
from ._record import decode, describe, encode, recheck

KIND = Kind(
    from_search(__name__, "check_size"),
    from_search(__name__, "find"),
    recheck,
    encode,
    decode,
    describe,
)

__all__ = ["KIND", "Barrier"]
