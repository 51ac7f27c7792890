"""The pattern bound: given the modes, the state is Gaussian. doc/theory_pattern.rst proves it."""

from .._kind import Kind, from_search
from ._bound import PatternBound
from ._record import decode, describe, encode, in_steps, recheck

fixed_work = from_search(__name__, "fixed_work")

KIND = Kind(
    from_search(__name__, "check_size"),
    from_search(__name__, "find"),
    recheck,
    encode,
    decode,
    describe,
    in_steps=in_steps,
    work=from_search(__name__, "work"),
)

__all__ = ["KIND", "PatternBound", "fixed_work"]
