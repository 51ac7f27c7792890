"""Sets that are given by the names of their signals."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.linalg import block_diag

from .._tools import _checks as checks
from .._tools._checks import Array
from ._halfspaces import faces
from ._sets import Box, ConvexSet, Ellipsoid, Polytope, restored_set
from ._window import Window, times_text

# From a name to (low, high), a Window or a tuple of those, or from a tuple of names to a set.
Named: TypeAlias = Mapping[Any, Any]


class Rule(NamedTuple):
    """One set of a specification, with the signals that it is about."""

    title: str  # "initial", "safe", "inputs", "unsafe[0]", "safe from 12 s" and so on
    labels: tuple[str, ...]
    region: ConvexSet
    by_name: bool = True
    window: Window | None = None  # gives the times at which it holds, unless that is always
    origin: tuple[float, ...] = ()  # the operating point that `SafetySpec.shifted` has subtracted

    @property
    def on_commands(self) -> bool:
        """Whether this is the set that a NetworkedSystem's commands must stay in."""
        return self.title == "inputs"

    @property
    def forbidden(self) -> bool:
        """Whether the signals must keep out of the set, rather than in it."""
        return self.title.startswith("unsafe")

    @property
    def is_round(self) -> bool:
        """Whether this is an ellipsoid to stay in, which faces describe only roughly."""
        return isinstance(self.region, Ellipsoid) and not self.forbidden

    def as_written(self) -> Rule:
        """Return the rule in the user's own values, for labels. It is only right to rounding."""
        if not any(self.origin):
            return self
        region, origin = self.region, np.array(self.origin)
        if isinstance(region, Box):
            region = Box(_moved(region.lower, origin), _moved(region.upper, origin))
        elif isinstance(region, Polytope):
            region = restored_set(Polytope, A=region.A, b=_moved(region.b, region.A @ origin))
        elif isinstance(region, Ellipsoid):
            center = _moved(region.center, origin)
            region = restored_set(Ellipsoid, center=center, shape=region.shape)
        return self._replace(region=region, origin=())


def _moved(values: Array, shift: Array) -> Array:
    """Add a shift, and give 0 where only rounding is left."""
    return np.where(np.abs(values + shift) < 1e-14 * np.abs(shift), 0, values + shift)


def as_named(title: str, entries: Named) -> Named:
    """Check a dict of sets, and return a copy that cannot be changed."""
    result: dict[Any, Any] = {}
    for key, value in entries.items():
        count, name = len(checks.names(f"a key of {title}", key)), f"{title}[{key!r}]"
        if isinstance(value, ConvexSet):
            if value.dim != count:
                raise ValueError(f"{name} has {value.dim} coordinates; give it one for each name")
            result[key] = value
        elif _has_windows(value):
            result[key] = _as_windows(title, key, value)
        elif isinstance(key, str):
            result[key] = _as_range(name, value, point=title == "initial")
        else:
            raise TypeError(
                f"{name} must be a Box, Polytope or Ellipsoid, since its key is a tuple of names; "
                "(low, high) goes with a single name"
            )
    return MappingProxyType(result)


def _has_windows(value: Any) -> bool:
    """Tell a Window, or a list of ranges and Windows, from one range."""
    if isinstance(value, tuple | list):
        return any(isinstance(one, Window | tuple | list) for one in value)
    return isinstance(value, Window)


def _as_windows(title: str, key: Any, value: Any) -> Any:
    name = f"{title}[{key!r}]"
    if title != "safe" or not isinstance(key, str):
        raise TypeError(
            f"{name} cannot be a Window or a list of ranges; those go into safe, under the name of "
            "one signal, and everything else takes one pair (low, high) or a set"
        )
    if isinstance(value, Window):
        return value
    return tuple(
        one if isinstance(one, Window) else _as_range(f"{name}[{i}]", one, point=False)
        for i, one in enumerate(value)
    )


def _as_range(name: str, value: Any, point: bool) -> tuple[float, float]:
    if isinstance(value, tuple | list) and len(value) == 2 and any(end is None for end in value):
        value = [
            -np.inf if value[0] is None else value[0],
            np.inf if value[1] is None else value[1],
        ]
    ends = checks.array(name, value, infinite=True)
    if ends.shape != (2,) and not (point and ends.ndim == 0):
        raise TypeError(f"{name} must be a pair (low, high), or a set; got {value!r:.80}")
    low, high = np.broadcast_to(ends, 2).tolist()
    if not (low <= high and low < np.inf and high > -np.inf):
        raise ValueError(f"{name} is empty, from {low:g} to {high:g}; give (low, high)")
    Box(low, high)  # checks their sizes
    return low, high


def rules_of(title: str, entries: Named, time_form: str = "time {:g}") -> list[Rule]:
    """Return a rule for each set, range and window. `time_form` shows a time in their titles."""
    rules = []
    for key, value in entries.items():
        labels = checks.names(title, key)
        is_several = isinstance(value, tuple) and _has_windows(value)
        for one in dict.fromkeys(value) if is_several else [value]:
            if isinstance(one, Window):
                timed = title + times_text(one, time_form)
                rules.append(Rule(timed, labels, Box(one.low, one.high), window=one))
            else:
                rules.append(Rule(title, labels, one if isinstance(one, ConvexSet) else Box(*one)))
    return rules


def joint_rule(title: str, entries: Named) -> Rule:
    """Return the one set in which all entries hold at once."""
    rules = rules_of(title, entries)
    if not rules:
        raise ValueError(f"{title} is an empty dict, so it forbids everything; name a signal")
    if len(rules) == 1:
        return rules[0]
    labels = tuple(label for rule in rules for label in rule.labels)
    regions = [rule.region for rule in rules]
    if any(isinstance(region, Ellipsoid) for region in regions):
        raise ValueError(
            f"{title} joins an Ellipsoid with other entries, which no one set describes; give the "
            "Ellipsoid alone, or enclose it in a Box or a Polytope"
        )
    if len(boxes := [region for region in regions if isinstance(region, Box)]) == len(regions):
        return Rule(title, labels, joined_boxes(boxes))
    normals, bounds = zip(*map(faces, regions), strict=True)
    return Rule(title, labels, Polytope(block_diag(*normals), np.concatenate(bounds)))


def joined_boxes(boxes: list[Box]) -> Box:
    """Return the product of boxes."""
    return Box(np.concatenate([b.lower for b in boxes]), np.concatenate([b.upper for b in boxes]))
