"""The tree of steady running."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...._problem._problem import Problem
from ...._tools._checks import Array, Indices
from ..._tree import KEEP
from .._rules import TreeRules
from .._tree import SPLIT, Nodes, PatternBranching, Roots
from ._means import mean_contraction
from ._plan import Plan
from ._steady import SteadyMoments


class _SteadyBranching(PatternBranching):
    """Every node stands for all steps after the start, and reaches back to the anchor at most."""

    def __init__(self, problem: Problem, plan: Plan, sizes: Array) -> None:
        super().__init__(problem, plan.start + 1, sizes.max(axis=0, keepdims=True))
        self._plan = plan

    def root_steps(self, steps: range, lag: int = 0) -> Roots:
        """Return the roots for those of a limit's steps that come after the start."""
        first, last, end_of_start = steps.start, steps.stop - 1, self._plan.start + lag
        later = [first, first + 1] if first > end_of_start else [end_of_start + 1]
        step = np.array([k for k in later if k <= last], dtype=np.intp)
        ends, shared = np.where(step == first, first, last), np.ones(len(step), dtype=bool)
        return Roots(step, ends, shared, np.full_like(step, end_of_start))

    def divisible(self, nodes: Nodes) -> Any:
        return nodes.step > self._plan.anchor

    def allows(self, nodes: Nodes, actions: Indices) -> Any:
        return (actions == KEEP) | ((actions == SPLIT) & self.divisible(nodes))


class SteadyRules(TreeRules):
    """The rules for the steps after a start, with the same half-spaces and coordinates."""

    def __init__(self, start: TreeRules, moments: SteadyMoments, plan: Plan, steps: int) -> None:
        self.covers, self.problem = start.covers, start.problem.until(steps)
        late_sizes = self.covers.state.sizes(self.covers.envelope)[plan.anchor :]
        self.moments, self.branching = moments, _SteadyBranching(self.problem, plan, late_sizes)
        self.second = False

    def _deepened(self, roots: Nodes) -> Nodes:
        return roots


def steady_rules(start: TreeRules, plan: Plan, steps: int, second: bool) -> SteadyRules | None:
    """Return the rules for a mission of `steps`, or None if the means are not proven to settle.

    They have second moments if those are asked for, the start has them, and they settle.
    """
    if (Y := mean_contraction(start.problem.dynamics, plan)) is None:
        return None
    moments = SteadyMoments(start.covers, Y, plan)
    rules = SteadyRules(start, moments, plan, steps)
    rules.second = second and start.second and moments.add_second_moments(start.anchored)
    return rules
