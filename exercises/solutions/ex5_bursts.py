"""Worked solution of exercise 5: the same loss rate in bursts."""

from __future__ import annotations

import control as ct

import control_ncs as ncs

EXERCISE = 5

A, W = 1.25, 0.01
RATE, BURST = 0.1, 2.5
SPEC = ncs.SafetySpec(ncs.Box(-0.1, 0.1), safe=ncs.Box(-2, 2), horizon=50)
EFFORT = 0.1


# Task 1. A burst ends with the same probability at each step, so its length is geometric, with
# mean 1 / end. In the long run as many bursts begin as end: (1 - rate) begin = rate end.
def transition(rate: float, burst: float) -> list[list[float]]:
    end = 1 / burst
    begin = rate * end / (1 - rate)
    return [[1 - begin, begin], [end, 1 - end]]


# Task 2. The first packet is lost with probability rate. The chain must then stay length - 1 times.
def outage(rate: float, burst: float, length: int) -> float:
    return rate * (1 - 1 / burst) ** (length - 1)


# Task 3. One delivered packet sets x to zero for good. Otherwise x[k] = A**k, so
#     E[x[k]**2] = A**(2 k) rate (1 - 1 / burst)**(k - 1).
# The rate scales this curve, but has no part in its growth.
def mean_square_radius(rate: float, burst: float) -> float:
    return A**2 * (1 - 1 / burst)


# Task 4. Solve A**2 (1 - 1 / burst) = 1.
longest_burst = 1 / (1 - 1 / A**2)


# Task 5. The commands travel on the downlink, and the actuator's rule is not the default.
def loop(loss: float | ncs.GilbertLoss) -> ncs.NetworkedSystem:
    return ncs.NetworkedSystem(
        ct.ss(A, 1, 1, 0, dt=1), downlink=ncs.Channel(loss=loss), process_noise=W, actuator="zero"
    )


bursty = loop(ncs.GilbertLoss(RATE, BURST))
bursty_risk = ncs.barrier_verify(bursty, A, SPEC, effort=EFFORT).risk


# Discussion. Halve the burst. Half the rate means half as many bursts, so about half the risk.
# Shorter bursts make a long outage exponentially rarer, and only a long outage takes x to its
# limit. The risk is real: the estimate below is far above the proven bound for independent loss.

if __name__ == "__main__":
    print(f"Ten losses in a row: {outage(RATE, BURST, 10):.2g} with bursts, {RATE**10:.2g} without")
    print(f"The variance is unbounded above a mean burst of {longest_burst:.3g}, at any rate")
    for loss in (
        RATE,
        bursty.downlink.loss,
        ncs.GilbertLoss(RATE / 2, BURST),
        ncs.GilbertLoss(RATE, BURST / 2),
    ):
        risk = ncs.barrier_verify(loop(loss), A, SPEC, effort=EFFORT).risk
        print(f"Certified risk {risk:.2g} for loss={loss}")
    print(ncs.estimate_risk(bursty, A, SPEC, runs=50_000, seed=0))
