"""The tables and the branching of one problem, brought together."""

from __future__ import annotations

from collections.abc import Callable

from ..._tools._checks import Array
from ._layout import Layout
from ._leaves import evaluate
from ._tables import Tables
from ._tree import Branching, Nodes, join


class Setting:
    """What growing a tree and rechecking one have in common."""

    def __init__(
        self, layout: Layout, shared_from: int, second: bool, advance: Callable[[float], object]
    ) -> None:
        self.layout, self.problem = layout, layout.problem
        problem, self.second = layout.problem, second
        last = min(shared_from, problem.horizon) - 1
        self.tables = Tables(problem, layout.forecast.mean, layout.envelope, last)
        if second:
            self.tables.add_second_moments(advance)
        self.branching = Branching(problem.dynamics, problem.horizon, shared_from, problem.read)

    def roots(self, limit: int, corner: bool) -> Nodes:
        """Return the first nodes of one group of limits."""
        cover, mirrored = self.layout.cover(limit, corner), len(self.layout.groups[limit]) > 1
        nodes = self.branching.roots(limit, cover, corner=corner, mirrored=mirrored)
        if len(self.problem.dynamics.A) == 1:
            return self.branching.to_start(nodes)
        return nodes

    def all_roots(self, corners: tuple[bool, ...]) -> Nodes:
        """Return the first nodes of every group."""
        return join([*map(self.roots, self.layout.groups, corners)])

    def evaluate(self, nodes: Nodes) -> tuple[Array, Array]:
        """Return each node's bound, and a guess at its true value."""
        return evaluate(self.problem, self.tables, nodes)
