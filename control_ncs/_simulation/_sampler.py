"""Many runs of a jump system at once, keeping only when each first violates."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from .._problem._drive import Drive
from .._problem._forecast import Forecast
from .._spec._sets import holds
from .._tools._checks import Array, Indices
from .._tools._markov import thresholds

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
    """Runs from the forecast's start. It holds only floats, so it can travel to workers."""

    def __init__(self, forecast: Forecast) -> None:
        problem = forecast.problem
        old, self.steps, self.horizon = problem.dynamics, problem.steps, problem.horizon
        self.order = order = np.argsort(-old.choice @ old.weights, kind="stable")
        self.dynamics = replace(
            old, A=old.A[order], G=old.G[order], choice=old.choice[order], target=old.target[order]
        )
        self.drive = replace(forecast.drive, B=forecast.drive.B[order])
        if not self.drive.acts:
            self.drive = Drive(self.drive.B[:, :, :0], self.drive.values[:1, :0])
        self.mean, self.covariance = forecast.mean, forecast.covariance
        # At each step of the forecast, half-spaces rows z >= bounds that cover the bad region.
        self.rows, bounds = forecast.half_spaces()
        self.bounds = bounds - 1e-12 * np.abs(bounds)
        self._watched = problem.watched
        # For each half-space, the last step at which all of it is bad, and 0 if it is only a cover.
        rules = [problem.watched[limit.rule].rule for limit in problem.limits]
        exact = [not (rule.forbidden or rule.is_round) for rule in rules]
        self.last_exact = np.array([*map(problem.last_step, problem.limits)]) * exact

    def at(self, step: Any) -> Any:
        """Return the step of the forecast to use, since it may end before the horizon."""
        return np.minimum(step, len(self.mean) - 1)

    def starts_bad(self) -> bool:
        """Tell whether the start itself is a violation."""
        return bool(self._bad_time(self.mean[:1], 0)[0] == 0)

    def _bad_time(self, z: Array, step: int) -> Indices:
        """Return the earliest time at which z[step] shows a violation, or one beyond the last."""
        result = np.full(len(z), self.steps + 1)
        for rule, read, lag in self._watched:
            if (rule.title == "inputs") <= step - lag <= self.steps:
                bad = holds(rule.region, z @ read.T) == rule.forbidden
                result[bad] = np.minimum(result[bad], step - lag)
        return result

    def run(self, runs: int, draws: Iterable[Draws]) -> tuple[Indices, Indices, Indices]:
        """Return each run's first bad k, how many half-spaces held z[k], and the time it shows.

        A run that is never bad has a k and a time beyond the last.
        """
        matrices = np.concatenate([self.dynamics.A, self.dynamics.G, self.drive.B], axis=2)
        (_, n, width), noises = matrices.shape, self.dynamics.G.shape[2]
        now, following = np.empty((2, width, runs))
        now[:n] = self.mean[0][:, None]
        clean = np.full(runs, not self.starts_bad())
        first, time = clean * (self.horizon + 1), clean * (self.steps + 1)
        covered = np.ones(runs, dtype=np.intp)
        for k, (normal, rare, mode) in enumerate(draws, 1):
            now[n : n + noises], now[n + noises :] = normal, self.drive.at(k - 1)[:, :1]
            apply_modes(matrices, now, rare, mode, following[:n])
            now, following = following, now
            inside = self.rows[self.at(k)] @ now[:n] >= self.bounds[self.at(k)][:, None]
            if (near := np.flatnonzero(inside.any(axis=0) & clean)).size:
                time[near] = self._bad_time(now[:n, near].T, k)
                hit = near[time[near] <= self.steps]
                first[hit], covered[hit], clean[hit] = k, inside[:, hit].sum(axis=0), False
        return first, covered, time
