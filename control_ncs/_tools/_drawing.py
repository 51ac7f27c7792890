"""Drawing on Matplotlib axes, from plain arrays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from ._checks import Array


def stacked_axes(ax: Any, count: int = 1) -> list[Axes]:
    """Return the user's axes, or a column of new ones."""
    if ax is None:
        size = (6.4, max(4.4, 1.7 * count))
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


def legend_above(ax: Axes) -> Any:
    """Put the legend where it hides no data, with each label once."""
    handles, labels = ax.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    return ax.legend(
        entries.values(), entries, loc="lower center", bbox_to_anchor=(0.5, 1),
        ncols=len(entries) if len(entries) <= 4 else 3, frameon=False, fontsize="small",
    )  # fmt: skip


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
        axis.set_label_text(label)
    return control_plot([ax], legend_above(ax) if ax.lines else None)
