"""A python-control diagram in which some wires are a network."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._network._channel import Channel
from .._network._link import Link
from .._network._schedule import EVERY_STEP
from .._tools import _checks as checks
from .._tools._display import Report, Reported, count_text
from ._around import circuit_around, wire_circuit
from ._blocks import DISCRETE, Block, Part, block_data, block_from_data, block_of
from ._circuit import Circuit, Noise
from ._controller import Controller
from ._integration import MAX_SUBSTEPS
from ._lowering import Lowering
from ._mean_system import Augmented, mean_system
from ._models import Model, check_total_order
from ._observer import ObserverFeedback
from ._task import Task
from ._vectors import expanded, with_entries
from ._wiring import Wiring

NoiseArgument = Mapping[Any, ArrayLike] | None


class Diagram(checks.Frozen, Reported):
    """A closed loop of python-control blocks and network links, made by `interconnect`.

    It holds its controller, so functions that take it take no ``K``. Printing it lists its parts.
    """

    _circuit: Circuit

    def __init__(self, _circuit: Circuit) -> None:
        if not isinstance(_circuit, Circuit):
            raise TypeError("a Diagram comes from control_ncs.interconnect")
        self._set(_circuit=_circuit)

    @property
    def dt(self) -> float:
        """The length of a step in seconds."""
        return self._circuit.dt

    @property
    def links(self) -> dict[str, Link]:
        """The links, by name."""
        return {link.name: link for link in self._circuit.links}

    @property
    def input_labels(self) -> list[str]:
        """The exogenous inputs."""
        return list(self._circuit.inputs)

    @property
    def output_labels(self) -> list[str]:
        """The signals that the blocks and links put out."""
        return self._circuit.outputs

    @property
    def state_labels(self) -> list[str]:
        """The blocks' states, as ``'block.state'``."""
        return [name for block in self._circuit.blocks for name in block.state_names]

    def augment(self) -> Augmented:
        """Build the exact model of the blocks and the links.

        Returns
        -------
        sys : StateSpace
            The ensemble mean, from the exogenous inputs and then the signals in ``noise`` to all
            of `output_labels`. With perfect links it is what `control.interconnect` makes of the
            sampled blocks.
        jump : JumpSystem
            The stochastic model, with the exogenous inputs at zero. Its state starts with
            `state_labels`, and the links' states follow.

        Notes
        -----
        As for `NetworkedSystem.augment`, links with memory make the state of `sys` a stack with
        one copy for each mode.

        With timing, one step of both models is the *common period*, after which all clocks repeat,
        and ``sys.dt`` is its length. The inputs of `sys` are held over that period, and its outputs
        are the signals at the period's first step. The noise of `jump` has the entries of each step
        of the period in turn. The links' states that no later period reads are left out. Both
        models are those of a loop that has been running: every clock has started, and the packets
        from before step 0 carry zeros.

        Examples
        --------
        >>> plant = ct.ss(1.2, 1, 1, 0, 0.1, inputs="u", outputs="y")
        >>> gain = ct.ss([], [], [], -1.2, inputs="y", outputs="command")
        >>> link = ncs.Link(ncs.Channel(loss=0.25), "command", "u", missing="zero")
        >>> sys, jump = ncs.interconnect([plant, gain, link], dt=0.1).augment()
        >>> round(jump.mean_square_radius(), 4)
        0.36
        """
        circuit = self._circuit
        refuse_nonlinear(circuit, "augment")
        wiring = wire_circuit(Wiring(circuit.dt), circuit)
        noises = circuit.noise_names if circuit.feedback is None else wiring.noise_labels
        inputs = [*circuit.inputs, *noises]
        shown = np.array([wiring.signal_names[name] for name in circuit.outputs])
        lowering = Lowering(wiring, [(0, slot) for slot in shown.tolist()])
        return Augmented(mean_system(lowering, inputs, circuit.outputs, shown), lowering.jump)

    def __getstate__(self) -> dict[str, Any]:
        return circuit_data(self._circuit)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(_circuit=circuit_from_data(state))

    def _report(self) -> Report:
        circuit = self._circuit
        is_timed = any(circuit.clocks.of(part) != EVERY_STEP for part in circuit.parts)
        lines = []
        for part in circuit.parts:
            lines.append(_link_row(part) if isinstance(part, Link) else _block_row(part))
            if is_timed and (isinstance(part, Link) or part.timing == DISCRETE):
                lines.append(("", f"  {_when(circuit, part)}"))
        if circuit.feedback is not None:
            lines += _feedback_rows(*circuit.feedback)
        for title, names in [
            ("inputs", circuit.inputs),
            ("noise", circuit.noise_names),
            ("white noise", circuit.white_names),
        ]:
            lines += [(title, ", ".join(names))] if names else []
        for names in circuit.continuous_loops():
            lines.append(("loop", f"closed in continuous time, through {', '.join(names)}"))
        if not circuit.adapts:
            steps = count_text(circuit.substeps, "Runge-Kutta step")
            lines.append(("solver", f"{steps} per step"))
        title = "Diagram in steps of" if is_timed else "Diagram sampled every"
        return Report(f"{title} {circuit.dt:g} s", lines)


