"""Where a barrier is centred: at 0, or on the mean response to the exogenous inputs."""

from __future__ import annotations

import numpy as np

from ..._problem._covers import Multipliers, cover_of
from ..._problem._ellipsoid import whitened
from ..._problem._limits import Limit
from ..._problem._problem import Problem, Watched
from ..._problem._state_moments import mean_path
from ..._tools._checks import Array, check_entries
from .._rounding import UNIT

_EPS = 2 * UNIT


def check_residuals(problem: Problem, steps: int) -> None:
    """Refuse a centre whose residuals would be too large to hold."""
    entries = problem.dynamics.A[:, 0].size * steps * problem.drive.constants
    check_entries(entries, "the residuals of the barrier", "shorten the horizon or the inputs")


def allows(problem: Problem, steps: int) -> bool:
    """Tell whether a centre may stand still after these steps: the inputs must have settled."""
    if not problem.drive.acts:
        return steps == 0
    return min(problem.horizon, problem.drive.settles + 1) <= steps <= problem.horizon


class BarrierCentre:
    """A path m[k] = path[k] c from 0, where c are the drive's constants. Any path is sound.

    Then d = z - m follows the loop, plus a residual that depends on the mode. If the path ends
    before the horizon, its last point, and so its last residual, hold at all later steps.
    """

    @np.errstate(all="ignore")
    def __init__(self, problem: Problem, steps: int) -> None:
        """The path follows the mean for `steps`, which `allows` must accept."""
        check_residuals(problem, steps)
        self.problem, dynamics, drive = problem, problem.dynamics, problem.drive
        self.moves, self.steps = drive.acts, steps
        self.path = mean_path(dynamics, drive, np.zeros(dynamics.size), steps)
        if 0 < steps < problem.horizon:
            self.path, steps = np.concatenate([self.path, self.path[-1:]]), steps + 1
        now, following = self.path[:-1], self.path[1:]
        values = drive.values[: steps + 1]
        value_at = np.minimum(np.arange(steps), drive.settles)
        operations = dynamics.size + drive.B.shape[2] + 4
        # Each shaped (modes, steps, n, constants).
        A, B = dynamics.A[:, None], drive.B[:, None]
        self.residuals = A @ now + (B @ values)[:, value_at] - following
        terms = np.abs(A) @ np.abs(now) + np.abs(following)
        terms += (np.abs(B) @ np.abs(values))[:, value_at]
        self._errors = operations * _EPS * terms
        watched = enumerate(problem.watched)
        self.ellipsoids = {i: whitened(one) for i, one in watched if one.rule.is_round}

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

    def _path_during(self, limit: Limit | Watched) -> Array:
        """Return the points of the path at the steps at which a limit holds; at least one."""
        steps = self.problem.steps_of(limit)
        first = min(steps.start, len(self.path) - 1)
        return self.path[first : max(steps.stop, first + 1)]

    def clearance(self, rule: int) -> float:
        """Return an r such that |rows d| >= r wherever z is outside a safe ellipsoid."""
        ellipsoid = self.ellipsoids[rule]
        path = self._path_during(self.problem.watched[rule])
        offsets = ellipsoid.rows @ path
        offsets[:, :, 0] -= ellipsoid.center
        sizes = (ellipsoid.terms @ np.abs(path)).sum(axis=(1, 2))
        sizes += np.abs(ellipsoid.center).sum() + 1
        error = 4 * (sum(ellipsoid.rows.shape) + path.shape[2]) * _EPS * sizes
        distances = np.linalg.norm(offsets, axis=1).sum(axis=1)
        return float(ellipsoid.radius - (distances + error).max())

    def half_space(
        self, limit: Limit, multipliers: Multipliers | None, state: int
    ) -> tuple[Array, float, Array]:
        """Return h, b and the sizes of h's terms, such that h d >= b wherever z is in the limit.

        The multipliers have an entry for each channel state.
        """
        cover = cover_of(limit, multipliers, np.array([state]), single=True)
        h, b, terms = cover.rows[0, 0], float(cover.bounds[0, 0]), cover.terms[0]
        if self.moves:
            path = self._path_during(limit)
            means = h @ path
            error = 2 * (len(h) + len(limit.read)) * _EPS * (terms @ np.abs(path)).sum(axis=1)
            highest = means[:, 0] + np.abs(means[:, 1:]).sum(axis=1) + error
            b -= highest.max() + 4 * _EPS * abs(b)
        return h, b, terms
