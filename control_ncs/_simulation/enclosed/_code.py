"""Writing the kernel's instructions. Each makes one new value, which is known by its number."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

from . import _tables as op
from ._tables import (
    FIRST_COLUMN,
    HUGE,
    MOST_TERMS,
    SLACK,
    Columns,
    Instruction,
    Term,
    TimedRange,
)

_LARGEST_EXPONENT = 1e6  # up to here, subtracting 1 from it hardly changes a power
_COMPARING = {"maximum", "minimum", *op.LOGICAL}


class Writer:
    """Collects instructions. What depends only on the cell is computed once, before step 0."""

    def __init__(self, columns: Columns) -> None:
        self.columns = columns
        self.rows: list[int] = []  # of each value
        self.given: dict[int, tuple[float, float]] = {}  # the values that are just a fixed range
        self.once: list[Instruction] = []
        self.repeated: list[Instruction] = []
        self.terms: list[Term] = []
        self.numbers: list[float] = []
        self.limits: list[TimedRange] = []
        self._steady: set[int] = set()
        self._narrowed: set[int] = set()
        self._made: dict[Any, int] = {}
        self.zero, self.one = self.constant(0.0), self.constant(1.0)
        self.undefined = self.constant(math.nan)
        self._anything = self.interval(-math.inf, math.inf)

    def new_value(self, rows: int, is_steady: bool) -> int:
        """Return a value that no instruction writes yet."""
        self.rows.append(rows)
        if is_steady:
            self._steady.add(len(self.rows) - 1)
        return len(self.rows) - 1

    def interval(self, low: float, high: float) -> int:
        """Return a value of which only a range is known, anew at each step."""
        value = self.new_value(FIRST_COLUMN, is_steady=True)
        self.given[value] = low, high
        return value

    def constant(self, number: float) -> int:
        """Return a value that is this number."""
        if number not in self._made:
            self._made[number] = self.interval(number, number)
        return self._made[number]

    def _make(self, operation: int, reads: Sequence[int], **fields: int) -> int:
        is_steady = operation <= op.SUM and self._steady.issuperset(reads)
        rows = fields.pop("rows", max((self.rows[one] for one in reads), default=FIRST_COLUMN))
        target = self.new_value(rows, is_steady)
        instruction = Instruction(operation, target, rows, **fields)
        (self.once if is_steady else self.repeated).append(instruction)
        return target

    def _make_from_terms(self, operation: int, terms: list[Term], which: int = 0) -> int:
        first = len(self.terms)
        self.terms += terms
        reads = [term.source for term in terms]
        return self._make(operation, reads, first=first, end=len(self.terms), which=which)

    def stream(self, operation: int, which: int) -> int:
        """Return a NOISE or a SERIES."""
        return self._make(operation, (), which=which)

    def sum_of(self, weighted: Sequence[tuple[int, Any]]) -> int:
        """Return a sum of values times weights, which are floats or balls."""
        if len(weighted) > MOST_TERMS:
            halves = weighted[: len(weighted) // 2], weighted[len(weighted) // 2 :]
            return self.sum_of([(self.sum_of(half), 1.0) for half in halves])
        if len(weighted) == 1 and weighted[0][1] == 1:
            return weighted[0][0]
        terms = [self._term(source, weight) for source, weight in weighted]
        if (key := tuple(terms)) not in self._made:
            self._made[key] = self._make_from_terms(op.SUM, terms) if terms else self.zero
        return self._made[key]

    def products(self, gain: Iterable[Any], values: Sequence[int]) -> list[int]:
        """Return a matrix of floats or balls times values that are all defined."""
        results = []
        for row in gain:
            is_zero = [weight == 0 for weight in row]  # of a ball, only if it is exactly 0
            terms = zip(values, row, is_zero, strict=True)
            results.append(self.sum_of([(x, weight) for x, weight, skip in terms if not skip]))
        return results

    def _term(self, source: int, weight: Any) -> Term:
        radius = 2 * float(weight.rad()) if hasattr(weight, "rad") else 0.0
        doubt = SLACK * abs(float(weight)) + radius + 1e-300  # the last is for a weight's underflow
        return Term(source, self.rows[source], float(weight), doubt)

    def choice(self, cue: int, cases: Sequence[int]) -> int:
        """Return the value that a cue picks. The first case is for NONE."""
        if len(set(cases)) == 1:
            return cases[0]
        return self._make_from_terms(op.CHOOSE, [Term(one, self.rows[one]) for one in cases], cue)

    def narrowed(self, value: int) -> int:
        """Return a value, after making its range as small as its columns allow."""
        if value not in self._narrowed:
            self._narrowed.add(value)
            instruction = Instruction(op.NARROW, value, self.rows[value])
            (self.once if value in self._steady else self.repeated).append(instruction)
        return value

    def line(self, name: str, arguments: Sequence[int], numbers: Sequence[float] = ()) -> int:
        """Return the result of a nonlinear operation of a Program."""
        if name == "divide":
            return self.line("multiply", [arguments[0], self.line("power", arguments[1:], [-1.0])])
        if name == "multiply" and arguments[0] == arguments[1]:
            return self.line("power", arguments[:1], [2.0])
        if name == "fail" or not _can_be_covered(name, numbers):
            return self.undefined
        if (key := (name, *arguments, None, *numbers)) not in self._made:
            self._made[key] = self._new_line(name, [*map(self.narrowed, arguments)], numbers)
        return self._made[key]

    def _new_line(self, name: str, arguments: list[int], numbers: Sequence[float]) -> int:
        condition = arguments.pop(0) if name == "select" else self.zero
        a, b = (*arguments, self.zero)[:2]
        difference = self._anything
        if name in _COMPARING and a not in self.given and b not in self.given:
            difference = self.narrowed(self.sum_of([(a, 1.0), (b, -1.0)]))
        first = len(self.numbers)
        self.numbers += numbers
        fields = {"a": a, "b": b, "difference": difference, "condition": condition}
        fields |= {"first": first, "end": len(self.numbers)}
        fields["rows"] = max(self.rows[a], self.rows[b])
        return self._make(op.LINES.index(name), [a, b, condition], **fields)

    def separated(self, value: int) -> int:
        """Return a copy of a value whose rest has a column of its own."""
        column = self.columns.end
        self.columns = self.columns._replace(end=column + 1)
        return self._make(op.SEPARATE, [value], a=value, which=column, rows=column + 1)

    def bounded_input(self, number: int, low: float, high: float) -> int:
        """Return a value that takes any number of a range at each step, in a remembered column."""
        value, rows = self.interval(low, high), self.columns.ellipsoid
        return self._make(op.REMEMBER, [value], a=value, which=number, rows=rows)

    def watch(self, value: int, limit: TimedRange) -> None:
        """Narrow a value, and compare it with a limit."""
        instruction = Instruction(op.WATCH, value, self.rows[value], which=len(self.limits))
        self.repeated.append(instruction)
        self.limits.append(limit)
        if value not in self._steady:
            self._narrowed.add(value)


def _can_be_covered(name: str, numbers: Sequence[float]) -> bool:
    if name == "power":
        return 0 < abs(numbers[0]) <= _LARGEST_EXPONENT
    abscissas = list(numbers[: len(numbers) // 2])
    return abscissas == sorted(abscissas) and all(abs(number) < HUGE for number in numbers)
