"""Worked solution of exercise 3: hold against zero."""

from __future__ import annotations

import control as ct
import numpy as np
from scipy.optimize import brentq

import control_ncs as ncs

EXERCISE = 3

A, W = 1.2, 0.01
LOSS, GAIN_LIMIT = 0.4, 0.45


# Task 1. E[x**2] is multiplied by (1 - loss) (A - gain)**2 + loss A**2. Set that to 1.
def zero_margin(gain: float) -> float:
    return (1 - (A - gain) ** 2) / (A**2 - (A - gain) ** 2)


# Task 2. z[k+1] = (A x[k] + u[k], u[k]), where u[k] is -gain x[k] or else u[k-1].
def hold_matrices(gain: float) -> tuple[list[list[float]], list[list[float]]]:
    return [[A - gain, 0], [-gain, 0]], [[A, 1], [0, 1]]


# Task 3. Average the Kronecker products. The product of the averages would describe only the mean.
def hold_radius(gain: float, loss: float) -> float:
    delivered, lost = hold_matrices(gain)
    step = (1 - loss) * np.kron(delivered, delivered) + loss * np.kron(lost, lost)
    return np.abs(np.linalg.eigvals(step)).max()


# Task 4. The margins are equal where hold is just stable at zero's margin. Hold wins below that
# gain, and zero wins above it.
crossover_gain = brentq(lambda gain: hold_radius(gain, zero_margin(gain)) - 1, 0.25, A)


# Task 5. Try both rules on a grid of gains. An unstable loop has no steady state.
def variance(actuator: str, gain: float) -> float:
    net = ncs.NetworkedSystem(
        ct.ss(A, 1, 1, 0, dt=1), downlink=ncs.Channel(loss=LOSS), process_noise=W, actuator=actuator
    )
    jump = net.augment(gain).jump
    return jump.steady_state().covariance[0, 0] if jump.mean_square_radius() < 1 else np.inf


choices = [(rule, gain) for rule in ("hold", "zero") for gain in np.linspace(0, GAIN_LIMIT, 46)]
design = min(choices, key=lambda choice: variance(*choice))


# Discussion. With a small gain x changes slowly, so the last command is still about right, while
# zero lets the plant run away. With a large gain one command does the whole job, and repeating it
# throws x to the other side. With no limit, zero and the gain A win: a delivered command removes
# all that is known of x, and the best input after that is none.

if __name__ == "__main__":
    print(f"The margins cross at gain {crossover_gain:.3f}")
    print(f"Best design: {design[0]} with gain {design[1]:.2f}, variance {variance(*design):.3g}")
    print(f"With no limit: zero with gain {A}, variance {variance('zero', A):.3g}")
