"""Delays in seconds, as whole steps."""

from __future__ import annotations

import math

MAX_DELAY = 200


def split_delay(delay: float, dt: float) -> tuple[int, float]:
    """Return (steps, early) with delay = steps * dt - early and 0 <= early < dt.

    A delay within a millionth of a step of a multiple of dt is that multiple, so that neither
    0.3 / 0.1 nor 0.07 / 0.01 lands on the wrong side of a whole number.
    """
    ratio = delay / dt
    if ratio < 0:
        raise ValueError(f"delay cannot be negative; got {delay:g} s")
    if ratio > MAX_DELAY + 1e-6:
        raise ValueError(
            f"delay of {delay:g} s is {ratio:.4g} steps of dt={dt:g} s, above the limit of "
            f"{MAX_DELAY}; check that both are in seconds, or sample more slowly"
        )
    if abs(ratio - round(ratio)) <= 1e-6:
        return round(ratio), 0.0
    return math.ceil(ratio), math.ceil(ratio) * dt - delay
