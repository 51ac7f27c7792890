"""The moment bound: high moments hold at every step. doc/theory_moments.rst proves it."""

from .._kind import Kind
from ._bound import MomentBound, was_tried
from ._budget import optional_work
from ._record import decode, describe, encode, recheck
from ._search import check_size, find_moment_bound

KIND = Kind(check_size, find_moment_bound, recheck, encode, decode, describe, work=optional_work)

__all__ = ["KIND", "MomentBound", "was_tried"]
