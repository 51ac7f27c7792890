"""A Gaussian picture of the loop. It guides choices that affect tightness, and proves nothing."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from .._spec._halfspaces import separate
from .._tools._checks import Array, check_entries
from ._problem import Limit, Problem


class Cover(NamedTuple):
    """For each step, two half-spaces rows[k, i] z >= bounds[k, i] that both contain a limit."""

    rows: Array
    bounds: Array

    def merged(self) -> tuple[Array, Array]:
        """Return the rows and bounds of each step's sum of the two, itself a cover."""
        return self.rows.sum(axis=1), self.bounds.sum(axis=1)


class Forecast:
    """The mean response to any start, and the moments of a run from one: by default the centre."""

    @np.errstate(all="ignore")
    def __init__(self, problem: Problem, steps: int, start: Array | None = None) -> None:
        dynamics, hull = problem.dynamics, problem.hull
        check_entries((steps + 1) * dynamics.size**2, "the covariances", "shorten the horizon")
        self.problem = problem
        responses: list[Array] = [dynamics.weights[:, None, None] * problem.embed]
        for _ in range(steps):
            responses.append(dynamics.mean_step(responses[-1]))
        self.response = np.array([response.sum(axis=0) for response in responses])
        self.mean = self.response @ (hull.center if start is None else start)
        history = dynamics.moments(self.mean[0], np.outer(self.mean[0], self.mean[0]), steps)
        self.covariance = np.array([second - np.outer(mean, mean) for mean, second in history])

    @np.errstate(all="ignore")
    def cover(self, limit: Limit) -> Cover:
        """Choose each step's half-spaces, facing the mean of that step."""
        problem, count = self.problem, len(self.mean)
        rows, bounds = np.zeros((count, 2, len(limit.h))), np.zeros((count, 2))
        if limit.region is None:
            rows[:, 0], bounds[:, 0] = limit.h, limit.b
            return Cover(rows, bounds)
        read = problem.state
        response = read @ self.response
        spread = response @ problem.hull.envelope() @ response.transpose(0, 2, 1)
        covariances = read @ self.covariance @ read.T + spread
        for k, (mean, covariance) in enumerate(zip(self.mean, covariances, strict=True)):
            h, bounds[k] = separate(limit.region, read @ mean, covariance)
            rows[k] = h @ read
        return Cover(rows, bounds)

    def half_spaces(self) -> tuple[Array, Array]:
        """Return (rows, bounds) of one half-space per step and limit, indexed in that order."""
        covers = [self.cover(limit).merged() for limit in self.problem.limits]
        rows, bounds = (np.stack(part, axis=1) for part in zip(*covers, strict=True))
        return rows, bounds

    @np.errstate(all="ignore")
    def margins(self, rows: Array, bounds: Array) -> tuple[Array, Array, Array]:
        """Return each step's distance from the mean, the starts' reach, and the deviation."""
        reach = self.problem.hull.support(self.sensitivity(rows))
        variance = np.einsum("ki,kij,kj->k", rows, self.covariance, rows)
        return bounds - (rows * self.mean).sum(axis=1), reach, np.sqrt(np.maximum(variance, 0))

    def sensitivity(self, rows: Array) -> Array:
        """Return the gradient of rows[k] E[z[k]] with respect to the start."""
        return np.einsum("ki,kij->kj", rows, self.response)

    def log_risk(self, cover: Cover) -> Array:
        """Guess the logarithm of each step's probability of being in the cover."""
        margin, reach, deviation = self.margins(*cover.merged())
        return log_tail(margin - reach, deviation)


@np.errstate(all="ignore")
def log_tail(margin: Array, deviation: Array) -> Array:
    """Return log Q(margin / deviation), kept finite."""
    return log_ndtr(-np.clip(np.nan_to_num(margin / deviation), -1e6, 1e6))
