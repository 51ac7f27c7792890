"""L-BFGS for objectives that are infinite outside a region.

SciPy's line searches stop at the first infinite value, and here every unstable choice has one.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

import numpy as np

from ._checks import Array

# Returns the value, and a function that computes the gradient there.
Objective = Callable[[Array], tuple[float, Callable[[], Array]]]

_MEMORY = 12
_SHORTEST_STEP = 1e-8  # as a share of the first
_PATIENCE = 3


def descend(
    objective: Objective,
    start: Array,
    evaluations: int,
    *,
    first_step: float,
    longest_step: float = np.inf,
    tolerance: float = 0.0,
) -> Array | None:
    """Return a point no worse than `start`, or None if the objective is infinite there.

    `first_step` is a length, and `longest_step` limits the change of each entry. The descent ends
    early after a few steps in a row that each gain less than `tolerance`.
    """
    x, (value, slope) = start, objective(start)
    if not np.isfinite(value):
        return None
    gradient, slow_steps = slope().ravel(), 0
    history: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
    step = -first_step * gradient / (np.linalg.norm(gradient) or 1)
    for _ in range(evaluations):
        if slow_steps == _PATIENCE or not np.abs(step).max() > _SHORTEST_STEP * first_step:
            break
        trial = x + step.reshape(x.shape)
        new_value, slope = objective(trial)
        if not new_value <= value + 1e-4 * (gradient @ step):
            step = step * 0.3
            continue
        new_gradient = slope().ravel()
        change = new_gradient - gradient
        if (curvature := float(change @ step)) > 0:
            history.append((step, change, curvature))
        slow_steps = slow_steps + 1 if value - new_value < tolerance else 0
        x, value, gradient = trial, new_value, new_gradient
        if history:
            step = _quasi_newton_step(gradient, history)
        else:  # no curvature has been seen yet, so go further downhill
            step = -2 * np.linalg.norm(step) * gradient / (np.linalg.norm(gradient) or 1)
        step *= min(1, longest_step / (np.abs(step).max() or 1))
    return x


def _quasi_newton_step(gradient: Array, history: deque[tuple[Array, Array, float]]) -> Array:
    """Apply the two-loop recursion."""
    direction, factors = -gradient, []
    for step, change, curvature in reversed(history):
        factors.append(step @ direction / curvature)
        direction -= factors[-1] * change
    _, change, curvature = history[-1]
    direction *= curvature / (change @ change)
    for (step, change, curvature), factor in zip(history, reversed(factors), strict=True):
        direction += (factor - change @ direction / curvature) * step
    return direction
