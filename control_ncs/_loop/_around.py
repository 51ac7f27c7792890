"""The links, the noise and the controller of a NetworkedSystem, around another plant."""

from __future__ import annotations

import numpy as np

from .._network._link import Link
from ._blocks import CONTINUOUS, Block, feedthrough
from ._circuit import AlgebraicLoopError, Circuit
from ._controller import Controller, Network
from ._diagram_wiring import Wires, wire_diagram
from ._equation import NO_SLOTS, Linear
from ._feedback_wiring import wire_command
from ._laws import ComparingPredictorLaw, ControlLaw, ObserverLaw, OutputLaw, lead_of
from ._models import Model
from ._observer import ObserverFeedback
from ._wiring import Wiring, indexed


def circuit_around(net: Network, controller: Controller, plant: Block, dt: float) -> Circuit:
    """Check that a plant fits a network. The circuit's links only describe those of `net`."""
    (n, m), p = net.B.shape, len(net.C)
    sizes = len(plant.states), len(plant.inputs), len(plant.outputs)
    if sizes != (n, m, p):
        raise ValueError(
            f"plant must have the {n} states, {m} inputs and {p} outputs of the system's own "
            f"plant, but it has {sizes[0]}, {sizes[1]} and {sizes[2]}; for any other loop, use "
            "control_ncs.interconnect"
        )
    has_other_period = plant.period is not None and not np.isclose(plant.period, dt, 1e-9, 0)
    if has_other_period or plant.offset or plant.on or (net.dt is not True and net.dt != dt):
        raise ValueError(
            f"plant has the period {plant.period}, and the system has dt={net.dt}; give it the "
            "same period, or a continuous plant"
        )
    commands = indexed("command", m)
    for name in set(commands) & {*plant.inputs, *plant.outputs}:
        raise ValueError(f"plant has a signal '{name}', as the controller does; rename it")
    sent = plant.state_names if isinstance(controller, np.ndarray) else plant.outputs
    links = (
        Link(net.uplink, sent, [f"{name} as seen" for name in sent], name="uplink"),
        Link(net.downlink, commands, plant.inputs, missing=net.actuator, name="downlink"),
    )
    return Circuit((plant,), links, dt, (), (), (), feedback=(net, controller))


def wire_circuit(wiring: Wiring, circuit: Circuit) -> Wiring:
    """Write a diagram of either kind into an empty wiring."""
    if circuit.feedback is None:
        return wire_diagram(wiring, circuit)
    (net, controller), (plant,) = circuit.feedback, circuit.blocks
    wiring.add_link("uplink", net.uplink)
    wiring.add_link("downlink", net.downlink)
    alone = Circuit(
        (plant,), (), circuit.dt, plant.inputs, (), (), circuit.substeps, circuit.adapts
    )
    wires = Wires(wiring, alone, inputs_are_signals=True)
    x, y, u = wires.states[plant.name], wires.slots(plant.outputs), wires.slots(plant.inputs)
    w = wiring.add_noises(indexed("w", len(x)), net.process_noise)
    command, no_offset = wiring.add_signals(len(u)), wiring.add_signals(len(u))
    moved, following = wiring.add_signals(len(x)), wiring.add_signals(len(x))
    wiring.signal_names |= zip(circuit.links[1].inputs, command.tolist(), strict=True)
    wiring.groups |= {"output": y, "applied": u, "command": command}
    wiring.equations.append(Linear(no_offset, NO_SLOTS))
    outputs = [equation for stage in alone.stages for equation in wires.outputs(stage)]

    law: ControlLaw
    if isinstance(controller, Model):
        law = OutputLaw(wiring, net, controller, np.eye(len(y)))
        if lead_of(net) == 0:
            _refuse_feedthrough(plant)
            wiring.equations += outputs
            outputs = []
    elif isinstance(controller, ObserverFeedback):
        law = ObserverLaw(wiring, net, controller)
    else:
        law = ComparingPredictorLaw(wiring, net, controller, following)
    sent = wire_command(
        wiring, net, law, y if isinstance(law, OutputLaw) else x, no_offset, outputs
    )
    step = wires.continuous_update() if plant.timing == CONTINUOUS else wires.dynamics(plant, x)
    wiring.equations += [step._replace(targets=moved), wiring.linear(following, (1, moved), (1, w))]
    wiring.updates.append(Linear(x, following))
    law.update(sent, u, w)
    return wiring


def _refuse_feedthrough(plant: Block) -> None:
    if feedthrough(plant, probe=True).any():
        raise AlgebraicLoopError(
            f"the outputs of plant '{plant.name}' depend on its inputs at once, which closes an "
            "algebraic loop with output feedback; give the downlink a delay"
        )
