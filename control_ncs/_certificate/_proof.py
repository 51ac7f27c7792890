"""Everything that a certificate states, and its recheck."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from .._bounds import KINDS
from .._bounds._kind import Bound, failed_check, require_at_least
from .._jump._dynamics import MARGINAL, NEARLY_MARGINAL
from .._loop._binding import bind
from .._loop._closed import Closed
from .._loop._monitors import last_command_matters
from .._problem._pace import Pace
from .._problem._problem import Problem
from .._spec._safety import SafetySpec
from ._question import LoopQuestion

VERSION = 3  # of the file, and of the derivation that its data are for


@dataclass(frozen=True, eq=False)
class Proof:
    """A loop, a specification, and the bounds that are claimed for them, by their kind."""

    loop: Closed
    spec: SafetySpec
    radius: float | None  # unknown if the loop is too large for second moments
    bounds: dict[str, Bound]
    risk: float
    version: int = VERSION

    @property
    def doubt(self) -> float:
        """One minus the confidence of `risk`; 0 if it follows from a proof."""
        doubts = {name: KINDS[name].doubt_of(bound) for name, bound in self.bounds.items()}
        proofs = [bound.risk for name, bound in self.bounds.items() if not doubts[name]]
        # The risk is the smallest of the bounds, so it needs all those that could be wrong.
        return 0.0 if min(proofs, default=1) <= self.risk else sum(doubts.values())

    def shown_bound(self, name: str) -> Any:
        """Return a bound in the user's steps, or None. Those in `bounds` count common periods."""
        bound, pace = self.bounds.get(name), Pace(self.loop.common_period, self.spec.horizon)
        return bound if bound is None or pace.length == 1 else KINDS[name].in_steps(bound, pace)

    def rechecked(self) -> Proof:
        """Derive every claim again, with no SDP solver, and raise ValueError if one fails.

        Version 1 knew no marginal loops, so such a radius is corrected in the result.
        """
        question = LoopQuestion(self.loop, self.spec, self.version)
        try:
            radius = None if self.radius is None else question.problem.radius
            least = min((bound.risk for bound in self.bounds.values()), default=1)
            require_at_least("risk", self.risk, least)
            if self.radius is not None:
                _check_radius(self.radius, question.problem, self.version)
            for name, bound in self.bounds.items():
                if obstacle := question.obstacle_to(KINDS[name]):
                    raise ValueError(f"its '{name}' bound does not apply, since {obstacle}")
                KINDS[name].recheck(question, bound)
        except ValueError as error:  # also for a loop that is refused today
            raise failed_check(f"{error}{self._known_fault()}") from None
        return replace(self, radius=1.0) if radius == 1 else self

    def _known_fault(self) -> str:
        """Name a fault of the release that wrote an old file, if it bears on this one."""
        if self.version > 2:
            return ""
        try:
            wiring = self.loop.wire()
            monitors = bind(self.loop, wiring, self.spec, self.version).monitors
        except ValueError:
            return ""
        if not last_command_matters(wiring, monitors):
            return ""
        return (
            ". The release that wrote it did not limit the last command, so its promise about a "
            "saturating actuator is not proven"
        )


def _check_radius(stated: float, problem: Problem, version: int) -> None:
    # Repeated eigenvalues make the radius, which no bound rests on, sensitive to rounding.
    derived = problem.radius
    tolerance = NEARLY_MARGINAL if derived == 1 else 1e-4 * max(derived, 1)
    same_verdict = max(stated, derived) < 1 or min(stated, derived) > 1 + MARGINAL
    if same_verdict and abs(stated - derived) > tolerance:
        tolerance += problem.dynamics.radius_error(derived)
    too_good = stated < 1 <= derived and (version, derived) != (1, 1)
    if too_good or not abs(stated - derived) <= tolerance:
        raise failed_check(
            f"its mean-square radius is stated as {stated:.9g}, but its loop has "
            f"{derived:.9g}; the file was altered, or was written by a release that "
            "had a fault, so certify the loop again"
        )
