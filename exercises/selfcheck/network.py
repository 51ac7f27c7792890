"""The checks of exercise 6, on specifying a network for a required risk."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.stats import geom

import control_ncs as ncs

from .compare import Script, Wrong, call, expect_function, expect_number, number


def goal(given: Script) -> dict[str, Any]:
    return {"spec": given.SPEC, "risk": given.RISK, "effort": given.EFFORT}


def link(given: Script, latency: float, rate: float, burst: float | None) -> ncs.Channel:
    loss = rate if burst is None else ncs.GilbertLoss(rate, burst)
    return ncs.Channel.from_seconds(latency, given.NET.dt, loss)


def runs_needed(given: Script, answer: Any) -> None:
    first_violation = geom(given.RISK)
    expect_number(
        number(answer),
        first_violation.ppf(0.95),
        "If the risk were exactly RISK, how likely would n safe runs in a row be?",
        {
            "With so few runs, a loop at the limit shows no violation 37% of the time.": (
                first_violation.mean
            ),
            "That is for a two-sided interval. Only an upper limit is needed.": (
                lambda: first_violation.ppf(0.975)
            ),
            "The chance of seeing no violation must be 5%, not 95%.": (
                lambda: first_violation.ppf(0.05)
            ),
        },
    )


def longest_delay(given: Script, answer: Any) -> None:
    value = number(answer)
    right = ncs.delay_margin(given.NET, given.K, "uplink", **goal(given))
    expect_number(
        value,
        right,
        "Ask delay_margin for a certified risk: without spec and risk it only tests stability.",
        {
            "That is the first delay that fails. Give the last that passes.": lambda: right + 1,
            "That is in seconds. Give whole steps.": lambda: right * given.NET.dt,
        },
    )


def largest_loss(given: Script, answer: Any) -> None:
    late = given.NET.with_(uplink=ncs.Channel(delay=given.DELAY))

    def margin(net: ncs.NetworkedSystem, which: str) -> float:
        return ncs.loss_margin(net, given.K, which, resolution=0.1, **goal(given))

    expect_number(
        number(answer),
        margin(late, "uplink"),
        "Give the uplink its delay, and ask loss_margin for a certified risk on that link.",
        {
            "That only keeps the loop stable. Pass spec and risk as well.": (
                lambda: ncs.loss_margin(late, given.K, "uplink")
            ),
            "That is for the downlink, the default of loss_margin. The radio is the uplink.": (
                lambda: margin(late, "downlink")
            ),
            "That is for a link with no delay. Delay uses up part of the margin.": (
                lambda: margin(given.NET, "uplink")
            ),
        },
        tolerance=0.03,
    )


def channel(given: Script, answer: Any) -> None:
    def made(*offer: Any) -> ncs.Channel:
        value = call(answer, *offer)
        if not isinstance(value, ncs.Channel):
            raise Wrong(f"Return an ncs.Channel, not a {type(value).__name__}.")
        return value

    dt = given.NET.dt
    offers = [(round(steps * dt, 9), 0.1, None) for steps in (2.25, 3.75, 7)]
    late = "A packet cannot be used before it arrives, so round the latency up."
    expect_function(
        lambda *offer: made(*offer).delay,
        lambda *offer: link(given, *offer).delay,
        offers,
        "The delay is in whole steps of NET.dt. See Channel.from_seconds.",
        {
            late: lambda latency, *_: int(latency / dt),
            "In floating point, latency / dt can land just above a whole number, and ceil then "
            "adds a step. See Channel.from_seconds.": lambda latency, *_: np.ceil(latency / dt),
        },
    )
    for offer in [(dt, 0.1, None), (dt, 0.2, 4)]:
        if made(*offer) != link(given, *offer):
            raise Wrong("The loss is the plain rate if burst is None, and otherwise a GilbertLoss.")


def accepted(given: Script, answer: Any) -> None:
    names = list(given.OFFERS)
    if not isinstance(answer, list | tuple | set) or any(name not in names for name in answer):
        raise Wrong(f"Give a list of names from {names}.")

    def passes(*offer: Any) -> bool:
        net = given.NET.with_(uplink=link(given, *offer))
        return ncs.barrier_verify(net, given.K, given.SPEC, effort=given.EFFORT).risk <= given.RISK

    for name, (latency, rate, burst) in given.OFFERS.items():
        if (name in answer) == passes(latency, rate, burst):
            continue
        if name not in answer:
            raise Wrong("You turned down a link that is good enough. Certify each one.")
        if burst is not None and passes(latency, rate, None):
            raise Wrong(f"'{name}' would pass with independent loss, but it loses in bursts.")
        if passes(max(latency - given.NET.dt, 0), rate, burst):
            raise Wrong(f"'{name}' is one step too slow. Did you round its latency down?")
        raise Wrong(f"'{name}' is not certified at RISK. Certify each link with your channel().")


TASKS = [runs_needed, longest_delay, largest_loss, channel, accepted]
