"""The exact mean and covariance of the state, step by step."""

from __future__ import annotations

import numpy as np

from .._jump._dynamics import Dynamics
from .._spec._hull import Hull
from .._tools._checks import Array, check_entries
from .._tools._linalg import mix
from ._drive import Drive
from ._problem import Problem


def mean_path(dynamics: Dynamics, drive: Drive, start: Array, steps: int) -> Array:
    """Return E[z[k]] for each of the drive's constants, shaped (steps + 1, n, constants).

    The response to `start` is part of the first column.
    """
    first = np.zeros((len(dynamics.weights), dynamics.size, drive.constants))
    first[:, :, 0] = np.outer(dynamics.weights, start)
    entering = dynamics.into * (dynamics.choice @ dynamics.weights)
    path = [first.sum(axis=0)]
    for k in range(steps):
        if k <= drive.settles:
            pushed = mix(entering, drive.push(k))
        first = dynamics.mean_step(first) + pushed
        path.append(first.sum(axis=0))
    return np.array(path)


class StateMoments:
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
        entries = (steps + 1) * dynamics.size * problem.drive.constants
        check_entries(entries, "the mean responses", "shorten the horizon, or use fewer inputs")
        self.problem = problem
        self.drive = drive = problem.drive if unknowns is None else problem.drive.fixed(unknowns)
        self.response = np.empty((steps + 1, *problem.embed.shape))
        by_state: Array = dynamics.weights[:, None, None] * problem.embed
        for k in range(steps + 1):
            self.response[k] = by_state.sum(axis=0)
            by_state = dynamics.mean_step(by_state)
        self.path = np.zeros((steps + 1, dynamics.size, drive.constants))
        if drive.acts:
            self.path = mean_path(dynamics, drive, np.zeros(dynamics.size), steps)
        self.path[:, :, 0] += self.response @ (problem.hull.center if start is None else start)
        self.mean, self.swing = self.path[:, :, 0], self.path[:, :, 1:]
        push = (lambda k: drive.B @ drive.at(k)[:, :1]) if drive.acts else None
        history = dynamics.moments(self.mean[0], np.outer(self.mean[0], self.mean[0]), steps, push)
        self.covariance = np.array([second - np.outer(mean, mean) for mean, second in history])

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


def widths_of(hull: Hull) -> Array:
    """Return how far each coordinate of a start can be from the centre."""
    axes = np.eye(len(hull.center))
    return np.maximum(hull.support(axes), hull.support(-axes))
