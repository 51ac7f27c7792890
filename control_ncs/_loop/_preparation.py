"""A loop with nonlinear blocks, made ready for one question."""

from __future__ import annotations

from .._spec._safety import SafetySpec
from ._closed import Closed


def prepared(loop: Closed, spec: SafetySpec) -> Closed:
    """Return the loop that an estimate for this specification is about."""
    return loop


def certifiable(loop: Closed, spec: SafetySpec) -> Closed:
    """Return the loop that a certificate for this specification is about, or refuse."""
    return loop
