"""Simulated runs, as python-control's time response."""

from __future__ import annotations

from typing import Any

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray

from .._loop._closed import Closed, Feedback, Joined
from .._loop._diagram import Diagram
from .._loop._models import Model
from .._loop._networked import NetworkedSystem
from .._loop._stepping import Chance, run_steps
from .._loop._visits import Visits
from .._loop._wiring import Wiring
from .._network._law import NONE
from .._network._traffic import traffic_of
from .._spec._sets import Box
from .._tools._checks import Array, Indices
from .._tools._display import Report, Reported, count_text, listed
from .._tools._drawing import named_as_typed, style_of_runs, time_axis


class NetworkResponse(Reported, ct.TimeResponseData):
    """The result of `simulate`: a `control.TimeResponseData` with one trace per run.

    ``states``, ``outputs`` and ``inputs`` are shaped (signal, run, time), unless ``squeeze`` says
    otherwise. For a `NetworkedSystem` they are the plant's, and ``inputs`` is what the actuator
    applied. For a diagram they are its blocks' states, the outputs of all blocks and links, and
    the exogenous inputs. The attributes below are indexed by run first, so that one run's entries
    can be given to `replay`.

    Attributes
    ----------
    fates : dict
        For each link's name, an array shaped (run, packet): each packet's delay, or None if it was
        lost. A link that sends on arrival sends fewer packets in some runs, and the last fates of
        those runs go unused.
    noise : dict
        For a diagram, the samples of each noise, shaped (run, time). White noise appears under the
        names of the states that it drives, as the amount that it adds to them over the step.
    net : NetworkedSystem or Diagram
        The system that was simulated.
    uplink_fates, downlink_fates : ndarray of object
        For a `NetworkedSystem`, as are all that follow: its `fates`, shaped (run, step).
    process_noise, measurement_noise : ndarray
        Shaped (run, step, signal): the noise samples.
    commands : ndarray
        Shaped (run, step, input): what the controller sent.
    saturation : Box or None
        The actuator's limits.
    """

    noise: dict[str, Array]
    net: NetworkedSystem | Diagram
    uplink_fates: NDArray[np.object_]
    downlink_fates: NDArray[np.object_]
    process_noise: Array
    measurement_noise: Array
    commands: Array
    saturation: Box | None = None
    _fates: dict[str, NDArray[np.object_]] | None = None
    _sent: dict[str, Indices] | None = None  # how many packets each run has sent, with timing
    _matrices: tuple[Any, ...] = ()  # (K,), or (A, B, C, D)

    @property
    def K(self) -> Any:
        """The controller: a gain, an ObserverFeedback, a StateSpace, or None for a diagram."""
        return loop_of(self).shown()[1]

    @property
    def fates(self) -> dict[str, NDArray[np.object_]]:
        """The fate of each packet, by the name of its link."""
        if self._fates is None:
            return {"uplink": self.uplink_fates, "downlink": self.downlink_fates}
        return self._fates

    @property
    def signals(self) -> dict[str, Array]:
        """Every signal and state by name, each shaped (run, time)."""
        result = dict(self.noise) if isinstance(self.net, Diagram) else {}
        for labels, values in [
            (self.net.input_labels, self.u),
            (self.net.output_labels, self.y),
            (self.net.state_labels, self.x),
        ]:
            result |= zip(labels, values, strict=True) if labels else ()
        return result

    def _report(self) -> Report:
        length = count_text(len(self.t) - 1, "step")
        length += "" if self.net.dt is True else f" ({self.t[-1]:.6g} s)"
        rows = [
            ("states", listed(self.net.state_labels)),
            ("outputs", listed(self.net.output_labels)),
            ("inputs", listed(self.net.input_labels)),
        ]
        for name, fates in self.fates.items():
            if self._sent is not None:
                fates = fates[np.arange(fates.shape[1]) < self._sent[name][:, None]]
            lost = np.count_nonzero(fates == np.array(None))
            rows.append(("link", f"{name} lost {lost:,} of {count_text(fates.size, 'packet')}"))
        runs = count_text(self.ntraces, "run")
        return Report(f"NetworkResponse of {self.sysname}: {runs} of {length}", rows)

    def plot(self, *fmt: Any, **options: Any) -> ct.ControlPlot:
        """Draw the outputs against time, all runs together, on `ax` or in a new figure.

        Parameters
        ----------
        *fmt, **options
            As for `control.time_response_plot`.

        Returns
        -------
        ControlPlot
        """
        if is_new := options.get("ax") is None:
            rows = 2 if options.get("overlay_signals") else self.noutputs + self.ninputs
            width, height = plt.rcParams["figure.figsize"]
            plt.figure(figsize=(width, max(height, 0.9 * rows)))
        if self.ntraces > 1:
            options = {"overlay_traces": True, "legend_loc": False, **options}
            if options["overlay_traces"] and options["legend_loc"] is False and not fmt:
                # No legend tells the runs apart, so they need no dashes of their own.
                options.setdefault("trace_props", [style_of_runs(self.ntraces)])
        plot = ct.time_response_plot(named_as_typed(self), *fmt, **options)
        for title in plot.figure.texts if is_new else ():
            title.set_y(1 - 0.1 / plot.figure.get_figheight())  # or a tall figure's sinks too low
        for column in plot.axes.T:
            end = max(self.t[-1], *(one.dataLim.xmax for one in column))  # of earlier plots too
            time_axis(column, self.net.dt, end)
        return plot


