"""The pattern bound: given the modes, the state is Gaussian. doc/theory_pattern.rst proves it."""

from .._kind import Kind, Options, Question
from ._bound import PatternBound
from ._budget import tree_work
from .mission import check_size, decode, describe, encode, find, fixed_work, recheck


def _work(question: Question, options: Options) -> float:
    problem, effort = question.problem, options.effort
    return fixed_work(problem, effort) + tree_work(problem, effort)


KIND = Kind(check_size, find, recheck, encode, decode, describe, work=_work)

__all__ = ["KIND", "PatternBound", "fixed_work"]
