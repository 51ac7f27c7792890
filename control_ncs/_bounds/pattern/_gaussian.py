"""Bounds on Gaussian tails whose mean and variance are themselves random.

Every argument is an array with one entry per leaf. A bound that cannot be formed comes out as 1.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr

from ..._tools._checks import Array

# Where the majorant's cells end, as fractions of log(U) from the mean to the end of the range.
_GRID = np.array(
    [0, 6e-4, 0.003, 0.01, 0.03, 0.07, 0.13, 0.21, 0.3, 0.39, 0.47, 0.55, 0.63, 0.75, 1]
)
_GRID = _GRID[:, None]
# Multiples of the weight of the start that would be best if U were not random.
_STRETCHES = np.array([[0.35], [1], [2.5], [7]])


class FaceTail(NamedTuple):
    """The event y >= b + corner |xi|, where y is N(m, V) given the rest of the pattern."""

    b: Array
    V: Array  # at least E[V]
    known: Array  # at most V
    deviation: Array  # at least the standard deviation of V
    reach: Array  # the sum over the parts of m of s = sqrt(E[part^2])
    scatter: Array  # the sum over the parts of m of std(part^2) / s
    corner: Array
    mirrored: Array  # whether the event for -y counts too, with a start symmetric about 0

    def take(self, chosen: Array) -> FaceTail:
        """Return some of the leaves."""
        return FaceTail(*(values[chosen] for values in self))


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


def expected_tail(tail: FaceTail, ratio: Array, excess: Array) -> Array:
    """Bound E[P(event) min(1, ratio + X)], for any X >= 0 with E[X] <= excess.

    For a mirrored leaf this bounds the average over the event and its mirror image.
    """
    tau, shift, end, top = _start_weight(tail, ratio)
    mean, deviation = _moments(tail, tau)
    U = mean * np.exp(_GRID * np.log(end / mean))
    F = ndtr(-np.sqrt(np.maximum(1 / U - shift, 0)))
    if tail.corner.any():
        F *= erfcx(tail.corner / tail.b / np.sqrt(2) / U)
    floor = np.minimum(tail.known / tail.b**2, mean * (1 - 1e-12))
    result = _majorise(U, F, top, floor, deviation)
    if (i := np.flatnonzero(ratio + excess < 0.95)).size:
        U, F, ratio = U[:, i], F[:, i], ratio[i]
        cap = F[0] * (1 + np.minimum(deviation[i] / mean[i] ** 2, 4))
        H = np.maximum(ratio * F, F - (1 - ratio) * cap)
        entering = _majorise(U, H, top[i], floor[i], deviation[i]) + cap * excess[i]
        result[i] = np.fmin(result[i], entering)
    return np.where((tail.b > 0) & (tau > 0) & (mean < 0.999 * end), np.fmin(result, 1), 1)


def _moments(tail: FaceTail, tau: Array) -> tuple[Array, Array]:
    """Bound the mean and the standard deviation of U, in units of b squared.

    U is V plus, for each part of m, (tau b / s) part^2.
    """
    mean = np.maximum(tail.V / tail.b**2 + tau * tail.reach / tail.b, 1e-12)
    return mean, tail.deviation / tail.b**2 + tau * tail.scatter / tail.b


def _start_weight(tail: FaceTail, ratio: Array) -> tuple[Array, Array, Array, Array]:
    """Choose how the start enters U, by a rough model of the bound. Any tau > 0 is sound.

    Returns (tau, shift, end, top): the probability is at most Q(sqrt(1/U - shift)) for U up to
    `end`, and at most `top` beyond.
    """
    s = np.maximum(tail.reach / tail.b, 1e-30)
    tau = np.vstack([_STRETCHES * np.maximum(tail.V / tail.b**2, 1e-5) / (1 - s), 3 * s])
    shift = s / tau
    shift[-1] = 0
    mean, deviation = _moments(tail, tau)
    near = ratio * ndtr(-np.sqrt(np.maximum(1 / mean - shift, 0)))
    far = np.where(deviation < np.inf, deviation**2, mean) * (1 / 3 + shift * (0.2 + shift))
    cost = np.nan_to_num(near + np.minimum(far, 1), nan=9)
    # The slight preference settles ties, which rounding would settle differently on each machine.
    cost[-1] = np.where(tail.mirrored, 0.99 * cost[-1], np.inf)
    best, leaf = cost.argmin(axis=0), np.arange(len(s))
    tau, shift, mean = tau[best, leaf], shift[best, leaf], mean[best, leaf]
    paired = best == len(_STRETCHES)
    end = np.where(paired, 4 / 3, np.minimum(1 / shift, 8 * np.maximum(mean, 1)))
    return tau, shift, end, np.where(paired, 0.5, 1)


def _majorise(U: Array, H: Array, top: Array, floor: Array, deviation: Array) -> Array:
    """Bound E[H(U)] for U >= floor with mean U[0], from H's values on a grid.

    H must be increasing, at most `top`, convex in 1/U on the grid's range, and at most
    H[0] exp((1/U[0] - 1/U) / 2) below it.
    """
    x, rise, r = U - U[0], np.diff(H, axis=0), np.sqrt(U[1:] / U[:-1])
    # On each cell H lies below its chord in 1/U, which lies below this raised chord in U.
    slope, raised = rise / np.diff(x, axis=0), H[:-1] + rise * ((r - 1) / (r + 1))

    # A line from (floor, H[0]) needs only the mean.
    above, room = raised - H[0], U - floor
    steepest = np.maximum(above / room[:-1], (above + rise) / room[1:]).max(axis=0)
    linear = H[0] + room[0] * np.maximum(steepest, top / room[-1])

    # The parabola level + tilt x + curvature x^2 needs the variance too.
    growth = 0.5 / U[0] ** 2
    tilt = growth * H[0]
    level = raised[0] * (1 + 1e-6) + np.maximum(slope[0] - tilt, 0) * deviation / 2
    gap, climb = raised - slope * x[:-1] - level, slope - tilt
    worst = np.where(climb > 0, -2 * gap / climb, 0).clip(np.maximum(x[:-1], 1e-100), x[1:])
    curvature = np.maximum(
        ((gap + climb * worst) / worst**2).max(axis=0),
        np.maximum(tilt * growth / 2, top / x[-1] ** 2),
    )
    return np.where(deviation == 0, H[0], np.fmin(linear, level + curvature * deviation**2))
