"""From a wiring and a specification to the kernel's code."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._jump._noise import noise_factor
from ..._loop._binding import Binding, state_entry
from ..._loop._equation import Equation, Linear, Recorded, Switch, formulas_of
from ..._loop._program_builder import with_constants
from ..._loop._wiring import Wiring
from ..._network._law import NONE
from ..._network._schedule import Schedule
from ..._spec._exogenous import Bounded, Uncertain
from ..._spec._named import rules_of
from ..._spec._sets import ConvexSet, Ellipsoid, factor_of
from ..._tools._balls import as_numbers
from ..._tools._checks import Array
from ..compiled._equations import faint_deviations
from ..compiled._tables import records
from . import _tables as op
from ._branches import with_clipped_branches
from ._code import Writer
from ._limits import WatchedValue, watches
from ._ranges import Coordinates
from ._tables import FIRST_COLUMN, Columns, EnclosingCode, Instruction, Term, TimedRange

_FAINT_REACH = 1000  # standard deviations


class Translated(NamedTuple):
    """The kernel's code, and what Python needs to feed it and to read its findings."""

    code: EnclosingCode
    values: int  # how many there are
    given: dict[int, tuple[float, float]]  # the values that are just a fixed range
    ranges: Coordinates
    coordinates: list[int]  # the value of each
    schedule: Schedule
    noises: int  # standard normal numbers per step
    horizon: int
    watches: list[WatchedValue]  # one for each of the code's limits
    leads: list[int]  # by how many steps each one's failure counts later
    bounded: list[str]
    blocks: dict[int, tuple[str, ...]]  # from which each value of a recorded function stems

    @property
    def is_linear(self) -> bool:
        """Whether it has no recorded function."""
        return not self.blocks


def model_of(wiring: Wiring, binding: Binding, memory: int) -> Translated:
    """Translate a loop. The Bounded inputs of the last `memory` steps keep columns of their own."""
    return _Translation(wiring, binding, memory).model()


