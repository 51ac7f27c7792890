"""Assumption 1 as a linear matrix inequality in P."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from .._jump._dynamics import Dynamics
from .._jump._system import dynamics_of
from .._loop._networked import NetworkedSystem
from .._tools import _sdp
from .._tools._checks import Array
from .._tools._runtime import one_thread
from ._blocks import MAX_SOLVER_SIZE, check_size
from ._model import AugmentedModel
from ._solution import NoSolutionError, Solution

# The solver is asked for a decay this far below 1, so that its tolerance passes the recheck.
_MARGIN = 1e-5


@one_thread()
def solve_assumption(net: NetworkedSystem, K: ArrayLike) -> Solution:
    """Find a ``P`` that satisfies the paper's Assumption 1 for a given gain.

    The paper accepts any solution. This takes the one with the least condition number, since
    `algorithm2` divides the largest eigenvalue of ``P`` by the smallest. If the solver fails, it
    takes the solution of a Lyapunov equation.

    Parameters
    ----------
    net : NetworkedSystem
        As for `AugmentedModel`, with ``kappa`` at most 40.
    K : array_like
        The gain of ``u = -K xhat``.

    Returns
    -------
    Solution

    Raises
    ------
    NoSolutionError
        If the printed model's mean-square radius is above 1, so that no ``P`` exists, or if none
        passes the recheck.

    Examples
    --------
    >>> from control_ncs import published
    >>> plant = ct.ss(0.9, 1, 1, 0, dt=1)
    >>> net = ncs.NetworkedSystem(plant, ncs.Channel(2, loss=0.1), ncs.Channel(loss=0.1))
    >>> solution = published.solve_assumption(net, K=0.2)
    >>> solution.P.shape, solution.decay <= 1
    ((12, 12), True)
    """
    model = AugmentedModel(net, K)
    check_size(model.kappa, MAX_SOLVER_SIZE)
    radius = model.jump.mean_square_radius()
    if radius > 1 + 1e-9:
        raise NoSolutionError(
            f"no P satisfies Assumption 1 with this K: the printed model's mean-square radius is "
            f"{radius:.7g}, above 1; try a smaller K, or let alternate choose one",
            proven=True,
        )
    for P in _candidates(model, radius):
        with suppress(ValueError):
            return Solution(net, K, P)
    raise NoSolutionError(
        f"no P passed the recheck, at a mean-square radius of {radius:.9g}; this is inconclusive, "
        "so try a K that gives a smaller radius, or units in which the states have similar sizes"
    )


def _candidates(model: AugmentedModel, radius: float) -> Iterator[Array]:
    import picos

    identity = np.eye(model.kappa)
    mean, A3 = (picos.Constant(M) for M in (model.A1 + model.A2, model.A3))
    P, largest = picos.SymmetricVariable("P", model.kappa), picos.RealVariable("largest")
    following = (mean.T * P * mean + model.variance * A3.T * P * A3).hermitianized
    # The default factorisation breaks down near this optimum, and PICOS then retries slowly.
    problem = picos.Problem(cvxopt_kktsolver="qr")
    problem.minimize = largest
    problem += [P >> identity, P << largest * picos.I(model.kappa)]
    problem += following << max(1 - _MARGIN, (1 + radius) / 2) * P
    if _sdp.solve(problem):
        yield P.np
    yield balanced_barrier(dynamics_of(model.jump))


def balanced_barrier(dynamics: Dynamics) -> Array:
    """Return the P that falls by |z|^2 in each step, where z is the balanced state."""
    return lyapunov(dynamics, np.diag(dynamics.balance() ** -2.0))


def lyapunov(dynamics: Dynamics, Q: Array, *, adjoint: bool = True) -> Array:
    """Return P = E[A' P A] + Q, or without `adjoint` S = E[A S A'] + Q; NaN on failure."""
    scale = dynamics.balance()
    units = np.outer(scale, scale) ** (-1.0 if adjoint else 1.0)
    return dynamics.scaled(scale).solve((Q / units)[None], adjoint=adjoint)[0] * units