def loop_of(response: NetworkResponse) -> Closed:
    """Return the loop that was simulated."""
    if isinstance(response.net, Diagram):
        return Joined(response.net)
    first, *others = response._matrices
    return Feedback(response.net, Model(first, *others) if others else first)


def recorded(
    wiring: Wiring,
    starts: Array,
    inputs: Array,
    chance: Chance,
    slots: Indices,
    visits: Visits | None = None,
) -> tuple[Array, Array]:
    """Return some values, shaped (slot, run, time), and the states after the last time point."""
    runs, times, _ = chance.noise.shape
    history = np.empty((times, len(slots), runs))  # in which each step writes whole rows
    following = np.zeros((len(wiring.states), len(starts)))
    following[: starts.shape[1]] = starts.T
    for k, (values, after) in enumerate(run_steps(wiring, starts, inputs, chance)):
        values.take(slots, axis=0, out=history[k], mode="clip")  # a mode that needs no buffer
        following = after
        if visits is not None:
            visits.note(wiring, k, times, values, after)
    return history.transpose(1, 2, 0), following


class _HandedOver:
    """An array that nothing else keeps, so that python-control need not copy it."""

    def __init__(self, array: Array) -> None:
        self._array = array

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return self._array


def respond(
    loop: Closed,
    wiring: Wiring,
    starts: Array,
    inputs: Array,
    chance: Chance,
    squeeze: bool | None,
    visits: Visits | None = None,
) -> NetworkResponse:
    """Run the loop, and keep all that users can name."""
    net, groups, (runs, times, _) = loop.net, wiring.groups, chance.noise.shape
    if isinstance(loop, Feedback):
        shown = [groups[role] for role in ("output", "state", "applied", "command")]
    else:
        outputs = np.array([wiring.signal_names[name] for name in net.output_labels])
        shown = [outputs, groups["state"], wiring.inputs]
    history, _ = recorded(wiring, starts, inputs, chance, np.concatenate(shown), visits)
    y, x, u, *commands = np.split(history, np.cumsum([*map(len, shown[:-1])]))
    name = net.name if isinstance(net, NetworkedSystem) else "a diagram"
    response = NetworkResponse(
        np.arange(times) * float(net.dt), _HandedOver(y),
        _HandedOver(x) if len(x) else None, _HandedOver(u) if len(u) else None,
        issiso=len(y) == len(u) == runs == 1, squeeze=squeeze, plot_inputs=bool(len(u)),
        output_labels=net.output_labels, state_labels=net.state_labels or None,
        input_labels=net.input_labels or None, trace_labels=[f"run {i}" for i in range(runs)],
        trace_types=["run"] * runs, sysname=name, title=f"Simulation of {name}", multi_trace=True,
    )  # fmt: skip
    response.net = net
    fates = [np.where(one == NONE, np.array(None), one) for one in chance.fates]
    if not isinstance(loop, Feedback):
        response._fates = dict(zip(loop.channels, fates, strict=True))
        if wiring.schedule.is_timed:
            response._sent = {}
            traffic = traffic_of(wiring.schedule, chance.fates, times)
            for name, (sent_at, *_) in zip(loop.channels, traffic, strict=True):
                response._fates[name] = response._fates[name][:, : sent_at.shape[1]]
                response._sent[name] = (sent_at != NONE).sum(axis=1)
        samples = np.moveaxis(chance.noise, 2, 0)
        response.noise = dict(zip(wiring.noise_labels, samples, strict=True))
        return response
    # The last time point is there for its applied input; nothing follows from it.
    response.uplink_fates, response.downlink_fates = (one[:, :-1] for one in fates)
    w, v = np.split(chance.noise[:, :-1], [len(x)], axis=2)
    response.process_noise = w
    response.measurement_noise = v if v.size else np.zeros((runs, times - 1, len(y)))
    response.commands = np.moveaxis(commands[0], 0, 2)[:, :-1]
    K = loop.controller
    response._matrices = (
        tuple(M.astype(float) for M in K.matrices) if isinstance(K, Model) else (K,)
    )
    return response
