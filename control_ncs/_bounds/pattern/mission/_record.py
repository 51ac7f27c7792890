"""A pattern bound for any horizon in a file and in a report, and the check of a saved one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...._tools import _checks as checks
from ...._tools._display import Report
from ..._kind import (
    PLAIN_WORDING,
    Json,
    Lines,
    Question,
    Wording,
    bound_report,
    failed_check,
    require_at_least,
    rounded_up,
    titled_report,
)
from .. import _record as explicit
from .._bound import PatternBound
from .._tree import KEEP
from ._bound import SteadyChoices, all_steps, derive, nothing_proven, steady_choices
from ._plan import MAX_EXPLICIT, MAX_REST, Plan

_FIGURES = ("start_risk", "risk_per_step", "risk_per_hour")


def recheck(question: Question, stated: PatternBound) -> None:
    """Evaluate the saved trees, and require that no stated figure is below what they prove."""
    if not stated.leaves and steady_choices(stated) is None:
        require_at_least("pattern bound", min([stated.risk, *stated.by_limit.values()]), 1)
        return
    found = derive(question, stated)
    explicit.require_proven(stated, found)
    for name in _FIGURES:
        claim, proven = getattr(stated, name), getattr(found, name)
        if (claim is None) != (proven is None):
            raise failed_check(f"its {name} does not fit the loop")
        if claim is not None:
            require_at_least(name, claim, proven)


def encode(pattern: PatternBound) -> Json:
    """Return the figures and the trees. Of a long mission, `by_step` is kept for the start."""
    if not pattern.leaves:
        return {"risk": pattern.risk, "limits": list(pattern.by_limit), "note": pattern.note}
    if (steady := steady_choices(pattern)) is None:
        return explicit.encode(pattern)
    return explicit.encode(pattern) | {
        "by_step": pattern.by_step[: steady.plan.start + 1],
        "steady": {
            **{name: getattr(pattern, name) for name in _FIGURES},
            **steady.plan._asdict(),
            "second_moments": steady.second_moments,
            "corners": steady.corners,
            "actions": explicit.packed(steady.actions),
        },
    }


def decode(data: Json, horizon: int) -> PatternBound:
    """Undo `encode`."""
    if "limits" in data:
        nothing = nothing_proven(map(str, data["limits"]), horizon, str(data["note"]))
        return replace(nothing, risk=checks.probability("risk", data["risk"]))
    if (late := data.get("steady")) is None:
        return explicit.decode(data, horizon)
    highest = Plan(MAX_EXPLICIT, min(MAX_EXPLICIT, horizon - 1), MAX_REST, MAX_EXPLICIT)
    plan = Plan(*(checks.whole(key, late[key], 1, high) for key, high in highest._asdict().items()))
    actions, corners = explicit.unpacked(late["actions"]), tuple(map(bool, late["corners"]))
    start, per_hour = explicit.decode(data, plan.start), late["risk_per_hour"]
    per_step = checks.number("risk_per_step", late["risk_per_step"])
    return replace(
        start,
        by_step=all_steps(start.by_step, per_step, horizon),
        leaves=start.leaves + int(np.count_nonzero(actions == KEEP)),
        start_steps=plan.start,
        start_risk=checks.probability("start_risk", late["start_risk"]),
        risk_per_step=per_step,
        risk_per_hour=None if per_hour is None else checks.number("risk_per_hour", per_hour),
        _steady=SteadyChoices(plan, bool(late["second_moments"]), corners, actions).as_data(),
    )


def describe(pattern: PatternBound, wording: Wording) -> Lines:
    """Return the lines of a report, with the start apart from steady running."""
    lines = explicit.describe(pattern, wording)
    steps, start, per_step = pattern.start_steps, pattern.start_risk, pattern.risk_per_step
    if steps is None or start is None or per_step is None:
        return lines
    rate = f"{rounded_up(per_step)} per step"
    if pattern.risk_per_hour is not None and wording.period is not None:
        rate = f"{rounded_up(pattern.risk_per_hour)} per hour ({rate})"
    return [
        *lines,
        ("  the start", f"{rounded_up(start)} over {wording.span(0, steps)}"),
        ("  steady running", rate),
    ]


@bound_report.register
def _report(pattern: PatternBound) -> Report:
    lines = describe(pattern, PLAIN_WORDING)[1:]
    return titled_report("Pattern bound", pattern, " (assumes Gaussian noise)", lines)
