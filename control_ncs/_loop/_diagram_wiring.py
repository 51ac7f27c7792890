"""A diagram's equations. Continuous blocks flow together while every other signal is held."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import block_diag

from .._network._law import NONE
from .._network._link import Link
from .._network._schedule import EVERY_STEP, Entry
from .._tools._balls import times
from .._tools._checks import Array, Indices
from ._blocks import CONTINUOUS, DISCRETE, Block, evaluate
from ._circuit import Circuit, Stage
from ._equation import NO_SLOTS, Equation, Formula, Linear, Nonlinear, Switch, apply
from ._sampling import check_growth, hold, rounded_noise, sample_noise
from ._wiring import Flow, Wiring

# Into nonlinear blocks, white noise is held for slices of a step, each this share of the fastest
# time constant at rest. The variance that it builds up is then right to about 0.5%.
_SLICE, _MOST_SLICES = 0.25, 64


def wire_diagram(wiring: Wiring, circuit: Circuit) -> Wiring:
    """Write a diagram into an empty wiring. The states are the blocks', and then the links'."""
    wires = _Wires(wiring, circuit)
    for stage in circuit.stages:
        wiring.equations += wires.outputs(stage)
    for block in circuit.blocks:
        if block.timing == DISCRETE and block.states:
            x, clock = wires.states[block.name], circuit.clocks.of(block)
            wiring.updates.append(wiring.at_ticks(clock, wires.dynamics(block, x), x))
    if any(block.timing == CONTINUOUS for block in circuit.blocks):
        wiring.updates.append(_ContinuousPart(wires).update())
    if not len(wiring.states):  # a jump system needs one
        wiring.updates.append(Linear(wiring.add_states(["unused"]), NO_SLOTS))
    return wiring


class _Wires:
    """The slots of a diagram's signals, and the equations of single blocks and links."""

    def __init__(self, wiring: Wiring, circuit: Circuit) -> None:
        self.wiring, self.circuit = wiring, circuit
        self.states = {one.name: wiring.add_states(one.state_names) for one in circuit.blocks}
        wiring.groups["state"] = wiring.states
        for block in circuit.blocks:
            if block.model is not None and block.model.ratio is not None:
                cause = "is a state of a transfer function, which has none of its own to name; "
                cause += "use its output, or give the block in state space"
                wiring.refused_names |= dict.fromkeys(block.state_names, cause)
            wiring.state_names |= zip(
                block.state_names, self.states[block.name].tolist(), strict=True
            )
        names = wiring.signal_names
        names |= zip(
            circuit.outputs, wiring.add_signals(len(circuit.outputs)).tolist(), strict=True
        )
        names |= zip(circuit.inputs, wiring.add_inputs(circuit.inputs).tolist(), strict=True)
        for group in circuit.noise:
            names |= zip(group.names, wiring.add_noises(*group).tolist(), strict=True)
        white = circuit.white_names
        wiring.refused_names |= dict.fromkeys(
            white, "is white noise, which has no value at an instant; use a signal that it drives"
        )
        self.white = wiring.add_signals(len(white))
        if white:
            wiring.equations.append(Linear(self.white, NO_SLOTS))
        self._slots = names | dict(zip(white, self.white.tolist(), strict=True))
        for link in circuit.links:
            clock, expires = circuit.clocks.of(link), link.missing == "zero"
            wiring.add_link(link.name, link.channel, clock=clock, plan=link.plan, expires=expires)
        self._receivers = {link.name: self._receiver(link) for link in circuit.links}
        self._held = {block.name: self._held_outputs(block) for block in circuit.blocks}

    def slots(self, names: tuple[str, ...] | list[str]) -> Indices:
        """Return the slots of signals."""
        return np.array([self._slots[name] for name in names], dtype=np.intp)

    def _receiver(self, link: Link) -> Switch:
        """Write a link's states, and return the equation of its newest packet."""
        wiring, width, sent = self.wiring, len(link.inputs), self.slots(link.inputs)
        number = self.circuit.links.index(link)
        route = wiring.schedule.routes[number]
        in_flight = wiring.add_line(f"{link.name}_sent", number, width)
        outlasts_its_step = route.has_entries or not route.expires
        holds = wiring.can_miss(number) and outlasts_its_step
        held = wiring.add_copies(f"{link.name}_held", int(holds), width)
        wiring.shift(sent, in_flight, route.clock)
        packet = wiring.add_signals(width) if route.has_entries else self.slots(link.outputs)
        return wiring.receiver(number, [sent, *in_flight], packet, held)

    def _held_outputs(self, block: Block) -> Indices:
        """Return states that keep a block's outputs between its ticks, if it needs any."""
        if self.circuit.clocks.of(block) == EVERY_STEP:
            return NO_SLOTS
        (held,) = self.wiring.add_copies(f"{block.name}_held", 1, len(block.outputs))
        self.wiring.shift(self.slots(block.outputs), [held])
        return held

    def outputs(self, stage: Stage) -> list[Equation]:
        """Return the equations of a stage's signals."""
        part, rows = stage
        if isinstance(part, Link):
            return self._link_outputs(part, rows)
        formula, clock = self.output(part, rows), self.circuit.clocks.of(part)
        if clock == EVERY_STEP:
            return [formula]
        return [self.wiring.at_ticks(clock, formula, self._held[part.name][rows])]

    def _link_outputs(self, link: Link, rows: list[int]) -> list[Equation]:
        schedule, whole = self.wiring.schedule, self._receivers[link.name]
        # Where these outputs stand in a packet, with a row for each entry of its plan.
        places = np.arange(len(link.inputs)).reshape(-1, len(link.outputs))[:, rows]
        packet = whole.cases[NONE].targets[places]
        cases = {}
        for tap, case in whole.cases.items():
            sources = case.sources[places.ravel()] if len(case.sources) else NO_SLOTS
            cases[tap] = Linear(packet.ravel(), sources)
        received, number = Switch(whole.cue, cases), self.circuit.links.index(link)
        if not schedule.routes[number].has_entries:
            return [received]
        targets = self.slots(link.outputs)[rows]
        entries = {entry: Linear(targets, slots) for entry, slots in enumerate(packet)}
        entries[NONE] = Linear(targets, NO_SLOTS)
        return [received, Switch(schedule.number(Entry(number)), entries)]

    def output(self, part: Block, rows: list[int]) -> Formula:
        """Return the formula of some of a block's outputs."""
        targets = self.slots(part.outputs)[rows]
        direct = {name for i in rows for name in self.circuit.reads[part.outputs[i]]}
        columns = [j for j, name in enumerate(part.inputs) if name in direct]
        x, u = self.states[part.name], self.slots(part.inputs)[columns]
        if (model := part.model) is not None:
            terms = (model.C[rows], x), (model.D[np.ix_(rows, columns)], u)
            return self.wiring.linear(targets, *terms)
        function = partial(_nonlinear_output, part, rows, columns)
        return Nonlinear(targets, np.concatenate([x, u]), function)

    def dynamics(self, block: Block, targets: Indices) -> Formula:
        """Return the equation of a block's next state, or of its rate of change."""
        x, u = self.states[block.name], self.slots(block.inputs)
        if block.model is not None:
            return self.wiring.linear(targets, (block.model.A, x), (block.model.B, u))
        return Nonlinear(targets, np.concatenate([x, u]), partial(_nonlinear_dynamics, block))


