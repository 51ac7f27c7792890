"""A Gaussian picture of the loop. It guides choices that affect tightness, and proves nothing."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from .._jump._dynamics import Dynamics
from .._spec._halfspaces import separate
from .._tools._checks import Array, check_entries
from .._tools._linalg import mix, transposed
from ._drive import Drive
from ._limits import Limit
from ._problem import Problem


class Cover(NamedTuple):
    """For each step, two half-spaces rows[k, i] z >= bounds[k, i] that both contain a limit."""

    rows: Array
    bounds: Array
    terms: Array  # (steps, n): the sizes of the terms that were added up to give the rows

    def merged(self) -> tuple[Array, Array]:
        """Return the rows and bounds of each step's sum of the two, itself a cover."""
        return self.rows.sum(axis=1), self.bounds.sum(axis=1)


def mean_path(dynamics: Dynamics, drive: Drive, start: Array, steps: int) -> Array:
    """Return E[z[k]] for each of the drive's constants, shaped (steps + 1, n, constants).

    The response to `start` is part of the first column.
    """
    first = np.zeros((len(dynamics.weights), dynamics.size, drive.constants))
    first[:, :, 0] = np.outer(dynamics.weights, start)
    entering, acts = dynamics.into * (dynamics.choice @ dynamics.weights), drive.acts
    path = [first.sum(axis=0)]
    for k in range(steps):
        first = dynamics.mean_step(first) + (mix(entering, drive.push(k)) if acts else 0)
        path.append(first.sum(axis=0))
    return np.array(path)


class Forecast:
    """The mean response to any start and constants, and the moments of one run.

    That run is from the centre of both, unless `start` and `unknowns` are given.
    """

    @np.errstate(all="ignore")
    def __init__(
        self,
        problem: Problem,
        steps: int,
        start: Array | None = None,
        unknowns: Array | None = None,
    ) -> None:
        dynamics = problem.dynamics
        check_entries((steps + 1) * dynamics.size**2, "the covariances", "shorten the horizon")
        self.problem = problem
        self.drive = drive = problem.drive if unknowns is None else problem.drive.fixed(unknowns)
        responses: list[Array] = [dynamics.weights[:, None, None] * problem.embed]
        for _ in range(steps):
            responses.append(dynamics.mean_step(responses[-1]))
        self.response = np.array([response.sum(axis=0) for response in responses])
        self.path = np.zeros((steps + 1, dynamics.size, drive.constants))
        if drive.acts:
            self.path = mean_path(dynamics, drive, np.zeros(dynamics.size), steps)
        self.path[:, :, 0] += self.response @ (problem.hull.center if start is None else start)
        self.mean, self.swing = self.path[:, :, 0], self.path[:, :, 1:]
        push = (lambda k: drive.push(k)[:, :, :1]) if drive.acts else None
        history = dynamics.moments(self.mean[0], np.outer(self.mean[0], self.mean[0]), steps, push)
        self.covariance = np.array([second - np.outer(mean, mean) for mean, second in history])

    @np.errstate(all="ignore")
    def cover(self, limit: Limit) -> Cover:
        """Choose each step's half-spaces, facing the mean of that step."""
        read, count = limit.read, len(self.mean)
        weights, bounds = np.zeros((count, 2, len(read))), np.zeros((count, 2))
        if limit.region is None:
            weights[:, 0], bounds[:, 0] = 1, limit.b
        else:
            response, swing = read @ self.response, read @ self.swing
            spread = response @ self.problem.hull.envelope() @ transposed(response)
            covariances = read @ self.covariance @ read.T + spread + swing @ transposed(swing)
            for k, (mean, covariance) in enumerate(zip(self.mean, covariances, strict=True)):
                weights[k], bounds[k] = separate(limit.region, read @ mean, covariance)
        return Cover(weights @ read, bounds, np.abs(weights).sum(axis=1) @ np.abs(read))

    def half_spaces(self) -> tuple[Array, Array]:
        """Return (rows, bounds) of one half-space per step and limit, indexed in that order."""
        covers = [self.cover(limit).merged() for limit in self.problem.limits]
        rows, bounds = (np.stack(part, axis=1) for part in zip(*covers, strict=True))
        return rows, bounds

    @np.errstate(all="ignore")
    def margins(self, rows: Array, bounds: Array) -> tuple[Array, Array, Array]:
        """Return each step's distance from the mean, the reach, and the deviation.

        The reach is how far the choice of the start and of the constants can move the mean.
        """
        reach = self.problem.hull.support(self.sensitivity(rows))
        reach = reach + np.abs(self.swings(rows)).sum(axis=1)
        variance = np.einsum("ki,kij,kj->k", rows, self.covariance, rows)
        return bounds - (rows * self.mean).sum(axis=1), reach, np.sqrt(np.maximum(variance, 0))

    def sensitivity(self, rows: Array) -> Array:
        """Return the gradient of rows[k] E[z[k]] with respect to the start."""
        return np.einsum("ki,kij->kj", rows, self.response)

    def sizes(self, envelope: Array) -> Array:
        """Estimate the root mean square of each entry of z at each step, for the worst start."""
        spread = np.einsum("kij,jl,kil->ki", self.response, envelope, self.response)
        variances = np.einsum("kii->ki", self.covariance)
        return np.sqrt(np.abs(variances + (self.path**2).sum(axis=2) + spread))

    def swings(self, rows: Array) -> Array:
        """Return the gradient of rows[k] E[z[k]] with respect to the unknown constants."""
        return np.einsum("ki,kij->kj", rows, self.swing)

    def log_risk(self, cover: Cover) -> Array:
        """Guess the logarithm of each step's probability of being in the cover."""
        margin, reach, deviation = self.margins(*cover.merged())
        return log_tail(margin - reach, deviation)


@np.errstate(all="ignore")
def log_tail(margin: Array, deviation: Array) -> Array:
    """Return log Q(margin / deviation), kept finite."""
    return log_ndtr(-np.clip(np.nan_to_num(margin / deviation), -1e6, 1e6))
