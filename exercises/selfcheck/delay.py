"""The checks of exercise 1, on delay and the poles."""

from __future__ import annotations

from typing import Any

import control as ct
import numpy as np
from scipy.optimize import brentq, minimize_scalar

import control_ncs as ncs

from .compare import Script, expect_function, expect_number, number
from .loops import largest_pole, radius, scalar, steady_variance


def polynomial(given: Script, answer: Any) -> None:
    def right(gain: float, delay: int) -> np.ndarray:
        poles = scalar(given.A, given.B, delay=delay).augment(ct.tf(gain, 1)).sys.poles()
        return np.poly(poles).real[: delay + 2]

    expect_function(
        answer,
        right,
        [(0.3, 1), (0.7, 4), (0.5, 0)],
        "Put x[k] = z**k into the loop, and return delay + 2 coefficients that start with 1.",
        {
            "The order is reversed: the highest power comes first.": lambda g, d: right(g, d)[::-1],
            "That is positive feedback. Mind the sign in u = -gain x.": lambda g, d: right(-g, d),
            "The input enters through B, which is missing.": lambda g, d: right(g / given.B, d),
            "Only delay 0 is wrong. There, two terms have the same power, so they add.": (
                lambda g, d: right(g, 1) if d == 0 else []
            ),
            "The degree is one too high: count the past states that the loop must remember.": (
                lambda g, d: right(g, d + 1)
            ),
        },
    )


def longest_delay(given: Script, answer: Any) -> None:
    right = ncs.delay_margin(scalar(given.A, given.B), ct.tf(given.K, 1))
    expect_number(
        number(answer),
        right,
        "Raise the delay step by step, and watch the largest absolute value of the roots.",
        {"That is the first delay that is unstable. Give the last stable one.": lambda: right + 1},
    )


def largest_gain(given: Script, answer: Any) -> None:
    def stable_range(delay: int) -> list[float]:
        def excess(gain: float) -> float:
            return largest_pole(scalar(given.A, given.B, delay=delay), ct.tf(gain, 1)) - 1

        ends = 0, 2 * (1 + given.A) / given.B
        best = minimize_scalar(excess, bounds=ends).x
        return [brentq(excess, best, end) for end in ends]

    value = number(answer)
    low, high = stable_range(given.DELAY)
    expect_number(
        value,
        high,
        "Find the gain at which a complex pair of roots reaches the unit circle.",
        {
            "That is the smallest stable gain. Look for the other end of the range.": lambda: low,
            "That is the limit with no delay. Use DELAY.": lambda: stable_range(0)[1],
        },
    )


def predictor_pole(given: Script, answer: Any) -> None:
    net = scalar(given.A, given.B, delay=given.DELAY)
    expect_number(
        number(answer),
        largest_pole(net, given.K),
        "Without noise the prediction is exact. What loop is left if xhat = x?",
        {
            "That is the loop with no predictor. Give the gain as a number, not as a system.": (
                lambda: largest_pole(net, ct.tf(given.K, 1))
            ),
            "That is the mean-square radius, the square of the pole.": lambda: radius(net, given.K),
        },
    )


def predictor_variance(given: Script, answer: Any) -> None:
    def right(delay: int) -> float:
        return steady_variance(
            scalar(given.A, given.B, delay=delay, process_noise=given.W), given.K
        )

    def unseen(delay: int) -> float:
        jump = scalar(given.A, process_noise=given.W).augment(0).jump
        return jump.moments(delay + 1).covariance[delay, 0, 0]

    expect_function(
        answer,
        right,
        [(0,), (1,), (3,), (10,)],
        "Split x into xhat and the error x - xhat. They are independent, so their variances add.",
        {
            "The poles do not depend on the delay, but the variance does: the predictor cannot "
            "know the latest noise.": lambda d: right(0),
            "That is the variance of the error alone. Add that of xhat.": unseen,
            "That is the variance of xhat alone. Add that of the error.": (
                lambda d: right(d) - unseen(d)
            ),
            "The error is right, but a noise has grown in the plant by the time it reaches xhat.": (
                lambda d: right(0) + unseen(d)
            ),
        },
    )


TASKS = [polynomial, longest_delay, largest_gain, predictor_pole, predictor_variance]
