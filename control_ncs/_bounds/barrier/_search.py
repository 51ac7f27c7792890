"""The search for a good P. Whatever it finds is judged by `recompute` alone."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..._jump._dynamics import instability
from ..._problem._limits import Limit
from ..._problem._problem import Problem
from ..._spec._halfspaces import faces
from ..._spec._sets import Ellipsoid, factor_of
from ..._tools import _sdp
from ..._tools._checks import Array, SizeError
from ..._tools._linalg import packed_size, transposed
from ..._tools._runtime import progress
from .._kind import Options, Question
from .._record import too_large
from ._centre import BarrierCentre, check_residuals
from ._proof import Barrier, recompute
from ._version2 import facing_covers, moving_steps

MAX_UNKNOWNS = 500
MOST_STEPS = 100_000  # for the inputs to settle


def check_size(question: Question) -> None:
    """Refuse a problem whose residuals would be too large to hold."""
    if (problem := question.problem).drive.acts:
        if (settles := problem.drive.settles) > MOST_STEPS:
            length = problem.pace.length
            raise SizeError(
                f"the inputs change until step {settles * length:,}, beyond the barrier's limit of "
                f"{MOST_STEPS * length:,}; shorten the horizon, or let the inputs settle sooner"
            )
        check_residuals(problem, moving_steps(problem))


def find(question: Question, options: Options) -> Barrier:
    """Return the best quadratic barrier found, with the reason if it proves nothing."""
    if (problem := question.problem).radius >= 1:
        return Barrier(note=instability(problem.radius))
    dynamics, centre = problem.dynamics, BarrierCentre(problem, moving_steps(problem))
    nearest = zip(problem.limits, facing_covers(centre, np.eye(dynamics.size)[None]), strict=True)
    covers = [centre.half_space(limit, multipliers, 0) for limit, multipliers in nearest]
    for limit, (_, b, _) in zip(problem.limits, covers, strict=True):
        if not b > 0:
            what = "the mean response to the inputs" if centre.moves else "the operating point 0"
            return Barrier(note=f"{what} is not clear of the limit '{limit.names.label}'")
    H = np.array([h / b for h, b, _ in covers])
    identity = np.eye(dynamics.size) + np.zeros((len(dynamics.weights), 1, 1))
    unit = float(np.linalg.norm(H, axis=1).max()) or 1.0
    found = []
    with progress("barrier", 2) as advance:
        for i in range(2):
            decay = 1 - i * (1 - problem.radius) / 2
            slowed = replace(dynamics, A=dynamics.A / np.sqrt(decay))
            strict = unit**2 * slowed.solve(identity, adjoint=True)
            focused = slowed.solve(identity @ H.T @ H, adjoint=True)
            for share in (1e-3, 1):
                found.append(recompute(centre, focused + share * strict, "lyapunov", facing_covers))
            advance(1)
    if not H.any():
        note = "no limit depends on the state, so P is from a Lyapunov equation"
    elif (unknowns := len(identity) * packed_size(dynamics.size)) > MAX_UNKNOWNS:
        note = f"P is from a Lyapunov equation ({unknowns} unknowns, SDP limit {MAX_UNKNOWNS})"
    else:
        optimised = _optimise(centre, H, unit, strict)
        note = "" if optimised else "the solver was inconclusive, so P is from a Lyapunov equation"
        found += optimised
    best = min(found, key=lambda barrier: _merit(barrier, problem.horizon))
    if best.P is None or best.decay > 1:
        return Barrier(note="the solver was inconclusive: no P passed the recheck")
    if best.risk >= 1:
        noise, start = best.c * problem.horizon / best.beta, best.eta / best.beta
        by_start = start >= min(noise, 1)
        cause = too_large(problem, "this barrier", random=not by_start, starts=by_start)
        note += f"{'; ' if note else ''}{cause}"
        note += f" (eta/beta = {start:.3g}, c T/beta = {noise:.3g})"
    return replace(best, note=note)


def _merit(barrier: Barrier, horizon: int) -> tuple[float, float]:
    if not (barrier.decay <= 1 and barrier.beta > 0):
        return 1.0, np.inf
    return barrier.risk, (barrier.eta + barrier.c * horizon) / barrier.beta


def _optimise(centre: BarrierCentre, H: Array, unit: float, strict: Array) -> list[Barrier]:
    """Solve at a decay of 1, then at the largest decay at which Kushner's bound applies."""
    problem, found = centre.problem, list[Barrier]()

    def attempt(program: _BarrierProgram, decay: float, weight: float) -> Barrier | None:
        if (P := program.solve(decay, weight)) is None:
            return None
        # The solver's P sits on the boundary; a little of a strict solution moves it inside.
        size = np.abs(P).max() / np.abs(strict).max()
        nudged = (P + share * size * strict for share in (1e-8, 1e-6, 1e-4, 1e-2))
        barriers = (recompute(centre, one, "sdp", facing_covers) for one in nudged)
        best = min(barriers, key=lambda barrier: _merit(barrier, problem.horizon))
        return best if _merit(best, problem.horizon)[1] < np.inf else None

    if centre.moves:  # the residuals count as noise, for which some decay must be left
        decay = (1 + problem.radius) / 2
        residuals = centre.residuals.swapaxes(1, 2).reshape(*problem.dynamics.A.shape[:2], -1)
        Q = residuals @ transposed(residuals) / centre.residuals.shape[1] / (1 - decay)
        best = attempt(_BarrierProgram(problem, unit, problem.dynamics.Q + Q, H), decay, 1.0)
        return [] if best is None else [best]
    program, decay, weight = _BarrierProgram(problem, unit, problem.dynamics.Q), 1.0, 1.0
    with progress("barrier", 5) as advance:
        for i in range(5):
            if (best := attempt(program, decay, weight)) is None:
                break
            found.append(best)
            eta, c = best.eta / best.beta, best.c / best.beta
            if best.risk < 1e-3 or max(eta, c) >= 1 or c <= 1 - best.decay:
                break
            decay, weight = 1 - c * (1 + 0.02 * 3**i), (1 - eta) / (1 - c)
            if decay <= problem.radius:
                break
            advance(1)
    return found


