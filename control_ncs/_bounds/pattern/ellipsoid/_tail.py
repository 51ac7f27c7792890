"""The probability that a Gaussian vector is outside a sphere, for every mean in a set."""

from __future__ import annotations

import numpy as np

from ...._tools._checks import Array
from ._means import Means

# The tilts tried, as shares of the largest that is possible, and the frequencies of the Riemann
# sum, in inverse deviations of the tilted |y|^2.
_TILTS = 1 / (1 + np.exp(-np.linspace(-16, 8, 21)))
_FREQUENCIES = np.concatenate([np.linspace(0, 2, 11), 2 * 1.45 ** np.arange(1, 14)])
_LEAST_VARIANCE = 1e-24


class EllipsoidTail:
    """Bounds P(|y| >= radius) for each leaf, where y is normal with a mean in `means`.

    Arrays have an axis for the leaves, one for the levels, and then one for the dimension.
    """

    def __init__(self, covariance: Array, means: Means, radius: Array) -> None:
        variances, axes = np.linalg.eigh(covariance)
        self._error = 1e-9 * np.abs(variances).max(axis=1)[:, None] + _LEAST_VARIANCE
        self._variances, self._radius = np.maximum(variances, 0)[:, None], radius[:, None]
        self._means = means.turned(axes)
        self._nearest, self._farthest = (ends[:, None] for ends in self._means.ranges())
        self._known: list[tuple[Array, Array]] = []  # weights, and their largest sums
        if means.spread.any() or means.centers.shape[1] > 1:
            weights, nothing = np.ones_like(variances), np.zeros_like(self._radius)
            for _ in range(2):
                self._known.append((weights[:, None], self._means.largest(weights)[:, None]))
                padded = self._variances + self._error[..., None]
                weights = (1 / (1 - 2 * self._tilt(padded, nothing)[..., None] * padded))[:, 0]
            self._known.append((weights[:, None], self._means.largest(weights)[:, None]))

    def bound(self, above: Array, below: Array, stray: Array) -> Array:
        """Return the bound at each level.

        There the true covariance is at most `above` times the identity above the given one, and
        at most `below` under it. The true mean is within `stray` of the set.
        """
        variances = self._variances + (above + self._error)[..., None]
        tilt = self._tilt(variances, stray)
        slack = 1 - 2 * tilt[..., None] * variances
        pull = self._largest(1 / slack, stray)
        chernoff = tilt * (pull - self._radius**2) - np.log(slack).sum(axis=2) / 2
        # What it costs to use the largest covariance in place of the true one.
        least = np.maximum(self._variances - (below + self._error)[..., None], 0)
        price = np.fmin(np.sqrt((variances / least).prod(axis=2)), 2)
        price = np.where(pull == 0, 1, price)
        share = np.fmin(price * self._integral(variances, tilt, pull, stray), 1)
        return np.where(self._radius > 0, np.fmin(np.exp(chernoff) * share, 1), 1)

    def _largest(self, weights: Array, stray: Array) -> Array:
        """Bound the sum of weights m^2 over the means."""
        result = (weights * self._farthest**2).sum(axis=-1)
        for known, value in self._known:
            result = np.minimum(result, (weights / known).max(axis=-1) * value)
        # The variances are in increasing order, and so are the weights.
        return (np.sqrt(result) + np.sqrt(weights[..., -1]) * stray) ** 2

    def _tilt(self, variances: Array, stray: Array) -> Array:
        """Choose the tilt by a saddle-point guess of the bound. Any choice is sound."""

        def best(shares: Array) -> Array:
            tilts = shares / (2 * variances[..., -1])
            weights = 1 / (1 - 2 * tilts[..., None] * variances)
            pull = self._largest(weights, stray)
            chernoff = tilts * (pull - self._radius**2) + np.log(weights).sum(axis=-1) / 2
            scatter = 2 * tilts**2 * ((weights * variances) ** 2).sum(axis=-1)
            guess = np.nan_to_num(chernoff - 0.4 * np.log1p(scatter), nan=np.inf)
            shares = np.broadcast_to(shares, guess.shape)
            return np.take_along_axis(shares, guess.argmin(axis=0)[None], axis=0)[0]

        rough = best(_TILTS[:, None, None])
        odds = rough / (1 - rough) * np.exp(np.linspace(-0.6, 0.6, 7))[:, None, None]
        return best(odds / (1 + odds)) / (2 * variances[..., -1])

    def _integral(self, variances: Array, tilt: Array, pull: Array, stray: Array) -> Array:
        """Return an upper Riemann sum of |phi(t)| / (pi sqrt(tilt^2 + t^2)) over t > 0."""
        weights = 1 / (1 - 2 * tilt[..., None] * variances)
        tilted = weights * variances
        nearest = np.maximum(self._nearest - stray[..., None], 0) ** 2
        of_mean = np.maximum((tilted * weights * nearest).sum(axis=2), tilted[..., 0] * pull)
        t = _FREQUENCIES[:, None, None] / np.sqrt(2 * (tilted**2).sum(axis=2) + 4 * of_mean)
        turn = (2 * t[..., None] * tilted) ** 2
        # At frequency t, each weights m^2 in the exponent has lost this factor.
        loss = turn / (1 + turn) / (2 * variances)
        shared = np.minimum(loss.min(axis=3), tilt) * pull
        fall = np.maximum(shared, (loss * weights * nearest).sum(axis=3))
        modulus = np.exp(-fall - np.log1p(turn).sum(axis=3) / 4)
        cells = (modulus[:-1] * np.diff(np.arcsinh(t / tilt), axis=0)).sum(axis=0)
        beyond = 2 * modulus[-1] * (1 + 1 / turn[-1, ..., -1]) ** 0.25
        return (cells + beyond) / np.pi


def expectation(values: Array, levels: Array, moment: Array, cap: Array) -> Array:
    """Bound E[F(t)], given E[t] <= moment, F <= values[i] up to levels[i], and F <= cap.

    Each value is tried as the start of a line that clears all later cells.
    """
    values = np.minimum(np.column_stack([values, cap]), cap[:, None])
    rises = (values[:, None, 1:] - values[:, :-1, None]) / levels[:, None]
    later = np.triu(np.ones(rises.shape[1:], dtype=bool))
    slopes = np.where(later, np.maximum(rises, 0), 0).max(axis=2)
    return np.fmin((values[:, :-1] + slopes * moment[:, None]).min(axis=1), cap)
