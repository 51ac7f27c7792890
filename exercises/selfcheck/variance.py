"""The checks of exercise 2, on a stable mean with an unbounded variance."""

from __future__ import annotations

from typing import Any

import control_ncs as ncs

from .compare import Script, Wrong, expect_function, expect_number, number
from .loops import SWAPPED, largest_pole, radius, scalar, steady_variance

LOSSES = [(0.1,), (0.3,), (0.8,)]


def loop(given: Script, loss: float) -> ncs.NetworkedSystem:
    return scalar(given.A, loss=loss, actuator="zero", process_noise=given.W)


def mean(given: Script, loss: float) -> float:
    return loop(given, loss).augment(given.K).jump.moments(1, [1]).mean[1, 0]


def mean_factor(given: Script, answer: Any) -> None:
    expect_function(
        answer,
        lambda p: mean(given, p),
        LOSSES,
        "x is multiplied by one factor if the command arrives and by another if not. Average them.",
        {SWAPPED: lambda p: mean(given, 1 - p)},
    )


def square_factor(given: Script, answer: Any) -> None:
    expect_function(
        answer,
        lambda p: radius(loop(given, p), given.K),
        LOSSES,
        "What is x**2 multiplied by if the command arrives, and if it does not?",
        {
            SWAPPED: lambda p: radius(loop(given, 1 - p), given.K),
            "That is the square of the mean. Square each factor first, and then average.": (
                lambda p: mean(given, p) ** 2
            ),
        },
    )


def variance(given: Script, answer: Any) -> None:
    def fixed_point(p: float) -> float:
        return given.W / (1 - radius(loop(given, p), given.K))

    expect_function(
        answer,
        lambda p: steady_variance(loop(given, p), given.K),
        LOSSES,
        "In the steady state, E[x**2] is the same before and after a step.",
        {
            "A variance cannot be negative. Return np.inf where E[x**2] does not settle.": (
                fixed_point
            ),
            "That is the variance of the averaged loop, which ignores the randomness of the "
            "losses. Use square_factor.": lambda p: (
                given.W / (1 - mean(given, p) ** 2) if abs(mean(given, p)) < 1 else float("inf")
            ),
            "W is already a variance, so do not square it.": (
                lambda p: given.W * steady_variance(loop(given, p), given.K)
            ),
        },
    )


def deceptive_loss(given: Script, answer: Any) -> None:
    loss = number(answer)
    if not 0 <= loss < 1:
        raise Wrong("Give a probability below 1, not a percentage.")
    if radius(loop(given, loss), given.K) < 1:
        raise Wrong("At this loss the variance is still bounded. Lose more packets.")
    if largest_pole(loop(given, loss), given.K) >= 1:
        raise Wrong("At this loss the mean is unstable too. Lose fewer packets.")


def hopeless_loss(given: Script, answer: Any) -> None:
    value, net = number(answer), loop(given, 0)
    right = ncs.loss_margin(net, given.A, resolution=0.1)
    expect_number(
        value,
        right,
        "Which gain makes square_factor smallest? What remains of the factor then?",
        {
            SWAPPED: lambda: 1 - right,
            "That is the limit for the given K. Another gain does better.": (
                lambda: ncs.loss_margin(net, given.K, resolution=0.1)
            ),
            "That is the limit for the mean. The variance gives way sooner.": lambda: right**0.5,
        },
    )


TASKS = [mean_factor, square_factor, variance, deceptive_loss, hopeless_loss]
