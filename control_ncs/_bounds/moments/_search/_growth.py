"""The search for a good tree. It affects tightness only, since every tree gives a bound."""

from __future__ import annotations

import numpy as np

from ...._tools._checks import Array, Indices
from ..._search import GrowingTree, Scores
from ..._tree import take
from .._nodes import MomentNodes
from .._terms import Terms
from .._tree import most_nodes

_MAX_ROUNDS, _MOST_AT_ONCE = 2000, 20_000


def grow(terms: Terms, nodes_allowed: int, rounds_allowed: int) -> tuple[Indices, float]:
    """Split the slackest leaves first. Return the rounds, and about the sum that they prove."""
    branching, rounds_allowed = terms.branching, min(rounds_allowed, _MAX_ROUNDS)
    capacity = max(min(nodes_allowed, most_nodes(branching)), branching.roots.size)
    offspring = np.bincount(branching.ways.target)
    pace = 3 * capacity // (rounds_allowed * offspring.max()) + 1

    def scores(nodes: MomentNodes) -> Scores:
        copies, later = branching.copies[nodes.group], terms.whole(nodes)
        slack = np.maximum(later - terms.guess(nodes), 0)
        return Scores(copies * later, copies * slack, copies * terms.first(nodes))

    tree = GrowingTree(branching.roots, scores(branching.roots))
    for number in range(1, rounds_allowed + 1):
        slack = tree.scores.slack
        fixed = tree.total() - slack.sum()
        if slack.sum() <= 0.02 * fixed + 1e-100 or fixed >= 1:
            break
        chosen = _slackest(slack, min(max(pace, tree.size // 60), _MOST_AT_ONCE))
        room = offspring[tree.nodes.state[chosen]].cumsum() <= capacity - tree.size
        if not (chosen := np.sort(chosen[room])).size:
            break
        children, places = branching.children(take(tree.nodes, chosen))
        tree.divide(chosen, number, children, places, scores(children))
    rounds, remains, total = tree.pruned()
    return rounds[remains], total


def _slackest(slack: Array, most: int) -> Indices:
    """Return, slackest first, up to `most` leaves whose slack is not far below the largest."""
    near = np.flatnonzero(slack > 0.02 * slack.max())
    return near[np.argsort(-slack[near], kind="stable")[:most]]
