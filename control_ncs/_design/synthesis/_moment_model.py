"""A smooth model of the risk from the loop's exact means and variances."""

from __future__ import annotations

import numpy as np
from scipy.special import logsumexp

from ..._problem._forecast import Forecast
from ..._tools._checks import Array
from ..._tools._descent import Objective
from ..._tools._linalg import mix, transposed
from ._gains import Gains, Value

STEPS = 150
PENALTIES = [0.03, 0.15, 0.6]


def moment_model(gains: Gains, penalty: float = PENALTIES[0]) -> Objective:
    """Return a soft minimum of the limits' distances in standard deviations, negated.

    Its scale is about -log(distance^2).
    """
    rows, bounds = Forecast(gains.problem, min(gains.problem.horizon, STEPS)).half_spaces()
    return gains.penalised(lambda theta: _nearness(gains, theta, rows, bounds), penalty)


def _nearness(gains: Gains, theta: Array, rows: Array, bounds: Array) -> Value:
    """`rows` and `bounds` are half-spaces, indexed by step and then by limit."""
    dynamics = (loop := gains.loop(theta)).dynamics
    hull, Z = gains.problem.hull, gains.problem.embed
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
        return gains.pull_back(loop, by_A, 2 * shares * by_noise[dynamics.target] @ dynamics.G)

    return float(np.arcsinh(total)), slope
