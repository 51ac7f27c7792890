"""Many runs of a jump system at once, keeping only when each first violates."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._bounds._forecast import Forecast
from .._tools._checks import Array, Indices
from .._tools._markov import draw, thresholds

# One step's randomness: standard normal numbers shaped (noises, runs), the runs whose mode is not
# mode 0, and their modes.
Draws = tuple[Array, Indices, Indices]


class Chooser:
    """Draws from the rows of a matrix of probabilities, a different row for each run."""

    def __init__(self, rows: Array) -> None:
        # One sorted list serves all rows: row r looks up 2 r + its uniform number.
        cuts = np.column_stack([thresholds(rows), np.full(len(rows), 1.5)])
        self.first, self._width = cuts[:, 0], rows.shape[1]
        self._cuts = (cuts + 2 * np.arange(len(rows))[:, None]).ravel()

    def __call__(self, row: Indices, uniform: Array) -> Indices:
        return np.searchsorted(self._cuts, uniform + 2 * row, side="right") % self._width


def apply_modes(matrices: Array, columns: Array, rare: Indices, mode: Indices, out: Array) -> None:
    """Multiply each column by its mode's matrix: all by that of mode 0, then the rare again."""
    np.matmul(matrices[0], columns, out=out)
    rare = rare[np.argsort(mode.astype(np.int16), kind="stable")]
    before, after = columns.take(rare, axis=1), np.empty((len(out), len(rare)))
    end = 0
    for i, count in enumerate(np.bincount(mode).tolist()):
        if count:
            begin, end = end, end + count
            np.matmul(matrices[i], before[:, begin:end], out=after[:, begin:end])
    for row, values in zip(out, after, strict=True):
        row[rare] = values


class Sampler:
    """Runs from the forecast's start. It holds no StateSpace, so it can travel to workers."""

    def __init__(self, forecast: Forecast) -> None:
        problem = forecast.problem
        old, self._spec, self.horizon = problem.dynamics, problem.spec, problem.horizon
        order = np.argsort(-old.choice @ old.weights, kind="stable")
        self.dynamics = replace(
            old, A=old.A[order], G=old.G[order], choice=old.choice[order], target=old.target[order]
        )
        self.mean, self.covariance = forecast.mean, forecast.covariance
        # At each step of the forecast, half-spaces rows z >= bounds that cover the bad region.
        self.rows, bounds = forecast.half_spaces()
        self.bounds = bounds - 1e-12 * np.abs(bounds)
        self._state = problem.state
        self._command = problem.command if self._spec.inputs else problem.state[:0]

    def at(self, step: Any) -> Any:
        """Return the step of the forecast to use, since it may end before the horizon."""
        return np.minimum(step, len(self.mean) - 1)

    def starts_bad(self) -> bool:
        """Tell whether the start itself is a violation."""
        return bool(self._bad(self.mean[:1], 0)[0])

    def _bad(self, z: Array, step: int) -> Any:
        spec, x = self._spec, z @ self._state.T
        bad = np.zeros(len(z), dtype=bool) if spec.safe is None else ~spec.safe._contains(x)
        for region in spec.unsafe:
            bad |= region._contains(x)
        if spec.inputs is not None and step:
            bad |= ~spec.inputs._contains(z @ self._command.T)
        return bad

    def run(self, runs: int, draws: Iterable[Draws]) -> tuple[Indices, Indices]:
        """Return each run's first bad step, or horizon + 1, and how many half-spaces held then."""
        matrices = np.concatenate([self.dynamics.A, self.dynamics.G], axis=2)
        _, n, width = matrices.shape
        now, following = np.empty((2, width, runs))
        now[:n] = self.mean[0][:, None]
        clean = np.full(runs, not self.starts_bad())
        first, covered = clean * (self.horizon + 1), np.ones(runs, dtype=np.intp)
        for k, (normal, rare, mode) in enumerate(draws, 1):
            now[n:] = normal
            apply_modes(matrices, now, rare, mode, following[:n])
            now, following = following, now
            inside = self.rows[self.at(k)] @ now[:n] >= self.bounds[self.at(k)][:, None]
            if (near := np.flatnonzero(inside.any(axis=0) & clean)).size:
                hit = near[self._bad(now[:n, near].T, k)]
                first[hit], covered[hit], clean[hit] = k, inside[:, hit].sum(axis=0), False
        return first, covered

    def _draws(self, runs: int, rng: np.random.Generator) -> Iterator[Draws]:
        dynamics = self.dynamics
        choose, remembers = Chooser(dynamics.choice.T), len(dynamics.weights) > 1
        state = draw(thresholds(dynamics.weights), rng.random(runs))
        for _ in range(self.horizon):
            uniform = rng.random(runs)
            rare = np.flatnonzero(uniform >= choose.first[state if remembers else 0])
            mode = choose(state[rare], uniform[rare])
            yield rng.standard_normal((dynamics.G.shape[2], runs)), rare, mode
            if remembers:
                state[:] = dynamics.target[0]
                state[rare] = dynamics.target[mode]

    @np.errstate(all="ignore")
    def violations(self, runs: int, seed: np.random.SeedSequence) -> Indices:
        """Count the independent runs that have violated by each step."""
        first, _ = self.run(runs, self._draws(runs, np.random.Generator(np.random.SFC64(seed))))
        return np.bincount(first, minlength=self.horizon + 2)[:-1].cumsum()
