"""The scalar loops from which the checks compute their answers."""

from __future__ import annotations

from typing import Any

import control as ct
import numpy as np

import control_ncs as ncs

SWAPPED = "You have swapped lost and delivered: the loss is the probability of LOSING a packet."


def scalar(
    a: float, b: float = 1, *, delay: int = 0, loss: Any = 0, **options: Any
) -> ncs.NetworkedSystem:
    """The plant x' = a x + b u + w, with late measurements and lost commands."""
    links = ncs.Channel(delay=delay), ncs.Channel(loss=loss)
    return ncs.NetworkedSystem(ct.ss(a, b, 1, 0, dt=1), *links, **options)


def largest_pole(net: ncs.NetworkedSystem, controller: Any) -> float:
    return float(np.abs(net.augment(controller).sys.poles()).max())


def radius(net: ncs.NetworkedSystem, controller: Any) -> float:
    return net.augment(controller).jump.mean_square_radius()


def steady_variance(net: ncs.NetworkedSystem, gain: float) -> float:
    jump = net.augment(gain).jump
    return jump.steady_state().covariance[0, 0] if jump.mean_square_radius() < 1 else np.inf
