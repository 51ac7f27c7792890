"""Checked inequalities for maps that preserve the semidefinite order.

A map acts on stacks with one matrix per channel state. Its computed value must lie above its exact
one, with the rounded probabilities; their own error is allowed for here.
"""

from __future__ import annotations

from collections.abc import Callable

from ...._jump._dynamics import PROBABILITY_ERROR
from ...._tools._checks import Array
from ..._rounding import UNIT, largest_norm

Map = Callable[[Array], Array]
_DIVERGED, _LEAST_TRANSIENT = 1e15, 50


def iterate(
    linear: Map, forcing: Array, X: Array, steps: int, done: Callable[[int, Array, float], bool]
) -> tuple[Array, float]:
    """Return X and an excess such that linear(X) + forcing <= X + excess I, in exact arithmetic.

    The first X and the forcing must be semidefinite. `done(step, X, excess)` can end the search.
    """
    for step in range(steps + 1):
        following = (linear(X) + forcing) * (1 + PROBABILITY_ERROR)
        excess = largest_norm(following - X) + 4 * UNIT * largest_norm(following)
        if step == steps or done(step, X, excess):
            break
        X = following
    return X, excess


def contraction(linear: Map, identity: Array, steps: int, transient: int) -> Array | None:
    """Return a Y >= identity with linear(Y) + identity <= Y, or None if none is found.

    `identity` may have zeros for entries that the map keeps at zero. A search that still grows
    after `transient` steps is given up.
    """
    history: list[float] = []

    def done(step: int, Y: Array, excess: float) -> bool:
        history.append(excess)
        grows = step >= max(transient, _LEAST_TRANSIENT) and excess > history[step // 2]
        return grows or not 0.25 < excess < _DIVERGED

    Y, excess = iterate(linear, identity, identity, steps, done)
    return Y / (1 - excess) * (1 + 1e-9) if excess < 0.9 else None
