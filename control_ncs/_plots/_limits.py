"""The limits of a specification, as seen by one signal."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import linprog

from .._spec._halfspaces import faces
from .._spec._named import Rule
from .._spec._sets import Box, ConvexSet, Ellipsoid

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_limits(axes: Axes, rules: list[Rule], name: str) -> None:
    """Draw what the rules ask of one signal, on axes that hold its runs already.

    A set that ties the signal to others has no one level. To stay in, it is drawn at its widest,
    which is needed but is not enough. To keep out of, it is left out.
    """
    forbidden = []
    for rule in (one for one in rules if name in one.labels):
        i = rule.labels.index(name)
        if rule.forbidden:
            if _limits_only(rule.region, i):
                forbidden.append(_extent(rule.region, i))
            continue
        label, colour = ("safe", "C3") if rule.title == "safe" else ("input limit", "C4")
        own = _own_levels(rule.region, i)
        for level in own:
            axes.axhline(level, color=colour, linestyle="--", label=label)
        for level in _extent(rule.region, i):
            if np.isfinite(level) and not np.isclose(level, own, atol=0).any():
                axes.axhline(level, color=colour, linestyle=":", label=f"{label}, at its widest")
    _shade(axes, forbidden)


def _shade(axes: Axes, ranges: list[tuple[float, float]]) -> None:
    """Shade forbidden ranges. The view takes in the near edge of each."""
    if not ranges:
        return
    view = axes.get_ylim()
    edges = [float(np.clip(np.mean(view), *one)) for one in ranges]
    low, high = min(view[0], *edges), max(view[1], *edges)
    low, high = low - 0.08 * (high - low), high + 0.08 * (high - low)
    for one in ranges:
        axes.axhspan(*np.clip(one, low, high), color="C3", alpha=0.2, linewidth=0, label="unsafe")
    axes.set_ylim(low, high)


def _limits_only(region: ConvexSet, i: int) -> bool:
    """Tell whether a set says nothing of the other coordinates."""
    if isinstance(region, Ellipsoid):
        return region.dim == 1
    return not np.delete(faces(region)[0], i, axis=1).any()


def _own_levels(region: ConvexSet, i: int) -> list[float]:
    """Return the bounds that are on one coordinate alone."""
    if isinstance(region, Ellipsoid):
        return list(_extent(region, i)) if region.dim == 1 else []
    A, b = faces(region)
    alone = (A[:, i] != 0) & (np.count_nonzero(A, axis=1) == 1)
    return list((b[alone] / A[alone, i]).tolist())


def _extent(region: ConvexSet, i: int) -> tuple[float, float]:
    """Return the least and the greatest value of one coordinate in a set."""
    if isinstance(region, Box):
        return region.lower[i], region.upper[i]
    if isinstance(region, Ellipsoid):
        reach = np.sqrt(region.shape[i, i])
        return region.center[i] - reach, region.center[i] + reach
    ends = []
    for sign in (1, -1):
        found = linprog(sign * np.eye(region.dim)[i], *faces(region), bounds=(None, None))
        ends.append(-sign * np.inf if found.status else found.x[i])
    return ends[0], ends[1]