def _feedback_rows(net: Any, controller: Controller) -> list[tuple[str, str]]:
    estimator = "an observer" if isinstance(controller, ObserverFeedback) else "a predictor"
    law = f"a gain on {estimator}, with the model '{net.name}'"
    noises = {"w on the states": net.process_noise, "v on the outputs": net.measurement_noise}
    rows = [("control", "output feedback" if isinstance(controller, Model) else law)]
    return rows + [("noise", name) for name, covariance in noises.items() if covariance.any()]


def _when(circuit: Circuit, part: Part) -> str:
    period, offset, trigger = circuit.clocks.of(part)
    verb = "sends" if isinstance(part, Link) else "acts"
    if trigger is not None:
        return f"{verb} when a fresh packet arrives on '{circuit.links[trigger].name}'"
    first = f", first at {offset * circuit.dt:g} s" if offset else ""
    return f"{verb} every {period * circuit.dt:g} s{first}"


def _flow(part: Part) -> str:
    return f"{part.name}: {', '.join(part.inputs)} -> {', '.join(part.outputs)}"


def _channel_text(channel: Channel) -> str:
    delays = channel.delays
    if len(delays) <= 4:
        return repr(channel)
    return repr(channel).replace(repr(delays), f"{min(delays)} to {max(delays)}")


def _link_row(link: Link) -> tuple[str, str]:
    plan = "" if link.plan is None else f", a plan for {count_text(link.plan, 'period')}"
    rule = "" if link.missing == "hold" else ", zero if missing"
    return "link", f"{_flow(link)} over {_channel_text(link.channel)}{plan}{rule}"


def _block_row(block: Block) -> tuple[str, str]:
    kind = block.timing + ", nonlinear" * (block.model is None)
    states = f"; states {', '.join(block.states)}" if block.states else ""
    return "block", f"{_flow(block)} ({kind}{states})"


def interconnect(
    blocks: Iterable[Any],
    dt: float,
    *,
    inputs: str | Iterable[str] = (),
    noise: NoiseArgument = None,
    noise_intensity: NoiseArgument = None,
) -> Diagram:
    """Join python-control blocks and network links into a loop, by the names of their signals.

    Continuous blocks are sampled together and exactly, with every other signal held over the
    step. A static block with no period, such as a summing junction, passes continuous signals on
    without sampling them.

    Parameters
    ----------
    blocks : list
        python-control systems, `Task` objects and up to 100 `Link` objects. A discrete system's
        period is a multiple of `dt`. A certificate for nonlinear systems needs ``confidence``.
    dt : float
        The length of a step in seconds: the sampling period, or a finer grain of time. Delays and
        horizons count these steps, and limits hold at each of them.
    inputs : str or list of str, optional
        The signals that come from outside: references and disturbances. Here, in the noises and in
        links, ``'r'`` can stand for ``'r[0]'``, ``'r[1]'`` and so on.
    noise : dict, optional
        The variance per step of each signal that is Gaussian noise. A tuple of names takes a
        covariance matrix.
    noise_intensity : dict, optional
        Likewise, the intensity of each signal that is white noise into a continuous block, as for
        `control.white_noise`.

    Returns
    -------
    Diagram

    Examples
    --------
    >>> car = ct.ss(-0.01, [[1.3, -9.8]], 1, 0, inputs=["throttle", "slope"], outputs="v",
    ...             states="v", name="car")
    >>> pi = ct.ss(1, 0.1, -0.1, -0.5, 0.1, inputs="v", outputs="command", name="pi")
    >>> link = ncs.Link(ncs.Channel(1, 0.05), inputs="command", outputs="throttle")
    >>> ncs.interconnect([car, pi, link], dt=0.1, inputs="slope")
    Diagram sampled every 0.1 s
      block   car: throttle, slope -> v (continuous; states v)
      block   pi: v -> command (discrete; states x[0])
      link    command_to_throttle: command -> throttle over Channel(delay=1, loss=0.05)
      inputs  slope
    """
    if dt is True or dt is None:
        raise TypeError(f"dt must be the period in seconds, not {dt}; give 1 to count in steps")
    dt = checks.positive("dt", dt)
    if not isinstance(blocks, list | tuple | Iterator):
        raise TypeError(
            f"blocks must be a list of systems and Links; got a {type(blocks).__name__}"
        )
    parts = list(blocks)
    given = [part.block if isinstance(part, Task) else part for part in parts]
    ratios = [one for one in given if isinstance(one, ct.TransferFunction)]
    check_total_order([(one.num_array, one.den_array) for one in ratios])
    systems = [block_of(part, dt) for part in parts if not isinstance(part, Link)]
    inputs = checks.names("inputs", inputs)
    noises = [
        (argument, [(checks.names(f"a key of {argument}", key), one) for key, one in given.items()])
        for argument, given in [
            ("noise", checks.by_name("noise", noise)),
            ("noise_intensity", checks.by_name("noise_intensity", noise_intensity)),
        ]
    ]
    sources = [*inputs, *(name for _, groups in noises for names, _ in groups for name in names)]
    links = with_entries([part for part in parts if isinstance(part, Link)], systems, sources)
    read = [name for parts in (systems, links) for part in parts for name in part.inputs]
    discrete, white = (
        _noises(argument, [(expanded(names, read), value) for names, value in groups])
        for argument, groups in noises
    )
    circuit = Circuit(tuple(systems), tuple(links), dt, expanded(inputs, read), discrete, white)
    if not circuit.outputs:
        raise ValueError("blocks has nothing with an output; give the plant and its controller")
    # This refuses what is too large, or cannot be sampled.
    wire_circuit(Wiring(dt, buffered=True), circuit)
    return Diagram(circuit)


