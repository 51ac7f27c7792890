"""Everything that a certificate states, and its recheck."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._bounds._problem import Problem, check_pair
from .._bounds.barrier._proof import Barrier, balanced_matrices, recompute
from .._bounds.pattern import PatternBound, recheck_pattern_bound
from .._loop._lowering import Controller, Loop, rebuild_controller
from .._loop._networked import NetworkedSystem
from .._spec._safety import SafetySpec
from .._tools._checks import Array

# Another machine rounds differently, so rederived numbers need only agree this closely.
_TOLERANCE = 1e-6


def certifiable(net: NetworkedSystem, controller: Controller, spec: SafetySpec) -> Problem:
    """Return the problem, after refusing one that is too large to certify."""
    check_pair(net, spec)
    Loop(net, controller, keep_command=spec.inputs is not None).jump._dynamics.check_size()
    return Problem(net, controller, spec)


@dataclass(frozen=True, eq=False)
class Proof:
    """A loop, a specification, and the bounds that are claimed for them."""

    net: NetworkedSystem
    matrices: tuple[Array, ...]
    spec: SafetySpec
    radius: float
    barrier: Barrier | None
    pattern: PatternBound | None
    risk: float

    def recheck(self) -> None:
        """Derive every claim again, with no SDP solver, and raise ValueError if one fails."""
        problem = certifiable(self.net, rebuild_controller(self.matrices, self.net), self.spec)
        bounds = [part.risk for part in (self.barrier, self.pattern) if part is not None]
        _agree("risk", self.risk, min(bounds, default=1.0), 0)
        # Repeated eigenvalues make the radius, which no bound rests on, sensitive to rounding.
        _agree("mean-square radius", self.radius, problem.radius, 1e-4, floor=1)
        if self.barrier is not None:
            derived = Barrier()
            if (P := self.barrier.P) is not None:
                n, states = problem.dynamics.size, len(problem.dynamics.weights)
                if P.shape != ((n, n) if states == 1 else (states, n, n)):
                    raise ValueError("the certificate fails its check: P does not fit the loop")
                derived = recompute(problem, balanced_matrices(problem, P), self.barrier.source)
            for name in ("risk",) if P is None else ("decay", "eta", "beta", "c", "risk"):
                _agree(f"barrier's {name}", getattr(self.barrier, name), getattr(derived, name))
        if self.pattern is not None:
            stated, found = self.pattern, recheck_pattern_bound(problem, self.pattern._plan)
            _agree("pattern bound", stated.risk, found.risk)
            for name in {*stated.by_limit, *found.by_limit}:
                claim, term = (part.by_limit.get(name, np.nan) for part in (stated, found))
                _agree(f"bound for '{name}'", claim, term, floor=found.risk)
            k = np.argmax(np.abs(stated.by_step - found.by_step))
            _agree(f"share of step {k}", stated.by_step[k], found.by_step[k], floor=found.risk)


def _agree(
    what: str, stated: float, derived: float, tolerance: float = _TOLERANCE, *, floor: float = 0
) -> None:
    if not abs(stated - derived) <= tolerance * max(abs(derived), floor):
        raise ValueError(
            f"the certificate fails its check: its {what} is stated as {stated:.9g}, but its data "
            f"give {derived:.9g}; it has been altered, so certify the loop again"
        )
