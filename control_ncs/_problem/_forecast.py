"""A Gaussian picture of the loop. It guides choices that affect tightness, and proves nothing."""

from __future__ import annotations

import numpy as np
from scipy.special import log_ndtr

from .._tools._checks import Array
from .._tools._linalg import transposed
from ._covers import Cover, Multipliers, cover_of, multipliers_facing
from ._limits import Limit
from ._state_moments import StateMoments

_SETTLED = 1e-6  # a relative change of the moments that deserves no new half-spaces


class Forecast(StateMoments):
    """Treats the state as Gaussian, with its exact mean and covariance."""

    @np.errstate(all="ignore")
    def multipliers(self, limit: Limit) -> Multipliers | None:
        """Choose each step's half-spaces for an unsafe set, facing the mean of that step."""
        if limit.region is None:
            return None
        read = limit.read
        response, swing = read @ self.response, read @ self.swing
        spread = response @ self.problem.hull.envelope() @ transposed(response)
        covariances = read @ self.covariance @ read.T + spread + swing @ transposed(swing)
        means, deviations = self.mean @ read.T, np.sqrt(np.einsum("kii->ki", covariances[-1:]))
        settled = (np.abs(means - means[-1]) <= _SETTLED * deviations).all(axis=1)
        changes = np.abs(covariances - covariances[-1])
        settled &= (changes <= _SETTLED * deviations * deviations.T).all(axis=(1, 2))
        since = np.arange(min(np.flatnonzero(~settled).max(initial=0) + 2, len(means)))
        weights = [multipliers_facing(limit.region, means[k], covariances[k]) for k in since]
        return since, np.array(weights)

    def cover(self, limit: Limit) -> Cover:
        """Return half-spaces that contain a limit, for each step; empty where it does not hold."""
        steps = np.arange(len(self.mean))
        cover = cover_of(limit, self.multipliers(limit), steps)
        if limit.first > 1:
            cover.bounds[: limit.first, 0] = np.inf
        if limit.last is not None:
            cover.bounds[limit.last + 1 :, 0] = np.inf
        return cover

    def half_spaces(self) -> tuple[Array, Array]:
        """Return (rows, bounds) of one half-space per step and limit, indexed in that order."""
        covers = [self.cover(limit).merged() for limit in self.problem.limits]
        rows, bounds = (np.stack(part, axis=1) for part in zip(*covers, strict=True))
        return rows, bounds

    def log_risk(self, cover: Cover) -> Array:
        """Guess the logarithm of each step's probability of being in the cover."""
        margin, reach, deviation = self.margins(*cover.merged())
        return log_tail(margin - reach, deviation)


@np.errstate(all="ignore")
def log_tail(margin: Array, deviation: Array) -> Array:
    """Return log Q(margin / deviation), kept finite."""
    return log_ndtr(-np.clip(np.nan_to_num(margin / deviation), -1e6, 1e6))
