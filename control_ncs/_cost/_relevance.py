"""Which states matter to a cost, and how large they get. That sets the units to compute in."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._tools._checks import Array, Indices
from .._tools._linalg import transposed
from ._steps import Steps
from ._timeline import LinkTimeline

_NEW_DIRECTION = 1e-9  # a unit vector that is nearer to a subspace than this lies in it
_FLOOR = 1e-3  # the least size of a state, as a share of the largest term that enters it


def connected(steps: Steps, excited: Array) -> Indices:
    """Return the entries of z on a path from an excited one to the cost."""
    reads, weighted = np.abs(steps.A).max(axis=0) > 0, np.abs(steps.C).sum(axis=(0, 1)) > 0
    return np.flatnonzero(_closure(reads, excited) & _closure(reads.T, weighted))


def _closure(reads: Array, marked: Array) -> Array:
    while (more := marked | reads[:, marked].any(axis=1)).sum() > marked.sum():
        marked = more
    return marked


def typical_sizes(A: Array, shares: Array, source: Array, steps: float, *, once: bool) -> Array:
    """Return about the size that each state reaches under the mean of the A.

    The second moment `source` is added `once` or at every step. Every state must be reached.
    """
    mean, largest = np.tensordot(shares, A, 1), np.abs(A).max(axis=0)
    growth = math.log(max(np.abs(np.linalg.eigvals(mean)).max(), 1))
    variances, total, span = np.diag(source), source, 1
    while span < steps and span * growth < 1:
        total, mean, span = total + mean @ total @ mean.T, mean @ mean, 2 * span
        variances = np.maximum(variances, np.diag(total) / (span if once else 1))
    # Terms can cancel in the mean, and yet not in each mode.
    sizes = np.sqrt(variances)
    for _ in sizes:
        entering = (largest * sizes).max(axis=1)
        if not (too_small := sizes < _FLOOR * entering).any():
            break
        sizes = np.where(too_small, np.where(sizes > 0, 2 * _FLOOR, 1) * entering, sizes)
    return np.where(sizes > 0, sizes, 1)


class _Edge(NamedTuple):
    """The subspace at the node `target` must hold `matrix` times the one that this leaves."""

    target: int
    matrix: Array


def _span(bases: list[Array], leaving: list[list[_Edge]], waiting: list[list[Array]]) -> None:
    """Extend each node's orthonormal basis to hold what waits there, and to follow the edges."""
    while any(waiting):
        for node, basis in enumerate(bases):
            candidates, waiting[node] = waiting[node], []
            if not candidates or basis.shape[1] == len(basis):
                continue
            if (new := _beyond(basis, np.hstack(candidates))).size:
                bases[node] = np.hstack([basis, new])
                for edge in leaving[node]:
                    waiting[edge.target].append(edge.matrix @ new)


def _beyond(basis: Array, candidates: Array) -> Array:
    """Return orthonormal columns for what the candidates add to a basis."""
    rest = candidates - basis @ (basis.T @ candidates)
    if np.linalg.norm(rest) <= _NEW_DIRECTION:
        return basis[:, :0]
    rest -= basis @ (basis.T @ rest)
    directions, lengths, _ = np.linalg.svd(rest, full_matrices=False)
    return np.asarray(directions[:, lengths > _NEW_DIRECTION])


def seen_projectors(timeline: LinkTimeline, steps: Steps, inputs: int) -> list[Array]:
    """Return projectors that remove from the states what no weighted signal will ever see.

    There is one for each memory at each place of the timeline. The last `inputs` entries of z stay.
    """
    n, evenly = steps.A.shape[1] - inputs, np.full(len(steps.A), 1 / len(steps.A))
    A, C = transposed(steps.A[:, :n, :n]), transposed(steps.C[:, :, :n])
    sizes = typical_sizes(A, evenly, (C @ transposed(C)).mean(axis=0), n, once=False)
    A, C = A * sizes / sizes[:, None], C / sizes[:, None]
    at_step = transposed(steps.at_step[:, :, :n]) / sizes[:, None]
    phases = [*timeline.lead_in, *timeline.cycle]
    # The nodes are the memories before each phase, and after a mission's last. They are numbered
    # from the end, the way that the subspaces grow.
    counts = [*(phase.choice.shape[1] for phase in phases), len(phases[-1].firsts)]
    firsts, bases = sum(counts) - np.cumsum(counts), [np.zeros((n, 0))] * sum(counts)
    leaving: list[list[_Edge]] = [[] for _ in bases]
    cues_at: list[set[int]] = [set() for _ in bases]
    for place, phase in enumerate(phases):
        following = timeline.place(place + 1) if timeline.cycle else place + 1
        for mode, memory in zip(*phase.choice.nonzero(), strict=True):
            node, cues = firsts[place] + memory, phase.cues[mode]
            leaving[firsts[following] + phase.target[mode]].append(_Edge(node, A[cues]))
            cues_at[node].add(cues)
    # The time between the steps comes second, since rounding blurs its faint directions.
    for seen in (at_step, C):
        _span(bases, leaving, [[seen[cues] for cues in own] for own in cues_at])
    projectors = np.tile(np.eye(n + inputs), (len(bases), 1, 1))
    for projector, basis in zip(projectors, bases, strict=True):
        if basis.shape[1] < n:
            projector[:n, :n] = basis @ basis.T * sizes / sizes[:, None]
    return [projectors[first : first + count] for first, count in zip(firsts, counts, strict=True)]
