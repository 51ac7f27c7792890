"""Limits, followed backwards along patterns of packets."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._problem._covers import Multipliers, cover_of
from ..._problem._limits import Limit
from ..._tools._checks import Array, Indices
from ..._tools._linalg import transposed
from .._rounding import ABOVE, TIE, gamma, length_of
from .._tree import join, take
from ._centre import HeldPath
from ._frame import Frame


class MomentNodes(NamedTuple):
    """Each node fixes the last `depth` ways before a step, and stands for a half-space there.

    The half-space is row e + noise >= gap c. Here e is the deviation from the path before those
    ways, in the frame, the noise has the variance `known`, and c are the drive's constants. The
    most that the bounded inputs can add along those ways has been taken from the gap.
    """

    group: Indices
    state: Indices  # the channel state before those ways
    depth: Indices
    weight: Array  # the probability of that state and those ways
    row: Array
    known: Array
    gap: Array
    row_error: Array
    noise_error: Array
    gap_error: Array

    @property
    def size(self) -> int:
        """The number of nodes."""
        return len(self.group)

    @property
    def margin(self) -> Array:
        """A lower bound on the threshold for all constants; NaN unless it is positive."""
        rounding = gamma(self.gap.shape[1]) * np.abs(self.gap).sum(axis=1)
        least = self.gap[:, 0] - np.abs(self.gap[:, 1:]).sum(axis=1) - self.gap_error - rounding
        return np.where(least > 0, least, np.nan)


def each_times(rows: Array, stack: Array, which: Indices) -> Array:
    """Return rows[k] stack[which[k]] for every k."""
    if len(stack) == 1:
        return rows @ stack[0]
    result = np.empty((len(rows), stack.shape[2]))
    order = np.argsort(which, kind="stable")
    for chosen in np.split(order, np.flatnonzero(np.diff(which[order])) + 1) if len(rows) else ():
        result[chosen] = rows[chosen] @ stack[which[chosen[0]]]
    return result


class MomentBranching:
    """Makes the first nodes of each group of limits, and the children of a node."""

    def __init__(
        self, centre: HeldPath, frame: Frame, covers: Sequence[Multipliers | None]
    ) -> None:
        """`covers` has an entry for each limit. Its steps are those before the ways."""
        self.centre, self.frame, self.ways = centre, frame, frame.ways
        self.covers = tuple(covers)
        problem = self.ways.problem
        self.groups = _groups(problem.limits, centre)
        self._covers = dict(zip(problem.limits, covers, strict=True))
        self._first = np.array([problem.steps_of(group[0]).start for group in self.groups])
        self._last = np.array([problem.steps_of(group[0]).stop - 1 for group in self.groups])
        self.lag = np.array([group[0].lag for group in self.groups])
        self.copies = np.array([len(group) for group in self.groups])
        # The whole of the next state, from the entries that are kept and from the inputs.
        whole = problem.dynamics
        self._A, self._G = whole.A[:, :, self.ways.kept], whole.G
        self._step = np.dstack([self._A, problem.drive.B])
        self._push, error = centre.residuals(frame, np.array([centre.held]))
        lengths, errors = (length_of(transposed(M)).sum(axis=1) for M in (self._push, error))
        self._push_size = lengths + errors
        self._push_error = errors + gamma(self.ways.size) * lengths
        self.roots = join([self._at(i, np.array([centre.held])) for i in range(len(self.groups))])

    def count_steps(
        self, group: Indices, first: Array | int, last: Array | float = np.inf
    ) -> Array:
        """Return at how many of the steps from `first` to `last` each group's limit holds."""
        first, last = np.maximum(first, self._first[group]), np.minimum(last, self._last[group])
        return np.maximum(last - first + 1, 0)

    def early(self) -> Iterator[tuple[MomentNodes, Indices]]:
        """Yield nodes of depth 1 for the steps at which the path moves, and their earlier steps."""
        for i, (limit, *_) in enumerate(self.groups):
            multipliers = self._covers[limit]
            earlier = range(self._first[i] - 1, min(self.centre.held, self._last[i]))
            for chunk in self.centre.chunks(earlier):
                changes = np.isin(chunk[1:], 0 if multipliers is None else multipliers[0])
                for steps in np.split(chunk, 1 + np.flatnonzero(changes)):
                    yield self._at(i, steps), np.repeat(steps, self.ways.count)

    def _at(self, group: int, steps: Indices) -> MomentNodes:
        """Return a node for each of these steps and each way, all with the first step's cover."""
        ways, count = self.ways, len(steps)
        given = np.concatenate([self.centre.path[steps], ways.drive.at(steps)], axis=1)
        limit = self.groups[group][0]
        cover = cover_of(limit, self._covers[limit], steps[:1], single=True)
        h, b, terms = cover.rows[0, 0], cover.bounds[0, 0], cover.terms[0]
        rounding = gamma(len(h) + len(limit.read) + given.shape[1])
        F = self.frame.F[ways.source]
        row = ((h @ self._A)[ways.mode, None] @ F)[:, 0]
        row_terms = ((terms @ np.abs(self._A))[ways.mode, None] @ np.abs(F))[:, 0]
        gap = -(h @ self._step)[ways.mode] @ given
        gap_terms = ((terms @ np.abs(self._step))[ways.mode] @ np.abs(given)).sum(axis=2)
        B, bounded = ways.problem.drive.B, ways.drive.bounded
        gap[:, :, 0] += b - np.abs(h @ B @ bounded).sum(axis=1)[ways.mode]
        gap_terms += (terms @ np.abs(B) @ bounded).sum(axis=1)[ways.mode]
        nodes = MomentNodes(
            group=np.full(ways.count, group),
            state=ways.source,
            depth=np.ones(ways.count, dtype=int),
            weight=ways.flow,
            row=row,
            known=((h @ self._G) ** 2).sum(axis=1)[ways.mode],
            gap=gap[0],
            row_error=rounding * length_of(row_terms),
            noise_error=rounding * length_of(terms @ np.abs(self._G))[ways.mode],
            gap_error=gap_terms[0],
        )
        return take(nodes, np.tile(np.arange(ways.count), count))._replace(
            gap=gap.reshape(-1, gap.shape[2]),
            gap_error=(TIE + rounding) * (gap_terms.ravel() + abs(b)),
        )

    def children(self, nodes: MomentNodes) -> tuple[MomentNodes, Indices]:
        """Divide nodes by the way before theirs; return the children and each one's parent."""
        ways, frame = self.ways, self.frame
        parent, way = np.nonzero(nodes.state[:, None] == ways.target)
        old = take(nodes, parent)
        size = length_of(old.row)
        row_error, noise_error = frame.errors_after(way, size, old.row_error, old.noise_error)
        pushes = each_times(old.row, self._push, way)
        by_constant, by_bounded = np.hsplit(pushes, [ways.drive.constants])
        gap, worst = old.gap - by_constant, np.abs(by_bounded).sum(axis=1)
        gap[:, 0] -= worst
        gap_error = old.row_error * self._push_size[way] + size * self._push_error[way]
        gap_error += gamma(1) * np.abs(gap).sum(axis=1) + gamma(pushes.shape[1]) * worst
        return MomentNodes(
            old.group,
            ways.source[way],
            old.depth + 1,
            old.weight * ways.weight[way],
            each_times(old.row, frame.A, way),
            old.known + (each_times(old.row, frame.G, way) ** 2).sum(axis=1),
            gap,
            row_error,
            noise_error,
            old.gap_error + ABOVE * gap_error,
        ), parent

    def from_the_starts(self, nodes: MomentNodes) -> Array:
        """Bound row e over the starts, for nodes that reach back to step 0, if held from there."""
        hull, (M, error) = self.centre.hull, self.centre.starts(self.frame)
        rows = each_times(nodes.row, M, nodes.state)
        sizes = np.append(self.centre.widths + np.abs(hull.center), 1)
        terms, lost = length_of(np.abs(M) @ sizes), length_of(error @ sizes)
        rounding = TIE + gamma(M[0].size)
        allowance = nodes.row_error * (terms + lost)[nodes.state]
        allowance += length_of(nodes.row) * (rounding * terms + lost)[nodes.state]
        return rows @ np.append(hull.center, 1) + hull.support(rows[:, :-1]) + allowance


def _groups(limits: list[Limit], centre: HeldPath) -> list[list[Limit]]:
    """Pair each face with its mirror image, if the runs are symmetric about 0."""
    is_off_centre = centre.held or centre.hull.center.any() or centre.ways.problem.drive.acts
    symmetric = centre.hull.symmetric and not is_off_centre
    groups: list[list[Limit]] = []
    unpaired: dict[object, list[Limit]] = {}
    for limit in limits:
        mirror = (limit.timing, limit.b, (0.0 - limit.h).tobytes())
        if symmetric and limit.region is None and mirror in unpaired:
            unpaired.pop(mirror).append(limit)
            continue
        groups.append([limit])
        if limit.region is None:
            unpaired[limit.timing, limit.b, (0.0 + limit.h).tobytes()] = groups[-1]
    return groups
