"""The pattern bound: given the modes, the state is Gaussian. The manual's theory page proves it."""

from ._bound import PatternBound, Plan, find_pattern_bound, recheck_pattern_bound
from ._budget import fixed_work

__all__ = ["PatternBound", "Plan", "find_pattern_bound", "fixed_work", "recheck_pattern_bound"]
