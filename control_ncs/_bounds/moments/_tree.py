"""A tree of patterns, as the round in which each of its nodes is split.

Nodes are numbered as they are made, and round 0 means never. Any such numbers give a sound tree.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._tools._checks import Array, Indices
from .._kind import failed_check
from .._tree import NodeStore, entries_per_node, take
from ._nodes import MomentBranching, MomentNodes

MAX_TREE_ENTRIES = 60_000_000
_BATCH = 20_000


def most_nodes(branching: MomentBranching) -> int:
    """Return the number of nodes that memory allows."""
    return MAX_TREE_ENTRIES // entries_per_node(branching.roots)


def replay(branching: MomentBranching, rounds: Indices) -> Iterator[tuple[MomentNodes, Array]]:
    """Yield all nodes in batches, and which of them are leaves."""
    misfit = failed_check("the tree of the moment bound does not fit the loop")
    if not branching.roots.size <= len(rounds) <= max(most_nodes(branching), branching.roots.size):
        raise misfit
    store, is_leaf = NodeStore(branching.roots), np.ones(len(rounds), dtype=bool)
    offspring = np.bincount(branching.ways.target)
    for number in np.unique(rounds[rounds > 0]):
        chosen = np.flatnonzero(rounds[: store.size] == number)
        if store.size + offspring[store.nodes.state[chosen]].sum() > len(rounds):
            raise misfit
        is_leaf[chosen] = False
        store.add(branching.children(take(store.nodes, chosen))[0])
    for first in range(0, store.size, _BATCH):
        batch = slice(first, min(first + _BATCH, store.size))
        yield take(store.nodes, batch), is_leaf[batch]
