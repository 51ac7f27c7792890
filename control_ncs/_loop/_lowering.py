"""From plant, links and controller to one jump linear system.

This is the only module that knows how the loop is wired. Each signal of a step is a block of rows
over the vector (z, offset, w, v, correction), so the equations read as they do in the manual.
`correction` is added to the applied input, which is how a simulation saturates it.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple, Protocol, TypeAlias

import control as ct
import numpy as np
from scipy.linalg import block_diag

from .._jump._system import JumpSystem
from .._network._arrivals import NONE, arrival_chain, can_miss, check_modes
from .._network._channel import Channel
from .._tools import _checks as checks
from .._tools._checks import Array, check_entries
from ._sampling import state_space

MAX_STATES = 1000
Controller: TypeAlias = Array | ct.StateSpace


class Network(Protocol):
    """What the lowering reads from a NetworkedSystem."""

    A: Array
    B: Array
    C: Array
    D: Array
    dt: Any
    state_labels: list[str]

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


class Step(NamedTuple):
    """The signals of one step, as rows over (z, offset, w, v, correction)."""

    following: Array
    output: Array
    applied: Array
    estimate: Array
    command: Array


def as_gain(net: Network, K: Any, name: str = "K") -> Array:
    """Check a gain for the predictor."""
    if isinstance(K, ct.InputOutputSystem):
        raise TypeError(
            f"{name} must be a gain matrix here, not a system; give an array for u = -K xhat"
        )
    gain = checks.matrix(name, K, net.B.T.shape, "one row per input and one column per state")
    if net.measurement_noise.any():
        raise ValueError(
            "a gain matrix drives the predictor, which needs the whole state without "
            "measurement_noise; remove the noise, or use output feedback by giving K as a "
            "python-control system from the outputs to the inputs, such as an LQG controller"
        )
    return gain


def as_controller(net: Network, K: Any) -> Controller:
    """Check `K`: an array is feedback on the predictor, and a system is output feedback."""
    if not isinstance(K, ct.InputOutputSystem):
        return as_gain(net, K)
    system = state_space("K", K)
    if system.D.shape != net.D.T.shape:
        raise ValueError(
            f"K must have {len(net.C)} inputs and {net.B.shape[1]} outputs to match the plant; "
            f"it has {system.ninputs} and {system.noutputs}"
        )
    if system.isdtime(strict=True):
        if (
            system.dt is not True
            and net.dt is not True
            and not np.isclose(system.dt, net.dt, 1e-9, 0)
        ):
            raise ValueError(
                f"K has the timebase dt={system.dt} and the plant has dt={net.dt}; "
                "sample both with the same period"
            )
    elif system.nstates:
        raise ValueError(
            f"K must be discrete, but its timebase is dt={system.dt}; "
            f"use control.sample_system(K, {net.dt})"
        )
    if net.D.any():
        raise ValueError(
            "output feedback needs a plant with D = 0, since direct feedthrough can close an "
            "algebraic loop; delay the plant's input or output by one step"
        )
    return ct.StateSpace(
        system.A, system.B, system.C, system.D, net.dt, remove_useless_states=False
    )


def controller_matrices(controller: Controller) -> tuple[Array, ...]:
    """Return (K,) or (A, B, C, D), which unlike a StateSpace can be pickled."""
    if isinstance(controller, np.ndarray):
        return (controller,)
    return controller.A, controller.B, controller.C, controller.D


def rebuild_controller(matrices: tuple[Array, ...], net: Network) -> Controller:
    """Undo `controller_matrices`."""
    if len(matrices) == 1:
        return matrices[0]
    return ct.StateSpace(*matrices, net.dt, remove_useless_states=False)


class Loop:
    """The closed loop as a linear map for each pair of arrivals.

    States that no arrival of these links can read are left out, unless `lossy` asks to allow for a
    lost packet anyway. `keep_command` appends the previous command to z.
    """

    def __init__(
        self,
        net: Network,
        controller: Controller,
        *,
        keep_command: bool = False,
        lossy: bool = False,
    ) -> None:
        self.net, self.controller = net, controller
        self.predicts = isinstance(controller, np.ndarray)
        (n, m), p = net.B.shape, len(net.C)
        up, down = max(net.uplink.delays), max(net.downlink.delays)
        up_misses, down_misses = (lossy or can_miss(link) for link in (net.uplink, net.downlink))
        # The number of copies and the width of each block of z.
        self._blocks = {"x": (1, n)}
        if isinstance(controller, np.ndarray):
            self._blocks["error"] = (int(up_misses or up > 0), n)
            self._blocks["surprise"] = (max(up - 1, 0), n)
        else:
            self._blocks["controller"] = (1, controller.nstates)
            self._blocks["measured"] = (up, p)
            self._blocks["seen"] = (int(up_misses), p)
        self._blocks["held"] = (int(down_misses and net.actuator == "hold"), m)
        self._blocks["sent"] = (max(down, int(keep_command)), m)
        self.size = sum(count * width for count, width in self._blocks.values())
        if self.size > MAX_STATES:
            raise checks.SizeError(
                f"the plant and the delays need {self.size} states, above the limit of "
                f"{MAX_STATES}; shorten the delay by sampling more slowly, or reduce the plant"
            )
        sensor = np.zeros((0, 0)) if self.predicts else net.measurement_noise
        self.noise_covariance = block_diag(net.process_noise, sensor)
        edges = np.cumsum([self.size, m, len(self.noise_covariance), m])
        self.offset, self.noise, self.correction = map(slice, edges[:-1], edges[1:])
        self._rows = np.eye(edges[-1])
        self._z: dict[str, list[Array]] = {}
        rows = self._rows
        for name, (count, width) in self._blocks.items():
            self._z[name] = [rows[j * width : (j + 1) * width] for j in range(count)]
            rows = rows[count * width :]

    @property
    def lookahead(self) -> int:
        """How many steps later than the downlink's the uplink's arrival is read."""
        return int(self.predicts)

    @property
    def last_command(self) -> Array:
        """The rows that read the previous command from z; needs `keep_command`."""
        return self._z["sent"][0][:, : self.size]

    def state_labels(self) -> list[str]:
        """Name the entries of z after the plant's states."""
        return [
            f"{name}{j + 1 if count > 1 else ''}[{i}]"
            for name, (count, width) in list(self._blocks.items())[1:]
            for j in range(count)
            for i in range(width)
        ]

    def step(self, up: int, down: int) -> Step:
        """Return the step with these arrivals."""
        net, z, rows = self.net, self._z, self._rows
        (x,), w, v = z["x"], *np.split(rows[self.noise], [len(net.A)])
        following: dict[str, list[Array]] = {}
        if isinstance(self.controller, np.ndarray):
            lead = min(net.downlink.delays)
            estimate = x - sum(z["error"])
            for pending in z["sent"][:lead][::-1]:
                estimate = net.A @ estimate + net.B @ pending
            command = rows[self.offset] - self.controller @ estimate
        else:
            K, (state,) = self.controller, z["controller"]
            following["measured"] = measured = [net.C @ x + v, *z["measured"]]
            estimate = np.zeros_like(v) + sum(z["seen"]) if up == NONE else measured[up]
            command = rows[self.offset] + K.C @ state - K.D @ estimate
            following.update(controller=[K.A @ state - K.B @ estimate], seen=[estimate])
        following["sent"] = sent = [command, *z["sent"]]
        applied = rows[self.correction] + (sum(z["held"]) if down == NONE else sent[down])
        following.update(x=[net.A @ x + net.B @ applied + w], held=[applied])
        if self.predicts:
            surprises = [net.B @ (applied - sent[lead]) + w, *z["surprise"]]
            # The error is what the model missed since the newest measurement was taken.
            error = np.zeros_like(x) + (sum(z["error"]) if up == NONE else 0)
            for surprise in surprises[: 1 if up == NONE else up][::-1]:
                error = net.A @ error + surprise
            following.update(error=[error], surprise=surprises)
        blocks = [block for name, old in z.items() for block in following[name][: len(old)]]
        return Step(np.vstack(blocks), net.C @ x + net.D @ applied, applied, estimate, command)

    @cached_property
    def _modes(self) -> tuple[list[Step], Array, Array]:
        up, down = arrival_chain(self.net.uplink), arrival_chain(self.net.downlink)
        count = len(up.arrivals) * len(down.arrivals)
        check_modes(count)
        check_entries(count * self.size**2, "the modes' matrices", "shorten the delays")
        steps = {(i, j): self.step(i, j) for i in set(up.arrivals) for j in set(down.arrivals)}
        return (
            [steps[i, j] for i in up.arrivals for j in down.arrivals],
            np.kron(up.transition, down.transition),
            np.kron(up.stationary, down.stationary),
        )

    @property
    def steps(self) -> list[Step]:
        """The step of each mode."""
        return self._modes[0]

    @cached_property
    def jump(self) -> JumpSystem:
        """The loop with no offset."""
        steps, transition, initial = self._modes
        following = np.array([step.following for step in steps])
        A, D = following[:, :, : self.size], following[:, :, self.noise]
        return JumpSystem(A, transition, D, self.noise_covariance, initial)


def open_controller(net: Network) -> Controller:
    """Return the zero controller: the predictor, unless the measurements are noisy."""
    if net.measurement_noise.any():
        return as_controller(net, ct.ss([], [], [], np.zeros(net.D.T.shape)))
    return np.zeros(net.B.T.shape)
