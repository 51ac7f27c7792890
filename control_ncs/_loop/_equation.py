"""The kinds of equation in a wiring, evaluated forwards and, for gradients, backwards.

Values are arrays with a row for each slot. A cue has one number for all columns, or one for each.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._tools._balls import are_balls, as_numbers, times
from .._tools._checks import Array, Indices

NO_SLOTS: Indices = np.zeros(0, dtype=np.intp)


class Linear(NamedTuple):
    """targets = gain @ sources. Without a gain it is a copy, and without sources it is zero."""

    targets: Indices
    sources: Indices
    gain: Array | None = None


class Nonlinear(NamedTuple):
    """targets = function(time, sources), for all runs at once. Only a simulation takes these."""

    targets: Indices
    sources: Indices
    function: Callable[[float, Array], Array]


Formula = Linear | Nonlinear


class Switch(NamedTuple):
    """One formula for each value of a cue, all with the same targets."""

    cue: int  # its number in the schedule
    cases: dict[int, Any]  # each a Formula

    @property
    def link(self) -> int:  # TRANSITIONAL: goes once nothing reads it.
        return self.cue


Equation = Formula | Switch


def formulas_of(equation: Equation) -> list[Formula]:
    """Return every formula that an equation can stand for."""
    return list(equation.cases.values()) if isinstance(equation, Switch) else [equation]


def _in_force(equation: Equation, cues: Sequence[Any]) -> Iterator[tuple[Formula, Indices | None]]:
    """Yield each formula that applies, with its columns, or with None if that is all of them."""
    if not isinstance(equation, Switch):
        yield equation, None
        return
    cue = np.ravel(cues[equation.cue])
    seen = np.unique(cue) if len(cue) > 1 else cue
    for value in seen:
        yield equation.cases[value], np.flatnonzero(cue == value) if len(seen) > 1 else None


def _at(slots: Indices, columns: Indices | None) -> Any:
    return slots if columns is None else (slots[:, None], columns)


def apply(equation: Equation, values: Array, out: Array, cues: Sequence[Any], time: float) -> None:
    """Evaluate an equation on `values`, and write its targets into `out`."""
    for formula, columns in _in_force(equation, cues):
        if not isinstance(formula, Formula):
            raise TypeError(f"a {type(formula).__name__} is no equation that can be evaluated")
        result = values[_at(formula.sources, columns)]
        if isinstance(formula, Nonlinear):
            result = formula.function(time, result)
        elif not len(formula.sources):
            result = as_numbers(np.zeros((1, 1)), are_balls(values))
        elif formula.gain is not None:
            result = times(formula.gain, result)
        out[_at(formula.targets, columns)] = result


def pull_back(equation: Equation, after: Array, before: Array, cues: Sequence[Any]) -> None:
    """Add to the gradient by an equation's sources what passes through its targets, in floats."""
    for formula, columns in _in_force(equation, cues):
        if not isinstance(formula, Linear):
            raise TypeError(f"a {type(formula).__name__} equation has no gradient")
        if not len(formula.sources):
            continue
        passed = after[_at(formula.targets, columns)]
        if formula.gain is not None:
            passed = np.asarray(formula.gain, dtype=float).T @ passed
        if len(set(formula.sources.tolist())) == len(formula.sources):
            before[_at(formula.sources, columns)] += passed
        else:
            np.add.at(before, _at(formula.sources, columns), passed)


def spread(equation: Equation, reached: Array) -> None:
    """Mark the targets that can depend on a slot that is marked in `reached`."""
    for formula in formulas_of(equation):
        marked = reached[formula.sources]
        if not marked.any():
            continue
        if isinstance(formula, Nonlinear):
            reached[formula.targets] = True
        elif formula.gain is None:
            reached[formula.targets] |= marked
        else:
            reached[formula.targets] |= formula.gain[:, marked].astype(float).any(axis=1)
