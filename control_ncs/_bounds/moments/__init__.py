"""The moment bound: high moments hold at every step. doc/theory_moments.rst proves it."""

from .._kind import Kind, from_search
from ._bound import MomentBound, was_tried
from ._record import decode, describe, encode, in_steps, recheck

KIND = Kind(
    from_search(__name__, "check_size"),
    from_search(__name__, "find"),
    recheck,
    encode,
    decode,
    describe,
    in_steps=in_steps,
    work=from_search(__name__, "optional_work"),
    covers_bounded=True,
)

__all__ = ["KIND", "MomentBound", "was_tried"]
