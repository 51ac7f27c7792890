"""Worked solution of exercise 9: choosing a sending rate."""

from __future__ import annotations

import control as ct

import control_ncs as ncs

EXERCISE = 9

PLANT = ct.ss(0, [[1, 1]], 1, 0, inputs=["u", "w"], outputs="y", name="plant")
DT, BUSY = 0.1, 0.1
PERIODS = (0.2, 0.3, 0.4, 0.5, 0.6, 0.8)
WEIGHTS = {"y": 1, "u": 0.3}
SPEC = ncs.SafetySpec(safe={"y": (-5, 5)}, duration=6)
RISK = 1.35e-4
OPTIONS = {"method": "pattern", "effort": 0.05}


def close_loop(h: float, p: float) -> ncs.Diagram:
    """Join the plant, the controller with the period h, and a radio with the loss rate p."""
    law = ct.ss([], [], [], -1 / h, h, inputs="y", outputs="command", name="law")
    radio = ncs.Link(ncs.Channel(loss=p), "command", "u", missing="zero", name="radio")
    return ncs.interconnect([PLANT, law, radio], DT, noise_intensity={"w": 1})


# Task 1. A packet that arrives removes y, and a lost one leaves it. The noise adds h either way, so
# the variance V satisfies V = p V + h.
def sample_variance(h: float, p: float) -> float:
    return h / (1 - p)


# Task 2. At the time t after a sample, what is left of it is y (1 - t / h), whose square has the
# mean y^2 / 3 over the period. After a loss, all of y is left. New noise adds h / 2 on average.
def mean_square(h: float, p: float) -> float:
    return sample_variance(h, p) * ((1 - p) / 3 + p) + h / 2


# Task 3. With p = BUSY / h, that is 5 h / 6 + BUSY h / (h - BUSY). Its derivative is 0 where
# (h - BUSY)^2 = 6 BUSY^2 / 5.
tightest_period = BUSY * (1 + (6 / 5) ** 0.5)


# Task 4. The mean of u^2 is (1 - p) V / h^2 = 1 / h, so its weight favours longer periods.
def cost(h: float) -> float:
    return ncs.quadratic_cost(close_loop(h, BUSY / h), WEIGHTS)


cheapest_period = min(PERIODS, key=cost)


# Task 5. The cost says nothing about rare large values, so certify each period.
def risk(h: float) -> float:
    return ncs.barrier_verify(close_loop(h, BUSY / h), SPEC, **OPTIONS).risk


chosen_period = min((h for h in PERIODS if risk(h) <= RISK), key=cost)


# Discussion. Meeting RISK costs about 9% more. To get far, y needs a long time without a
# correction, and what counts is that time, not the share of packets lost. To lose 2.4 s of commands
# takes 12 losses at h = 0.2, with the probability 0.5^12 = 2e-4, but only 3 at h = 0.8, with
# 0.125^3 = 2e-3. An actuator that held its input would keep pushing through such a gap, and drive y
# out on the other side. At h = 0.2, its variance would grow without end.

if __name__ == "__main__":
    print(f"The mean of y^2 is least at h = {tightest_period:.3f} s")
    for h in PERIODS:
        print(f"  h = {h} s: cost {cost(h):.3f}, risk about {risk(h):.2g} at most")
    print(f"Least cost: {cheapest_period} s. Least cost at RISK: {chosen_period} s.")
