"""A loop with its controller. Everything above this layer takes either kind alike."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ParamSpec, TypeVar

import control as ct
import numpy as np

from .._network._channel import Channel
from .._network._link import Link, link_arguments
from .._spec._safety import SafetySpec
from .._tools import _checks as checks
from .._tools._checks import Array, Indices
from .._tools._display import listed
from ._around import wire_circuit
from ._controller import Controller, as_controller, shown_controller, warn_of_unmeasured_states
from ._diagram import Diagram, circuit_of, refuse_nonlinear
from ._feedback_wiring import wire_feedback
from ._mean_system import Augmented
from ._models import Model
from ._networked import NetworkedSystem, augmented, origin_of
from ._wiring import Wiring

P = ParamSpec("P")
T = TypeVar("T")
# The arguments `noise`, `process_noise` and `measurement_noise` of a replay.
Noises = tuple[dict[str, Array] | None, Array | None, Array | None]
_NO_K = "a diagram holds its controller, so it takes no K; leave K out"


@dataclass(frozen=True, eq=False)
class Feedback:
    """A NetworkedSystem, of which this is the only holder, and its controller."""

    net: NetworkedSystem
    controller: Controller
    is_linear = True
    substeps = 0
    controller_name = "K"
    common_period = 1

    @property
    def channels(self) -> dict[str, Channel]:
        """Each link's channel, by name."""
        return {"uplink": self.net.uplink, "downlink": self.net.downlink}

    @property
    def ends(self) -> dict[str, tuple[str, str]]:
        """What sends and what receives on each link."""
        return {"uplink": ("sensor", "controller"), "downlink": ("controller", "actuator")}

    def with_channel(self, name: str, channel: Channel) -> Feedback:
        """Return the loop with another channel on one link."""
        return replace(self, net=self.net.with_(**{name: channel}))

    def wire(self, *, precise: bool = False, lossy: bool = False, buffered: bool = False) -> Wiring:
        """Return the loop's equations; see Wiring."""
        wiring = Wiring(self.net.dt, precise=precise, lossy=lossy, buffered=buffered)
        origin = origin_of(self.net) if precise else None
        return wire_feedback(wiring, self.net, self.controller, origin)

    def require_linear(self, purpose: str) -> None:
        """Refuse a loop with a nonlinear block, which this kind never has."""

    def augment(self) -> Augmented:
        """Return the mean and the jump system."""
        return augmented(self.net, self.controller)

    def shown(self) -> tuple[NetworkedSystem, Any]:
        """Return (net, K) as users hold them, safe to change."""
        return self.net.with_(), shown_controller(self.controller, self.net.dt)

    def stored(self) -> tuple[NetworkedSystem, Any]:
        """Return (net, K) for a pickle, in which a system is (A, B, C, D); see `reopened`."""
        K = self.controller
        return self.net, tuple(M.astype(float) for M in K.matrices) if isinstance(K, Model) else K

    def packet_words(self, link: str) -> tuple[str, str]:
        """Return the noun for a link's packets, and the words that say where they go."""
        return {"uplink": "measurement", "downlink": "command"}[link], ""

    def noise_names(self, wiring: Wiring) -> list[str]:
        """Return the names that users gave the noises, which for this kind is none."""
        return []

    def shown_start(self, wiring: Wiring, start: Array, inputs: dict[str, Any]) -> tuple[Any, Any]:
        """Return the arguments `initial_state` and `exogenous` of a run."""
        return start, None

    def shown_noise(
        self, wiring: Wiring, noise: Array, step: int, slots: Indices
    ) -> tuple[int, Noises]:
        """Return the length and the noises of a replay that shows `slots` at `step`."""
        # Replay returns no input or output for its last state, so those take a step more.
        is_state = np.isin(slots, wiring.groups["state"]).all()
        steps = max(len(noise) - 1, step + (not is_state))
        w, v = np.split(noise[:steps], [self.net.nstates], axis=1)
        return steps, (None, w, v if v.size else np.zeros((steps, self.net.noutputs)))


