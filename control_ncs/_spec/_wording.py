"""The parts of a specification in words."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .._tools._display import count_text, numbers_text
from ._exogenous import Bounded, Input, Uncertain
from ._halfspaces import faces
from ._named import Named, rules_of
from ._sets import Box, ConvexSet, Ellipsoid


def conditions(part: ConvexSet | Named, letter: str = "x") -> list[str]:
    """Return the conditions that make up a set. Coordinates without names go by `letter`."""
    if isinstance(part, Mapping):
        rules = rules_of("", part)  # their titles then say only when they hold
        return [text + rule.title for rule in rules for text in _texts(rule.region, rule.labels)]
    return _texts(part, tuple(f"{letter}[{i}]" for i in range(part.dim)))


def _texts(region: ConvexSet, names: tuple[str, ...]) -> list[str]:
    if isinstance(region, Box):
        return [*filter(None, map(_range_text, names, region.lower, region.upper))]
    point = names[0] if len(names) == 1 else f"({', '.join(names)})"
    if isinstance(region, Ellipsoid):
        center, reach = numbers_text(region.center), numbers_text(np.diag(region.shape) ** 0.5)
        return [f"{point} in an ellipsoid about {center}, with half-widths {reach}"]
    return [f"{point} in a polytope with {count_text(len(faces(region)[1]), 'face')}"]


def _range_text(name: str, low: float, high: float) -> str:
    if low == high:
        return f"{name} = {low:g}"
    if high == np.inf:
        return "" if low == -np.inf else f"{name} >= {low:g}"
    return f"{name} <= {high:g}" if low == -np.inf else f"{low:g} <= {name} <= {high:g}"


def parameter_text(name: str, low: float, high: float) -> str:
    """Describe the range of a parameter."""
    return f"{name} = {low:g}" if low == high else f"{name} = any constant from {low:g} to {high:g}"


def input_text(name: str, value: Input) -> str:
    """Describe an exogenous input."""
    if isinstance(value, Bounded):
        return f"{name} = any value from {value.low:g} to {value.high:g}, anew at each step"
    if not isinstance(value, Uncertain):
        return f"{name} = {numbers_text(value)}"
    shape = "" if value.shape.tolist() == [1] else f", times {numbers_text(value.shape)}"
    return f"{name} = any constant from {value.low:g} to {value.high:g}{shape}"
