"""What the trees of all bounds share. Their nodes are named tuples of arrays, a row for each."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from .._tools._checks import Indices

KEEP = 0  # the action that leaves a node as a leaf
Table = TypeVar("Table", bound=tuple[Any, ...])


def take(nodes: Table, chosen: Indices | slice) -> Table:
    """Return some of the nodes."""
    if isinstance(chosen, slice):
        return type(nodes)(*(values[chosen] for values in nodes))
    return type(nodes)(*(values.take(chosen, axis=0) for values in nodes))


def join(groups: Sequence[Table]) -> Table:
    """Return all nodes of several groups."""
    return type(groups[0])(*map(np.concatenate, zip(*groups, strict=True)))


def entries_per_node(nodes: Table) -> int:
    """Return how many numbers one node holds."""
    return sum(int(np.prod(values.shape[1:])) for values in nodes)


class NodeStore(Generic[Table]):
    """The nodes made so far, numbered in that order."""

    def __init__(self, first: Table) -> None:
        self._kind, self._fields = type(first), [values[:0].copy() for values in first]
        self.size = 0
        self.add(first)

    @property
    def nodes(self) -> Table:
        """A view of them all."""
        return self._kind(*(values[: self.size] for values in self._fields))

    def add(self, nodes: Table) -> slice:
        """Keep nodes, and return their numbers."""
        numbers = slice(self.size, self.size + len(nodes[0]))
        for i, values in enumerate(nodes):
            if numbers.stop > len(stored := self._fields[i]):
                self._fields[i] = np.empty((2 * numbers.stop, *stored.shape[1:]), stored.dtype)
                self._fields[i][: self.size] = stored[: self.size]
            self._fields[i][numbers] = values
        self.size = numbers.stop
        return numbers
