"""The sum of the start and of steady running, for a new tree or for a saved one."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...._problem._problem import Problem
from ...._tools._checks import Array, Indices
from ...._tools._runtime import progress
from ..._kind import Json, Options, Question, failed_check
from .. import _budget
from .._bound import (
    PatternBound,
    TreeChoices,
    derive_pattern_bound,
    find_pattern_bound,
    saved_leaves,
    steady_of,
    tree_of,
)
from .._conditioning import MARGIN
from .._covers import group_key
from .._growth import grow, prefers_corners
from .._moments import check_moments
from .._tree import KEEP, Nodes
from ._plan import MAX_EXPLICIT, Plan, choose_plan, fits, is_explicit, why_no_plan
from ._rules import SteadyRules, steady_rules

# If the second moments do not settle, a horizon of up to this many starts is also followed whole.
_STILL_SHORT = 10
_UNDERFLOW = 1e-280
_GOOD_RIVAL = 1e-3
_SLOW = 1e7  # in the units of `fixed_work`


class SteadyChoices(NamedTuple):
    """The choices behind the bound on steady running. Any that fit give a sound bound."""

    plan: Plan
    second_moments: bool
    corners: tuple[bool, ...]  # as in TreeChoices, as are the actions
    actions: Indices

    def as_data(self) -> Json:
        """Return the form that a PatternBound holds, which pickles without private names."""
        return self._asdict() | {"plan": self.plan._asdict()}


def steady_choices(bound: PatternBound) -> SteadyChoices | None:
    """Return a bound's choices for steady running, if its mission was divided."""
    if (data := steady_of(bound)) is None:
        return None
    return SteadyChoices(**data)._replace(plan=Plan(**data["plan"]))


def check_size(question: Question) -> None:
    """Refuse a problem that is too large to follow. A longer one gets a bound of 1 instead."""
    problem = question.problem
    if problem.steps <= MAX_EXPLICIT and not is_explicit(problem) and not choose_plan(problem):
        check_moments(problem)


def fixed_work(problem: Problem, effort: float) -> float:
    """Estimate the cost of a pattern bound before its trees are grown."""
    plan = choose_plan(problem)
    return _budget.fixed_work(problem.until(plan.start) if plan else problem, effort)


def _is_slow_and_weak(problem: Problem, effort: float) -> bool:
    """Tell whether the loop is large, and has either a very long mission or first moments alone."""
    if _budget.lacks_second_moments(problem, effort):
        return True
    return problem.steps > MAX_EXPLICIT and fixed_work(problem, effort) > _SLOW * max(effort, 1)


@np.errstate(all="ignore")
def find(question: Question, options: Options) -> PatternBound:
    """Find the pattern bound for any horizon."""
    problem, effort = question.problem, options.effort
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
    budget = _budget.tree_work(rules.covers.problem, effort)
    with progress("steady running", budget) as advance:
        nodes, bounds, actions = grow(rules, _roots(rules, tree, corners), budget, advance, False)
    steady = SteadyChoices(plan, rules.second, corners, actions)
    result = _summarise(question, start, rules, list(zip(nodes, bounds, strict=True)), steady)
    unsettled = tree.second_moments and not rules.second
    if unsettled and explicit and problem.steps <= _STILL_SHORT * plan.start:
        return min(result, find_pattern_bound(problem, effort).bound, key=lambda one: one.risk)
    return result


@np.errstate(all="ignore")
def derive(question: Question, stated: PatternBound) -> PatternBound:
    """Derive the bound of the trees that `stated` holds."""
    problem, tree, steady = question.problem, tree_of(stated), steady_choices(stated)
    if steady is None:
        if not is_explicit(problem):
            raise failed_check("its pattern bound has no tree for steady running")
        return derive_pattern_bound(problem, tree).bound
    plan, misfit = steady.plan, failed_check("the tree of steady running does not fit the loop")
    if not fits(problem, plan) or len(steady.corners) != len(tree.corners) or tree.ellipsoids:
        raise misfit
    # A first entry into a half-space counts only if the start has looked for earlier ones.
    if any(early and not late for early, late in zip(tree.corners, steady.corners, strict=True)):
        raise misfit
    start, start_rules = derive_pattern_bound(problem.until(plan.start), tree, plan.anchor)
    assert start_rules is not None
    # Then the loop may never have been clear of a limit, or the guard on rounding may have tripped.
    if not start.risk < 1:
        raise failed_check("its pattern bound has steady running, but proves nothing for the start")
    if (rules := steady_rules(start_rules, plan, problem.steps, steady.second_moments)) is None:
        raise misfit
    leaves = saved_leaves(rules, _roots(rules, tree, steady.corners), steady.actions)
    return _summarise(question, start, rules, leaves, steady)


def _roots(rules: SteadyRules, start: TreeChoices, corners: tuple[bool, ...]) -> Nodes:
    """Return the roots. A face goes on with the same ends of the constants as in the start."""
    fixed = zip(corners, start.fixed or ((),) * len(corners), strict=True)
    return rules.all_roots(corners, tuple(() if corner else ends for corner, ends in fixed), set())


def nothing_proven(keys: Iterable[str], steps: int, note: str) -> PatternBound:
    """Return a bound of 1 for each of these limits, which needs no tree."""
    tree = TreeChoices(None, 2, False, (), np.zeros(0, dtype=np.uint8))
    return PatternBound(
        1.0, dict.fromkeys(keys, 1.0), all_steps(np.zeros(1), 0, steps), 0, note, tree
    )


def all_steps(start: Array, later: float, steps: int) -> Array:
    """Return `by_step` from the shares of the first steps and of each later one."""
    length = steps + 1 if steps <= MAX_EXPLICIT else len(start)
    result = np.append(start, np.full(length - len(start), later))
    result.flags.writeable = False
    return result


def _summarise(
    question: Question,
    start: PatternBound,
    rules: SteadyRules,
    leaves: list[tuple[Nodes, Array]],
    steady: SteadyChoices,
) -> PatternBound:
    """Add (nodes, bounds) of steady running to the start."""
    problem, first = rules.problem, steady.plan.start
    totals = sum(np.bincount(nodes.limit, bounds, len(problem.limits)) for nodes, bounds in leaves)
    totals = np.asarray(totals) * (1 + MARGIN) + _UNDERFLOW
    by_limit = dict(start.by_limit)
    for i, group in rules.covers.groups.items():
        key = group_key(group)
        by_limit[key] = min(1.0, by_limit[key] + float(totals[i]))
    risk = min(1.0, start.risk + float(totals.sum()))
    per_step = float(totals.sum()) / (problem.steps - first)
    notes = [start.note] if start.note else []
    if tree_of(start).second_moments and not rules.second:
        notes.append("rare runs of losses keep the fourth moments from settling")
    if risk >= 1:
        notes.insert(0, f"the pattern bound of steady running is {per_step:.2g} for each step")
    return replace(
        start,
        risk=risk,
        by_limit=by_limit,
        by_step=all_steps(start.by_step, per_step, problem.steps),
        leaves=start.leaves + int(np.count_nonzero(steady.actions == KEEP)),
        note="; ".join(notes),
        start_steps=first,
        start_risk=start.risk,
        risk_per_step=per_step,
        risk_per_hour=None if question.period is None else per_step * 3600 / question.period,
        _steady=steady.as_data(),
    )
