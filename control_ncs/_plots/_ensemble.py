"""Runs against time, with their exact mean and spread."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import control as ct
import numpy as np

from .._certificate._result import Certificate
from .._jump._dynamics import Dynamics
from .._loop._binding import signal_slot
from .._loop._closed import Feedback
from .._loop._lowering import Lowering
from .._loop._posing import modes_keeping
from .._problem._drive import Drive
from .._simulation._response import NetworkResponse, loop_of
from .._spec._halfspaces import faces
from .._spec._named import Rule
from .._spec._safety import SafetySpec
from .._tools import _checks as checks
from .._tools._checks import Array
from .._tools._drawing import control_plot, legend_above, stacked_axes
from ._runs import chosen_names, draw_runs, drawn_rules, history, time_label, usual_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    state non-Gaussian, so the band need not hold 95% of it. A diagram that is nonlinear, or has too
    many modes, gets its runs and limits alone.

    Parameters
    ----------
    response : NetworkResponse
        From `simulate`, without saturation. The first 200 runs are drawn.
    spec : SafetySpec or Certificate, optional
        Those faces of `safe` that limit a single signal are drawn.
    states : list of int or str, optional
        States by index, or states or signals by name. The default is all that `spec` limits by
        name, or else all states.
    ax : matplotlib.axes.Axes or list of them, optional
        One per state; by default a new figure.

    Returns
    -------
    ControlPlot
    """
    checks.instance("response", response, NetworkResponse)
    if response.saturation is not None:
        raise ValueError(
            "response was simulated with saturation, for which there are no exact moments; "
            "use response.plot()"
        )
    time, rules = response.t, drawn_rules(response, spec)
    names = chosen_names(response, usual_names(response, rules) if states is None else states)
    moments, axes = _exact_moments(response, names), stacked_axes(ax, len(names))
    for i, (one, name) in enumerate(zip(axes, names, strict=True)):
        runs = history(response, name)
        draw_runs(one, np.broadcast_to(time, runs.shape), runs)
        if moments is not None:
            mean, spread = moments[0][:, i], 2 * moments[1][:, i]
            one.plot(time, mean, "k", label="exact mean")
            band, label = (mean - spread, mean + spread), "2 standard deviations"
            one.fill_between(time, *band, color="C1", alpha=0.3, zorder=2, label=label)
        for level in _levels(rules, name):
            one.axhline(level, color="C3", linestyle="--", label="safe")
        one.set(ylabel=name, xlim=time[[0, -1]])
    axes[-1].set_xlabel(time_label(response))
    return control_plot(axes, legend_above(axes[0]))


def _levels(rules: list[Rule], name: str) -> list[float]:
    """Return the limits on one signal alone."""
    levels = []
    for rule in rules:
        if rule.title == "safe" and name in rule.labels and not rule.is_round:
            (A, b), i = faces(rule.region), rule.labels.index(name)
            alone = (A[:, i] != 0) & (np.count_nonzero(A, axis=1) == 1)
            levels += (b[alone] / A[alone, i]).tolist()
    return levels


def _exact_moments(response: NetworkResponse, names: list[str]) -> tuple[Array, Array] | None:
    """Return the means and standard deviations, shaped (time, name), if they can be had."""
    loop = loop_of(response)
    wiring, is_plant = loop.wire(), isinstance(loop, Feedback)
    try:
        loop.require_linear("the exact mean")
        lowering = Lowering(wiring)
    except ValueError:
        return None
    states = wiring.state_names
    slots = [states[one] if one in states else signal_slot(wiring, "states", one) for one in names]
    modes, places = modes_keeping(lowering, slots)
    A, B, G = (M[modes.step_of_mode] for M in modes[:3])
    dynamics = Dynamics.from_chain(A, G, modes.transition, modes.stationary)
    starts = np.zeros((response.ntraces, dynamics.size))
    starts[:, : response.nstates] = response.x[:, :, 0].T if response.nstates else 0
    inputs = np.zeros((B.shape[2], len(response.t))) if is_plant or not B.size else response.u[:, 0]
    drive = Drive(B, inputs.T[:, :, None])
    first, second = starts.mean(axis=0), starts.T @ starts / len(starts)
    _, *later = dynamics.moments(first, second, len(response.t), drive.push)
    kept = [places[slot] for slot in slots]  # each step's values are in the next state
    mean, square = np.array([(m[kept], np.diag(S)[kept]) for m, S in later]).swapaxes(0, 1)
    return mean, np.sqrt(np.maximum(square - mean**2, 0))
