"""The three kinds of controller that a NetworkedSystem takes."""

from __future__ import annotations

from typing import Any, Protocol, TypeAlias

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._network._channel import Channel
from .._tools import _checks as checks
from .._tools._checks import Array
from .._tools._warn import warn
from ._models import Model, model_of
from ._observer import ObserverFeedback

# A gain on the predictor, a gain on an observer, or output feedback: as given, and as checked.
ControllerLike: TypeAlias = ArrayLike | ObserverFeedback | ct.LTI
Controller: TypeAlias = Array | ObserverFeedback | Model

_GAIN_SHAPE = "one row per input and one column per state"
_OBSERVER_SHAPE = "one row per state and one column per output"


class Network(Protocol):
    """What is read from a NetworkedSystem to close its loop."""

    A: Array
    B: Array
    C: Array
    D: Array
    dt: Any
    name: str
    state_labels: list[str]
    input_labels: list[str]
    output_labels: list[str]

    @property
    def uplink(self) -> Channel: ...
    @property
    def downlink(self) -> Channel: ...
    @property
    def process_noise(self) -> Array: ...
    @property
    def measurement_noise(self) -> Array: ...
    @property
    def actuator(self) -> str: ...


def as_feedback(net: Network, K: Any, name: str = "K") -> Array | ObserverFeedback:
    """Check a gain for the predictor, or the gains of an observer."""
    if isinstance(K, ObserverFeedback):
        return ObserverFeedback(
            checks.matrix(f"{name}.K", K.K, net.B.T.shape, _GAIN_SHAPE),
            checks.matrix(f"{name}.L", K.L, net.C.T.shape, _OBSERVER_SHAPE),
        )
    return as_gain(net, K, name)


def as_gain(net: Network, K: Any, name: str = "K") -> Array:
    """Check a gain for the predictor."""
    if isinstance(K, ct.InputOutputSystem | ObserverFeedback):
        raise TypeError(
            f"{name} must be a gain matrix here, not a system; give an array for u = -K xhat"
        )
    _refuse_holders_of_a_gain(K, name)
    gain = checks.matrix(name, K, net.B.T.shape, _GAIN_SHAPE)
    if net.measurement_noise.any():
        raise ValueError(
            "a gain matrix drives the predictor, which needs the whole state without "
            f"measurement_noise; give {name} as an ObserverFeedback(K, L), or use output feedback "
            "by giving a python-control system from the outputs to the inputs"
        )
    return gain


def _refuse_holders_of_a_gain(K: Any, name: str) -> None:
    """Refuse the whole result of a design, and say which part of it is meant."""
    if hasattr(K, "risk") and hasattr(K, "K"):  # this layer cannot import Certificate
        raise TypeError(f"{name} is a whole certificate; give its controller, as in cert.K")
    is_arrays = isinstance(K, tuple) and all(isinstance(part, np.ndarray) for part in K)
    if is_arrays and len({part.shape for part in K}) > 1:
        raise TypeError(
            f"{name} is a tuple of {len(K)} arrays; give only the gain, as in "
            "control.dlqr(...)[0], or for an observer give ObserverFeedback(K, L)"
        )


def warn_of_unmeasured_states(net: Network, gain: Array | None = None) -> None:
    """Warn if the outputs of one step do not determine the state that a gain is given."""
    C = net.C / np.where(net.C.any(axis=0), np.abs(net.C).max(axis=0), 1)
    C = C / np.where(C.any(axis=1), np.abs(C).max(axis=1), 1)[:, None]
    if (gain is None or gain.any()) and np.linalg.matrix_rank(C) < len(net.A):
        warn(
            f"a gain is given all {len(net.A)} states, which the plant's outputs do not determine; "
            "if only the outputs are measured, give K as an ObserverFeedback or a python-control "
            "system, or synthesise with observer=True; if the whole state is, give the plant C = I"
        )


def as_controller(net: Network, K: Any) -> Controller:
    """Check `K`: a system is output feedback, and anything else is feedback on an estimate."""
    if not isinstance(K, ct.InputOutputSystem):
        return as_feedback(net, K)
    model = checked_model(net, model_of("K", K))
    if K.isdtime(strict=True):
        if K.dt is not True and net.dt is not True and not np.isclose(K.dt, net.dt, 1e-9, 0):
            raise ValueError(
                f"K has the timebase dt={K.dt} and the plant has dt={net.dt}; "
                "sample both with the same period"
            )
    elif len(model.A):
        raise ValueError(
            f"K must be discrete, but its timebase is dt={K.dt}; "
            f"use control.sample_system(control.ss(K), {net.dt})"
        )
    return model


def checked_model(net: Network, model: Model) -> Model:
    """Return output feedback that fits the plant."""
    if model.D.shape != net.D.T.shape:
        raise ValueError(
            f"K must have {len(net.C)} inputs and {net.B.shape[1]} outputs to match the plant; "
            f"it has {model.D.shape[1]} and {model.D.shape[0]}"
        )
    if net.D.any():
        raise ValueError(
            "output feedback needs a plant with D = 0, since direct feedthrough can close an "
            "algebraic loop; delay the plant's input or output by one step"
        )
    return model


def shown_controller(controller: Controller, dt: Any) -> Any:
    """Return a copy as users hold it: an array, an ObserverFeedback, or a StateSpace."""
    if isinstance(controller, Model):
        return controller.system(dt)
    return controller.copy() if isinstance(controller, np.ndarray) else controller


def open_controller(net: Network) -> Controller:
    """Return the zero controller: the predictor, unless the measurements are noisy."""
    if net.measurement_noise.any():
        return as_controller(net, ct.ss([], [], [], np.zeros(net.D.T.shape)))
    return np.zeros(net.B.T.shape)
