"""The pattern bound: given the modes, the state is Gaussian. The manual's theory page proves it."""

from ._bound import PatternBound, Plan, find_pattern_bound, fixed_work, recheck_pattern_bound

__all__ = ["PatternBound", "Plan", "find_pattern_bound", "fixed_work", "recheck_pattern_bound"]
