"""Certify long missions, and print the table that the manual holds (about ten minutes).

An argument names another method than "best", as in `python benchmarks/missions.py moments`.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any

import control as ct
import numpy as np
from run import against, cases, diagrams, table, timed

import control_ncs as ncs

WIDE_STEPS = 1_000_000


def an_hour(build: Callable[[], Any], *, from_zero: bool = False) -> tuple[Any, ...]:
    loop, spec = build()
    starts = dict.fromkeys(spec.initial, (0, 0)) if from_zero else spec.initial
    return loop, spec.with_(initial=starts, horizon=round(3600 / loop.dt))


def wide(name: str) -> tuple[Any, ...]:
    """A real plant with five times its limits."""
    net, K, spec = cases.plant(name)
    safe = ncs.Box(5 * spec.safe.lower, 5 * spec.safe.upper)
    return net, K, spec.with_(safe=safe, horizon=WIDE_STEPS)


def oven(zones: int = 146) -> tuple[ncs.Diagram, ncs.SafetySpec]:
    """A made-up tunnel oven. One burner heats all zones, under PI control of their mean.

    The zones exchange heat, and each has its own draught. With the links it has 150 states.
    """
    neighbours = np.eye(zones, k=1) + np.eye(zones, k=-1)
    cooling = np.linspace(0.08, 0.12, zones)
    A = 0.2 * neighbours - np.diag(0.2 * neighbours.sum(axis=1) + cooling)
    names, draughts = [f"T{i}" for i in range(zones)], [f"w{i}" for i in range(zones)]
    tunnel = ct.ss(
        A, np.column_stack([np.full(zones, 0.1), np.eye(zones)]), np.full(zones, 1 / zones), 0,
        inputs=["burner", *draughts], outputs="mean", states=names, name="oven",
    )  # fmt: skip
    pi = ct.ss(1, 1, -0.15, -1.5, 1, inputs="seen", outputs="command", name="pi")
    up = ncs.Link(ncs.Channel(1, 0.1), "mean", "seen")
    down = ncs.Link(ncs.Channel(0, 0.1), "command", "burner")
    draught = dict.fromkeys(draughts, 0.01)
    loop = ncs.interconnect([tunnel, up, pi, down], dt=1, noise_intensity=draught)
    starts = {f"oven.{name}": (-0.05, 0.05) for name in names}
    return loop, ncs.SafetySpec(starts, safe=dict.fromkeys(starts, (-2, 2)), horizon=100)


# Each mission with its targets for the bound and for the time.
MISSIONS: dict[str, tuple[Callable[[], tuple[Any, ...]], float, float]] = {
    "steering, from zero": (partial(an_hour, diagrams.steering, from_zero=True), 8e-6, 60),
    "steering": (partial(an_hour, diagrams.steering), 1e-3, 60),
    "servo, from zero": (partial(an_hour, diagrams.servo, from_zero=True), 8e-9, 60),
    "servo": (partial(an_hour, diagrams.servo), 5e-7, 60),
    "servo, delay 30": (partial(an_hour, partial(diagrams.servo, delay=30)), 1.4e-3, 60),
    "dc_motor, wide": (partial(wide, "dc_motor"), 1e-20, 60),
    "batch_reactor, wide": (partial(wide, "batch_reactor"), 4e-10, 60),
    "quadruple_tank, wide": (partial(wide, "quadruple_tank"), 3e-6, 60),
    "wedge_brake, wide": (partial(wide, "wedge_brake"), 3e-3, 60),
    "cart_pole, wide": (partial(wide, "cart_pole"), 4e-2, 60),
    "quadrotor, wide": (partial(wide, "quadrotor"), 0.3, 180),
    "oven, 150 states": (partial(an_hour, oven), 1e-3, 180),
}


def row(name: str, method: str) -> list[str]:
    import resource

    build, target, limit = MISSIONS[name]
    cert, seconds = timed(ncs.barrier_verify, *build(), method=method)
    kilobytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = kilobytes * (1 if sys.platform == "darwin" else 1024) / 1e9
    moments = cert.moments
    order = str(moments.order) if moments and moments.risk == cert.risk else "--"
    figures = against(cert.risk, target), order, against(seconds, limit), against(gigabytes, 2)
    return [name, f"{cert.spec.horizon:,}", *figures]


def main(method: str = "best") -> None:
    rows = [["Case", "Steps", "Certified risk", "Order", "Seconds", "Peak memory, GB"]]
    for name in MISSIONS:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:  # for its own peak memory
            rows.append(fresh.submit(row, name, method).result())
    table("Long missions:", rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
