"""The exact confidence interval for a share."""

from __future__ import annotations

from scipy.special import betaincinv


def clopper_pearson(yes: float, no: float, tail: float) -> tuple[float, float]:
    """Return the interval that misses with probability `tail` on each side."""
    low = betaincinv(yes, no + 1, tail) if yes else 0.0
    high = betaincinv(yes + 1, no, 1 - tail) if no else 1.0
    return float(low), float(high)