def _nonlinear_output(
    block: Block, rows: list[int], columns: list[int], time: float, sources: Array
) -> Array:
    inputs = np.zeros((len(block.inputs), sources.shape[1]))
    states, inputs[columns] = np.split(sources, [len(block.states)])
    return evaluate(block, "output", time, states, inputs)[rows]


def _nonlinear_dynamics(block: Block, time: float, sources: Array) -> Array:
    return evaluate(block, "dynamics", time, *np.split(sources, [len(block.states)]))


class _ContinuousPart:
    """All continuous blocks, as one differential equation in their states."""

    def __init__(self, wires: _Wires) -> None:
        wiring, circuit = self.wiring, self.circuit = wires.wiring, wires.circuit
        blocks = [block for block in circuit.blocks if block.timing == CONTINUOUS]
        self.x = np.concatenate([wires.states[block.name] for block in blocks])
        self.state_names = [name for block in blocks for name in block.state_names]
        rates = [wiring.add_signals(len(block.states)) for block in blocks]
        self.rates, self.white = np.concatenate(rates), wires.white
        self.equations = [wires.output(block, rows) for block, rows in circuit.flowing]
        self.equations += map(wires.dynamics, blocks, rates)
        self.unsampled_outputs = [
            wires.output(part, rows)
            for part, rows in circuit.stages
            if isinstance(part, Block) and part.timing != DISCRETE
        ]
        read = np.concatenate([one.sources for one in self.equations])
        own = np.concatenate([self.x, self.white, *(one.targets for one in self.equations)])
        self.held = np.setdiff1d(read, own)
        self.size = wiring.size
        self.intensity = block_diag(np.zeros((0, 0)), *(one.matrix for one in circuit.white_noise))

    def _rate(self, time: float, given: Array) -> Array:
        """Return dx/dt for columns of (x, held signals, white noise)."""
        values = self.wiring.numbers(np.zeros((self.size, given.shape[1])))
        values[np.concatenate([self.x, self.held, self.white])] = given
        for equation in self.equations:
            apply(equation, values, values, (), time)
        return values[self.rates]

    def update(self) -> Equation:
        """Return the equation of the continuous states after one step."""
        if any(isinstance(one, Nonlinear) for one in self.equations):
            return self._integrated()
        wiring, n, m = self.wiring, len(self.x), len(self.held)
        rate = self._rate(0, wiring.numbers(np.eye(n + m + len(self.white))))
        A, B, entry = np.split(rate, [n, n + m], axis=1)
        check_growth("the diagram's continuous part", A.astype(float), wiring.dt)
        step, effect = hold(A, B, wiring.dt)
        terms = [(step, self.x), (effect, self.held)]
        intensity = np.zeros((n, n))
        if len(self.white):
            intensity = times(times(entry, wiring.numbers(self.intensity)), entry.T)
            sample = sample_noise if wiring.precise else rounded_noise
            added = wiring.add_noises(self.state_names, sample(A, intensity, wiring.dt))
            terms.append((wiring.numbers(np.eye(n)), added))
        wiring.flow = Flow(self.x, self.held, A, B, intensity, self.unsampled_outputs)
        return wiring.linear(self.x, *terms)

    def _slices(self) -> int:
        """Return for how many parts of a step white noise is drawn."""
        n, step = len(self.x), 1e-6
        at_rest = np.zeros((n + len(self.held) + len(self.white), n + 1))
        at_rest[:n, 1:] = step * np.eye(n)
        try:
            with np.errstate(all="ignore"):
                rates = self._rate(0, at_rest)
                speed = np.abs(np.linalg.eigvals((rates[:, 1:] - rates[:, :1]) / step)).max()
        except (ArithmeticError, ValueError, LookupError):  # 0 is outside a block's domain
            return _MOST_SLICES // 8
        return int(np.clip(math.ceil(speed * self.wiring.dt / _SLICE), 1, _MOST_SLICES))

    def _integrated(self) -> Nonlinear:
        wiring, names = self.wiring, self.circuit.white_names
        slices = self._slices() if names else 1
        noises = [
            wiring.add_noises(
                [name if slices == 1 else f"{name}:{j}" for name in names],
                self.intensity * slices / wiring.dt,
            )
            for j in range(slices)
        ]
        sources = np.concatenate([self.x, self.held, *noises])
        functions = sum(isinstance(equation, Nonlinear) for equation in self.equations)
        calls = 8 * slices * functions  # the solver takes one step, if the rates are smooth
        return Nonlinear(self.x, sources, partial(self._integrate, slices), calls)

    def _integrate(self, slices: int, time: float, sources: Array) -> Array:
        n, width = len(self.x), self.wiring.dt / slices
        x, held, noises = np.split(sources, [n, n + len(self.held)])
        for j, noise in enumerate(np.split(noises, slices)):
            x = self._solve(x, np.vstack([held, noise]), time + j * width, width)
        return x

    def _solve(self, x: Array, held: Array, start: float, width: float) -> Array:
        """Integrate all runs together. If that fails, halve them; a run that escapes gets NaN."""
        result, alive = np.full(x.shape, np.nan), np.isfinite(np.vstack([x, held])).all(axis=0)
        if not alive.any():
            return result
        x, held = x[:, alive], held[:, alive]

        def rate(time: float, flat: Array) -> Array:
            return self._rate(time, np.vstack([flat.reshape(x.shape), held])).ravel()

        sizes = np.abs(x).max(axis=1, keepdims=True) + np.zeros_like(x)
        solution = solve_ivp(
            rate, (start, start + width), x.ravel(), first_step=(start + width) - start,
            rtol=1e-7, atol=1e-9 * np.where(sizes > 0, sizes, 1e-3).ravel(),
        )  # fmt: skip
        if solution.success:
            result[:, alive] = solution.y[:, -1].reshape(x.shape)
        elif x.shape[1] > 1:
            halves = zip(np.array_split(x, 2, axis=1), np.array_split(held, 2, axis=1), strict=True)
            result[:, alive] = np.hstack([self._solve(*half, start, width) for half in halves])
        return result
