"""Many runs of a jump system at once, keeping only how close each comes to a violation."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from ._checks import Array
from ._forecast import Forecast
from ._halfspaces import faces
from ._markov import draw, thresholds
from ._sets import ConvexSet, Ellipsoid


class _Gauge:
    """Measures depth in the bad region of one set: at least 0 if and only if z is in it.

    Depth is in standard deviations of its step, so that all limits and steps compare.
    """

    def __init__(
        self, region: ConvexSet, read: Array, covariance: Array, *, unsafe: bool, first: int = 0
    ) -> None:
        self.unsafe, self.first, self.round = unsafe, first, isinstance(region, Ellipsoid)
        if isinstance(region, Ellipsoid):
            A = np.linalg.inv(region._factor)
            b = A @ region.center
        else:
            A, b = faces(region)
            b = b if unsafe else np.nextafter(b, np.inf)  # the boundary of a safe set is safe
        self.rows, self.bounds = A @ read, b[:, None]
        variance = np.einsum("fi,kij,fj->kf", self.rows, covariance, self.rows)
        if self.round:
            variance = variance.mean(axis=1, keepdims=True)
        variance = np.where(np.isfinite(variance), np.abs(variance), 0)
        variance += 1e-12 * variance.max(axis=0)
        self.weights = np.where(variance > 0, variance, 1)[..., None] ** -0.5 * (
            -1 if unsafe else 1
        )

    def depth(self, z: Array, k: int) -> Array:
        beyond = self.rows @ z
        beyond -= self.bounds
        if self.round:
            beyond = np.linalg.norm(beyond, axis=0, keepdims=True) - 1
        beyond *= self.weights[min(k, len(self.weights) - 1)]
        return beyond.min(axis=0) if self.unsafe else beyond.max(axis=0, initial=-np.inf)


class Sampler:
    """Runs from one start. Holds only arrays, so that it travels to workers cheaply."""

    def __init__(self, forecast: Forecast, start: Array) -> None:
        problem, covariance = forecast.problem, forecast.covariance
        dynamics, spec = problem.dynamics, problem.spec
        self.horizon, self.noises = problem.horizon, dynamics.G.shape[2]
        self.start = problem.embed @ start
        # The likeliest mode comes first: it is applied to all runs, and the rest are redone.
        order = np.argsort(-dynamics.choice @ dynamics.weights, kind="stable")
        self._matrices = np.concatenate([dynamics.A, dynamics.G], axis=2)[order]
        self._target, self._first = dynamics.target[order], thresholds(dynamics.weights)
        cuts = thresholds(dynamics.choice[order].T)
        self._usual = cuts[:, 0] if cuts.size else np.ones(1)
        # One sorted list serves all channel states: state c looks up 2 c + its uniform number.
        cuts = np.column_stack([cuts, np.full(len(cuts), 1.5)])
        self._cuts = (cuts + 2 * np.arange(len(cuts))[:, None]).ravel()
        self._gauges = [_Gauge(r, problem.state, covariance, unsafe=True) for r in spec.unsafe]
        if spec.safe is not None:
            self._gauges.append(_Gauge(spec.safe, problem.state, covariance, unsafe=False))
        if spec.inputs is not None:
            self._gauges.append(
                _Gauge(spec.inputs, problem.command, covariance, unsafe=False, first=1)
            )

    def scores(self, first: Array, randomness: Iterable[tuple[Array, Array]]) -> Iterator[Array]:
        """Yield each run's greatest depth so far, at steps 0 to the horizon, in one array.

        `first` has a uniform number per run. `randomness` has, for each step, standard normal
        numbers shaped (noises, runs) and a uniform number per run.
        """
        n, modes = len(self.start), len(self._matrices)
        now, following = np.empty((2, n + self.noises, len(first)))
        now[:n] = self.start[:, None]
        state, remembers = draw(self._first, first), len(self._usual) > 1
        score = np.full(len(first), -np.inf)
        yield self._deepen(score, now[:n], 0)
        for k, (normal, uniform) in enumerate(randomness, 1):
            now[n:] = normal
            np.matmul(self._matrices[0], now, out=following[:n])
            rare = np.flatnonzero(uniform >= self._usual[state if remembers else 0])
            place = np.searchsorted(self._cuts, uniform[rare] + 2 * state[rare], side="right")
            mode = (place % modes).astype(np.int16)
            order = np.argsort(mode, kind="stable")
            rare, mode = rare[order], mode[order]
            before, after = now.take(rare, axis=1), np.empty((n, len(rare)))
            end = 0
            for i, count in enumerate(np.bincount(mode).tolist()):
                if count:
                    begin, end = end, end + count
                    np.matmul(self._matrices[i], before[:, begin:end], out=after[:, begin:end])
            following[:n, rare] = after
            if remembers:
                state[:] = self._target[0]
                state[rare] = self._target[mode]
            now, following = following, now
            yield self._deepen(score, now[:n], k)

    def _deepen(self, score: Array, z: Array, k: int) -> Array:
        for gauge in self._gauges:
            if k >= gauge.first:
                np.fmax(score, gauge.depth(z, k), out=score)
        return score

    @np.errstate(all="ignore")
    def violations(self, runs: int, seed: np.random.SeedSequence) -> Array:
        """Count the independent runs that have violated by each step."""
        rng = np.random.Generator(np.random.SFC64(seed))
        randomness = (
            (rng.standard_normal((self.noises, runs)), rng.random(runs))
            for _ in range(self.horizon)
        )
        scores = self.scores(rng.random(runs), randomness)
        return np.array([np.count_nonzero(score >= 0) for score in scores], dtype=float)
