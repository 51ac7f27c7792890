"""A sampled bound in a file and in a report, and the check of one that was saved."""

from __future__ import annotations

from ..._tools import _checks as checks
from ..._tools._display import Report
from ..._tools._runtime import progress
from .._kind import (
    PLAIN_WORDING,
    Json,
    Lines,
    Planner,
    Question,
    Wording,
    bound_report,
    failed_check,
    require_at_least,
    rounded_up,
)
from .._record import LIMITS_SHOWN, note_lines, titled_report
from ._bound import Draw, SampledBound, count_runs, draw_of
from ._looks import looks, upper_limit

MOST_SPLITS = 10
_MOST_WORK = 4e13  # of a check, in the simulator's rough nanoseconds
_MOST_RUNS = 10**15


def recheck(question: Question, stated: SampledBound) -> None:
    """Draw the same runs again, and require that the count and the bound are no better."""
    if not stated.runs:
        require_at_least("sampled bound", stated.risk, 1)
        return
    simulator, draw = question.simulator, draw_of(stated)
    simulator.check_size()
    if isinstance(simulator, Planner):
        simulator = simulator.following(draw.plan)
    schedule = looks(draw.most_runs, draw.doubt)
    if stated.runs not in schedule or stated.runs * simulator.run_work > _MOST_WORK:
        raise failed_check("the number of runs of its sampled bound is not one that can be planned")
    if any(split >= simulator.coordinates for split in draw.splits):
        raise failed_check("the cells of its sampled bound do not fit the starts")
    with progress("recheck", stated.runs) as advance:
        tally = count_runs(simulator, stated.seed, range(stated.runs), draw.splits, None, advance)
    bad = int(tally.by_cell.max())
    limit = upper_limit(bad, stated.runs, schedule[stated.runs])
    require_at_least("sampled bound", stated.risk, limit)
    require_at_least("count of bad runs", stated.bad_runs, bad)


def encode(bound: SampledBound) -> Json:
    """Return the figures and the choices. The seed is text, since it outgrows a float."""
    names = "risk", "runs", "bad_runs", "by_limit", "steps", "note"
    figures = {name: getattr(bound, name) for name in names}
    return figures | {"seed": str(bound.seed)} | draw_of(bound)._asdict()


def decode(data: Json, horizon: int) -> SampledBound:
    """Undo `encode`."""
    checks.whole("the number of splits", len(data["splits"]), 0, MOST_SPLITS)
    draw = Draw(
        checks.open_probability("doubt", data["doubt"]),
        checks.whole("most_runs", data["most_runs"], 0, _MOST_RUNS),
        tuple(checks.whole("splits", split) for split in data["splits"]),
        data.get("plan"),  # checked by the counter that follows it
    )
    steps = None
    if data["steps"] is not None:
        first, last = (checks.whole("steps", step, 0, horizon) for step in data["steps"])
        steps = first, last
    return SampledBound(
        checks.probability("risk", data["risk"]),
        checks.whole("runs", data["runs"], 0, _MOST_RUNS),
        checks.whole("bad_runs", data["bad_runs"]),
        checks.whole("seed", int(data["seed"])),
        {name: checks.number("by_limit", share) for name, share in data["by_limit"].items()},
        steps,
        str(data["note"]),
        tuple(draw),
    )


def confidence_text(doubt: float) -> str:
    """Show 1 - doubt as a user would write it, and never as more than it is."""
    shown = rounded_up(doubt * (1 - 1e-6))  # 1 - confidence was itself rounded
    return f"{1 - float(shown):.9g}" if doubt > 2e-5 else f"1 - {shown}"


def describe(bound: SampledBound, wording: Wording) -> Lines:
    """Return the lines of a report: the bound, its count, and where the failures began."""
    if not bound.runs:
        return [("sampled bound", bound.note)]
    confidence = confidence_text(draw_of(bound).doubt)
    lines = [
        ("sampled bound", f"{rounded_up(bound.risk)} (assumes Gaussian noise)"),
        ("  runs", f"{bound.bad_runs:,} bad of {bound.runs:,}, at confidence {confidence}"),
        *note_lines(bound.note),
    ]
    ranked = sorted(bound.by_limit.items(), key=lambda item: -item[1])[:LIMITS_SHOWN]
    lines += [(f"  {name}", f"about {share:.0%} of the failures") for name, share in ranked]
    if bound.steps is not None:
        lines.append(("  steps", f"about 90% of them fall on {wording.span(*bound.steps)}"))
    return lines


@bound_report.register
def _report(bound: SampledBound) -> Report:
    lines = describe(bound, PLAIN_WORDING)[1:] if bound.runs else note_lines(bound.note)
    terms = f", with confidence {confidence_text(draw_of(bound).doubt)} (assumes Gaussian noise)"
    return titled_report("Sampled bound", bound, terms, lines)
