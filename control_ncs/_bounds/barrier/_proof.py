"""What a quadratic barrier proves, computed from P alone and with no solver."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..._jump._dynamics import PROBABILITY_ERROR
from ..._problem._covers import Multipliers
from ..._problem._problem import Problem
from ..._tools._checks import Array
from ..._tools._linalg import transposed
from .._kind import ReportedBound
from .._rounding import UNIT
from ._centre import BarrierCentre

Covers = tuple[Multipliers | None, ...]  # for each limit
_EPS = 2 * UNIT


@dataclass(frozen=True, eq=False, repr=False)
class Barrier(ReportedBound):
    """A quadratic barrier ``B(z) = z' P z``, and the bound that it proves.

    Every number is computed from `P`, outside the solver. The bound needs only the noise's mean
    and covariance, so it also holds for noise that is not Gaussian. If there are exogenous inputs,
    ``z`` is the state less its mean response to them.

    Attributes
    ----------
    risk : float
        The proven bound; 1 if there is none. With timing, it includes the start factor of
        :doc:`/theory_timing`.
    P : ndarray or None
        Over the state of ``net.augment(K).jump``, followed by the last values of those
        limited signals that it does not determine, such as the command if the specification has
        `inputs` and the downlink has no delay. If the links have memory, a stack with one matrix
        per distinct row of ``jump.transition``, in order of appearance.
        With timing, the links' states and the modes are only those that the limits or the blocks'
        states tell apart, so they can differ from those of ``jump``.
        None if no barrier was found, and the four numbers below are then NaN.
    eta : float
        ``B <= eta`` at every start.
    beta : float
        ``B >= beta`` in the bad region, whatever the rest of ``z`` is.
    decay, c : float
        ``E[B(z[k+1]) | z[k]] <= decay * B(z[k]) + c``. With timing, ``k`` counts common periods.
    source : {'sdp', 'lyapunov', 'none'}
        Where `P` came from: a semidefinite program, or a Lyapunov equation.
    note : str
        Why the bound is 1, or why a Lyapunov equation was used; otherwise empty.
    """

    risk: float = 1.0
    P: Array | None = field(default=None, repr=False)
    eta: float = np.nan
    beta: float = np.nan
    c: float = np.nan
    decay: float = np.nan
    source: str = "none"
    note: str = ""
    # The steps for which the centre moves, and the covers. Files before version 3 have neither.
    _choices: tuple[int, Covers] | None = field(default=None, repr=False)


def choices_of(barrier: Barrier) -> tuple[int, Covers] | None:
    """Return the data that, with P, prove a barrier."""
    return barrier._choices


def balanced_matrices(problem: Problem, P: Array) -> Array:
    """Return a Barrier's P as a stack in the problem's coordinates."""
    return P.reshape(-1, *P.shape[-2:]) * np.outer(problem.scale, problem.scale)


@np.errstate(all="ignore")
def recompute(
    centre: BarrierCentre, P: Array, source: str, choose: Callable[[BarrierCentre, Array], Covers]
) -> Barrier:
    """Return what a stack of balanced matrices proves, one per channel state.

    `choose` is given W with inv(P) = W' W, and may return any covers.
    """
    problem = centre.problem
    dynamics, Z = problem.dynamics, problem.embed
    P = (P + transposed(P)) / 2
    try:
        units = np.sqrt(np.einsum("cii->ci", P))[:, :, None]
        root = np.linalg.cholesky(P / units / transposed(units))
        # Errors are relative to the sizes of the terms that cancel, and to P's smallest eigenvalue.
        terms = replace(dynamics, A=np.abs(dynamics.A)).adjoint(np.abs(P)) + np.abs(P)
        largest = (terms / units / transposed(units)).sum(axis=2).max()
        smallest = np.linalg.svd(root, compute_uv=False).min() ** 2
        operations = 2 * dynamics.size + len(dynamics.A)
        rounding = 2 * operations * _EPS * largest / smallest + PROBABILITY_ERROR
        whiten = np.linalg.inv(root) / transposed(units)
        decay = np.linalg.eigvalsh(whiten @ dynamics.adjoint(P) @ transposed(whiten)).max()
    except np.linalg.LinAlgError:
        return Barrier()
    decay = float(decay + rounding)
    noise = np.einsum("mij,mij->m", P[dynamics.target], dynamics.Q)
    c = float(max((noise @ dynamics.choice).max(), 0) * (1 + rounding))
    eta = float(max(problem.hull.quadratic(Z.T @ part @ Z) for part in P) * (1 + rounding))
    covers = choose(centre, whiten)
    levels = [_lowest_level(centre, covers, state, W) for state, W in enumerate(whiten)]
    beta = float(np.min(levels) * (1 - rounding))
    if centre.moves:
        residual = centre.largest_residual(P) * (1 + rounding)
        decay, c = _with_residual(decay, c, residual, beta)
    if not (np.isfinite([decay, c, eta, beta]).all() and rounding < 1e-2):
        return Barrier()
    original = P / np.outer(problem.scale, problem.scale)
    original.flags.writeable = False
    risk = min(1.0, problem.start_factor * _risk(eta, beta, c, decay, problem.horizon))
    shown = original[0] if len(P) == 1 else original
    return Barrier(risk, shown, eta, beta, c, decay, source, "", (centre.steps, covers))


def _lowest_level(centre: BarrierCentre, covers: Covers, state: int, whiten: Array) -> float:
    """Bound d' P d below over the bad region. An ellipsoid may do better than its faces."""
    whole = {rule: _level_outside(centre, rule, whiten) for rule in centre.ellipsoids}
    levels = []
    for limit, multipliers in zip(centre.problem.limits, covers, strict=True):
        h, b, terms = centre.half_space(limit, multipliers, state)
        error = 2 * (len(limit.read) - 1) * _EPS * np.linalg.norm(np.abs(whiten) @ terms)
        level = float((b / (np.linalg.norm(whiten @ h) + error)) ** 2) if b > 0 else 0.0
        levels.append(max(level, whole.get(limit.rule, 0.0)))
    return np.min(levels)


