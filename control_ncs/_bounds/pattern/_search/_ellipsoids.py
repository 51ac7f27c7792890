"""The search for the trees of safe ellipsoids."""

from __future__ import annotations

import numpy as np
from scipy.special import logsumexp

from ...._problem._ellipsoid import RoundLimit, whitened
from ...._problem._state_moments import StateMoments
from ...._tools._checks import MAX_ENTRIES, Array
from ...._tools._linalg import transposed
from .._past import earliest_shared, widest_part
from ..ellipsoid._bound import (
    EllipsoidBound,
    EllipsoidTree,
    ellipsoid_bound,
    is_precise,
    is_separate,
)
from ..ellipsoid._leaves import EllipsoidRules, leaf_work
from ..ellipsoid._means import Means
from ..ellipsoid._starts import starts_as_constants
from ._budget import uses_second_moments
from ._covers import GuidedCovers, after_the_edges, most_single_steps
from ._growth import TreeBudget, grow

_WORK = 2e6
_FEWEST_LEAVES, _MOST_WORK = 400, 2e7  # costly leaves raise the budget, up to a limit
_TOLERATED = 0.005  # of the radius
_STEPS_TRIED = slice(1, 30)


def find_ellipsoid_bounds(
    covers: GuidedCovers, amplified: Array, effort: float
) -> list[EllipsoidBound]:
    """Return a bound for each round rule that gets one below 1."""
    found = []
    for rule, watched in enumerate(covers.problem.watched):
        if not (is_separate(covers, rule) and covers.problem.steps_of(watched)):
            continue
        if is_precise(covers, amplified, rule, limit := whitened(watched)):
            found.append(_find(covers, rule, limit, effort))
    return [one for one in found if one.risk < 1]


def _find(covers: GuidedCovers, rule: int, limit: RoundLimit, effort: float) -> EllipsoidBound:
    problem, modes = covers.problem, len(covers.problem.dynamics.A)
    with_starts = starts_as_constants(covers.state)[0]
    entries = 2 * problem.horizon * len(problem.dynamics.weights) * widest_part(with_starts) ** 2
    shaped = entries <= MAX_ENTRIES and _envelope_is_loose(covers.state, limit)
    shared_from = _choose_shared_from(covers, limit, shaped, second=True)
    cost = leaf_work(problem, len(limit.rows), second=True) * modes * shared_from
    second = uses_second_moments(problem, effort, with_starts if shaped else problem)
    if not (second := second and cost < 2 * max(effort, 1) * _MOST_WORK):
        shared_from = _choose_shared_from(covers, limit, shaped, second=False)
    rules = EllipsoidRules(covers.state, limit, shared_from, second, shaped)
    work = effort * float(np.clip(_FEWEST_LEAVES * rules.work, _WORK, _MOST_WORK))
    roots = rules.roots(problem.steps_of(problem.watched[rule]))
    leaves, bounds, actions = grow(rules, roots, TreeBudget(work, rules.work))
    # The faces cannot beat what their likeliest steps alone would give.
    peaks = [risks.max() for i, risks in covers.log_risks.items() if problem.limits[i].rule == rule]
    alone = bool(np.log(bounds.sum()) < logsumexp(peaks))
    tree = EllipsoidTree(rule, shared_from, second, shaped, alone, actions, leaves.size, False)
    return ellipsoid_bound(problem, leaves, bounds, tree)


def _envelope_is_loose(state: StateMoments, limit: RoundLimit) -> bool:
    """Tell whether an ellipsoid about the starts would cost a noticeable part of the radius."""
    hull, response = state.problem.hull, limit.rows @ state.response[_STEPS_TRIED]
    centers = (state.mean[_STEPS_TRIED] @ limit.rows.T - limit.center)[:, None]
    spread, weights = response @ hull.envelope() @ transposed(response), np.ones_like(centers[:, 0])
    rough = np.sqrt(Means(centers, spread).largest(weights))
    exact = np.sqrt(Means(centers, spread, response, hull).largest(weights))
    # The tree soon reaches the start from the first steps, so only the later ones count.
    return bool((rough > exact.max() + _TOLERATED)[2:].any())


def _choose_shared_from(covers: GuidedCovers, limit: RoundLimit, shaped: bool, second: bool) -> int:
    """Return the step from which the mean and the size of the noise have settled."""
    problem, state, T = covers.problem, covers.state, covers.problem.horizon
    if len(problem.dynamics.A) == 1:
        return T + 1
    path = starts_as_constants(state)[1] if shaped else state.path
    moves = np.abs(limit.rows @ (path - path[-1])).sum(axis=2)
    response = limit.rows @ state.response
    reach = np.sqrt(np.abs((response @ problem.hull.envelope() * response).sum(axis=(1, 2))))
    variance = (limit.rows @ state.covariance * limit.rows).sum(axis=(1, 2))
    settled = np.linalg.norm(moves, axis=1) + np.abs(reach - reach[-1]) < 0.01
    settled &= variance >= 0.9 * variance[-1]
    first = 1 + int(np.flatnonzero(~settled).max(initial=0))
    most = most_single_steps(problem, second)
    first = max(first + 2, after_the_edges(problem, most))
    return min(max(earliest_shared(problem), min(first, most)), T + 1)
