"""The moments and the branching of one problem, brought together."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Set

import numpy as np

from ..._tools._checks import Array
from .._tree import join
from ._covers import LimitCovers
from ._leaves import evaluate
from ._past import Past, PastMoments
from ._tree import Nodes, PatternBranching


class TreeRules:
    """What growing a tree and rechecking one have in common."""

    moments: Past

    def __init__(
        self,
        covers: LimitCovers,
        shared_from: int,
        second: bool,
        advance: Callable[[float], object],
        anchor: int = -1,
    ) -> None:
        """`anchor` is a step whose second moments are kept, to go on from there."""
        self.covers, self.problem = covers, covers.problem
        problem, self.second = covers.problem, second
        last = min(shared_from, problem.horizon) - 1
        self.moments = past = PastMoments(problem, covers.state.path, covers.envelope, last)
        if second:
            past.add_second_moments(advance, anchor)
        self.anchored = past.anchored
        self.branching = PatternBranching(problem, shared_from, covers.state.sizes(covers.envelope))

    def roots(self, limit: int, corner: bool, fixed: tuple[int, ...] = ()) -> Nodes:
        """Return the first nodes of one group of limits, for both ends of each `fixed` constant."""
        problem, cover = self.problem, self.covers.cover(limit, corner)
        steps = problem.steps_of(problem.limits[limit])
        kind = {"corner": corner, "mirrored": len(self.covers.groups[limit]) > 1}
        constants, trees = np.eye(problem.drive.constants)[0], []
        for ends in itertools.product([-1, 1], repeat=len(fixed)):
            constants[1:][list(fixed)] = ends
            trees.append(self.branching.roots(limit, cover, steps, constants, **kind))
        return self._deepened(join(trees))

    def _deepened(self, roots: Nodes) -> Nodes:
        return self.branching.to_start(roots) if len(self.problem.dynamics.A) == 1 else roots

    def all_roots(
        self, corners: tuple[bool, ...], fixed: tuple[tuple[int, ...], ...], skipped: Set[int]
    ) -> Nodes:
        """Return the first nodes of every group, except those of the `skipped` rules."""
        groups, limits = zip(self.covers.groups, corners, fixed, strict=True), self.problem.limits
        return join(
            [self.roots(*group) for group in groups if limits[group[0]].rule not in skipped]
        )

    def evaluate(self, nodes: Nodes) -> tuple[Array, Array]:
        """Return each node's bound, and a guess at its true value."""
        return evaluate(self.problem, self.moments, nodes)
