"""The checks of exercise 5, on the same loss rate in bursts."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import brentq

import control_ncs as ncs

from .compare import Script, expect_function, expect_number, number
from .loops import radius, scalar

LINKS = [(0.1, 4), (0.3, 2.5), (0.02, 1.5)]
INDEPENDENT = "That holds for independent loss. Here, one loss makes the next more likely."


def chain(rate: float, burst: float) -> np.ndarray:
    return ncs.GilbertLoss(rate, burst).transition


def bursty_radius(given: Script, rate: float, burst: float) -> float:
    return radius(scalar(given.A, loss=ncs.GilbertLoss(rate, burst), actuator="zero"), given.A)


def transition(given: Script, answer: Any) -> None:
    def entered_at(start: float, rate: float, burst: float) -> list[Any]:
        return [[1 - start, start], chain(rate, burst)[1]]

    expect_function(
        answer,
        chain,
        LINKS,
        "The mean burst fixes the second row. In the long run, as many bursts begin as end.",
        {
            "The matrix is transposed: each ROW must sum to 1.": lambda r, b: chain(r, b).T,
            "The states are swapped: delivered comes first.": lambda r, b: chain(r, b)[::-1, ::-1],
            "The rate is the share of packets lost, not the chance that a burst begins.": (
                lambda r, b: entered_at(r, r, b)
            ),
            "Nearly. A burst can only begin after a delivered packet, and not all packets are.": (
                lambda r, b: entered_at(r / b, r, b)
            ),
        },
    )


def outage(given: Script, answer: Any) -> None:
    def right(rate: float, burst: float, length: int) -> float:
        return rate * np.prod([chain(rate, burst)[1, 1]] * (length - 1))

    expect_function(
        answer,
        right,
        [(*link, length) for link, length in zip(LINKS, (8, 3, 1), strict=True)],
        "The first packet must be lost, and then the chain must stay where it is.",
        {
            INDEPENDENT: lambda r, b, n: r**n,
            "One factor too many: n packets have n - 1 transitions between them.": (
                lambda r, b, n: right(r, b, n + 1)
            ),
            "That takes the first loss for granted. How likely is it?": (
                lambda r, b, n: right(r, b, n) / r
            ),
        },
    )


def mean_square_radius(given: Script, answer: Any) -> None:
    expect_function(
        answer,
        lambda r, b: bursty_radius(given, r, b),
        LINKS,
        "Without noise, x survives only while every packet is lost. How do x**2 and the "
        "probability of that change with each further step?",
        {
            INDEPENDENT: lambda r, b: radius(scalar(given.A, loss=r, actuator="zero"), given.A),
            "That is the growth of the mean. x**2 grows faster than x.": (
                lambda r, b: bursty_radius(given, r, b) / given.A
            ),
        },
    )


def longest_burst(given: Script, answer: Any) -> None:
    def reaching(level: float) -> float:
        return brentq(lambda burst: bursty_radius(given, given.RATE, burst) - level, 1.001, 1e3)

    right = reaching(1)
    expect_number(
        number(answer),
        right,
        "Set the radius to 1, and solve for the mean burst. It need not be a whole number.",
        {
            "That is the probability of a loss after a loss. Convert it to a mean burst.": (
                lambda: chain(given.RATE, right)[1, 1]
            ),
            "That is the limit for the mean. The variance gives way sooner.": (
                lambda: reaching(given.A)
            ),
        },
    )


def bursty_risk(given: Script, answer: Any) -> None:
    def certified(loss: Any, actuator: str = "zero") -> float:
        net = scalar(given.A, loss=loss, actuator=actuator, process_noise=given.W)
        return ncs.barrier_verify(net, given.A, given.SPEC, effort=given.EFFORT).risk

    bursts = ncs.GilbertLoss(given.RATE, given.BURST)
    expect_number(
        number(answer),
        certified(bursts),
        "Give the risk of a certificate, not an estimate, with the bursts on the downlink.",
        {
            INDEPENDENT: lambda: certified(given.RATE),
            "That is for an actuator that holds, the default. This one applies zero.": (
                lambda: certified(bursts, "hold")
            ),
        },
        tolerance=0.05,
    )


TASKS = [transition, outage, mean_square_radius, longest_burst, bursty_risk]
