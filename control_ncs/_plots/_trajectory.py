"""Runs in the plane of two signals."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import control as ct
import numpy as np

from .._certificate._result import Certificate
from .._simulation._response import NetworkResponse
from .._spec._named import Rule
from .._spec._safety import SafetySpec
from .._spec._sets import Box, ConvexSet, Ellipsoid
from .._tools import _checks as checks
from .._tools._checks import Array
from .._tools._drawing import as_typed, control_plot, legend_above, stacked_axes
from ._limits import holds_always
from ._outlines import ellipse, shadow
from ._runs import chosen_names, draw_runs, drawn_rules, history, usual_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STYLES: dict[str, dict[str, Any]] = {
    "safe": {"label": "safe", "fill": False, "linestyle": "--"},
    "unsafe": {"label": "unsafe", "color": "C3", "alpha": 0.35},
    "initial": {"label": "initial", "color": "C2", "alpha": 0.8, "zorder": 3},
}


def trajectory_plot(
    response: NetworkResponse,
    spec: SafetySpec | Certificate | None = None,
    states: Sequence[int | str] | None = None,
    *,
    ax: Axes | None = None,
) -> ct.ControlPlot:
    """Draw runs in the plane of two states or signals, over the initial, safe and unsafe sets.

    With more than two states the sets are projections, so a run can cross the picture of an
    unsafe set without entering it. A limit that holds only within a `Window` is left out.

    Parameters
    ----------
    response : NetworkResponse
        From `simulate`. The first 200 runs are drawn.
    spec : SafetySpec or Certificate, optional
        The sets. A certificate adds the projection of its barrier's level set ``B = beta``.
    states : pair of int or str, optional
        Two states by index, or states or signals by name. The default is the first two that `spec`
        limits, or else the first two states.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    ControlPlot
    """
    checks.instance("response", response, NetworkResponse)
    rules = drawn_rules(response, spec)
    if states is None:
        states = [*dict.fromkeys([*usual_names(response, rules), *response.net.state_labels])][:2]
    if len(set(names := chosen_names(response, states))) != 2 or len(names) != 2:
        raise ValueError("states must name two different states; for one, use ensemble_plot")
    layers = _layers([rule for rule in rules if holds_always(rule)], names)
    (axes,) = stacked_axes(ax)
    x, y = (history(response, name) for name in names)
    draw_runs(axes, x, y)
    points = [np.column_stack([x.ravel(), y.ravel()])]
    for outline in _level_sets(spec, names):
        points.append(outline)
        axes.plot(*outline.T, "C1", label="barrier level set")
    # The view holds the runs, and every corner of a set that is not far beyond them.
    near = _window(np.vstack(points))
    for region, pair, _ in layers:
        corners = shadow(region, pair, near)
        reach = np.inf if isinstance(region, Ellipsoid) else 10 * (near[1] - near[0])
        points.append(np.where(np.abs(corners - near.mean(axis=0)) < reach, corners, np.nan))
    view = _window(np.vstack(points))
    for region, pair, style in layers:
        outline = shadow(region, pair, view)
        axes.fill(*outline.T, **style)
        if len(outline) and (np.ptp(outline, axis=0) < 0.01 * (view[1] - view[0])).all():
            axes.plot(*outline[0], "o", color=style.get("color", "k"), zorder=3)
    axes.set(xlim=view[:, 0], ylim=view[:, 1], xlabel=as_typed(names[0]), ylabel=as_typed(names[1]))
    return control_plot([axes], legend_above(axes))


def _layers(
    rules: list[Rule], names: list[str]
) -> list[tuple[ConvexSet, list[int], dict[str, Any]]]:
    """Return each set that can be seen in the plane, with its two coordinates and its style."""
    layers = []
    for kind, style in _STYLES.items():
        strips = []  # boxes that limit only one of the two
        for rule in (one for one in rules if one.title.startswith(kind)):
            if all(name in rule.labels for name in names):
                layers.append((rule.region, [*map(rule.labels.index, names)], style))
            elif isinstance(rule.region, Box) and set(names) & set(rule.labels):
                strips.append(_strip(rule, rule.region, names))
        if strips and kind != "unsafe":  # these hold together
            lower, upper = np.max(strips, axis=0)[0], np.min(strips, axis=0)[1]
            strips = [np.array([lower, np.maximum(lower, upper)])]
        complete = (one for one in strips if kind != "initial" or np.isfinite(one).all())
        layers += [(Box(*corners), [0, 1], style) for corners in complete]
    return layers


def _strip(rule: Rule, box: Box, names: list[str]) -> Array:
    """Return the lower and the upper corner of a box in the plane."""
    ends = dict(zip(rule.labels, zip(box.lower, box.upper, strict=True), strict=True))
    return np.transpose([ends.get(name, (-np.inf, np.inf)) for name in names])


def _level_sets(cert: SafetySpec | Certificate | None, names: list[str]) -> list[Array]:
    """Return the outlines of a barrier that stands still at 0, in the plane of two states."""
    if not isinstance(cert, Certificate) or (barrier := cert.barrier) is None or barrier.P is None:
        return []
    labels = cert.net.state_labels
    driven = any(np.any(one != 0) for one in cert.spec.exogenous.values())
    if driven or not barrier.beta > 0 or not set(names) <= set(labels):
        return []
    pair = np.ix_(*[[*map(labels.index, names)]] * 2)
    inverses = np.linalg.inv(barrier.P.reshape(-1, *barrier.P.shape[-2:]))
    return [ellipse(np.zeros(2), barrier.beta * inverse[pair]) for inverse in inverses]


def _window(points: Array) -> Array:
    finite = np.where(np.isfinite(points), points, np.nan)
    low, high = np.nanmin(finite, axis=0), np.nanmax(finite, axis=0)
    margin = np.where(high > low, 0.06 * (high - low), 1)
    return np.array([low - margin, high + margin])
