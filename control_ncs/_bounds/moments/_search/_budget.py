"""Whether to look for a moment bound, and what that may cost.

Work is counted in rough microseconds from sizes alone, so results never depend on a clock.
"""

from __future__ import annotations

from ...._problem._problem import Problem
from ..._kind import Options, Question
from ...pattern._search._budget import fixed_work, lacks_second_moments, tree_work
from .._frame import Ways

_FULL_WORK = 25e6
_LONG_MISSION = 100_000
_SHARE_OF_PATTERN = 0.1
_LEAST_WORK = 1e5  # a shorter search finds little; it is granted from an effort of 0.1 on
_PATTERN_STEPS = 1000  # the most steps of the pattern bound that count towards that share
# The pattern bound loses only far out in the tail: at this many standard deviations, or more.
FAR_TAIL = 5.5


def is_long(problem: Problem) -> bool:
    """Tell whether the horizon is one for which the moment bound gets all its work."""
    return problem.steps >= _LONG_MISSION


def allowed_work(problem: Problem, effort: float, *, sparing: bool) -> float:
    """Return the budget. A short horizon gets a small one, if the pattern bound can take it."""
    full = effort * _FULL_WORK
    has_no_rival = problem.drive.has_bounded or lacks_second_moments(problem, effort)
    if not sparing or is_long(problem) or has_no_rival:
        return full
    moments = fixed_work(problem, effort) * min(1, _PATTERN_STEPS / problem.horizon)
    beside = _SHARE_OF_PATTERN * (moments + tree_work(problem, effort))
    least = _LEAST_WORK * min(10 * effort, 1)
    return min(full, max(beside, least, full * (problem.steps / _LONG_MISSION) ** 2))


def optional_work(question: Question, options: Options) -> float:
    """Return the work that sampling could save. A long mission cannot be sampled."""
    problem = question.problem
    return 0.0 if is_long(problem) else allowed_work(problem, options.effort, sparing=True)


def block_work(ways: Ways) -> float:
    """Estimate what each block adds to one evaluation of the search's cost."""
    return 7 + ways.size**2 / 14 + ways.size**3 / 2000


def evaluation_work(ways: Ways, blocks: int) -> float:
    """Estimate the cost of one such evaluation."""
    roots = ways.count * len(ways.problem.limits) * ways.size * (ways.size + ways.states) / 5000
    return 250 + roots + ways.states * (10 + ways.size**2 / 4) + blocks * block_work(ways)


def tree_size(ways: Ways, stages: int, work: float) -> tuple[int, int]:
    """Return the numbers of nodes and of rounds that some work pays for, the final sum included."""
    node = 1.5 + 0.6 * stages + ways.size / 25 + ways.size**2 / 2000
    one_round = 700 + 300 * stages + 40 * min(ways.count, 100)
    return int(0.65 * work / node), max(int(0.35 * work / one_round), 10)
