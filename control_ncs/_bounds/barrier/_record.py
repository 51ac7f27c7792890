"""A barrier in a file and in a report, and the check of one that was saved."""

from __future__ import annotations

from ..._problem._covers import all_fit
from ..._tools import _checks as checks
from ..._tools._display import Report
from .._kind import (
    Json,
    Lines,
    Question,
    Wording,
    bound_report,
    failed_check,
    require_at_least,
    rounded_up,
)
from .._record import decode_covers, note_lines, per_common_period, titled_report
from . import _version2
from ._centre import BarrierCentre, allows
from ._proof import Barrier, balanced_matrices, choices_of, recompute

_NUMBERS = ("risk", "eta", "beta", "c", "decay")


def recheck(question: Question, stated: Barrier) -> None:
    """Derive all numbers from P, and require that the stated ones are no better."""
    if (P := stated.P) is None:
        require_at_least("barrier's risk", stated.risk, 1)
        return
    problem = question.problem
    n, states = problem.dynamics.size, len(problem.dynamics.weights)
    if P.shape != ((n, n) if states == 1 else (states, n, n)):
        raise failed_check("P does not fit the loop")
    steps, covers = choices_of(stated) or (_version2.moving_steps(problem), None)
    if not allows(problem, steps) or not (covers is None or all_fit(problem.limits, covers)):
        raise failed_check("the centre or the covers of its barrier do not fit the loop")
    choose = _version2.facing_covers if covers is None else lambda centre, whiten: covers
    centre = BarrierCentre(problem, steps)
    derived = recompute(centre, balanced_matrices(problem, P), stated.source, choose)
    if derived.P is None:
        raise failed_check("its P is not positive definite, or is too ill-conditioned to trust")
    for name in _NUMBERS:
        sign = -1 if name == "beta" else 1  # the only lower bound
        numbers = (sign * getattr(barrier, name) for barrier in (stated, derived))
        require_at_least(f"barrier's {name}", *numbers)


def encode(barrier: Barrier) -> Json:
    """Return the attributes and the choices."""
    data = {name: getattr(barrier, name) for name in (*_NUMBERS, "P", "source", "note")}
    if (choices := choices_of(barrier)) is not None:
        data["moving_steps"], data["covers"] = choices
    return data


def decode(data: Json, horizon: int) -> Barrier:
    """Undo `encode`."""
    choices = None
    if (covers := decode_covers(data.get("covers"))) is not None:
        choices = checks.whole("moving_steps", data["moving_steps"], 0, horizon + 1), covers
    return Barrier(
        _choices=choices,
        P=None if data["P"] is None else checks.array("P", data["P"]),
        source=str(data["source"]),
        note=str(data["note"]),
        **{name: float(data[name]) for name in _NUMBERS},
    )


def describe(barrier: Barrier, wording: Wording) -> Lines:
    """Return the barrier's lines of a report."""
    text = rounded_up(barrier.risk)
    if barrier.risk < 1:
        eta, c = barrier.eta / barrier.beta, barrier.c / barrier.beta
        decay = f"{barrier.decay:.4g}{per_common_period(wording)}"
        text += f" (eta/beta {eta:.3g}, c/beta {c:.3g}, decay {decay})"
    return [("quadratic barrier", text), *note_lines(barrier.note)]


@bound_report.register
def _report(barrier: Barrier) -> Report:
    lines = []
    if barrier.P is not None:
        eta, c, decay = (rounded_up(one, 6) for one in (barrier.eta, barrier.c, barrier.decay))
        beta = rounded_up(-barrier.beta, 6).removeprefix("-")  # the only lower bound
        source = "a semidefinite program" if barrier.source == "sdp" else "a Lyapunov equation"
        lines = [
            ("barrier", f"B = z' P z, with P of shape {barrier.P.shape} from {source}"),
            ("at every start", f"B <= eta = {eta}"),
            ("at a violation", f"B >= beta = {beta}"),
            ("at each step", f"mean of the next B <= decay B + c = {decay} B + {c}"),
        ]
    return titled_report("Quadratic barrier", barrier, "", lines + note_lines(barrier.note))
