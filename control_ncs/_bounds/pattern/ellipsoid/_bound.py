"""The bound that a tree gives for one ellipsoid."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...._problem._ellipsoid import RoundLimit, whitened
from ...._problem._problem import Problem
from ...._tools._checks import Array, Indices
from ..._kind import failed_check
from .._conditioning import MARGIN, MAX_AMPLIFICATION
from .._covers import LimitCovers
from .._past import earliest_shared
from .._tree import Nodes, leaves_of, shares_of_steps
from .._version2 import leaves_by_rounds
from ._leaves import EllipsoidRules

_MAX_CANCELLATION = 1e6  # in the whitened rows, beside the radius
_NEGLIGIBLE = 1e-290


class EllipsoidTree(NamedTuple):
    """The choices behind the bound for one ellipsoid. Any choices give a sound bound."""

    rule: int
    shared_from: int
    second_moments: bool
    shaped: bool  # the starts count among the constants
    alone: bool  # the faces of this rule have no tree
    actions: Indices  # as in TreeChoices
    leaves: int  # their number at the end, for reports
    by_rounds: bool = True  # the actions have the form of version 2


class EllipsoidBound(NamedTuple):
    """A bound on the probability of ever leaving one ellipsoid. It can exceed 1."""

    risk: float
    by_step: Array
    tree: EllipsoidTree


def derive_ellipsoid_bound(
    covers: LimitCovers, amplified: Array, tree: EllipsoidTree
) -> EllipsoidBound:
    """Derive the bound of a given tree."""
    problem, misfit = covers.problem, failed_check("the tree of an ellipsoid does not fit the loop")
    if tree.rule >= len(problem.watched) or not is_separate(covers, tree.rule):
        raise misfit
    may_share = len(problem.dynamics.A) > 1 and tree.shared_from >= earliest_shared(problem)
    if tree.shared_from <= problem.horizon and not may_share:
        raise misfit
    limit = whitened(watched := problem.watched[tree.rule])
    if not is_precise(covers, amplified, tree.rule, limit):
        raise failed_check("the loop's states cancel too closely for the bound on an ellipsoid")
    rules = EllipsoidRules(covers.state, limit, tree.shared_from, tree.second_moments, tree.shaped)
    replay = leaves_by_rounds if tree.by_rounds else leaves_of
    nodes = replay(rules.branching, rules.roots(problem.steps_of(watched)), tree.actions)
    return ellipsoid_bound(problem, nodes, rules.evaluate(nodes)[0], tree)


def is_separate(covers: LimitCovers, rule: int) -> bool:
    """Tell whether a rule is round, and none of its faces shares a tree with another rule's."""
    owners = ({limit.rule for limit in group} for group in covers.groups.values())
    mixed = any(rule in rules and len(rules) > 1 for rules in owners)
    return covers.problem.watched[rule].rule.is_round and not mixed


def is_precise(covers: LimitCovers, amplified: Array, rule: int, limit: RoundLimit) -> bool:
    """Tell whether rounding is harmless: in the dynamics as for the faces, and in the rows."""
    problem, state = covers.problem, covers.state
    own = [problem.limits[i].rule == rule for i in covers.groups]
    starts = np.abs(state.response) @ np.sqrt(np.diag(covers.envelope))
    noise = np.sqrt(np.abs(np.einsum("kii->ki", state.covariance)))
    sizes = starts + noise + np.abs(state.path).sum(axis=2)
    return bool(
        (amplified[own] <= MAX_AMPLIFICATION).all()
        and np.linalg.norm(sizes @ limit.terms.T, axis=1).max() <= _MAX_CANCELLATION * limit.radius
        and not limit.rows[:, ~problem.read].any()
    )


def ellipsoid_bound(
    problem: Problem, leaves: Nodes, bounds: Array, tree: EllipsoidTree
) -> EllipsoidBound:
    """Add up the bounds of the leaves."""
    bounds = bounds * (1 + MARGIN)
    by_step = shares_of_steps(leaves, bounds, problem.watched[tree.rule].lag, problem.steps)
    return EllipsoidBound(float(bounds.sum()) + _NEGLIGIBLE, by_step, tree)
