"""The loops that the examples, tests and benchmarks share.

Each function returns a Case: a network, a gain and a specification.
"""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any, NamedTuple

import control as ct
import numpy as np
from numpy.typing import ArrayLike

import control_ncs as ncs

PLANTS: dict[str, dict[str, Any]] = {
    case["name"]: case
    for case in json.loads(Path(__file__).with_name("plants.json").read_text())["cases"]
}


class Case(NamedTuple):
    net: ncs.NetworkedSystem
    K: np.ndarray
    spec: ncs.SafetySpec


def centred_box(half_widths: ArrayLike) -> ncs.Box:
    widths = np.asarray(half_widths, dtype=float)
    return ncs.Box(-widths, widths)


def rlc(*, full: bool = False, delay: int = 3) -> Case:
    """The RLC circuit and gain of Akbarzadeh, Mamduhi and Lavaei.

    The specification Avoid forbids two boxes; with `full`, the state must also stay in a third.
    """
    A = [[1 - 0.05 * 2 / 9, -0.05 / 9], [0.1, 1]]
    names = ["current", "voltage"]
    plant = ct.ss(A, np.eye(2), np.eye(2), 0, dt=0.05, states=names, outputs=names, name="RLC")
    net = ncs.NetworkedSystem(
        plant, ncs.Channel(delay=delay, loss=0.07), ncs.Channel(loss=0.10), process_noise=0.1
    )
    spec = ncs.SafetySpec(
        initial=centred_box([0.4, 0.4]),
        unsafe=[ncs.Box([4, 2.5], [6, 4]), ncs.Box([-6, -4], [-4, -2.5])],
        safe=centred_box([6, 4]) if full else None,
        horizon=100,
    )
    return Case(net, np.array([[0.2634, 0.09317], [0.09047, 0.2761]]), spec)


def plant(name: str) -> Case:
    """One of the real plants in plants.json, which credits their sources."""
    data = PLANTS[name]
    net = ncs.NetworkedSystem(
        ct.ss(data["A"], data["B"], np.eye(len(data["A"])), 0, dt=data["dt"], name=name),
        ncs.Channel(**data["uplink"]),
        ncs.Channel(**data["downlink"]),
        process_noise=data["process_noise"],
    )
    safe = centred_box([np.inf if limit is None else limit for limit in data["safe"]])
    spec = ncs.SafetySpec(centred_box(data["initial"]), safe=safe, horizon=data["horizon"])
    return Case(net, np.array(data["K"]), spec)


def far_start() -> Case:
    """An unstable scalar plant that starts far from zero and must not overshoot."""
    net = ncs.NetworkedSystem(
        ct.ss(1.05, 1, 1, 0, dt=1), ncs.Channel(2, 0.1), ncs.Channel(0, 0.1), process_noise=0.01
    )
    spec = ncs.SafetySpec(ncs.Box(2, 3), unsafe=ncs.Box(-np.inf, -1), horizon=50)
    return Case(net, np.array([[0.25]]), spec)


def peers() -> dict[str, Case]:
    """Loops with no network. All but the first are benchmarks of StochasticBarrier.jl."""

    def autonomous(A: ArrayLike, initial: ncs.Box, safe: ncs.Box, rest: float = 0) -> Case:
        n = initial.dim
        net = ncs.NetworkedSystem(ct.ss(A, np.eye(n), np.eye(n), 0, dt=1), process_noise=0.01)
        spec = ncs.SafetySpec(initial, safe=safe, horizon=10).shifted(state=[rest] * n)
        return Case(net, np.zeros((n, n)), spec)

    net, K, spec = rlc()
    start = centred_box([0.05, 0.05])
    rooms = [[0.929, 0.031, 0], [0.031, 0.898, 0.031], [0, 0.031, 0.929]]
    return {
        "rlc_perfect": Case(net.with_(uplink=None, downlink=None), K, spec),
        "slow_contraction": autonomous(0.95 * np.eye(2), start, ncs.Box([-1, -1], [2, 2])),
        "fast_contraction": autonomous(0.5 * np.eye(2), start, ncs.Box([-1, -1], [0.5, 0.5])),
        "three_rooms": autonomous(
            rooms, ncs.Box([21] * 3, [22] * 3), ncs.Box([17] * 3, [29] * 3), rest=10
        ),
    }
