"""The sum over a tree's leaves."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..._problem._covers import Multipliers
from ..._problem._limits import ellipsoid_label
from ..._problem._problem import Problem
from ..._problem._state_moments import StateMoments
from ..._tools._checks import Array, Indices
from ..._tools._runtime import progress
from .._kind import Json, ReportedBound, failed_check
from .._record import too_large
from .._tree import KEEP
from . import _version2
from ._conditioning import MARGIN, MAX_AMPLIFICATION, amplification, is_basis
from ._covers import CoverChoices, LimitCovers, group_key
from ._rules import TreeRules
from ._tree import Nodes, leaves_of, shares_of_steps
from .ellipsoid._bound import EllipsoidBound, EllipsoidTree, derive_ellipsoid_bound

MAX_FIXED_CONSTANTS = 3
_UNDERFLOW = 1e-290  # covers the terms that are too small for floating point
NO_ACTIONS = np.zeros(0, dtype=np.uint8)


class TreeChoices(NamedTuple):
    """The choices behind a pattern bound. Any choices give a sound bound."""

    basis: Array | None  # a lower triangular change of the balanced coordinates
    shared_from: int  # steps from this one on share a tree
    second_moments: bool
    corners: tuple[bool, ...]  # for each group of limits: per-step corners, or one fixed face
    actions: Indices  # KEEP, SPLIT or UNSHARE for each node, generation by generation
    fixed: tuple[tuple[int, ...], ...] = ()  # for each group: constants with a tree for each end
    ellipsoids: tuple[EllipsoidTree, ...] = ()  # for round rules, in place of their faces
    even: bool = False  # before version 3: whether the envelope of the starts has no interest
    # The fields of CoverChoices. Before version 3 there are no covers.
    covers: tuple[Multipliers | None, ...] | None = None
    peaks: tuple[int, ...] = ()
    interest: Array | None = None
    trimmed: bool = False  # the entries of z that no limit depends on are left out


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
        The same sum divided among steps 0 to the horizon. Late steps, and those of a common
        period, are bounded together and get equal shares. So the entries show where the risk lies
        but are not each a proven bound.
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
        The same for an hour. It is None if the loop has no period, if an input changes after the
        horizon, or if a limit ends during steady running, or all do before it.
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


def add_up(
    covers: LimitCovers,
    amplified: Array,
    leaves: tuple[Nodes, Array] | None,
    ellipsoids: list[EllipsoidBound],
    tree: TreeChoices,
) -> PatternBound:
    """Add up the faces' leaves, given with their bounds, and the ellipsoids.

    Each ellipsoid stands in for the faces of its rule, unless they have a smaller sum.
    """
    problem = covers.problem
    rule_of = np.array([one.rule for one in problem.limits])
    totals, by_step = np.full(len(rule_of), _UNDERFLOW), np.zeros(problem.steps + 1)
    if leaves is not None:
        nodes, bounds = leaves[0], leaves[1] * (1 + MARGIN)
        totals += np.bincount(nodes.limit, bounds, len(totals))
    ellipsoids = [
        one
        for one in ellipsoids
        if one.tree.alone or one.risk < totals[rule_of == one.tree.rule].sum()
    ]
    replaced = np.isin(rule_of, [one.tree.rule for one in ellipsoids])
    totals[replaced] = 0
    if leaves is not None:
        lags = np.array([one.lag for one in problem.limits])[nodes.limit]
        by_step += shares_of_steps(nodes, bounds * ~replaced[nodes.limit], lags, problem.steps)
    factor = problem.start_factor
    totals, round_risk = factor * totals, factor * sum(one.risk for one in ellipsoids)
    notes = [] if totals.sum() + round_risk < 1 else [_why_too_large(covers)]
    doubtful = np.array(list(covers.groups))[~(amplified <= MAX_AMPLIFICATION)]
    if (totals[doubtful] < 1).any() and not notes:
        notes.append("the loop's states cancel too closely for double precision")
    totals[doubtful] = 1
    # An ellipsoid's entry also takes the terms of those of its phases that have kept their faces.
    labels = [ellipsoid_label(one.rule) + (one.suffix or "") for one in problem.watched]
    whole = {labels[one.tree.rule] for one in ellipsoids}
    terms = [
        (labels[rule_of[i]] if labels[rule_of[i]] in whole else group_key(group), totals[i])
        for i, group in covers.groups.items()
        if not replaced[i]
    ]
    for one in ellipsoids:
        terms.append((labels[one.tree.rule], factor * one.risk))
        by_step += one.by_step
    by_step *= factor
    by_step.flags.writeable = False
    second = [one.tree.second_moments for one in ellipsoids]
    if not all([*second, tree.second_moments or replaced.all()]) and len(problem.dynamics.A) > 1:
        notes.append("the loop is too large for second moments at this effort")
    risk = min(1.0, float(totals.sum() + round_risk))
    return PatternBound(risk, by_key(terms), by_step, leaf_count(tree), "; ".join(notes), tree)


def by_key(terms: Iterable[tuple[str, float]]) -> dict[str, float]:
    """Add up the terms of each key, to at most 1."""
    result: dict[str, float] = {}
    for key, term in terms:
        result[key] = min(1.0, result.get(key, 0.0) + float(term))
    return result


def leaf_count(tree: TreeChoices) -> int:
    """Return the number of leaves, with those of the ellipsoids."""
    return int(np.count_nonzero(tree.actions == KEEP)) + sum(one.leaves for one in tree.ellipsoids)


def skipped_rules(covers: LimitCovers, ellipsoids: list[EllipsoidBound]) -> tuple[set[int], bool]:
    """Return the rules whose faces have no tree, and whether no limit is left."""
    rules = {one.tree.rule for one in ellipsoids if one.tree.alone}
    return rules, all(limit.rule in rules for limit in covers.problem.limits)


def _why_too_large(covers: LimitCovers) -> str:
    """Name a limit that the mean itself crosses, if there is one."""
    problem = covers.problem
    for i, (limit, *_) in covers.groups.items():
        rule, steps = problem.watched[limit.rule].rule, problem.steps_of(limit)
        margin, reach, _ = covers.state.margins(*covers.cover(i, corner=False).merged())
        reached = steps.start + np.flatnonzero((margin <= reach)[steps.start : steps.stop])
        if reached.size and limit.region is None and not rule.is_round:
            k, start = reached[0], "start and input" if problem.drive.acts else "start"
            # The state of step k holds the command of the step before.
            step = k - (1 if rule.on_commands else limit.lag)
            when = (
                f"{'at' if problem.pace.length == 1 else 'by'} step {problem.pace.last_step(step)}"
            )
            where = f"the limit '{limit.names.label}' {when}"
            if margin[k] == reach[k]:
                return f"the mean is exactly on {where}, which counts as crossing it, so widen it"
            return f"the mean response to some {start} overshoots {where}"
    return too_large(problem, "the pattern bound")


@np.errstate(all="ignore")
def derive_pattern_bound(problem: Problem, tree: TreeChoices, anchor: int = -1) -> Derived:
    """Derive the bound of a given tree."""
    if tree.basis is not None:
        if not is_basis(tree.basis, problem.dynamics.size):
            raise failed_check("the basis of the pattern bound does not fit the loop")
        problem = problem.transformed(tree.basis)
    state = StateMoments(problem, problem.horizon)
    if tree.covers is None:
        choices = _version2.cover_choices(state, tree.even)
    elif not (choices := CoverChoices(tree.covers, tree.peaks, tree.interest)).fit(problem):
        raise failed_check("the covers of the pattern bound do not fit the specification")
    covers = LimitCovers(state, choices)
    amplified = amplification(covers)
    ellipsoids = [derive_ellipsoid_bound(covers, amplified, one) for one in tree.ellipsoids]
    skipped, done = skipped_rules(covers, ellipsoids)
    if done:
        return Derived(add_up(covers, amplified, None, ellipsoids, tree), None)
    fixed = tree.fixed or ((),) * len(tree.corners)
    if not len(tree.corners) == len(fixed) == len(covers.groups):
        raise failed_check("the tree of patterns does not fit the specification")
    if not _fits(problem, tree):
        raise failed_check("the tree of patterns does not fit the loop")
    with progress("recheck", 1) as advance:
        rules = TreeRules(covers, tree.shared_from, tree.second_moments, advance, anchor)
    nodes = leaves_of(rules.branching, rules.all_roots(tree.corners, fixed, skipped), tree.actions)
    leaves = nodes, rules.evaluate(nodes)[0]
    return Derived(add_up(covers, amplified, leaves, ellipsoids, tree), rules)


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
