"""A loop as a list of equations between numbered values. All loops are written in this one form.

Each state, input, noise and signal has a *slot*: a row of one array of values. The columns of that
array are runs in a simulation, and unit vectors when the loop is lowered to matrices.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .._network._channel import Channel, law_of
from .._network._law import NONE
from .._network._schedule import EVERY_STEP, Arrival, Clock, Route, Schedule, Tick
from .._tools._balls import as_numbers
from .._tools._checks import Array, Indices, SizeError
from ._equation import NO_SLOTS, Equation, Formula, Linear, Switch, apply, pull_back, spread

MAX_STATES, MAX_BUFFERED_STATES = 1000, 100_000


class Flow(NamedTuple):
    """What a linear loop does between two steps: dx/dt = A x + B u + white noise, with u held."""

    x: Indices
    u: Indices
    A: Array
    B: Array
    intensity: Array  # of the white noise
    equations: Sequence[Formula]  # give, in this order, the signals that move with x


class Wiring:
    """The equations of one step, and the names of the values.

    `precise` makes all gains balls, for a certificate. `lossy` allows for a lost packet on every
    link, for a replay; otherwise states that no arrival can read are left out. `buffered`
    allows far more states, for runs, which make no matrix of the whole loop.
    """

    def __init__(
        self, dt: Any, *, precise: bool = False, lossy: bool = False, buffered: bool = False
    ) -> None:
        self.dt, self.precise, self.lossy = dt, precise, lossy
        self.most_states = MAX_BUFFERED_STATES if buffered else MAX_STATES
        self.size = 0
        self.states, self.state_labels = NO_SLOTS, list[str]()
        self.inputs, self.input_labels = NO_SLOTS, list[str]()
        self.noises, self.noise_labels = NO_SLOTS, list[str]()
        self.noise_covariance = self.numbers(np.zeros((0, 0)))
        # Constants of a run, which no equation writes, and their usual values by name.
        self.parameters, self.parameter_values = NO_SLOTS, dict[str, float]()
        self.integration: Formula | None = None  # the update of continuous states, if nonlinear
        self.schedule = Schedule()
        self.equations: list[Equation] = []  # give the signals, in this order
        self.updates: list[Equation] = []  # give the next states, all from the same values
        self.flow: Flow | None = None  # of the continuous states, if they are linear
        # What users can name, and what is wrong with names that they might expect to.
        self.signal_names: dict[str, int] = {}
        self.state_names: dict[str, int] = {}
        self.refused_names: dict[str, str] = {}
        self.remembered: dict[int, int] = {}  # the state that holds a slot's previous value
        self.groups: dict[str, Indices] = {}  # slots that have a role, such as "command"

    def numbers(self, M: Array) -> Array:
        """Return a matrix in this wiring's arithmetic."""
        return as_numbers(M, self.precise)

    def add_signals(self, count: int) -> Indices:
        """Return new slots."""
        self.size += count
        return np.arange(self.size - count, self.size)

    def add_states(self, labels: Sequence[str]) -> Indices:
        """Return the slots of new states. The loop's state has them in the order added."""
        slots = self.add_signals(len(labels))
        self.states = np.concatenate([self.states, slots])
        self.state_labels += labels
        if len(self.states) > self.most_states:
            raise SizeError(
                f"the loop and its delays need at least {len(self.states)} states, above the limit "
                f"of {self.most_states}; shorten the delay by sampling more slowly, or reduce the "
                "plant"
            )
        return slots

    def add_copies(self, name: str, count: int, width: int) -> list[Indices]:
        """Return `count` new groups of `width` states each."""
        labels = [f"{name}{j + 1 if count > 1 else ''}" for j in range(count)]
        slots = self.add_states([f"{label}[{i}]" for label in labels for i in range(width)])
        return list(slots.reshape(count, width))

    def add_inputs(self, labels: Sequence[str]) -> Indices:
        """Return the slots of new exogenous inputs."""
        slots = self.add_signals(len(labels))
        self.inputs = np.concatenate([self.inputs, slots])
        self.input_labels += labels
        return slots

    def add_parameters(self, values: dict[str, float]) -> Indices:
        """Return the slots of new parameters, given their usual values."""
        slots = self.add_signals(len(values))
        self.parameters = np.concatenate([self.parameters, slots])
        self.parameter_values |= values
        return slots

    def add_noises(self, labels: Sequence[str], covariance: Array) -> Indices:
        """Return the slots of new noises, which are independent of all others."""
        slots = self.add_signals(len(labels))
        self.noises = np.concatenate([self.noises, slots])
        self.noise_labels += labels
        self.noise_covariance = self.numbers(block_diag(self.noise_covariance, covariance))
        return slots

    def add_link(self, name: str, channel: Channel, **timing: Any) -> int:
        """Return the number of a new link. `timing` holds further fields of its Route."""
        return self.schedule.add_route(Route(name, law_of(channel), **timing))

    def can_miss(self, link: int) -> bool:
        """Tell whether to allow for a step at which a link has no fresh packet."""
        return self.lossy or self.schedule.routes[link].can_miss

    def add_line(self, name: str, link: int, width: int) -> list[Indices]:
        """Return a group of states for each earlier packet that a link can still deliver."""
        return self.add_copies(name, self.schedule.taps(link)[-1], width)

    def linear(self, targets: Indices, *terms: tuple[Array | float, Indices]) -> Linear:
        """Return targets = the sum of gain @ sources; a number stands for that multiple of I."""
        gains = [
            self.numbers(gain if isinstance(gain, np.ndarray) else gain * np.eye(len(targets)))
            for gain, _ in terms
        ]
        sources = np.concatenate([NO_SLOTS, *(slots for _, slots in terms)])
        return Linear(targets, sources, np.hstack(gains) if gains else None)

    def at_ticks(self, clock: Clock, formula: Formula, held: Indices) -> Equation:
        """Return an equation that is `formula` at a clock's ticks, and copies `held` between."""
        if clock == EVERY_STEP:
            return formula
        cases = {0: formula, NONE: Linear(formula.targets, held)}
        return Switch(self.schedule.number(Tick(clock)), cases)

    def shift(self, newest: Indices, line: Sequence[Indices], clock: Clock = EVERY_STEP) -> None:
        """Make `line` hold the values of `newest` at earlier ticks, the most recent first."""
        if not line:
            return
        slots = np.concatenate(line)
        moved = Linear(slots, np.concatenate([newest, *line[:-1]]))
        self.updates.append(self.at_ticks(clock, moved, slots))
        if clock == EVERY_STEP:
            self.remembered |= dict(zip(newest.tolist(), line[0].tolist(), strict=True))

    def receiver(
        self, link: int, taps: Sequence[Indices], received: Indices, held: Sequence[Indices]
    ) -> Switch:
        """Return what a link receives: the fresh packet's tap, and else `held` or zero."""
        cases = {tap: Linear(received, taps[tap]) for tap in self.schedule.taps(link)}
        cases[NONE] = Linear(received, held[0] if held else NO_SLOTS)
        self.shift(received, held)
        return Switch(self.schedule.number(Arrival(link)), cases)

    def advance(self, values: Array, cues: Sequence[Any], time: float = 0) -> Array:
        """Fill in the signals of `values`, and return the next states.

        `values` holds the states, inputs and noises. Each cue has one number, or one per column.
        """
        for equation in self.equations:
            apply(equation, values, values, cues, time)
        following = np.empty_like(values)
        for equation in self.updates:
            apply(equation, values, following, cues, time)
        return following[self.states]

    def pull_back(self, gradient: Array, later: Array, cues: Sequence[Any]) -> None:
        """Take a gradient back through one step of a linear loop; the adjoint of `advance`.

        `gradient` comes with what this step's values add directly, and is completed in place.
        `later` is the complete gradient of the next step, of which the states are read.
        """
        for equation in self.updates:
            pull_back(equation, later, gradient, cues)
        for equation in reversed(self.equations):
            pull_back(equation, gradient, gradient, cues)

    def reached_from(self, slots: Indices) -> Array:
        """Return for each slot whether it can depend on one of `slots` within the step."""
        reached = np.zeros(self.size, dtype=bool)
        reached[slots] = True
        for equation in self.equations:
            spread(equation, reached)
        return reached


def indexed(name: str, count: int) -> list[str]:
    """Return the labels of a vector's entries."""
    return [f"{name}[{i}]" for i in range(count)]
