"""The outcome of tuning, as users hold it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from ..._bounds._kind import rounded_up
from ..._bounds.sampled import confidence_of, confidence_text
from ..._certificate._result import Certificate, doubt_of_certificate
from ..._jump._dynamics import MARGINAL
from ..._tools._display import Report, Reported


def _exactly(value: float) -> str:
    """Show all digits, since the certificate is for exactly this value."""
    return repr(value).removesuffix(".0")


@dataclass(frozen=True, eq=False, repr=False)
class TuneResult(Reported):
    """Tuned parameters and their certificate. Printing it compares them with the start.

    Attributes
    ----------
    parameters : dict
        The values that were found, by name. They are those of `start` if none were better. Where
        the certified risks are equal, the search's forecast decides.
    certificate : Certificate
        For the loop ``build(**parameters)``. Without a cost, its risk is never above `start_risk`.
    start : dict
        The values that tuning began with.
    start_certificate : Certificate or None
        For the loop ``build(**start)``; None if that was skipped.
    skipped : list of (dict, str)
        The parameters at which `build` raised or the loop could not be certified, with the error.
    tried : int
        The number of different sets of parameters that were tried, skipped ones included.
    cost, start_cost : float or None
        The costs of `parameters` and of `start`; None without a cost, or if the start was skipped.
    """

    parameters: dict[str, float]
    certificate: Certificate
    start: dict[str, float]
    start_certificate: Certificate | None
    skipped: list[tuple[dict[str, float], str]]
    tried: int
    # Earlier pickles lack these, and find the defaults in the class.
    cost: float | None = None
    start_cost: float | None = None
    _required: float | None = None  # the risk that goes with a cost

    @property
    def risk(self) -> float:
        """The certified risk of `parameters`."""
        return self.certificate.risk

    @property
    def start_risk(self) -> float:
        """The certified risk of `start`; 1 if it was skipped."""
        return 1.0 if self.start_certificate is None else self.start_certificate.risk

    @property
    def confidence(self) -> float:
        """The confidence with which both risks hold together; 1 if both come from proofs."""
        return confidence_of(self._doubt)

    @property
    def _doubt(self) -> float:
        """Each certificate states the doubt of the whole call, so they do not add up."""
        both = self.certificate, self.start_certificate
        return max(doubt_of_certificate(cert) for cert in both if cert is not None)

    def _report(self) -> Report:
        title = "Tuned parameters"
        if self._required is not None and self.risk > self._required:
            title = f"No design was certified at a risk of {self._required:g}; this is the safest"
        elif self.parameters == self.start:
            title = "Nothing better than the start was found"
        elif self._required is not None:
            title = f"Least cost at a risk of {self._required:g}"
        if self._doubt:
            title += f", with confidence {confidence_text(self._doubt)} for both risks"
        rows = [
            (name, _exactly(self.start[name]), _exactly(value))
            for name, value in self.parameters.items()
        ]
        if self._required is not None:
            costs = self.start_cost, self.cost
            shown = ["skipped" if cost is None else f"{cost:.4g}" for cost in costs]
            rows.append(("cost", shown[0], shown[1]))
        before = "skipped" if self.start_certificate is None else rounded_up(self.start_risk)
        rows.append(("certified risk", before, rounded_up(self.risk)))
        return Report(title, rows, [*self._notes()], header=("", "before", "after"))

    def _notes(self) -> Iterator[str]:
        radius = self.certificate.mean_square_radius
        if self.risk >= 1:
            yield f"Nothing is proven, because {self.certificate.reason or 'no bound is below 1'}"
        elif radius is not None and radius > 1 + MARGINAL:
            yield (
                "The loop is not mean-square stable, and is only certified within the horizon; "
                "lengthen that, or give bounds"
            )
        if self.cost == math.inf:
            yield "The cost is infinite, so it could not guide the choice"
        if self.cost is None and self.risk == self.start_risk and self.parameters != self.start:
            yield "The certified risks are equal, so only a forecast prefers the new values"
        before, after = self.start_certificate, self.certificate
        if before is not None and before.net.dt != after.net.dt:
            yield (
                f"The risks are hard to compare: limits are checked at {before.spec.horizon} steps "
                f"of {before.net.dt:g} s before, and at {after.spec.horizon} steps of "
                f"{after.net.dt:g} s after, but never between samples"
            )
        if self.skipped:
            kinds = [why.split(":")[0] for _, why in self.skipped]
            values, why = self.skipped[kinds.index(Counter(kinds).most_common(1)[0][0])]
            where = ", ".join(f"{name}={value:.4g}" for name, value in values.items())
            count = f"{len(self.skipped)} of {self.tried}"
            yield f"Skipped {count} tries, such as {where}: {' '.join(why.split())}"
