"""The checks of exercise 8, on tuning a PI controller against bursts."""

from __future__ import annotations

from typing import Any

import control as ct
import numpy as np
from scipy.optimize import brentq

import control_ncs as ncs

from .compare import Script, Wrong, call, expect_number, number, numbers, same

INDEPENDENT = "That is for independent loss at the same rate. Use BURSTS."
NO_LOSS = "That is for a link that loses nothing. Use BURSTS."


def pi(given: Script, kp: float, ki: float) -> ct.StateSpace:
    return ct.ss(1, given.DT, -ki, -kp, given.DT, inputs="seen", outputs="pump")


def radius(given: Script, kp: float, ki: float, loss: Any) -> float:
    return given.close_loop(pi(given, kp, ki), loss).augment().jump.mean_square_radius()


def kp_limit(given: Script, loss: Any) -> float:
    def excess(kp: float) -> float:
        return radius(given, kp, given.KI, loss) - 1

    return brentq(excess, given.KP, 10 * given.KP, rtol=1e-3)


def certified(given: Script, kp: float, ki: float, loss: Any) -> float:
    loop = given.close_loop(pi(given, kp, ki), loss)
    return ncs.barrier_verify(loop, given.SPEC, **given.OPTIONS).risk


def controller(given: Script, answer: Any) -> None:
    kp, ki, points = 2.0, 0.3, np.array([0.5, 2, -3])
    made = call(answer, kp, ki)
    if not isinstance(made, ct.StateSpace | ct.TransferFunction):
        raise Wrong(f"Return a ct.ss, not a {type(made).__name__}.")
    if made.dt is True or made.dt != given.DT:
        raise Wrong("The controller must be discrete, with the period DT.")
    if (made.input_labels, made.output_labels) != (["seen"], ["pump"]):
        raise Wrong("Blocks join by name. Pass inputs='seen' and outputs='pump'.")

    def acts_as(kp: float, ki: float) -> bool:
        return same(np.squeeze(made(points)), pi(given, kp, ki)(points), 1e-6)

    if acts_as(kp, ki):
        return
    if acts_as(-kp, -ki):
        raise Wrong("That is positive feedback. A diagram adds no minus sign of its own.")
    if acts_as(ki, kp):
        raise Wrong("The gains are swapped: ki multiplies the state, and kp the input.")
    raise Wrong("Take z as the state, and read A, B, C and D from the two equations.")


def largest_kp(given: Script, answer: Any) -> None:
    expect_number(
        number(answer),
        kp_limit(given, 0),
        "Close the loop with a loss of 0, and raise kp until the radius reaches 1.",
        {
            "That is the limit with BURSTS. Here nothing is lost.": (
                lambda: kp_limit(given, given.BURSTS)
            )
        },
    )


def largest_bursty_kp(given: Script, answer: Any) -> None:
    expect_number(
        number(answer),
        kp_limit(given, given.BURSTS),
        "Use the mean-square radius. The poles of the mean do not show when the variance grows.",
        {
            NO_LOSS: lambda: kp_limit(given, 0),
            INDEPENDENT: lambda: kp_limit(given, given.BURSTS.rate),
        },
    )


def bursty_risk(given: Script, answer: Any) -> None:
    expect_number(
        number(answer),
        certified(given, given.KP, given.KI, given.BURSTS),
        "Give the risk of a certificate made with **OPTIONS, not an estimate.",
        {INDEPENDENT: lambda: certified(given, given.KP, given.KI, given.BURSTS.rate)},
        tolerance=0.05,
    )


def gains(given: Script, answer: Any) -> None:
    pair = numbers(answer)
    if pair.shape != (2,) or not np.isfinite(pair).all():
        raise Wrong("Give a pair of numbers: kp, and then ki.")
    kp, ki = pair
    if ki < given.LEAST_KI:
        raise Wrong("The level would return too slowly. Keep ki at LEAST_KI or above.")
    if radius(given, kp, ki, given.BURSTS) >= 1:
        raise Wrong("With BURSTS, the variance of that loop grows without bound.")
    if (risk := certified(given, kp, ki, given.BURSTS)) <= given.RISK:
        return
    verdict = f"The certified risk is {risk:.2g}, above RISK."
    if certified(given, kp, ki, given.BURSTS.rate) > given.RISK:
        raise Wrong(f"{verdict} These gains fail even without bursts. Look at the step response.")
    raise Wrong(f"{verdict} They would pass with independent loss. What happens in a burst?")


TASKS = [controller, largest_kp, largest_bursty_kp, bursty_risk, gains]