def _noises(argument: str, entries: Iterable[tuple[Any, Any]]) -> tuple[Noise, ...]:
    result = []
    for key, value in entries:
        names = checks.names(f"a key of {argument}", key)
        shown = names[0] if len(names) == 1 else names
        result.append(Noise(names, checks.covariance(f"{argument}[{shown!r}]", value, len(names))))
    return tuple(result)


def circuit_of(diagram: Diagram) -> Circuit:
    """Return a diagram's content."""
    return diagram._circuit


def refuse_nonlinear(circuit: Circuit, purpose: str) -> None:
    """Refuse a diagram that has a nonlinear block."""
    for block in circuit.nonlinear:
        raise ValueError(
            f"block '{block.name}' is nonlinear, and {purpose} needs a linear loop; replace it by "
            "control.linearize(block, x0, u0, copy_names=True), or use simulate or estimate_risk"
        )


def circuit_data(circuit: Circuit) -> dict[str, Any]:
    """Return a circuit as lists, dicts, arrays and public objects."""
    data: dict[str, Any] = {"dt": circuit.dt, "blocks": [*map(block_data, circuit.blocks)]}
    data |= {} if circuit.adapts else {"substeps": circuit.substeps}
    if circuit.feedback is not None:
        return data | {"feedback": circuit.feedback}
    return data | {
        "links": list(circuit.links),
        "inputs": circuit.inputs,
        "noise": [tuple(group) for group in circuit.noise],
        "noise_intensity": [tuple(group) for group in circuit.white_noise],
    }


def circuit_from_data(data: dict[str, Any]) -> Circuit:
    """Undo `circuit_data`, with the checks that data from a file need."""
    check_total_order([(one["num"], one["den"]) for one in data["blocks"] if "num" in one])
    blocks, dt = tuple(map(block_from_data, data["blocks"])), checks.positive("dt", data["dt"])
    if "feedback" in data:
        (net, controller), (plant,) = data["feedback"], blocks
        circuit = circuit_around(net, controller, plant, dt)
    else:
        noise, white = (_noises(name, data[name]) for name in ("noise", "noise_intensity"))
        inputs = checks.names("inputs", data["inputs"])
        circuit = Circuit(blocks, tuple(data["links"]), dt, inputs, noise, white)
    if "substeps" not in data:
        return circuit
    substeps = checks.whole("substeps", data["substeps"], 1, MAX_SUBSTEPS)
    return replace(circuit, substeps=substeps, adapts=False)


def diagram_around(net: Any, controller: Controller, plant: Any) -> Diagram:
    """Return the loop of a NetworkedSystem, of which this is the only holder, on another plant."""
    dt = net.dt
    if dt is True:
        if not plant.isdtime(strict=True):
            raise ValueError(
                "plant is continuous, but the system has no period (dt=True) to sample it at; give "
                "the system's own plant its period in seconds"
            )
        dt = plant.dt
    circuit = circuit_around(net, controller, block_of(plant, float(dt)), float(dt))
    wire_circuit(Wiring(circuit.dt, buffered=True), circuit)  # for its refusals
    return Diagram(circuit)
