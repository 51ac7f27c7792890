"""Exercise 8: tuning a PI controller against bursts (about 60 minutes)

Goal: see why gains that suit a wire do not suit a bursty radio, and find gains that do.

A PI controller holds the level of a tank, whose sensor reports by radio. While packets are lost,
the controller keeps working on the last level that it heard. At time 0 a drain opens. All signals
are deviations from the operating point, so the set point is 0. The gains KP and KI were chosen for
a wire. The radio's loss is BURSTS, and the risk of violating SPEC must be certified at RISK. Pass
**OPTIONS wherever you ask for a certificate, as the check does. The radio and the limits are made
up.

See the picture:     python ex8_pi_against_bursts.py
Check your answers:  python check.py ex8_pi_against_bursts.py
"""

from __future__ import annotations

import control as ct
import matplotlib.pyplot as plt

import control_ncs as ncs

EXERCISE = 8

# The first tank of Johansson's quadruple tank (IEEE TCST, 2000), in cm, V and cm^3/s.
TANK = ct.ss(
    ct.ss(-1 / 62, [[0.7 * 3.33 / 28, -1 / 28]], 1, 0),
    inputs=["pump", "drain"],
    outputs="level",
    states="level",
    name="tank",
)
DT, DELAY, BURSTS = 1.0, 1, ncs.GilbertLoss(rate=0.1, mean_burst=3)
KP, KI, LEAST_KI = 5, 0.5, 0.05
SPEC = ncs.SafetySpec(safe={"level": (-1.3, 0.5)}, exogenous={"drain": 3}, duration=60)
RISK = 3e-3
OPTIONS = {"method": "sampled", "confidence": 1 - 1e-6, "effort": 0.005, "seed": 0, "n_jobs": 1}


def close_loop(pi: ct.StateSpace, loss: float | ncs.GilbertLoss) -> ncs.Diagram:
    """Join the tank, a noisy sensor, the radio and a controller from 'seen' to 'pump'."""
    sensor = ct.summing_junction(["level", "n"], "read", name="sensor")
    radio = ncs.Link(ncs.Channel(DELAY, loss), "read", "seen", name="radio")
    return ncs.interconnect([TANK, sensor, radio, pi], DT, inputs="drain", noise={"n": 0.02**2})


# Task 1. Return the controller as a ct.ss with the period DT, the input "seen" and the output
# "pump". Its law is pump[k] = -kp seen[k] - ki z[k], with z[k+1] = z[k] + DT seen[k].
def controller(kp: float, ki: float) -> ct.StateSpace:
    raise NotImplementedError


# Task 2. Keep ki = KI. With no loss, what is the largest kp at which the loop is stable? Give it to
# 1%. A diagram's augment().jump.mean_square_radius() is below 1 if it is stable.
largest_kp = None


# Task 3. And with BURSTS, up to what kp does the variance stay bounded? Give it to 1%.
largest_bursty_kp = None


# Task 4. So KP is stable either way. What risk does ncs.barrier_verify certify for KP and KI, with
# BURSTS? Compare it with the risk for independent loss at the same rate.
bursty_risk = None


# Task 5. Find gains that are certified at RISK with BURSTS, as a pair (kp, ki). The level must
# still return in good time, so keep ki at LEAST_KI or above. Try a grid, or see ncs.tune.
gains = None


# To discuss: use the picture to explain which gain had to fall, and why. No gains at all bring the
# risk much below a thousandth. Which run can no controller save, and what would you change?


def picture() -> None:
    """Draw the response without noise, when the radio fails for 10 s as the level falls."""
    law = ct.tf([-KP, KP - KI * DT], [1, -1], DT)
    pi = ct.ss(law, inputs="seen", outputs="pump")
    loop = close_loop(pi, BURSTS)
    _, (top, bottom) = plt.subplots(2, sharex=True, layout="constrained")
    for label, lost in [("no loss", 0), ("a burst", 10)]:
        fates = [DELAY] * 4 + [None] * lost + [DELAY] * (56 - lost)
        run = ncs.replay(loop, fates={"radio": fates}, exogenous=SPEC.exogenous)
        top.plot(run.t, run.signals["level"][0], label=label)
        bottom.step(run.t, run.signals["pump"][0], where="post")
    top.set(ylabel="level [cm]")
    top.legend()
    bottom.set(xlabel="time [s]", ylabel="pump [V]")


if __name__ == "__main__":
    picture()
    plt.show()
