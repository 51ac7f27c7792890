"""Runs against time, with their exact mean and spread."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import control as ct
import numpy as np

from .._certificate._result import Certificate
from .._jump._dynamics import Dynamics
from .._loop._binding import signal_slot
from .._loop._lowering import Lowering
from .._loop._posing import modes_keeping
from .._loop._wiring import Wiring
from .._problem._drive import Drive
from .._simulation._response import NetworkResponse, loop_of
from .._spec._named import Rule
from .._spec._safety import SafetySpec
from .._tools import _checks as checks
from .._tools._checks import Array
from .._tools._drawing import as_typed, control_plot, legend_above, stacked_axes, time_axis
from ._limits import draw_limits
from ._runs import chosen_names, draw_runs, drawn_rules, history, signal_limits, usual_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_WORK = 2e11  # for the exact moments: modes times steps times the cube of the states


@np.errstate(over="ignore", invalid="ignore")
def ensemble_plot(
    response: NetworkResponse,
    spec: SafetySpec | Certificate | None = None,
    states: Sequence[int | str] | None = None,
    *,
    plot_inputs: bool | None = None,
    ax: Axes | Sequence[Axes] | None = None,
) -> ct.ControlPlot:
    """Draw runs and their inputs against time, with the limits and the exact mean and spread.

    The band is two standard deviations about the mean, and both come from the jump system, not from
    the runs. Packet loss makes the state non-Gaussian, so the band need not hold 95% of it. A loop
    that saturates, is nonlinear, has timing or is very large gets its runs and limits alone.

    Parameters
    ----------
    response : NetworkResponse
        From `simulate`. The first 200 runs are drawn.
    spec : SafetySpec or Certificate, optional
        Its limits on a single signal are dashed, or shaded for an unsafe set. A set to stay in that
        ties several signals together is dotted at its widest; such an unsafe set is not drawn.
        A `Window` is drawn over its own times.
    states : list of int or str, optional
        States by index, or states or signals by name. The default is all that `spec`
        limits, or else all states.
    plot_inputs : bool, optional
        Whether to draw the inputs below; by default, unless `states` or `ax` is given. For a
        `NetworkedSystem` they are what the actuator applied, or the commands as they were sent if
        `spec` has ``inputs``, since it limits those. For a diagram they are the exogenous inputs
        that are not zero throughout.
    ax : matplotlib.axes.Axes or list of them, optional
        One per state, and then one per input that is drawn; by default a new figure.

    Returns
    -------
    ControlPlot
        Its ``axes`` and ``lines`` have a row for each state. The axes of the inputs follow them in
        ``figure.axes``.
    """
    checks.instance("response", response, NetworkResponse)
    if not isinstance(plot_inputs, bool | None):
        raise TypeError(f"plot_inputs must be True, False or None; got {plot_inputs!r:.80}")
    loop, time, rules = loop_of(response), response.t, drawn_rules(response, spec)
    wiring = loop.wire()
    names = chosen_names(response, usual_names(response, rules) if states is None else states)
    panels = [_named_panel(response, wiring, rules, name) for name in names]
    if plot_inputs or (plot_inputs is None and states is None and ax is None):
        panels += _input_panels(response, wiring, rules, names)
    axes = stacked_axes(ax, len(panels))
    moments = _exact_moments(response, [one.slot for one in panels if one.slot is not None])
    for one, panel in zip(axes, panels, strict=True):
        _draw_panel(one, time, panel, moments.get(panel.slot))
    time_axis(axes, response.net.dt, time[-1])
    if ax is None:
        axes[0].figure.align_ylabels(axes)
        # The last row of the result names its time axis, also if inputs lie below it.
        axes[len(names) - 1].set_xlabel(axes[-1].get_xlabel(), visible=len(axes) == len(names))
    return control_plot(axes[: len(names)], legend_above(*axes))


class _Panel(NamedTuple):
    """What one axes shows."""

    label: str
    name: str  # by which the rules know the signal
    runs: Array  # shaped (run, time)
    slot: int | None  # None for an exogenous input, which all runs share
    rules: list[Rule]
    is_held: bool = False  # from one step to the next, as an input is
    saturation: tuple[float, ...] = ()


def _named_panel(response: NetworkResponse, wiring: Wiring, rules: list[Rule], name: str) -> _Panel:
    states, inputs = wiring.state_names, response.net.input_labels
    slot = states[name] if name in states else signal_slot(wiring, "states", name)
    panel = _Panel(name, name, history(response, name), slot, signal_limits(rules))
    if name in states or name not in inputs:
        return panel
    return panel._replace(is_held=True, saturation=_saturation(response, inputs.index(name)))


def _input_panels(
    response: NetworkResponse, wiring: Wiring, rules: list[Rule], shown: list[str]
) -> list[_Panel]:
    """Return the panels of the inputs, but for those that are `shown` already."""
    inputs, panels = list(enumerate(response.net.input_labels)), []
    if "applied" not in wiring.groups:  # they come from outside the loop
        return [
            _Panel(name, name, response.u[i, :1], None, [], True)
            for i, name in inputs
            if name not in shown and response.u[i, 0].any()
        ]
    limits = [rule for rule in rules if rule.on_commands]
    on_signals = [rule for rule in rules if rule.by_name and rule.title != "initial"]
    for i, name in inputs:
        if limits:
            # No command is sent at the last time point.
            sent = np.pad(response.commands[:, :, i], [(0, 0), (0, 1)], constant_values=np.nan)
            panel = _Panel(f"{name}, as sent", name, sent, wiring.groups["command"][i], limits)
        elif name not in shown:
            panel = _Panel(name, name, response.u[i], wiring.groups["applied"][i], on_signals)
        else:
            continue
        panels.append(panel._replace(is_held=True, saturation=_saturation(response, i)))
    return panels


def _saturation(response: NetworkResponse, i: int) -> tuple[float, ...]:
    """Return the levels at which the actuator clips an input."""
    if (box := response.saturation) is None:
        return ()
    return tuple(level for level in (box.lower[i], box.upper[i]) if np.isfinite(level))


def _draw_panel(axes: Axes, time: Array, panel: _Panel, moments: _Moments | None) -> None:
    style: dict[str, Any] = {"drawstyle": "steps-post" if panel.is_held else "default"}
    if panel.slot is None:
        axes.plot(time, panel.runs[0], "C2", label="input", **style)
    else:
        draw_runs(axes, np.broadcast_to(time, panel.runs.shape), panel.runs, **style)
    if moments is not None:
        mean, spread = moments.mean, 2 * moments.deviation
        axes.plot(time, mean, "k", label="exact mean", zorder=3, **style)
        axes.fill_between(
            time, mean - spread, mean + spread, step="post" if panel.is_held else None,
            color="C1", alpha=0.3, zorder=2, label="2 standard deviations",
        )  # fmt: skip
    for level in panel.saturation:
        axes.axhline(level, color="0.4", linestyle="-.", linewidth=1, label="saturation")
    axes.set(ylabel=as_typed(panel.label), ymargin=0.08)
    draw_limits(axes, panel.rules, panel.name, time[-1])


class _Moments(NamedTuple):
    """Of one signal, at each time point."""

    mean: Array
    deviation: Array


def _exact_moments(response: NetworkResponse, slots: list[int]) -> dict[int | None, _Moments]:
    """Return the moments by slot; none if they cannot be had."""
    if response.saturation is not None:
        return {}
    loop = loop_of(response)
    wiring = loop.wire()
    if wiring.schedule.is_timed:
        return {}
    try:
        loop.require_linear("the exact mean")
        lowering = Lowering(wiring)
    except ValueError:
        return {}
    if len(lowering.transition) * len(response.t) * lowering.size**3 > _MOST_WORK:
        return {}
    modes, places = modes_keeping(lowering, slots)
    A, B, G = (M[modes.step_of_mode] for M in modes[:3])
    dynamics = Dynamics.from_chain(A, G, modes.transition, modes.stationary)
    starts = np.zeros((response.ntraces, dynamics.size))
    starts[:, : response.nstates] = response.x[:, :, 0].T if response.nstates else 0
    is_driven = B.size and "applied" not in wiring.groups
    inputs = response.u[:, 0] if is_driven else np.zeros((B.shape[2], len(response.t)))
    drive = Drive(B, inputs.T[:, :, None])
    first, second = starts.mean(axis=0), starts.T @ starts / len(starts)
    _, *later = dynamics.moments(first, second, len(response.t), drive.push)
    kept = [places[slot] for slot in slots]  # each step's values are in the next state
    mean, square = np.array([(m[kept], np.diag(S)[kept]) for m, S in later]).swapaxes(0, 1)
    deviation = np.sqrt(np.maximum(square - mean**2, 0))
    return {slot: _Moments(mean[:, i], deviation[:, i]) for i, slot in enumerate(slots)}
