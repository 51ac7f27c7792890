"""Worked solution of exercise 8: tuning a PI controller against bursts."""

from __future__ import annotations

import control as ct
from scipy.optimize import brentq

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


# Task 1. The state is z. A diagram adds no sign of its own, so the minus is in the block.
def controller(kp: float, ki: float) -> ct.StateSpace:
    return ct.ss(1, DT, -ki, -kp, DT, inputs="seen", outputs="pump")


# Tasks 2 and 3. KP is stable, so search upwards from it. During a burst the pump pushes on at a
# rate that is set by kp, so bursts lower the limit.
def limit(loss: float | ncs.GilbertLoss) -> float:
    def excess(kp: float) -> float:
        return close_loop(controller(kp, KI), loss).augment().jump.mean_square_radius() - 1

    return brentq(excess, KP, 10 * KP, rtol=1e-3)


largest_kp, largest_bursty_kp = limit(0), limit(BURSTS)


# Task 4. Stability is not safety: a stable loop can still overshoot its limit.
def risk(kp: float, ki: float, loss: float | ncs.GilbertLoss = BURSTS) -> float:
    return ncs.barrier_verify(close_loop(controller(kp, ki), loss), SPEC, **OPTIONS).risk


bursty_risk = risk(KP, KI)


# Task 5. The best of several sampled bounds may owe something to luck, which their confidence does
# not cover. For a real design, certify the winner again with a fresh seed. ncs.tune sees to that.
grid = [(kp, ki) for kp in (1, 2, 5) for ki in (LEAST_KI, 4 * LEAST_KI)]
gains = min(grid, key=lambda pair: risk(*pair))


# Discussion. Above all, ki had to fall. During a burst the integrator keeps adding up the same old
# error, so the pump ramps up and the tank overfills. A large kp does the same more mildly, and too
# small a kp lets the level sink. What remains is a burst that begins before the drain opens: the
# controller sees nothing wrong, whatever its gains. Only shorter bursts, a wider limit or a signal
# from the drain's valve can help with that.

if __name__ == "__main__":
    print(f"Stable up to kp = {largest_kp:.3g} with no loss, {largest_bursty_kp:.3g} with bursts")
    print(f"Risks at a confidence of {OPTIONS['confidence']}:")
    print(f"  KP and KI: {bursty_risk:.2g} with bursts, {risk(KP, KI, BURSTS.rate):.2g} without")
    print(f"  kp, ki = {gains}: {risk(*gains):.2g} with bursts")
