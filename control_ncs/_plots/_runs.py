"""Pictures of simulated runs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import control as ct
import numpy as np

from .._bounds._problem import check_pair
from .._certificate._result import Certificate
from .._loop._lowering import Loop
from .._network._arrivals import NONE, arrivals_of
from .._simulation._simulate import NetworkResponse
from .._spec._halfspaces import faces
from .._spec._safety import SafetySpec
from .._spec._sets import ConvexSet, Ellipsoid
from .._tools import _checks as checks
from .._tools._checks import Array
from .._tools._drawing import control_plot, legend_above, stacked_axes
from ._outlines import ellipse, shadow

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RUNS_SHOWN = 200


def _indices(response: NetworkResponse, states: Any) -> list[int]:
    labels = response.net.state_labels
    return [
        labels.index(checks.choice("states", state, labels))
        if isinstance(state, str)
        else checks.whole("states", state, 0, len(labels) - 1)
        for state in (states if isinstance(states, list | tuple | range | np.ndarray) else [states])
    ]


def _draw_runs(ax: Axes, x: Array, y: Array) -> None:
    alpha = float(np.clip(2.5 / len(y[:_RUNS_SHOWN]) ** 0.5, 0, 1))
    lines = ax.plot(x[:_RUNS_SHOWN].T, y[:_RUNS_SHOWN].T, "C0", linewidth=0.6, alpha=alpha)
    lines[0].set_label("runs")


def _time_label(response: NetworkResponse) -> str:
    return "step" if response.net.dt is True else "time [s]"


def trajectory_plot(
    response: NetworkResponse,
    spec: SafetySpec | Certificate | None = None,
    states: Sequence[int | str] = (0, 1),
    *,
    ax: Axes | None = None,
) -> ct.ControlPlot:
    """Draw runs in the plane of two states, over the initial, safe and unsafe sets.

    With more than two states the sets are projections, so a run can cross the picture of an
    unsafe set without entering it.

    Parameters
    ----------
    response : NetworkResponse
        From `simulate`. The first 200 runs are drawn.
    spec : SafetySpec or Certificate, optional
        The sets. A certificate adds the projection of its barrier's level set ``B = beta``.
    states : pair of int or str, optional
        The two states, by index or name.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    ControlPlot
    """
    checks.instance("response", response, NetworkResponse)
    if response.nstates < 2 or len(set(pair := _indices(response, states))) != 2 or len(pair) != 2:
        raise ValueError("states must name two different states; for one, use ensemble_plot")
    barrier, sets = (spec.barrier, spec.spec) if isinstance(spec, Certificate) else (None, spec)
    layers: list[tuple[ConvexSet, dict[str, Any]]] = []
    if sets is not None:
        check_pair(response.net, sets)
        if sets.safe is not None:
            layers.append((sets.safe, {"label": "safe", "fill": False, "linestyle": "--"}))
        layers += [(one, {"label": "unsafe", "color": "C3", "alpha": 0.35}) for one in sets.unsafe]
        layers.append(
            (sets.initial, {"label": "initial", "color": "C2", "alpha": 0.8, "zorder": 3})
        )
    (axes,) = stacked_axes(ax)
    x, y = response.x[pair]
    _draw_runs(axes, x, y)
    points = [np.column_stack([x.ravel(), y.ravel()])]
    if barrier is not None and barrier.P is not None and barrier.beta > 0:
        for inverse in np.linalg.inv(barrier.P.reshape(-1, *barrier.P.shape[-2:])):
            points.append(ellipse(np.zeros(2), barrier.beta * inverse[np.ix_(pair, pair)]))
            axes.plot(*points[-1].T, "C1", label="barrier level set")
    # The view holds the runs, and every corner of a set that is not far beyond them.
    near = _window(np.vstack(points))
    for region, _ in layers:
        corners = shadow(region, pair, near)
        reach = np.inf if isinstance(region, Ellipsoid) else 10 * (near[1] - near[0])
        points.append(np.where(np.abs(corners - near.mean(axis=0)) < reach, corners, np.nan))
    view = _window(np.vstack(points))
    for region, style in layers:
        outline = shadow(region, pair, view)
        axes.fill(*outline.T, **style)
        if len(outline) and (np.ptp(outline, axis=0) < 0.01 * (view[1] - view[0])).all():
            axes.plot(*outline[0], "o", color=style.get("color", "k"), zorder=3)
    first, second = (response.net.state_labels[i] for i in pair)
    axes.set(xlim=view[:, 0], ylim=view[:, 1], xlabel=first, ylabel=second)
    return control_plot([axes], legend_above(axes))


def _window(points: Array) -> Array:
    finite = np.where(np.isfinite(points), points, np.nan)
    low, high = np.nanmin(finite, axis=0), np.nanmax(finite, axis=0)
    margin = np.where(high > low, 0.06 * (high - low), 1)
    return np.array([low - margin, high + margin])


@np.errstate(over="ignore", invalid="ignore")
def ensemble_plot(
    response: NetworkResponse,
    spec: SafetySpec | Certificate | None = None,
    states: Sequence[int | str] | None = None,
    *,
    ax: Axes | Sequence[Axes] | None = None,
) -> ct.ControlPlot:
    """Draw runs against time, with the exact mean and two standard deviations about it.

    The mean and the spread come from the jump system, not from the runs. Packet loss makes the
    state non-Gaussian, so the band need not hold 95% of it.

    Parameters
    ----------
    response : NetworkResponse
        From `simulate`, without saturation. The first 200 runs are drawn.
    spec : SafetySpec or Certificate, optional
        Those faces of its safe Box or Polytope that limit a single state are drawn.
    states : list of int or str, optional
        The states to draw, by index or name; by default all.
    ax : matplotlib.axes.Axes or list of them, optional
        One per state; by default a new figure.

    Returns
    -------
    ControlPlot
    """
    checks.instance("response", response, NetworkResponse)
    net, time = response.net, response.t
    if response.saturation is not None:
        raise ValueError(
            "response was simulated with saturation, for which there are no exact moments; "
            "use response.plot()"
        )
    spec = spec.spec if isinstance(spec, Certificate) else spec
    A, b = np.zeros((0, net.nstates)), np.zeros(0)
    if spec is not None:
        check_pair(net, spec)
        if spec.safe is not None and not isinstance(spec.safe, Ellipsoid):
            A, b = faces(spec.safe)
    chosen = _indices(response, range(net.nstates) if states is None else states)
    dynamics = Loop(net, response.K).jump._dynamics
    starts = response.x[:, :, 0].T @ np.eye(net.nstates, dynamics.size)
    history = dynamics.moments(starts.mean(axis=0), starts.T @ starts / len(starts), len(time) - 1)
    mean, square = np.array([(first, np.diag(second)) for first, second in history]).swapaxes(0, 1)
    spread = 2 * np.sqrt(np.maximum(square - mean**2, 0))
    axes = stacked_axes(ax, len(chosen))
    for one, i in zip(axes, chosen, strict=True):
        _draw_runs(one, np.broadcast_to(time, response.x[i].shape), response.x[i])
        one.plot(time, mean[:, i], "k", label="exact mean")
        band = mean[:, i] - spread[:, i], mean[:, i] + spread[:, i]
        one.fill_between(
            time, *band, color="C1", alpha=0.3, zorder=2, label="2 standard deviations"
        )
        for face in np.flatnonzero((A[:, i] != 0) & (np.count_nonzero(A, axis=1) == 1)):
            one.axhline(b[face] / A[face, i], color="C3", linestyle="--", label="safe")
        one.set(ylabel=net.state_labels[i], xlim=time[[0, -1]])
    axes[-1].set_xlabel(_time_label(response))
    return control_plot(axes, legend_above(axes[0]))


def packet_plot(
    response: NetworkResponse, run: int = 0, *, ax: Axes | None = None
) -> ct.ControlPlot:
    """Draw the fate of each packet of one run: a line from its sending to its arrival, or a cross.

    Parameters
    ----------
    response : NetworkResponse
        From `simulate`.
    run : int, optional
        Which run.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    ControlPlot
    """
    checks.instance("response", response, NetworkResponse)
    if (run := checks.whole("run", run)) >= response.ntraces:
        raise ValueError(f"run must be below {response.ntraces}, the number of runs; got {run}")
    (axes,), dt = stacked_axes(ax), float(response.net.dt)
    for level, fates in [(2, response.uplink_fates[run]), (1, response.downlink_fates[run])]:
        delay = np.array([NONE if fate is None else fate for fate in fates])
        sent = np.arange(len(delay))
        arrivals = arrivals_of(np.pad(delay, (0, delay.max() + 1), constant_values=NONE)[None])[0]
        used = (delay != NONE) & (arrivals[sent + delay] == delay)
        for label, colour, chosen in [
            ("delivered", "C0", used),
            ("overtaken", "C1", ~used & (delay != NONE)),
        ]:
            if chosen.any():
                x = np.column_stack([sent, sent + delay, np.nan * sent])[chosen].ravel() * dt
                y = np.tile([level, level - 1, np.nan], chosen.sum())
                axes.plot(x, y, colour, linewidth=0.9, label=label)
        if (lost := sent[delay == NONE]).size:
            axes.plot(lost * dt, np.full(lost.size, level - 0.1), "C3x", label="lost")
    axes.set_yticks([0, 0.5, 1, 1.5, 2], ["actuator", "downlink", "controller", "uplink", "sensor"])
    for tick in axes.get_yticklabels()[1::2]:
        tick.set(fontstyle="italic", color="gray")
    axes.set(xlabel=_time_label(response), ylim=(0, 2))
    axes.axhline(1, color="k", linewidth=0.8)
    return control_plot([axes], legend_above(axes))
