"""The fate of each packet."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import control as ct
import numpy as np
from numpy.typing import NDArray

from .._loop._closed import Closed, Feedback
from .._network._arrivals import NONE, arrivals_of
from .._network._channel import Channel
from .._simulation._response import NetworkResponse, loop_of
from .._tools import _checks as checks
from .._tools._checks import Array, Indices
from .._tools._display import count_text
from .._tools._drawing import (
    as_typed,
    control_plot,
    draw_whole,
    legend_above,
    stacked_axes,
    time_axis,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINES = 150  # steps; beyond that, the lines of single packets merge
_AGE_HEIGHT = 0.72  # of a link's band, whose top is kept for the marks of missed packets
_MOST_SOLID_MARKS = 150  # more are drawn fainter, so that their density shows


def packet_plot(
    response: NetworkResponse,
    run: int = 0,
    *,
    window: tuple[float, float] | None = None,
    ax: Axes | None = None,
) -> ct.ControlPlot:
    """Draw what became of the packets of one run, in a band for each link.

    Over at most 150 steps, each packet is a line from its sending to its arrival, or a cross if it
    is lost. Over more, the band shows the *age* of the newest data at the receiver, in steps, under
    a mark for each packet that was lost or too late. A burst of losses is then a spike.

    Parameters
    ----------
    response : NetworkResponse
        From `simulate`.
    run : int, optional
        Which run.
    window : pair of float, optional
        The first and the last time to draw, in seconds, or in steps if the loop has no period.
        The default is the whole run.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    ControlPlot
    """
    checks.instance("response", response, NetworkResponse)
    if (run := checks.whole("run", run)) >= response.ntraces:
        raise ValueError(f"run must be below {response.ntraces}, the number of runs; got {run}")
    loop, dt = loop_of(response), float(response.net.dt)
    if not loop.channels:
        raise ValueError("the diagram has no Link, so there are no packets to draw")
    start, end = _checked_window(window, response.t[-1])
    is_long = round((end - start) / dt) > _MOST_LINES
    bands = _bands(loop, apart=is_long)
    (axes,) = stacked_axes(ax, height=0.9 * len(bands))
    ticks: dict[float, str] = {}
    for band, (name, channel) in zip(bands, loop.channels.items(), strict=True):
        packets, bottom = _packets(response.fates[name][run], channel), band.top - 1
        if is_long:
            shown = slice(int(start / dt), int(np.ceil(end / dt)) + 1)
            oldest = _draw_ages(axes, packets, shown, bottom, dt)
            ticks |= {bottom + _AGE_HEIGHT: count_text(oldest, "step")}
            ticks |= {bottom + _AGE_HEIGHT / 2: name, bottom: "0"}
        else:
            _draw_lines(axes, packets, (start / dt, end / dt), band.top, dt)
            ticks |= {band.top: band.sender, band.top - 0.5: name, bottom: band.receiver}
        axes.hlines([band.top, bottom], start, end, color="k", linewidth=0.8)
    axes.set_yticks(list(ticks), [as_typed(text) for text in ticks.values()])
    for tick, text in zip(axes.yaxis.get_major_ticks(), ticks.values(), strict=True):
        if text in loop.channels:
            tick.tick1line.set_visible(False)
            tick.label1.set(fontstyle="italic", color="gray")
    axes.set_ylim(0, bands[0].top)
    time_axis([axes], response.net.dt, end, start)
    return control_plot([axes], legend_above(axes))


def _checked_window(window: Any, last: float) -> tuple[float, float]:
    if window is None:
        return 0.0, last
    start, end = checks.vector("window", window, 2).tolist()
    if not max(start, 0) < min(end, last):
        raise ValueError(
            f"window from {start:g} to {end:g} holds nothing of the run, which lasts from 0 to "
            f"{last:g}; give (first, last) in the unit of the time axis"
        )
    return max(start, 0), min(end, last)


class _Band(NamedTuple):
    """A strip of height 1, from a link's sender down to its receiver."""

    top: float
    sender: str
    receiver: str


