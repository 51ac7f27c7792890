"""Bounds on Gaussian tails whose mean and variance are themselves random.

Every argument is an array with one entry per leaf. A bound that cannot be formed comes out as 1.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr

from .._checks import Array

# Where the majorant's cells end, as fractions of log(U) from the mean to the end of the range.
_GRID = np.array(
    [0, 6e-4, 0.003, 0.01, 0.03, 0.07, 0.13, 0.21, 0.3, 0.39, 0.47, 0.55, 0.63, 0.75, 1]
)
_GRID = _GRID[:, None]


class Tail(NamedTuple):
    """The event y >= b + corner |xi|, where y is N(m, V) given the rest of the pattern."""

    b: Array
    V: Array  # at least E[V]
    known: Array  # at most V
    deviation: Array  # at least the standard deviation of V
    reach: Array  # the sum over the parts of m of s = sqrt(E[part^2])
    scatter: Array  # the sum over the parts of m of std(part^2) / s
    corner: Array

    def take(self, chosen: Array) -> Tail:
        """Return some of the leaves."""
        return Tail(*(values[chosen] for values in self))


def exact_tail(margin: Array, V: Array, corner: Array) -> Array:
    """Bound P(y - m >= margin + corner |xi|) for a known variance."""
    tail = np.where(V > 0, ndtr(-margin / np.sqrt(V)), margin <= 0)
    return tail * np.where((V > 0) & (margin > 0), erfcx(margin * corner / V / np.sqrt(2)), 1)


def entry_ratio(b: Array, V: Array, slack: Array, spread: Array) -> Array:
    """Bound P(y - b < slack + spread xi | y >= b) for y = N(0, V) and an independent xi."""
    t = b / np.sqrt(V)
    p, w = slack * b / V, spread * b / V
    mass = ndtr(p / w) - np.exp(w**2 / 2 - p + log_ndtr(p / w - w))
    return np.where((t > 0.1) & (w < 1e3), hazard(t) / t * mass + 1e-6, 1)


def hazard(t: Array) -> Array:
    """Return phi(t) / Q(t)."""
    return np.sqrt(2 / np.pi) / erfcx(t / np.sqrt(2))


def expected_tail(tail: Tail, ratio: Array, excess: Array) -> Array:
    """Bound E[P(event) min(1, ratio + X)], for any X >= 0 with E[X] <= excess."""
    result = _expected_tail(tail, ratio, excess, 1.0)
    # A large start shortens the range of U, so that a larger alpha can be the better one.
    if (again := np.flatnonzero(tail.reach * tail.b > tail.V)).size:
        other = _expected_tail(tail.take(again), ratio[again], excess[again], 4.0)
        result[again] = np.minimum(result[again], other)
    return result


def _expected_tail(tail: Tail, ratio: Array, excess: Array, stretch: float) -> Array:
    # In units of b, each part of the start enters U with alpha = tau / s.
    s, V = tail.reach / tail.b, tail.V / tail.b**2
    tau = stretch * np.maximum(V, 1e-5) / (1 - s)
    mean, shift = np.maximum(V + tau * s, 1e-12), s / tau
    deviation = tail.deviation / tail.b**2 + tau * tail.scatter / tail.b
    end = np.minimum(1 / shift, 8 * np.maximum(mean, 1))
    U = mean * np.exp(_GRID * np.log(end / mean))
    F = ndtr(-np.sqrt(np.maximum(1 / U - shift, 0)))
    if tail.corner.any():
        F *= erfcx(tail.corner / tail.b / np.sqrt(2) / U)
    floor = np.minimum(tail.known / tail.b**2, mean * (1 - 1e-12))
    result = _majorise(U, F, floor, deviation)
    if (i := np.flatnonzero(ratio + excess < 0.95)).size:
        U, F, ratio = U[:, i], F[:, i], ratio[i]
        cap = F[0] * (1 + np.minimum(deviation[i] / mean[i] ** 2, 4))
        H = np.maximum(ratio * F, F - (1 - ratio) * cap)
        result[i] = np.fmin(result[i], _majorise(U, H, floor[i], deviation[i]) + cap * excess[i])
    return np.where((tail.b > 0) & (s < 1) & (mean < 0.999 * end), np.fmin(result, 1), 1)


def _majorise(U: Array, H: Array, floor: Array, deviation: Array) -> Array:
    """Bound E[H(U)] for U >= floor with mean U[0], from H's values on a grid.

    H must be increasing, at most 1, convex in 1/U on the grid's range, and at most
    H[0] exp((1/U[0] - 1/U) / 2) below it.
    """
    x, rise, r = U - U[0], np.diff(H, axis=0), np.sqrt(U[1:] / U[:-1])
    # On each cell H lies below its chord in 1/U, which lies below this raised chord in U.
    slope, raised = rise / np.diff(x, axis=0), H[:-1] + rise * ((r - 1) / (r + 1))

    # A line from (floor, H[0]) needs only the mean.
    above, room = raised - H[0], U - floor
    steepest = np.maximum(above / room[:-1], (above + rise) / room[1:]).max(axis=0)
    linear = H[0] + room[0] * np.maximum(steepest, 1 / room[-1])

    # The parabola level + tilt x + curvature x^2 needs the variance too.
    growth = 0.5 / U[0] ** 2
    tilt = growth * H[0]
    level = raised[0] * (1 + 1e-6) + np.maximum(slope[0] - tilt, 0) * deviation / 2
    gap, climb = raised - slope * x[:-1] - level, slope - tilt
    worst = np.where(climb > 0, -2 * gap / climb, 0).clip(np.maximum(x[:-1], 1e-100), x[1:])
    curvature = np.maximum(
        ((gap + climb * worst) / worst**2).max(axis=0), np.maximum(tilt * growth / 2, x[-1] ** -2)
    )
    return np.where(deviation == 0, H[0], np.fmin(linear, level + curvature * deviation**2))
