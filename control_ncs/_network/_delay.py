"""Delays in seconds, as whole steps."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

MAX_DELAY = 10_000

_SLACK = 1e-6  # steps
# Factors by which rounding lengthens the mean delay: one to speak of, and one to aim at instead.
_GREAT_GROWTH, _SMALL_GROWTH = 1.5, 1.25
_DIVISORS = [digit * 10**power for power in range(7) for digit in (1, 2, 5)]


def split_delay(delay: float, dt: float) -> tuple[int, float]:
    """Return (steps, early) with delay = steps * dt - early and 0 <= early < dt.

    A delay within a millionth of a step of a multiple of dt is that multiple, so that neither
    0.3 / 0.1 nor 0.07 / 0.01 lands on the wrong side of a whole number.
    """
    ratio = delay / dt
    if ratio < 0:
        raise ValueError(f"delay cannot be negative; got {delay:g} s")
    if ratio > MAX_DELAY + _SLACK:
        raise ValueError(
            f"delay of {delay:g} s is {ratio:.4g} steps of dt={dt:g} s, above the limit of "
            f"{MAX_DELAY:,}; check that both are in seconds, or sample more slowly"
        )
    if abs(ratio - round(ratio)) <= _SLACK:
        return round(ratio), 0.0
    return math.ceil(ratio), math.ceil(ratio) * dt - delay


def rounding_note(delays: ArrayLike, dt: float, shares: ArrayLike | None = None) -> str | None:
    """Return a note if rounding up to steps lengthens the mean delay by more than half.

    `delays` are in seconds, and equally likely unless `shares` gives their probabilities.
    """
    seconds = np.asarray(delays, dtype=float)
    weights = None if shares is None else np.asarray(shares, dtype=float)

    def rounded_mean(step: float) -> float:
        return step * float(np.average(np.ceil(seconds / step - _SLACK), weights=weights))

    mean = float(np.average(seconds, weights=weights))
    if rounded_mean(dt) <= _GREAT_GROWTH * mean:
        return None
    for divisor in _DIVISORS:
        finer = dt / divisor
        if rounded_mean(finer) <= _SMALL_GROWTH * mean:
            break
    return (
        f"Rounding up to steps of {dt:g} s lengthens the mean delay from {mean:.3g} s to "
        f"{rounded_mean(dt):.3g} s, which can change the risk greatly; a finer dt of {finer:g} s "
        f"would give {rounded_mean(finer):.3g} s."
    )