def _level_outside(centre: BarrierCentre, rule: int, whiten: Array) -> float:
    """Return a lower bound on d' P d outside a safe ellipsoid, where inv(P) = whiten' whiten."""
    ellipsoid, clearance = centre.ellipsoids[rule], centre.clearance(rule)
    reach = whiten @ ellipsoid.rows.T
    if not (clearance > 0 and np.isfinite(reach).all()):
        return 0.0
    terms = np.linalg.norm(np.abs(whiten) @ ellipsoid.terms.T)
    error = 4 * sum(ellipsoid.rows.shape) * _EPS * terms
    return float((clearance / (np.linalg.norm(reach, 2) + error)) ** 2)


def _with_residual(decay: float, c: float, residual: float, beta: float) -> tuple[float, float]:
    """Trade decay for the residual: (sqrt(a B) + sqrt(r))^2 <= d B + r d / (d - a) for d > a."""
    if not decay < 1:  # which proves nothing, but the numbers must still be true
        return 2 * decay, (c + 2 * residual) * (1 + 1e-12)
    wanted = 1 - 2 * (c + residual / (1 - decay)) / beta if beta > 0 else 0
    slower = float(np.clip(wanted, (1 + decay) / 2, 1 - (1 - decay) / 100))
    return slower, (c + residual * slower / (slower - decay)) * (1 + 1e-12)


def _risk(eta: float, beta: float, c: float, decay: float, horizon: int) -> float:
    if decay > 1 or eta >= beta or c >= beta:
        return 1.0
    if c / beta <= 1 - decay:
        return float(-np.expm1(np.log1p(-eta / beta) + horizon * np.log1p(-c / beta)))
    return min(1.0, (eta + c * horizon) / beta)
