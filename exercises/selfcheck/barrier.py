"""The checks of exercise 4, on a barrier by hand."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

import control_ncs as ncs

from .compare import Script, expect_number, number
from .loops import SWAPPED, largest_pole, radius, scalar


def loop(given: Script, loss: float) -> ncs.NetworkedSystem:
    return scalar(given.A, loss=loss, actuator="zero", process_noise=given.W)


def levels(given: Script, power: int) -> tuple[float, float]:
    """Return eta and beta for the barrier x**power."""
    return np.abs(given.INITIAL).max() ** power, np.abs(given.SAFE).min() ** power


def rise(given: Script, power: int, x: float) -> float:
    """Return the expected increase of x**power in a step, by Gaussian quadrature."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(power)
    following = np.array([[given.A - given.K], [given.A]]) * x + np.sqrt(given.W) * nodes
    return [1 - given.LOSS, given.LOSS] @ following**power @ weights / weights.sum() - x**power


def largest_rise(given: Script, power: int) -> float:
    return -minimize_scalar(lambda x: -rise(given, power, x), bounds=(0, max(given.SAFE))).fun


def bound(given: Script, power: int, steps: int) -> float:
    start, limit = levels(given, power)
    return (start + largest_rise(given, power) * steps) / limit


def eta(given: Script, answer: Any) -> None:
    right = levels(given, 2)[0]
    expect_number(
        number(answer),
        right,
        "Find the largest value of B on the initial set.",
        {
            "eta must cover every start, so take the end that is further from zero.": (
                lambda: np.abs(given.INITIAL).min() ** 2
            ),
            "That is a value of |x|. eta is a value of B.": lambda: right**0.5,
        },
    )


def beta(given: Script, answer: Any) -> None:
    right = levels(given, 2)[1]
    expect_number(
        number(answer),
        right,
        "Find the smallest value that B takes on the edge of the safe set or outside it.",
        {
            "B >= beta must hold on both sides, so take the limit that is nearer to zero.": (
                lambda: np.abs(given.SAFE).max() ** 2
            ),
            "That is a value of |x|. beta is a value of B.": lambda: right**0.5,
        },
    )


def decay(given: Script, answer: Any) -> None:
    net = loop(given, given.LOSS)
    expect_number(
        number(answer),
        radius(net, given.K),
        "Expand E[x[k+1]**2] for a delivered and a lost command, and collect the terms in x**2.",
        {
            SWAPPED: lambda: radius(loop(given, 1 - given.LOSS), given.K),
            "That ignores the lost commands.": lambda: radius(loop(given, 0), given.K),
            "That is the square of the mean factor. Square first, and then average.": (
                lambda: largest_pole(net, given.K) ** 2
            ),
        },
    )


def c(given: Script, answer: Any) -> None:
    right = rise(given, 2, 0)
    expect_number(
        number(answer),
        right,
        "What is E[B(x[k+1])] when x[k] = 0?",
        {
            "W is already a variance, so do not square it.": lambda: right**2,
            "That is the noise's standard deviation. B is a square.": lambda: right**0.5,
        },
    )


def risk(given: Script, answer: Any) -> None:
    right = bound(given, 2, given.HORIZON)
    expect_number(
        number(answer),
        right,
        "Apply Ville's inequality to M at the level beta. How large can M[0] be?",
        {
            "That is the probability of staying safe. Give the risk.": lambda: 1 - right,
            "c is paid at every step of the horizon, not once.": lambda: bound(given, 2, 1),
            "Count the steps again: M[0] holds c once for each.": (
                lambda: bound(given, 2, given.HORIZON + 1)
            ),
            "That leaves out the start: B(x[0]) may be as large as eta.": (
                lambda: right - bound(given, 2, 0)
            ),
        },
    )


def quartic_risk(given: Script, answer: Any) -> None:
    start, limit = levels(given, 4)
    expect_number(
        number(answer),
        bound(given, 4, given.HORIZON),
        "Find eta and beta afresh. E[B(x[k+1])] - B(x) is a parabola in x**2, and c is its peak.",
        {
            "The expected rise of B is not largest at x = 0. Keep the term in x**2 * w**2.": (
                lambda: (start + rise(given, 4, 0) * given.HORIZON) / limit
            ),
            "For Gaussian noise, E[w**4] is 3 W**2, not W**2.": lambda: (
                bound(given, 4, given.HORIZON) - 2 * given.W**2 * given.HORIZON / limit
            ),
        },
    )


TASKS = [eta, beta, decay, c, risk, quartic_risk]
