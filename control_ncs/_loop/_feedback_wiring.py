"""A NetworkedSystem with its controller, as one particular diagram.

Saved certificates rely on the order of the states: the plant, the controller's or the predictor's,
the uplink's, the held input, and the commands in flight.
"""

from __future__ import annotations

import numpy as np

from .._network._arrivals import NONE
from .._network._channel import played_out
from .._spec._sets import Box
from .._tools._balls import times
from .._tools._checks import Array, Indices
from ._controller import Controller, Network
from ._models import Model
from ._origin import Origin, plant_matrices
from ._wiring import Linear, Nonlinear, Switch, Wiring, longest_delay

_UP, _DOWN = 0, 1


def _indexed(name: str, count: int) -> list[str]:
    return [f"{name}[{i}]" for i in range(count)]


def wire_feedback(
    wiring: Wiring,
    net: Network,
    controller: Controller,
    origin: Origin | None = None,
    saturation: Box | None = None,
) -> Wiring:
    """Write the loop into an empty wiring. Its one input is an offset to the command."""
    (n, m), p = net.B.shape, len(net.C)
    A, B, C, D, W = plant_matrices(wiring, net, origin or Origin())
    wiring.add_link("uplink", net.uplink)
    wiring.add_link("downlink", net.downlink)
    x, w = wiring.add_states(net.state_labels), wiring.add_noises(_indexed("w", n), W)
    offset = wiring.add_inputs(_indexed("offset", m))
    y, u, command = wiring.add_signals(p), wiring.add_signals(m), wiring.add_signals(m)
    wiring.groups |= {"state": x, "output": y, "applied": u, "command": command}

    law: _OutputFeedback | _Predictor
    if isinstance(controller, Model):
        law = _OutputFeedback(wiring, net, controller, C)
    else:
        law = _Predictor(wiring, net, controller, A, B)
    holds = wiring.can_miss(net.downlink) and net.actuator == "hold"
    held = wiring.add_copies("held", int(holds), m)
    sent = [command, *wiring.add_copies("sent", longest_delay(net.downlink), m)]

    law.command(x, sent, offset)
    wiring.shift(command, sent[1:])
    received = u if saturation is None else wiring.add_signals(m)
    wiring.equations.append(wiring.receiver(_DOWN, sent, received, held))
    if saturation is not None:
        low, high = saturation.lower[:, None], saturation.upper[:, None]
        wiring.equations.append(Nonlinear(u, received, lambda _, v: np.clip(v, low, high)))
    wiring.equations.append(wiring.linear(y, (C, x), (D, u)))
    wiring.updates.append(wiring.linear(x, (A, x), (B, u), (1, w)))
    law.update(sent, u, w)
    _name_signals(wiring, net)
    return wiring


class _OutputFeedback:
    """A discrete system in negative feedback on the newest measurement."""

    def __init__(self, wiring: Wiring, net: Network, K: Model, C: Array) -> None:
        self.wiring, self.K, self.C, p = wiring, K, C, len(C)
        (self.state,) = wiring.add_copies("controller", 1, len(K.A))
        self.in_flight = wiring.add_copies("measured", longest_delay(net.uplink), p)
        self.held = wiring.add_copies("seen", int(wiring.can_miss(net.uplink)), p)
        self.v = wiring.add_noises(_indexed("v", p), net.measurement_noise)
        self.seen = wiring.groups["estimate"] = wiring.add_signals(p)

    def command(self, x: Indices, sent: list[Indices], offset: Indices) -> None:
        """Write how the command sent[0] follows from the state."""
        wiring, K = self.wiring, self.K
        measured = wiring.add_signals(len(self.v))
        wiring.shift(measured, self.in_flight)
        wiring.equations += [
            wiring.linear(measured, (self.C, x), (1, self.v)),
            wiring.receiver(_UP, [measured, *self.in_flight], self.seen, self.held),
            wiring.linear(sent[0], (1, offset), (K.C, self.state), (-K.D, self.seen)),
        ]

    def update(self, sent: list[Indices], u: Indices, w: Indices) -> None:
        """Write the controller's next state."""
        K, wiring = self.K, self.wiring
        wiring.updates.append(wiring.linear(self.state, (K.A, self.state), (-K.B, self.seen)))


class _Predictor:
    """A gain on a prediction. Its states are its error, and what its model missed in past steps."""

    def __init__(self, wiring: Wiring, net: Network, K: Array, A: Array, B: Array) -> None:
        self.wiring, self.K, self.A, self.B = wiring, K, A, B
        self.lead = min(played_out(net.downlink).delays)
        delays, n = played_out(net.uplink).delays, len(A)
        self.delays = range(min(delays), max(delays) + 1)
        self.error = wiring.add_copies(
            "error", int(wiring.can_miss(net.uplink) or max(delays) > 0), n
        )
        self.surprises = wiring.add_copies("surprise", max(max(delays) - 1, 0), n)
        wiring.read_ahead.add(_UP)

    def command(self, x: Indices, sent: list[Indices], offset: Indices) -> None:
        """Write how the command sent[0] follows from the state, predicted `lead` steps ahead."""
        wiring = self.wiring
        estimate = wiring.add_signals(len(x))
        wiring.equations.append(wiring.linear(estimate, (1, x), *((-1, e) for e in self.error)))
        for pending in sent[self.lead : 0 : -1]:
            earlier, estimate = estimate, wiring.add_signals(len(x))
            wiring.equations.append(wiring.linear(estimate, (self.A, earlier), (self.B, pending)))
        wiring.equations.append(wiring.linear(sent[0], (1, offset), (-self.K, estimate)))
        wiring.groups["estimate"] = estimate

    def update(self, sent: list[Indices], u: Indices, w: Indices) -> None:
        """Write the next error: what the model missed since the newest measurement was taken."""
        if not self.error:
            return
        wiring, (error,) = self.wiring, self.error
        unexpected, surprise = wiring.add_signals(len(u)), wiring.add_signals(len(w))
        wiring.equations += [
            wiring.linear(unexpected, (1, u), (-1, sent[self.lead])),
            wiring.linear(surprise, (self.B, unexpected), (1, w)),
        ]
        wiring.shift(surprise, self.surprises)
        powers = [wiring.numbers(np.eye(len(w)))]
        for _ in self.surprises:
            powers.append(times(self.A, powers[-1]))
        terms = list(zip(powers, [surprise, *self.surprises], strict=True))
        cases: dict[int, Linear] = {d: wiring.linear(error, *terms[:d]) for d in self.delays}
        cases[NONE] = wiring.linear(error, (self.A, error), (1, surprise))
        wiring.updates.append(Switch(_UP, cases))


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
