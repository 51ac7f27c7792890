"""BFGS for objectives that are infinite outside a region.

SciPy's line searches stop at the first infinite value, and here every unstable gain has one.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._tools._checks import Array

# Returns the value, and a function that computes the gradient there.
Objective = Callable[[Array], tuple[float, Callable[[], Array]]]


def descend(objective: Objective, start: Array, iterations: int) -> Array | None:
    """Return a point no worse than `start`, or None if the objective is infinite there."""
    x, (value, slope) = start, objective(start)
    if not np.isfinite(value):
        return None
    gradient = slope().ravel()
    inverse = np.eye(x.size) * 0.2 * (np.linalg.norm(x) or 1) / (np.linalg.norm(gradient) or 1)
    slow = 0
    for _ in range(iterations):
        step = -inverse @ gradient
        if not np.isfinite(step).all():
            break
        for _ in range(12):
            new, slope = objective(x + step.reshape(x.shape))
            if new < value + 1e-4 * gradient @ step:
                break
            step /= 3
        else:
            break
        slow = slow + 1 if value - new < 5e-5 else 0
        x, value = x + step.reshape(x.shape), new
        if slow == 3:
            break
        change = slope().ravel() - gradient
        gradient = gradient + change
        if (curvature := step @ change) > 0:
            turn = np.eye(x.size) - np.outer(step, change) / curvature
            inverse = turn @ inverse @ turn.T + np.outer(step, step) / curvature
        else:
            inverse *= 2
    return x