class _BarrierProgram:
    """Minimise eta + weight c T over P, with beta = 1. Its variable is P / unit^2.

    Q is each mode's noise. If H is given, the limits are covered by the half-spaces H z >= 1.
    """

    def __init__(self, problem: Problem, unit: float, Q: Array, H: Array | None = None) -> None:
        import picos

        dynamics, self.unit, self.horizon = problem.dynamics, unit, problem.horizon
        n, states = dynamics.size, range(len(dynamics.weights))
        self.P = P = [picos.SymmetricVariable(f"P{c}", n) for c in states]
        self.eta, self.c = picos.RealVariable("eta"), picos.RealVariable("c")
        starts = problem.hull.points() @ problem.embed.T
        # Only the entries of z that the limits read enter the covering conditions.
        pick = np.eye(n)[problem.read]
        lift = picos.Constant(pick)
        self.following, self.constraints = [], []
        for c in states:
            terms = [
                (dynamics.choice[i, c], picos.Constant(dynamics.A[i]), i, P[dynamics.target[i]])
                for i in np.flatnonzero(dynamics.choice[:, c])
            ]
            self.following.append(
                picos.sum([float(p) * A.T * Pj * A for p, A, _, Pj in terms]).hermitianized
            )
            noise = [picos.Constant(p * Q[i]) | Pj for p, _, i, Pj in terms]
            X = picos.SymmetricVariable(f"X{c}", len(pick))
            squares = picos.Constant(np.array([np.outer(z, z).ravel() for z in starts]))
            self.constraints += [
                picos.sum(noise) <= self.c,
                squares * P[c].vec <= self.eta,
                P[c] >> (lift.T * X * lift).hermitianized,
            ]
            for i, limit in enumerate(problem.limits):
                if H is None:
                    h = self._normal(picos, f"{c}_{i}", limit, limit.read @ pick.T)
                else:
                    h = picos.Constant(pick @ H[i] / unit)
                self.constraints.append(picos.block([[X, h], [h.T, 1]]) >> 0)

    def _normal(self, picos: Any, tag: str, limit: Limit, read: Array) -> Any:
        """Return h / unit for a half-space h z >= 1 that covers the limit."""
        region, unit = limit.region, self.unit
        if region is None:
            return picos.Constant(read[0] / limit.b / unit)
        if isinstance(region, Ellipsoid):
            sizes = np.abs(read).sum(axis=1) + ~read.any(axis=1)
            h = picos.RealVariable(f"h{tag}", region.dim)
            reach = abs(picos.Constant(unit * factor_of(region).L.T / sizes) * h)
            self.constraints.append(reach <= (picos.Constant(unit * region.center / sizes) | h) - 1)
            return picos.Constant(read.T / sizes) * h
        A, b = faces(region)
        norms = np.linalg.norm(A @ read, axis=1) + ~(A @ read).any(axis=1)
        weights = picos.RealVariable(f"h{tag}", len(A), lower=0)
        offsets = np.maximum(-unit * b / norms, -1e4)
        self.constraints.append((picos.Constant(offsets) | weights) >= 1)
        return picos.Constant(-(A @ read).T / norms) * weights

    def solve(self, decay: float, weight: float) -> Array | None:
        import picos

        # Left to choose, PICOS retries a stalled solve slowly, though its last point is good.
        program = picos.Problem(cvxopt_kktsolver="chol")
        program.set_objective("min", self.eta / self.horizon + weight * self.c)
        program.add_list_of_constraints(self.constraints)
        for P, following in zip(self.P, self.following, strict=True):
            program.add_constraint(following << (decay - 1e-7) * P)
        if not _sdp.solve(program):
            return None
        return self.unit**2 * np.array([P.np2d for P in self.P])
