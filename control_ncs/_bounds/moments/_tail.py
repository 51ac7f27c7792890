"""Bounds on P(y + sqrt(known + X) xi >= b) from one high moment of X and one of y.

The standard normal xi is independent of the random X >= 0 and y. Every array has one entry per
node of the tree, and a bound that cannot be formed comes out as 1.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..._tools._checks import Array


class Crossing(NamedTuple):
    """One such event, in units in which b is 1."""

    known: Array
    unknown: Array  # at least the norm of order p of X
    p: int
    q: int

    def without_mean(self) -> Array:
        """Bound the probability for y = 0."""
        return expected_tail(self.known, self.unknown, self.p)

    def with_mean(self, reach: Array, base: Array) -> Array:
        """Bound it for a y whose norm of order 2q is `reach`; `base` is the bound for y = 0."""
        bound = self._sharing_the_limit(reach, base)
        if (i := np.flatnonzero(~(bound <= 1.5 * base))).size:
            known, unknown, r, order = self.known[i], self.unknown[i], reach[i], min(self.p, self.q)
            # The first suits a tail that rare patterns decide, and the second a Gaussian one.
            rare = 4 * order / (1 + np.sqrt(1 + 8 * order * unknown / r**2))
            for theta in (rare, np.minimum(r * np.abs(1 - r) / (known + unknown), 2000)):
                joint = expected_tail(known, unknown + r**2 / theta, order, theta)
                bound[i] = np.minimum(bound[i], joint)
        return bound

    def _sharing_the_limit(self, reach: Array, base: Array) -> Array:
        """Give y a part of b, and use Markov's inequality for the chance that it needs more."""
        base, order = np.maximum(base, 1e-250), 2 * self.q
        slope = np.maximum(-np.log(base), 2 * self.p)  # a guess at that of log(base) in b
        part = reach ** (order / (order + 1)) * (order / slope / base) ** (1 / (order + 1))
        part = np.clip(part, 1e-12, 0.6)
        rest = (1 - part) ** 2
        noise = expected_tail(self.known / rest, self.unknown / rest, self.p)
        return np.fmin(noise + (reach / part) ** order, 1)


@np.errstate(all="ignore")
def expected_tail(known: Array, norm: Array, p: int, theta: Array | float = 0.0) -> Array:
    """Bound E[F(X)] for an X >= 0 with E[X^p] <= norm^p.

    With s = 1 / (known + x), F(x) is Q(sqrt(s - theta)) for s > theta, and else 1. It lies below
    F(cut) + x^p times the largest F(x) / x^p beyond the cut.
    """
    norm = np.maximum(norm, 1e-100)
    cut = norm * np.maximum(2 * p * (known + norm) ** 2 / norm, 1) ** (1 / (p + 1))
    jump = 1 / np.maximum(theta, 1e-100) - known  # the x from which F is 1

    def log_ratio(x: Array) -> Array:
        """Bound log(F(x) (norm / x)^p), but for the factor `height`."""
        s = 1 / (known + x)
        return (theta - s - np.log(s)) / 2 + p * np.log(norm / x)

    # In s, that has one local maximum: the smaller root of known s^2 - (1 - known) s + 2p - 1.
    root = np.sqrt(np.maximum((1 - known) ** 2 - 4 * known * (2 * p - 1), 0))
    peak = np.clip((1 - known + root) / (4 * p - 2) - known, cut, jump)
    height = np.sqrt(1 / (2 * np.pi) + theta / 4)
    beyond = height * np.exp(np.maximum(log_ratio(cut), log_ratio(peak)))
    s = 1 / (known + cut)
    bound = ndtr(-np.sqrt(s - theta)) + np.maximum(beyond, (norm / jump) ** p)
    return np.where(s > 1.001 * theta, np.fmin(bound, 1), 1)
