"""The sum over a tree's leaves, for a new tree or for a saved one."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._jump._whitening import MAX_CONDITION
from ..._tools._checks import Array, Indices
from ..._tools._runtime import progress
from .._problem import Problem
from ._budget import fixed_work, tree_work, uses_second_moments
from ._conditioning import MARGIN, MAX_AMPLIFICATION, amplification, conditioned
from ._growth import grow, prefers_corners
from ._layout import Layout, choose_shared_from, group_name
from ._setting import Setting
from ._tree import KEEP, Nodes


class Plan(NamedTuple):
    """The choices behind a pattern bound. Any plan gives a sound bound."""

    basis: Array | None  # a lower triangular change of the balanced coordinates
    shared_from: int  # steps from this one on share a tree
    second_moments: bool
    corners: tuple[bool, ...]  # for each group of limits: per-step corners, or one fixed face
    actions: Indices  # KEEP, SPLIT or PEEL for each node, generation by generation


@dataclass(frozen=True, eq=False)
class PatternBound:
    """The bound from a tree of packet patterns. It assumes Gaussian noise.

    Attributes
    ----------
    risk : float
        The proven bound; 1 if there is none.
    by_limit : dict
        A proven bound for each unsafe set and each face of `safe` and `inputs`, by name.
        Two that are mirror images may share an entry. Their sum, if below 1, is `risk`.
    by_step : ndarray
        The same sum divided among steps 0 to the horizon. Late steps are bounded together and get
        equal shares, so the entries show where the risk lies but are not each a proven bound.
    leaves : int
        The number of leaves in the tree.
    note : str
        Why the bound is 1 or weaker than it could be; otherwise empty.
    """

    risk: float
    by_limit: dict[str, float]
    by_step: Array = field(repr=False)
    leaves: int
    note: str
    _plan: Plan = field(repr=False)


def _summarise(
    layout: Layout, amplified: float, leaves: list[tuple[Nodes, Array]], plan: Plan
) -> PatternBound:
    """Add up (nodes, bounds), where a node that is split has the bound 0."""
    problem, T = layout.problem, layout.problem.horizon
    limit, step, shared = (
        np.concatenate([get(nodes) for nodes, _ in leaves])
        for get in (lambda n: n.limit, lambda n: n.step + n.depth, lambda n: n.shared)
    )
    # Margins for rounding, and for terms too small for floating point.
    bound = np.concatenate([bounds for _, bounds in leaves]) * (1 + MARGIN)
    totals = np.bincount(limit, bound, len(problem.limits)) + 1e-290
    notes = []
    if totals.sum() >= 1:
        notes.append("the noise or the starts are too large for the pattern bound")
    elif not amplified <= MAX_AMPLIFICATION:
        notes.append("the loop's states cancel too closely for double precision")
        totals[:] = 1
    by_limit = {group_name(group): min(1.0, float(totals[i])) for i, group in layout.groups.items()}
    by_step = np.bincount(step, bound * ~shared, T + 1)
    by_step += np.bincount(step, bound * shared / (T + 1 - step), T + 1).cumsum()
    by_step.flags.writeable = False
    if not plan.second_moments and len(problem.dynamics.A) > 1:
        notes.append("the loop is too large for second moments at this effort")
    risk, count = min(1.0, float(totals.sum())), int(np.count_nonzero(plan.actions == KEEP))
    return PatternBound(risk, by_limit, by_step, count, "; ".join(notes), plan)


@np.errstate(all="ignore")
def find_pattern_bound(problem: Problem, effort: float) -> PatternBound:
    """Grow a tree whose size is proportional to `effort`, splitting the slackest leaves first."""
    layout, basis, amplified = conditioned(problem)
    problem = layout.problem
    second = uses_second_moments(problem, effort)
    moment_work, budget = fixed_work(problem, effort), tree_work(problem, effort)
    with progress("pattern bound", moment_work + budget) as advance:
        shared_from = choose_shared_from(layout, second)
        setting = Setting(layout, shared_from, second, lambda done: advance(done * moment_work))
        corners = tuple(prefers_corners(setting, i) for i in layout.groups)
        nodes, bounds, actions = grow(setting, setting.all_roots(corners), budget, advance)
    plan = Plan(basis, shared_from, second, corners, actions)
    return _summarise(layout, amplified, list(zip(nodes, bounds, strict=True)), plan)


@np.errstate(all="ignore")
def recheck_pattern_bound(problem: Problem, plan: Plan) -> PatternBound:
    """Derive the bound of a given tree."""
    if (T := plan.basis) is not None:
        square = T.shape == (problem.dynamics.size,) * 2
        if not square or np.triu(T, 1).any() or not np.linalg.cond(T) < MAX_CONDITION:
            raise ValueError("the basis of the pattern bound does not fit the loop")
        problem = problem.transformed(T)
    layout = Layout(problem)
    if len(plan.corners) != len(layout.groups) or plan.shared_from < 2:
        raise ValueError("the tree of patterns does not fit the specification")
    if len(problem.dynamics.A) == 1 and plan.shared_from <= problem.horizon:
        raise ValueError("the tree of patterns does not fit the loop")
    with progress("recheck", 1) as advance:
        setting = Setting(layout, plan.shared_from, plan.second_moments, advance)
    nodes, rest, leaves = setting.all_roots(plan.corners), plan.actions, []
    while nodes.size:
        actions, rest = rest[: nodes.size], rest[nodes.size :]
        if len(actions) < nodes.size or not setting.branching.allows(nodes, actions).all():
            raise ValueError("the tree of patterns does not fit the loop")
        final = nodes.take(np.flatnonzero(actions == KEEP))
        leaves.append((final, setting.evaluate(final)[0]))
        nodes = setting.branching.children(nodes, actions)[0]
    return _summarise(layout, amplification(layout), leaves, plan)
