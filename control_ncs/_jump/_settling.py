"""How long a jump system takes to forget its state."""

from __future__ import annotations

import math

import numpy as np

from ._dynamics import Dynamics


@np.errstate(all="ignore")
def settling_steps(dynamics: Dynamics, levels: list[float], most: int) -> list[int]:
    """Return when a unit covariance has decayed below each of several decreasing levels.

    The list ends before the first level that takes more than `most` steps.
    """
    S, steps = dynamics.weights[:, None, None] * np.eye(dynamics.size), list[int]()
    for step in range(1, most + 1):
        S = dynamics.step(S)
        size = np.abs(np.einsum("cii->ci", S) / dynamics.weights[:, None]).max()
        while len(steps) < len(levels) and size <= levels[len(steps)]:
            steps.append(step)
        if len(steps) == len(levels) or not np.isfinite(size):
            break
    return steps


def decay_steps(radius: float, factor: float) -> float:
    """Return how many steps it takes to decay by a factor at this rate; infinite from 1 on."""
    if not radius < 1:
        return math.inf
    return math.ceil(math.log(factor) / math.log(max(radius, 1e-3)))
