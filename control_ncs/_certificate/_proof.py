"""Everything that a certificate states, and its recheck."""

from __future__ import annotations

from dataclasses import dataclass, replace

from .._bounds import KINDS
from .._bounds._kind import Bound, failed_check, require_at_least
from .._bounds.sampled import SampledBound, draw_of
from .._jump._dynamics import MARGINAL, NEARLY_MARGINAL
from .._loop._closed import Closed
from .._problem._problem import Problem
from .._spec._safety import SafetySpec
from ._question import LoopQuestion

VERSION = 2  # of the file, and of the derivation that its data are for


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
        proven = [bound.risk for name, bound in self.bounds.items() if KINDS[name].is_proof]
        sampled = self.bounds.get("sampled")
        if min(proven, default=1) <= self.risk or not isinstance(sampled, SampledBound):
            return 0.0
        return draw_of(sampled).doubt

    def rechecked(self) -> Proof:
        """Derive every claim again, with no SDP solver, and raise ValueError if one fails.

        Version 1 knew no marginal loops, so such a radius is corrected in the result.
        """
        question = LoopQuestion(self.loop, self.spec, self.version)
        try:
            radius = None if self.radius is None else question.problem.radius
            for name in self.bounds:
                KINDS[name].check_size(question)
        except ValueError as error:
            raise failed_check(str(error)) from None
        require_at_least("risk", self.risk, min((b.risk for b in self.bounds.values()), default=1))
        if self.radius is not None and radius is not None:
            _check_radius(self.radius, question.problem, self.version)
        for name, bound in self.bounds.items():
            KINDS[name].recheck(question, bound)
        return replace(self, radius=1.0) if radius == 1 else self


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
