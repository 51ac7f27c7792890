"""Exercise 4: a barrier by hand (about 50 minutes)

Goal: prove a bound on a risk with pencil and paper, and see what makes such a bound loose.

The plant is x[k+1] = A x[k] + u[k] + w[k], with Gaussian noise of mean 0 and variance W. The
command -K x[k] is lost with probability LOSS, and the actuator then applies zero. x starts anywhere
in INITIAL. The risk is the probability that it leaves SAFE within HORIZON steps.

A barrier is a function B >= 0 that is small at the start, large outside SAFE, and rises only
slowly on average. Tasks 1 to 5 use B(x) = x**2. Give the best constants, to 1%.

See the picture:     python ex4_barrier_by_hand.py
Check your answers:  python check.py ex4_barrier_by_hand.py
"""

from __future__ import annotations

import control as ct
import matplotlib.pyplot as plt

import control_ncs as ncs

EXERCISE = 4

A, W = 1.1, 0.04
K, LOSS = 0.8, 0.2
INITIAL, SAFE, HORIZON = (-0.5, 0.3), (-4.0, 2.5), 40


# Task 1. B(x) <= eta for every x in INITIAL.
eta = None


# Task 2. B(x) >= beta for every x outside SAFE.
beta = None


# Tasks 3 and 4. E[B(x[k+1]) | x[k] = x] <= decay B(x) + c for every x.
decay = None
c = None


# Task 5. Show that, if decay <= 1, then M[k] = B(x[k]) + c (HORIZON - k) does not rise on average.
# For such an M >= 0, Ville's inequality says that P(M ever reaches a level) <= M[0] / level.
# What bound on the risk follows?
risk = None


# Task 6. Do it again with B(x) = x**4 and decay = 1, so that c is the largest expected rise of B
# in a step. Gaussian noise has E[w**3] = 0 and E[w**4] = 3 W**2.
quartic_risk = None


# To discuss: compare your bounds with those that picture() prints. Which of them hold for noise
# that is not Gaussian? Would B(x) = x**20 be better still?


def picture() -> None:
    """Draw some runs, and print the package's certificate."""
    net = ncs.NetworkedSystem(
        ct.ss(A, 1, 1, 0, dt=1), downlink=ncs.Channel(loss=LOSS), process_noise=W, actuator="zero"
    )
    spec = ncs.SafetySpec(ncs.Box(*INITIAL), safe=ncs.Box(*SAFE), horizon=HORIZON)
    print(ncs.barrier_verify(net, K, spec))
    ncs.ensemble_plot(ncs.simulate(net, K, HORIZON, INITIAL[0], runs=200, seed=0), spec)


if __name__ == "__main__":
    picture()
    plt.show()
