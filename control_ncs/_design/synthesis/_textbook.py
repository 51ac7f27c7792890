"""Gains from Riccati equations, which know nothing of the limits. The search starts from them."""

from __future__ import annotations

import contextlib

import numpy as np
from scipy.linalg import solve_discrete_are

from ..._network._channel import law_of
from ..._tools._checks import Array
from ._design import Design

_RICCATI_STEPS = 3000
# Added to the variance of each state's noise, in units of its typical size.
_DOUBTS = [1e-4, 1e-8, 1e-6, 1e-2, 1.0]


def regulators(design: Design) -> list[Array]:
    """Return LQR gains for the bare plant, from gentle to nearly deadbeat, and the zero gain."""
    net, states, inputs = design.net, design.state_sizes, design.input_sizes
    A, B = net.A * states / states[:, None], net.B * inputs / states[:, None]
    gains = []
    for weight in np.logspace(5, -2, 8):
        with contextlib.suppress(np.linalg.LinAlgError, ValueError):
            R = weight * np.eye(net.ninputs)
            X = solve_discrete_are(A, B, np.eye(net.nstates), R)
            gains.append(np.linalg.solve(R + B.T @ X @ B, B.T @ X @ A) * inputs[:, None] / states)
    return [*gains, np.zeros(B.T.shape)]


def estimators(design: Design) -> list[Array]:
    """Return the rows L' of some Kalman gains, a moderate one first; no rows without an observer.

    The observer does not know the start, nor which commands were lost, so it is given more process
    noise than the plant has.
    """
    net, states, outputs = design.net, design.state_sizes, design.output_sizes
    if not design.observes:
        return [np.zeros((0, net.nstates))]
    A, C = net.A * states / states[:, None], net.C * states / outputs[:, None]
    W = net.process_noise / np.outer(states, states)
    V = net.measurement_noise / np.outer(outputs, outputs) + 1e-9 * np.eye(len(C))
    arriving = 1 - law_of(net.uplink).played_out().loss_rate
    found = (_kalman_gain(A, C, W + doubt * np.eye(len(A)), V, arriving) for doubt in _DOUBTS)
    return [L.T * states / outputs[:, None] for L in found]


def _kalman_gain(A: Array, C: Array, W: Array, V: Array, arriving: float) -> Array:
    """Iterate the Riccati equation for independent loss of Sinopoli and others (2004).

    If it diverges, the gain at which it does so is still a good start.
    """
    P = W + V.max() * np.eye(len(A))
    for _ in range(_RICCATI_STEPS):
        L = A @ P @ C.T @ np.linalg.pinv(C @ P @ C.T + V, hermitian=True)
        after = A - L @ C
        corrected = after @ P @ after.T + L @ V @ L.T
        before, P = P, W + arriving * corrected + (1 - arriving) * A @ P @ A.T
        if np.abs(P).max() > 1e12 or np.abs(P - before).max() < 1e-7 * np.abs(P).max():
            break
    return np.asarray(L)
