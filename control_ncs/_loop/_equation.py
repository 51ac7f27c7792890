"""The kinds of equation in a wiring, evaluated forwards and, for gradients, backwards.

Values are arrays with a row for each slot. A cue has one number for all columns, or one for each.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._network._law import NONE
from .._tools._balls import are_balls, as_numbers, times
from .._tools._checks import Array, Indices
from ._program import Program, dependence, run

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
    calls: int = 1  # about how often it calls a user's function for one run


class Recorded(NamedTuple):
    """targets = the results of a program on the sources.

    Where the program gives NaN, a simulation asks `function`, as for a Nonlinear, if there is one.
    """

    targets: Indices
    sources: Indices
    program: Program
    blocks: tuple[str, ...] = ()  # the names of the nonlinear blocks in it, for messages
    function: Callable[[float, Array], Array] | None = None


Formula = Linear | Nonlinear | Recorded


class Switch(NamedTuple):
    """One formula for each value of a cue, all with the same targets."""

    cue: int  # its number in the schedule
    cases: dict[int, Any]  # each a Formula


Equation = Formula | Switch


def formulas_of(equation: Equation) -> list[Formula]:
    """Return every formula that an equation can stand for."""
    return list(equation.cases.values()) if isinstance(equation, Switch) else [equation]


def _in_force(equation: Equation, cues: Sequence[Any]) -> list[tuple[Formula, Indices | None]]:
    """Return the formulas that apply, the commonest first, with their columns or None for all."""
    if not isinstance(equation, Switch):
        return [(equation, None)]
    cue = np.ravel(cues[equation.cue])
    counts = np.bincount(cue - NONE)
    seen = sorted(np.flatnonzero(counts).tolist(), key=lambda index: -counts[index])
    if len(seen) == 1:
        return [(equation.cases[seen[0] + NONE], None)]
    return [(equation.cases[i + NONE], np.flatnonzero(cue == i + NONE)) for i in seen]


def _at(slots: Indices, columns: Indices | None) -> Any:
    return slots if columns is None else (slots[:, None], columns)


def apply(equation: Equation, values: Array, out: Array, cues: Sequence[Any], time: float) -> None:
    """Evaluate an equation on `values`, and write its targets into `out`."""
    cases = _in_force(equation, cues)
    if len(cases) > 1 and isinstance(commonest := cases[0][0], Linear):
        cases[0] = commonest, None  # whole rows are far quicker, and the other cases overwrite them
    for formula, columns in cases:
        if not isinstance(formula, Formula):
            raise TypeError(f"a {type(formula).__name__} is no equation that can be evaluated")
        result = values[_at(formula.sources, columns)]
        if isinstance(formula, Nonlinear):
            result = formula.function(time, result)
        elif isinstance(formula, Recorded):
            result = _run_recorded(formula, time, result)
        elif not len(formula.sources):
            result = as_numbers(np.zeros((1, 1)), are_balls(values))
        elif formula.gain is not None:
            result = times(formula.gain, result)
        out[_at(formula.targets, columns)] = result


def _run_recorded(formula: Recorded, time: float, sources: Array) -> Array:
    results = run(formula.program, time, sources)
    if formula.function is not None and np.isnan(results).any():
        failed = np.isnan(results).any(axis=0) & np.isfinite(sources).all(axis=0)
        if failed.any():
            results[:, failed] = formula.function(time, sources[:, failed])
    return results


def pull_back(equation: Equation, after: Array, before: Array, cues: Sequence[Any]) -> None:
    """Add to the gradient by an equation's sources what passes through its targets, in floats."""
    for formula, columns in _in_force(equation, cues):
        if not isinstance(formula, Linear):
            raise TypeError(f"a {type(formula).__name__} equation has no gradient")
        if not len(formula.sources):
            continue
        passed = after[formula.targets]
        if columns is not None and 4 * len(columns) > passed.shape[1]:
            passed, columns = _only(passed, columns), None  # whole rows are far quicker
        passed = passed if columns is None else passed[:, columns]
        if formula.gain is not None:
            passed = np.asarray(formula.gain, dtype=float).T @ passed
        if len(set(formula.sources.tolist())) == len(formula.sources):
            before[_at(formula.sources, columns)] += passed
        else:
            np.add.at(before, _at(formula.sources, columns), passed)


def _only(rows: Array, columns: Indices) -> Array:
    """Return the rows with 0 in all other columns."""
    kept = np.zeros(rows.shape[1], dtype=bool)
    kept[columns] = True
    return np.where(kept, rows, 0)


def spread(equation: Equation, reached: Array) -> None:
    """Mark the targets that can depend on a slot that is marked in `reached`."""
    for formula in formulas_of(equation):
        marked = reached[formula.sources]
        if not marked.any():
            continue
        if isinstance(formula, Nonlinear):
            reached[formula.targets] = True
        elif isinstance(formula, Recorded):
            reached[formula.targets] |= dependence(formula.program)[:, :-1][:, marked].any(axis=1)
        elif formula.gain is None:
            reached[formula.targets] |= marked
        else:
            reached[formula.targets] |= formula.gain[:, marked].astype(float).any(axis=1)
