"""The mean and the covariance of a random matrix that obeys S -> A S A' + Q, step by step.

Both are conditional on the channel state, so they follow the time-reversed chain.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from ..._jump._dynamics import Dynamics
from ..._tools._checks import Array, Indices
from ..._tools._linalg import mix, pack, packed_size, transposed, triangle, unpack
from .._rounding import UNIT, product_error, second_moment_error
from ._sandwich import Sandwich, mirror_upper, sandwich


class Recursion:
    """S[j+1] = A S[j] A' + Q from `start`, where `matrices(j)` holds each mode's A."""

    def __init__(
        self, dynamics: Dynamics, start: Array, matrices: Callable[[int], Array], Q: Array | float
    ) -> None:
        self.dynamics, self.start, self.matrices, self.Q = dynamics, start, matrices, Q
        self.state_given_mode, self.mode_given_next = dynamics.reversed()
        self.size, self.states = len(start), len(dynamics.weights)
        # The most operations behind one entry of a step of the mean.
        self.terms = 2 * (2 * self.size + len(dynamics.A) + self.states + 8)
        self._maps: tuple[Array | None, list[Sandwich]] = None, []

    def block(self, size: int) -> Indices:
        """Return where the first `size` rows and columns of S stand in pack(S)."""
        return pack(triangle(self.size)[2][:size, :size])

    def after_mode(self, j: int, S: Array) -> Array:
        """Return the mean after each mode, from the means in each channel state before it."""
        A = self.matrices(j)
        return A @ mix(self.state_given_mode, S) @ transposed(A) + self.Q

    def brackets(self) -> Iterator[Array]:
        """Yield matrices above and below E[S] at steps 0, 1 and so on, whatever the rounding."""
        pair = np.empty((2, self.states, self.size, self.size))
        pair[:] = self.start + self.terms * UNIT * self.size * np.diag(np.diag(self.start))
        for j in itertools.count():
            yield pair
            pair = self.bracket_step(j, pair)

    def bracket_step(self, j: int, pair: Array) -> Array:
        """Advance a matrix above E[S] and one below it.

        The step's worst error is added or subtracted at once, so the dynamics carry it along.
        """
        upper, lower = np.einsum("bcii->bci", pair)
        sizes = np.sqrt(self.state_given_mode @ np.abs(2 * upper - lower))
        error = product_error(self.matrices(j), sizes, self.terms)[..., None]
        error = (error + self.terms * UNIT * self.size * self.Q) * np.eye(self.size)
        following = np.empty_like(pair)
        for side, sign in enumerate((1, -1)):
            after = self.after_mode(j, pair[side]) + sign * error
            following[side] = mix(self.mode_given_next, (after + transposed(after)) / 2)
        return following

    def covariance_step(self, j: int, C: Array, means: tuple[Array, Array] | None = None) -> Array:
        """Advance a bound on the covariance of pack(S), by the law of total covariance.

        `means` are those at steps j and j + 1. Without them, the step is only its linear part.
        """
        if (A := self.matrices(j)) is not self._maps[0]:
            self._maps = A, [sandwich(mode) for mode in A]
        targets, size = self.dynamics.target, packed_size(self.size)
        allowance, diagonal = second_moment_error(self.size, len(A)), np.arange(size)
        if means is None:
            before, gaps, following = None, np.zeros((len(A), size)), np.zeros_like(C)
        else:
            before, gaps = pack(means[0]), pack(self.after_mode(j, means[0]) - means[1][targets])
            following = gaps.T * self.mode_given_next[:, None] @ gaps
        for mode, (shares, target) in enumerate(zip(self.state_given_mode, targets, strict=True)):
            mixed = C[0]
            if self.states > 1:
                mixed = np.zeros_like(mixed) if before is None else _scatter(before, shares)
                for source in np.flatnonzero(shares):
                    mixed += shares[source] * C[source]
            weight, magnitude = self.mode_given_next[target, mode], np.abs(A[mode])
            self._maps[1][mode](following[target], weight, mixed)
            sizes = unpack(np.sqrt(np.abs(np.diag(mixed))), self.size)
            error = pack(magnitude @ sizes @ magnitude.T) ** 2 + gaps[mode] ** 2
            following[target, diagonal, diagonal] += weight * allowance * error
        mirror_upper(following)
        return following


def _scatter(vectors: Array, shares: Array) -> Array:
    """Return the covariance of a vector that is drawn with these probabilities."""
    gap = vectors - shares @ vectors
    return gap.T * shares @ gap
