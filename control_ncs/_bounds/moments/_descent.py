"""L-BFGS with a fixed number of evaluations, for costs that may be infinite."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

import numpy as np

from ..._tools._checks import Array

_MEMORY = 12
_LONGEST_STEP, _SHORTEST_STEP = 0.5, 1e-10


def descend(cost: Callable[[Array], tuple[float, Array]], size: int, evaluations: int) -> Array:
    """Return the best point found from 0. `cost` returns a value and its gradient."""
    x = np.zeros(size)
    value, gradient = cost(x)
    history: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
    step = _direction(gradient, history)
    for _ in range(evaluations):
        if not np.abs(step).max() > _SHORTEST_STEP:
            break
        new_value, new_gradient = cost(x + step)
        if not new_value <= value + 1e-4 * (gradient @ step):
            step = step * 0.3
            continue
        change = new_gradient - gradient
        if (curvature := float(change @ step)) > 0:
            history.append((step, change, curvature))
        x, value, gradient = x + step, new_value, new_gradient
        step = _direction(gradient, history)
    return x


def _direction(gradient: Array, history: deque[tuple[Array, Array, float]]) -> Array:
    """Return the quasi-Newton step, by the two-loop recursion."""
    if not history:
        return -0.01 * gradient / np.linalg.norm(gradient)
    direction, factors = -gradient, []
    for step, change, curvature in reversed(history):
        factors.append(step @ direction / curvature)
        direction -= factors[-1] * change
    _, change, curvature = history[-1]
    direction *= curvature / (change @ change)
    for (step, change, curvature), factor in zip(history, reversed(factors), strict=True):
        direction += (factor - change @ direction / curvature) * step
    return direction * min(1, _LONGEST_STEP / np.abs(direction).max())
