"""A plant together with its network."""

from __future__ import annotations

import copyreg
import warnings
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._network._channel import Channel
from .._tools import _checks as checks
from .._tools._checks import Array
from .._tools._display import Report, numbers_text
from ._controller import (
    Controller,
    ControllerLike,
    as_controller,
    open_controller,
    warn_of_unmeasured_states,
)
from ._diagram import Diagram, diagram_around
from ._feedback_wiring import wire_feedback
from ._lowering import Lowering
from ._mean_system import Augmented, mean_system, unique_labels
from ._models import Model, model_data, ratio_model, state_space
from ._origin import Origin
from ._sampling import check_growth, continuous, rounded_noise, sampled
from ._wiring import Wiring

_SETTINGS = ("uplink", "downlink", "process_noise", "measurement_noise", "actuator")


class NetworkedSystem(ct.StateSpace):
    """A plant ``x[k+1] = A x[k] + B u[k] + w[k]``, ``y[k] = C x[k] + D u[k]`` behind a network.

    Measurements reach the controller over the uplink, and commands reach the actuator over the
    downlink. The inherited ``A``, ``B``, ``C`` and ``D`` are the *bare plant's*, so
    python-control's own functions see no network. `augment` returns a system that includes it.

    Parameters
    ----------
    plant : StateSpace or TransferFunction
        A discrete-time plant. Its timebase and signal names are kept.
    uplink : Channel, optional
        From the sensor to the controller; perfect by default.
    downlink : Channel, optional
        From the controller to the actuator; perfect by default.
    process_noise : float or array_like, optional
        Covariance per step of the Gaussian ``w``; a scalar means ``scalar * I``.
    measurement_noise : float or array_like, optional
        Covariance of Gaussian noise on each measurement. It needs an `ObserverFeedback` or output
        feedback.
    actuator : {'hold', 'zero'}, optional
        What is applied at a step with no fresh command: the previous input, or zero.
    name : str, optional
        The system's name, by default the plant's.

    Examples
    --------
    >>> plant = ct.ss(1.2, 1, 1, 0, dt=0.1)
    >>> net = ncs.NetworkedSystem(plant, downlink=ncs.Channel(loss=0.25), actuator="zero")
    >>> sys, jump = net.augment(1.2)
    >>> round(jump.mean_square_radius(), 4)
    0.36
    """

    # The fields of an Origin, and what `_stamp` gave when it was set.
    _origin: tuple[tuple[Any, ...], tuple[Any, ...]] | None = None

    def __init__(
        self,
        plant: ct.LTI,
        uplink: Channel | None = None,
        downlink: Channel | None = None,
        *,
        process_noise: ArrayLike | None = None,
        measurement_noise: ArrayLike | None = None,
        actuator: str = "hold",
        name: str | None = None,
    ) -> None:
        sys = state_space("plant", plant)
        if not (sys.nstates and sys.ninputs and sys.noutputs):
            raise ValueError("plant needs at least one state, one input and one output")
        dt = (
            sys.dt if sys.dt in (None, 0) or sys.dt is True else checks.positive("plant.dt", sys.dt)
        )
        if not sys.isdtime(strict=True):
            cause = "is continuous; sample it"
            if sys.dt is None:
                cause = (
                    "has no timebase (dt=None); if its matrices are those of a discrete plant, "
                    "give it their period, and otherwise sample it"
                )
            raise ValueError(
                f"plant must be discrete, but it {cause} with "
                "NetworkedSystem.from_continuous(plant, dt), or with control.ss(plant).sample(dt)"
            )
        if isinstance(plant, NetworkedSystem):
            warnings.warn(
                "plant is already a NetworkedSystem, and its channels and noise are not carried "
                "over; use plant.with_(...) to keep them",
                stacklevel=2,
            )
        self._uplink, self._downlink = (
            Channel() if link is None else checks.instance(label, link, Channel)
            for label, link in [("uplink", uplink), ("downlink", downlink)]
        )
        self._process_noise = checks.covariance("process_noise", process_noise, sys.nstates)
        self._measurement_noise = checks.covariance(
            "measurement_noise", measurement_noise, sys.noutputs
        )
        self._actuator = checks.choice("actuator", actuator, ("hold", "zero"))
        super().__init__(
            sys.A, sys.B, sys.C, sys.D, dt, remove_useless_states=False,
            name=sys.name if name is None else name, **_labels(sys),
        )  # fmt: skip
        if isinstance(plant, ct.TransferFunction):
            set_origin(self, Origin(ratio=model_data(ratio_model("plant", plant))))

    @classmethod
    def from_continuous(
        cls,
        plant: ct.LTI,
        dt: float,
        uplink: Channel | None = None,
        downlink: Channel | None = None,
        *,
        noise_intensity: ArrayLike | None = None,
        measurement_noise: ArrayLike | None = None,
        actuator: str = "hold",
        name: str | None = None,
    ) -> NetworkedSystem:
        """Sample ``dx = (A x + B u) dt + dw`` and its noise exactly, under a zero-order hold.

        Parameters
        ----------
        plant : StateSpace or TransferFunction
            A continuous-time plant.
        dt : float
            Sampling period in seconds.
        uplink, downlink : Channel, optional
            As for `NetworkedSystem`.
        noise_intensity : float or array_like, optional
            Covariance of ``dw`` per second, as for `control.white_noise`.
        measurement_noise : float or array_like, optional
            As for `NetworkedSystem`: a covariance per sample, not an intensity.
        actuator : {'hold', 'zero'}, optional
            As for `NetworkedSystem`.
        name : str, optional
            As for `NetworkedSystem`.

        Returns
        -------
        NetworkedSystem

        Examples
        --------
        >>> net = ncs.NetworkedSystem.from_continuous(ct.ss(-1, 1, 1, 0), 0.1, noise_intensity=1)
        >>> net.process_noise.round(5)
        array([[0.09063]])
        """
        sys, dt = continuous("plant", plant), checks.positive("dt", dt)
        check_growth("plant", sys.A, dt)
        intensity = checks.covariance("noise_intensity", noise_intensity, sys.nstates)
        net = cls(
            sampled(sys, dt), uplink, downlink, process_noise=rounded_noise(sys.A, intensity, dt),
            measurement_noise=measurement_noise, actuator=actuator,
            name=sys.name if name is None else name,
        )  # fmt: skip
        set_origin(net, Origin(sys.A.copy(), sys.B.copy(), intensity))
        return net

    @property
    def uplink(self) -> Channel:
        """The link from the sensor to the controller."""
        return self._uplink

    @property
    def downlink(self) -> Channel:
        """The link from the controller to the actuator."""
        return self._downlink

    @property
    def process_noise(self) -> Array:
        """Covariance of the process noise per step."""
        return self._process_noise

    @property
    def measurement_noise(self) -> Array:
        """Covariance of the noise on each measurement."""
        return self._measurement_noise

    @property
    def actuator(self) -> str:
        """The rule for a step with no fresh command, 'hold' or 'zero'."""
        return self._actuator

    def with_(self, **changes: Any) -> NetworkedSystem:
        """Return a copy with some settings replaced.

        Parameters
        ----------
        **changes
            Any arguments of `NetworkedSystem`.

        Returns
        -------
        NetworkedSystem

        Examples
        --------
        >>> net = ncs.NetworkedSystem(ct.ss(0.5, 1, 1, 0, dt=1))
        >>> net.with_(uplink=ncs.Channel(delay=2)).uplink
        Channel(delay=2, loss=0.0)
        """
        # No noise at all fits a plant of any size.
        kept = {
            name: None if isinstance(value, np.ndarray) and not value.any() else value
            for name, value in settings_of(self).items()
        }
        result = NetworkedSystem(**{"plant": _bare(*self._plant()), **kept, **changes})
        if "plant" not in changes:
            result._origin = self._origin
        return result

    def augment(self, K: ControllerLike | None = None) -> Augmented:
        """Build the exact model of the plant, the network and a controller.

        Parameters
        ----------
        K : array_like, ObserverFeedback, StateSpace or TransferFunction, optional
            An array is state feedback ``u = -K xhat`` on a prediction of the state, and an
            `ObserverFeedback` is the same on an estimate from the outputs. A discrete system is
            negative output feedback on the newest measurement. Without `K` the loop is open at
            the command.

        Returns
        -------
        sys : StateSpace
            The ensemble mean. Its inputs are ``offset[i]``, added to the command (``command[i]``
            in the open loop), then the noises ``w[i]`` and, unless `K` is an array, ``v[i]``. Its
            outputs are the plant's, the applied input under the plant's input names, and what
            the controller acts on: ``xhat[i]``, or ``yhat[i]`` for output feedback.
        jump : JumpSystem
            The stochastic model. Its state starts with the plant's, and the rest starts at zero.

        Notes
        -----
        Stable poles of `sys` do not imply a bounded variance; ask `jump` for that.

        If the links have memory, the state of `sys` stacks ``E[z 1{mode = i}]`` for each mode,
        and a start ``z0`` is ``np.kron(jump.initial_distribution, z0)``. Feedback connected around
        the open `sys` then acts on means, and differs from ``augment(K)``.
        """
        if K is None:
            return augmented(self, open_controller(self), "command")
        controller = as_controller(self, K)
        if isinstance(controller, np.ndarray):
            warn_of_unmeasured_states(self, controller)
        return augmented(self, controller)

    def diagram(self, K: ControllerLike, plant: ct.InputOutputSystem | None = None) -> Diagram:
        """Put the links, the noise and a controller around another plant.

        A predictor or an observer keeps this system as its model. A gain reads the plant's states,
        and its predictor starts at the true start. `process_noise` is added to the states after
        each step.

        Parameters
        ----------
        K : array_like, ObserverFeedback, StateSpace or TransferFunction
            The controller, as for `augment`.
        plant : InputOutputSystem, optional
            Linear or not, and continuous or of this period, with as many states, inputs and
            outputs as this system. It gives the diagram its names. By default it is the model.

        Returns
        -------
        Diagram
            Its links are ``'uplink'`` and ``'downlink'``, and its commands ``'command[i]'``.

        Examples
        --------
        >>> net = ncs.NetworkedSystem(ct.ss(1, 1, 1, 0, dt=1), downlink=ncs.Channel(delay=1))
        >>> weaker = ct.ss(1, 0.5, 1, 0, dt=1, name="P")
        >>> loop = net.diagram(1, plant=weaker)
        >>> ncs.simulate(loop, 3, {"P.x[0]": 8}).signals["y[0]"].tolist()
        [[8.0, 8.0, 4.0, 4.0]]
        """
        model = self.with_(plant=_bare(*self._plant()))
        controller, plant = as_controller(model, K), self if plant is None else plant
        if isinstance(plant, NetworkedSystem):
            plant = _bare(*plant._plant())
        elif not isinstance(plant, ct.NonlinearIOSystem):
            plant = state_space("plant", plant)
        return diagram_around(model, controller, plant)

    def feedback(self, other: Any = 1, sign: float = -1) -> ct.StateSpace:
        """Close a loop around the bare plant, with a warning that the network is ignored.

        Parameters
        ----------
        other : InputOutputSystem, optional
            The system in the feedback path.
        sign : float, optional
            The sign of the feedback.

        Returns
        -------
        StateSpace
        """
        warnings.warn(
            "feedback ignores the channels of a NetworkedSystem; use net.augment(K) to close the "
            "loop over the network, or control.ss(net) for the bare plant",
            stacklevel=2,
        )
        return super().feedback(other, sign)

    def _plant(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        return (self.A, self.B, self.C, self.D, self.dt), {"name": self.name, **_labels(self)}

    def __reduce__(self) -> tuple[Any, ...]:
        # A StateSpace holds closures, which neither pickle nor follow a copy.
        state = (*self._plant(), settings_of(self), self._origin)
        return copyreg.__newobj__, (NetworkedSystem,), state  # type: ignore[attr-defined]

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        matrices, names, settings, self._origin = state
        NetworkedSystem.__init__(self, _bare(matrices, names), **settings)

    def _network_lines(self) -> list[str]:
        return [
            f"{name}={value.tolist() if hasattr(value, 'tolist') else value!r}"
            for name, value in settings_of(self).items()
        ]

    def __str__(self) -> str:
        lines = [super().__str__(), ""]
        for name, value in settings_of(self).items():
            if isinstance(value, np.ndarray):  # laid out in rows, like the plant's matrices
                rows = str(value).replace("\n", "\n" + " " * len(f"{name}="))
                lines.append(f"{name}={rows}")
            else:
                lines.append(f"{name}={value!r}")
        return "\n".join(lines)

    def _repr_eval_(self) -> str:
        return (
            ",\n".join(["NetworkedSystem(" + super()._repr_eval_(), *self._network_lines()]) + ")"
        )

    def _repr_info_(self, html: bool = False) -> str:
        links = "" if html else f" with uplink={self.uplink}, downlink={self.downlink}"
        return super()._repr_info_(html) + links

    def _repr_html_(self) -> str:
        rows = [
            (name, numbers_text(value) if isinstance(value, np.ndarray) else str(value))
            for name, value in settings_of(self).items()
        ]
        plant = super()._repr_html_() or self._repr_info_(html=True)
        return f"{plant}\n{Report('Its network and noise', rows).html()}"


def _labels(sys: ct.StateSpace) -> dict[str, list[str]]:
    return {"inputs": sys.input_labels, "outputs": sys.output_labels, "states": sys.state_labels}


def _bare(matrices: tuple[Any, ...], names: dict[str, Any]) -> ct.StateSpace:
    return ct.StateSpace(*matrices, remove_useless_states=False, **names)


def settings_of(net: NetworkedSystem) -> dict[str, Any]:
    """Return the constructor's arguments, apart from the plant and its name."""
    return {name: getattr(net, name) for name in _SETTINGS}


def _stamp(net: NetworkedSystem) -> tuple[Any, ...]:
    return net.A.copy(), net.B.copy(), net.C.copy(), net.D.copy(), net.dt, net.process_noise


def set_origin(net: NetworkedSystem, origin: Origin) -> None:
    """Record what the plant, as it is now, was made from."""
    net._origin = tuple(origin), _stamp(net)


def origin_of(net: NetworkedSystem) -> Origin:
    """Return what the plant was made from, as far as it has not been changed since."""
    if net._origin is None:
        return Origin()
    fields, stamp = net._origin
    origin = Origin(*fields)
    *same_plant, same_noise = map(np.array_equal, stamp, _stamp(net))
    if not all(same_plant):
        return Origin()
    return origin if same_noise else origin._replace(intensity=None)


def augmented(net: NetworkedSystem, controller: Controller, drive: str = "offset") -> Augmented:
    """Return the mean and the jump system; `drive` names the input that is added to the command."""
    wiring = wire_feedback(Wiring(net.dt), net, controller)
    lowering, groups = Lowering(wiring), wiring.groups
    seen = "yhat" if isinstance(controller, Model) else "xhat"
    inputs = [f"{drive}[{i}]" for i in range(net.ninputs)] + wiring.noise_labels
    estimates = [f"{seen}[{i}]" for i in range(len(groups["estimate"]))]
    outputs = unique_labels(net.output_labels, net.input_labels, estimates)
    shown = np.concatenate([groups["output"], groups["applied"], groups["estimate"]])
    return Augmented(mean_system(lowering, inputs, outputs, shown), lowering.jump)
