"""The pattern bound: given the modes, the state is Gaussian. The manual's theory page proves it."""

from .._kind import Kind
from ._bound import PatternBound
from .mission import check_size, decode, describe, encode, find, fixed_work, recheck

KIND = Kind(check_size, find, recheck, encode, decode, describe)

__all__ = ["KIND", "PatternBound", "fixed_work"]
