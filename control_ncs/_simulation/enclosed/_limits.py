"""Each set of a specification, as values that must stay in ranges."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._problem._limits import ellipsoid_label, piece_names
from ..._spec._halfspaces import faces
from ..._spec._named import Rule
from ..._spec._sets import Box, Ellipsoid, factor_of
from ..._tools._balls import inverse
from ..compiled._limits import range_name
from ._code import Writer
from ._tables import SLACK, TINY


class WatchedValue(NamedTuple):
    """A value and its range."""

    name: str
    value: int
    low: float = -math.inf
    high: float = math.inf
    parts: tuple[int, ...] = ()  # of a ball: the values whose squares it adds up


def watches(writer: Writer, rule: Rule, signals: list[int]) -> Iterator[WatchedValue]:
    """Yield the ranges that together imply a rule, and write the values that they need."""
    region, written = rule.region, rule.as_written()
    if isinstance(region, Ellipsoid):
        yield _ball(writer, rule, region, signals)
    elif rule.forbidden:
        # Outside a polytope, the largest excess over a face is positive.
        A, b = faces(region)
        excesses = writer.products(np.column_stack([A, -b]), [*signals, writer.one])
        excesses = excesses or [writer.zero]
        largest = functools.reduce(lambda a, b: writer.line("maximum", [a, b]), excesses)
        yield WatchedValue(piece_names(written)[0].label, largest, low=TINY)
    elif isinstance(region, Box):
        shown = written.region
        assert isinstance(shown, Box)
        for i, (low, high) in enumerate(zip(region.lower, region.upper, strict=True)):
            if math.isfinite(low) or math.isfinite(high):
                name = range_name(rule.title, rule.labels[i], shown.lower[i], shown.upper[i])
                yield WatchedValue(name, signals[i], low, high)
    else:
        A, b = faces(region)
        rows = writer.products(A, signals)
        for names, row, bound in zip(piece_names(written), rows, b, strict=True):
            yield WatchedValue(names.label, row, high=bound)


def _ball(writer: Writer, rule: Rule, region: Ellipsoid, signals: list[int]) -> WatchedValue:
    """Whiten the signals by a factor L with (1 - error) L L' <= shape <= (1 + error) L L'."""
    factor = factor_of(region)
    pairs = zip(signals, region.center, strict=True)
    centred = [writer.sum_of([(signal, 1.0), (writer.one, -middle)]) for signal, middle in pairs]
    parts = tuple(writer.products(inverse(factor.L), centred))
    square = writer.sum_of([(writer.line("power", [part], [2.0]), 1.0) for part in parts])
    if rule.forbidden:
        low = (1 + factor.error) * (1 + SLACK)
        return WatchedValue(piece_names(rule)[0].label, square, low=low, parts=parts)
    return WatchedValue(ellipsoid_label(rule), square, high=1 - factor.error - SLACK, parts=parts)
