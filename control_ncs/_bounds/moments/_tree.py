"""A tree of patterns, as the round in which each of its nodes is split.

Nodes are numbered as they are made, and round 0 means never. Any such numbers give a sound tree.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._tools._checks import Array, Indices
from .._kind import failed_check
from ._nodes import Branching, Nodes
from ._terms import Terms

MAX_ROUNDS = 2000
MAX_TREE_ENTRIES = 60_000_000
_BATCH = 20_000


def most_nodes(branching: Branching) -> int:
    """Return the number of nodes that memory allows."""
    return MAX_TREE_ENTRIES // sum(values[0].size for values in branching.roots)


class _Store:
    """The nodes made so far."""

    def __init__(self, roots: Nodes, capacity: int) -> None:
        self.nodes = Nodes(*(np.empty((capacity, *x.shape[1:]), x.dtype) for x in roots))
        self.size = 0

    def add(self, nodes: Nodes) -> slice:
        """Keep nodes, and return their numbers."""
        numbers = slice(self.size, self.size + nodes.size)
        for stored, values in zip(self.nodes, nodes, strict=True):
            stored[numbers] = values
        self.size = numbers.stop
        return numbers


def replay(branching: Branching, rounds: Indices) -> Iterator[tuple[Nodes, Array]]:
    """Yield all nodes in batches, and which of them are leaves."""
    misfit = failed_check("the tree of the moment bound does not fit the loop")
    if not branching.roots.size <= len(rounds) <= max(most_nodes(branching), branching.roots.size):
        raise misfit
    store, is_leaf = _Store(branching.roots, len(rounds)), np.ones(len(rounds), dtype=bool)
    store.add(branching.roots)
    offspring = np.bincount(branching.ways.target)
    for number in np.unique(rounds[rounds > 0]):
        chosen = np.flatnonzero(rounds[: store.size] == number)
        if store.size + offspring[store.nodes.state[chosen]].sum() > len(rounds):
            raise misfit
        is_leaf[chosen] = False
        store.add(branching.children(store.nodes.take(chosen))[0])
    for first in range(0, store.size, _BATCH):
        batch = slice(first, min(first + _BATCH, store.size))
        yield store.nodes.take(batch), is_leaf[batch]


def grow(terms: Terms, nodes_allowed: int, rounds_allowed: int) -> tuple[Indices, float]:
    """Split the slackest leaves first. Return the rounds, and about the sum that they prove."""
    branching, roots = terms.branching, terms.branching.roots
    capacity = max(min(nodes_allowed, most_nodes(branching)), roots.size)
    store, offspring = _Store(roots, capacity), np.bincount(branching.ways.target)
    first, later, slack = np.zeros((3, capacity))
    rounds, parent = np.zeros(capacity, dtype=np.uint16), np.full(capacity, -1)
    made: list[slice] = []

    def add(nodes: Nodes) -> None:
        made.append(new := store.add(nodes))
        copies = branching.copies[nodes.group]
        first[new], later[new] = copies * terms.first(nodes), copies * terms.whole(nodes)
        slack[new] = np.maximum(later[new] - copies * terms.guess(nodes), 0)

    add(roots)
    rounds_allowed = min(rounds_allowed, MAX_ROUNDS)
    for number in range(1, rounds_allowed + 1):
        used = slice(0, store.size)
        fixed = first[used].sum() + (later[used] - slack[used]) @ (rounds[used] == 0)
        if slack[used].sum() <= 0.02 * fixed + 1e-100 or fixed >= 1:
            break
        pace = 3 * capacity // (rounds_allowed * offspring.max()) + 1
        chosen = _slackest(slack[used], min(max(pace, store.size // 60), _BATCH))
        room = offspring[store.nodes.state[chosen]].cumsum() <= capacity - store.size
        if not (chosen := np.sort(chosen[room])).size:
            break
        children, places = branching.children(store.nodes.take(chosen))
        add(children)
        rounds[chosen], slack[chosen], parent[made[-1]] = number, 0, chosen[places]

    # A split can loosen the bound, so those that did not pay are undone.
    below = np.zeros(capacity)
    for new in reversed(made):
        rounds[new] *= below[new] < later[new]
        best = first[new] + np.where(rounds[new] > 0, below[new], later[new])
        if new.start:
            np.add.at(below, parent[new], best)
    kept = np.arange(capacity) < roots.size
    for new in made[1:]:
        kept[new] = kept[parent[new]] & (rounds[parent[new]] > 0)
    return rounds[kept], float(best.sum())


def _slackest(slack: Array, most: int) -> Indices:
    """Return, slackest first, up to `most` leaves whose slack is not far below the largest."""
    near = np.flatnonzero(slack > 0.02 * slack.max())
    return near[np.argsort(-slack[near], kind="stable")[:most]]
