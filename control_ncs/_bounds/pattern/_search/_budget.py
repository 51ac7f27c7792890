"""What a pattern bound may cost.

Work is counted in rough microseconds from sizes alone, so results never depend on a clock.
"""

from __future__ import annotations

import numpy as np

from ...._problem._problem import Problem
from ...._tools._checks import MAX_ENTRIES
from ...._tools._linalg import packed_size
from .._past import covariance_entries, earliest_shared, part_count, slot_capacity
from .._sandwich import sandwich_work
from ._growth import TreeBudget

_TREE_WORK = 1e6
_WELL_USED = 0.4  # the share of a budget after which the guesses may end a search
_MOMENT_WORK_PER_STEP = 4e5


def moment_work(problem: Problem) -> float:
    """Estimate the cost of one step of the second moments."""
    dynamics = problem.dynamics
    passes = 1 + np.count_nonzero(dynamics.choice) * (len(dynamics.weights) > 1) / 2
    mixing = passes * packed_size(dynamics.size) ** 2 / 200
    return part_count(problem) * float(mixing + sum(map(sandwich_work, dynamics.A)))


def uses_second_moments(problem: Problem, effort: float, widened: Problem | None = None) -> bool:
    """Tell whether second moments are needed, and affordable. `widened` may have more constants."""
    modes, entries = len(problem.dynamics.A), covariance_entries(widened or problem)
    with_constants = modes * entries / len(problem.dynamics.weights) / 300
    affordable = max(moment_work(problem), with_constants) <= _MOMENT_WORK_PER_STEP * max(effort, 1)
    can_hold = entries <= MAX_ENTRIES and slot_capacity(problem) >= earliest_shared(problem)
    return modes > 1 and affordable and can_hold


def lacks_second_moments(problem: Problem, effort: float) -> bool:
    """Tell whether second moments are needed, but the loop is too large for them."""
    return len(problem.dynamics.A) > 1 and not uses_second_moments(problem, effort)


def fixed_work(problem: Problem, effort: float) -> float:
    """Estimate the cost of a pattern bound before its tree is grown."""
    return uses_second_moments(problem, effort) * moment_work(problem) * problem.horizon


def leaf_work(problem: Problem, second_moments: bool) -> float:
    """Estimate the cost of one leaf in one channel state."""
    size = packed_size(problem.dynamics.size)
    moments = second_moments * (part_count(problem) + 1) * size**2 / 20_000
    return 2.5 + size / 50 + moments + (problem.drive.constants - 1) / 25


def tree_work(problem: Problem, effort: float) -> float:
    """Return the tree's budget. It is larger with memory or many states, where leaves cost more."""
    heavy = 25 * fixed_work(problem, effort) / problem.horizon / _TREE_WORK
    return effort * _TREE_WORK * min(max(len(problem.dynamics.weights), heavy), 3)


def tree_budget(problem: Problem, effort: float, second_moments: bool) -> TreeBudget:
    """Return what the tree of the faces may cost."""
    work, leaf = tree_work(problem, effort), leaf_work(problem, second_moments)
    return TreeBudget(work, leaf, 300 * leaf, _WELL_USED * work)


def whole_tree_is_affordable(problem: Problem, budget: TreeBudget) -> bool:
    """Tell whether the budget pays for every pattern of every step, for all limits."""
    dynamics, patterns = problem.dynamics, 0.0
    ways, paths = dynamics.into @ (dynamics.choice > 0), np.ones(len(dynamics.weights))
    most = budget.total / budget.leaf / len(problem.limits)
    for _ in range(problem.horizon):
        paths = ways @ paths
        if (patterns := patterns + paths.sum()) > most:
            return False
    return True
