"""The loop's matrices as smooth functions of the gains, and the way back for gradients."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._jump._dynamics import Dynamics
from ..._tools._checks import Array
from ..._tools._descent import Objective, descend
from ..._tools._linalg import mix, transposed
from ._design import Design

Value = tuple[float, Callable[[], Array]]
INFINITE: Value = (np.inf, lambda: np.zeros(0))


class LoopAtGains(NamedTuple):
    """The loop at some gains. A small change X of the feedback adds left X right to [A, G]."""

    dynamics: Dynamics
    left: Array
    right: Array


class Gains:
    """The loop as a function of theta = gains / units.

    `exaggeration` multiplies each mode's difference from the average. That leaves the mean alone
    and adds to the variance from losses, which stands in for the heavy tails that moments miss.
    """

    def __init__(self, design: Design, exaggeration: float = 1.0) -> None:
        self.design, self.problem, self.units = design, design.problem, design.units
        self.start = design.gains / self.units
        dynamics = design.problem.dynamics
        shares = dynamics.choice @ dynamics.weights
        self._mixing = exaggeration * np.eye(len(shares)) + (1 - exaggeration) * shares

    def loop(self, theta: Array, discount: float = 1.0) -> LoopAtGains:
        """Return the loop, with its mean-square radius divided by `discount`."""
        design, old = self.design, self.problem.dynamics
        feedback = design.feedback(theta * self.units)
        # No signal depends on itself within a step, so the series for the inverse ends.
        once = design.through @ feedback
        closing = np.eye(feedback.shape[1]) + once + once @ once
        right, pushes = closing @ design.read, self.problem.drive.B
        to_A, to_G = np.split(pushes @ feedback @ right, [old.size], axis=2)
        A = mix(self._mixing, old.A + to_A) / discount**0.5
        dynamics = replace(old, A=A, G=old.G + to_G)
        return LoopAtGains(dynamics, pushes + pushes @ feedback @ closing @ design.through, right)

    def pull_back(self, loop: LoopAtGains, by_A: Array, by_G: Array) -> Array:
        """Turn the gradients by each mode's matrices into the gradient by theta."""
        by_step = np.concatenate([mix(self._mixing.T, by_A), by_G], axis=2)
        by_feedback = (transposed(loop.left) @ by_step @ transposed(loop.right)).sum(axis=0)
        return self.design.gradient_by_gains(by_feedback) * self.units

    def energy(self, theta: Array, discount: float = 1.0) -> Value:
        """Return the log of the steady variance under unit noise; infinite if unstable."""
        loop = self.loop(theta, discount)
        dynamics = loop.dynamics
        identity = np.eye(dynamics.size) + np.zeros((len(dynamics.weights), 1, 1))
        S = dynamics.solve(identity * dynamics.weights[:, None, None])
        if not (np.isfinite(S).all() and np.linalg.eigvalsh(S).min() > 0):
            return INFINITE
        total = float(np.einsum("cii->", S))

        def slope() -> Array:
            P = dynamics.solve(identity, adjoint=True)
            by_A = 2 * P[dynamics.target] @ dynamics.A @ mix(dynamics.choice, S)
            return self.pull_back(loop, by_A / total / discount**0.5, np.zeros_like(dynamics.G))

        return float(np.log(total)), slope

    def penalised(self, objective: Objective, weight: float) -> Objective:
        """Add a penalty on large gains and on nearness to instability.

        It keeps the loop stable, and settles the directions that the limits leave free.
        """
        least_size = float((self.start**2).sum()) + 1e-12

        def with_penalty(theta: Array) -> Value:
            energy, energy_slope = self.energy(theta)
            if not np.isfinite(energy):
                return INFINITE
            value, slope = objective(theta)
            size = least_size + (theta**2).sum()
            return (
                value + weight * (energy + np.log(size)),
                lambda: slope() + weight * (energy_slope() + 2 * theta / size),
            )

        return with_penalty


def lowered(objective: Objective, theta: Array, evaluations: int) -> Array:
    """Return a point where the objective is lower, or else `theta`."""
    first_step = 0.2 * float(np.linalg.norm(theta) or 1)
    found = descend(objective, theta, evaluations, first_step=first_step, tolerance=5e-5)
    return theta if found is None else found
