"""Runs of the loop, on given or on random packet fates."""

from __future__ import annotations

from typing import Any

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._loop._lowering import (
    Controller,
    Loop,
    as_controller,
    controller_matrices,
    rebuild_controller,
)
from .._loop._networked import NetworkedSystem
from .._network._arrivals import NONE, arrivals_of, draw_fates
from .._network._channel import Channel
from .._spec._sets import Box
from .._tools import _checks as checks
from .._tools._checks import Array, Indices, check_entries
from .._tools._linalg import factor
from .._tools._runtime import counted


class NetworkResponse(ct.TimeResponseData):
    """The result of `simulate`: a `control.TimeResponseData` with one trace per run.

    ``states``, ``outputs`` and ``inputs`` are the plant's, shaped (signal, run, time), and
    ``inputs`` is what the actuator applied. The attributes below are indexed by run first, so that
    one run's entries can be given to `replay`.

    Attributes
    ----------
    uplink_fates, downlink_fates : ndarray of object
        Shaped (run, step): the delay of the packet sent at that step, or None if it was lost.
    process_noise, measurement_noise : ndarray
        Shaped (run, step, signal): the noise samples.
    commands : ndarray
        Shaped (run, step, input): what the controller sent.
    net : NetworkedSystem
        The system that was simulated.
    saturation : Box or None
        The actuator's limits.
    """

    uplink_fates: NDArray[np.object_]
    downlink_fates: NDArray[np.object_]
    process_noise: Array
    measurement_noise: Array
    commands: Array
    net: NetworkedSystem
    saturation: Box | None
    _matrices: tuple[Array, ...]

    @property
    def K(self) -> Controller:
        """The controller: a gain, or a StateSpace."""
        return rebuild_controller(self._matrices, self.net)

    def __repr__(self) -> str:
        return (
            f"<NetworkResponse of {self.sysname}: {self.ntraces} runs of {len(self.t) - 1} steps>"
        )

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
        if options.get("ax") is None:
            plt.figure()
        if self.ntraces > 1:
            options = {"overlay_traces": True, "legend_loc": False, **options}
        return super().plot(*fmt, **options)


def simulate(
    net: NetworkedSystem,
    K: ArrayLike | ct.LTI,
    steps: int = 100,
    initial_state: ArrayLike | None = None,
    *,
    runs: int = 1,
    seed: int | None = None,
    saturation: Box | ArrayLike | None = None,
) -> NetworkResponse:
    """Simulate the loop with random packet fates and noise.

    Parameters
    ----------
    net : NetworkedSystem
        The plant and its network.
    K : array_like, StateSpace or TransferFunction
        The controller, as for `NetworkedSystem.augment`. Zeros leave the loop open.
    steps : int, optional
        The number of steps; the response has ``steps + 1`` time points.
    initial_state : array_like, optional
        The plant's start, by default zero, or one row per run.
    runs : int, optional
        The number of independent runs.
    seed : int, optional
        Makes the result repeatable.
    saturation : Box, float or (lower, upper), optional
        The actuator clips its input to these limits, unknown to the controller. A number ``s``
        means from ``-s`` to ``s``.

    Returns
    -------
    NetworkResponse

    Examples
    --------
    >>> net = ncs.NetworkedSystem(ct.ss(1, 1, 1, 0, dt=0.1), downlink=ncs.Channel(loss=0.3))
    >>> response = ncs.simulate(net, 0.5, steps=50, initial_state=1, runs=20, seed=0)
    >>> response.states.shape, response.downlink_fates.shape
    ((1, 20, 51), (20, 50))
    """
    net = checks.instance("net", net, NetworkedSystem).with_()
    loop = Loop(net, as_controller(net, K))
    steps, runs = checks.whole("steps", steps, 1), checks.whole("runs", runs, 1)
    n, m, p = net.nstates, net.ninputs, net.noutputs
    check_entries(
        runs * max((steps + 1) * (n + m + p), loop.size),
        f"runs={runs} of steps={steps}",
        "use fewer, or estimate_risk, which stores no runs",
    )
    starts = checks.array("initial_state", np.zeros(n) if initial_state is None else initial_state)
    if starts.shape != (runs, n):
        starts = checks.vector("initial_state", starts, n)
    limits = None if saturation is None else _as_limits(saturation, m)
    rng = np.random.default_rng(checks.seed_sequence(seed))
    # One step more than is reported, so that the last time point has an applied input.
    up, down = (draw_fates(link, runs, steps + 1, rng) for link in (net.uplink, net.downlink))
    root = factor(loop.noise_covariance)
    noise = rng.standard_normal((runs, steps + 1, root.shape[1])) @ root.T
    x, y, u, commands = _run(loop, starts, up, down, noise, limits)
    response = NetworkResponse(
        np.arange(steps + 1) * float(net.dt),
        *(np.moveaxis(signal, 2, 0) for signal in (y, x[:, :-1], u)),
        issiso=False, squeeze=False, plot_inputs=True,
        output_labels=net.output_labels, state_labels=net.state_labels,
        input_labels=net.input_labels, trace_labels=[f"run {i}" for i in range(runs)],
        trace_types=["run"] * runs, sysname=net.name, title=f"Simulation of {net.name}",
    )  # fmt: skip
    response.uplink_fates, response.downlink_fates = (
        np.where(fates == NONE, np.array(None), fates)[:, :steps] for fates in (up, down)
    )
    response.process_noise = noise[:, :steps, :n]
    response.measurement_noise = (
        np.zeros((runs, steps, p)) if loop.predicts else noise[:, :steps, n:]
    )
    response.commands = commands[:, :steps]
    response.net, response.saturation = net, limits
    response._matrices = controller_matrices(loop.controller)
    return response


