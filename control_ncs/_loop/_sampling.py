"""From continuous time to steps: delays, plants and noise."""

from __future__ import annotations

import math
from typing import Any

import control as ct
import numpy as np

from .._network._delay import split_delay
from .._tools import _checks as checks
from .._tools._balls import are_balls, as_numbers, exponential, full_precision, times
from .._tools._checks import Array
from ._models import state_space


def continuous(name: str, sys: Any) -> ct.StateSpace:
    """Return `sys` as a continuous-time StateSpace."""
    result = state_space(name, sys)
    if result.isdtime(strict=True):
        raise ValueError(f"{name} is already discrete (dt={result.dt}); give the continuous plant")
    return result


def _is_stiff(A: Array, time: float) -> bool:
    """Tell whether the exponential in floats would lose enough digits to decide stability."""
    return bool(np.abs(A).sum(axis=0).max(initial=0) * time > 1e3)


def sampled(sys: ct.StateSpace, dt: float) -> ct.StateSpace:
    """Sample a plant under a zero-order hold."""
    result = sys.sample(dt)
    if _is_stiff(sys.A, dt):
        result.A, result.B = hold(sys.A, sys.B, dt)
    return result


def hold(A: Array, B: Array, time: float) -> tuple[Array, Array]:
    """Return exp(A time) and the effect of an input held for that time, in floats or balls."""
    n, m = B.shape
    if not are_balls(A) and _is_stiff(A, time):
        with full_precision():
            step, effect = hold(as_numbers(A, True), as_numbers(B, True), time)
        return step.astype(float), effect.astype(float)
    zeros = as_numbers(np.zeros((m, n + m)), are_balls(A))
    block = exponential(np.block([[A, B], [zeros]]) * time)
    return block[:n, :n], block[:n, n:]


def sample_noise(A: Array, intensity: Array, dt: float) -> Array:
    """Return the integral of exp(A t) intensity exp(A' t) over one step, in floats or balls.

    Van Loan's block exponential contains exp(-A t), which swamps the result for a stiff plant.
    So it is taken over a short interval, which is then doubled.
    """
    n, size = len(A), float(np.abs(intensity.astype(float)).max(initial=0))
    if not size:
        return intensity
    speed = float(np.linalg.norm(A.astype(float), 1))
    doublings = math.ceil(math.log2(max(speed * dt, 1.0)))
    zeros = as_numbers(np.zeros((n, n)), are_balls(A))
    block = exponential(np.block([[-A, intensity / size], [zeros, A.T]]) * dt / 2**doublings)
    step = block[n:, n:].T
    result = times(step, block[:n, n:])
    for _ in range(doublings):
        result = result + times(times(step, result), step.T)
        step = times(step, step)
    return size * (result + result.T) / 2


def rounded_noise(A: Array, intensity: Array, dt: float) -> Array:
    """Return `sample_noise` in floats, by way of balls if rounding spoils it as a covariance."""
    try:
        return checks.covariance("the sampled noise", sample_noise(A, intensity, dt), len(A))
    except ValueError:
        with full_precision():
            return sample_noise(as_numbers(A, True), as_numbers(intensity, True), dt).astype(float)


def check_growth(name: str, A: Array, dt: float) -> None:
    """Refuse continuous dynamics that would overflow within a few steps."""
    if np.linalg.eigvals(A).real.max(initial=0) * dt > 100:
        raise ValueError(f"{name} grows by over exp(100) in one step of dt={dt:g}; sample faster")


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
    checks.check_entries(size**2, f"a delay of {steps} steps", "give it as a Link's delay instead")
    x, *past, now = np.split(np.eye(size + m), range(n, size + 1, m))
    inputs = [now, *past]
    late_step, late_input = hold(plant.A, plant.B, early)
    first_step, first_input = hold(plant.A, plant.B, dt - early)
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
