"""The search for a tree that follows every step of a horizon."""

from __future__ import annotations

import numpy as np

from ...._problem._problem import Problem
from ...._tools._runtime import progress
from .._bound import NO_ACTIONS, Derived, TreeChoices, add_up, skipped_rules
from .._past import earliest_shared, slot_capacity
from .._rules import TreeRules
from ._budget import fixed_work, tree_budget, uses_second_moments, whole_tree_is_affordable
from ._covers import choose_shared_from, conditioned
from ._ellipsoids import find_ellipsoid_bounds
from ._growth import grow, prefers_corners


@np.errstate(all="ignore")
def find_pattern_bound(problem: Problem, effort: float, anchor: int = -1) -> Derived:
    """Grow a tree whose size is proportional to `effort`, splitting the slackest leaves first.

    An `anchor` says that these steps are the start of a long mission; see TreeRules. Steady running
    goes on from the trees of the faces, so an ellipsoid then gets none of its own.
    """
    found, may_mislead = _grown(problem, effort, anchor, even=False)
    if not may_mislead:
        return found
    if anchor < 0:  # nothing goes on from its moments, so free them
        found = Derived(found.bound, None)
    other, _ = _grown(problem, effort, anchor, even=True)
    return min(found, other, key=lambda one: one.bound.risk)


def _grown(problem: Problem, effort: float, anchor: int, even: bool) -> tuple[Derived, bool]:
    """Return a bound, and whether an even envelope may give a far smaller one."""
    covers, basis, amplified = conditioned(problem, even)
    problem = covers.problem
    ellipsoids = find_ellipsoid_bounds(covers, amplified, effort) if anchor < 0 else []
    tree = TreeChoices(basis, 2, False, (), NO_ACTIONS, **covers.choices._asdict())
    tree = tree._replace(ellipsoids=tuple(one.tree for one in ellipsoids))
    skipped, done = skipped_rules(covers, ellipsoids)
    if done:
        return Derived(add_up(covers, amplified, None, ellipsoids, tree), None), False
    second = uses_second_moments(problem, effort)
    moment_work, budget = fixed_work(problem, effort), tree_budget(problem, effort, second)
    budget = budget._replace(whole=whole_tree_is_affordable(problem, budget))
    shared_from = problem.horizon + 1 if budget.whole else choose_shared_from(covers, second)
    if anchor >= 0 and second:  # leave memory for steady running
        shared_from = min(shared_from, max(slot_capacity(problem) // 2, earliest_shared(problem)))
    with progress("pattern bound", moment_work + budget.total) as advance:
        rules = TreeRules(
            covers, shared_from, second, lambda done: advance(done * moment_work), anchor
        )
        corners = tuple(prefers_corners(rules, i) for i in covers.groups)
        fixed = tuple(
            () if corner else covers.strong_constants(i)
            for i, corner in zip(covers.groups, corners, strict=True)
        )
        roots = rules.all_roots(corners, fixed, skipped)
        leaves, bounds, actions = grow(rules, roots, budget, advance)
    tree = tree._replace(
        shared_from=shared_from,
        second_moments=second,
        corners=corners,
        actions=actions,
        fixed=fixed,
    )
    bound = add_up(covers, amplified, (leaves, bounds), ellipsoids, tree)
    return Derived(bound, rules), covers.may_mislead(bound.risk)
