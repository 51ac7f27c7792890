"""The checks of exercise 9, on choosing a sending rate."""

from __future__ import annotations

from typing import Any

from scipy.optimize import minimize_scalar

import control_ncs as ncs

from .compare import Script, Wrong, expect_function, expect_number, number, same

CASES = [(1.0, 0.0), (0.4, 0.25), (0.7, 0.6)]
AT_SAMPLES = "That is for the samples alone. Count the time between them too."


def at_samples(h: float, p: float) -> float:
    return h / (1 - p)


def over_time(h: float, p: float) -> float:
    return at_samples(h, p) * (1 + 2 * p) / 3 + h / 2


def cost(given: Script, h: float) -> float:
    return ncs.quadratic_cost(given.close_loop(h, given.BUSY / h), given.WEIGHTS)


def certified(given: Script, h: float) -> float:
    loop = given.close_loop(h, given.BUSY / h)
    return ncs.barrier_verify(loop, given.SPEC, **given.OPTIONS).risk


def offered(given: Script, answer: Any) -> float:
    for h in given.PERIODS:
        if same(number(answer), h, 1e-6):
            return float(h)
    raise Wrong("Give one of the PERIODS, in seconds.")


def sample_variance(given: Script, answer: Any) -> None:
    expect_function(
        answer,
        at_samples,
        CASES,
        "Write the next variance in terms of this one, and set the two equal.",
        {
            "That ignores the lost packets, which leave y as it was.": lambda h, p: h,
            "The noise adds a variance of h in a period, not 1.": lambda h, p: 1 / (1 - p),
            "That is for the mean loop. Square first, and then average over the losses.": (
                lambda h, p: h / (1 - p**2)
            ),
        },
    )


def mean_square(given: Script, answer: Any) -> None:
    expect_function(
        answer,
        over_time,
        CASES,
        "Find the variance at the time t after a sample, with a packet and without. Then average.",
        {
            AT_SAMPLES: at_samples,
            "Add the noise that comes in during the period.": lambda h, p: over_time(h, p) - h / 2,
            "After a loss, y does not shrink during the period.": (
                lambda h, p: at_samples(h, p) / 3 + h / 2
            ),
        },
    )


def tightest_period(given: Script, answer: Any) -> None:
    def best(measure: Any) -> float:
        bounds = 1.01 * given.BUSY, 10 * given.BUSY
        found = minimize_scalar(lambda h: measure(h, given.BUSY / h), bounds=bounds)
        return float(found.x)

    expect_number(
        number(answer),
        best(over_time),
        "Put p = BUSY / h into the formula of task 2, and set its derivative to 0.",
        {AT_SAMPLES: lambda: best(at_samples)},
    )


def cheapest_period(given: Script, answer: Any) -> None:
    h = offered(given, answer)
    if h == min(given.PERIODS, key=lambda one: cost(given, one)):
        return
    if h == min(given.PERIODS, key=lambda one: over_time(one, given.BUSY / one)):
        raise Wrong("That is best for y alone. WEIGHTS counts u too.")
    raise Wrong("Another period costs less. Give each its own loss rate, BUSY / h.")


def chosen_period(given: Script, answer: Any) -> None:
    h = offered(given, answer)
    if (risk := certified(given, h)) > given.RISK:
        raise Wrong(f"Its certified risk is {risk:.2g}, above RISK.")
    cheaper = (one for one in given.PERIODS if cost(given, one) < cost(given, h))
    if any(certified(given, one) <= given.RISK for one in cheaper):
        raise Wrong("It is certified, but so is a period that costs less.")


TASKS = [sample_variance, mean_square, tightest_period, cheapest_period, chosen_period]
