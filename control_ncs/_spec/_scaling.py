"""A specification with its limits in `safe` scaled about 0, and rounded inward."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ._halfspaces import faces
from ._rational import EPS, exact
from ._safety import SafetySpec, limit_rules
from ._sets import Box, ConvexSet, Ellipsoid, Polytope, factor_of
from ._shift import rounded_ellipsoid
from ._window import Window


def check_scalable(spec: SafetySpec) -> None:
    """Refuse a specification whose limits would not all widen as the factor grows."""
    rules = [rule for rule in limit_rules(spec) if not (rule.forbidden or rule.on_commands)]
    if not rules:
        raise ValueError("spec has no limit in safe, so there is nothing to scale; give one")
    for rule in rules:
        if not _has_zero_inside(rule.region):
            signals = f" on {', '.join(rule.labels)}" if rule.labels else ""
            raise ValueError(
                f"spec has a limit in safe{signals} that does not have 0 strictly inside, so "
                "scaling it about 0 would move it and not widen it; limit the deviation from the "
                "operating point, as with spec.shifted or a summing junction"
            )


def _has_zero_inside(region: ConvexSet) -> bool:
    if isinstance(region, Ellipsoid):
        return bool(np.linalg.norm(factor_of(region).inverse @ region.center) < 1)
    return bool((faces(region)[1] > 0).all())


def scaled_limits(spec: SafetySpec, factor: float) -> SafetySpec:
    """Return `spec` with all of `safe` scaled. This, or binding it, can raise UnsafeStartError."""
    return spec.with_(safe=_scaled(spec.safe, factor))


def _scaled(part: Any, factor: float) -> Any:
    if isinstance(part, Mapping):
        return {key: _scaled(one, factor) for key, one in part.items()}
    if isinstance(part, tuple):  # a range, or several limits on one signal
        return tuple(_scaled(one, factor) for one in part)
    if isinstance(part, Ellipsoid):  # rounding to the nearest floats could widen a thin one by far
        scale = exact(factor)
        center, shape = scale * exact(part.center), scale**2 * exact(part.shape)
        return Ellipsoid(*rounded_ellipsoid(center, shape, -1))
    less = factor * (1 - 2 * EPS)  # so that no product is rounded beyond the exact one
    if isinstance(part, Window):
        return Window(less * part.low, less * part.high, part.start, part.stop)
    if isinstance(part, Box):
        return Box(less * part.lower, less * part.upper)
    if isinstance(part, Polytope):
        return Polytope(part.A, less * part.b)
    return less * part
