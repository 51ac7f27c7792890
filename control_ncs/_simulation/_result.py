"""An estimate of the risk, as users hold it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._spec._exogenous import series_text
from .._tools._checks import Array
from .._tools._display import Report, listed, numbers_text
from ._failure import Failure
from ._likeliest import likeliest_failure


@dataclass(frozen=True, eq=False)
class RiskEstimate:
    """An estimate of the risk from one start. It is not a certificate.

    Attributes
    ----------
    estimate : float
        The estimated probability of a violation.
    interval : tuple of float
        A two-sided confidence interval: exact (Clopper-Pearson) for Monte Carlo, and approximate,
        from the spread of the weights, for importance sampling that has converged. If nothing in
        the loop is random, one run settles the risk, and both ends are 0 or 1.
    confidence : float
        The interval's level.
    method : {'monte_carlo', 'importance'}
        The method that gave the estimate.
    runs : int
        The number of runs.
    violations : int or None
        For Monte Carlo, the number of runs that violated.
    by_step : ndarray or None
        For Monte Carlo, the fraction of runs that had violated by each step.
    initial_state : ndarray or dict
        The start that was used; for a diagram, by the names of the states.
    exogenous : dict or None
        For a diagram, the inputs that were used, ready for `simulate`. A `Bounded` input has one
        sequence for all runs.
    parameters : dict or None
        The values that were used for those of ``spec.parameters``, ready for `simulate`.
    searched : bool
        Whether that start was chosen by searching the initial set.
    converged : bool
        False if the runs could not settle the risk; the report says why. The estimate may then be
        far too low, and the interval reaches up to Monte Carlo's limit, or else to 1.
    """

    estimate: float
    interval: tuple[float, float]
    confidence: float
    method: str
    runs: int
    initial_state: Any
    searched: bool = False
    violations: int | None = None
    by_step: Array | None = field(default=None, repr=False)
    exogenous: dict[str, Any] | None = None
    converged: bool = True
    _doubt: str = field(default="", repr=False)
    _question: dict[str, Any] | None = field(default=None, repr=False)
    parameters: dict[str, float] | None = None
    _bounded: tuple[str, ...] = field(default=(), repr=False)

    @cached_property
    def failure(self) -> Failure | None:
        """The likeliest failure that a search finds from this start, or None if it finds none.

        The search runs when this is first read. From then on the report shows its result.
        """
        return None if self._question is None else likeliest_failure(self._question)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "failure"}

    def _report(self) -> Report:
        how = f"importance sampling, {self.runs:,} runs"
        if self.violations is not None:
            how = f"Monte Carlo, {self.violations:,} violations in {self.runs:,} runs"
        if self.violations is not None and self.interval[0] == self.interval[1]:
            how = "one run, since nothing in the loop is random"
        if isinstance(self.initial_state, Mapping):
            start = _by_name({k: v for k, v in self.initial_state.items() if v}) or "at rest"
        else:
            start = f"[{', '.join(map(numbers_text, self.initial_state))}]"
        low, high = self.interval
        rows = [(f"{100 * self.confidence:.10g}% interval", f"{low:.3g} to {high:.3g}")]
        if not self.converged:
            rows.append(("has not converged", self._doubt))
        rows.append(("method", how))
        rows.append(("start", start + ", found by searching the initial set" * self.searched))
        if self.exogenous:
            rows.append(("inputs", _by_name(self.exogenous)))
        if self._bounded:
            text = "the same in all runs; values that are chosen knowing the run can be worse"
            rows.append((listed(self._bounded), text))
        if self.parameters:
            rows.append(("parameters", _by_name(self.parameters)))
        if "failure" not in vars(self):
            rows.append(("likeliest failure", "read .failure to search for it"))
        elif self.failure is not None:
            rows.append(("likeliest failure", str(self.failure)))
        return Report(f"Estimated risk {self.estimate:.3g} (not a proof)", rows)

    def __repr__(self) -> str:
        # Some rows are whole sentences, which columns would push further to the right.
        report = self._report()
        return "\n".join([report.title, *(f"  {label}: {text}" for label, text in report.rows)])

    def _repr_html_(self) -> str:
        return self._report().html()


def doubted(result: RiskEstimate, doubt: str) -> RiskEstimate:
    """Return an estimate with one more reason, if any, why it has not converged."""
    doubts = "; ".join(filter(None, [result._doubt, doubt]))
    return replace(result, converged=not doubts, _doubt=doubts)


def _by_name(values: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{name} = {series_text(value.round(6)) if np.ndim(value) else numbers_text(value)}"
        for name, value in values.items()
    )
