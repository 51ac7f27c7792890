"""A diagram's equations. Continuous blocks flow together while every other signal is held."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.linalg import block_diag

from .._network._law import NONE
from .._network._link import Link
from .._network._schedule import EVERY_STEP, Entry
from .._tools._balls import times
from .._tools._checks import Array, Indices, SizeError
from ._blocks import CONTINUOUS, DISCRETE, Block, evaluate
from ._circuit import Circuit, Stage
from ._equation import NO_SLOTS, Equation, Formula, Linear, Nonlinear, Recorded, Switch, apply
from ._integration import MAX_UNROLLED, adaptive_step, rate_program, runge_kutta, slices_at_rest
from ._program_builder import ProgramBuilder
from ._sampling import check_growth, hold, rounded_noise, sample_noise
from ._wiring import Flow, Wiring


def wire_diagram(wiring: Wiring, circuit: Circuit) -> Wiring:
    """Write a diagram into an empty wiring. The states are the blocks', and then the links'."""
    wires = Wires(wiring, circuit)
    for stage in circuit.stages:
        wiring.equations += wires.outputs(stage)
    for block in circuit.blocks:
        if block.timing == DISCRETE and block.states:
            x, clock = wires.states[block.name], circuit.clocks.of(block)
            wiring.updates.append(wiring.at_ticks(clock, wires.dynamics(block, x), x))
    if any(block.timing == CONTINUOUS for block in circuit.blocks):
        wiring.updates.append(wires.continuous_update())
    if not len(wiring.states):  # a jump system needs one
        wiring.updates.append(Linear(wiring.add_states(["unused"]), NO_SLOTS))
    return wiring


class Wires:
    """The slots of a diagram's signals, and the equations of single blocks and links."""

    def __init__(self, wiring: Wiring, circuit: Circuit, inputs_are_signals: bool = False) -> None:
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
        self._parameters = {
            one.name: wiring.add_parameters(one.named_parameters) for one in circuit.blocks
        }
        names = wiring.signal_names
        names |= zip(
            circuit.outputs, wiring.add_signals(len(circuit.outputs)).tolist(), strict=True
        )
        if inputs_are_signals:
            inputs = wiring.add_signals(len(circuit.inputs))
        else:
            inputs = wiring.add_inputs(circuit.inputs)
        names |= zip(circuit.inputs, inputs.tolist(), strict=True)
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
        return self._nonlinear(part, "output", targets, rows, columns)

    def dynamics(self, block: Block, targets: Indices) -> Formula:
        """Return the equation of a block's next state, or of its rate of change."""
        x, u = self.states[block.name], self.slots(block.inputs)
        if block.model is not None:
            return self.wiring.linear(targets, (block.model.A, x), (block.model.B, u))
        return self._nonlinear(block, "dynamics", targets, [*range(len(x))], [*range(len(u))])

    def continuous_update(self) -> Formula:
        """Return the equation of all continuous states after one step."""
        return _ContinuousPart(self).update()

    def _nonlinear(
        self, block: Block, method: str, targets: Indices, rows: list[int], columns: list[int]
    ) -> Formula:
        """Return the formula of some rows of a function, which read only some of its inputs."""
        x, u = self.states[block.name], self.slots(block.inputs)
        slots = np.concatenate([x, u, self._parameters[block.name]])
        read = [*range(len(x)), *(len(x) + j for j in columns), *range(len(x) + len(u), len(slots))]
        function = partial(_called, block, method, rows, read, len(slots))
        if method not in block.programs:
            return Nonlinear(targets, slots[read], function)
        builder = ProgramBuilder(len(read))
        sources = [read.index(i) if i in read else builder.constant(0) for i in range(len(slots))]
        results = builder.inline(block.programs[method], sources)
        program = builder.finish([results[i] for i in rows])
        if method == "output" and not program.operations:
            return Linear(targets, slots[read][list(program.results)])
        return Recorded(targets, slots[read], program, (block.name,), block.system and function)


def _called(
    block: Block,
    method: str,
    rows: list[int],
    read: list[int],
    size: int,
    time: float,
    given: Array,
) -> Array:
    sources = np.zeros((size, given.shape[1]))
    sources[read] = given
    return evaluate(block, method, time, sources)[rows]


class _ContinuousPart:
    """All continuous blocks, as one differential equation in their states."""

    def __init__(self, wires: Wires) -> None:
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

    def update(self) -> Formula:
        """Return the equation of the continuous states after one step."""
        if not all(isinstance(one, Linear) for one in self.equations):
            self.wiring.integration = self._integrated()
            return self.wiring.integration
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

    def _integrated(self) -> Formula:
        wiring, circuit, names = self.wiring, self.circuit, self.circuit.white_names
        given, n = np.concatenate([self.x, self.held, self.white]), len(self.x)
        slices = circuit.substeps or 1
        if names and not circuit.substeps:
            slices = slices_at_rest(self._usual_rate, n, len(given), wiring.dt)
        noises = [
            wiring.add_noises(
                [name if slices == 1 else f"{name}:{j}" for name in names],
                self.intensity * slices / wiring.dt,
            )
            for j in range(slices if names else 0)
        ]
        sources = np.concatenate([self.x, self.held, *noises])
        solver = partial(adaptive_step, self._rate, n, len(names), slices, wiring.dt)
        if circuit.adapts:
            functions = sum(isinstance(equation, Nonlinear) for equation in self.equations)
            calls = 8 * slices * max(functions, 1)  # one step, if the rates are smooth
            return Nonlinear(self.x, sources, solver, calls)
        rate = rate_program(self.equations, given, self.rates)
        if 4 * slices * len(rate.operations) > MAX_UNROLLED:
            raise SizeError(
                f"{slices} Runge-Kutta steps of the continuous blocks take more than the limit of "
                f"{MAX_UNROLLED:,} operations; choose a smaller dt, or simplify their functions"
            )
        program = runge_kutta(rate, len(names), wiring.dt, slices)
        parts = [one for one in self.equations if isinstance(one, Recorded)]
        blocks = tuple(dict.fromkeys(name for one in parts for name in one.blocks))
        has_functions = all(one.function for one in parts)
        return Recorded(self.x, sources, program, blocks, solver if has_functions else None)

    def _usual_rate(self, time: float, given: Array) -> Array:
        """As `_rate`, with the parameters at their usual values."""
        given, wiring = given.copy(), self.wiring
        for slot, value in zip(wiring.parameters, wiring.parameter_values.values(), strict=True):
            given[len(self.x) + np.flatnonzero(self.held == slot)] = value
        return self._rate(time, given)