def _bands(loop: Closed, apart: bool) -> list[_Band]:
    """Return a band for each link. An uplink and a downlink meet at the controller, if they may."""
    if isinstance(loop, Feedback):
        upper = _Band(2.2 if apart else 2.0, "sensor", "controller")
        return [upper, _Band(1.0, "controller", "actuator")]
    links, pitch = list(loop.net.links.values()), 1.2 if apart else 1.5
    return [
        _Band(1 + pitch * (len(links) - 1 - i), _some(link.inputs), _some(link.outputs))
        for i, link in enumerate(links)
    ]


def _some(names: tuple[str, ...]) -> str:
    return ", ".join(names if len(names) <= 3 else [*names[:2], "..."])


class _Packets(NamedTuple):
    """One link's packets, by the step of their sending."""

    delays: Indices  # NONE if lost
    used: NDArray[np.bool_]  # whether the receiver took it
    why_unused: str  # of those that arrived
    ages: Indices  # at each step, the time since the newest data were sent, or since the start


def _packets(fates: Array, channel: Channel) -> _Packets:
    delays = np.array([NONE if fate is None else fate for fate in fates])
    steps, arrives = np.arange(len(delays)), delays != NONE
    padded = np.pad(delays, (0, delays.max() + 1), constant_values=NONE)
    arrivals = arrivals_of(padded[None], channel.playout)[0]
    fresh = arrivals[steps]
    ages = steps - np.maximum.accumulate(np.where(fresh == NONE, 0, steps - fresh))
    if channel.playout is None:
        return _Packets(delays, arrives & (arrivals[steps + delays] == delays), "overtaken", ages)
    return _Packets(delays, arrives & (delays <= channel.playout), "too late", ages)


def _draw_lines(
    axes: Axes, packets: _Packets, steps: tuple[float, float], top: float, dt: float
) -> None:
    """Draw each packet that is under way between two steps."""
    delays, sent = packets.delays, np.arange(len(packets.delays))
    seen = (sent + np.maximum(delays, 0) >= np.floor(steps[0])) & (sent <= np.ceil(steps[1]))
    lost = delays == NONE
    for label, colour, chosen in [
        ("delivered", "C0", seen & packets.used),
        (packets.why_unused, "C1", seen & ~packets.used & ~lost),
    ]:
        if chosen.any():
            x = np.column_stack([sent, sent + delays, np.nan * sent])[chosen].ravel() * dt
            y = np.tile([top, top - 1, np.nan], chosen.sum())
            axes.plot(x, y, colour, linewidth=0.9, label=label)
    if (times := sent[seen & lost] * dt).size:
        draw_whole(axes, axes.plot(times, np.full(times.size, top - 0.1), "C3x", label="lost"))


def _draw_ages(axes: Axes, packets: _Packets, shown: slice, bottom: float, dt: float) -> int:
    """Draw the age of the data under the missed packets, and return the age at the scale's top."""
    times, ages = np.arange(len(packets.ages))[shown] * dt, packets.ages[shown]
    oldest = max(int(ages.max()), 1)
    heights = bottom + _AGE_HEIGHT * ages / oldest
    axes.plot(times, heights, "C0", linewidth=0.7, drawstyle="steps-post", label="age of the data")
    lost = packets.delays[shown] == NONE
    marks = [("lost", "C3", lost, 0.92)]
    if packets.why_unused == "too late":  # an overtaken packet is not missed: a newer one came
        marks.append(("too late", "C1", ~packets.used[shown] & ~lost, 0.8))
    for label, colour, chosen, height in marks:
        if count := np.count_nonzero(chosen):
            alpha = float(np.clip(_MOST_SOLID_MARKS / count, 0.02, 1))
            x, y = times[chosen], np.full(count, bottom + height)
            axes.plot(x, y, "|", color=colour, alpha=alpha, markeredgewidth=0.8, label=label)
    return oldest
