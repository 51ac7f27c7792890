"""Finding some mean-square stable gain to start from."""

from __future__ import annotations

import contextlib
from functools import partial

import numpy as np
from scipy.linalg import solve_discrete_are

from ..._loop._networked import NetworkedSystem
from ..._spec._safety import SafetySpec
from ..._tools._checks import Array
from ._descent import descend
from ._design import Design
from ._objectives import Gains, input_sizes


def regulators(design: Design) -> list[Array]:
    """Return LQR gains for the bare plant, from gentle to nearly deadbeat, and the zero gain."""
    net, states = design.net, design.state_sizes
    inputs = input_sizes(net.B, states)
    A, B = net.A * states / states[:, None], net.B * inputs / states[:, None]
    gains = []
    for weight in np.logspace(5, -2, 8):
        with contextlib.suppress(np.linalg.LinAlgError, ValueError):
            R = weight * np.eye(net.ninputs)
            X = solve_discrete_are(A, B, np.eye(net.nstates), R)
            gains.append(np.linalg.solve(R + B.T @ X @ B, B.T @ X @ A) * inputs[:, None] / states)
    return [*gains, np.zeros(B.T.shape)]


def stable_gain(open_loop: Design, given: Array | None) -> Array:
    """Return the most promising stable gain among `given` and some regulators."""
    net, spec = open_loop.net, open_loop.spec
    candidates = regulators(open_loop)
    gains = Gains(open_loop.at(candidates[len(candidates) // 2]))
    thetas = [K / gains.units for K in [*candidates, given] if K is not None]
    objective = gains.danger(0.01)
    values = [objective(theta)[0] for theta in thetas]
    if np.isfinite(values).any():
        return thetas[np.nanargmin(values)] * gains.units
    # Continuation: a loop whose radius is divided by a little more than itself is stable, and
    # lowering that loop's variance lowers the radius.
    radius, theta = min(((gains.at(t).radius(), t) for t in thetas), key=lambda pair: pair[0])
    room = 0.1
    for _ in range(60):
        found = descend(partial(gains.energy, discount=radius * (1 + room)), theta, 20)
        lowered = radius if found is None else gains.at(found).radius()
        if lowered > radius * (1 - room / 10):
            room /= 4
        if found is not None and lowered < radius:
            radius, theta = lowered, found
        if radius < 1:
            return theta * gains.units
        if room < 1e-4:
            break
    raise ValueError(
        f"found no stabilising gain: the smallest mean-square radius reached is {radius:.4g}, and "
        f"it must be below 1; {_advice(net, spec)}"
    )


def _advice(net: NetworkedSystem, spec: SafetySpec) -> str:
    bare = Design(net.with_(uplink=None, downlink=None), np.zeros(net.B.T.shape), spec)
    if min(np.abs(np.linalg.eigvals(net.A - net.B @ K)).max() for K in regulators(bare)) >= 1:
        return (
            "the plant is not stabilisable even over perfect links, so add an input that reaches "
            "each unstable or marginal mode"
        )
    other = "zero" if net.actuator == "hold" else "hold"
    return (
        "relax the network: reduce the loss or its bursts, shorten the delay, sample faster, "
        f"or try actuator='{other}'"
    )
