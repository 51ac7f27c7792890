"""Letting a branch know its condition, so that ``sqrt(x) if x > 0 else 0`` is defined.

Both sides of a branch are enclosed over the whole cell. A value *matters* where a result reads it
through sides that are taken. Clipping it to a range in which it then lies changes no result.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

from ..._loop._program import Program
from ..._loop._program_builder import ProgramBuilder

Orders = frozenset[tuple[int, int]]  # pairs of values, of which the first is at most the second
Clip = tuple[str, float]  # "maximum" or "minimum", and with what


def with_clipped_branches(program: Program) -> Program:
    """Return an equal program, whose roots, quotients and the like read clipped values."""
    if not any(operation.name == "select" for operation in program.operations):
        return program
    old, new = ProgramBuilder(program.sources), ProgramBuilder(program.sources)
    values = list(range(program.sources))
    results = old.inline(program, values)
    operations = old.operations[program.sources :]
    if not (clips := _clips(old, results)):
        return program
    for number, (name, numbers, constants) in enumerate(operations, program.sources):
        arguments = [values[one] for one in numbers]
        for place, (clip, end) in clips.get(number, ()):
            arguments[place] = new.add(clip, arguments[place], new.constant(end))
        values.append(new.add(name, *arguments, constants=constants))
    return new.finish([values[one] for one in results])


def _clips(builder: ProgramBuilder, results: list[int]) -> dict[int, list[tuple[int, Clip]]]:
    """Return the clips of each operation's arguments, going back from the results."""
    known = dict.fromkeys(results, Orders())  # what holds wherever each value matters
    before_a_domain: set[int] = set()
    clips = defaultdict(list)
    for number in reversed(range(len(builder.operations))):
        if number not in known:
            continue
        is_partial = builder.is_partial(number)
        for place, argument in enumerate(builder.operations[number].arguments):
            orders = known[number] | _orders_of_side(builder, number, place)
            known[argument] = known.get(argument, orders) & orders
            if is_partial or (orders and number in before_a_domain):
                for clip in (found := [*_implied(builder, argument, orders)]):
                    clips[number].append((place, clip))
                if not found:
                    before_a_domain.add(argument)
    return clips


def _orders_of_side(builder: ProgramBuilder, number: int, place: int) -> Orders:
    """Return what holds if an operation is a branch, and takes its argument in this place."""
    name, arguments, _ = builder.operations[number]
    if name != "select" or place == 0 or builder.operations[arguments[0]].name == "equal":
        return Orders()
    left, right = builder.operations[arguments[0]].arguments
    return Orders([(left, right) if place == 1 else (right, left)])


def _implied(builder: ProgramBuilder, value: int, orders: Orders) -> Iterator[Clip]:
    """Yield the bounds of a value that is compared with a constant, or is the gap of an order."""
    for lower, upper in sorted(orders):
        low, high = builder.constant_at(lower), builder.constant_at(upper)
        if value == upper and low is not None:
            yield "maximum", low
        elif value == lower and high is not None:
            yield "minimum", high
        elif value == builder.sum([(1, upper), (-1, lower)]):
            yield "maximum", 0.0
