"""Algorithm 1: Assumption 1 split into five inequalities, solved for P and then for F."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._jump._system import JumpSystem, dynamics_of
from .._loop._networked import NetworkedSystem
from .._tools import _sdp
from .._tools._checks import Array
from .._tools._runtime import one_thread, progress
from ._assumption import balanced_barrier
from ._blocks import MAX_SOLVER_SIZE, check_size
from ._model import AugmentedModel, open_loop
from ._solution import NoSolutionError, Solution, as_deltas, relative_terms, whitened

_ROUNDS = 25
_TOLERANCE = 1e-3
# In one round, P shrinks by at most this factor in any direction; less after a round that stalls.
_REACH = 8.0
# The two cross terms have the same symmetric part, so the solver sees it once.
_DISTINCT = [0, 1, 2, 4]


@one_thread()
def algorithm1(net: NetworkedSystem, deltas: ArrayLike | None = None) -> Solution:
    """Find ``P`` and ``F`` by the paper's Algorithm 1.

    With five weights that sum to 1, it asks for::

        A1' P A1 <= delta1 P     A1' P A2 <= delta2 P     A2' P A2 <= delta3 P
        A2' P A1 <= delta4 P     variance A3' P A3 <= delta5 P

    The two cross terms are not symmetric, so their symmetric part is used. Together the five
    imply Assumption 1, but they are stricter.

    Parameters
    ----------
    net : NetworkedSystem
        As for `AugmentedModel`, with ``kappa`` at most 40.
    deltas : sequence of float, optional
        Five positive weights that sum to 1. By default they are searched for.

    Returns
    -------
    Solution
        The first pair that passes the recheck, with its ``deltas``.

    Raises
    ------
    NoSolutionError
        At once if the deltas cannot meet ``AugmentedModel.delta_bounds``, and otherwise if the
        search, which is local, ends without a solution.

    Notes
    -----
    Each round solves for ``P`` and then for ``F``. The paper takes ``P`` from the first inequality
    alone, and does not say which of its solutions to take, or which deltas to try next. Here ``P``
    is chosen to suit all five at the latest gain, starting from ``F = 0``, and the deltas move so
    as to lower the sum that the five need. Nothing in the inequalities rewards a gain that acts,
    so the gain is often close to zero.

    Examples
    --------
    >>> from control_ncs import published
    >>> plant = ct.ss(0.3, 1, 1, 0, dt=1)
    >>> net = ncs.NetworkedSystem(plant, ncs.Channel(1, loss=0.05), ncs.Channel(loss=0.01))
    >>> solution = published.algorithm1(net, deltas=[0.35, 0.15, 0.3, 0.15, 0.05])
    >>> solution.P.shape, solution.decay <= 1
    ((9, 9), True)
    """
    fixed = None if deltas is None else as_deltas(deltas)
    model = open_loop(net)
    bounds = np.array(model.delta_bounds)
    _check_bounds(bounds, fixed)
    check_size(model.kappa, MAX_SOLVER_SIZE)
    weights = _filled(bounds) if fixed is None else fixed
    shortfall, reach = np.inf, _REACH
    P = _first_barrier(model)
    with progress("Algorithm 1", _ROUNDS) as advance:
        with suppress(np.linalg.LinAlgError):
            for _ in range(_ROUNDS):
                new_P = _barrier_step(model, P, weights, reach, search=fixed is None)
                new_model = _gain_step(model, new_P, weights, search=fixed is None)
                needed = np.linalg.eigvalsh(relative_terms(new_model, new_P))[:, -1]
                missing = needed.sum() - 1 if fixed is None else (needed - fixed).max()
                if missing < 0:
                    with suppress(ValueError):
                        split = _filled(needed) if fixed is None else fixed
                        return Solution(net, new_model.K, new_P, split)
                if missing > shortfall - _TOLERANCE and (reach := reach**0.5) < 1.2:
                    break
                if missing < shortfall:
                    model, P, shortfall = new_model, new_P, missing
                    weights = needed if fixed is None else fixed
                advance(1)
        raise NoSolutionError(
            f"Algorithm 1 found no P and F: at best its inequalities needed {shortfall:.3g} more "
            "than the deltas allow; this is inconclusive, so try other deltas, or alternate, which "
            "needs no split"
        )


def _check_bounds(bounds: Array, deltas: Array | None) -> None:
    if bounds.sum() >= 1:
        raise NoSolutionError(
            f"Algorithm 1 has no solution: every P and F need delta1 >= rho(A1)^2 = "
            f"{bounds[0]:.5g}, delta3 >= (1 - q)^2 = {bounds[2]:.5g} and delta5 >= q (1 - q) = "
            f"{bounds[4]:.5g}, which add up to {bounds.sum():.6g}, while all five must sum to 1; "
            "alternate needs no split",
            proven=True,
        )
    for i in [] if deltas is None else np.flatnonzero(deltas < bounds * (1 - 1e-12)):
        raise NoSolutionError(
            f"Algorithm 1 has no solution with these deltas: every P and F need delta{i + 1} >= "
            f"{bounds[i]:.5g}; raise deltas[{i}], or leave deltas out to search for them",
            proven=True,
        )


def _filled(least: Array) -> Array:
    """Share out evenly what the deltas lack of a sum of 1."""
    return least + (1 - least.sum()) / len(least)


def _first_barrier(model: AugmentedModel) -> Array:
    """Return a start for P in which A1, A2 and A3 are all small, whatever the units."""
    A = np.array([model.A1, model.A2, model.A3 * model.variance**0.5])
    dynamics = dynamics_of(JumpSystem(A, np.full(3, 1 / 3)))
    P = balanced_barrier(replace(dynamics, A=A / np.sqrt(2 * dynamics.radius() + 0.02)))
    return P if np.isfinite(P).all() else np.eye(model.kappa)


def _excess_problem(search: bool) -> tuple[Any, list[Any]]:
    """Return a problem that minimises what the distinct terms need beyond their deltas.

    That is the sum of the excesses if the deltas may move, and otherwise the largest.
    """
    import picos

    problem, excess = picos.Problem(), picos.RealVariable("excess", 4 if search else 1)
    each = [excess[i if search else 0] for i in range(4)]
    problem.minimize = sum(each) + each[1]
    return problem, each


def _distinct(deltas: Array) -> list[float]:
    return np.minimum(deltas, deltas[[0, 3, 2, 1, 4]])[_DISTINCT].tolist()


def _barrier_step(
    model: AugmentedModel, last: Array, deltas: Array, reach: float, *, search: bool
) -> Array:
    """Return a P near the `last` one that suits the five inequalities at the model's gain.

    The bilinear (delta + excess) P is linearised as delta P + excess last.
    """
    import picos

    A1, A2, A3 = map(picos.Constant, whitened(last, model.A1, model.A2, model.A3))
    P, identity = picos.SymmetricVariable("P", model.kappa), picos.I(model.kappa)
    terms = [A1.T * P * A1, A1.T * P * A2, A2.T * P * A2, model.variance * A3.T * P * A3]
    problem, excesses = _excess_problem(search)
    problem.options.cvxopt_kktsolver = "qr"
    problem += [P >> identity / reach, picos.trace(P) == model.kappa]
    for term, delta, excess in zip(terms, _distinct(deltas), excesses, strict=True):
        problem += term.hermitianized << delta * P + excess * identity
    if not _sdp.solve(problem):
        return last
    L = np.linalg.cholesky(last)
    return L @ P.np @ L.T


def _gain_step(model: AugmentedModel, P: Array, deltas: Array, *, search: bool) -> AugmentedModel:
    """Return the model with the gain that best suits the last four inequalities for this P."""
    import picos

    blocks, L = model._blocks, np.linalg.cholesky(P)
    A1, A2, A3 = map(picos.Constant, whitened(P, blocks.A1, blocks.A2_0, blocks.A3_0))
    F, identity = picos.RealVariable("F", model.F.shape), picos.I(model.kappa)
    command = F * picos.Constant(np.linalg.solve(L, blocks.estimate.T).T)
    A2 = A2 + picos.Constant(L.T @ blocks.into2) * command
    A3 = (A3 + picos.Constant(L.T @ blocks.into3) * command) * model.variance**0.5
    problem, excesses = _excess_problem(search)
    _, cross, *squares = (d + e for d, e in zip(_distinct(deltas), excesses, strict=True))
    if search:
        problem += excesses[0] == 0
    problem += (A1.T * A2).hermitianized << cross * identity
    for M, delta in zip([A2, A3], squares, strict=True):
        problem += picos.block([[identity, M], [M.T, delta * identity]]) >> 0
    if not _sdp.solve(problem):
        return model
    return AugmentedModel(model.net, -np.reshape(F.np, model.F.shape))
