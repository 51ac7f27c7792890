"""The bad region in convex pieces, and their names."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._spec._halfspaces import faces
from .._spec._named import Rule
from .._spec._sets import Box, ConvexSet, Ellipsoid
from .._tools._checks import Array


class Names(NamedTuple):
    """What one piece of a rule is called."""

    key: str  # in `by_limit` and in saved files
    label: str  # in reports
    with_mirror: str = ""  # a short key for this piece and its mirror image together

    def followed_by(self, words: str) -> Names:
        """Return the names with some words after each."""
        return Names(*(name and name + words for name in self))


@dataclass(frozen=True, eq=False)
class Limit:
    """One convex piece of the bad region: h z >= b for a face, or `read z` in a region.

    With a `lag` of 1, z[k + 1] holds the values of step k. That is how a limit sees a signal which
    depends on that step's packets, inputs or noise.

    z[k] must keep clear from k = `first` to `last`. Without a `last` the limit never ends, and
    Problem.steps_of stops it at the horizon.
    """

    names: Names
    rule: int  # the index of the rule that it comes from
    read: Array  # (signals, n); for a face, the one row h
    b: float = np.nan
    region: ConvexSet | None = None
    lag: int = 0
    first: int = 1
    last: int | None = None

    @property
    def h(self) -> Array:
        """A face's normal."""
        return self.read[0]

    @property
    def timing(self) -> tuple[int, int, int | None]:
        """What two limits must have in common to be bounded together."""
        return self.lag, self.first, self.last


def piece_names(rule: Rule) -> list[Names]:
    """Name an unsafe set, or each face of a set to stay in."""
    signals = ", ".join(rule.labels)
    if rule.forbidden:
        return [Names(rule.title, f"{rule.title} in {signals}" if rule.by_name else rule.title)]
    normals, bounds = faces(rule.region)
    is_ellipsoid, result = isinstance(rule.region, Ellipsoid), []
    # Keys are in saved files, so only labels undo a shift to an operating point.
    as_written = bounds if is_ellipsoid else faces(rule.as_written().region)[1]
    for i, (a, b, written) in enumerate(zip(normals, bounds, as_written, strict=True)):
        if is_ellipsoid:
            label = ellipsoid_label(rule)
            key = f"{label}, face {i}"
        else:
            key, label = (f"{rule.title}: {_inequality(a, c, rule.labels)}" for c in (b, written))
        if isinstance(rule.region, Box):
            both = f"{rule.title}: |{rule.labels[np.flatnonzero(a)[0]]}| <= {b:g}"
            result.append(Names(key, label, both))
        else:
            result.append(Names(key if rule.by_name else f"{rule.title}: face {i}", label))
    return result


def ellipsoid_label(rule: Rule) -> str:
    """Name a safe ellipsoid as a whole."""
    return f"{rule.title}: the ellipsoid in {', '.join(rule.labels)}"


def _inequality(a: Array, b: float, labels: tuple[str, ...]) -> str:
    """Write a x <= b, with a first coefficient that is positive."""
    used = np.flatnonzero(a)
    sign = np.sign(a[used[0]])
    text = ""
    for i in used:
        factor = "" if abs(a[i]) == 1 else f"{abs(a[i]):.4g} "
        text += f"{' + ' if sign * a[i] > 0 else ' - '}{factor}{labels[i]}"
    return f"{text[3:]} {'<=' if sign > 0 else '>='} {sign * b + 0:g}"
