"""Smooth functions of the gains, from the loop's exact moments, with gradients by adjoints."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ..._jump._dynamics import Dynamics
from ..._problem._forecast import Forecast
from ..._tools._checks import Array
from ..._tools._linalg import mix, transposed
from ._descent import Objective
from ._design import Design

STEPS = 150
Value = tuple[float, Callable[[], Array]]
INFINITE: Value = (np.inf, lambda: np.zeros(0))


class Trial(NamedTuple):
    """The loop at some gains. A small change X of the feedback adds left X right to [A, G]."""

    dynamics: Dynamics
    left: Array
    right: Array


class Gains:
    """The loop as a function of theta = gains / units.

    `stress` multiplies each mode's difference from the average. That leaves the mean alone and
    exaggerates the scatter from losses, which stands in for the heavy tails that the moments miss.
    """

    def __init__(self, design: Design, stress: float = 1.0) -> None:
        self.design, self.problem, self.units = design, design.problem, design.units
        self.start = design.gains / self.units
        dynamics = design.problem.dynamics
        shares = dynamics.choice @ dynamics.weights
        self._stress = stress * np.eye(len(shares)) + (1 - stress) * shares

    def at(self, theta: Array) -> Dynamics:
        """Return the loop."""
        return self.trial(theta).dynamics

    def trial(self, theta: Array, discount: float = 1.0) -> Trial:
        """Return the loop, with its mean-square radius divided by `discount`."""
        design, old = self.design, self.problem.dynamics
        feedback = design.feedback(theta * self.units)
        # No signal depends on itself within a step, so the series for the inverse ends.
        once = design.through @ feedback
        closing = np.eye(feedback.shape[1]) + once + once @ once
        right, pushes = closing @ design.read, self.problem.drive.B
        to_A, to_G = np.split(pushes @ feedback @ right, [old.size], axis=2)
        A = mix(self._stress, old.A + to_A) / discount**0.5
        left = pushes + pushes @ feedback @ closing @ design.through
        return Trial(replace(old, A=A, G=old.G + to_G), left, right)

    def pull_back(self, trial: Trial, by_A: Array, by_G: Array) -> Array:
        """Turn the gradients by each mode's matrices into the gradient by theta."""
        by_step = np.concatenate([mix(self._stress.T, by_A), by_G], axis=2)
        by_feedback = (transposed(trial.left) @ by_step @ transposed(trial.right)).sum(axis=0)
        return self.design.gradient_by_gains(by_feedback) * self.units

    def energy(self, theta: Array, discount: float = 1.0) -> Value:
        """Return the log of the steady variance under unit noise; infinite if unstable."""
        dynamics = (trial := self.trial(theta, discount)).dynamics
        identity = np.eye(dynamics.size) + np.zeros((len(dynamics.weights), 1, 1))
        S = dynamics.solve(identity * dynamics.weights[:, None, None])
        if not (np.isfinite(S).all() and np.linalg.eigvalsh(S).min() > 0):
            return INFINITE
        total = float(np.einsum("cii->", S))

        def slope() -> Array:
            P = dynamics.solve(identity, adjoint=True)
            by_A = 2 * P[dynamics.target] @ dynamics.A @ mix(dynamics.choice, S)
            return self.pull_back(trial, by_A / total / discount**0.5, np.zeros_like(dynamics.G))

        return float(np.log(total)), slope

    def danger(self, thrift: float) -> Objective:
        """Return a soft minimum of the limits' distances in standard deviations, negated.

        Its scale is about -log(distance^2). `thrift` weighs a penalty on large gains and on
        nearness to instability, which settles the directions that the limits leave free.
        """
        problem = self.problem
        rows, bounds = Forecast(problem, min(problem.horizon, STEPS)).half_spaces()
        size = float((self.start**2).sum()) + 1e-12

        def objective(theta: Array) -> Value:
            energy, energy_slope = self.energy(theta)
            if not np.isfinite(energy):
                return INFINITE
            value, slope = self._nearness(theta, rows, bounds)
            effort = size + (theta**2).sum()
            return (
                value + thrift * (energy + np.log(effort)),
                lambda: slope() + thrift * (energy_slope() + 2 * theta / effort),
            )

        return objective

    def _nearness(self, theta: Array, rows: Array, bounds: Array) -> Value:
        """`rows` and `bounds` are half-spaces, indexed by step and then by limit."""
        dynamics = (trial := self.trial(theta)).dynamics
        hull, Z = self.problem.hull, self.problem.embed
        weights, noise = dynamics.weights[:, None, None], dynamics.injection(dynamics.weights)
        R, S = [weights * Z], [weights * np.outer(Z @ hull.center, Z @ hull.center)]
        for _ in rows[1:]:
            R.append(dynamics.mean_step(R[-1]))
            S.append(dynamics.step(S[-1]) + noise)
        gradient = rows @ np.sum(R, axis=1)
        mean, worst = gradient @ hull.center, hull.center + hull.farthest(gradient)
        variance = np.einsum("kfi,kfi->kf", rows @ np.sum(S, axis=1), rows) - mean**2
        margin = bounds - (gradient * worst).sum(axis=2)
        # The floor softens limits that the noise has not reached yet.
        variance = np.maximum(variance, 0) + (0.02 * np.abs(bounds).max(axis=0)) ** 2 + 1e-200
        exponent = -margin * np.abs(margin) / variance / 2
        exponent[0] = -np.inf
        total = float(logsumexp(exponent))

        def slope() -> Array:
            share = np.exp(exponent - total) / np.hypot(1, total)
            by_margin = -share * np.abs(margin) / variance
            by_variance = -by_margin * margin / variance / 2
            pull = -by_margin[..., None] * worst - (2 * by_variance * mean)[..., None] * hull.center
            first, second = transposed(rows) @ pull, transposed(rows) * by_variance[:, None] @ rows
            # The gradients by the means and by the second moments, from the last step back.
            by_R, by_S, by_noise = np.zeros_like(R[0]), np.zeros_like(S[0]), np.zeros_like(S[0])
            A, choice, by_A = dynamics.A, dynamics.choice, np.zeros_like(dynamics.A)
            for k in range(len(rows) - 1, 0, -1):
                by_noise += (by_S := by_S + second[k])
                linear, square = (by_R + first[k])[dynamics.target], by_S[dynamics.target] @ A
                by_A += linear @ transposed(mix(choice, R[k - 1]))
                by_A += 2 * square @ mix(choice, S[k - 1])
                by_R, by_S = (mix(choice.T, transposed(A) @ one) for one in (linear, square))
            shares = (choice @ dynamics.weights)[:, None, None]
            return self.pull_back(trial, by_A, 2 * shares * by_noise[dynamics.target] @ dynamics.G)

        return float(np.arcsinh(total)), slope
