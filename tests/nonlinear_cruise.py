"""The nonlinear cruise car with a saturating throttle, and its linearisation.

The car is that of Astrom and Murray, Feedback Systems, section 4.1, in fourth gear.
"""

from __future__ import annotations

import control as ct
import diagrams
import numpy as np

import control_ncs as ncs

SPEED = 20.0  # m/s; the signals are deviations from level driving at this speed
MASS, GRAVITY, ROLLING, DRAG, GEAR = 1600, 9.8, 0.01, 0.5 * 1.3 * 0.32 * 2.4, 12


def full_thrust(speed: float) -> float:
    return GEAR * 190 * (1 - 0.4 * (GEAR * speed / 420 - 1) ** 2)


def resistance(speed: float, slope: float) -> float:
    return MASS * GRAVITY * (ROLLING + np.sin(slope)) + DRAG * speed**2


CRUISING = resistance(SPEED, 0) / full_thrust(SPEED)  # the throttle that holds the speed


def acceleration(t: float, x: np.ndarray, u: np.ndarray, params: dict) -> float:
    speed, (opening, slope, gust) = SPEED + x[0], u
    return ((CRUISING + opening) * full_thrust(speed) - resistance(speed, slope)) / MASS + gust


def opening(t: float, x: np.ndarray, u: np.ndarray, params: dict) -> float:
    return min(max(u[0], -CRUISING), 1 - CRUISING)


def loops() -> tuple[ncs.Diagram, ncs.Diagram, ncs.SafetySpec]:
    """Return the nonlinear loop, its linearisation, and their specification."""
    car = ct.nlsys(
        acceleration, inputs=["opening", "slope", "gust"], outputs="v", states="v", name="car"
    )
    throttle = ct.nlsys(None, opening, inputs="throttle", outputs="opening", name="valve")
    nonlinear, spec = diagrams.cruise(car=[throttle, car])
    linear_car = ct.linearize(car, 0, [0, 0, 0], copy_names=True, name="car")
    linear_car.update_names(inputs=["throttle", "slope", "gust"])
    return nonlinear, diagrams.cruise(car=[linear_car])[0], spec
