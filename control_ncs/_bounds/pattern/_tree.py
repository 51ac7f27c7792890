"""The tree of patterns, grown backwards in time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._problem._forecast import Cover
from ..._problem._problem import Problem
from ..._tools._checks import Array, Indices
from ..._tools._linalg import gram_factor
from ..._tools._markov import distinct

KEEP, SPLIT, PEEL = range(3)


class Nodes(NamedTuple):
    """Nodes of the tree. Each fixes the modes from step j up to its own step k = j + depth.

    A node follows two linear functions, each `rows[i] z[j] + pushed[i] c` plus noise of covariance
    `known`, where c are the drive's constants.
    For a face they are its value at steps k and k - 1; for a corner, two faces at step k.
    The tree of an ellipsoid follows one function for each of its signals instead.
    """

    rows: Array  # (nodes, 2, n)
    pushed: Array  # (nodes, 2, constants)
    terms: Array  # (nodes, 2): the sizes of all terms that were added up along the way
    known: Array  # (nodes, 2, 2)
    bounds: Array  # (nodes, 2): the thresholds of the two functions
    weight: Array  # (nodes, channel states): P(these modes | channel state at step j)
    step: Indices  # j
    depth: Indices
    last: Indices  # the last k at which its limit applies
    constants: Array  # (nodes, constants): c, with 0 for an entry that is anywhere from -1 to 1
    shared: Any  # stands for every j from `step` on, as far as `last` allows
    corner: Any
    mirrored: Any  # stands for the mirror image of its limit too
    limit: Indices

    @property
    def size(self) -> int:
        """The number of nodes."""
        return len(self.step)

    def take(self, chosen: Indices) -> Nodes:
        """Return some of the nodes."""
        return Nodes(*(values.take(chosen, axis=0) for values in self))


def join(groups: Sequence[Nodes]) -> Nodes:
    """Return all nodes of several groups."""
    return Nodes(*map(np.concatenate, zip(*groups, strict=True)))


def ranges(starts: Indices, counts: Indices) -> Indices:
    """Return `counts[i]` consecutive numbers from each `starts[i]`, joined."""
    return np.repeat(starts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())


class Branching:
    """Divides a node, by the mode before its earliest one or by its steps."""

    def __init__(self, problem: Problem, shared_from: int, sizes: Array) -> None:
        """`sizes[j]` estimates the size of each entry of z at step j."""
        self._sizes = np.maximum.accumulate(sizes[::-1])[::-1]  # also for the later steps
        dynamics, self.drive, read = problem.dynamics, problem.drive, problem.read
        self.dynamics, self.shared_from, self._driven = dynamics, shared_from, self.drive.acts
        # A node that late steps share must not reach back to when the inputs still changed.
        self._first_shared = max(self.drive.settles, 1) if self._driven else 1
        matrices = np.concatenate([dynamics.A, dynamics.G, self.drive.B * self._driven], axis=2)
        # With one mode, what j steps make of the start, the inputs and the noise, as far as known.
        n = dynamics.size
        self._carried = [(np.eye(n), np.zeros((n, self.drive.constants)), np.zeros((n, n)))]
        # Near the root the rows have zeros, and modes that differ only there need no split:
        # a measurement lost just now cannot affect the state yet. Each level lists its modes.
        levels = []
        while True:
            first, group = distinct(matrices[:, read])
            levels.append(first[group])
            wider = read | dynamics.A[:, read].any(axis=(0, 1))
            if (wider == read).all():
                break
            read = wider
        self._modes = np.unique(levels)
        members = np.array([self._modes[:, None] == level for level in levels])
        self._moves = np.einsum(
            "lem,mc,dm->ldec", members, dynamics.choice, dynamics.into, optimize=True
        )

    def _sizes_at(self, step: Indices) -> Array:
        return self._sizes[np.minimum(step, len(self._sizes) - 1)]

    def _term_sizes(self, mode: int, step: Indices) -> Array:
        """Return the sizes of the terms that a mode adds up to give each entry of z[step + 1]."""
        A, B, G = (np.abs(M[mode]) for M in (self.dynamics.A, self.drive.B, self.dynamics.G))
        inputs = np.abs(self.drive.at(step)).sum(axis=2) @ B.T if self._driven else 0
        return self._sizes_at(step) @ A.T + inputs + G.sum(axis=1)

    def roots(
        self, limit: int, cover: Cover, last: int, constants: Array, *, corner: bool, mirrored: bool
    ) -> Nodes:
        """Return nodes of depth 1 that stand for one limit at steps 1 to `last`."""
        step, shared, at = self._root_steps(last)
        count = len(step)
        nodes = Nodes(
            rows=cover.rows[at],
            pushed=np.zeros((count, 2, len(constants))),
            terms=np.outer(np.einsum("ki,ki->k", cover.terms[at], self._sizes_at(step)), [1, 1]),
            known=np.zeros((count, 2, 2)),
            bounds=cover.bounds[at],
            weight=np.ones((count, len(self.dynamics.weights))),
            step=step,
            depth=np.zeros_like(step),
            last=np.full(count, last),
            constants=np.tile(constants, (count, 1)),
            shared=shared,
            corner=np.full(count, corner),
            mirrored=np.full(count, mirrored),
            limit=np.full(count, limit),
        )
        children, parent = self.split(nodes)
        if not corner:
            children.rows[:, 1] = nodes.rows[parent, 0]
            children.bounds[:, 1] = nodes.bounds[parent, 0]
        return children

    def _root_steps(self, last: int) -> tuple[Indices, Any, Indices]:
        """Return each root's step, whether it is shared, and the step whose cover it uses."""
        step = np.arange(1, min(self.shared_from, last) + 1)
        shared = step == self.shared_from
        return step, shared, np.where(shared, last, step)

    def divisible(self, nodes: Nodes) -> Any:
        """Tell for each node whether some action other than KEEP is possible."""
        return nodes.step > 0

    def split(self, nodes: Nodes) -> tuple[Nodes, Indices]:
        """Return the children in order of their parents, and each one's parent."""
        levels = np.minimum(nodes.depth, len(self._moves) - 1)
        weights = np.empty((nodes.size, *self._moves.shape[2:]))
        for level in np.unique(levels):
            chosen = levels == level
            weights[chosen] = np.tensordot(nodes.weight[chosen], self._moves[level], 1)
        parent, branch = np.nonzero(weights.any(axis=2))
        children = nodes.take(parent)
        for i in np.unique(branch):
            chosen, mode = np.flatnonzero(branch == i), self._modes[i]
            rows = children.rows[chosen].reshape(-1, self.dynamics.size)
            shape = len(chosen), children.rows.shape[1], -1
            noise = (rows @ self.dynamics.G[mode]).reshape(shape)
            children.known[chosen] += np.einsum("kaw,kbw->kab", noise, noise)
            moved = self._term_sizes(mode, children.step[chosen] - 1)
            children.terms[chosen] += np.einsum("kai,ki->ka", np.abs(children.rows[chosen]), moved)
            if self._driven:
                effect = (rows @ self.drive.B[mode]).reshape(shape)
                children.pushed[chosen] += effect @ self.drive.at(children.step[chosen] - 1)
            children.rows[chosen] = (rows @ self.dynamics.A[mode]).reshape(shape)
        weight, step, depth = weights[parent, branch], children.step - 1, children.depth + 1
        return children._replace(weight=weight, step=step, depth=depth), parent

    def peel(self, nodes: Nodes) -> tuple[Nodes, Indices]:
        """Give each early step of shared nodes a node of its own; the late steps stay shared."""
        last = self.shared_from - 1
        counts = np.minimum(last, nodes.last - nodes.depth) - nodes.step + 1
        parent = np.repeat(np.arange(nodes.size), counts)
        step = ranges(nodes.step, counts)
        return nodes.take(parent)._replace(step=step, shared=step == last), parent

    def allows(self, nodes: Nodes, actions: Indices) -> Any:
        """Tell for each node whether the action is possible. Step 0 is never shared."""
        splits = (actions == SPLIT) & (nodes.step > nodes.shared * self._first_shared)
        peels = (actions == PEEL) & nodes.shared & (nodes.step < self.shared_from - 1)
        return splits | peels | (actions == KEEP)

    def children(self, nodes: Nodes, actions: Indices) -> tuple[Nodes, Indices]:
        """Apply each node's action; return the children in order of their parents, and those."""
        groups, parents = [], []
        for action, apply in [(SPLIT, self.split), (PEEL, self.peel)]:
            chosen = np.flatnonzero(actions == action)
            group, parent = apply(nodes.take(chosen))
            groups.append(group)
            parents.append(chosen[parent])
        if not groups[1].size:
            return groups[0], parents[0]
        order = np.argsort(parent := np.concatenate(parents), kind="stable")
        return join(groups).take(order), parent[order]

    def to_start(self, nodes: Nodes) -> Nodes:
        """With one mode, carry nodes all the way to step 0."""
        (A,), (G,), carried = self.dynamics.A, self.dynamics.G, self._carried
        for j in range(len(carried) - 1, nodes.step.max()):
            power, pushed, factor = carried[-1]
            # The covariance is kept as a factor, whose rounding errors are not squared.
            factor = gram_factor(np.hstack([A @ factor, G]).T).T
            carried.append((A @ power, A @ pushed + self.drive.push(j)[0], factor))
        powers, pushes, factors = (
            np.array(part)[nodes.step] for part in zip(*carried, strict=True)
        )
        noise = nodes.rows @ factors
        return nodes._replace(
            rows=nodes.rows @ powers,
            pushed=nodes.pushed + nodes.rows @ pushes,
            known=nodes.known + noise @ noise.swapaxes(1, 2),
            step=np.zeros_like(nodes.step),
            depth=nodes.depth + nodes.step,
        )
