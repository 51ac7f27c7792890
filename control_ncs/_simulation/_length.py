"""How long a simulated run may be."""

from __future__ import annotations

from .._tools._checks import SizeError

MAX_STEPS = 100_000


def check_length(horizon: int) -> None:
    """Refuse a horizon that is too long to estimate a risk over."""
    if horizon > MAX_STEPS:
        raise SizeError(
            f"spec has {horizon:,} steps, above the limit of {MAX_STEPS:,} for an estimate, which "
            "simulates every step of every run; estimate a part, as with "
            "spec.with_(horizon=1000), or prove a bound on the whole with barrier_verify"
        )
