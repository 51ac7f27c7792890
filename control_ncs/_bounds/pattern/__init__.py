"""The pattern bound: given the modes, the state is Gaussian. The manual's theory page proves it."""

from .._kind import Kind
from ._bound import PatternBound, find_pattern_bound
from ._budget import fixed_work
from ._moments import check_size
from ._record import decode, describe, encode, recheck

KIND = Kind(check_size, find_pattern_bound, recheck, encode, decode, describe)

__all__ = ["KIND", "PatternBound", "fixed_work"]
