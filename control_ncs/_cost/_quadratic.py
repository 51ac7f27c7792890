"""The public function, and the two parts of a cost: that of noise, and that of start and inputs."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._loop._binding import signal_slot
from .._loop._closed import Closed, Feedback, close, no_K_for_diagrams
from .._loop._controller import ControllerLike
from .._loop._diagram import Diagram
from .._loop._feedback_wiring import wire_feedback
from .._loop._networked import NetworkedSystem, origin_of
from .._loop._vectors import expanded
from .._loop._wiring import Wiring
from .._simulation._simulate import as_starts, known_inputs
from .._spec._safety import MAX_HORIZON
from .._tools import _checks as checks
from .._tools._checks import Array
from .._tools._runtime import one_thread
from ._mean import mean_cost
from ._propagation import Excitation
from ._steps import Weights, steps_of
from ._timeline import timeline_of


@no_K_for_diagrams
def quadratic_cost(
    net: NetworkedSystem | Diagram,
    K: ControllerLike | None = None,
    weights: Mapping[Any, ArrayLike] | None = None,
    *,
    duration: float | None = None,
    steps: int | None = None,
    initial_state: ArrayLike | Mapping[str, float] | None = None,
    exogenous: Mapping[str, ArrayLike] | None = None,
) -> float:
    """Compute the mean over time of the expected sum of weight times signal squared.

    The result is exact, and comes from the second moments. Continuous signals count between the
    steps too. Without `duration` or `steps` it is for steady running: the limit of ever longer
    missions. See :doc:`/costs`.

    Parameters
    ----------
    net : NetworkedSystem or Diagram
        The plant and its network, or a whole linear loop, which takes no `K`.
    K : array_like, ObserverFeedback, StateSpace or TransferFunction
        The controller, as for `NetworkedSystem.augment`.
    weights : dict
        A number for each signal or state that counts. A tuple of names takes a symmetric positive
        semidefinite matrix, and ``'y'`` can stand for ``'y[0]'``, ``'y[1]'`` and so on. For a
        `NetworkedSystem`, the names are those of the plant's states, outputs and inputs.
    duration : float, optional
        The length of a mission in seconds, rounded up to whole steps. Its links start empty.
    steps : int, optional
        The length of a mission in steps. The steps 0 to ``steps - 1`` count.
    initial_state : array_like or dict, optional
        The start, as for `simulate`. The default is zero.
    exogenous : dict, optional
        For each input of a diagram, a number, or one value per step of which the last holds. In
        steady running, inputs that are not given are 0.

    Returns
    -------
    float
        It is ``inf`` if a weighted signal grows without end, in mean square.

    Examples
    --------
    >>> plant = ct.ss(1.2, 1, 1, 0, dt=0.1, inputs="u", outputs="y")
    >>> net = ncs.NetworkedSystem(plant, downlink=ncs.Channel(loss=0.25), process_noise=1,
    ...                           actuator="zero")
    >>> round(ncs.quadratic_cost(net, 1.2, {"y": 1}), 6)
    1.5625
    >>> ncs.quadratic_cost(net, 0.1, {"y": 1})
    inf
    """
    if isinstance(K, Mapping) and weights is None:  # so that close() says that K is missing
        K = None
    loop = close(net, K)
    loop.require_linear("quadratic_cost")
    wiring = _wiring_with_flow(loop)
    length, checked = _mission_steps(wiring.dt, duration, steps), _weights(wiring, weights)
    if length is None and not isinstance(loop, Feedback):
        exogenous = dict.fromkeys(wiring.input_labels, 0) | checks.by_name("exogenous", exogenous)
    inputs = known_inputs(loop, wiring, exogenous, MAX_HORIZON if length is None else length - 1)
    drive = _drive(wiring, as_starts(wiring, initial_state)[0], inputs)
    with one_thread(), np.errstate(over="ignore", invalid="ignore"):
        timeline = timeline_of(wiring.schedule, length)
        matrices = steps_of(wiring, checked, timeline.cues)
        # Given the packets' fates, the response to noise has mean 0. So the two costs add.
        at_rest, n = Excitation([0], 0 * drive.jumps[:1]), len(wiring.states)
        parts = (matrices, at_rest), (matrices.without_noise(), drive)
        return sum(mean_cost(timeline, *part, n, length) for part in parts)


def _wiring_with_flow(loop: Closed) -> Wiring:
    if isinstance(loop, Feedback):
        return wire_feedback(Wiring(loop.net.dt), loop.net, loop.controller, origin_of(loop.net))
    return loop.wire()


def _mission_steps(dt: Any, duration: Any, steps: Any) -> int | None:
    """Return the length of a mission, or None for steady running."""
    if duration is None:
        remedy = "; it counts steps, and duration= takes seconds"
        return (
            None if steps is None else checks.whole("steps", steps, 1, MAX_HORIZON, remedy=remedy)
        )
    if steps is not None:
        raise TypeError("give either steps or duration, in seconds, but not both")
    if dt is True:
        raise ValueError(
            "duration is in seconds, but the plant has no period (dt=True); give steps"
        )
    ratio = min(checks.positive("duration", duration) / dt, 1e18)
    return checks.whole("duration, in steps,", max(1, math.ceil(ratio - 1e-6)), 1, MAX_HORIZON)


def _weights(wiring: Wiring, weights: Any) -> Weights:
    """Check the weights, and add them up in one matrix."""
    if not (given := checks.by_name("weights", weights)):
        raise ValueError("weights names no signal; give those that count, as in {'y': 1, 'u': 0.1}")
    known = [*wiring.signal_names, *wiring.state_names]
    total = np.zeros((wiring.size, wiring.size))
    for key, value in given.items():
        if not (names := expanded(checks.names("a key of weights", key), known)):
            raise ValueError("a key of weights is empty; give a name or a tuple of names")
        slots = [signal_slot(wiring, "weights", name) for name in names]
        np.add.at(total, np.ix_(slots, slots), _weight(f"weights[{key!r}]", value, len(slots)))
    weighted = np.flatnonzero(np.diag(total))
    return Weights(weighted, total[np.ix_(weighted, weighted)])


def _weight(name: str, value: Any, size: int) -> Array:
    matrix = checks.array(name, value)
    if matrix.ndim == 0:
        matrix = matrix * np.eye(size)
    matrix = checks.matrix(name, matrix, (size, size), "a row for each name, or be one number")
    if (diagonal := np.diag(matrix)).min() < 0:
        raise ValueError(f"{name} has a negative weight, {diagonal.min():g}; give 0 or more")
    if (np.abs(matrix - matrix.T) > 1e-6 * np.sqrt(np.outer(diagonal, diagonal))).any():
        raise ValueError(f"{name} is not symmetric; give (Q + Q.T) / 2, which has the same cost")
    try:
        return checks.covariance(name, matrix, size)
    except ValueError:
        raise ValueError(
            f"{name} is not positive semidefinite, so some signals would have a negative cost; "
            "check its off-diagonal entries"
        ) from None


def _drive(wiring: Wiring, start: Array, inputs: Array) -> Excitation:
    changes = np.diff(inputs, axis=0, prepend=0)
    steps = np.union1d([0], np.flatnonzero(changes.any(axis=1)))
    jumps = np.pad(changes[steps], [(0, 0), (len(wiring.states), 0)])
    jumps[0, : len(start)] = start
    return Excitation(steps.tolist(), jumps)
