"""Exercise 9: choosing a sending rate (about 50 minutes)

Goal: find the period that costs least on a shared radio, and see that safety asks for another.

Noise pushes an integrator about: dy = u dt + dw, where w adds a variance of 1 per second. Every h
seconds the controller sends u = -y / h, which would bring y to 0 by the next sample. A packet is
lost with the probability p, and then u is 0 for that period. The more often you send, the more
packets collide: p = BUSY / h. The radio offers the PERIODS. The risk of violating SPEC must be
proven to be at most RISK. Pass **OPTIONS wherever you ask for a certificate, as the check does.

See the picture:     python ex9_sending_rate.py
Check your answers:  python check.py ex9_sending_rate.py
"""

from __future__ import annotations

import control as ct
import matplotlib.pyplot as plt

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


# Task 1. On paper: in steady running, what is the variance of y at the samples, for any h and p?
def sample_variance(h: float, p: float) -> float:
    raise NotImplementedError


# Task 2. On paper: what is the mean of y^2 over all time, between the samples too? Compare your
# formula with ncs.quadratic_cost(close_loop(h, p), {"y": 1}).
def mean_square(h: float, p: float) -> float:
    raise NotImplementedError


# Task 3. With p = BUSY / h, which h makes that mean least? Here h may be any number. Give it to 1%.
tightest_period = None


# Task 4. Moving the actuator has a price too. Which of the PERIODS has the least cost with WEIGHTS?
cheapest_period = None


# Task 5. Which of the PERIODS has the least cost among those that are certified at RISK?
chosen_period = None


# To discuss: what share of the cost do you pay for meeting RISK? The shortest period loses half its
# packets, and yet it is among the safest. Why? What would change if the actuator held its input?


def picture() -> None:
    """Draw a run at the shortest period and one at the longest."""
    _, (top, bottom) = plt.subplots(2, sharex=True, layout="constrained")
    for h in (min(PERIODS), max(PERIODS)):
        run = ncs.simulate(close_loop(h, BUSY / h), steps=120, seed=0)
        top.plot(run.t, run.signals["y"][0], label=f"h = {h} s")
        bottom.step(run.t, run.signals["u"][0], where="post")
    top.set(ylabel="y")
    top.legend()
    bottom.set(xlabel="time [s]", ylabel="u")


if __name__ == "__main__":
    picture()
    plt.show()
