"""A specification's sets, each as a range, a box or a ball that rows must keep in or out of."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._problem._limits import ellipsoid_label, piece_names
from ..._spec._named import Rule
from ..._spec._sets import Box, Ellipsoid, Polytope, factor_of
from ..._tools._balls import inverse, rounded
from ..._tools._checks import Array
from ._equations import Equations
from ._tables import IN_BALL, IN_RANGE, OUT_OF_BALL, OUT_OF_BOX

_BALL_MARGIN = 1e-9  # far above the rounding of a norm or of a Cholesky factor


class Row(NamedTuple):
    """A slot that a limit reads, and its range."""

    slot: int
    low: float = -math.inf
    high: float = math.inf


class Watch(NamedTuple):
    """One limit."""

    name: str
    kind: int
    rows: list[Row]
    radius: float = 0.0


def watches(equations: Equations, rule: Rule, slots: list[int], guarded: bool) -> Iterator[Watch]:
    """Yield a rule's limits, and add the equations of their rows."""
    region, written = rule.region, rule.as_written()
    if isinstance(region, Ellipsoid):
        yield _ball(equations, rule, region, slots, guarded)
        return
    if isinstance(region, Box):
        ranges = zip(slots, region.lower.tolist(), region.upper.tolist(), strict=True)
        rows = [Row(*one) for one in ranges]
    else:
        assert isinstance(region, Polytope)
        faces = zip(_products(equations, region.A, slots), region.b.tolist(), strict=True)
        rows = [Row(slot, high=bound) for slot, bound in faces]
    limited = [i for i, row in enumerate(rows) if math.isfinite(row.low) or math.isfinite(row.high)]
    if rule.forbidden:
        yield Watch(piece_names(written)[0].label, OUT_OF_BOX, [rows[i] for i in limited])
        return
    if isinstance(written.region, Box):
        shown = zip(rule.labels, written.region.lower, written.region.upper, strict=True)
        names = [range_name(rule.title, *one) for one in shown]
    else:
        names = [one.label for one in piece_names(written)]
    yield from (Watch(names[i], IN_RANGE, [rows[i]]) for i in limited)


def range_name(title: str, label: str, low: float, high: float) -> str:
    """Return the name of a signal's range in a report."""
    if high == math.inf:
        return f"{title}: {label} >= {low:g}"
    below = f"{low:g} <= " if math.isfinite(low) else ""
    return f"{title}: {below}{label} <= {high:g}"


def _products(equations: Equations, M: Array, slots: list[int]) -> list[int]:
    return [equations.sum_of(list(zip(slots, row, strict=True))) for row in M.tolist()]


def _ball(
    equations: Equations, rule: Rule, region: Ellipsoid, slots: list[int], guarded: bool
) -> Watch:
    """Whiten the signals. A guarded ball lies inside a safe set, and contains an unsafe one."""
    factor = factor_of(region)
    pairs = zip(slots, region.center.tolist(), strict=True)
    centred = [equations.sum_of([(slot, 1.0), (equations.one, -middle)]) for slot, middle in pairs]
    whiten = np.tril(rounded(inverse(factor.L))) if guarded else factor.inverse
    rows = [*map(Row, _products(equations, whiten, centred))]
    slack = factor.error + _BALL_MARGIN if guarded else 0.0
    if rule.forbidden:
        return Watch(piece_names(rule)[0].label, OUT_OF_BALL, rows, math.sqrt(1 + slack))
    return Watch(ellipsoid_label(rule), IN_BALL, rows, math.sqrt(max(1 - slack, 0)))
