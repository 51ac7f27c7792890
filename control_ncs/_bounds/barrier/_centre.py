"""Where a barrier is centred: at 0, or on the mean response to the exogenous inputs."""

from __future__ import annotations

import numpy as np

from ..._jump._settling import decay_steps
from ..._problem._ball import Ball, ball_of
from ..._problem._forecast import mean_path
from ..._problem._limits import Limit
from ..._problem._problem import Problem
from ..._spec._halfspaces import separate
from ..._tools._checks import Array

_EPS = np.finfo(float).eps
MOST_STEPS = 100_000  # for the inputs to settle, and again for the loop
_AT_REST, _LEAST_STEPS, _MOST_ENTRIES = 1e-24, 1000, 5_000_000


def moving_steps(problem: Problem) -> int:
    """Return for how many steps a centre follows the mean. After them it stands still."""
    if not problem.drive.acts:
        return 0
    dynamics, drive, settling = problem.dynamics, problem.drive, 0.0
    if problem.radius < 1:
        most = min(MOST_STEPS, _MOST_ENTRIES // (dynamics.A[:, 0].size * drive.constants))
        settling = min(dynamics.size + decay_steps(problem.radius, _AT_REST), most)
    return int(min(problem.horizon, drive.settles + max(settling, _LEAST_STEPS)))


class Centre:
    """A path m[k] = path[k] c from 0, where c are the drive's constants. Any path is sound.

    Then d = z - m follows the loop, plus a residual that depends on the mode. If the path ends
    before the horizon, its last point, and so its last residual, hold at all later steps.
    """

    @np.errstate(all="ignore")
    def __init__(self, problem: Problem) -> None:
        self.problem, dynamics, drive = problem, problem.dynamics, problem.drive
        self.moves = drive.acts
        steps = moving_steps(problem)
        self.path = mean_path(dynamics, drive, np.zeros(dynamics.size), steps)
        if 0 < steps < problem.horizon:
            self.path, steps = np.concatenate([self.path, self.path[-1:]]), steps + 1
        now, following, values = self.path[:-1], self.path[1:], drive.at(np.arange(steps))
        operations = dynamics.size + drive.B.shape[2] + 4
        # Each shaped (modes, steps, n, constants).
        A, B = dynamics.A[:, None], drive.B[:, None]
        self.residuals = A @ now + B @ values - following
        terms = np.abs(A) @ np.abs(now) + np.abs(B) @ np.abs(values) + np.abs(following)
        self._errors = operations * _EPS * terms
        watched = enumerate(problem.watched)
        self.balls = {i: ball_of(one) for i, one in watched if one.rule.is_round}

    def largest_residual(self, P: Array) -> float:
        """Bound the mean of r' P r over the modes, for every step, channel state and constants."""
        dynamics = self.problem.dynamics
        after = P[dynamics.target][:, None]
        rounding = 4 * dynamics.size * _EPS
        sizes = np.abs(self.residuals)
        squares = (self.residuals * (after @ self.residuals)).sum(axis=2)
        squares += rounding * (sizes * (np.abs(after) @ sizes)).sum(axis=2)
        errors = (self._errors * (np.abs(after) @ self._errors)).sum(axis=2)
        norms = (np.sqrt(np.abs(squares)) + np.sqrt(errors)).sum(axis=2)
        return float((dynamics.choice.T @ norms**2).max())

    def clearance(self, ball: Ball) -> float:
        """Return an r such that |ball.rows d| >= r wherever z is outside the ball."""
        path = self.path[1:] if self.moves else self.path
        offsets = ball.rows @ path
        offsets[:, :, 0] -= ball.center
        sizes = (ball.terms @ np.abs(path)).sum(axis=(1, 2)) + np.abs(ball.center).sum() + 1
        error = 4 * (sum(ball.rows.shape) + path.shape[2]) * _EPS * sizes
        return float(ball.radius - (np.linalg.norm(offsets, axis=1).sum(axis=1) + error).max())

    def half_space(self, limit: Limit, covariance: Array) -> tuple[Array, float, Array]:
        """Return h, b and the sizes of h's terms, such that h d >= b wherever z is in the limit."""
        read, weights, b = limit.read, np.ones(1), limit.b
        if limit.region is not None:
            nearby = read @ self.path[:, :, 0].mean(axis=0)
            rows, bounds = separate(limit.region, nearby, read @ covariance @ read.T)
            weights, b = rows.sum(axis=0), float(bounds.sum())
        h, terms = weights @ read, np.abs(weights) @ np.abs(read)
        if self.moves:
            means = h @ self.path[1:]
            error = 2 * (len(h) + len(read)) * _EPS * (terms @ np.abs(self.path[1:])).sum(axis=1)
            b -= (means[:, 0] + np.abs(means[:, 1:]).sum(axis=1) + error).max() + 4 * _EPS * abs(b)
        return h, b, terms
