"""The fate of each packet."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import control as ct
import numpy as np
from numpy.typing import NDArray

from .._network._law import NONE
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
from ._timeline import Packets, timeline_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINES = 150  # periods; beyond that, the lines of single packets merge
_AGE_HEIGHT = 0.72  # of a link's band, whose top is kept for the marks of missed packets
_MOST_SOLID_MARKS = 150  # more are drawn fainter, so that their density shows
_ROW_HEIGHT = 0.35  # of a block's row of ticks, where a band has 1


def packet_plot(
    response: NetworkResponse,
    run: int = 0,
    *,
    window: tuple[float, float] | None = None,
    ax: Axes | None = None,
) -> ct.ControlPlot:
    """Draw what became of the packets of one run, in a band for each link.

    Over at most 150 periods of the fastest link, each packet is a line from its sending to its
    arrival, or a cross if it is lost. Over more, the band shows the *age* of the newest data at the
    receiver, in steps, under a mark for each packet that was lost or too late. A burst of losses is
    then a spike. Below, each block that does not act at every step has a row with its ticks.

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
    dt, timeline = float(response.net.dt), timeline_of(response, run)
    if not timeline.packets and not timeline.ticks:
        raise ValueError("the diagram has no Link, so there are no packets to draw")
    start, end = _checked_window(window, response.t[-1])
    steps = round((end - start) / dt)
    is_long = any(steps > _MOST_LINES * one.period for one in timeline.packets.values())
    bands = _bands(loop_of(response).ends, apart=is_long)
    (axes,) = stacked_axes(ax, height=0.9 * (len(bands) + _ROW_HEIGHT * len(timeline.ticks)))
    shown = slice(int(start / dt), int(np.ceil(end / dt)) + 1)
    labels: dict[float, str] = {}  # by height
    middles = []  # the heights of the links' names
    for name, packets in timeline.packets.items():
        top, sender, receiver = bands[name]
        bottom = top - 1
        if is_long:
            oldest = _draw_ages(axes, packets, shown, bottom, dt)
            middles.append(bottom + _AGE_HEIGHT / 2)
            labels |= {bottom + _AGE_HEIGHT: count_text(oldest, "step")}
            labels |= {middles[-1]: name, bottom: "0"}
        else:
            _draw_lines(axes, packets, shown, top, dt)
            middles.append(top - 0.5)
            labels |= {top: sender, middles[-1]: name, bottom: receiver}
        axes.hlines([top, bottom], start, end, color="k", linewidth=0.8)
    for row, (name, ticks) in enumerate(timeline.ticks.items(), 1):
        _draw_ticks(axes, ticks[_within(ticks, shown)] * dt, -row * _ROW_HEIGHT)
        labels[-row * _ROW_HEIGHT] = name
    axes.set_yticks(list(labels), [as_typed(text) for text in labels.values()])
    for tick, height in zip(axes.yaxis.get_major_ticks(), labels, strict=True):
        if height in middles:
            tick.tick1line.set_visible(False)
            tick.label1.set(fontstyle="italic", color="gray")
    lowest = -(len(timeline.ticks) + 0.7) * _ROW_HEIGHT if timeline.ticks else 0
    axes.set_ylim(lowest, max((band.top for band in bands.values()), default=-0.3 * _ROW_HEIGHT))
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


def _bands(ends: dict[str, tuple[str, str]], apart: bool) -> dict[str, _Band]:
    """Return a band for each link. Unless `apart`, two meet where one ends and the next begins."""
    bands, top, next_sender = {}, 0.0, None
    for name, (sender, receiver) in reversed(ends.items()):
        if next_sender is None or (receiver == next_sender and not apart):
            top += 1
        else:
            top += 1.2 if apart else 1.5
        bands[name], next_sender = _Band(top, _first_few(sender), _first_few(receiver)), sender
    return bands


def _first_few(listing: str) -> str:
    names = listing.split(", ")
    return listing if len(names) <= 3 else f"{names[0]}, {names[1]}, ..."


def _within(steps: Indices, shown: slice) -> NDArray[np.bool_]:
    return (shown.start <= steps) & (steps < shown.stop)


def _opacity(marks: int) -> float:
    return float(np.clip(_MOST_SOLID_MARKS / max(marks, 1), 0.02, 1))


def _draw_ticks(axes: Axes, times: Array, height: float) -> None:
    """Draw a mark for each time at which a block acts."""
    axes.axhline(height, color="0.85", linewidth=0.8, zorder=1)
    style: dict[str, Any] = {"markersize": 10, "alpha": _opacity(len(times)), "label": "acts"}
    draw_whole(axes, axes.plot(times, np.full(len(times), height), "C2|", **style))


def _draw_lines(axes: Axes, packets: Packets, shown: slice, top: float, dt: float) -> None:
    """Draw each packet that is under way at one of some steps."""
    delays, sent = packets.delays, packets.sent
    seen = (sent + np.maximum(delays, 0) >= shown.start) & (sent < shown.stop)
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


def _draw_ages(axes: Axes, packets: Packets, shown: slice, bottom: float, dt: float) -> int:
    """Draw the age of the data under the missed packets, and return the age at the scale's top."""
    times, ages = np.arange(len(packets.ages))[shown] * dt, packets.ages[shown]
    oldest = max(int(ages.max()), 1)
    heights = bottom + _AGE_HEIGHT * ages / oldest
    axes.plot(times, heights, "C0", linewidth=0.7, drawstyle="steps-post", label="age of the data")
    seen, lost = _within(packets.sent, shown), packets.delays == NONE
    marks = [("lost", "C3", seen & lost, 0.92)]
    if packets.why_unused == "too late":  # an overtaken packet is not missed: a newer one came
        marks.append(("too late", "C1", seen & ~packets.used & ~lost, 0.8))
    for label, colour, chosen, height in marks:
        if count := int(chosen.sum()):
            x, y, alpha = (
                packets.sent[chosen] * dt,
                np.full(count, bottom + height),
                _opacity(count),
            )
            axes.plot(x, y, "|", color=colour, alpha=alpha, markeredgewidth=0.8, label=label)
    return oldest
