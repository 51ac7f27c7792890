"""The fate of each packet."""

from __future__ import annotations

from typing import TYPE_CHECKING

import control as ct
import numpy as np

from .._loop._closed import Feedback
from .._network._arrivals import NONE, arrivals_of
from .._network._channel import Channel
from .._simulation._response import NetworkResponse, loop_of
from .._tools import _checks as checks
from .._tools._checks import Array
from .._tools._drawing import control_plot, legend_above, stacked_axes
from ._runs import time_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    (axes,), loop = stacked_axes(ax), loop_of(response)
    if not loop.channels:
        raise ValueError("the diagram has no Link, so there are no packets to draw")
    # A band for each link, from its sender down to its receiver.
    ticks: dict[float, str] = {}
    if isinstance(loop, Feedback):
        stations = ["sensor", "uplink", "controller", "downlink", "actuator"]
        tops, ticks = [2.0, 1.0], dict(zip([2, 1.5, 1, 0.5, 0], stations, strict=True))
    else:
        tops = [1.0 + 1.5 * i for i in range(len(loop.channels))][::-1]
        for top, link in zip(tops, loop.net.links.values(), strict=True):
            ticks |= {top: _some(link.inputs), top - 0.5: link.name, top - 1: _some(link.outputs)}
    for top, (name, channel) in zip(tops, loop.channels.items(), strict=True):
        _draw_link(axes, response.fates[name][run], channel, top, float(response.net.dt))
        axes.hlines([top, top - 1], 0, response.t[-1], color="k", linewidth=0.8)
    axes.set_yticks(list(ticks), list(ticks.values()))
    for tick in (one for one in axes.get_yticklabels() if one.get_text() in loop.channels):
        tick.set(fontstyle="italic", color="gray")
    axes.set(xlabel=time_label(response), ylim=(0, tops[0]))
    return control_plot([axes], legend_above(axes))


def _some(names: tuple[str, ...]) -> str:
    return ", ".join(names if len(names) <= 3 else [*names[:2], "..."])


def _draw_link(axes: Axes, fates: Array, channel: Channel, top: float, dt: float) -> None:
    delay = np.array([NONE if fate is None else fate for fate in fates])
    sent, arrives = np.arange(len(delay)), delay != NONE
    if channel.playout is None:
        arrivals = arrivals_of(np.pad(delay, (0, delay.max() + 1), constant_values=NONE)[None])[0]
        used, unused = arrives & (arrivals[sent + delay] == delay), "overtaken"
    else:
        used, unused = arrives & (delay <= channel.playout), "too late"
    for label, colour, chosen in [("delivered", "C0", used), (unused, "C1", arrives & ~used)]:
        if chosen.any():
            x = np.column_stack([sent, sent + delay, np.nan * sent])[chosen].ravel() * dt
            y = np.tile([top, top - 1, np.nan], chosen.sum())
            axes.plot(x, y, colour, linewidth=0.9, label=label)
    if (lost := sent[~arrives]).size:
        axes.plot(lost * dt, np.full(lost.size, top - 0.1), "C3x", label="lost")
