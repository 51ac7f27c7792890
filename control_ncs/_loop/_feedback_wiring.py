"""A NetworkedSystem with its controller, as one particular diagram.

Saved certificates rely on the order of the states: the plant, the controller's, the uplink's, the
held input, and the commands in flight.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._spec._sets import Box
from .._tools._checks import Indices
from ._controller import Controller, Network
from ._equation import Equation, Nonlinear
from ._laws import DOWN, ControlLaw, ObserverLaw, OutputLaw, PredictorLaw, lead_of
from ._models import Model
from ._observer import ObserverFeedback
from ._origin import Origin, plant_matrices
from ._wiring import Flow, Wiring, indexed


def wire_feedback(
    wiring: Wiring,
    net: Network,
    controller: Controller,
    origin: Origin | None = None,
    saturation: Box | None = None,
) -> Wiring:
    """Write the loop into an empty wiring. Its one input is an offset to the command.

    Only a precise wiring takes its matrices from `origin`. Any wiring takes its flow from there.
    """
    (n, m), p = net.B.shape, len(net.C)
    origin = origin or Origin()
    A, B, C, D, W = plant_matrices(wiring, net, origin if wiring.precise else Origin())
    # A predictor's next error depends on the measurement that arrives at the next step.
    wiring.add_link("uplink", net.uplink, read_ahead=isinstance(controller, np.ndarray))
    wiring.add_link("downlink", net.downlink)
    x, w = wiring.add_states(net.state_labels), wiring.add_noises(indexed("w", n), W)
    offset = wiring.add_inputs(indexed("offset", m))
    y, u, command = wiring.add_signals(p), wiring.add_signals(m), wiring.add_signals(m)
    wiring.groups |= {"state": x, "output": y, "applied": u, "command": command}

    law: ControlLaw
    if isinstance(controller, Model):
        law = OutputLaw(wiring, net, controller, C)
    elif isinstance(controller, ObserverFeedback):
        law = ObserverLaw(wiring, net, controller)
    else:
        law = PredictorLaw(wiring, net, controller, A, B)
    output = wiring.linear(y, (C, x), (D, u))
    sent = wire_command(wiring, net, law, x, offset, [output], saturation)
    if origin.A is not None and origin.B is not None:
        intensity = np.zeros((n, n)) if origin.intensity is None else origin.intensity
        wiring.flow = Flow(x, u, origin.A, origin.B, intensity, [output])
    wiring.updates.append(wiring.linear(x, (A, x), (B, u), (1, w)))
    law.update(sent, u, w)
    _name_signals(wiring, net)
    return wiring


def wire_command(
    wiring: Wiring,
    net: Network,
    law: ControlLaw,
    read: Indices,
    offset: Indices,
    outputs: Sequence[Equation],
    saturation: Box | None = None,
) -> list[Indices]:
    """Write the command, the downlink and the `outputs`. Return the commands, newest first."""
    command, u = wiring.groups["command"], wiring.groups["applied"]
    holds = wiring.can_miss(DOWN) and net.actuator == "hold"
    held = wiring.add_copies("held", int(holds), len(u))
    sent = [command, *wiring.add_line("sent", DOWN, len(u))]

    # A command that can act within the step comes before the output, and any other after it.
    acts_at_once = lead_of(net) == 0
    if acts_at_once:
        law.command(read, sent, offset)
    wiring.shift(command, sent[1:])
    received = u if saturation is None else wiring.add_signals(len(u))
    wiring.equations.append(wiring.receiver(DOWN, sent, received, held))
    if saturation is not None:
        low, high = saturation.lower[:, None], saturation.upper[:, None]
        wiring.equations.append(Nonlinear(u, received, lambda _, v: np.clip(v, low, high)))
    wiring.equations += outputs
    if not acts_at_once:
        law.command(read, sent, offset)
    return sent


def _name_signals(wiring: Wiring, net: Network) -> None:
    """Name the plant's states, outputs and applied inputs, unless a name has two meanings."""
    x, y, u = (wiring.groups[role].tolist() for role in ("state", "output", "applied"))
    wiring.state_names |= zip(net.state_labels, x, strict=True)
    wiring.state_names |= zip((f"{net.name}.{label}" for label in net.state_labels), x, strict=True)
    wiring.signal_names |= zip(net.output_labels, y, strict=True)
    for label, slot in zip(net.input_labels, u, strict=True):
        if label in wiring.signal_names or label in wiring.state_names:
            wiring.refused_names[label] = "names an input and another signal; rename one of them"
        wiring.signal_names[label] = slot
    for label, C, D in zip(net.output_labels, net.C, net.D, strict=True):
        picks_it = [float(state == label) for state in net.state_labels]
        if any(picks_it) and (D.any() or (picks_it != C).any()):
            wiring.refused_names[label] = "names both a state and an output; rename one of them"
