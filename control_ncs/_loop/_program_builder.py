"""Writing programs. No shortcut here changes a result in floats, so none moves a jump."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from .._tools._checks import Array
from ._equation import Recorded
from ._program import COMPARISONS, Operation, Program, value_of

# Apart from the overflow of sums and products, only these turn numbers into NaN.
_PARTIAL = {"divide", "power", "sqrt", "exp", "log", "arcsin", "fail"}
_DEEPEST = 50  # operations through which a choice is moved back


class ProgramBuilder:
    """A growing program, in which equal operations are made once. Values are known by number."""

    def __init__(self, sources: int) -> None:
        self.sources = sources
        self.operations = [Operation("source")] * sources  # one for each value
        self.can_fail = [False] * sources  # by its own operation, or an earlier one
        self._numbers: dict[Operation, int] = {}

    def constant(self, value: float) -> int:
        """Return a constant."""
        if not math.isfinite(value):
            return self._made(Operation("fail"))
        return self._made(Operation("constant", (), (float(value) + 0.0,)))

    def constant_at(self, number: int) -> float | None:
        """Return a value if it is constant."""
        name, _, constants = self.operations[number]
        return constants[0] if name == "constant" else None

    def is_partial(self, number: int) -> bool:
        """Tell whether a value's own operation has arguments for which it is not defined."""
        name, arguments, _ = self.operations[number]
        return name in _PARTIAL and not (name == "divide" and self.constant_at(arguments[1]))

    def add(self, name: str, *arguments: int, constants: tuple[float, ...] = ()) -> int:
        """Return the result of an operation."""
        known = [self.constant_at(one) for one in arguments]
        if arguments and None not in known:
            with np.errstate(all="ignore"):
                value = value_of(Operation(name, (), constants), list(np.array(known)))
            return self.constant(value)
        if name == "sum":
            return self.sum(list(zip(constants[1:], arguments, strict=True)), constants[0])
        if name == "multiply":
            for factor, other in zip(known, reversed(arguments), strict=True):
                if factor is not None:
                    return self.sum([(factor, other)])
        if name == "select":
            return self._select(*arguments)
        return self._made(Operation(name, arguments, constants))

    def sum(self, terms: Sequence[tuple[float, int]], offset: float = 0.0) -> int:
        """Return the offset plus each weight times its value, added from the left."""
        kept: list[tuple[float, int]] = []
        for weight, number in terms:
            name, arguments, constants = self.operations[number]
            if name == "constant" and (not kept or (len(kept) == 1 and not offset)):
                offset += weight * constants[0]
            elif name == "sum" and abs(weight) == 1 and len(arguments) == 1 and not constants[0]:
                kept.append((weight * constants[1], arguments[0]))
            elif weight or self.can_fail[number]:
                kept.append((float(weight), number))
        if not kept or not math.isfinite(offset):
            return self.constant(offset)
        weights, numbers = zip(*kept, strict=True)
        if weights == (1,) and not offset:
            return int(numbers[0])
        return self._made(Operation("sum", numbers, (float(offset), *weights)))

    def product(self, matrix: Array, values: Sequence[int]) -> list[int]:
        """Return a matrix times some values."""
        rows = [zip(row, values, strict=True) for row in matrix.tolist()]
        return [self.sum([(weight, one) for weight, one in row if weight]) for row in rows]

    def _select(self, condition: int, chosen: int, other: int, depth: int = 0) -> int:
        """Choose as early as possible, and without a jump where there is none. Truth is 1."""
        if (known := self.constant_at(condition)) is not None:
            return chosen if known else other
        test, sides, _ = self.operations[condition]
        if chosen == other:
            return chosen
        if test not in COMPARISONS:
            return self._select(self.add("less", self.constant(0), condition), chosen, other)
        if test in ("less", "less_equal") and {*sides} == {chosen, other}:
            return self.add("minimum" if chosen == sides[0] else "maximum", *sides)
        first, second = self.operations[chosen], self.operations[other]
        if (first.name, first.constants) == (second.name, second.constants) and depth < _DEEPEST:
            pairs = list(zip(first.arguments, second.arguments, strict=True))
            if sum(a != b for a, b in pairs) == 1 and first.name != "select":
                merged = [
                    a if a == b else self._select(condition, a, b, depth + 1) for a, b in pairs
                ]
                return self.add(first.name, *merged, constants=first.constants)
        return self._made(Operation("select", (condition, chosen, other)))

    def _made(self, operation: Operation) -> int:
        if operation not in self._numbers:
            number = self._numbers[operation] = len(self.operations)
            self.operations.append(operation)
            inherits = any(self.can_fail[one] for one in operation.arguments)
            self.can_fail.append(inherits or self.is_partial(number))
        return self._numbers[operation]

    def inline(
        self, program: Program, sources: Sequence[int], time: int | None = None
    ) -> list[int]:
        """Return the results of another program on some values, and at another time if given."""
        values = list(sources)
        for name, arguments, constants in program.operations:
            if name == "time" and time is not None:
                values.append(time)
            else:
                values.append(self.add(name, *(values[i] for i in arguments), constants=constants))
        return [values[i] for i in program.results]

    def gaps(self) -> Program:
        """Return the program of the values whose signs decide between branches, used or not."""
        names = (*COMPARISONS, "minimum", "maximum", "abs", "sign")
        sides = dict.fromkeys(one.arguments for one in self.operations if one.name in names)
        return self.finish([self.sum([*zip((1, -1), one, strict=False)]) for one in sides])

    def finish(self, results: Sequence[int]) -> Program:
        """Return the program of some results, without what they do not need."""
        uses, needed = Counter(results), {}
        for number in reversed(range(self.sources, len(self.operations))):
            if uses[number]:
                needed[number] = self.operations[number]
                uses.update(needed[number].arguments)
        needed = dict(reversed(needed.items()))
        for number in list(needed):
            name, arguments, constants = needed[number]
            if name == "sum" and constants[:2] == (0, 1) and uses[arguments[0]] == 1:
                head = needed.get(arguments[0])
                if head is not None and head.name == "sum" and len(head.arguments) < 100:
                    del needed[arguments[0]]
                    arguments = head.arguments + arguments[1:]
                    needed[number] = Operation(name, arguments, head.constants + constants[2:])
        place = {number: i for i, number in enumerate([*range(self.sources), *needed])}
        operations = tuple(
            Operation(name, tuple(place[i] for i in arguments), constants)
            for name, arguments, constants in needed.values()
        )
        return Program(self.sources, operations, tuple(place[i] for i in results))


def with_constants(formula: Recorded, values: Mapping[int, float]) -> Recorded:
    """Return a formula for when some slots have known values. It keeps all its sources."""
    builder = ProgramBuilder(len(formula.sources))
    sources = [
        builder.constant(values[slot]) if slot in values else i
        for i, slot in enumerate(formula.sources.tolist())
    ]
    return formula._replace(program=builder.finish(builder.inline(formula.program, sources)))
