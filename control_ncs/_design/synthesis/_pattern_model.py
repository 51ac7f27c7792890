"""A smooth model of the certified risk, from a fixed sample of packet patterns.

Given its pattern a run is Gaussian, so the sample gives an estimate of the risk. A proof exceeds
that by about a multiple of the *unevenness*: the variance, over the patterns, of each limited
signal's spread. The multiples are fitted to a certificate, one for each limit.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr, logsumexp

from ..._jump._dynamics import Dynamics
from ..._problem._forecast import Forecast
from ..._tools._checks import Array, Indices
from ..._tools._descent import Objective
from ..._tools._linalg import transposed
from ..._tools._markov import draw, thresholds
from ._gains import Gains, Value
from ._moment_model import STEPS

PATTERNS = 32
_TILT = 0.6  # probabilities are raised to this power, so that a small sample has bursts
_START_WEIGHT = 0.5  # of the square of the starts' reach, beside the variance of the noise
_LEAST_ROOM = 0.2  # as a share of a limit, for a mean that comes near it or crosses it
_PENALTY = 0.01


class PatternModel:
    """The sample of patterns, and the half-spaces, for gains near those of one design."""

    def __init__(self, gains: Gains) -> None:
        problem = gains.problem
        steps = min(problem.horizon, STEPS)
        rows, bounds = Forecast(problem, steps).half_spaces()
        self.gains, self.modes = gains, _patterns(problem.dynamics, steps)
        # Arrays are indexed by the step, then by the pattern, and then by the limit.
        self.rows, self.bounds = rows[1:, None], bounds[1:, None]
        # The last third of the steps also stands for all later ones.
        late = np.arange(steps) >= 2 * steps // 3
        repeats = 1 + late * (problem.horizon - steps) / late.sum()
        self.weights = repeats[:, None, None] / PATTERNS

    def multiples(self, theta: Array, certified: Array) -> Array:
        """Return the multiples with which the model has these risks, one for each limit."""
        runs = _Runs(self, theta)
        estimated = np.exp(runs.log_tails).sum(axis=(0, 1))
        excess = np.maximum(certified - estimated, 0.1 * certified)
        unevenness = runs.unevenness.sum(axis=(0, 1))
        return np.asarray(np.clip(np.nan_to_num(excess / unevenness), 1e-9, 1e3))

    def objective(self, multiples: Array) -> Objective:
        """Return the log of the modelled risk."""

        def log_risk(theta: Array) -> Value:
            runs = _Runs(self, theta)
            paid = np.log((multiples * runs.unevenness).sum())
            total = float(np.logaddexp(logsumexp(runs.log_tails), paid))
            return total, lambda: runs.gradient(multiples, total)

        return self.gains.penalised(log_risk, _PENALTY)


class _Runs:
    """The Gaussian run of each pattern: R is its response to the start, and S its covariance."""

    def __init__(self, model: PatternModel, theta: Array) -> None:
        self.model, self.loop = model, model.gains.loop(theta)
        dynamics, problem = self.loop.dynamics, model.gains.problem
        hull, rows, count = problem.hull, model.rows, len(model.modes) + 1
        self.R = np.empty((count, PATTERNS, *problem.embed.shape))
        self.S = np.empty((count, PATTERNS, dynamics.size, dynamics.size))
        self.R[0], self.S[0] = problem.embed, 0
        for k, modes in enumerate(model.modes):
            A = dynamics.A[modes]
            self.R[k + 1] = A @ self.R[k]
            self.S[k + 1] = A @ self.S[k] @ transposed(A) + dynamics.Q[modes]

        response = rows @ self.R[1:]
        self.worst = hull.center + hull.farthest(response)
        margin = model.bounds - (response * self.worst).sum(axis=-1)
        # The floor softens limits that the noise has not reached yet.
        floor = (0.02 * np.abs(model.bounds).max(axis=0)) ** 2 + 1e-200
        self.variance = np.maximum((rows @ self.S[1:] * rows).sum(axis=-1), 0) + floor
        self.distance = margin / np.sqrt(self.variance)
        self.log_tails = log_ndtr(-self.distance) + np.log(model.weights)

        self.reach = _START_WEIGHT * response @ (hull.envelope() + np.outer(*[hull.center] * 2))
        spread = self.variance + (self.reach * response).sum(axis=-1)
        mean_margin = margin.mean(axis=1, keepdims=True)
        self.room = np.maximum(mean_margin, _LEAST_ROOM * np.abs(model.bounds) + 1e-100)
        self.has_room = self.room == mean_margin
        self.deviation = (spread - spread.mean(axis=1, keepdims=True)) / self.room**2
        self.unevenness = model.weights * self.deviation**2

    def gradient(self, multiples: Array, total: float) -> Array:
        """Return the gradient by theta of `total`, the log of the modelled risk."""
        model, distance, scale = self.model, self.distance, multiples * np.exp(-total)
        densities = model.weights * np.exp(-(distance**2) / 2 - total) / np.sqrt(2 * np.pi)
        by_spread = 2 * scale * model.weights * self.deviation / self.room**2
        by_room = -4 * scale * self.unevenness.mean(axis=1, keepdims=True) / self.room
        by_margin = -densities / np.sqrt(self.variance) + self.has_room * by_room
        by_variance = densities * distance / self.variance / 2 + by_spread
        by_response = 2 * by_spread[..., None] * self.reach - by_margin[..., None] * self.worst
        columns = transposed(model.rows)
        return self._pulled_back(
            columns @ by_response, columns * by_variance[:, :, None] @ model.rows
        )

    def _pulled_back(self, first: Array, second: Array) -> Array:
        """Turn gradients by R and S at each step from 1 on into one by theta."""
        dynamics = self.loop.dynamics
        by_R, by_S = np.zeros_like(self.R[0]), np.zeros_like(self.S[0])
        by_A, by_Q = np.zeros((2, *dynamics.A.shape))
        for k, modes in reversed(list(enumerate(self.model.modes))):
            by_R, by_S, A = by_R + first[k], by_S + second[k], dynamics.A[modes]
            square, uses = by_S @ A, np.eye(len(dynamics.A))[:, modes]
            by_A += np.tensordot(uses, by_R @ transposed(self.R[k]) + 2 * square @ self.S[k], 1)
            by_Q += np.tensordot(uses, by_S, 1)
            by_R, by_S = transposed(A) @ by_R, transposed(A) @ square
        return self.model.gains.pull_back(self.loop, by_A, 2 * by_Q @ dynamics.G)


def _patterns(dynamics: Dynamics, steps: int) -> Indices:
    """Return modes shaped (steps, patterns), the same at each call, from a harsher network."""
    choice = dynamics.choice**_TILT
    harsher = replace(dynamics, choice=choice / choice.sum(axis=0))
    rng, cuts = np.random.default_rng(0), thresholds(harsher.choice.T)

    def evenly() -> Array:
        return (rng.permutation(PATTERNS) + rng.random()) / PATTERNS

    settled = np.linalg.matrix_power(harsher.into @ harsher.choice, 200) @ harsher.weights
    states, modes = draw(thresholds(settled), evenly()), []
    for _ in range(steps):
        modes.append(draw(cuts[states], evenly()))
        states = harsher.target[modes[-1]]
    return np.array(modes)
