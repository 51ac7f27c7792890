"""The outcome of tuning, as users hold it."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

from ..._bounds._kind import rounded_up
from ..._bounds.sampled import confidence_of, confidence_text
from ..._certificate._result import Certificate, doubt_of_certificate
from ..._tools._display import Report, Reported


@dataclass(frozen=True, eq=False, repr=False)
class TuneResult(Reported):
    """Tuned parameters and their certificate. Printing it compares them with the start.

    Attributes
    ----------
    parameters : dict
        The values that were found, by name. They are those of `start` if none were better.
    certificate : Certificate
        For the loop ``build(**parameters)``. Its risk is never above `start_risk`.
    start : dict
        The values that tuning began with.
    start_certificate : Certificate or None
        For the loop ``build(**start)``; None if that was skipped.
    skipped : list of (dict, str)
        The parameters at which `build` raised or the loop could not be certified, with the error.
    tried : int
        The number of different sets of parameters that were tried, skipped ones included.
    """

    parameters: dict[str, float]
    certificate: Certificate
    start: dict[str, float]
    start_certificate: Certificate | None
    skipped: list[tuple[dict[str, float], str]]
    tried: int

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

    def _title(self) -> str:
        title = "Tuned parameters"
        if self.parameters == self.start:
            title = "Nothing better than the start was found"
        if self._doubt:
            title += f", with confidence {confidence_text(self._doubt)} for both risks"
        return title

    def _table(self) -> list[tuple[str, str, str]]:
        rows = [
            (name, f"{self.start[name]:.12g}", f"{value:.12g}")
            for name, value in self.parameters.items()
        ]
        before = "skipped" if self.start_certificate is None else rounded_up(self.start_risk)
        return [("", "before", "after"), *rows, ("certified risk", before, rounded_up(self.risk))]

    def _notes(self) -> list[str]:
        notes = []
        if self.risk >= 1:
            notes.append(
                f"Nothing is proven, because {self.certificate.reason or 'no bound is below 1'}"
            )
        if self.skipped:
            kind, _ = Counter(why.split(":")[0] for _, why in self.skipped).most_common(1)[0]
            values, why = next(one for one in self.skipped if one[1].startswith(f"{kind}:"))
            where = ", ".join(f"{name}={value:.4g}" for name, value in values.items())
            notes.append(
                f"Skipped {len(self.skipped)} of {self.tried} tries, such as {where}: {why}"
            )
        return notes

    def _report(self) -> Report:
        header, *rows = self._table()
        return Report(self._title(), rows, self._notes(), header)
