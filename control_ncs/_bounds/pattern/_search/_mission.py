"""The search for any horizon. A long one is divided into the start and steady running."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...._problem._problem import Problem
from ...._tools._runtime import progress
from ..._kind import Options, Question
from .._bound import PatternBound, tree_of
from .._past import check_moments
from ..mission._bound import SteadyChoices, add_steady, nothing_proven, steady_roots
from ..mission._plan import MAX_EXPLICIT, is_explicit
from ..mission._rules import steady_rules
from . import _budget
from ._growth import grow, prefers_corners
from ._horizon import find_pattern_bound
from ._plan import choose_plan, why_no_plan

# If the second moments do not settle, a horizon of up to this many starts is also followed whole.
_STILL_SHORT = 10
_GOOD_RIVAL = 1e-3
_SLOW = 1e7  # in the units of `fixed_work`


def _working_problem(question: Question) -> Problem:
    """Leave out what no limit depends on if the loop is unstable, since that part may overflow."""
    problem = question.problem
    can_trim = len(problem.influential) < problem.dynamics.size
    if can_trim and problem.radius >= 1 and (trimmed := problem.trimmed()).radius < problem.radius:
        return trimmed
    return problem


def check_size(question: Question) -> None:
    """Refuse a problem that is too large to follow. A longer one gets a bound of 1 instead."""
    problem = question.problem
    if problem.steps > MAX_EXPLICIT or is_explicit(problem):
        return
    problem = _working_problem(question)
    if not choose_plan(problem):
        check_moments(problem)


def fixed_work(problem: Problem, effort: float) -> float:
    """Estimate the cost of a pattern bound before its trees are grown."""
    plan = choose_plan(problem)
    return _budget.fixed_work(problem.until(plan.start) if plan else problem, effort)


def work(question: Question, options: Options) -> float:
    """Estimate the cost of `find`."""
    problem = _working_problem(question)
    return fixed_work(problem, options.effort) + _budget.tree_work(problem, options.effort)


def _is_slow_and_weak(problem: Problem, effort: float) -> bool:
    """Tell whether the loop is large, and has either a very long mission or first moments alone."""
    if _budget.lacks_second_moments(problem, effort):
        return True
    return problem.steps > MAX_EXPLICIT and fixed_work(problem, effort) > _SLOW * max(effort, 1)


@np.errstate(all="ignore")
def find(question: Question, options: Options) -> PatternBound:
    """Find the pattern bound for any horizon."""
    problem = _working_problem(question)
    bound = _find(question, problem, options)
    return replace(bound, _tree=tree_of(bound)._replace(trimmed=problem is not question.problem))


def _find(question: Question, problem: Problem, options: Options) -> PatternBound:
    effort = options.effort
    explicit, keys = is_explicit(problem), [limit.names.key for limit in problem.limits]
    if options.to_beat < _GOOD_RIVAL and _is_slow_and_weak(problem, effort):
        note = "left out, as it would be slow and is unlikely to win (method='pattern' computes it)"
        return nothing_proven(keys, problem.steps, note)
    if (plan := choose_plan(problem)) is None:
        if explicit:
            return find_pattern_bound(problem, effort).bound
        return nothing_proven(keys, problem.steps, why_no_plan(problem))
    start, start_rules = find_pattern_bound(problem.until(plan.start), effort, plan.anchor)
    if start.risk >= 1 or start_rules is None:
        return nothing_proven(start.by_limit, problem.steps, start.note)
    if (rules := steady_rules(start_rules, plan, problem.steps, True)) is None:
        if explicit:
            return find_pattern_bound(problem, effort).bound
        note = "double precision cannot prove that the loop settles"
        return nothing_proven(start.by_limit, problem.steps, note)
    del start_rules  # its moments can be large
    tree = tree_of(start)
    kinds = zip(rules.covers.groups, tree.corners, strict=True)
    corners = tuple(corner or prefers_corners(rules, i) for i, corner in kinds)
    budget = _budget.tree_budget(rules.covers.problem, effort, rules.second)
    with progress("steady running", budget.total) as advance:
        leaves, bounds, actions = grow(rules, steady_roots(rules, tree, corners), budget, advance)
    steady = SteadyChoices(plan, rules.second, corners, actions)
    result = add_steady(question, start, rules, (leaves, bounds), steady)
    unsettled = tree.second_moments and not rules.second
    if unsettled and explicit and problem.steps <= _STILL_SHORT * plan.start:
        return min(result, find_pattern_bound(problem, effort).bound, key=lambda one: one.risk)
    return result
