"""What a pattern bound may cost.

Work is counted in rough microseconds from sizes alone, so results never depend on a clock.
"""

from __future__ import annotations

import numpy as np

from ..._tools._linalg import packed_size
from .._problem import Problem
from ._sandwich import sandwich_work
from ._tables import part_count, slot_capacity

_TREE_WORK = 1e6
_MOMENT_WORK_PER_STEP = 4e5


def _moment_work(problem: Problem) -> float:
    """Estimate the cost of one step of the second moments."""
    dynamics = problem.dynamics
    passes = 1 + np.count_nonzero(dynamics.choice) * (len(dynamics.weights) > 1) / 2
    mixing = passes * packed_size(dynamics.size) ** 2 / 200
    return part_count(problem) * float(mixing + sum(map(sandwich_work, dynamics.A)))


def uses_second_moments(problem: Problem, effort: float) -> bool:
    """Tell whether second moments are needed, and affordable."""
    affordable = _moment_work(problem) <= _MOMENT_WORK_PER_STEP * max(effort, 1)
    return len(problem.dynamics.A) > 1 and affordable and slot_capacity(problem) >= 3


def fixed_work(problem: Problem, effort: float) -> float:
    """Estimate the cost of a pattern bound before its tree is grown."""
    return uses_second_moments(problem, effort) * _moment_work(problem) * problem.horizon


def leaf_work(problem: Problem, second_moments: bool) -> float:
    """Estimate the cost of one leaf in one channel state."""
    size = packed_size(problem.dynamics.size)
    return 2.5 + size / 50 + second_moments * (part_count(problem) + 1) * size**2 / 20_000


def tree_work(problem: Problem, effort: float) -> float:
    """Return the tree's budget. It is larger with memory or many states, where leaves cost more."""
    heavy = 25 * fixed_work(problem, effort) / problem.horizon / _TREE_WORK
    return effort * _TREE_WORK * min(max(len(problem.dynamics.weights), heavy), 3)
