"""A loop as a list of equations between numbered values. All loops are written in this one form.

Each state, input, noise and signal has a *slot*: a row of one array of values. The columns of that
array are runs in a simulation, and unit vectors when the loop is lowered to matrices.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .._network._arrivals import NONE, can_miss
from .._network._channel import Channel, played_out
from .._tools._balls import as_numbers, times
from .._tools._checks import Array, Indices, SizeError

MAX_STATES, MAX_BUFFERED_STATES = 1000, 100_000
NO_SLOTS: Indices = np.zeros(0, dtype=np.intp)


class Linear(NamedTuple):
    """targets = gain @ sources. Without a gain it is a copy, and without sources it is zero."""

    targets: Indices
    sources: Indices
    gain: Array | None = None


class Switch(NamedTuple):
    """One equation for each arrival on a link, all with the same targets."""

    link: int
    cases: dict[int, Linear]


class Nonlinear(NamedTuple):
    """targets = function(time, sources), for all runs at once. Only a simulation takes these."""

    targets: Indices
    sources: Indices
    function: Callable[[float, Array], Array]


Equation = Linear | Switch | Nonlinear


class Wiring:
    """The equations of one step, and the names of the values.

    `precise` makes all gains balls, for a certificate. `lossy` allows for a lost packet on every
    link, for a replay; otherwise states that no arrival can read are left out. `buffered`
    allows far more states, for the compiled simulator, which makes no matrix of the whole loop.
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
        self.links: dict[str, Channel] = {}
        self.read_ahead: set[int] = set()  # links whose arrival at the next step is read
        self.equations: list[Equation] = []  # give the signals, in this order
        self.updates: list[Equation] = []  # give the next states, all from the same values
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

    def add_noises(self, labels: Sequence[str], covariance: Array) -> Indices:
        """Return the slots of new noises, which are independent of all others."""
        slots = self.add_signals(len(labels))
        self.noises = np.concatenate([self.noises, slots])
        self.noise_labels += labels
        self.noise_covariance = self.numbers(block_diag(self.noise_covariance, covariance))
        return slots

    def add_link(self, name: str, channel: Channel) -> int:
        """Return the number of a new link."""
        self.links[name] = channel
        return len(self.links) - 1

    def can_miss(self, channel: Channel) -> bool:
        """Tell whether to allow for a step with no fresh packet."""
        return self.lossy or can_miss(channel)

    def linear(self, targets: Indices, *terms: tuple[Array | float, Indices]) -> Linear:
        """Return targets = the sum of gain @ sources; a number stands for that multiple of I."""
        gains = [
            self.numbers(gain if isinstance(gain, np.ndarray) else gain * np.eye(len(targets)))
            for gain, _ in terms
        ]
        sources = np.concatenate([NO_SLOTS, *(slots for _, slots in terms)])
        return Linear(targets, sources, np.hstack(gains) if gains else None)

    def shift(self, newest: Indices, line: Sequence[Indices]) -> None:
        """Make `line` hold the past values of `newest`, the most recent first."""
        if line:
            self.updates.append(Linear(np.concatenate(line), np.concatenate([newest, *line[:-1]])))
            self.remembered |= dict(zip(newest.tolist(), line[0].tolist(), strict=True))

    def receiver(
        self, link: int, taps: Sequence[Indices], received: Indices, held: Sequence[Indices]
    ) -> Switch:
        """Return what a link puts out: taps[d] for a packet of delay d, and else `held` or zero."""
        delays = played_out(list(self.links.values())[link]).delays
        cases = {d: Linear(received, taps[d]) for d in range(min(delays), max(delays) + 1)}
        cases[NONE] = Linear(received, held[0] if held else NO_SLOTS)
        self.shift(received, held)
        return Switch(link, cases)

    def advance(self, values: Array, arrivals: Sequence[Any], time: float = 0) -> Array:
        """Fill in the signals of `values`, and return the next states.

        `values` holds the states, inputs and noises. Each link has one arrival, or one per column.
        """
        for equation in self.equations:
            apply(equation, values, values, arrivals, time)
        following = np.empty_like(values)
        for equation in self.updates:
            apply(equation, values, following, arrivals, time)
        return following[self.states]


def indexed(name: str, count: int) -> list[str]:
    """Return the labels of a vector's entries."""
    return [f"{name}[{i}]" for i in range(count)]


def longest_delay(channel: Channel) -> int:
    """Return how many past values a link can still deliver."""
    return max(played_out(channel).delays)


def apply(
    equation: Equation, values: Array, out: Array, arrivals: Sequence[Any], time: float
) -> None:
    """Evaluate an equation on `values`, and write its targets into `out`."""
    if isinstance(equation, Nonlinear):
        out[equation.targets] = equation.function(time, values[equation.sources])
    elif isinstance(equation, Linear):
        out[equation.targets] = _combine(equation, values[equation.sources])
    elif np.ndim(arrival := arrivals[equation.link]) == 0:
        apply(equation.cases[arrival], values, out, arrivals, time)
    else:
        for one in np.unique(arrival):
            case, runs = equation.cases[one], np.flatnonzero(arrival == one)
            out[np.ix_(case.targets, runs)] = _combine(case, values[np.ix_(case.sources, runs)])


def _combine(equation: Linear, sources: Array) -> Array:
    if not len(sources):
        return as_numbers(np.zeros((1, 1)), sources.dtype == object)
    return sources if equation.gain is None else times(equation.gain, sources)
