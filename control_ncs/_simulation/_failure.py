"""One run that violates a specification, as users hold it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import control as ct
import numpy as np

from .._loop._diagram import Diagram
from .._loop._networked import NetworkedSystem
from .._network._law import NONE
from .._spec._halfspaces import faces
from .._spec._named import Rule
from .._tools._checks import Array, Indices
from .._tools._display import Report
from .._tools._drawing import (
    as_typed,
    control_plot,
    draw_whole,
    legend_above,
    stacked_axes,
    time_axis,
)
from ._replay import replay
from ._response import NetworkResponse
from ._story import sentence
from ._trials import Run, Trials

_MOST_SIGNALS = 4  # that a plot shows


@dataclass(frozen=True, eq=False)
class Failure:
    """A run that violates the specification; see `RiskEstimate.failure`. It prints as a sentence.

    Its attributes cover the whole horizon, and are the arguments of `replay` with the same names.

    Attributes
    ----------
    initial_state : ndarray or dict
        The start; for a diagram, by the names of the states.
    fates : dict
        For each link's name, a list with each packet's delay, or None if it is lost. A link that
        sends on arrival may have some to spare.
    exogenous, noise : dict or None
        For a diagram, its inputs and the samples of each noise.
    process_noise, measurement_noise : ndarray or None
        For a `NetworkedSystem`, the noise samples, shaped (step, signal).
    step : int
        The time point of the first violation.
    parameters : dict or None
        The values of those in ``spec.parameters``.
    """

    initial_state: Any
    fates: dict[str, list[int | None]]
    step: int
    exogenous: dict[str, Any] | None
    noise: dict[str, Array] | None
    process_noise: Array | None
    measurement_noise: Array | None
    _net: NetworkedSystem | Diagram = field(repr=False)
    _K: Any = field(repr=False)  # as users give it, but (A, B, C, D) for a system
    _sentence: str = field(repr=False)
    _picture: dict[str, Any] = field(repr=False)
    parameters: dict[str, float] | None = None

    def __repr__(self) -> str:
        return self._sentence

    def _repr_html_(self) -> str:
        rows = [("what happens", self._sentence)]
        return Report("One run that violates the specification", rows).html()

    def replay(self) -> tuple[Array, Array] | NetworkResponse:
        """Run the loop through this failure.

        Returns
        -------
        tuple of ndarray, or NetworkResponse
            As from `control_ncs.replay`: the states and the inputs, or a response for a diagram.
        """
        K = ct.ss(*self._K, self._net.dt) if isinstance(self._K, tuple) else self._K
        result: tuple[Array, Array] | NetworkResponse = replay(
            self._net, K, self.initial_state, fates=self.fates, exogenous=self.exogenous,
            noise=self.noise, process_noise=self.process_noise,
            measurement_noise=self.measurement_noise, parameters=self.parameters,
        )  # fmt: skip
        return result

    def plot(self, *, ax: Any = None) -> ct.ControlPlot:
        """Draw the signals that violate, and below them the lost packets and the noise.

        Parameters
        ----------
        ax : array of matplotlib.axes.Axes, optional
            Where to draw: one for each signal, up to four, and one more. By default a new figure.

        Returns
        -------
        ControlPlot
        """
        picture, dt = self._picture, self._net.dt
        axes = stacked_axes(ax, len(picture["signals"]) + 1)
        times = np.arange(len(picture["loudness"])) * float(dt)
        at_fault = _at_fault(picture, self.step)
        for one, (name, values, edges) in zip(axes, picture["signals"], strict=False):
            one.plot(times, values, "C0", label="failure")
            for edge in edges:
                one.axhline(edge, color="C3", linestyle="--", label=picture["edge"])
            if name in at_fault:
                place = times[self.step], values[self.step]
                draw_whole(one, one.plot(*place, "C3o", label="first violation"))
            one.set(ylabel=as_typed(name), ymargin=0.1)
        _draw_causes(axes[-1], times, picture)
        for one in axes:
            one.axvline(times[self.step], color="0.6", linewidth=0.8, zorder=1)
        time_axis(axes, dt, times[-1])
        return control_plot(axes, legend_above(*axes))


def _at_fault(picture: dict[str, Any], step: int) -> list[str]:
    """Return the signals that cross an edge of their own at a step; if none does, all of them."""
    crossing = [
        name
        for name, values, edges in picture["signals"]
        if any((values[step] > edge) != (values[max(step - 1, 0)] > edge) for edge in edges)
    ]
    return crossing or [name for name, _, _ in picture["signals"]]


def _draw_causes(axes: Any, times: Array, picture: dict[str, Any]) -> None:
    """Draw a row of packets for each link, and a last row with the size of each step's noise."""
    links, loudness = picture["links"], picture["loudness"]
    for row, (name, (lost, unusual)) in enumerate(links.items()):
        # Pictures in older pickles have a packet at every step.
        sent = times[picture["sent_at"][name]] if "sent_at" in picture else times
        for chosen, style, label in [
            (~unusual & ~lost, {"color": "0.7", "marker": "|"}, "delivered"),
            (unusual & ~lost, {"color": "C1", "marker": "."}, "unusual delay"),
            (lost, {"color": "C3", "marker": "x"}, "lost"),
        ]:
            if chosen.any():
                axes.plot(sent[chosen], np.full(chosen.sum(), -row), ls="", label=label, **style)
    draw_whole(axes, (line for line in axes.lines if line.get_label() != "delivered"))
    base, peak = -len(links) - 0.3, loudness.max()
    label = rf"noise, up to {peak:.2g}$\sigma$ a step" if peak else "no noise"
    axes.fill_between(
        times, base, base + 0.8 * loudness / (peak or 1), step="mid", color="C2", label=label
    )
    axes.set_yticks(-np.arange(len(links) + 1), [*map(as_typed, links), "noise"])
    axes.set_ylim(base - 0.2, 0.5)


