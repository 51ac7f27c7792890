"""The tree of patterns, grown backwards in time."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._problem._covers import Cover
from ..._problem._problem import Problem
from ..._tools._checks import Array, Indices, SizeError
from ..._tools._linalg import gram_factor
from ..._tools._markov import distinct
from .._kind import failed_check
from .._tree import KEEP, entries_per_node, join, take

SPLIT, UNSHARE = 1, 2  # the actions besides KEEP
_FEW_INPUTS = 100  # values of one step that may be copied for each node
_MOST_ENTRIES = 150_000_000  # in one generation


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
    last: Indices  # the last k that it may stand for
    follows: Any  # its limit holds at step k - 1 too, so that only a first entry counts
    constants: Array  # (nodes, constants): c, with 0 for an entry that is anywhere from -1 to 1
    shared: Any  # stands for every j from `step` on, as far as `last` allows
    corner: Any
    mirrored: Any  # stands for the mirror image of its limit too
    limit: Indices

    @property
    def size(self) -> int:
        """The number of nodes."""
        return len(self.step)

    @property
    def span(self) -> Indices:
        """The number of steps that each node stands for."""
        return np.where(self.shared, self.last - self.depth - self.step + 1, 1)


class Roots(NamedTuple):
    """The steps k of a tree's first nodes."""

    step: Indices
    last: Indices
    shared: Any
    covered_at: Indices  # the step whose half-spaces a node uses


def ranges(starts: Indices, counts: Indices) -> Indices:
    """Return `counts[i]` consecutive numbers from each `starts[i]`, joined."""
    return np.repeat(starts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())


