"""Exercise 5: the same loss rate in bursts (about 45 minutes)

Goal: find out why a loss rate alone does not say whether a link is good enough.

The plant is x[k+1] = A x[k] + u[k] + w[k], where the noise w has variance W. The controller sends
-A x[k], so one delivered command removes all but the newest noise. If a command is lost, the
actuator applies zero. The link is a Markov chain with two states, delivered and lost. In the long
run it loses a share `rate` of the packets, in bursts of mean length `burst`.

See the picture:     python ex5_bursts.py
Check your answers:  python check.py ex5_bursts.py
"""

from __future__ import annotations

import control as ct
import matplotlib.pyplot as plt

import control_ncs as ncs

EXERCISE = 5

A, W = 1.25, 0.01
RATE, BURST = 0.1, 2.5
SPEC = ncs.SafetySpec(ncs.Box(-0.1, 0.1), safe=ncs.Box(-2, 2), horizon=50)
EFFORT = 0.1


# Task 1. Return the chain's transition matrix. Entry [i][j] is the probability that state j follows
# state i, where 0 is delivered and 1 is lost. Derive it; do not ask ncs.GilbertLoss.
def transition(rate: float, burst: float) -> list[list[float]]:
    raise NotImplementedError


# Task 2. What is the probability that packets 1 to `length` are all lost, if the chain starts in
# its long-run distribution? Compare ten packets at RATE with bursts and without.
def outage(rate: float, burst: float, length: int) -> float:
    raise NotImplementedError


# Task 3. Leave out the noise, and start from x = 1. Use task 2 to find E[x[k]**2]. By what factor
# does it change at each later step?
def mean_square_radius(rate: float, burst: float) -> float:
    raise NotImplementedError


# Task 4. At a loss rate of RATE, above what mean burst is the variance unbounded? Give it to 1%.
longest_burst = None


# Task 5. What risk of violating SPEC can ncs.barrier_verify prove, with effort=EFFORT, for RATE and
# BURST? Compare it with the certified risk for independent loss at the same rate.
bursty_risk = None


# To discuss: a supplier offers to halve the loss rate, or to halve the mean burst. Which do you
# take? Is the large risk in task 5 real, or only a loose bound? ncs.estimate_risk can tell.


def picture() -> None:
    """Draw runs over two links that lose the same share of the packets."""
    _, axes = plt.subplots(2, 2, figsize=(11, 6), sharey="row", layout="constrained")
    for (top, bottom), loss in zip(axes.T, (RATE, ncs.GilbertLoss(RATE, BURST)), strict=True):
        net = ncs.NetworkedSystem(
            ct.ss(A, 1, 1, 0, dt=1),
            downlink=ncs.Channel(loss=loss),
            process_noise=W,
            actuator="zero",
        )
        runs = ncs.simulate(net, A, SPEC.horizon, runs=200, seed=0)
        ncs.packet_plot(runs, ax=top)
        ncs.ensemble_plot(runs, SPEC, ax=bottom)
        top.set_title("independent" if loss == RATE else "bursts", loc="left")


if __name__ == "__main__":
    picture()
    plt.show()
