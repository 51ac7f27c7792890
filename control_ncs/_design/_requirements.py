"""What a margin asks of a loop: to be stable, or to be certified at some risk."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from .._bounds._kind import Kind, Options
from .._certificate._options import SAMPLING_ADVICE, kinds_for
from .._certificate._question import LoopQuestion
from .._jump._dynamics import instability
from .._loop._closed import Closed
from .._loop._lowering import Lowering
from .._loop._preparation import check_fit
from .._simulation._estimate import Settings, estimate
from .._spec._safety import SafetySpec, with_period
from .._tools import _checks as checks

_QUICK_RUNS, _QUICK_STEPS = 20_000, 2000
_SMALL_TREE = 1 / 30  # of the effort


class Stable:
    """Mean-square stability. A marginal loop does not have it."""

    def holds(self, loop: Closed) -> bool:
        """Test a loop."""
        return self._radius(loop) < 1

    def failure(self, loop: Closed, condition: str) -> str:
        """Say why a loop fails, and what to do."""
        if (radius := self._radius(loop)) > 1:
            return f"the loop is not mean-square stable even with {condition}; {_change(loop)}"
        return (
            f"{instability(radius)}, and so not stable, even with {condition}; if a state models a "
            "reference or a disturbance, make that an input of a diagram, or ask for a certified "
            "margin with spec and risk"
        )

    def _radius(self, loop: Closed) -> float:
        try:
            return Lowering(loop.wire(), samples=()).jump.mean_square_radius()
        except checks.SizeError as error:
            raise checks.SizeError(
                f"{error}; or give spec, risk and confidence for a margin by the sampled bound"
            ) from None


@dataclass
class Certified:
    """Having a bound of at most `risk`. The first `most_trials` verdicts all hold together."""

    spec: SafetySpec
    risk: float
    options: Options
    most_trials: int
    trials: int = 0

    def holds(self, loop: Closed) -> bool:
        """Test a loop. Any bound is enough, and far from the margin a small tree gives one."""
        question = LoopQuestion(loop, with_period(self.spec, loop.net.dt))
        kinds = kinds_for(question, self.options)
        if "pattern" in kinds:
            quick = self.options._replace(effort=_SMALL_TREE * self.options.effort)
            if kinds["pattern"].find(question, quick).risk <= self.risk:
                return True
        return (
            self.sampled_risk(question, kinds.values()) <= self.risk
            or self.proven_risk(question, kinds.values(), self.risk) <= self.risk
        )

    def sampled_risk(self, question: LoopQuestion, kinds: Iterable[Kind]) -> float:
        """Return the least of the bounds that are no proofs. They stop once the verdict is clear.

        Each call has fresh random numbers, and its share of 1 - confidence.
        """
        if not (doubtful := [kind for kind in kinds if not kind.is_proof]):
            return 1.0
        self.trials += 1
        assert self.trials <= self.most_trials
        options = self.options.apart(self.trials, self.most_trials * len(doubtful))
        options = options._replace(enough=self.risk)
        return min(float(kind.find(question, options).risk) for kind in doubtful)

    def proven_risk(self, question: LoopQuestion, kinds: Iterable[Kind], enough: float) -> float:
        """Return the least of the proofs, or the first that is at most `enough`."""
        risk = 1.0
        for kind in kinds:
            if kind.is_proof and risk > enough:
                risk = min(risk, kind.find(question, self.options._replace(to_beat=risk)).risk)
        return risk

    def failure(self, loop: Closed, condition: str) -> str:
        """Say whether the loop or only the bound is at fault."""
        failed = f"a risk of {self.risk:g} cannot be certified even with {condition}"
        spec, part = self.spec, ""
        if with_period(spec, loop.net.dt).horizon > _QUICK_STEPS:
            spec, part = spec.with_(horizon=_QUICK_STEPS), f" for the first {_QUICK_STEPS:,} steps"
        try:
            found = estimate(loop, spec, Settings(runs=_QUICK_RUNS))
        except ValueError:  # as for a window that starts after these steps
            return f"{failed}; barrier_verify and estimate_risk on that loop will show why"
        remedy = _change(loop)
        if found.interval[0] <= self.risk:
            remedy = "so the bound may only be loose: raise effort"
            remedy += "" if self.options.method == "best" else ", or use method='best'"
            remedy += f", or {SAMPLING_ADVICE}" if self.options.doubt is None else ""
        return f"{failed}, where simulation estimates {found.estimate:.2g}{part}; {remedy}"


def _change(loop: Closed) -> str:
    return f"change {loop.controller_name}, or improve the rest of the network"


def requirement(
    loop: Closed, spec: SafetySpec | None, risk: Any, options: Options, most_trials: int
) -> Stable | Certified:
    """Check the arguments that say what a margin of the network is for."""
    if spec is None and risk is None:
        if options.doubt is not None:
            raise TypeError("confidence is for a certified margin; give spec and risk, or omit it")
        loop.require_linear("a margin of stability")
        return Stable()
    if spec is None or risk is None:
        raise TypeError("give both spec and risk for a certified margin, or neither for stability")
    check_fit(loop, spec)
    return Certified(spec, checks.open_probability("risk", risk), options, most_trials)


def require(wanted: Stable | Certified, loop: Closed, condition: str) -> None:
    """Refuse a loop that fails even under the best condition."""
    if not wanted.holds(loop):
        raise ValueError(f"there is no margin: {wanted.failure(loop, condition)}")
