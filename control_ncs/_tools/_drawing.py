"""Drawing on Matplotlib axes, from plain arrays."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.legend import Legend
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox, TransformedBbox

from ._checks import Array


def as_typed(name: str) -> str:
    """Return a user's name for a label, where text between dollar signs would be mathematics.

    Escaping them, unlike turning mathematics off, leaves the user free to put in a formula later.
    """
    return name.replace("$", r"\$") if plt.rcParams["text.parse_math"] else name


def named_as_typed(response: ct.TimeResponseData) -> ct.TimeResponseData:
    """Return a copy of a response whose names python-control's plots show as they were typed."""
    shown = copy.copy(response)
    shown.title = response.title and as_typed(response.title)
    shown.sysname = response.sysname and as_typed(response.sysname)
    shown.output_labels = [as_typed(name) for name in response.output_labels]
    if response.input_labels is not None:
        shown.input_labels = [as_typed(name) for name in response.input_labels]
    return shown


def stacked_axes(ax: Any, count: int = 1, height: float = 0) -> list[Axes]:
    """Return the user's axes, or a column of new ones that is at least `height` inches high."""
    if ax is None:
        size = (6.4, max(4.4, 1.5 * count, height))
        # python-control may reuse the current figure, and fails on any other layout engine.
        ax = plt.subplots(count, sharex=True, figsize=size, layout="tight")[1]
    axes = list(np.ravel(ax))
    if len(axes) != count or not all(isinstance(one, Axes) for one in axes):
        raise ValueError(f"ax must be {count} Matplotlib Axes, or None for a new figure")
    return axes


def control_plot(axes: Sequence[Axes], legend: Any = None) -> ct.ControlPlot:
    """Wrap a column of axes as python-control's plots do."""
    lines = np.empty((len(axes), 1), dtype=object)
    for i, ax in enumerate(axes):
        lines[i, 0] = list(ax.lines)
    return ct.ControlPlot(lines, np.array(axes).reshape(-1, 1), axes[0].figure, legend)


def style_of_runs(count: int) -> dict[str, Any]:
    """Return the properties of a line that is one of so many runs."""
    return {"linewidth": 0.6, "alpha": float(np.clip(2.5 / count**0.5, 0.05, 1))}


def time_axis(axes: Sequence[Axes], dt: Any, end: float, start: float = 0) -> None:
    """Give a column of axes the time axis that all plots share.

    It is in seconds, or in steps if `dt` is True or None, and has no margins, so that plots of the
    same run line up.
    """
    in_steps = dt is True or dt is None
    for ax in axes:
        ax.set_xlim(start, end)
        if in_steps and ax.get_xscale() == "linear":
            ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    axes[-1].set_xlabel("step" if in_steps else "time [s]")


def draw_whole(ax: Axes, marks: Iterable[Artist]) -> None:
    """Keep the frame from cutting marks in half at the first and the last time."""
    wider = TransformedBbox(Bbox([[-0.015, 0], [1.015, 1]]), ax.transAxes)
    for mark in marks:
        mark.set(clip_box=wider, zorder=3, in_layout=False)


def legend_above(ax: Axes, *others: Axes) -> Legend:
    """Put one legend for all these axes above the first, where it hides no data and no title."""
    entries: dict[str, Artist] = {}
    for one in (ax, *others):
        handles, labels = one.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    for rows in range(1, max(len(entries), 1) + 1):  # as few as fit the width
        legend = ax.legend(
            entries.values(), entries, loc="lower center", bbox_to_anchor=(0.5, 1),
            ncols=max(math.ceil(len(entries) / rows), 1), frameon=False, fontsize="small",
            columnspacing=1.2, handlelength=1.6, handletextpad=0.5, borderaxespad=0.3,
        )  # fmt: skip
        if legend.get_window_extent().width <= ax.get_window_extent().width:
            break
    for line in legend.get_lines():
        line.set_alpha(1)
    # Matplotlib lifts a title above inset axes but not above a legend, so an unseen inset
    # follows the legend around. That also serves a title which is set later.
    spacer = ax.inset_axes((0, 1, 1, 0.01), visible=False)
    spacer.set_axes_locator(partial(_place_of_legend, ax))
    return legend


def _place_of_legend(ax: Axes, spacer: Axes, renderer: Any) -> Bbox:
    """Return where the legend of `ax` is, as a share of its figure; or `ax`, if it has none."""
    shown = ax.get_legend() or ax
    return shown.get_window_extent(renderer).transformed(ax.figure.transSubfigure.inverted())


def heat_map(
    x: Array, y: Array, risks: Array, required: float | None, labels: tuple[str, str, str], ax: Any
) -> ct.ControlPlot:
    """Draw risks[i, j] at (x[i], y[j]); NaN marks a failure. `labels` are for x, y and colour."""
    (ax,) = stacked_axes(ax)
    x, y, risks = np.sort(x), np.sort(y), risks[np.argsort(x)][:, np.argsort(y)]
    # The colours stop short of tiny risks, so that one perfect link does not flatten the rest.
    top = np.nanmax(risks) if np.isfinite(risks).any() else 1.0
    bottom = np.clip(np.where(np.isnan(risks), top, risks).min(), top * 1e-12, top / 10)
    if required:
        bottom = max(bottom, min(required, top) * 1e-3)
    image = ax.imshow(
        risks.T, origin="lower", aspect="auto", cmap="YlOrRd", norm=LogNorm(bottom, top)
    )
    extend = "min" if (risks < bottom).any() else "neither"
    ax.figure.colorbar(image, ax=ax, label=labels[2], extend=extend)
    if np.isnan(risks).any():
        ax.plot(*np.nonzero(np.isnan(risks)), "kx", markersize=10, label="failed")
    if required is not None:
        good = np.pad(risks <= required, 1)
        across = [
            [(i - 0.5, j - 1.5), (i - 0.5, j - 0.5)] for i, j in np.argwhere(np.diff(good, axis=0))
        ]
        along = [
            [(i - 1.5, j - 0.5), (i - 0.5, j - 0.5)] for i, j in np.argwhere(np.diff(good, axis=1))
        ]
        path = np.array([[*edge, (np.nan, np.nan)] for edge in across + along]).reshape(-1, 2)
        label = f"certified at {required:g}" if good.any() else f"none certified at {required:g}"
        ax.plot(*path.T, color="tab:blue", linewidth=3, clip_on=False, label=label)
    for axis, values, label in [(ax.xaxis, x, labels[0]), (ax.yaxis, y, labels[1])]:
        ticks = np.arange(len(values))[:: 1 + len(values) // 14]
        axis.set_ticks(ticks, [f"{value:.3g}" for value in values[ticks]])
        axis.set_label_text(as_typed(label))
    return control_plot([ax], legend_above(ax) if ax.lines else None)