def _edges(rule: Rule, column: int) -> list[float]:
    """Return the rule's bounds that are on one signal alone."""
    if rule.is_round:
        return []
    A, b = faces(rule.region)
    alone = (A[:, column] != 0) & (np.count_nonzero(A, axis=1) == 1)
    return list((b[alone] / A[alone, column]).tolist())


def _picture(
    trials: Trials, run: Run, sent_at: list[Indices], rule: Rule, signals: Array, step: int
) -> dict[str, Any]:
    """Return what a plot shows, up to a little after the violation."""
    shown = slice(step + step // 4 + 4)
    edges = [_edges(rule, i) for i in range(len(rule.labels))]
    # The signals that are nearest to an edge, for their size, come first if some must be left out.
    gaps = [
        np.abs(np.subtract(own, values[step])).min(initial=1e100)
        / (np.ptp(values[: step + 1]) + 1e-100)
        for own, values in zip(edges, signals.T, strict=True)
    ]
    columns = sorted(np.argsort(gaps, kind="stable")[:_MOST_SIGNALS])
    links, sent = {}, {}
    for link, fates, steps in zip(trials.links, run.fates, sent_at, strict=True):
        sent[link.name] = steps[steps < shown.stop]
        fates = fates[: len(sent[link.name])]
        links[link.name] = fates == NONE, fates != link.usual
    return {
        "signals": [(rule.labels[i], signals[shown, i], edges[i]) for i in columns],
        "edge": "edge of the unsafe set" if rule.forbidden else "limit",
        "links": links,
        "sent_at": sent,
        "loudness": np.linalg.norm(run.normal[shown], axis=1),
    }


def failure_of(trials: Trials, run: Run) -> Failure:
    """Put a run that violates in the terms of `replay`."""
    signals = trials.signals(run.fates[None], run.normal[:, :, None])
    _, (step,), (index,) = trials.verdicts(signals)
    monitor, signals = trials.monitors[index], signals[:, trials.places[index], 0]
    sent_at = [steps for (steps,) in trials.sent_at(run.fates[None])]
    told = sentence(trials, run, sent_at, monitor.rule, step, signals[step])
    picture = _picture(trials, run, sent_at, monitor.rule, signals, step)
    noise = run.normal @ trials.root.T
    steps, noises = trials.loop.shown_noise(trials.wiring, noise, step, monitor.slots)
    fates = {
        link.name: [None if fate == NONE else fate for fate in row[: link.clock.count(steps)]]
        for link, row in zip(trials.links, run.fates.tolist(), strict=True)
    }
    start, inputs = trials.shown_choice()
    net, K = trials.loop.stored()
    parameters = trials.parameters or None
    return Failure(start, fates, int(step), inputs, *noises, net, K, told, picture, parameters)
