"""The moment bound that given choices prove."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..._problem._problem import Problem
from ..._tools._checks import Array, Indices
from .._kind import ReportedBound, failed_check
from ._centre import Amplitude, Centre
from ._frame import Frame, Ways
from ._inequality import Shape, growth
from ._nodes import Branching
from ._terms import Terms
from ._tree import replay

MAX_ORDER = 32
# Margins for the rounding of the tails and of their sum, and for terms too small for floats.
_MARGIN, _FLOOR = 1 + 1e-7, 1e-280


class Choices(NamedTuple):
    """The choices behind a moment bound. They are checked, and never trusted."""

    frame: Array
    noise: Shape  # bounds the noise's share of the state
    start: Shape  # bounds the share of the starts and of the inputs' residuals
    held: int  # the step from which the path is held
    settled: int  # the step whose mean it is held at
    rounds: Indices  # the tree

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
        ``start + (horizon - start_steps) * per_step``.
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
        the horizon ends before the loop has settled.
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
    _choices: Choices | None = field(default=None, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_choices": self._choices and self._choices.as_dict()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if (data := state["_choices"]) is not None:
            data = Choices(**data | {name: Shape(**data[name]) for name in ("noise", "start")})
        vars(self).update(state, _choices=data)


def was_tried(bound: MomentBound) -> bool:
    """Tell a result from the empty bound that stands for a search which was skipped."""
    return bool(bound.order or bound.note)


def choices_of(bound: MomentBound) -> Choices | None:
    """Return the data that prove a bound."""
    return bound._choices


@np.errstate(all="ignore")
def derive(problem: Problem, choices: Choices) -> MomentBound:
    """Check the inequalities, and add up the terms of the tree."""
    ways = Ways(problem)
    if ways.obstacle:
        return MomentBound(note=ways.obstacle)
    stacks = choices.frame, choices.noise.L, choices.start.L
    fits = all(stack.shape == (ways.states, ways.size, ways.size) for stack in stacks)
    if not (fits and Centre.allows(ways, choices.held, choices.settled)):
        raise failed_check("the data of the moment bound do not fit the loop")
    centre, frame = Centre(ways, choices.held, choices.settled), Frame(ways, choices.frame)
    if not growth(frame, choices.noise, noisy=True) <= 1:
        return MomentBound(note="the inequality for the moments of the noise does not hold")
    amplitude = Amplitude(centre, frame, choices.start)
    if not amplitude.decay < 1:
        return MomentBound(note="the moments of the start are not shown to decay")
    return _add_up(Terms(Branching(centre, frame), choices.noise, amplitude), choices)


def early_terms(terms: Terms) -> Array:
    """Return each group's sum over the steps at which the path still moves."""
    total = np.zeros(len(terms.branching.groups))
    for nodes, steps in terms.branching.early():
        total[nodes.group[0]] += terms.at_amplitude(nodes, terms.amplitude.early[steps]).sum()
    return total


def _add_up(terms: Terms, choices: Choices) -> MomentBound:
    branching, horizon = terms.branching, terms.branching.ways.problem.steps
    count = len(branching.groups)
    start, leaves = early_terms(terms) + _FLOOR, []
    for nodes, is_leaf in replay(branching, choices.rounds):
        start += np.bincount(nodes.group, terms.first(nodes), count)
        leaves.append((nodes.group[is_leaf], *terms.as_leaves(nodes.take(is_leaf))))
    group, fading, steady, waiting = map(np.concatenate, zip(*leaves, strict=True))
    # Steady running begins when the last leaf has reached its last stage.
    start_steps = int(min(waiting.max(), horizon))
    meanwhile = np.maximum(start_steps + branching.lag[group] - waiting, 0)
    start = _MARGIN * (start + np.bincount(group, fading + meanwhile * steady, count))
    per_step = _MARGIN * (np.bincount(group, steady, count) + _FLOOR)
    totals = start + (horizon - start_steps) * per_step
    by_limit: dict[str, float] = {}
    for limits, total in zip(branching.groups, totals, strict=True):
        for limit in limits:
            by_limit[limit.names.key] = _capped(by_limit.get(limit.names.key, 0) + total)
    risk, first, later = (_capped(branching.copies @ part) for part in (totals, start, per_step))
    note = ""
    if risk == 1:
        cause = "the noise and the losses" if later * horizon >= 1 else "the starts or the inputs"
        note = f"{cause} are too large for the moment bound"
    order, later = choices.noise.order, later if waiting.max() <= horizon else 1.0
    return MomentBound(risk, by_limit, order, first, start_steps, later, note, choices)


def _capped(bound: float) -> float:
    return float(bound) if bound < 1 else 1.0
