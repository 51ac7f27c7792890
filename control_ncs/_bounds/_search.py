"""A tree while it grows. Each bound's search decides which leaves to divide."""

from __future__ import annotations

from typing import Generic, NamedTuple

import numpy as np

from .._tools._checks import Array, Indices
from ._tree import KEEP, NodeStore, Table


class Scores(NamedTuple):
    """What a search knows of each node."""

    bound: Array  # its share of the risk as a leaf, which its children replace
    slack: Array  # a guess at how much of that they could save
    lasting: Array  # a further share, which stays when it is divided


class _Ties(NamedTuple):
    parent: Indices
    action: Indices


class GrowingTree(Generic[Table]):
    """Nodes with their scores, their parents, and the action that has divided each."""

    def __init__(self, roots: Table, scores: Scores) -> None:
        self._nodes, self._scores = NodeStore(roots), NodeStore(scores)
        self._ties = NodeStore(_leaves_below(np.full(self.size, -1)))
        self.rounds = [slice(0, self.size)]

    @property
    def size(self) -> int:
        """The number of nodes."""
        return self._nodes.size

    @property
    def nodes(self) -> Table:
        """All nodes, in the order in which they were made."""
        return self._nodes.nodes

    @property
    def scores(self) -> Scores:
        """Their scores. A node that is divided has no slack."""
        return self._scores.nodes

    @property
    def parents(self) -> Indices:
        """The number of each node's parent; -1 for a root."""
        return self._ties.nodes.parent

    def total(self) -> float:
        """Return the sum that the tree proves."""
        is_leaf = self._ties.nodes.action == KEEP
        return float(self.scores.bound @ is_leaf + self.scores.lasting.sum())

    def divide(
        self,
        chosen: Indices,
        actions: Indices | int,
        children: Table,
        places: Indices,
        scores: Scores,
    ) -> None:
        """Replace the chosen leaves by children, whose parents stand at `places` among them."""
        self._ties.nodes.action[chosen], self.scores.slack[chosen] = actions, 0
        self.rounds.append(self._nodes.add(children))
        self._scores.add(scores)
        self._ties.add(_leaves_below(chosen[places]))

    def pruned(self) -> tuple[Indices, Array, float]:
        """Undo each division that loosens the bound.

        Returns each node's action, whether it is still in the tree, and the sum that is proven.
        """
        (parent, actions), scores = self._ties.nodes, self.scores
        actions, below = actions.copy(), np.zeros(self.size)
        for made in reversed(self.rounds):
            actions[made] *= below[made] < scores.bound[made]
            best = np.where(actions[made] == KEEP, scores.bound[made], below[made])
            best += scores.lasting[made]
            if made is not self.rounds[0]:
                np.add.at(below, parent[made], best)
        remains = parent < 0
        for made in self.rounds[1:]:
            remains[made] = remains[parent[made]] & (actions[parent[made]] != KEEP)
        return actions, remains, float(best.sum())


def _leaves_below(parents: Indices) -> _Ties:
    return _Ties(parents, np.full(len(parents), KEEP, dtype=np.uint16))