@dataclass(frozen=True, eq=False)
class Joined:
    """A diagram."""

    net: Diagram
    controller_name = "the controller"

    @property
    def is_linear(self) -> bool:
        """Whether all blocks are linear."""
        return not circuit_of(self.net).nonlinear

    @property
    def substeps(self) -> int:
        """The Runge-Kutta steps per step; 0 unless nonlinear blocks are integrated by such."""
        circuit = circuit_of(self.net)
        return 0 if circuit.adapts else circuit.substeps

    @property
    def common_period(self) -> int:
        """The number of steps after which all clocks repeat. It needs no wiring."""
        circuit = circuit_of(self.net)
        blocks = [block for block in circuit.blocks if block.outputs or block.states]
        clocks = [*map(circuit.clocks.of, blocks), *map(circuit.clocks.of, circuit.links)]
        return math.lcm(*(clock.period for clock in clocks))

    @property
    def channels(self) -> dict[str, Channel]:
        """Each link's channel, by name."""
        return {name: link.channel for name, link in self.net.links.items()}

    @property
    def ends(self) -> dict[str, tuple[str, str]]:
        """What is sent and what is received on each link."""
        links = self.net.links.items()
        return {name: (listed(one.inputs), listed(one.outputs)) for name, one in links}

    def with_channel(self, name: str, channel: Channel) -> Joined:
        """Return the loop with another channel on one link."""
        circuit, links = circuit_of(self.net), self.net.links
        if circuit.feedback is not None:
            net, controller = circuit.feedback
            circuit = replace(circuit, feedback=(net.with_(**{name: channel}), controller))
        links[name] = Link(channel, **link_arguments(links[name]))
        return Joined(Diagram(replace(circuit, links=tuple(links.values()))))

    def wire(self, *, precise: bool = False, lossy: bool = False, buffered: bool = False) -> Wiring:
        """Return the loop's equations; see Wiring."""
        wiring = Wiring(self.net.dt, precise=precise, lossy=lossy, buffered=buffered)
        return wire_circuit(wiring, circuit_of(self.net))

    def require_linear(self, purpose: str) -> None:
        """Refuse a loop with a nonlinear block."""
        refuse_nonlinear(circuit_of(self.net), purpose)

    def augment(self) -> Augmented:
        """Return the mean and the jump system."""
        return self.net.augment()

    def shown(self) -> tuple[Diagram, None]:
        """Return (net, K) as users hold them."""
        return self.net, None

    def stored(self) -> tuple[Diagram, None]:
        """Return (net, K) for a pickle; see `reopened`."""
        return self.net, None

    def packet_words(self, link: str) -> tuple[str, str]:
        """Return the noun for a link's packets, and the words that say where they go."""
        return "packet", f" on '{link}'"

    def noise_names(self, wiring: Wiring) -> list[str]:
        """Return the names that users gave the noises."""
        return wiring.noise_labels

    def shown_start(self, wiring: Wiring, start: Array, inputs: dict[str, Any]) -> tuple[Any, Any]:
        """Return the arguments `initial_state` and `exogenous` of a run."""
        named = zip(self.net.state_labels, start.tolist(), strict=False)
        return {name: value for name, value in named if name not in wiring.refused_names}, inputs

    def shown_noise(
        self, wiring: Wiring, noise: Array, step: int, slots: Indices
    ) -> tuple[int, Noises]:
        """Return the length and the noises of a replay that shows `slots` at `step`."""
        return len(noise), (dict(zip(wiring.noise_labels, noise.T, strict=True)), None, None)


Closed = Feedback | Joined


def reopened(net: Any, K: Any) -> Closed:
    """Return the loop whose `stored` form this is."""
    return Joined(net) if K is None else Feedback(net, Model(*K) if isinstance(K, tuple) else K)


def close(net: Any, K: Any) -> Closed:
    """Check a user's loop and controller."""
    if isinstance(net, Diagram):
        if K is not None:
            raise TypeError(_NO_K)
        return Joined(net)
    if not isinstance(net, NetworkedSystem):
        raise TypeError(
            f"net must be a NetworkedSystem or a Diagram, not a {type(net).__name__}; see "
            "help(control_ncs.NetworkedSystem) and help(control_ncs.interconnect)"
        )
    if K is None:
        raise TypeError("K is missing; a NetworkedSystem needs a gain or a python-control system")
    if isinstance(K, SafetySpec):
        raise TypeError(
            "K is a SafetySpec; a NetworkedSystem holds no controller, so give one first, as in "
            "barrier_verify(net, K, spec), or find one with barrier_synthesize(net, spec)"
        )
    controller = as_controller(net, K)
    if isinstance(controller, np.ndarray):
        warn_of_unmeasured_states(net, controller)
    return Feedback(net.with_(), controller)


def link_name(loop: Closed, link: Any, default: str) -> str:
    """Check the name of a link. Without one, a diagram's only link is meant."""
    if isinstance(link, SafetySpec):
        raise TypeError(
            "link must be the name of a link, not a SafetySpec; pass the specification by keyword, "
            "with the largest acceptable risk, as in spec=spec, risk=1e-3"
        )
    names = list(loop.channels)
    if isinstance(loop, Feedback):
        return checks.choice("link", default if link is None else link, names)
    if link is None and len(names) != 1:
        raise ValueError(f"link must name the link to vary; {checks.suggestion('', names)}")
    name = names[0] if link is None else link.name if isinstance(link, Link) else link
    return checks.known_name("link", name, names, "link of the diagram")


def no_K_for_diagrams(function: Callable[P, T]) -> Callable[..., T]:
    """Let a call on a diagram skip the second argument, K, so that later ones move up."""

    @functools.wraps(function)
    def call(*args: Any, **options: Any) -> T:
        if len(args) > 1 and isinstance(args[0], Diagram) and args[1] is not None:
            spec_follows = len(args) > 2 and isinstance(args[2], SafetySpec)
            if spec_follows or isinstance(args[1], ct.InputOutputSystem):
                raise TypeError(_NO_K)
            args = args[0], None, *args[1:]
        return function(*args, **options)

    return call
