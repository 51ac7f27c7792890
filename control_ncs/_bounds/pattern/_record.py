"""A pattern bound in a file and in a report, and the check of one that was saved."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._problem._pace import Pace
from ..._tools import _checks as checks
from ..._tools._checks import Indices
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
from .._tree import KEEP
from ._bound import PatternBound, TreeChoices, leaf_count, tree_of
from .ellipsoid._bound import EllipsoidTree
from .mission._bound import (
    SteadyChoices,
    all_steps,
    derive,
    nothing_proven,
    proves_nothing,
    steady_choices,
)
from .mission._plan import MAX_EXPLICIT, MAX_REST, Plan

_STEADY_FIGURES = ("start_risk", "risk_per_step", "risk_per_hour")


def recheck(question: Question, stated: PatternBound) -> None:
    """Evaluate the saved trees, and require that no stated figure is below what they prove."""
    if proves_nothing(stated):
        require_at_least("pattern bound", min([stated.risk, *stated.by_limit.values()]), 1)
        return
    found = derive(question, stated)
    require_each_limit("pattern bound", stated, found)
    if stated.risk < 1:
        k = np.argmax(found.by_step - stated.by_step)
        require_at_least(
            f"share of step {k}", stated.by_step[k], found.by_step[k], floor=found.risk
        )
    if stated.risk_per_hour is not None and found.risk_per_hour is None:
        raise failed_check(
            "its risk_per_hour is not proven, since an input changes after the horizon, a limit "
            "ends, or the loop has no period; its risk is true, so certify the loop again"
        )
    for name in _STEADY_FIGURES:
        if (claim := getattr(stated, name)) is not None:
            require_at_least(name, claim, getattr(found, name))


def encode(pattern: PatternBound) -> Json:
    """Return the figures and the trees. Of a long mission, `by_step` is kept for the start."""
    if proves_nothing(pattern):
        return {"risk": pattern.risk, "limits": list(pattern.by_limit), "note": pattern.note}
    tree = tree_of(pattern)
    data = {name: getattr(pattern, name) for name in ("risk", "by_limit", "by_step", "note")}
    data |= _with_packed_actions(tree._asdict())
    data["ellipsoids"] = [_with_packed_actions(one._asdict()) for one in tree.ellipsoids]
    if (steady := steady_choices(pattern)) is not None:
        data["by_step"] = pattern.by_step[: steady.plan.start + 1]
        data["steady"] = {
            **{name: getattr(pattern, name) for name in _STEADY_FIGURES},
            **steady.plan._asdict(),
            "second_moments": steady.second_moments,
            "corners": steady.corners,
            "actions": packed(steady.actions),
        }
    return data


def _with_packed_actions(choices: Json) -> Json:
    return choices | {"actions": packed(choices["actions"])}


def decode(data: Json, horizon: int) -> PatternBound:
    """Undo `encode`."""
    risk = checks.probability("risk", data["risk"])
    if "limits" in data:
        nothing = nothing_proven(map(str, data["limits"]), horizon, str(data["note"]))
        return replace(nothing, risk=risk)
    late, ellipsoids = data.get("steady"), data.get("ellipsoids", [])
    trees = [data, *ellipsoids] if late is None else [data, *ellipsoids, late]
    actions = unpacked(one["actions"] for one in trees)
    plan = None if late is None else _decode_plan(late, horizon)
    steps = horizon if plan is None else plan.start
    tree = _decode_tree(data, steps, actions)
    by_step = checks.vector("by_step", data["by_step"], steps + 1)
    note = str(data["note"])
    bound = PatternBound(risk, decode_by_limit(data), by_step, leaf_count(tree), note, tree)
    if late is None or plan is None:
        return bound
    corners, per_hour = tuple(map(bool, late["corners"])), late["risk_per_hour"]
    per_step = checks.number("risk_per_step", late["risk_per_step"])
    return replace(
        bound,
        by_step=all_steps(by_step, per_step, horizon),
        leaves=bound.leaves + int(np.count_nonzero(actions[-1] == KEEP)),
        start_steps=plan.start,
        start_risk=checks.probability("start_risk", late["start_risk"]),
        risk_per_step=per_step,
        risk_per_hour=None if per_hour is None else checks.number("risk_per_hour", per_hour),
        _steady=SteadyChoices(plan, bool(late["second_moments"]), corners, actions[-1]).as_data(),
    )


def _decode_plan(data: Json, horizon: int) -> Plan:
    highest = Plan(MAX_EXPLICIT, min(MAX_EXPLICIT, horizon - 1), MAX_REST, MAX_EXPLICIT)
    return Plan(*(checks.whole(key, data[key], 1, high) for key, high in highest._asdict().items()))


def _decode_tree(data: Json, steps: int, actions: list[Indices]) -> TreeChoices:
    """`actions` are those of the faces, and then those of each ellipsoid."""
    ellipsoids = zip(data.get("ellipsoids", ()), actions[1:], strict=False)
    basis, interest = data["basis"], data.get("interest")
    return TreeChoices(
        None if basis is None else checks.array("basis", basis),
        checks.whole("shared_from", data["shared_from"], 2, steps + 2),
        bool(data["second_moments"]),
        tuple(map(bool, data["corners"])),
        actions[0],
        tuple(tuple(checks.whole("fixed", i) for i in group) for group in data.get("fixed", ())),
        tuple(_decode_ellipsoid(one, steps, own) for one, own in ellipsoids),
        bool(data.get("even", False)),
        decode_covers(data.get("covers")),
        tuple(checks.whole("peaks", k, 0, steps + 1) for k in data.get("peaks", ())),
        None if interest is None else checks.array("interest", interest),
        bool(data.get("trimmed", False)),
    )


def _decode_ellipsoid(data: Json, steps: int, actions: Indices) -> EllipsoidTree:
    return EllipsoidTree(
        checks.whole("rule", data["rule"]),
        checks.whole("shared_from", data["shared_from"], 2, steps + 2),
        bool(data["second_moments"]),
        bool(data["shaped"]),
        bool(data["alone"]),
        actions,
        checks.whole("leaves", data["leaves"]),
        bool(data.get("by_rounds", True)),
    )


def in_steps(pattern: PatternBound, pace: Pace) -> PatternBound:
    """Return the bound with figures that count the user's steps."""
    if pattern.start_steps is None or pattern.risk_per_step is None:
        return replace(pattern, by_step=pace.spread(pattern.by_step))
    start = pace.spread(pattern.by_step[: pattern.start_steps + 1])
    per_step = pattern.risk_per_step / pace.length
    by_step = all_steps(start, per_step, pace.horizon)
    return replace(pattern, by_step=by_step, start_steps=len(start) - 1, risk_per_step=per_step)


def describe(pattern: PatternBound, wording: Wording) -> Lines:
    """Return the lines of a report: the bound, the limits that carry it, and when."""
    lines = [("pattern bound", f"{rounded_up(pattern.risk)} (assumes Gaussian noise)")]
    lines += note_lines(pattern.note)
    if not pattern.leaves:
        return lines
    lines += limit_lines(pattern.by_limit, wording)
    steps, start, per_step = pattern.start_steps, pattern.start_risk, pattern.risk_per_step
    if steps is not None and start is not None and per_step is not None:
        lines.append(("  the start", f"{rounded_up(start)} over {wording.span(0, steps)}"))
        per_hour = None if wording.period is None else pattern.risk_per_hour
        lines.append(steady_line(per_step, per_hour))
    elif (total := pattern.by_step.cumsum())[-1]:
        first, last = np.searchsorted(total, total[-1] * np.array([0.05, 0.95])).tolist()
        lines.append(("  steps", f"90% of it falls on {wording.span(first, last)}"))
    return lines


@bound_report.register
def _report(pattern: PatternBound) -> Report:
    lines = describe(pattern, PLAIN_WORDING)[1:]
    return titled_report("Pattern bound", pattern, " (assumes Gaussian noise)", lines)