class PatternBranching:
    """Divides a node, by the mode before its earliest one or by its steps."""

    def __init__(self, problem: Problem, shared_from: int, sizes: Array) -> None:
        """`sizes[j]` estimates the size of each entry of z at step j."""
        self._sizes = np.maximum.accumulate(sizes[::-1])[::-1]  # also for the later steps
        dynamics, self.drive, read = problem.dynamics, problem.drive, problem.read
        self.dynamics, self.shared_from, self._driven = dynamics, shared_from, self.drive.acts
        self._lags = [limit.lag for limit in problem.limits]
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
        inputs = self.drive.sizes(step) @ B.T if self._driven else 0
        return self._sizes_at(step) @ A.T + inputs + G.sum(axis=1)

    def _pushed(self, effect: Array, step: Indices) -> Array:
        """Return each node's effect times the inputs of its step."""
        if self.drive.values[0].size <= _FEW_INPUTS:
            return effect @ self.drive.at(step)
        step = np.minimum(step, self.drive.settles)
        result = np.empty((*effect.shape[:2], self.drive.constants))
        for j in np.unique(step):
            result[step == j] = effect[step == j] @ self.drive.values[j]
        return result

    def root_steps(self, steps: range, lag: int = 0) -> Roots:
        """Divide a limit's steps: one node for each early one, and one for all later ones."""
        first, last = steps.start, steps.stop - 1
        step = np.arange(first, min(self.shared_from, last + 1))
        # At the limit's first step it is not only an entry that counts, so that has its own node.
        later = [first, first + 1] if first >= self.shared_from else [self.shared_from]
        step = np.append(step, [k for k in later if k <= last]).astype(np.intp)
        shared = step >= self.shared_from
        ends = np.where(step == first, first, last)
        return Roots(step, ends, shared, np.where(shared, ends, step))

    def first_nodes(self, roots: Roots, rows: Array, bounds: Array) -> Nodes:
        """Return nodes of depth 0 with these functions, and all constants free."""
        count, functions = bounds.shape
        return Nodes(
            rows=rows,
            pushed=np.zeros((count, functions, self.drive.constants)),
            terms=np.zeros((count, functions)),
            known=np.zeros((count, functions, functions)),
            bounds=bounds,
            weight=np.ones((count, len(self.dynamics.weights))),
            step=roots.step,
            depth=np.zeros_like(roots.step),
            last=roots.last,
            follows=np.zeros(count, dtype=bool),
            constants=np.zeros((count, 0)),
            shared=roots.shared,
            corner=np.zeros(count, dtype=bool),
            mirrored=np.zeros(count, dtype=bool),
            limit=np.zeros_like(roots.step),
        )

    def roots(
        self,
        limit: int,
        cover: Cover,
        steps: range,
        constants: Array,
        *,
        corner: bool,
        mirrored: bool,
    ) -> Nodes:
        """Return nodes of depth 1 that stand for one limit at its steps."""
        roots = self.root_steps(steps, self._lags[limit])
        count, at = len(roots.step), roots.covered_at
        terms = np.einsum("ki,ki->k", cover.terms[at], self._sizes_at(roots.step))
        nodes = self.first_nodes(roots, cover.rows[at], cover.bounds[at])._replace(
            terms=np.outer(terms, [1, 1]),
            follows=roots.step > steps.start,
            constants=np.tile(constants, (count, 1)),
            corner=np.full(count, corner),
            mirrored=np.full(count, mirrored),
            limit=np.full(count, limit),
        )
        children, parent = self.split(nodes)
        if not corner:
            children.rows[:, 1] = nodes.rows[parent, 0]
            children.bounds[:, 1] = nodes.bounds[parent, 0]
        return children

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
        if len(parent) * entries_per_node(nodes) > _MOST_ENTRIES:
            raise SizeError(
                f"the tree of patterns needs more than {_MOST_ENTRIES:,} numbers at once; "
                "use fewer limits or uncertain inputs, or method='moments'"
            )
        children = take(nodes, parent)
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
                children.pushed[chosen] += self._pushed(effect, children.step[chosen] - 1)
            children.rows[chosen] = (rows @ self.dynamics.A[mode]).reshape(shape)
        weight, step, depth = weights[parent, branch], children.step - 1, children.depth + 1
        return children._replace(weight=weight, step=step, depth=depth), parent

    def unshare(self, nodes: Nodes) -> tuple[Nodes, Indices]:
        """Give each early step of shared nodes a node of its own; the late steps stay shared."""
        last = self.shared_from - 1
        counts = np.minimum(last, nodes.last - nodes.depth) - nodes.step + 1
        parent = np.repeat(np.arange(nodes.size), counts)
        step = ranges(nodes.step, counts)
        return take(nodes, parent)._replace(step=step, shared=step == last), parent

    def allows(self, nodes: Nodes, actions: Indices) -> Any:
        """Tell for each node whether the action is possible. Step 0 is never shared."""
        splits = (actions == SPLIT) & (nodes.step > nodes.shared * self._first_shared)
        unshares = (actions == UNSHARE) & nodes.shared & (nodes.step < self.shared_from - 1)
        return splits | unshares | (actions == KEEP)

    def children(self, nodes: Nodes, actions: Indices) -> tuple[Nodes, Indices]:
        """Apply each node's action; return the children in order of their parents, and those."""
        groups, parents = [], []
        for action, apply in [(SPLIT, self.split), (UNSHARE, self.unshare)]:
            chosen = np.flatnonzero(actions == action)
            group, parent = apply(take(nodes, chosen))
            groups.append(group)
            parents.append(chosen[parent])
        if not groups[1].size:
            return groups[0], parents[0]
        order = np.argsort(parent := np.concatenate(parents), kind="stable")
        return take(join(groups), order), parent[order]

    def to_start(self, nodes: Nodes) -> Nodes:
        """With one mode, carry nodes all the way to step 0."""
        (A,), (G,), carried = self.dynamics.A, self.dynamics.G, self._carried
        for j in range(len(carried) - 1, nodes.step.max(initial=0)):
            power, pushed, factor = carried[-1]
            # The covariance is kept as a factor, whose rounding errors are not squared.
            factor = gram_factor(np.hstack([A @ factor, G]).T).T
            carried.append((A @ power, A @ pushed + self.drive.push(j)[0], factor))
        powers, pushes, factors = map(np.array, zip(*carried, strict=True))
        powers, pushes, factors = powers[nodes.step], pushes[nodes.step], factors[nodes.step]
        noise = nodes.rows @ factors
        return nodes._replace(
            rows=nodes.rows @ powers,
            pushed=nodes.pushed + nodes.rows @ pushes,
            known=nodes.known + noise @ noise.swapaxes(1, 2),
            step=np.zeros_like(nodes.step),
            depth=nodes.depth + nodes.step,
        )


def leaves_of(branching: PatternBranching, nodes: Nodes, actions: Indices) -> Nodes:
    """Return a tree's leaves, from its roots and the actions of each generation in turn."""
    leaves = [take(nodes, slice(0))]
    while nodes.size:
        own, actions = actions[: nodes.size], actions[nodes.size :]
        kept, nodes = divided(branching, nodes, own)
        leaves.append(kept)
    return join(leaves)


def divided(branching: PatternBranching, nodes: Nodes, actions: Indices) -> tuple[Nodes, Nodes]:
    """Apply saved actions; return the nodes that are kept, and the children of the others."""
    if len(actions) != nodes.size or not branching.allows(nodes, actions).all():
        raise failed_check("the tree of patterns does not fit the loop")
    return take(nodes, np.flatnonzero(actions == KEEP)), branching.children(nodes, actions)[0]


def shares_of_steps(nodes: Nodes, bounds: Array, lag: Indices | int, horizon: int) -> Array:
    """Divide each node's bound evenly among its steps."""
    first, span = nodes.step + nodes.depth - lag, nodes.span
    single = np.bincount(first, bounds * ~nodes.shared, horizon + 1)
    share = bounds * nodes.shared / span
    changes = np.bincount(first, share, horizon + 2) - np.bincount(first + span, share, horizon + 2)
    return single + np.maximum(changes[:-1].cumsum(), 0.0)
