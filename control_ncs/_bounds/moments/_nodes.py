"""Limits, followed backwards along patterns of packets."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._problem._limits import Limit
from ..._spec._halfspaces import separate
from ..._tools._checks import Array, Indices
from ..._tools._linalg import mix, transposed
from ._centre import Centre
from ._frame import Frame
from ._rounding import ABOVE, gamma, length_of

# Each threshold is lowered by this share of its size and the mean's, so that a tie is a violation.
_TIE = 1e-10
_MAX_HALF_SPACES = 200  # for an unsafe set while the path moves


class Nodes(NamedTuple):
    """Each node fixes the last `depth` ways before a step, and stands for a half-space there.

    The half-space is row e + noise >= gap c. Here e is the deviation from the path before those
    ways, in the frame, the noise has the variance `known`, and c are the drive's constants.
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

    def take(self, chosen: Indices | slice) -> Nodes:
        """Return some of the nodes."""
        return Nodes(*(values[chosen] for values in self))


def join(parts: list[Nodes]) -> Nodes:
    """Return the nodes of all parts."""
    return Nodes(*map(np.concatenate, zip(*parts, strict=True)))


def each_times(rows: Array, stack: Array, which: Indices) -> Array:
    """Return rows[k] stack[which[k]] for every k."""
    if len(stack) == 1:
        return rows @ stack[0]
    result = np.empty((len(rows), stack.shape[2]))
    order = np.argsort(which, kind="stable")
    for chosen in np.split(order, np.flatnonzero(np.diff(which[order])) + 1) if len(rows) else ():
        result[chosen] = rows[chosen] @ stack[which[chosen[0]]]
    return result


class Branching:
    """Makes the first nodes of each group of limits, and the children of a node."""

    def __init__(self, centre: Centre, frame: Frame) -> None:
        self.centre, self.frame, self.ways = centre, frame, frame.ways
        problem = self.ways.problem
        self.groups = _groups(problem.limits, centre)
        self.last = np.array([problem.last_step(group[0]) for group in self.groups])
        self.lag = self.last - problem.steps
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

    def early(self) -> Iterator[tuple[Nodes, Indices]]:
        """Yield nodes of depth 1 for the steps at which the path moves, and their earlier steps."""
        for i, group in enumerate(self.groups):
            for chunk in self.centre.chunks(min(self.centre.held, self.last[i])):
                count = 1 + _MAX_HALF_SPACES * len(chunk) // self.centre.held
                parts = 1 if group[0].region is None else min(len(chunk), count)
                for steps in np.array_split(chunk, parts):
                    yield self._at(i, steps), np.repeat(steps, self.ways.count)

    def _at(self, group: int, steps: Indices) -> Nodes:
        """Return a node for each of these steps and each way that leaves it."""
        ways, count = self.ways, len(steps)
        given = np.concatenate([self.centre.path[steps], ways.drive.at(steps)], axis=1)
        h, b, terms = self._half_space(self.groups[group][0], given[count // 2, :, 0])
        rounding = gamma(len(h) + len(self.groups[group][0].read) + given.shape[1])
        F = self.frame.F[ways.source]
        row = ((h @ self._A)[ways.mode, None] @ F)[:, 0]
        row_terms = ((terms @ np.abs(self._A))[ways.mode, None] @ np.abs(F))[:, 0]
        gap = -(h @ self._step)[ways.mode] @ given
        gap_terms = ((terms @ np.abs(self._step))[ways.mode] @ np.abs(given)).sum(axis=2)
        gap[:, :, 0] += b.sum()
        nodes = Nodes(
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
        return nodes.take(np.tile(np.arange(ways.count), count))._replace(
            gap=gap.reshape(-1, gap.shape[2]),
            gap_error=(_TIE + rounding) * (gap_terms.ravel() + np.abs(b).sum()),
        )

    def _half_space(self, limit: Limit, given: Array) -> tuple[Array, Array, Array]:
        """Return (h, b, the sizes of the terms of h) for which h z >= sum(b) contains a limit."""
        if limit.region is None:
            return limit.h, np.array([limit.b]), np.abs(limit.h)
        ways, read = self.ways, limit.read
        A = (read @ self._A)[ways.mode]
        spread = np.dstack([
            A @ self.frame.F[ways.source],
            (read @ self._G)[ways.mode],
            A @ ways.embed * self.centre.widths / 4,
        ])  # fmt: skip
        covariance = mix(ways.flow[None], spread @ transposed(spread))[0]
        mean = ways.flow @ (read @ self._step @ given)[ways.mode]
        normals, b = separate(limit.region, mean, covariance)
        return normals.sum(axis=0) @ read, b, np.abs(normals).sum(axis=0) @ np.abs(read)

    def children(self, nodes: Nodes) -> tuple[Nodes, Indices]:
        """Divide nodes by the way before theirs; return the children and each one's parent."""
        ways, frame = self.ways, self.frame
        parent, way = np.nonzero(nodes.state[:, None] == ways.target)
        old = nodes.take(parent)
        size = length_of(old.row)
        row_error, noise_error = frame.errors_after(way, size, old.row_error, old.noise_error)
        gap = old.gap - each_times(old.row, self._push, way)
        gap_error = old.row_error * self._push_size[way] + size * self._push_error[way]
        gap_error += gamma(1) * np.abs(gap).sum(axis=1)
        return Nodes(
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

    def from_the_starts(self, nodes: Nodes) -> Array:
        """Bound row e over the starts, for nodes that reach back to step 0 and a path of 0."""
        hull, (M, error) = self.centre.hull, self.centre.starts(self.frame)
        rows = each_times(nodes.row, M, nodes.state)
        sizes = self.centre.widths + np.abs(hull.center)
        terms, lost = length_of(np.abs(M) @ sizes), length_of(error @ sizes)
        rounding = _TIE + gamma(M[0].size)
        allowance = nodes.row_error * (terms + lost)[nodes.state]
        allowance += length_of(nodes.row) * (rounding * terms + lost)[nodes.state]
        return rows @ hull.center + hull.support(rows) + allowance


def _groups(limits: list[Limit], centre: Centre) -> list[list[Limit]]:
    """Pair each face with its mirror image, if the runs are symmetric about 0."""
    symmetric = centre.hull.symmetric and not centre.held and not centre.hull.center.any()
    groups: list[list[Limit]] = []
    unpaired: dict[tuple[int, float, bytes], list[Limit]] = {}
    for limit in limits:
        mirror = (limit.lag, limit.b, (0.0 - limit.h).tobytes())
        if symmetric and limit.region is None and mirror in unpaired:
            unpaired.pop(mirror).append(limit)
            continue
        groups.append([limit])
        if limit.region is None:
            unpaired[limit.lag, limit.b, (0.0 + limit.h).tobytes()] = groups[-1]
    return groups
