"""The search for a good tree. It affects tightness only, since every tree gives a bound."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._tools._checks import Array, Indices
from ._budget import leaf_work
from ._rules import TreeRules
from ._tree import KEEP, PEEL, SPLIT, Nodes, join, ranges

_MAX_NODE_ENTRIES = 100_000_000
_ROUNDS = 150
_PEEL_SHARE = 0.3
# The guesses can be wrong, so they may end the search only after this share of the budget, and a
# leaf always counts as at least this slack for each unit of its bound.
_WELL_USED, _LEAST_SLACK = 0.4, 0.001


def prefers_corners(rules: TreeRules, limit: int) -> bool:
    """Tell whether corners promise a smaller bound for a limit than one fixed face."""
    if rules.problem.limits[limit].region is None:
        return False
    face, corner = (rules.evaluate(rules.roots(limit, kind))[1].sum() for kind in (False, True))
    return bool(corner < 0.99 * face)


def grow(
    rules: TreeRules, roots: Nodes, budget: float, advance: Callable[[float], object], whole: bool
) -> tuple[list[Nodes], list[Array], Indices]:
    """Return the nodes of each round, their bounds, and the action for each node.

    With `whole`, every leaf that matters is split down to step 0, whatever the guesses say.
    """
    unit = leaf_work(rules.problem, rules.second)
    most = _MAX_NODE_ENTRIES // sum(values[0].size for values in roots)
    rounds, parents, offsets = [roots], [np.full(roots.size, -1)], [0]
    own, slack = np.zeros(0), np.zeros(0)
    taken: list[tuple[Indices, Indices]] = []  # each round's chosen nodes and their actions
    alive, divisible = np.zeros((2, 0), dtype=bool)
    spent, price = 0.0, 4 * unit
    while True:
        nodes = rounds[-1]
        bound, guess = rules.evaluate(nodes)
        can_divide = rules.branching.divisible(nodes)
        gain = np.maximum(bound - guess, _LEAST_SLACK * bound) * can_divide
        own, slack = np.append(own, bound), np.append(slack, gain)
        alive = np.append(alive, np.ones(nodes.size, dtype=bool))
        divisible = np.append(divisible, can_divide)
        offsets.append(len(own))
        total, room, undecided = float(own @ alive), slack.sum(), float(own @ (alive & divisible))
        if undecided <= 1e-4 * total or total - undecided >= 1:  # no split can help
            break
        affordable = int(min((budget - spent) / price, (most - len(own)) * unit / price))
        settled = (room <= 0.01 * total or total - room >= 1.5) and spent >= _WELL_USED * budget
        exhausted = affordable < 1 + len(own) // 400 or len(rounds) > _ROUNDS
        if not whole and (settled or exhausted):
            break
        chosen = np.flatnonzero(slack) if whole else _slackest(slack, affordable)
        if not chosen.size:
            break
        cuts = np.searchsorted(chosen, offsets)
        picked = [
            old.take(chosen[cuts[i] : cuts[i + 1]] - offsets[i]) for i, old in enumerate(rounds)
        ]
        nodes = join(picked)
        taken.append((chosen, _choose_actions(rules, nodes, own[chosen], slack[chosen])))
        children, parent = rules.branching.children(nodes, taken[-1][1])
        alive[chosen], slack[chosen] = False, 0
        rounds.append(children)
        parents.append(chosen[parent])
        work = unit * (
            np.count_nonzero(children.weight) + np.count_nonzero(nodes.weight[nodes.shared])
        )
        spent, price = spent + work + 300 * unit, work / len(chosen)
        advance(work)
    parent, actions = np.concatenate(parents), np.full(len(own), KEEP, dtype=np.uint8)
    for chosen, action in taken:
        actions[chosen] = action
    actions[_worse_when_split(own, parents, offsets)] = KEEP
    order = _breadth_first(parent, actions)
    bounds = np.zeros(len(own))
    bounds[order] = own[order] * (actions[order] == KEEP)
    return rounds, np.split(bounds, offsets[1:-1]), actions[order]


def _worse_when_split(own: Array, parents: list[Indices], offsets: list[int]) -> Array:
    """Tell for each node whether its own bound is no larger than the best of its subtree."""
    below, is_parent = np.zeros(len(own)), np.zeros(len(own), dtype=bool)
    for parent, first, last in zip(parents[:0:-1], offsets[-2:0:-1], offsets[:1:-1], strict=True):
        mine = slice(first, last)
        np.add.at(
            below, parent, np.where(is_parent[mine], np.fmin(own[mine], below[mine]), own[mine])
        )
        is_parent[parent] = True
    return own <= below


def _choose_actions(rules: TreeRules, nodes: Nodes, bound: Array, slack: Array) -> Indices:
    """Peel the shared nodes whose early steps cause much of their slack, and split the rest."""
    actions = np.full(nodes.size, SPLIT, dtype=np.uint8)
    early = np.flatnonzero(rules.branching.allows(nodes, np.full(nodes.size, PEEL)))
    some = nodes.take(early)
    shift = rules.moments.last - some.step
    settled, _ = rules.evaluate(some._replace(step=some.step + shift, depth=some.depth - shift))
    actions[early[bound[early] - settled > _PEEL_SHARE * slack[early]]] = PEEL
    return np.where(rules.branching.allows(nodes, actions), actions, PEEL)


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
