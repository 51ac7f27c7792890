"""A moment bound in a file and in a report, and the check of one that was saved."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._problem._pace import Pace
from ..._tools import _checks as checks
from ..._tools._display import Report
from .._kind import (
    PLAIN_WORDING,
    Json,
    Lines,
    Question,
    Wording,
    bound_report,
    failed_check,
    require_at_least,
    rounded_up,
)
from .._record import (
    decode_by_limit,
    decode_covers,
    limit_lines,
    note_lines,
    packed,
    require_each_limit,
    steady_line,
    titled_report,
    unpacked,
)
from ._bound import MAX_ORDER, MomentBound, MomentChoices, choices_of, derive, has_rate, was_tried
from ._inequality import Shape

_FIGURES = ("risk", "by_limit", "order", "start", "start_steps", "per_step", "note")
_HOUR = 3600
_WORTH_SHOWING = 10  # times the smallest bound


def recheck(question: Question, stated: MomentBound) -> None:
    """Check the saved choices, and require that no stated figure is below what they prove."""
    choices = choices_of(stated)
    found = MomentBound() if choices is None else derive(question.problem, choices)
    require_each_limit("moment bound", stated, found)
    require_at_least("bound for the start", stated.start, found.start, cause=found.note)
    require_at_least("bound per step", stated.per_step, found.per_step, cause=found.note)
    if has_rate(stated) and not has_rate(found):
        raise failed_check("its moment bound has a rate per hour, but a limit ends")
    if (stated.order, stated.start_steps) != (found.order, found.start_steps):
        raise failed_check("the order or the steps of its moment bound are not those of its data")


def encode(bound: MomentBound) -> Json:
    """Return the figures and the choices."""
    figures = {name: getattr(bound, name) for name in _FIGURES} | {"has_rate": has_rate(bound)}
    if (choices := choices_of(bound)) is None:
        return figures | {"choices": None}
    rounds = packed(choices.rounds.astype("<u2"))
    return figures | {
        "choices": choices.as_dict() | {"rounds": rounds},
    }


def decode(data: Json, horizon: int) -> MomentBound:
    """Undo `encode`."""
    return MomentBound(
        checks.probability("risk", data["risk"]),
        decode_by_limit(data),
        checks.whole("order", data["order"], 0, MAX_ORDER),
        checks.probability("start", data["start"]),
        checks.whole("start_steps", data["start_steps"], 0, horizon),
        checks.probability("per_step", data["per_step"]),
        str(data["note"]),
        None if data["choices"] is None else _decode_choices(data["choices"]),
        bool(data.get("has_rate", True)),
    )


def _decode_choices(data: Json) -> MomentChoices:
    return MomentChoices(
        checks.array("frame", data["frame"]),
        _decode_shape(data["noise"]),
        _decode_shape(data["start"]),
        checks.whole("held", data["held"]),
        checks.whole("settled", data["settled"]),
        unpacked([data["rounds"]], "<u2")[0],
        decode_covers(data.get("covers")),
    )


def _decode_shape(data: Json) -> Shape:
    return Shape(
        checks.array("L", data["L"]),
        checks.whole("order", data["order"], 1, MAX_ORDER),
        tuple(checks.whole("splits", number) for number in data["splits"]),
    )


def in_steps(bound: MomentBound, pace: Pace) -> MomentBound:
    """Return the bound with figures that count the user's steps."""
    per_step = bound.per_step / pace.length if bound.per_step < 1 else 1.0
    return replace(bound, start_steps=pace.last_step(bound.start_steps), per_step=per_step)


def describe(bound: MomentBound, wording: Wording) -> Lines:
    """Return the lines of a report: the bound, the start, steady running, and the limits."""
    if bound.risk >= 1:
        return [("moment bound", "1"), *note_lines(bound.note)] if was_tried(bound) else []
    if bound.risk > _WORTH_SHOWING * wording.risk:
        return []
    title = f"{rounded_up(bound.risk)} (order {bound.order}; assumes Gaussian noise)"
    start = f"{rounded_up(bound.start)} over {wording.span(0, bound.start_steps)}"
    lines = [("moment bound", title), ("  start", start)]
    if bound.per_step < 1:
        per_hour = None
        if wording.period is not None and has_rate(bound):
            periods = np.ceil(_HOUR / (wording.period * wording.common_period))
            per_hour = min(1, bound.per_step * wording.common_period * periods)
        lines.append(steady_line(bound.per_step, per_hour))
    return lines + limit_lines(bound.by_limit, wording)


@bound_report.register
def _report(bound: MomentBound) -> Report:
    lines = describe(bound, PLAIN_WORDING)[1:] if was_tried(bound) else [("note", "not tried")]
    terms = f" (order {bound.order}; assumes Gaussian noise)"
    return titled_report("Moment bound", bound, terms, lines)
