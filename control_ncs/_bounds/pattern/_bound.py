"""The sum over a tree's leaves, for a new tree or for a saved one."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..._problem._limits import ellipsoid_label
from ..._problem._problem import Problem
from ..._tools._checks import Array, Indices
from ..._tools._runtime import progress
from .._kind import Json, ReportedBound, failed_check
from ._budget import fixed_work, tree_work, uses_second_moments, whole_tree_is_affordable
from ._conditioning import MARGIN, MAX_AMPLIFICATION, amplification, conditioned, is_basis
from ._covers import MAX_FIXED_CONSTANTS, LimitCovers, choose_shared_from, group_key
from ._growth import grow, prefers_corners
from ._moments import earliest_shared, slot_capacity
from ._rules import TreeRules
from ._tree import KEEP, Nodes
from .ellipsoid import EllipsoidBound, EllipsoidTree, derive_ellipsoid_bound, find_ellipsoid_bounds


class TreeChoices(NamedTuple):
    """The choices behind a pattern bound. Any choices give a sound bound."""

    basis: Array | None  # a lower triangular change of the balanced coordinates
    shared_from: int  # steps from this one on share a tree
    second_moments: bool
    corners: tuple[bool, ...]  # for each group of limits: per-step corners, or one fixed face
    actions: Indices  # KEEP, SPLIT or PEEL for each node, generation by generation
    fixed: tuple[tuple[int, ...], ...] = ()  # for each group: constants with a tree for each end
    ellipsoids: tuple[EllipsoidTree, ...] = ()  # for round rules, in place of their faces
    even: bool = False  # whether the envelope of the starts treats all their coordinates alike


@dataclass(frozen=True, eq=False, repr=False)
class PatternBound(ReportedBound):
    """The bound from a tree of packet patterns. It assumes Gaussian noise.

    Attributes
    ----------
    risk : float
        The proven bound; 1 if there is none.
    by_limit : dict
        A proven bound for each unsafe set and each face of `safe` and `inputs`, by name.
        Two that are mirror images may share an entry, and an ellipsoid may have one for all its
        faces. Their sum, if below 1, is `risk`.
    by_step : ndarray
        The same sum divided among steps 0 to the horizon. Late steps are bounded together and get
        equal shares, so the entries show where the risk lies but are not each a proven bound.
        If the horizon is above 100,000, it ends at `start_steps`, and each later step has the share
        `risk_per_step`.
    leaves : int
        The number of leaves in the tree.
    note : str
        Why the bound is 1 or weaker than it could be; otherwise empty.
    start_steps : int or None
        For a long mission, the steps that the loop takes to settle. The later ones are *steady
        running*. If the mission was not divided, this and the three below are None.
    start_risk : float or None
        A proven bound on the risk of those first steps.
    risk_per_step : float or None
        What steady running adds to `risk`, divided by its number of steps.
    risk_per_hour : float or None
        The same for an hour, if the loop has a period.
    """

    risk: float
    by_limit: dict[str, float]
    by_step: Array = field(repr=False)
    leaves: int
    note: str
    _tree: TreeChoices = field(repr=False)
    start_steps: int | None = field(default=None, repr=False)
    start_risk: float | None = field(default=None, repr=False)
    risk_per_step: float | None = field(default=None, repr=False)
    risk_per_hour: float | None = field(default=None, repr=False)
    _steady: Json | None = field(default=None, repr=False)  # the choices behind steady running

    def __getstate__(self) -> dict[str, Any]:
        ellipsoids = [tree._asdict() for tree in self._tree.ellipsoids]
        return vars(self) | {"_tree": self._tree._asdict() | {"ellipsoids": ellipsoids}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        ellipsoids = tuple(EllipsoidTree(**one) for one in state["_tree"].get("ellipsoids", ()))
        vars(self).update(state, _tree=TreeChoices(**state["_tree"] | {"ellipsoids": ellipsoids}))


class Derived(NamedTuple):
    """A bound, with the rules that it came from."""

    bound: PatternBound
    rules: TreeRules | None  # at least if there is an anchor


def tree_of(bound: PatternBound) -> TreeChoices:
    """Return the data that prove a bound."""
    return bound._tree


def steady_of(bound: PatternBound) -> Json | None:
    """Return the data that prove the steady running of a long mission, or None."""
    return bound._steady


def _summarise(
    covers: LimitCovers,
    amplified: Array,
    leaves: list[tuple[Nodes, Array]],
    balls: list[EllipsoidBound],
    tree: TreeChoices,
) -> PatternBound:
    """Add up (nodes, bounds), where a node that is split has the bound 0.

    Each of the `balls` stands in for the faces of its rule, unless they have a smaller sum.
    """
    problem, T = covers.problem, covers.problem.steps
    limit, step, shared = (
        np.concatenate([np.zeros(0, dtype=int), *(get(nodes) for nodes, _ in leaves)])
        for get in (
            lambda n: n.limit,
            lambda n: n.step + n.depth - (n.last - T),
            lambda n: n.shared,
        )
    )
    # Margins for rounding, and for terms too small for floating point.
    bound = np.concatenate([[], *(bounds for _, bounds in leaves)]) * (1 + MARGIN)
    totals = np.bincount(limit, bound, len(problem.limits)) + 1e-290
    rule_of = np.array([one.rule for one in problem.limits])
    balls = [b for b in balls if b.tree.alone or b.risk < totals[rule_of == b.tree.rule].sum()]
    replaced = np.isin(rule_of, [ball.tree.rule for ball in balls])
    totals[replaced], bound[replaced[limit]] = 0, 0
    round_risk = sum(ball.risk for ball in balls)
    notes = [] if totals.sum() + round_risk < 1 else [_why_too_large(covers)]
    doubtful = np.array(list(covers.groups))[~(amplified <= MAX_AMPLIFICATION)]
    if (totals[doubtful] < 1).any() and not notes:
        notes.append("the loop's states cancel too closely for double precision")
    totals[doubtful] = 1
    by_limit: dict[str, float] = {}
    for i, group in covers.groups.items():
        if not replaced[i]:
            key = group_key(group)
            by_limit[key] = min(1.0, by_limit.get(key, 0.0) + float(totals[i]))
    by_step = np.zeros(T + 1) + np.bincount(step, bound * (1 - shared), T + 1)
    for ball in balls:
        key = ellipsoid_label(problem.watched[ball.tree.rule].rule)
        by_limit[key] = min(1.0, by_limit.get(key, 0.0) + ball.risk)
        by_step += ball.by_step
    by_step += np.bincount(step, bound * shared / (T + 1 - step), T + 1).cumsum()
    by_step.flags.writeable = False
    second = [ball.tree.second_moments for ball in balls] + [tree.second_moments or replaced.all()]
    if not all(second) and len(problem.dynamics.A) > 1:
        notes.append("the loop is too large for second moments at this effort")
    risk = min(1.0, float(totals.sum() + round_risk))
    return PatternBound(risk, by_limit, by_step, leaf_count(tree), "; ".join(notes), tree)


def leaf_count(tree: TreeChoices) -> int:
    """Return the number of leaves, with those of the ellipsoids."""
    return int(np.count_nonzero(tree.actions == KEEP)) + sum(one.leaves for one in tree.ellipsoids)


def _skipped(covers: LimitCovers, balls: list[EllipsoidBound]) -> tuple[set[int], bool]:
    """Return the rules whose faces have no tree, and whether no limit is left."""
    rules = {ball.tree.rule for ball in balls if ball.tree.alone}
    return rules, all(limit.rule in rules for limit in covers.problem.limits)


def _why_too_large(covers: LimitCovers) -> str:
    """Name a limit that the mean itself crosses, if there is one."""
    problem = covers.problem
    for i, cover in covers.by_limit.items():
        limit = problem.limits[i]
        margin, reach, _ = covers.forecast.margins(*cover.merged())
        reached = 1 + np.flatnonzero((margin <= reach)[1 : problem.last_step(limit) + 1])
        if reached.size and limit.region is None and not problem.watched[limit.rule].rule.is_round:
            k, start = reached[0], "start and input" if problem.drive.acts else "start"
            where = f"the limit '{limit.names.label}' at step {k - limit.lag}"
            if margin[k] == reach[k]:
                return f"the mean is exactly on {where}, which counts as crossing it, so widen it"
            return f"the mean response to some {start} overshoots {where}"
    return "the noise, the losses or the starts are too large for the pattern bound"


@np.errstate(all="ignore")
def find_pattern_bound(problem: Problem, effort: float, anchor: int = -1) -> Derived:
    """Grow a tree whose size is proportional to `effort`, splitting the slackest leaves first.

    An `anchor` says that these steps are the start of a long mission; see TreeRules. Steady running
    goes on from the trees of the faces, so an ellipsoid then gets none of its own.
    """
    found = _grown(problem, effort, anchor, even=False)
    if found.rules and found.rules.covers.may_mislead(found.bound.risk):
        if anchor < 0:  # nothing goes on from its moments, so free them
            found = Derived(found.bound, None)
        return min(
            found, _grown(problem, effort, anchor, even=True), key=lambda one: one.bound.risk
        )
    return found


def _grown(problem: Problem, effort: float, anchor: int, even: bool) -> Derived:
    covers, basis, amplified = conditioned(problem, even)
    problem = covers.problem
    balls = find_ellipsoid_bounds(covers, amplified, effort) if anchor < 0 else []
    ellipsoids, (skipped, done) = tuple(ball.tree for ball in balls), _skipped(covers, balls)
    if done:
        tree = TreeChoices(basis, 2, False, (), np.zeros(0, dtype=np.uint8), (), ellipsoids, even)
        return Derived(_summarise(covers, amplified, [], balls, tree), None)
    second = uses_second_moments(problem, effort)
    moment_work, budget = fixed_work(problem, effort), tree_work(problem, effort)
    whole = whole_tree_is_affordable(problem, budget, second)
    with progress("pattern bound", moment_work + budget) as advance:
        shared_from = problem.horizon + 1 if whole else choose_shared_from(covers, second)
        if anchor >= 0 and second:  # leave memory for steady running
            shared_from = min(
                shared_from, max(slot_capacity(problem) // 2, earliest_shared(problem))
            )
        rules = TreeRules(
            covers, shared_from, second, lambda done: advance(done * moment_work), anchor
        )
        corners = tuple(prefers_corners(rules, i) for i in covers.groups)
        fixed = tuple(
            () if corner else covers.strong_constants(i)
            for i, corner in zip(covers.groups, corners, strict=True)
        )
        roots = rules.all_roots(corners, fixed, skipped)
        nodes, bounds, actions = grow(rules, roots, budget, advance, whole)
    tree = TreeChoices(basis, shared_from, second, corners, actions, fixed, ellipsoids, even)
    leaves = list(zip(nodes, bounds, strict=True))
    return Derived(_summarise(covers, amplified, leaves, balls, tree), rules)


@np.errstate(all="ignore")
def derive_pattern_bound(problem: Problem, tree: TreeChoices, anchor: int = -1) -> Derived:
    """Derive the bound of a given tree."""
    if tree.basis is not None:
        if not is_basis(tree.basis, problem.dynamics.size):
            raise failed_check("the basis of the pattern bound does not fit the loop")
        problem = problem.transformed(tree.basis)
    covers = LimitCovers(problem, tree.even)
    amplified = amplification(covers)
    balls = [derive_ellipsoid_bound(covers, amplified, one) for one in tree.ellipsoids]
    skipped, done = _skipped(covers, balls)
    if done:
        return Derived(_summarise(covers, amplified, [], balls, tree), None)
    fixed = tree.fixed or ((),) * len(tree.corners)
    if not len(tree.corners) == len(fixed) == len(covers.groups):
        raise failed_check("the tree of patterns does not fit the specification")
    if not _fits(problem, tree):
        raise failed_check("the tree of patterns does not fit the loop")
    with progress("recheck", 1) as advance:
        rules = TreeRules(covers, tree.shared_from, tree.second_moments, advance, anchor)
    leaves = saved_leaves(rules, rules.all_roots(tree.corners, fixed, skipped), tree.actions)
    return Derived(_summarise(covers, amplified, leaves, balls, tree), rules)


def saved_leaves(rules: TreeRules, nodes: Nodes, rest: Indices) -> list[tuple[Nodes, Array]]:
    """Apply saved actions from the roots on; return each generation's leaves and their bounds."""
    leaves = []
    while nodes.size:
        actions, rest = rest[: nodes.size], rest[nodes.size :]
        if len(actions) < nodes.size or not rules.branching.allows(nodes, actions).all():
            raise failed_check("the tree of patterns does not fit the loop")
        final = nodes.take(np.flatnonzero(actions == KEEP))
        leaves.append((final, rules.evaluate(final)[0]))
        nodes = rules.branching.children(nodes, actions)[0]
    return leaves


def _fits(problem: Problem, tree: TreeChoices) -> bool:
    """Tell whether the choices are among those that the proof allows."""
    unknowns = set(range(problem.drive.constants - 1))
    for corner, fixed in zip(tree.corners, tree.fixed, strict=False):
        if (corner and fixed) or not set(fixed) <= unknowns or len(fixed) > MAX_FIXED_CONSTANTS:
            return False
    if tree.shared_from > problem.horizon:
        return True
    settled = tree.shared_from > problem.drive.settles or not problem.drive.acts
    return len(problem.dynamics.A) > 1 and tree.shared_from >= 2 and settled
