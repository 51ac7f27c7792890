"""From continuous time to steps: delays, plants and noise."""

from __future__ import annotations

import math
from typing import Any

import control as ct
import numpy as np
from scipy.linalg import expm

from .._network._delay import split_delay
from .._tools import _checks as checks
from .._tools._checks import Array


def state_space(name: str, sys: Any) -> ct.StateSpace:
    """Return a linear python-control system as a StateSpace with finite matrices."""
    if not isinstance(sys, ct.StateSpace | ct.TransferFunction):
        raise TypeError(
            f"{name} must be a control.StateSpace or control.TransferFunction, not a "
            f"{type(sys).__name__}; build one with control.ss or control.tf"
        )
    if isinstance(sys, ct.TransferFunction):
        for part in (*sys.num_array.flat, *sys.den_array.flat):
            checks.array(name, part)
        if any(
            len(n) > len(d) for n, d in zip(sys.num_array.flat, sys.den_array.flat, strict=True)
        ):
            raise ValueError(
                f"{name} is improper, so its output would need future inputs; "
                "add a pole, such as a filter on the derivative"
            )
        sys = ct.ss(sys, name=sys.name)
    for letter in "ABCD":
        checks.array(f"{name}.{letter}", getattr(sys, letter))
    return sys


def continuous(name: str, sys: Any) -> ct.StateSpace:
    """Return `sys` as a continuous-time StateSpace."""
    result = state_space(name, sys)
    if result.isdtime(strict=True):
        raise ValueError(f"{name} is already discrete (dt={result.dt}); give the continuous plant")
    return result


def _hold(A: Array, B: Array, time: float) -> tuple[Array, Array]:
    """Return exp(A time) and the effect of an input held for that time."""
    n, m = B.shape
    block = expm(np.block([[A, B], [np.zeros((m, n + m))]]) * time)
    return block[:n, :n], block[:n, n:]


def sample_noise(A: Array, intensity: Array, dt: float) -> Array:
    """Return the integral of exp(A t) intensity exp(A' t) over one step.

    Van Loan's block exponential contains exp(-A t), which swamps the result for a stiff plant.
    So it is taken over a short interval, which is then doubled.
    """
    n = len(A)
    doublings = max(0, math.ceil(math.log2(max(float(np.linalg.norm(A, 1)) * dt, 1.0))))
    size = np.abs(intensity).max(initial=0) or 1.0
    block = expm(np.block([[-A, intensity / size], [np.zeros((n, n)), A.T]]) * dt / 2**doublings)
    step = block[n:, n:].T
    result = step @ block[:n, n:]
    for _ in range(doublings):
        result = result + step @ result @ step.T
        step = step @ step
    return size * (result + result.T) / 2


def sample_delayed(sys: ct.LTI, dt: float, delay: float) -> ct.StateSpace:
    """Sample a continuous plant with a constant input delay exactly, under a zero-order hold.

    Parameters
    ----------
    sys : StateSpace or TransferFunction
        The continuous-time plant, without its delay.
    dt : float
        Sampling period in seconds.
    delay : float
        Delay of every input in seconds. It need not be a multiple of `dt`.

    Returns
    -------
    StateSpace
        Its states are the plant's, then the past inputs, newest first.

    Examples
    --------
    >>> sampled = ncs.sample_delayed(ct.tf(1, [1, 2]), dt=1, delay=2)
    >>> ct.step_response(sampled, 4).outputs.round(4)
    array([0.    , 0.    , 0.    , 0.4323, 0.4908])
    """
    plant = continuous("sys", sys)
    dt = checks.positive("dt", dt)
    steps, early = split_delay(checks.number("delay", delay), dt)
    n, m = plant.B.shape
    # Rows that pick signals from (x, u[k-1], ..., u[k-steps], u[k]).
    size = n + steps * m
    x, *past, now = np.split(np.eye(size + m), range(n, size + 1, m))
    inputs = [now, *past]
    late_step, late_input = _hold(plant.A, plant.B, early)
    first_step, first_input = _hold(plant.A, plant.B, dt - early)
    following = late_step @ (first_step @ x + first_input @ inputs[steps])
    if early:
        following += late_input @ inputs[steps - 1]
    update = np.vstack([following, *inputs[:steps]])
    output = plant.C @ x + plant.D @ inputs[steps]
    held = [f"{label}_past{j + 1}" for j in range(steps) for label in plant.input_labels]
    return ct.StateSpace(
        update[:, :size], update[:, size:], output[:, :size], output[:, size:], dt,
        inputs=plant.input_labels, outputs=plant.output_labels,
        states=plant.state_labels + held, remove_useless_states=False,
    )  # fmt: skip
