"""Exercise 2: a stable mean with an unbounded variance (about 30 minutes)

Goal: learn why neither the poles nor a simulation can show that a lossy loop is stable.

The plant is x[k+1] = A x[k] + u[k] + w[k], where the noise w has mean 0 and variance W. The
controller sends -K x[k]. Each command is lost with probability `loss`, independently of the
others, and the actuator then applies u[k] = 0.

See the picture:     python ex2_mean_and_variance.py
Check your answers:  python check.py ex2_mean_and_variance.py
"""

from __future__ import annotations

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_ncs as ncs

EXERCISE = 2

A, W = 1.5, 0.01
K = 1.1


# Task 1. Find the factor m in E[x[k+1]] = m E[x[k]]. It is the pole of the mean.
def mean_factor(loss: float) -> float:
    raise NotImplementedError


# Task 2. Find the factor r in E[x[k+1]**2] = r E[x[k]**2] + W. It is the mean-square radius.
def square_factor(loss: float) -> float:
    raise NotImplementedError


# Task 3. Return the variance at which x settles, or np.inf if it grows without bound.
def variance(loss: float) -> float:
    raise NotImplementedError


# Task 4. Give a loss at which the mean goes to zero while the variance grows without bound.
# picture() will then use it. Look at the picture again.
deceptive_loss = None


# Task 5. Above what loss is there no gain at all that keeps the variance bounded? Give it to 1%.
hopeless_loss = None


# To discuss: at your deceptive loss, why do 2,000 runs fall so far short of the exact curve?


def picture() -> None:
    """Draw the exact mean and mean square of x, beside the averages of many runs."""
    loss, steps = 0.2 if deceptive_loss is None else deceptive_loss, 150
    net = ncs.NetworkedSystem(
        ct.ss(A, 1, 1, 0, dt=1), downlink=ncs.Channel(loss=loss), process_noise=W, actuator="zero"
    )
    mean, covariance = net.augment(K).jump.moments(steps, initial_state=[1])
    x = ncs.simulate(net, K, steps, initial_state=1, runs=2000, seed=0).states[0]
    _, (top, bottom) = plt.subplots(2, sharex=True, layout="constrained")
    top.plot(mean[:, 0], label="exact")
    top.plot(np.mean(x, axis=0), label=f"average of {len(x):,} runs")
    top.set(title=f"Loss {loss:.3g}", ylabel="mean of x")
    top.legend()
    bottom.semilogy(covariance[:, 0, 0] + mean[:, 0] ** 2)
    bottom.semilogy(np.mean(x**2, axis=0))
    bottom.set(xlabel="step", ylabel="mean of x**2")


if __name__ == "__main__":
    picture()
    plt.show()
