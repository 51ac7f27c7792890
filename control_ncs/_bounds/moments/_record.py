"""A moment bound in a file and in a report, and the check of one that was saved."""

from __future__ import annotations

import base64
import zlib
from collections import defaultdict

import numpy as np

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
    note_lines,
    require_at_least,
    rounded_up,
    titled_report,
)
from ._bound import MAX_ORDER, Choices, MomentBound, choices_of, derive, was_tried
from ._inequality import Shape
from ._tree import MAX_TREE_ENTRIES

_FIGURES = ("risk", "by_limit", "order", "start", "start_steps", "per_step", "note")
_LIMITS_SHOWN = 4
_HOUR = 3600


def recheck(question: Question, stated: MomentBound) -> None:
    """Check the saved choices, and require that no stated figure is below what they prove."""
    choices = choices_of(stated)
    found = MomentBound() if choices is None else derive(question.problem, choices)
    require_at_least("moment bound", stated.risk, found.risk, cause=found.note)
    require_at_least("bound for the start", stated.start, found.start, cause=found.note)
    require_at_least("bound per step", stated.per_step, found.per_step, cause=found.note)
    if stated.by_limit.keys() != found.by_limit.keys():
        raise failed_check("the limits in its moment bound do not fit the specification")
    for key, term in found.by_limit.items():
        require_at_least(f"bound for '{key}'", stated.by_limit[key], term)
    if (stated.order, stated.start_steps) != (found.order, found.start_steps):
        raise failed_check("the order or the steps of its moment bound are not those of its data")


def encode(bound: MomentBound) -> Json:
    """Return the figures and the choices."""
    figures = {name: getattr(bound, name) for name in _FIGURES}
    if (choices := choices_of(bound)) is None:
        return figures | {"choices": None}
    packed = zlib.compress(choices.rounds.astype("<u2").tobytes())
    return figures | {"choices": choices.as_dict() | {"rounds": base64.b64encode(packed).decode()}}


def decode(data: Json, horizon: int) -> MomentBound:
    """Undo `encode`."""
    return MomentBound(
        checks.probability("risk", data["risk"]),
        {name: checks.probability("by_limit", value) for name, value in data["by_limit"].items()},
        checks.whole("order", data["order"], 0, MAX_ORDER),
        checks.probability("start", data["start"]),
        checks.whole("start_steps", data["start_steps"], 0, horizon),
        checks.probability("per_step", data["per_step"]),
        str(data["note"]),
        None if data["choices"] is None else _decode_choices(data["choices"]),
    )


def _decode_choices(data: Json) -> Choices:
    packed = zlib.decompressobj().decompress(base64.b64decode(data["rounds"]), MAX_TREE_ENTRIES)
    return Choices(
        checks.array("frame", data["frame"]),
        _decode_shape(data["noise"]),
        _decode_shape(data["start"]),
        checks.whole("held", data["held"]),
        checks.whole("settled", data["settled"]),
        np.frombuffer(packed, dtype="<u2"),
    )


def _decode_shape(data: Json) -> Shape:
    return Shape(
        checks.array("L", data["L"]),
        checks.whole("order", data["order"], 1, MAX_ORDER),
        tuple(checks.whole("splits", number) for number in data["splits"]),
    )


def describe(bound: MomentBound, wording: Wording) -> Lines:
    """Return the lines of a report: the bound, the start, steady running, and the limits."""
    if bound.risk >= 1:
        return [("moment bound", "1"), *note_lines(bound.note)] if was_tried(bound) else []
    title = f"{rounded_up(bound.risk)} (order {bound.order}; assumes Gaussian noise)"
    start = f"{rounded_up(bound.start)} over {wording.span(0, bound.start_steps)}"
    lines = [("moment bound", title), ("  start", start)]
    if bound.per_step < 1:
        steady = f"{rounded_up(bound.per_step)} per step"
        if wording.period is not None:
            hourly = min(1, bound.per_step * np.ceil(_HOUR / wording.period))
            steady = f"{rounded_up(hourly)} per hour ({steady})"
        lines.append(("  steady running", steady))
    by_label: dict[str, float] = defaultdict(float)
    for key, term in bound.by_limit.items():
        by_label[wording.labels.get(key, key)] += term
    ranked = sorted(by_label.items(), key=lambda item: -item[1])
    lines += [(f"  {name}", rounded_up(term)) for name, term in ranked[:_LIMITS_SHOWN]]
    if rest := ranked[_LIMITS_SHOWN:]:
        lines.append((f"  {len(rest)} more", rounded_up(sum(term for _, term in rest))))
    return lines


@bound_report.register
def _report(bound: MomentBound) -> Report:
    lines = describe(bound, PLAIN_WORDING)[1:] if was_tried(bound) else [("note", "not tried")]
    terms = f" (order {bound.order}; assumes Gaussian noise)"
    return titled_report("Moment bound", bound, terms, lines)