def replay(
    net: NetworkedSystem,
    K: ArrayLike | ct.LTI,
    initial_state: ArrayLike,
    uplink: Any,
    downlink: Any,
    process_noise: ArrayLike | None = None,
    measurement_noise: ArrayLike | None = None,
) -> tuple[Array, Array]:
    """Run the jump system on given packet fates and noise.

    Parameters
    ----------
    net : NetworkedSystem
        The plant and its network.
    K : array_like, StateSpace or TransferFunction
        The controller, as for `NetworkedSystem.augment`.
    initial_state : array_like
        The plant's start.
    uplink, downlink : sequence of int or None
        For the packet sent at each step, its delay, or None if it is lost. Delays must lie
        between the channel's smallest and largest.
    process_noise : array_like, optional
        Noise samples shaped (steps, states), by default zero. If given, it sets the number of
        steps, and further fates are ignored.
    measurement_noise : array_like, optional
        Noise samples shaped (steps, outputs), for output feedback; by default zero.

    Returns
    -------
    x : ndarray
        The states, shaped (steps + 1, states).
    u : ndarray
        The applied inputs, shaped (steps, inputs).

    Examples
    --------
    >>> net = ncs.NetworkedSystem(ct.ss(1, 1, 1, 0, dt=1), downlink=ncs.Channel(loss=0.1))
    >>> x, u = ncs.replay(net, 0.5, 8, uplink=[0, 0, 0], downlink=[0, None, 0])
    >>> x.ravel(), u.ravel()
    (array([8., 4., 0., 0.]), array([-4., -4.,  0.]))
    """
    checks.instance("net", net, NetworkedSystem)
    loop = Loop(net, as_controller(net, K), lossy=True)
    start = checks.vector("initial_state", initial_state, net.nstates)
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
    if loop.predicts and v.any():
        raise ValueError(
            "measurement_noise needs output feedback, since the predictor measures the state "
            "exactly; give K as a python-control system"
        )
    noise = w if loop.predicts else np.hstack([w, v])
    x, _, u, _ = _run(loop, start, up[None, :steps], down[None, :steps], noise[None], None)
    return x[0], u[0]


def _as_fates(name: str, fates: Any, channel: Channel) -> Indices:
    if not np.iterable(fates):
        raise TypeError(f"{name} must be a list with each packet's delay, or None if it is lost")
    low, high = min(channel.delays), max(channel.delays)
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


def _as_limits(saturation: Any, inputs: int) -> Box:
    if not isinstance(saturation, Box):
        bounds = checks.array("saturation", saturation, infinite=True)
        if bounds.shape not in [(), (2,), (2, inputs)]:
            raise ValueError(f"saturation must be a Box, a number or (lower, upper); got {bounds}")
        lower, upper = (-bounds, bounds) if bounds.ndim == 0 else bounds
        if np.any(lower >= upper):
            raise ValueError("saturation must be a positive number, or have lower below upper")
        saturation = Box(np.broadcast_to(lower, inputs), np.broadcast_to(upper, inputs))
    if saturation.dim != inputs:
        raise ValueError(f"saturation must limit {inputs} inputs; it has {saturation.dim}")
    return saturation


@np.errstate(over="ignore", invalid="ignore")
def _run(
    loop: Loop, starts: Array, up: Indices, down: Indices, noise: Array, limits: Box | None
) -> list[Array]:
    """Return the states, outputs, applied inputs and commands, shaped (run, time, signal)."""
    (runs, steps), (p, m), n = up.shape, loop.net.D.shape, len(loop.net.A)
    # The predictor's last step reads an arrival that can no longer affect x or u.
    up = np.roll(arrivals_of(up), -loop.lookahead, axis=1)
    down = arrivals_of(down)
    base = int(down.max(initial=0)) + 2
    codes = (up + 1) * base + down + 1
    maps = {code: loop.step(code // base - 1, code % base - 1) for code in np.unique(codes)}
    x, y, u, commands = (
        np.zeros((runs, steps + extra, width)) for extra, width in [(1, n), (0, p), (0, m), (0, m)]
    )
    signals = np.zeros((runs, loop.correction.stop))
    x[:, 0] = signals[:, :n] = starts
    for k in counted("simulation", steps):
        signals[:, loop.noise] = noise[:, k]
        for code in np.unique(codes[:, k]):
            chosen, step = np.flatnonzero(codes[:, k] == code), maps[code]
            now = signals[chosen]
            applied = now @ step.applied.T
            if limits is not None:
                wanted, applied = applied, np.clip(applied, limits.lower, limits.upper)
                now[:, loop.correction] = applied - wanted
            u[chosen, k] = applied
            y[chosen, k], commands[chosen, k] = now @ step.output.T, now @ step.command.T
            signals[chosen, : loop.size] = now @ step.following.T
        x[:, k + 1] = signals[:, :n]
    return [x, y, u, commands]
