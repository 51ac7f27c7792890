"""The bound for one ellipsoid, from a new tree or from a saved one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ...._problem._ball import Ball, ball_of
from ...._tools._checks import Array, Indices
from ..._kind import failed_check
from .._budget import uses_second_moments
from .._conditioning import MARGIN, MAX_AMPLIFICATION
from .._covers import LimitCovers
from .._moments import earliest_shared, slot_capacity
from .._tree import KEEP, PEEL, SPLIT, Nodes, join
from ._leaves import Leaves, leaf_work
from ._starts import envelope_is_loose, starts_as_constants

_WORK = 2e6
_FEWEST_LEAVES, _MOST_WORK = 400, 2e7  # costly leaves raise the budget, up to a limit
_MAX_ENTRIES = 30_000_000
_MAX_SINGLE_STEPS = 1000
_ROUNDS = 200
_MAX_CANCELLATION = 1e6  # in the rows of a ball, beside its radius
_NEGLIGIBLE = 1e-290


class EllipsoidTree(NamedTuple):
    """The choices behind the bound for one ellipsoid. Any choices give a sound bound."""

    rule: int
    shared_from: int
    second_moments: bool
    shaped: bool  # the starts count among the constants
    alone: bool  # the faces of this rule have no tree
    actions: Indices  # round by round, KEEP, SPLIT or PEEL for each leaf so far
    leaves: int  # their number at the end, for reports


class EllipsoidBound(NamedTuple):
    """A bound on the probability of ever leaving one ellipsoid. It can exceed 1."""

    risk: float
    by_step: Array
    tree: EllipsoidTree


def find_ellipsoid_bounds(
    covers: LimitCovers, amplified: Array, effort: float
) -> list[EllipsoidBound]:
    """Return a bound for each round rule that gets one below 1."""
    found = []
    for rule, watched in enumerate(covers.problem.watched):
        if _is_separate(covers, rule) and _is_precise(
            covers, amplified, rule, ball := ball_of(watched)
        ):
            found.append(_find(covers, rule, ball, effort))
    return [one for one in found if one.risk < 1]


def derive_ellipsoid_bound(
    covers: LimitCovers, amplified: Array, tree: EllipsoidTree
) -> EllipsoidBound:
    """Derive the bound of a given tree."""
    problem, misfit = covers.problem, failed_check("the tree of an ellipsoid does not fit the loop")
    if tree.rule >= len(problem.watched) or not _is_separate(covers, tree.rule):
        raise misfit
    may_share = len(problem.dynamics.A) > 1 and tree.shared_from >= earliest_shared(problem)
    if tree.shared_from <= problem.horizon and not may_share:
        raise misfit
    ball = ball_of(watched := problem.watched[tree.rule])
    if not _is_precise(covers, amplified, tree.rule, ball):
        raise failed_check("the loop's states cancel too closely for the bound on an ellipsoid")
    leaves = Leaves(covers.forecast, ball, tree.shared_from, tree.second_moments, tree.shaped)
    nodes, rest = leaves.roots(problem.steps + watched.lag), tree.actions
    while len(rest):
        actions, rest = rest[: nodes.size], rest[nodes.size :]
        if len(actions) < nodes.size or not leaves.branching.allows(nodes, actions).all():
            raise misfit
        children = leaves.branching.children(nodes, actions)[0]
        nodes = join([nodes.take(np.flatnonzero(actions == KEEP)), children])
    return _summarise(problem.steps, nodes, leaves.evaluate(nodes)[0], tree)


def _find(covers: LimitCovers, rule: int, ball: Ball, effort: float) -> EllipsoidBound:
    problem, shaped = covers.problem, envelope_is_loose(covers.forecast, ball)
    shared_from = _choose_shared_from(covers, ball, shaped, second=True)
    cost = leaf_work(problem, len(ball.rows), second=True) * len(problem.dynamics.A) * shared_from
    second = uses_second_moments(problem, effort) and cost < 2 * max(effort, 1) * _MOST_WORK
    if not second:
        shared_from = _choose_shared_from(covers, ball, shaped, second=False)
    leaves = Leaves(covers.forecast, ball, shared_from, second, shaped)
    budget = effort * float(np.clip(_FEWEST_LEAVES * leaves.work, _WORK, _MOST_WORK))
    roots = leaves.roots(problem.steps + problem.watched[rule].lag)
    nodes, bounds, actions = _grow(leaves, roots, budget)
    # The faces cannot beat what their likeliest steps alone would give.
    peaks = [risks.max() for i, risks in covers.log_risks.items() if problem.limits[i].rule == rule]
    alone = bool(np.log(bounds.sum()) < logsumexp(peaks))
    tree = EllipsoidTree(rule, shared_from, second, shaped, alone, actions, nodes.size)
    return _summarise(problem.steps, nodes, bounds, tree)


def _grow(leaves: Leaves, nodes: Nodes, budget: float) -> tuple[Nodes, Array, Indices]:
    """Split the slackest leaves. Return the best round's leaves and bounds, and the way there."""
    bounds, guesses = leaves.evaluate(nodes)
    rounds = [np.zeros(0, dtype=np.uint8)]
    best, price = (nodes, bounds, 1), 4 * leaves.work
    while len(rounds) <= _ROUNDS and budget > price and nodes.rows.size < _MAX_ENTRIES:
        splits = leaves.branching.allows(nodes, np.full(nodes.size, SPLIT))
        peels = leaves.branching.allows(nodes, np.full(nodes.size, PEEL))
        slack = (bounds - guesses) * (splits | peels)
        if slack.sum() <= 0.02 * bounds.sum() + _NEGLIGIBLE or bounds.sum() - slack.sum() >= 1:
            break
        ranked = np.argsort(-slack)[: np.count_nonzero(slack > 0)]
        half = int(np.searchsorted(slack[ranked].cumsum(), 0.6 * slack.sum())) + 4
        chosen = ranked[: min(half, int(budget / price))]
        actions = np.full(nodes.size, KEEP, dtype=np.uint8)
        actions[chosen] = np.where(splits[chosen], SPLIT, PEEL)
        actions[_early_steps_matter(leaves, nodes, chosen[peels[chosen]], bounds)] = PEEL
        children, kept = leaves.branching.children(nodes, actions)[0], actions == KEEP
        new_bounds, new_guesses = leaves.evaluate(children)
        nodes = join([nodes.take(np.flatnonzero(kept)), children])
        bounds, guesses = np.append(bounds[kept], new_bounds), np.append(guesses[kept], new_guesses)
        rounds.append(actions)
        work = leaves.work * (np.count_nonzero(children.weight) + np.count_nonzero(peels[chosen]))
        budget, price = budget - work, work / len(chosen)
        if bounds.sum() < best[1].sum():
            best = nodes, bounds, len(rounds)
    return best[0], best[1], np.concatenate(rounds[: best[2]])


