"""The inequality that bounds high moments at every step, and its check."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._tools._checks import Array, Indices
from ..._tools._linalg import mix, transposed
from .._rounding import ABOVE, Inverses, gamma, largest_eigenvalue, power, size_of
from ._frame import MAX_ENTRIES, Frame


class Shape(NamedTuple):
    """The matrices L[s] L[s]' in a frame's coordinates, with the order that they are meant for."""

    L: Array
    order: int
    splits: tuple[int, ...] = ()  # the blocks that are replaced by longer ones, in turn


class BlockOfWays(NamedTuple):
    """Some ways in a row. With the state z at its source, inv(L[target]) z ends as X z + noise."""

    target: int
    source: int
    weight: float  # its probability, given its target
    length: int
    X: Array
    noise: Array  # the covariance
    error: Array  # of X, in the spectral norm
    noise_error: Array  # the same, for a factor of the covariance


def single_steps(frame: Frame, L: Array) -> list[BlockOfWays]:
    """Return the blocks of one way each."""
    states, zero = np.arange(len(L)), np.zeros(L.shape)
    X, error = Inverses(L).apply(states, zero + np.eye(L.shape[1]), zero)
    sizes = size_of(error)
    empty = (BlockOfWays(t, t, 1, 0, X[t], zero[t], sizes[t], np.zeros(())) for t in range(len(L)))
    return [block for one in empty for block in lengthened(frame, one)]


def lengthened(frame: Frame, block: BlockOfWays) -> list[BlockOfWays]:
    """Divide a block by the way that comes before it."""
    ways, size, result = frame.ways, size_of(block.X), []
    for way in ways.into[block.source].tolist():
        added = block.X @ frame.G[way]
        result.append(
            BlockOfWays(
                block.target,
                ways.source[way],
                block.weight * ways.weight[way],
                block.length + 1,
                block.X @ frame.A[way],
                block.noise + added @ added.T,
                *frame.errors_after(way, size, block.error, block.noise_error),
            )
        )
    return result


def blocks_of(frame: Frame, shape: Shape) -> list[BlockOfWays]:
    """Return blocks of which exactly one ends at each step; none if the splits make no sense."""
    blocks = dict(enumerate(single_steps(frame, shape.L)))
    count = len(blocks)
    for number in shape.splits:
        if number not in blocks or len(blocks) * frame.ways.size**2 > 2 * MAX_ENTRIES:
            return []
        longer = lengthened(frame, blocks.pop(number))
        blocks.update(enumerate(longer, count))
        count += len(longer)
    return list(blocks.values())


def stacked(blocks: Sequence[BlockOfWays]) -> list[Array]:
    """Return each field of the blocks as one array."""
    return [np.array(field) for field in zip(*blocks, strict=True)]


def adding(states: Indices, count: int) -> Array:
    """Return the matrix that adds up the entries of each channel state."""
    return 1.0 * (np.arange(count)[:, None] == states)


def growth(frame: Frame, shape: Shape, *, noisy: bool) -> float:
    """Return a rho with sum of w M^p <= rho^(2p) I for every target, or NaN."""
    if not (blocks := blocks_of(frame, shape)):
        return np.nan
    target, source, weight, length, X, noise, error, noise_error = stacked(blocks)
    L, p, n = shape.L[source], shape.order, frame.ways.size
    # M = K K', where K is X L beside a factor of the noise. Its error is dealt with last.
    K = X @ L
    K_error = (error + gamma(n) * size_of(X)) * size_of(L) + noisy * noise_error
    share = (weight + 1e-300) ** (1 / p) * (1 + gamma(length.max()))
    M = share[:, None, None] * (K @ transposed(K) + noisy * noise)
    M_error = gamma(n + frame.G.shape[2] + length.max()) * np.einsum("bii->b", M)
    raised, raised_error = power(M, M_error, p)
    entering = adding(target, len(shape.L))
    sum_error = entering @ (raised_error + gamma(len(blocks)) * size_of(raised))
    largest = (largest_eigenvalue(mix(entering, raised)) + sum_error).max()
    # By Minkowski's inequality, the errors of K add at most their own norm of order 2p.
    lost = ABOVE * (np.sqrt(share) * K_error).max() * len(blocks) ** (0.5 / p)
    return float((largest ** (0.5 / p) + lost) * (1 + gamma(8)))
