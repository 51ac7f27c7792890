"""The moment bound that given choices prove."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..._problem._covers import Multipliers, all_fit
from ..._problem._problem import Problem
from ..._tools._checks import Array, Indices
from .._kind import ReportedBound, failed_check
from .._record import too_large
from .._tree import take
from . import _version2
from ._centre import Amplitude, HeldPath
from ._frame import Frame, Ways
from ._inequality import Shape, growth
from ._nodes import MomentBranching
from ._terms import Terms
from ._tree import replay

MAX_ORDER = 32
# Margins for the rounding of the tails and of their sum, and for terms too small for floats.
_MARGIN, _FLOOR = 1 + 1e-7, 1e-280


class MomentChoices(NamedTuple):
    """The choices behind a moment bound. They are checked, and never trusted."""

    frame: Array
    noise: Shape  # bounds the noise's share of the state
    start: Shape  # bounds the share of the starts and of the inputs' residuals
    held: int  # the step from which the path is held
    settled: int  # the step whose mean it is held at
    rounds: Indices  # the tree
    covers: tuple[Multipliers | None, ...] | None = None  # for each limit; None before version 3

    def as_dict(self) -> dict[str, Any]:
        """Return the choices without the classes that hold them."""
        return self._asdict() | {"noise": self.noise._asdict(), "start": self.start._asdict()}


@dataclass(frozen=True, eq=False, repr=False)
class MomentBound(ReportedBound):
    """The bound from high moments, which suits long missions. It assumes Gaussian noise.

    Attributes
    ----------
    risk : float
        The proven bound; 1 if there is none. If below 1, it is
        ``start + (horizon - start_steps) * per_step``, or less if some limits hold only at times.
    by_limit : dict
        A proven bound for each unsafe set and each face of `safe` and `inputs`, by name.
    order : int
        The p for which moments of order 2p of the state are bounded; 0 if none is.
    start : float
        A proven bound on the probability of a violation at steps 0 to `start_steps`.
    start_steps : int
        The last step that counts as part of the start. A command that the specification's `inputs`
        limits counts at the step after it.
    per_step : float
        A proven bound on the probability of a violation at any one later step of the horizon; 1 if
        the horizon ends before the loop has settled. With timing, it is the bound for the steps of
        a common period together, divided by their number.
    note : str
        Why the bound is 1; otherwise empty.
    """

    risk: float = 1.0
    by_limit: dict[str, float] = field(default_factory=dict)
    order: int = 0
    start: float = 1.0
    start_steps: int = 0
    per_step: float = 1.0
    note: str = ""
    _choices: MomentChoices | None = field(default=None, repr=False)
    _has_rate: bool = field(default=True, repr=False)  # no limit ends after the start

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_choices": self._choices and self._choices.as_dict()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if (data := state["_choices"]) is not None:
            data = MomentChoices(
                **data | {name: Shape(**data[name]) for name in ("noise", "start")}
            )
        vars(self).update(state, _choices=data)


def was_tried(bound: MomentBound) -> bool:
    """Tell a result from the empty bound that stands for a search which was skipped."""
    return bool(bound.order or bound.note)


def has_rate(bound: MomentBound) -> bool:
    """Tell whether `per_step` goes on unchanged, so that it gives a rate per hour."""
    return bound._has_rate


def choices_of(bound: MomentBound) -> MomentChoices | None:
    """Return the data that prove a bound."""
    return bound._choices


@np.errstate(all="ignore")
def derive(problem: Problem, choices: MomentChoices) -> MomentBound:
    """Check the inequalities, and add up the terms of the tree."""
    ways = Ways(problem)
    if ways.obstacle:
        return MomentBound(note=ways.obstacle)
    stacks = choices.frame, choices.noise.L, choices.start.L
    fits = all(stack.shape == (ways.states, ways.size, ways.size) for stack in stacks)
    fits = fits and (choices.covers is None or all_fit(problem.limits, choices.covers))
    if not (fits and HeldPath.allows(ways, choices.held, choices.settled)):
        raise failed_check("the data of the moment bound do not fit the loop")
    centre, frame = HeldPath(ways, choices.held, choices.settled), Frame(ways, choices.frame)
    if not growth(frame, choices.noise, noisy=True) <= 1:
        return MomentBound(note="the inequality for the moments of the noise does not hold")
    amplitude = Amplitude(centre, frame, choices.start)
    if not amplitude.decay < 1:
        return MomentBound(note="the moments of the start are not shown to decay")
    covers = choices.covers or _version2.facing_covers(centre, frame)
    return _add_up(Terms(MomentBranching(centre, frame, covers), choices.noise, amplitude), choices)


def early_terms(terms: Terms) -> Array:
    """Return each group's sum over the steps at which the path still moves."""
    total = np.zeros(len(terms.branching.groups))
    for nodes, steps in terms.branching.early():
        total[nodes.group[0]] += terms.at_amplitude(nodes, terms.amplitude.early[steps]).sum()
    return total


def _add_up(terms: Terms, choices: MomentChoices) -> MomentBound:
    branching, problem = terms.branching, terms.branching.ways.problem
    count = len(branching.groups)
    start, leaves = early_terms(terms) + _FLOOR, []
    for nodes, is_leaf in replay(branching, choices.rounds):
        start += np.bincount(nodes.group, terms.first(nodes), count)
        final = take(nodes, np.flatnonzero(is_leaf))
        leaves.append((final.group, *terms.as_leaves(final)))
    group, fading, steady, waiting = map(np.concatenate, zip(*leaves, strict=True))
    # Steady running begins when the last leaf has reached its last stage.
    start_steps = int(min(waiting.max(), problem.steps))
    meanwhile = branching.count_steps(group, waiting + 1, start_steps + branching.lag[group])
    factor = _MARGIN * problem.start_factor
    start = factor * (start + np.bincount(group, fading + meanwhile * steady, count))
    later_steps = branching.count_steps(np.arange(count), start_steps + branching.lag + 1)
    goes_on = (later_steps > 0) | [limits[0].last is None for limits in branching.groups]
    per_step = factor * (goes_on * np.bincount(group, steady, count) + _FLOOR)
    totals = start + later_steps * per_step
    by_limit: dict[str, float] = {}
    for limits, total in zip(branching.groups, totals, strict=True):
        for limit in limits:
            by_limit[limit.names.key] = _capped(by_limit.get(limit.names.key, 0) + total)
    risk, first, later = (_capped(branching.copies @ part) for part in (totals, start, per_step))
    by_chance = later * problem.steps >= 1
    cause = too_large(problem, "the moment bound", random=by_chance, starts=not by_chance)
    return MomentBound(
        risk,
        by_limit,
        choices.noise.order,
        first,
        start_steps,
        later if waiting.max() <= problem.steps else 1.0,
        cause if risk == 1 else "",
        choices,
        problem.is_steady_after(start_steps),
    )


def _capped(bound: float) -> float:
    return float(bound) if bound < 1 else 1.0