def _early_steps_matter(leaves: Leaves, nodes: Nodes, shared: Indices, bounds: Array) -> Indices:
    """Return those of the shared nodes whose bound is much smaller at the late steps."""
    some = nodes.take(shared)
    shift = leaves.branching.shared_from - 1 - some.step
    late, _ = leaves.evaluate(some._replace(step=some.step + shift, depth=some.depth - shift))
    return shared[late < bounds[shared] / 3]


def _choose_shared_from(covers: LimitCovers, ball: Ball, shaped: bool, second: bool) -> int:
    """Return the step from which the mean and the size of the noise have settled."""
    problem, forecast, T = covers.problem, covers.forecast, covers.problem.horizon
    if len(problem.dynamics.A) == 1:
        return T + 1
    path = starts_as_constants(forecast)[1] if shaped else forecast.path
    moves = np.abs(ball.rows @ (path - path[-1])).sum(axis=2)
    response = ball.rows @ forecast.response
    reach = np.sqrt(np.abs((response @ problem.hull.envelope() * response).sum(axis=(1, 2))))
    variance = (ball.rows @ forecast.covariance * ball.rows).sum(axis=(1, 2))
    settled = np.linalg.norm(moves, axis=1) + np.abs(reach - reach[-1]) < 0.01
    settled &= variance >= 0.9 * variance[-1]
    first = 1 + int(np.flatnonzero(~settled).max(initial=0))
    most = min(_MAX_SINGLE_STEPS, slot_capacity(problem) if second else T + 1)
    return min(max(earliest_shared(problem), min(first + 2, most)), T + 1)


def _is_separate(covers: LimitCovers, rule: int) -> bool:
    """Tell whether a rule is round, and none of its faces shares a tree with another rule's."""
    owners = ({limit.rule for limit in group} for group in covers.groups.values())
    mixed = any(rule in rules and len(rules) > 1 for rules in owners)
    return covers.problem.watched[rule].rule.is_round and not mixed


def _is_precise(covers: LimitCovers, amplified: Array, rule: int, ball: Ball) -> bool:
    """Tell whether rounding is harmless: in the dynamics as for the faces, and in the rows."""
    problem, forecast = covers.problem, covers.forecast
    own = [problem.limits[i].rule == rule for i in covers.groups]
    starts = np.abs(forecast.response) @ np.sqrt(np.diag(covers.envelope))
    noise = np.sqrt(np.abs(np.einsum("kii->ki", forecast.covariance)))
    sizes = starts + noise + np.abs(forecast.path).sum(axis=2)
    return bool(
        (amplified[own] <= MAX_AMPLIFICATION).all()
        and np.linalg.norm(sizes @ ball.terms.T, axis=1).max() <= _MAX_CANCELLATION * ball.radius
        and not ball.rows[:, ~problem.read].any()
    )


def _summarise(horizon: int, nodes: Nodes, bounds: Array, tree: EllipsoidTree) -> EllipsoidBound:
    bounds, step = bounds * (1 + MARGIN), nodes.step + nodes.depth - (nodes.last - horizon)
    by_step = np.bincount(step, bounds * ~nodes.shared, horizon + 1)
    by_step += np.bincount(step, bounds * nodes.shared / (horizon + 1 - step), horizon + 1).cumsum()
    return EllipsoidBound(float(bounds.sum()) + _NEGLIGIBLE, by_step, tree)
