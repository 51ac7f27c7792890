"""The checks of exercise 7, from a trace to a requirement."""

from __future__ import annotations

from typing import Any

import control_ncs as ncs

from .compare import Script, Wrong, expect_number, number, same
from .loops import SWAPPED


def gaps(given: Script) -> ncs.TraceFit:
    """Count the packets that never arrived, however late the others were."""
    return ncs.Channel.from_trace(sequence=given.SEQUENCE).fit


def fitted(given: Script, **changes: Any) -> ncs.Channel:
    log = {"sequence": given.SEQUENCE, "delays": given.LATENCY_MS, "unit": "ms"}
    return ncs.Channel.from_trace(**log | {"dt": given.NET.dt, "max_delay": 1} | changes)


def certified(given: Script, loss: float | ncs.GilbertLoss) -> float:
    net = given.NET.with_(uplink=ncs.Channel(1, loss))
    return ncs.barrier_verify(net, given.K, given.SPEC, **given.OPTIONS).risk


def loss_rate(given: Script, answer: Any) -> None:
    value, fit = number(answer), gaps(given)
    expect_number(
        value,
        fit.loss_rate,
        "The first and the last number tell how many packets were sent.",
        {
            SWAPPED: lambda: 1 - fit.loss_rate,
            "Divide by the packets sent, not by those received.": lambda: fit.lost / fit.received,
            "That counts the gaps. One gap can hold several packets.": (
                lambda: fit.bursts / fit.sent
            ),
        },
    )


def mean_burst(given: Script, answer: Any) -> None:
    value, fit = number(answer), gaps(given)
    expect_number(
        value,
        fit.mean_burst,
        "Divide the number of packets lost by the number of gaps.",
        {
            "A jump of n in the numbers is a gap of n - 1 packets.": lambda: fit.mean_burst + 1,
            "That is the longest gap. Give the mean.": lambda: fit.longest_burst,
            "Average over the gaps alone, not over all packets.": lambda: fit.lost / fit.received,
        },
    )


def link(given: Script, answer: Any) -> None:
    if not isinstance(answer, ncs.Channel):
        raise Wrong(f"Give an ncs.Channel, not a {type(answer).__name__}.")
    right = fitted(given)
    if answer == right:
        return
    mistakes = {
        "That keeps the slow packets, but the receiver drops them. See max_delay.": (
            {"max_delay": None}
        ),
        "That sees only the packets that arrived. Pass the sequence too.": {"sequence": None},
        "That is independent loss, but this link loses in bursts.": {"bursty": False},
    }
    for hint, changes in mistakes.items():
        if answer == fitted(given, **changes):
            raise Wrong(hint)
    if answer.delay != right.delay:
        raise Wrong("The delay is not right. Pass the latencies with their unit, dt and max_delay.")
    raise Wrong("The loss is not right. Let Channel.from_trace fit the whole log.")


def cautious_risk(given: Script, answer: Any) -> None:
    value, fit = number(answer), fitted(given).fit
    high_rate, long_burst = fit.loss_rate_interval[1], fit.mean_burst_interval[1]
    expect_number(
        value,
        certified(given, ncs.GilbertLoss(high_rate, long_burst)),
        "Give the uplink a delay of 1, and a GilbertLoss made from the two upper ends.",
        {
            "That is for the link as fitted. Use the upper ends of its intervals.": (
                lambda: certified(given, ncs.GilbertLoss(fit.loss_rate, fit.mean_burst))
            ),
            "That raises the rate alone. The mean burst is uncertain too, and matters more.": (
                lambda: certified(given, ncs.GilbertLoss(high_rate, fit.mean_burst))
            ),
        },
        tolerance=0.05,
    )


def longest_burst(given: Script, answer: Any) -> None:
    burst = number(answer)
    if not 1 <= burst <= 1000:
        raise Wrong("Give a mean number of packets, from 1 to 1,000.")
    if certified(given, ncs.GilbertLoss(given.RATE, burst)) > given.RISK:
        raise Wrong("Bursts of that length are not certified at RISK. Try shorter ones.")
    if certified(given, ncs.GilbertLoss(given.RATE, 1.05 * burst)) <= given.RISK:
        if same(burst, fitted(given).fit.mean_burst, 0.01):
            raise Wrong("That is what this link does. Find what the loop can take.")
        raise Wrong("That is certified, but asks too much of the supplier. Try longer bursts.")


TASKS = [loss_rate, mean_burst, link, cautious_risk, longest_burst]
