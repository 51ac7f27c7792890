"""The search for a good tree. It affects tightness only, since every tree gives a bound."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...._tools._checks import Array, Indices
from ..._search import GrowingTree, Scores
from ..._tree import KEEP, entries_per_node, take
from .._rules import TreeRules
from .._tree import SPLIT, UNSHARE, Nodes, ranges
from ..ellipsoid._leaves import EllipsoidRules

_MAX_NODE_ENTRIES = 60_000_000
_ROUNDS = 150
_EARLY_SHARE = 0.3
_LEAST_SLACK = 0.001  # for each unit of a leaf's bound, since the guesses can be wrong

Rules = TreeRules | EllipsoidRules


class TreeBudget(NamedTuple):
    """What a tree may cost, in rough microseconds."""

    total: float
    leaf: float  # in one channel state
    round: float = 0
    least: float = 0  # is spent before the guesses may end the search
    whole: bool = False  # split every leaf that matters down to step 0, whatever the guesses say


def prefers_corners(rules: TreeRules, limit: int) -> bool:
    """Tell whether corners promise a smaller bound for a limit than one fixed face."""
    if rules.problem.limits[limit].region is None:
        return False
    face, corner = (rules.evaluate(rules.roots(limit, kind))[1].sum() for kind in (False, True))
    return bool(corner < 0.99 * face)


def grow(
    rules: Rules, roots: Nodes, budget: TreeBudget, advance: Callable[[float], object] = float
) -> tuple[Nodes, Array, Indices]:
    """Divide the slackest leaves first. Return the leaves, their bounds, and the actions."""

    def scores(nodes: Nodes) -> Scores:
        bound, guess = rules.evaluate(nodes)
        slack = np.maximum(bound - guess, _LEAST_SLACK * bound) * rules.branching.divisible(nodes)
        return Scores(bound, slack, np.zeros_like(bound))

    tree, most = GrowingTree(roots, scores(roots)), _MAX_NODE_ENTRIES // entries_per_node(roots)
    spent, price = 0.0, 4 * budget.leaf
    while True:
        (bound, slack, _), total = tree.scores, tree.total()
        room, undecided = slack.sum(), float(bound @ (slack > 0))
        if undecided <= 1e-4 * total + 1e-290 or total - undecided >= 1:  # no split can help
            break
        affordable = int(min(budget.total - spent, (most - tree.size) * budget.leaf) / price)
        settled = (room <= 0.01 * total or total - room >= 1.5) and spent >= budget.least
        exhausted = affordable < 1 + tree.size // 400 or len(tree.rounds) > _ROUNDS
        if not budget.whole and (settled or exhausted):
            break
        chosen = np.flatnonzero(slack) if budget.whole else _slackest(slack, affordable)
        nodes = take(tree.nodes, chosen)
        actions = _choose_actions(rules, nodes, bound[chosen], slack[chosen])
        children, places = rules.branching.children(nodes, actions)
        tree.divide(chosen, actions, children, places, scores(children))
        evaluated = np.count_nonzero(children.weight) + np.count_nonzero(nodes.weight[nodes.shared])
        work = budget.leaf * evaluated
        spent, price = spent + work + budget.round, work / len(chosen)
        advance(work)
    actions, remains, _ = tree.pruned()
    leaves = np.flatnonzero(remains & (actions == KEEP))
    by_generation = actions[_breadth_first(tree.parents, actions)].astype(np.uint8)
    return take(tree.nodes, leaves), tree.scores.bound[leaves], by_generation


def _choose_actions(rules: Rules, nodes: Nodes, bound: Array, slack: Array) -> Indices:
    """Unshare the shared nodes whose early steps cause much of their slack, and split the rest."""
    actions = np.full(nodes.size, SPLIT, dtype=np.uint8)
    early = np.flatnonzero(rules.branching.allows(nodes, np.full(nodes.size, UNSHARE)))
    some = take(nodes, early)
    shift = rules.branching.shared_from - 1 - some.step
    settled, _ = rules.evaluate(some._replace(step=some.step + shift, depth=some.depth - shift))
    actions[early[bound[early] - settled > _EARLY_SHARE * slack[early]]] = UNSHARE
    return np.where(rules.branching.allows(nodes, actions), actions, UNSHARE)


def _slackest(slack: Array, most: int) -> Indices:
    """Return, in increasing order, the fewest leaves that hold half of the slack."""
    ranked = np.sort(slack)[::-1]
    sums = np.cumsum(ranked)
    count = min(most, int(np.searchsorted(sums, sums[-1] / 2)) + 16, int(np.count_nonzero(ranked)))
    return np.flatnonzero(slack >= ranked[count - 1])[:most]


def _breadth_first(parent: Indices, actions: Indices) -> Indices:
    """Order the tree's nodes by generation, and within one by the order of their parents."""
    by_parent = np.argsort(parent, kind="stable")
    first = np.searchsorted(parent[by_parent], np.arange(len(parent) + 1))
    generations = [by_parent[: first[0]]]
    while len(last := generations[-1]):
        divided = last[actions[last] != KEEP]
        generations.append(by_parent[ranges(first[divided], first[divided + 1] - first[divided])])
    return np.concatenate(generations)