class _Translation:
    def __init__(self, wiring: Wiring, binding: Binding, memory: int) -> None:
        self.wiring, self.binding, self.horizon = wiring, binding, binding.spec.horizon
        self.inputs = [binding.spec.exogenous.get(name, 0.0) for name in wiring.input_labels]
        pairs = zip(wiring.input_labels, self.inputs, strict=True)
        self.bounded = [name for name, one in pairs if isinstance(one, Bounded)]
        self.ranges = Coordinates()
        start_sets = [
            (region, entries, *self.ranges.add_set(self._start_names(entries), region))
            for region, entries in _start_sets(wiring, binding)
        ]
        ends = {name: (one.low, one.high) for name, one in binding.uncertain.items()}
        constants = {name: (self.ranges.add(name, *pair), pair[0]) for name, pair in ends.items()}
        parameters = [
            (self.ranges.add(name, *one), one[0]) for name, one in binding.parameters.items()
        ]

        remembered = FIRST_COLUMN + len(self.ranges.names)
        ellipsoid = remembered + memory * len(self.bounded)
        errors = ellipsoid + len(wiring.states)
        columns = Columns(remembered, ellipsoid, errors, errors, memory, len(self.bounded))
        writer = self.writer = Writer(columns)
        self.coordinates = [writer.new_value(remembered, is_steady=True) for _ in self.ranges.names]
        self.states = [writer.new_value(errors, is_steady=False) for _ in wiring.states]
        self.starts = [writer.zero] * len(self.states)
        for start_set in start_sets:
            self._add_starts(*start_set)
        self.slots = dict(zip(wiring.states.tolist(), self.states, strict=True))
        for slot, parameter in zip(wiring.parameters.tolist(), parameters, strict=True):
            self.slots[slot] = self._unknown(*parameter)
        self.constants = {name: self._unknown(*one) for name, one in constants.items()}
        self.series: list[Array] = []
        self.watches: list[WatchedValue] = []
        self.leads: list[int] = []
        self.blocks: dict[int, tuple[str, ...]] = {}

    def _start_names(self, entries: list[int]) -> list[str]:
        return [f"the start of {self.wiring.state_labels[entry]}" for entry in entries]

    def _unknown(self, coordinate: int | None, low: float) -> int:
        return self.writer.constant(low) if coordinate is None else self.coordinates[coordinate]

    def _add_starts(self, region: ConvexSet, entries: list[int], added: Any, box: Any) -> None:
        values = [self._unknown(*one) for one in zip(added, box.lower.tolist(), strict=True)]
        if isinstance(region, Ellipsoid):
            gains = np.column_stack([factor_of(region).outer, region.center])
            values = self.writer.products(gains, [*values, self.writer.one])
        for entry, value in zip(entries, values, strict=True):
            self.starts[entry] = value

    def model(self) -> Translated:
        """Write the instructions of one step."""
        wiring, writer = self.wiring, self.writer
        for label, state in zip(wiring.state_labels, self.states, strict=True):
            self._watch(WatchedValue(f"{label} may be undefined or overflow", state))
        self._add_inputs()
        noises = self._add_noises()
        for equation in wiring.equations:
            self._add_signals(equation)
        for monitor in self.binding.monitors:
            signals = [self.slots[slot] for slot in monitor.slots.tolist()]
            for watch in watches(writer, monitor.rule, signals):
                self._watch(watch, (monitor.first, monitor.last), monitor.lead)
        following: dict[int, int] = {}
        for equation in wiring.updates:
            following |= self._results(equation)
        code = EnclosingCode(
            instructions=records(Instruction, writer.once + writer.repeated),
            once=len(writer.once),
            terms=records(Term, writer.terms),
            numbers=np.array(writer.numbers, dtype=float),
            limits=records(TimedRange, writer.limits),
            series=_table(self.series),
            dt=float(wiring.dt),
            columns=writer.columns,
            states=np.array(self.states, dtype=np.int64),
            starts=np.array(self.starts, dtype=np.int64),
            updates=np.array([following[slot] for slot in wiring.states.tolist()], dtype=np.int64),
        )
        return Translated(
            code, len(writer.rows), writer.given, self.ranges, self.coordinates, wiring.schedule,
            noises, self.horizon, self.watches, self.leads, self.bounded, self.blocks,
        )  # fmt: skip

    def _watch(
        self, watch: WatchedValue, steps: tuple[int, int] | None = None, lead: int = 0
    ) -> None:
        self.writer.watch(
            watch.value, TimedRange(watch.low, watch.high, *(steps or (0, self.horizon)))
        )
        self.watches.append(watch)
        self.leads.append(lead)

    def _known(self, numbers: Any) -> int:
        numbers = np.atleast_1d(numbers)[: self.horizon + 1]
        if (numbers == numbers[0]).all():
            return self.writer.constant(float(numbers[0]))
        self.series.append(numbers)
        return self.writer.stream(op.SERIES, len(self.series) - 1)

    def _add_inputs(self) -> None:
        wiring, writer = self.wiring, self.writer
        for slot, name, one in zip(wiring.inputs, wiring.input_labels, self.inputs, strict=True):
            if isinstance(one, Bounded):
                value = writer.bounded_input(self.bounded.index(name), one.low, one.high)
            elif isinstance(one, Uncertain):
                value, shape = self.constants[name], self._known(one.shape)
                value = value if shape == writer.one else writer.line("multiply", [shape, value])
            else:
                value = self._known(one)
            self.slots[int(slot)] = value
        self.time = writer.stream(op.SERIES, len(self.series))

    def _add_noises(self) -> int:
        """Write the noises in terms of standard normal numbers, and return how many those are."""
        slots, writer = self.wiring.noises, self.writer
        covariance = as_numbers(self.wiring.noise_covariance, precise=True)
        faint = _FAINT_REACH * faint_deviations(covariance)
        for i in np.flatnonzero(faint):
            self.slots[int(slots[i])] = writer.interval(-faint[i], faint[i])
        kept = np.flatnonzero(faint == 0)
        root = noise_factor(covariance[np.ix_(kept, kept)])
        normals = [writer.stream(op.NOISE, i) for i in range(root.shape[1])]
        self.slots |= zip(slots[kept].tolist(), writer.products(root, normals), strict=True)
        return len(normals)

    def _add_signals(self, equation: Equation) -> None:
        recorded = [one for one in formulas_of(equation) if isinstance(one, Recorded)]
        for slot, value in self._results(equation).items():
            if recorded:
                value = self.writer.separated(value)
                name = " or ".join(recorded[0].blocks) or "a block"
                self._watch(
                    WatchedValue(f"an output of {name} may be undefined or overflow", value)
                )
            self.slots[slot] = value

    def _results(self, equation: Equation) -> dict[int, int]:
        """Return the value of each target. Every case of a switch is computed."""
        if isinstance(equation, Switch):
            cases = {number: self._results(case) for number, case in equation.cases.items()}
            numbers, missing = range(NONE, max(cases) + 1), self.writer.undefined
            return {
                slot: self.writer.choice(
                    equation.cue, [cases[i][slot] if i in cases else missing for i in numbers]
                )
                for slot in next(iter(cases.values()))
            }
        if not isinstance(equation, Linear | Recorded):
            raise TypeError(f"a {type(equation).__name__} equation cannot be enclosed")
        sources = [self.slots[slot] for slot in equation.sources.tolist()]
        if isinstance(equation, Recorded):
            results = self._run(equation, sources)
        elif not sources:
            results = [self.writer.zero] * len(equation.targets)
        elif equation.gain is None:
            results = sources
        else:
            results = self.writer.products(equation.gain, sources)
        return dict(zip(equation.targets.tolist(), results, strict=True))

    def _run(self, formula: Recorded, sources: list[int]) -> list[int]:
        writer, values = self.writer, list(sources)
        first = len(writer.rows)
        # A constant, such as a gear, decides its branches exactly and not only up to rounding.
        ends = zip(formula.sources.tolist(), map(writer.given.get, sources), strict=True)
        formula = with_constants(formula, {slot: e[0] for slot, e in ends if e and e[0] == e[1]})
        program = with_clipped_branches(formula.program)
        for name, numbers, constants in program.operations:
            arguments = [values[number] for number in numbers]
            if name == "constant":
                values.append(writer.constant(constants[0]))
            elif name == "time":
                values.append(self.time)
            elif name == "sum":
                shift = [(writer.one, constants[0])] if constants[0] else []
                values.append(writer.sum_of([*shift, *zip(arguments, constants[1:], strict=True)]))
            else:
                values.append(writer.line(name, arguments, constants))
        self.blocks |= dict.fromkeys(range(first, len(writer.rows)), formula.blocks)
        return [values[number] for number in program.results]


def _start_sets(wiring: Wiring, binding: Binding) -> list[tuple[ConvexSet, list[int]]]:
    """Return each set of starts, with the places of its coordinates in the loop's state."""
    initial = binding.spec.initial
    if isinstance(initial, ConvexSet):
        return [(initial, list(range(initial.dim)))]
    return [
        (rule.region, [state_entry(wiring, "initial", label) for label in rule.labels])
        for rule in rules_of("initial", initial)
    ]


def _table(series: list[Array]) -> Array:
    table = np.empty((max(map(len, series), default=1), len(series)))
    for column, numbers in zip(table.T, series, strict=True):
        column[:], column[: len(numbers)] = numbers[-1], numbers
    return table
