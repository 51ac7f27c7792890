"""The sum of the start and of steady running."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...._tools._checks import Array, Indices
from ..._kind import Json, Question, failed_check
from ..._tree import KEEP
from .._bound import (
    NO_ACTIONS,
    PatternBound,
    TreeChoices,
    by_key,
    derive_pattern_bound,
    steady_of,
    tree_of,
)
from .._conditioning import MARGIN
from .._covers import group_key
from .._tree import Nodes, leaves_of
from ._plan import MAX_EXPLICIT, Plan, fits, is_explicit
from ._rules import SteadyRules, steady_rules

_UNDERFLOW = 1e-280
_HOUR = 3600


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


@np.errstate(all="ignore")
def derive(question: Question, stated: PatternBound) -> PatternBound:
    """Derive the bound of the trees that `stated` holds."""
    problem, tree, steady = question.problem, tree_of(stated), steady_choices(stated)
    if tree.trimmed:
        problem = problem.trimmed()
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
    nodes = leaves_of(rules.branching, steady_roots(rules, tree, steady.corners), steady.actions)
    return add_steady(question, start, rules, (nodes, rules.evaluate(nodes)[0]), steady)


def steady_roots(rules: SteadyRules, start: TreeChoices, corners: tuple[bool, ...]) -> Nodes:
    """Return the roots. A face goes on with the same ends of the constants as in the start."""
    fixed = zip(corners, start.fixed or ((),) * len(corners), strict=True)
    return rules.all_roots(corners, tuple(() if corner else ends for corner, ends in fixed), set())


def nothing_proven(keys: Iterable[str], steps: int, note: str) -> PatternBound:
    """Return a bound of 1 for each of these limits, which needs no tree."""
    tree = TreeChoices(None, 2, False, (), NO_ACTIONS)
    return PatternBound(
        1.0, dict.fromkeys(keys, 1.0), all_steps(np.zeros(1), 0, steps), 0, note, tree
    )


def proves_nothing(bound: PatternBound) -> bool:
    """Tell whether a bound is one from `nothing_proven`."""
    return not bound.leaves and tree_of(bound).covers is None and steady_of(bound) is None


def all_steps(start: Array, later: float, steps: int) -> Array:
    """Return `by_step` from the shares of the first steps and of each later one."""
    length = steps + 1 if steps <= MAX_EXPLICIT else len(start)
    result = np.append(start, np.full(length - len(start), later))
    result.flags.writeable = False
    return result


def add_steady(
    question: Question,
    start: PatternBound,
    rules: SteadyRules,
    leaves: tuple[Nodes, Array],
    steady: SteadyChoices,
) -> PatternBound:
    """Add the leaves of steady running, given with their bounds, to the start."""
    problem, first = rules.problem, steady.plan.start
    nodes, bounds = leaves
    totals = np.bincount(nodes.limit, bounds, len(problem.limits)) * (1 + MARGIN) + _UNDERFLOW
    totals *= problem.start_factor
    terms = [(group_key(group), totals[i]) for i, group in rules.covers.groups.items()]
    risk = min(1.0, start.risk + float(totals.sum()))
    per_step = float(totals.sum()) / (problem.steps - first)
    per_hour = None
    if question.period is not None and problem.is_steady_after(first):
        # A limit that begins late has fewer steps, and a higher rate than its share of them all.
        begins = np.array([max(first, one.first - one.lag - 1) for one in problem.limits])
        counts = np.maximum(problem.steps - begins, 1)
        per_hour = float((totals / counts).sum()) * _HOUR / (question.period * problem.pace.length)
    notes = [start.note] if start.note else []
    if tree_of(start).second_moments and not rules.second:
        notes.append("rare patterns of packets keep the fourth moments from settling")
    if risk >= 1:
        rate = per_step / problem.pace.length
        notes.insert(0, f"the pattern bound of steady running is {rate:.2g} for each step")
    return replace(
        start,
        risk=risk,
        by_limit=by_key([*start.by_limit.items(), *terms]),
        by_step=all_steps(start.by_step, per_step, problem.steps),
        leaves=start.leaves + int(np.count_nonzero(steady.actions == KEEP)),
        note="; ".join(notes),
        start_steps=first,
        start_risk=start.risk,
        risk_per_step=per_step,
        risk_per_hour=per_hour,
        _steady=steady.as_data(),
    )
