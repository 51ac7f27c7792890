"""Moments, over the patterns of modes, of what the first j steps leave behind.

Given its modes, z[j] is Gaussian with a covariance S and a mean that is linear in the start. Up to
three random matrices describe this, and each obeys S -> A S A' + Q:

noise    S itself
spread   the image of an envelope of the starts about their centre
centre   an envelope of d d', where d is the run from the centre of the starts less its mean over
         the patterns, for any of the drive's constants

All moments are conditional on the channel state at step j. A *slot* is one step j or, for a leaf
that late steps share, all steps from j on.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol

import numpy as np

from ..._problem._problem import Problem
from ..._tools._checks import Array, Indices, check_entries
from ..._tools._linalg import pack, packed_size, positive_part, runs_of, triangle
from .._rounding import product_error
from ._recursion import Recursion

NOMINAL, DRIFT, START = 0, 1, slice(2, None)
_STORED_ENTRIES = 120_000_000
_THREADED_SIZE = 400
_ROUNDING = 1e-13


class Past(Protocol):
    """What a leaf needs to know of the steps before it. PastMoments documents the methods."""

    last: int

    def slots(self, step: Indices, shared: Array) -> Indices: ...
    def nominal(self, rows: Array, slot: Indices) -> Array: ...
    def transient(self, rows: Array, slot: Indices) -> Array: ...
    def means(self, f: Array, slot: Indices, state: Indices) -> Array: ...
    def deviations(
        self, f: Array, slot: Indices, state: Indices, part: int, span: Indices
    ) -> Array: ...


def parts_needed(problem: Problem) -> Array:
    """Tell whether each of noise, spread and centre is needed."""
    return np.array([True, problem.hull.envelope().any(), _moves(problem)])


def part_count(problem: Problem) -> int:
    """Return how many of the three matrices are needed."""
    return int(parts_needed(problem).sum())


def _moves(problem: Problem) -> bool:
    return bool(problem.hull.center.any() or problem.drive.acts)


def widest_part(problem: Problem) -> int:
    """Return the size of the largest matrix. That of the centre holds the constants too."""
    return problem.dynamics.size + _moves(problem) * problem.drive.constants


def covariance_entries(problem: Problem) -> int:
    """Return how many numbers the covariance of the largest matrix has, at one step."""
    return len(problem.dynamics.weights) * packed_size(widest_part(problem)) ** 2


def earliest_shared(problem: Problem) -> int:
    """Return the first step that may share a tree with later ones. The inputs must have settled."""
    if problem.drive.acts:
        return min(max(problem.drive.settles + 2, 3), problem.horizon + 1)
    return 3


def check_moments(problem: Problem) -> None:
    """Refuse a problem whose first moments, at every step, would be too large to hold."""
    dynamics, T = problem.dynamics, problem.horizon
    single = T if len(dynamics.A) == 1 else min(T, earliest_shared(problem))
    entries = (T + single) * dynamics.size**2 * part_count(problem)
    check_entries(
        2 * len(dynamics.weights) * max(entries, T * widest_part(problem) ** 2),
        "the moments of the pattern bound",
        "shorten the horizon, or use method='barrier'",
    )


def slot_capacity(problem: Problem) -> int:
    """Return for how many steps second moments can be kept apart."""
    size = packed_size(problem.dynamics.size) ** 2 * len(problem.dynamics.weights)
    return _STORED_ENTRIES // (size * part_count(problem))


def recursions(problem: Problem, path: Array, envelope: Array, held: int) -> list[Recursion]:
    """Return the parts that are needed, of noise, spread and centre.

    `path` is the mean for each of the drive's constants, shaped (steps, n, constants). The centre
    is measured from it, and from `path[held]` at all steps after that one.
    """
    dynamics, drive, Z, n = problem.dynamics, problem.drive, problem.embed, problem.dynamics.size

    def centred(j: int, following: int) -> Array:
        """Return the step of (d, constants)."""
        A = np.pad(dynamics.A, ((0, 0), (0, drive.constants), (0, drive.constants)))
        A[:, :n, n:] = dynamics.A @ path[j] + drive.push(j) - path[following]
        A[:, n:, n:] = np.eye(drive.constants)
        return A

    parts = [Recursion(dynamics, np.zeros((n, n)), lambda j: dynamics.A, dynamics.Q)]
    if envelope.any():
        error = product_error(Z, np.sqrt(np.diag(envelope)), 2 * len(envelope) + 4)
        parts.append(Recursion(dynamics, Z @ envelope @ Z.T + np.diag(error), parts[0].matrices, 0))
    if _moves(problem):
        start = np.diag(np.append(np.zeros(n), _envelope_of_constants(path)))
        steady = centred(held, held)
        parts.append(
            Recursion(dynamics, start, lambda j: centred(j, j + 1) if j < held else steady, 0)
        )
    return parts


def slot_table(matrices: list[Array]) -> Array:
    """Pack NOMINAL, DRIFT and the START along a last axis, and allow for rounding in their use."""
    size, table = matrices[0].shape[-1], np.stack([*map(pack, matrices)], -1)
    diagonal = np.diag(triangle(size)[2])
    allowance = _ROUNDING * size * np.abs(table[..., diagonal, :])
    allowance[..., DRIFT] = 2 * allowance[..., NOMINAL]
    table[..., diagonal, :] += allowance
    return table


class PastMoments:
    """The moments for steps 0 to `last`, and pooled from each of them to the horizon."""

    def __init__(self, problem: Problem, path: Array, envelope: Array, last: int) -> None:
        """`path` is the mean for each of the drive's constants, shaped (steps, n, constants)."""
        self.states, self.steps, self.last = len(problem.dynamics.weights), problem.horizon, last
        self._size = n = problem.dynamics.size
        self._problem = problem
        self._parts = recursions(problem, path, envelope, self.steps - 1)
        brackets = [
            np.fromiter(
                part.brackets(),
                np.dtype((float, (2, self.states, part.size, part.size))),
                self.steps,
            )
            for part in self._parts
        ]
        self._means = [pair[:, 0] for pair in brackets]
        self._tabulate(path[: self.steps], brackets[0][:, 1], [S[..., :n, :n] for S in self._means])
        self._stored: list[tuple[Array, Array]] = []
        self._sums: dict[tuple[int, int], list[tuple[Array, Array]]] = {}
        self.anchored: dict[int, Array] = {}  # for each part, its covariance at the anchor

    def _tabulate(self, path: Array, lower: Array, moments: list[Array]) -> None:
        """Fill the slots: first the single steps, then the shared ones."""
        kept = slice(0, self.last + 1)
        noise, *starts = moments
        # From a start of zero, E[S] increases with j, so its last value bounds the others.
        final = np.broadcast_to(noise[-1], noise[kept].shape)
        single = [noise[kept], noise[kept] - lower[kept], *(S[kept] for S in starts)]
        shared = [final, final - lower[kept], *(self._envelopes(S) for S in starts)]
        table = np.concatenate([slot_table(single), slot_table(shared)])
        self._table = table.reshape(-1, *table.shape[2:])
        distance = np.abs(path - path[-1]).sum(axis=2)
        transient = np.maximum.accumulate(distance[::-1])[::-1][kept]
        self._center = np.concatenate([path[kept], np.broadcast_to(path[-1], path[kept].shape)])
        self._transient = np.concatenate([np.zeros_like(transient), transient])

    def _envelopes(self, S: Array) -> Array:
        """Return, for each j, a matrix above all of S[j:] in the semidefinite order."""
        result = np.full((self.last + 1, *S.shape[1:]), np.nan)
        if self.last < self.steps - 1 and np.abs(S).max() < 1e150:
            envelope = S[-1]
            for j in range(self.steps - 1, -1, -1):
                envelope = envelope + positive_part(S[j] - envelope)
                result[min(j, self.last)] = envelope
        return result

    def add_second_moments(self, advance: Callable[[float], object], anchor: int = -1) -> None:
        """Compute the covariance of each packed matrix; `advance` is told the fraction done.

        Those of the step `anchor` are also kept as they are, for the steps beyond the horizon.
        """
        size, what = packed_size(self._size), "the second moments of the pattern bound"
        check_entries(covariance_entries(self._problem), what, "use fewer uncertain inputs")
        for _ in self._parts:
            correlation = np.zeros((self.last + 1, self.states, size, size), dtype=np.float32)
            self._stored.append((correlation, np.zeros(correlation.shape[:3])))
        streams = [self._store(i, anchor) for i in range(len(self._parts))]
        with ThreadPoolExecutor(len(streams)) as pool:
            each = pool.map if size >= _THREADED_SIZE else map
            for _ in range(self.steps):
                list(each(np.errstate(all="ignore")(next), streams))
                advance(1 / self.steps)

    def _store(self, i: int, anchor: int) -> Iterator[None]:
        """Store one part's covariances, pausing after each step."""
        part, inside = self._parts[i], self._parts[i].block(self._size)
        (correlation, scale), pooled = self._stored[i], np.zeros(self._stored[i][0].shape[1:])
        for j, C in enumerate(self._covariances(part, self._means[i])):
            if j == anchor:
                self.anchored[i] = C
            if part.size > self._size:
                C = C[:, inside][:, :, inside]
            if j >= self.last:
                C = np.add(pooled, C, out=pooled)
            if j < self.last or j == self.steps - 1:
                # Correlations keep in single precision; `deviations` allows for that.
                correlation[min(j, self.last)], scale[min(j, self.last)] = _normalise(C)
            yield

    def _covariances(self, part: Recursion, means: Array) -> Iterator[Array]:
        """Yield the covariance of pack(S) at each step."""
        size = packed_size(part.size)
        yield (C := np.zeros((self.states, size, size)))
        for j in range(self.steps - 1):
            yield (C := part.covariance_step(j, C, (means[j], means[j + 1])))

    def slots(self, step: Indices, shared: Array) -> Indices:
        """Return the slot of each leaf. The last shared one holds all later steps too."""
        return np.minimum(step, self.last) + shared * (self.last + 1)

    def nominal(self, rows: Array, slot: Indices) -> Array:
        """Return g E[z[j]] for each constant; for a shared slot, at its last step."""
        return np.einsum("ki,kic->kc", rows, self._center[slot])

    def transient(self, rows: Array, slot: Indices) -> Array:
        """Bound how far g E[z[j]] is from the nominal over a slot, for any constants."""
        return np.einsum("ki,ki->k", np.abs(rows), self._transient[slot])

    def means(self, f: Array, slot: Indices, state: Indices) -> Array:
        """Return f . pack(M), shaped (matrix, leaf), for the slot's matrices M.

        NOMINAL is above E[S] by at most DRIFT, and each of START is above that part's mean.
        """
        result = np.empty((len(f), self._table.shape[-1]))
        for key, run in runs_of(slot * self.states + state):
            result[run] = f[run] @ self._table[key]
        return result.T

    def deviations(
        self, f: Array, slot: Indices, state: Indices, part: int, span: Indices
    ) -> Array:
        """Bound the root of the mean variance of f . pack(S), over any `span` steps of the slot."""
        result = np.full(len(f), np.inf)
        if not self._stored:
            return result
        for key, run in runs_of(slot * self.states + state):
            correlation, scale = self._covariance(part, *divmod(key, self.states))
            scaled = f[run] * scale
            result[run] = np.einsum("ki,ki->k", scaled @ correlation, scaled)
            result[run] += 2.0**-23 * np.abs(scaled).sum(axis=1) ** 2
        return np.sqrt(result / span)

    def _covariance(self, part: int, slot: int, state: int) -> tuple[Array, Array]:
        correlations, scales = (stack[:, state] for stack in self._stored[part])
        if slot <= self.last:
            return correlations[slot], scales[slot]
        # Entry i is the sum over all steps from last - i on, built only as deep as leaves go.
        sums = self._sums.setdefault((part, state), [(correlations[-1], scales[-1])])
        for j in range(self.last - len(sums), slot - self.last - 2, -1):
            terms = [sums[-1], (correlations[j], scales[j])]
            sums.append(_normalise(sum(R * np.outer(root, root) for R, root in terms)))
        return sums[2 * self.last + 1 - slot]


def _envelope_of_constants(path: Array) -> Array:
    """Return a diagonal above c c' for all c: by Cauchy-Schwarz, 1 / shares of a whole."""
    sizes = np.abs(path).max(axis=0).sum(axis=0)
    if not 0 < sizes.sum() < np.inf:
        sizes = np.ones(len(sizes))
    shares = 0.1 / len(sizes) + 0.9 * sizes / sizes.sum()
    return shares.sum() / shares


def _normalise(C: Any) -> tuple[Array, Array]:
    """Split covariance matrices into correlations and standard deviations."""
    root = np.sqrt(np.abs(np.einsum("...ii->...i", C)))
    inverse = 1 / np.where(root > 0, root, np.inf)
    return C * inverse[..., None, :] * inverse[..., None], root
