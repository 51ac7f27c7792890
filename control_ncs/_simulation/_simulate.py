"""Runs of the loop on random packet fates and noise."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._loop._binding import named_start, ordered_inputs
from .._loop._closed import Closed, Feedback, close, no_K_for_diagrams
from .._loop._controller import ControllerLike
from .._loop._diagram import Diagram
from .._loop._feedback_wiring import wire_feedback
from .._loop._networked import NetworkedSystem
from .._loop._preparation import run_fitted
from .._loop._stepping import draw_chance
from .._loop._visits import Visits
from .._loop._wiring import Wiring
from .._spec._exogenous import Bounded, Uncertain, input_values
from .._spec._parameters import as_values
from .._spec._sets import Box
from .._tools import _checks as checks
from .._tools._checks import Array, check_entries
from ._response import NetworkResponse, respond


@no_K_for_diagrams
def simulate(
    net: NetworkedSystem | Diagram,
    K: ControllerLike | None = None,
    steps: int = 100,
    initial_state: ArrayLike | Mapping[str, ArrayLike] | None = None,
    *,
    runs: int = 1,
    seed: int | None = None,
    saturation: Box | ArrayLike | None = None,
    exogenous: Mapping[str, ArrayLike] | None = None,
    parameters: Mapping[str, float] | None = None,
    squeeze: bool | None = False,
) -> NetworkResponse:
    """Simulate the loop with random packet fates and noise.

    Parameters
    ----------
    net : NetworkedSystem or Diagram
        The plant and its network, or a whole loop, which takes no `K` and may be nonlinear.
    K : array_like, ObserverFeedback, StateSpace or TransferFunction
        The controller, as for `NetworkedSystem.augment`. Zeros leave the loop open.
    steps : int, optional
        The number of steps; the response has ``steps + 1`` time points.
    initial_state : array_like or dict, optional
        The plant's start, or one row per run. A dict gives states by name, each a number or one
        per run. The default is zero.
    runs : int, optional
        The number of independent runs.
    seed : int, optional
        Makes the result repeatable.
    saturation : Box, float or (lower, upper), optional
        The actuator clips its input to these limits, unknown to the controller. A number ``s``
        means from ``-s`` to ``s``. A diagram takes a nonlinear block for this.
    exogenous : dict, optional
        For each input of a diagram, a number, or one value per step of which the last holds.
    parameters : dict, optional
        Values for keys of the nonlinear blocks' ``params``, as in ``{'car.mass': 1900}``.
    squeeze : bool or None, optional
        As in python-control: True drops all axes of length 1 from the response's arrays, and None
        does so for one run of a loop with one input and one output.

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
    loop = close(net, K)
    steps, runs = checks.whole("steps", steps, 1), checks.whole("runs", runs, 1)
    if not isinstance(squeeze, bool | None):
        raise TypeError(f"squeeze must be True, False or None; got {squeeze!r:.80}")
    limits = None
    if isinstance(loop, Feedback) and saturation is not None:
        limits = _as_limits(saturation, loop.net.ninputs)
    elif saturation is not None:
        raise TypeError(
            "saturation is for a NetworkedSystem; in a diagram, add a control.nlsys block that "
            "clips the signal"
        )
    shown = len(net.state_labels) + len(net.input_labels) + len(net.output_labels)
    entropy = checks.seed_sequence(seed)

    def run(loop: Closed, visits: Visits | None) -> NetworkResponse:
        if isinstance(loop, Feedback):
            empty = Wiring(loop.net.dt, buffered=True)
            wiring = wire_feedback(empty, loop.net, loop.controller, saturation=limits)
        else:
            wiring = loop.wire(buffered=True)
        check_entries(
            runs * max((steps + 1) * max(shown, len(wiring.noises)), wiring.size),
            f"runs={runs} of steps={steps}",
            "use fewer, or estimate_risk, which stores no runs",
        )
        starts = as_starts(wiring, initial_state, runs)
        inputs = known_inputs(loop, wiring, exogenous, steps)
        chance = draw_chance(wiring, runs, steps + 1, np.random.default_rng(entropy))
        return respond(loop, wiring, starts, inputs, chance, squeeze, visits)

    response = run_fitted(loop, as_values(parameters), run, runs=runs)
    response.net, response.saturation = loop.net, limits
    return response


def as_starts(wiring: Wiring, initial_state: Any, runs: int = 1) -> Array:
    """Check `initial_state`, and return a row for each run or one for all."""
    if isinstance(initial_state, Mapping | None):
        return named_start(wiring, initial_state or {}, runs)
    starts, n = checks.array("initial_state", initial_state), len(wiring.groups["state"])
    return starts if starts.shape == (runs, n) else checks.vector("initial_state", starts, n)[None]


def known_inputs(loop: Closed, wiring: Wiring, exogenous: Any, steps: int) -> Array:
    """Check `exogenous`, and return a row for each step, of which the last holds."""
    inputs = ordered_inputs(loop, wiring, exogenous, "exogenous")
    for name in (key for key, value in inputs.items() if isinstance(value, Uncertain | Bounded)):
        raise TypeError(
            f"exogenous['{name}'] is {type(inputs[name]).__name__}, but a run needs definite "
            "values; give a number or an array, such as the high end of its range"
        )
    return input_values(list(inputs.values()), steps)[:, :, 0]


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
