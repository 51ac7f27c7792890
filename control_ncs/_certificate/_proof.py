"""Everything that a certificate states, and its recheck."""

from __future__ import annotations

from dataclasses import dataclass, replace

from .._bounds import KINDS
from .._bounds._kind import Bound, failed_check, require_at_least
from .._jump._dynamics import NEARLY_MARGINAL
from .._loop._closed import Closed
from .._spec._safety import SafetySpec
from ._question import LoopQuestion

VERSION = 2  # of the file, and of the derivation that its data are for


@dataclass(frozen=True, eq=False)
class Proof:
    """A loop, a specification, and the bounds that are claimed for them, by their kind."""

    loop: Closed
    spec: SafetySpec
    radius: float
    bounds: dict[str, Bound]
    risk: float
    version: int = VERSION

    def rechecked(self) -> Proof:
        """Derive every claim again, with no SDP solver, and raise ValueError if one fails.

        Version 1 knew no marginal loops, so such a radius is corrected in the result.
        """
        question = LoopQuestion(self.loop, self.spec, self.version)
        try:
            problem = question.problem
            for name in self.bounds:
                KINDS[name].check_size(question)
        except ValueError as error:
            raise failed_check(str(error)) from None
        require_at_least("risk", self.risk, min((b.risk for b in self.bounds.values()), default=1))
        # Repeated eigenvalues make the radius, which no bound rests on, sensitive to rounding.
        tolerance = NEARLY_MARGINAL if problem.radius == 1 else 1e-4 * max(problem.radius, 1)
        too_good = self.radius < 1 <= problem.radius and (self.version, problem.radius) != (1, 1)
        if too_good or not abs(self.radius - problem.radius) <= tolerance:
            raise failed_check(
                f"its mean-square radius is stated as {self.radius:.9g}, but its loop has "
                f"{problem.radius:.9g}; the file was altered, or was written by a release that "
                "had a fault, so certify the loop again"
            )
        for name, bound in self.bounds.items():
            KINDS[name].recheck(question, bound)
        return replace(self, radius=1.0) if problem.radius == 1 else self
