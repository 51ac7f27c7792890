"""State feedback on the estimate of an observer, as users hold it."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._tools import _checks as checks
from .._tools._checks import Array


class ObserverFeedback(checks.Frozen):
    """The controller ``u = -K xhat``, where an observer estimates the state from the outputs.

    For each step ``t`` whose measurement the uplink passes on, the estimate follows ::

        xhat[t+1] = A xhat[t] + B u[t] + L (y[t] - C xhat[t] - D u[t])

    and for every other step the last term is left out. ``u[t]`` is the command that was due to act
    then. Each command comes from the estimate for the step at which it can first arrive, so both
    delays are compensated. The estimate starts at zero. Give this wherever a function takes ``K``.

    Parameters
    ----------
    K : array_like
        The state-feedback gain, as from `control.dlqr`: a row per input and a column per state.
    L : array_like
        The observer's gain, as from `control.dlqe`: a row per state and a column per output.

    Examples
    --------
    >>> plant = ct.ss(2, 1, 1, 0, dt=1)
    >>> net = ncs.NetworkedSystem(plant, ncs.Channel(loss=0.2), measurement_noise=0.01)
    >>> controller = ncs.ObserverFeedback(K=2, L=2)
    >>> round(net.augment(controller).jump.mean_square_radius(), 4)
    0.8
    """

    K: Array
    L: Array

    def __init__(self, K: ArrayLike, L: ArrayLike) -> None:
        gains = {"K": checks.array("K", K), "L": checks.array("L", L)}
        for name, gain in gains.items():
            if gain.ndim > 2 or not gain.size:
                raise ValueError(f"{name} must be a matrix; got shape {gain.shape}")
        self._set(**gains)

    def __reduce__(self) -> tuple[Any, ...]:
        return ObserverFeedback, (self.K, self.L)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, ObserverFeedback):
            return NotImplemented
        return np.array_equal(self.K, other.K) and np.array_equal(self.L, other.L)

    def __hash__(self) -> int:
        return hash((*self.K.flat, *self.L.flat))

    def __repr__(self) -> str:
        return f"ObserverFeedback(K={self.K.tolist()}, L={self.L.tolist()})"
