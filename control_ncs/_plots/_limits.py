"""The limits of a specification, as seen by one signal."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import linprog

from .._spec._halfspaces import faces
from .._spec._named import Rule
from .._spec._sets import Box, ConvexSet, Ellipsoid
from .._spec._window import Window

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_limits(axes: Axes, rules: list[Rule], name: str, end: float) -> None:
    """Draw what the rules ask of one signal, on axes that hold its runs up to the time `end`.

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
        if rule.window is not None and not holds_always(rule):
            _draw_window(axes, rule.window, end)
            continue
        label, colour = ("input limit", "C4") if rule.on_commands else ("safe", "C3")
        own = _own_levels(rule.region, i)
        for level in own:
            axes.axhline(level, color=colour, linestyle="--", label=label)
        for level in _extent(rule.region, i):
            if np.isfinite(level) and not np.isclose(level, own, atol=0).any():
                axes.axhline(level, color=colour, linestyle=":", label=f"{label}, at its widest")
    _shade(axes, forbidden)


def holds_always(rule: Rule) -> bool:
    """Tell whether a rule holds at all times."""
    return rule.window is None or (rule.window.start == 0 and rule.window.stop is None)


def _draw_window(axes: Axes, window: Window, end: float) -> None:
    """Draw a window's levels over its times, with marks that show even a single instant."""
    if window.start > end * (1 + 1e-9):
        return
    times = [window.start, end if window.stop is None else window.stop]
    for level in (window.low, window.high):
        if np.isfinite(level):
            axes.plot(times, [level, level], "C3|--", markersize=9, label="safe, in a window")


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
