"""Smooth functions of the gain, from the loop's exact moments, with gradients by adjoints."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from ..._jump._dynamics import Dynamics
from ..._problem._forecast import Forecast
from ..._tools._checks import Array
from ..._tools._linalg import mix, transposed
from ._descent import Objective
from ._design import Design

_STEPS = 150
_Value = tuple[float, Callable[[], Array]]
_INFINITE: _Value = (np.inf, lambda: np.zeros(0))


def input_sizes(B: Array, states: Array) -> Array:
    """Return the size of each input that moves the states by their typical size in one step."""
    effect = np.linalg.norm(B / states[:, None], axis=0)
    return 1 / np.where(effect > 0, effect, 1)


class Gains:
    """The loop as an affine function of theta = K / units: mode i has A[i] - B[i] theta C.

    `stress` multiplies each mode's difference from the average. That leaves the mean alone and
    exaggerates the scatter from losses, which stands in for the heavy tails that the moments miss.
    """

    def __init__(self, design: Design, stress: float = 1.0) -> None:
        dynamics, states = design.problem.dynamics, design.state_sizes
        inputs = input_sizes(design.net.B, states)
        self.problem, self.units = design.problem, inputs[:, None] / states
        B, self.C = design.problem.drive.B * inputs, design.estimate / states[:, None]
        self.start = design.K / self.units
        shares = (dynamics.choice @ dynamics.weights)[None]
        self.A, self.B = (
            stress * part + (1 - stress) * mix(shares, part)
            for part in (dynamics.A + B @ self.start @ self.C, B)
        )

    def at(self, theta: Array, discount: float = 1.0) -> Dynamics:
        """Return the loop, with its mean-square radius divided by `discount`."""
        return replace(self.problem.dynamics, A=(self.A - self.B @ theta @ self.C) / discount**0.5)

    def _pull_back(self, dynamics: Dynamics, adjoint: Array, moment: Array) -> Array:
        """Return the gradient in theta of <adjoint, E[A moment]> over one step."""
        left = transposed(self.B) @ adjoint[dynamics.target]
        return -(left @ transposed(self.C @ moment)).sum(axis=0)

    def _pull_back_square(self, dynamics: Dynamics, P: Array, S: Array) -> Array:
        """Return the gradient in theta of <P, step(S)>."""
        left = transposed(self.B) @ P[dynamics.target] @ dynamics.A
        return -2 * (left @ mix(dynamics.choice, S)).sum(axis=0) @ self.C.T

    def energy(self, theta: Array, discount: float = 1.0) -> _Value:
        """Return the log of the steady variance under unit noise; infinite if unstable."""
        dynamics = self.at(theta, discount)
        identity = np.eye(dynamics.size) + np.zeros((len(dynamics.weights), 1, 1))
        S = dynamics.solve(identity * dynamics.weights[:, None, None])
        if not (np.isfinite(S).all() and np.linalg.eigvalsh(S).min() > 0):
            return _INFINITE
        total = float(np.einsum("cii->", S))

        def slope() -> Array:
            P = dynamics.solve(identity, adjoint=True)
            return self._pull_back_square(dynamics, P, S) / total / discount**0.5

        return float(np.log(total)), slope

    def danger(self, thrift: float) -> Objective:
        """Return a soft minimum of the limits' distances in standard deviations, negated.

        Its scale is about -log(distance^2). `thrift` weighs a penalty on large gains and on
        nearness to instability, which settles the directions that the limits leave free.
        """
        problem = self.problem
        rows, bounds = Forecast(problem, min(problem.horizon, _STEPS)).half_spaces()
        size = float((self.start**2).sum()) + 1e-12

        def objective(theta: Array) -> _Value:
            energy, energy_slope = self.energy(theta)
            if not np.isfinite(energy):
                return _INFINITE
            value, slope = self._nearness(theta, rows, bounds)
            effort = size + (theta**2).sum()
            return (
                value + thrift * (energy + np.log(effort)),
                lambda: slope() + thrift * (energy_slope() + 2 * theta / effort),
            )

        return objective

    def _nearness(self, theta: Array, rows: Array, bounds: Array) -> _Value:
        """`rows` and `bounds` are half-spaces, indexed by step and then by limit."""
        dynamics, hull, Z = self.at(theta), self.problem.hull, self.problem.embed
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
            L, P, result = np.zeros_like(R[0]), np.zeros_like(S[0]), np.zeros_like(theta)
            for k in range(len(rows) - 1, 0, -1):
                L, P = L + first[k], P + second[k]
                result += self._pull_back(dynamics, L, mix(dynamics.choice, R[k - 1]))
                result += self._pull_back_square(dynamics, P, S[k - 1])
                L = mix(dynamics.choice.T, transposed(dynamics.A) @ L[dynamics.target])
                P = dynamics.adjoint(P)
            return result

        return float(np.arcsinh(total)), slope
