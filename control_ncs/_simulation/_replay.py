"""One run of the loop, on given packet fates and noise."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._loop._closed import Closed, Feedback, Joined, close, no_K_for_diagrams
from .._loop._controller import ControllerLike
from .._loop._diagram import Diagram, circuit_of
from .._loop._integration import MAX_SUBSTEPS
from .._loop._networked import NetworkedSystem
from .._loop._preparation import run_fitted
from .._loop._stepping import Chance
from .._loop._visits import Visits
from .._network._channel import Channel, law_of
from .._network._law import NONE
from .._network._link import Link
from .._network._schedule import Schedule
from .._network._traffic import traffic_of
from .._spec._parameters import as_values
from .._tools import _checks as checks
from .._tools._checks import Array, Indices
from ._response import NetworkResponse, recorded, respond
from ._simulate import as_starts, known_inputs


@no_K_for_diagrams
def replay(
    net: NetworkedSystem | Diagram,
    K: ControllerLike | None = None,
    initial_state: ArrayLike | Mapping[str, float] | None = None,
    uplink: Any = None,
    downlink: Any = None,
    process_noise: ArrayLike | None = None,
    measurement_noise: ArrayLike | None = None,
    *,
    fates: Mapping[str, Any] | None = None,
    exogenous: Mapping[str, ArrayLike] | None = None,
    noise: Mapping[str, ArrayLike] | None = None,
    parameters: Mapping[str, float] | None = None,
) -> tuple[Array, Array] | NetworkResponse:
    """Run the loop on given packet fates and noise.

    A diagram takes `initial_state` and the last four arguments, and no `K`.

    Parameters
    ----------
    net : NetworkedSystem or Diagram
        The plant and its network, or a whole loop.
    K : array_like, ObserverFeedback, StateSpace or TransferFunction
        The controller, as for `NetworkedSystem.augment`.
    initial_state : array_like or dict, optional
        The plant's start, or states by name; by default zero.
    uplink, downlink : sequence of int or None
        For the packet sent at each step, its delay, or None if it is lost. Delays must lie
        between the channel's smallest and largest.
    process_noise : array_like, optional
        Noise samples shaped (steps, states), by default zero. If given, it sets the number of
        steps, and further fates are ignored.
    measurement_noise : array_like, optional
        Noise samples shaped (steps, outputs), unless `K` is an array; by default zero.
    fates : dict, optional
        For each link's name, a sequence like `uplink`, with one fate for each packet that it sends.
        If every link sends at every step, their length is the number of time points. Otherwise the
        run lasts as long as `noise` does, or else until a link with a period runs out of fates; a
        link that sends on arrival may have fates to spare.
    exogenous : dict, optional
        As for `simulate`.
    noise : dict, optional
        Samples for each time point, under the names in `NetworkResponse.noise`; by default zero.
    parameters : dict, optional
        As for `simulate`.

    Returns
    -------
    x : ndarray
        The states, shaped (steps + 1, states).
    u : ndarray
        The applied inputs, shaped (steps, inputs).
    response : NetworkResponse
        For a diagram, in place of both: one run.

    Examples
    --------
    >>> net = ncs.NetworkedSystem(ct.ss(1, 1, 1, 0, dt=1), downlink=ncs.Channel(loss=0.1))
    >>> x, u = ncs.replay(net, 0.5, 8, uplink=[0, 0, 0], downlink=[0, None, 0])
    >>> x.ravel(), u.ravel()
    (array([8., 4., 0., 0.]), array([-4., -4.,  0.]))
    """
    loop = close(net, K)
    if isinstance(loop, Joined):
        if any(one is not None for one in (uplink, downlink, process_noise, measurement_noise)):
            raise TypeError("a diagram takes its packets in fates=, and its noise in noise=")
        return _replay_diagram(loop, initial_state, fates, exogenous, noise, parameters)
    if noise is not None or exogenous is not None or parameters:
        raise TypeError(
            "parameters, noise and exogenous are for a diagram; a NetworkedSystem takes "
            "process_noise and measurement_noise"
        )
    if fates is not None:
        if uplink is not None or downlink is not None:
            raise TypeError("give the packets either in fates, or in uplink and downlink")
        uplink, downlink = _fates_by_name(loop, fates).values()
    return _replay_feedback(loop, initial_state, uplink, downlink, process_noise, measurement_noise)


def _fates_by_name(loop: Feedback | Joined, fates: Any) -> dict[str, Any]:
    """Return an entry for each link, in their order."""
    given = checks.by_name("fates", fates)
    given = {key.name if isinstance(key, Link) else key: value for key, value in given.items()}
    for name in given:
        checks.known_name("fates", name, list(loop.channels), "link of the loop")
    for name in (one for one in loop.channels if one not in given):
        raise ValueError(
            f"fates has no entry for the link '{name}'; give each packet's delay, or None if lost"
        )
    return {name: given[name] for name in loop.channels}


def _replay_diagram(
    loop: Joined, initial_state: Any, fates: Any, exogenous: Any, noise: Any, parameters: Any
) -> NetworkResponse:
    packets = [
        _as_fates(f"fates['{name}']", value, loop.channels[name])[None]
        for name, value in _fates_by_name(loop, fates).items()
    ]
    given = checks.by_name("noise", noise)
    series = {name: checks.vector(f"noise['{name}']", value) for name, value in given.items()}
    white = circuit_of(loop.net).white_names
    slices = _slices_given(white, list(given))

    def run(fitted: Closed, visits: Visits | None) -> NetworkResponse:
        wiring = fitted.wire(lossy=True, buffered=True)
        labels = _labels_as_given(wiring.noise_labels, white, slices)
        for name in given:
            checks.known_name("noise", name, labels, "noise of the diagram")
        named = {f"noise['{name}']": values for name, values in series.items()}
        times = _time_points(wiring.schedule, packets, named)
        samples = np.zeros((1, times, len(labels)))
        for column, label in enumerate(labels):
            samples[0, :, column] = series.get(label, 0)
        starts = as_starts(wiring, initial_state)
        inputs = known_inputs(fitted, wiring, exogenous, times)
        return respond(fitted, wiring, starts, inputs, Chance(packets, samples), False, visits)

    response = run_fitted(loop, as_values(parameters), run, slices=slices)
    response.net = loop.net
    return response


def _slices_given(white: list[str], labels: list[Any]) -> int:
    """Return for how many parts of a step some labels, such as 'w:3', give white noise, or 0."""
    counts = dict.fromkeys(white, 1)
    counts |= {f"{name}:{j}": j + 1 for name in white for j in range(MAX_SUBSTEPS)}
    return max((counts.get(label, 0) for label in labels), default=0)


def _labels_as_given(labels: list[str], white: list[str], slices: int) -> list[str]:
    """Return the given name of each noise, since finer parts of a step share a given slice."""
    finer = _slices_given(white, labels)
    if not slices or finer <= slices or finer % slices:
        return labels
    names = {
        f"{name}:{j}": name if slices == 1 else f"{name}:{j * slices // finer}"
        for name in white
        for j in range(finer)
    }
    return [names.get(label, label) for label in labels]


def _time_points(schedule: Schedule, packets: list[Indices], noise: dict[str, Array]) -> int:
    """Return the length of a replay, and refuse fates or noise that end before it does."""
    lengths = [*map(len, noise.values())]
    spans = [
        route.clock.offset + route.clock.period * fates.size
        for route, fates in zip(schedule.routes, packets, strict=True)
        if route.clock.trigger is None
    ]
    if not schedule.is_timed:
        times = max([*lengths, *spans], default=0)
    else:
        times = max(lengths) if lengths else min(spans, default=0)
    if not times:
        raise ValueError("fates is empty, so there is nothing to replay; use simulate")
    checks.check_entries(times, "the replay", "give fewer fates")
    traffic = traffic_of(schedule, packets, times)
    for route, fates, (sent_at, *_) in zip(schedule.routes, packets, traffic, strict=True):
        if fates.size < sent_at.size:
            each = f"{sent_at.size} packets in " if schedule.is_timed else ""
            raise ValueError(
                f"fates['{route.name}'] needs an entry for each of {each}{times} steps; got "
                f"{fates.size}"
            )
    for name, values in noise.items():
        if len(values) < times:
            raise ValueError(f"{name} needs an entry for each of {times} steps; got {len(values)}")
    return times


def _replay_feedback(
    loop: Feedback,
    initial_state: Any,
    uplink: Any,
    downlink: Any,
    process_noise: Any,
    measurement_noise: Any,
) -> tuple[Array, Array]:
    net, wiring = loop.net, loop.wire(lossy=True)
    start = as_starts(wiring, initial_state)
    up, down = (
        _as_fates("uplink", uplink, net.uplink),
        _as_fates("downlink", downlink, net.downlink),
    )
    steps = max(len(up), len(down))
    if process_noise is not None:
        steps = len(np.atleast_1d(checks.array("process_noise", process_noise)))
    for name, fates in [("uplink", up), ("downlink", down)]:
        if len(fates) < steps:
            raise ValueError(f"{name} needs one fate for each of {steps} steps; got {len(fates)}")
    w, v = (
        np.zeros((steps, width))
        if samples is None
        else checks.matrix(name, samples, (steps, width), "one row of samples per step")
        for name, samples, width in [
            ("process_noise", process_noise, net.nstates),
            ("measurement_noise", measurement_noise, net.noutputs),
        ]
    )
    if (predicts := isinstance(loop.controller, np.ndarray)) and v.any():
        raise ValueError(
            "measurement_noise needs output feedback, since the predictor measures the state "
            "exactly; give K as an ObserverFeedback or a python-control system"
        )
    chance = Chance(
        [up[None, :steps], down[None, :steps]], (w if predicts else np.hstack([w, v]))[None]
    )
    slots = np.concatenate([wiring.groups["state"], wiring.groups["applied"]])
    history, last = recorded(wiring, start, np.zeros((1, net.ninputs)), chance, slots)
    x, u = np.split(history[:, 0].T, [net.nstates], axis=1)
    return np.vstack([x, last[: net.nstates].T]), u


def _as_fates(name: str, fates: Any, channel: Channel) -> Indices:
    if not np.iterable(fates):
        raise TypeError(f"{name} must be a list with each packet's delay, or None if it is lost")
    low, high = law_of(channel).shortest, law_of(channel).longest
    result = []
    for k, fate in enumerate(fates):
        if isinstance(fate, bool | np.bool_):
            raise TypeError(f"{name}[{k}] must be a delay, or None if lost; got the flag {fate}")
        result.append(NONE if fate is None else checks.whole(f"{name}[{k}]", fate))
        if fate is not None and not low <= fate <= high:
            raise ValueError(
                f"{name}[{k}] is a delay of {fate}, but the channel has delay={channel.delay}; "
                "give one of its delays, or None for a lost packet"
            )
    return np.array(result, dtype=np.intp)
