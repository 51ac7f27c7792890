"""Blocks and links that join by the names of their signals."""

from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np

from .forms import ONE, Form, apply, combine, exact, sources
from .packets import Channel, Clock, sending, stamps
from .sampling import sample


class Block(NamedTuple):
    """A linear block. `dt` is 0 if it is continuous, and None if it is static and takes either."""

    name: str
    inputs: list
    outputs: list
    states: list
    matrices: tuple
    dt: float | None
    clock: Clock = Clock()

    @property
    def full_states(self):
        return [f"{self.name}.{state}" for state in self.states]


class Link(NamedTuple):
    """With a `plan`, the inputs are the outputs of that many periods, the earliest first."""

    inputs: list
    outputs: list
    channel: Channel
    missing: str = "hold"
    clock: Clock = Clock()
    plan: int | None = None

    def carried(self, stamps):
        """Return the step and the names of the values that it now puts out, or None for 0."""
        heard = [k for k, stamp in enumerate(stamps) if stamp is not None]
        if not heard:
            return None
        now, sent = len(stamps) - 1, stamps[heard[-1]]
        entry = (now - (heard[-1] if self.plan is None else sent)) // self.clock.period
        last, width = (self.plan or 1) - 1, len(self.outputs)
        if entry > last and self.missing == "zero":
            return None
        return sent, self.inputs[min(entry, last) * width :][:width]


class Uncertain(NamedTuple):
    """The shape times an unknown constant, which a start gives under the input's name."""

    low: float
    high: float
    shape: object = 1


def _at(samples, k):
    samples = np.atleast_1d(samples)
    return float(samples[min(k, len(samples) - 1)])


def _names(key):
    return [key] if isinstance(key, str) else list(key)


class Diagram:
    """A diagram without algebraic loops. The states in `initial` are unknowns; others start at 0.

    Signals that no continuous or timeless block produces are held over each step.
    """

    def __init__(self, blocks, links, dt, exogenous=(), noise=(), intensity=(), initial=()):
        self.blocks, self.links, self.initial = blocks, links, list(initial)
        self.exogenous, self.white = dict(exogenous), dict(intensity)
        self.channels = [link.channel for link in links]
        self.clocks = [link.clock for link in links]
        self.states = [state for block in blocks for state in block.full_states]
        self.flowing = [state for block in blocks if block.dt == 0 for state in block.full_states]
        # Each output, and each state's next value or rate, as coefficients by name.
        self.reads, self.moves = {}, {}
        for block in blocks:
            A, B, C, D = map(exact, block.matrices)
            names = block.full_states + block.inputs
            for table, made, rows in [
                (self.reads, block.outputs, np.hstack([C, D])),
                (self.moves, block.full_states, np.hstack([A, B])),
            ]:
                for name, row in zip(made, rows, strict=True):
                    table[name] = {n: c for n, c in zip(names, row, strict=True) if c}
        self.noises = [
            (_names(key), *sources(exact(np.atleast_2d(covariance))))
            for key, covariance in dict(noise).items()
        ]
        if self.flowing:
            self._sample(dt)
        self.variances = [variance for *_, variances in self.noises for variance in variances]

    def _sample(self, dt):
        """Replace the rates of the continuous states by their moves over one step."""
        unheld = {name for block in self.blocks if not block.dt for name in block.outputs}

        def expanded(row):
            parts = [expanded(self.reads[n]) if n in unheld else Form({n: 1}) for n in row]
            return combine(row.values(), parts) or Form()

        rates = [expanded(self.moves[state]) for state in self.flowing]
        held = sorted({name for rate in rates for name in rate} - {*self.flowing, *self.white})
        F, G, E = (
            exact([[rate.get(name, 0) for name in names] for rate in rates])
            for names in (self.flowing, held, self.white)
        )
        intensity = exact((E * exact(list(self.white.values()))) @ E.T)
        rows, columns, variances = sample(F, G, intensity, dt)
        for state, row in zip(self.flowing, rows, strict=True):
            self.moves[state] = dict(zip(self.flowing + held, row, strict=True))
        self.noises.append((self.flowing, columns, variances))

    def advance(self, past, state, given, history):
        """Return every signal and state of this step, and the next state.

        `past` has the signals of earlier steps, and `history` the links' stamps up to this one.
        `given` has the inputs and noises, and under a continuous state's name what white noise adds
        to it. Values are numbers or forms.
        """
        now, carried = len(past), {}
        for i, link in enumerate(self.links):
            sent, names = link.carried([arrivals[i] for arrivals in history]) or (
                None,
                link.outputs,
            )
            carried |= {out: (sent, name) for out, name in zip(link.outputs, names, strict=True)}
        resting = [block for block in self.blocks if not block.clock.ticks(now, history[-1])]
        held_outputs = {name for block in resting for name in block.outputs}
        held_states = {name for block in resting for name in block.full_states}

        def total(row):
            return combine(row.values(), [value(name) for name in row])

        @cache
        def value(name):
            if name in state:
                return state[name]
            if name in held_outputs:
                return past[-1][name] if past else 0
            if name in self.reads:
                return total(self.reads[name])
            if name not in carried:
                return 0 if name in self.white else given[name]
            sent, source = carried[name]
            if sent is None:
                return 0
            return value(source) if sent == now else past[sent][source]

        signals = {name: value(name) for name in [*given, *self.reads, *carried, *state]}
        following = {
            name: combine([1, 1], [total(row), given.get(name, 0)])
            for name, row in self.moves.items()
        }
        return signals, following | {name: state[name] for name in held_states}

    def packets(self, horizon):
        """The number of steps whose packets matter."""
        return horizon + 1

    def begin(self):
        state = {name: Form({name: 1} if name in self.initial else {}) for name in self.states}
        return (), (), state

    def step(self, memory, k, arrivals, noises):
        """Return the signals of step k, as a list of one dict, and the next memory."""
        (past, history, state), given, noises = memory, {}, iter(noises)
        history = (*history, arrivals)
        for name, entry in self.exogenous.items():
            key, samples = (name, entry.shape) if isinstance(entry, Uncertain) else (ONE, entry)
            given[name] = Form({key: Fraction(_at(samples, k))})
        for names, columns, variances in self.noises:
            own = [next(noises) for _ in variances]
            given.update(zip(names, apply(columns, own), strict=True))
        signals, following = self.advance(past, state, given, history)
        return [signals], ((*past, signals), history, following)


def replay(diagram, fates, exogenous, initial, noise, steps=None):
    """Return each signal and state over time, given one list of fates per link.

    Without timing, the number of `steps` is that of the fates.
    """
    inputs, steps, pattern = {**exogenous, **noise}, steps or len(fates[0]), []
    for clock, own in zip(diagram.clocks, fates, strict=True):
        pattern.append(stamps(own, sending(clock, pattern, steps), steps))
    history = [tuple(one[k] for one in pattern) for k in range(steps)]
    past, state = [], {name: float(initial.get(name, 0)) for name in diagram.states}
    for k in range(steps):
        given = {name: _at(samples, k) for name, samples in inputs.items()}
        signals, state = diagram.advance(past, state, given, history[: k + 1])
        past.append(signals)
    return {name: np.array([float(signals[name]) for signals in past]) for name in past[0]}
