"""An alternation between P and F on Assumption 1, without the five-way split."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._jump._dynamics import Dynamics
from .._jump._system import dynamics_of
from .._loop._networked import NetworkedSystem
from .._tools._checks import Array
from .._tools._runtime import one_thread, progress
from ._assumption import lyapunov, solve_assumption
from ._blocks import MAX_SOLVER_SIZE, Blocks, check_size
from ._model import AugmentedModel, open_loop
from ._solution import NoSolutionError, Solution

_ROUNDS = 60
_HALVINGS = 12
_TOLERANCE = 1e-4


@one_thread()
def alternate(net: NetworkedSystem) -> Solution:
    """Find ``P`` and ``F`` for the paper's Assumption 1, by improving each in turn.

    This is not in the paper. It works on Assumption 1 itself, so it can succeed where the
    stricter inequalities of `algorithm1` have no solution.

    Parameters
    ----------
    net : NetworkedSystem
        As for `AugmentedModel`, with ``kappa`` at most 40.

    Returns
    -------
    Solution
        The last gain, with the ``P`` that `solve_assumption` gives for it.

    Raises
    ------
    NoSolutionError
        If the plant is not stable and the uplink has a delay, for which no gain makes the printed
        model stable, or if the search finds no stabilising gain.

    Notes
    -----
    ``F = 0`` satisfies Assumption 1 for every stable plant, so an objective is needed. It is the
    trace of ``P``, subject to Assumption 1 with a margin of ``I``. For a given ``F``, the least
    such ``P`` solves a Lyapunov equation. For a given ``P``, the ``F`` with the least expected next
    barrier solves a least-squares problem, and the step towards it is halved until the trace
    falls. The search is local, and starts at ``F = 0``. The trace weighs states and inputs alike,
    so the gain depends on their units.

    Examples
    --------
    >>> from control_ncs import published
    >>> plant = ct.ss(0.9, 1, 1, 0, dt=1)
    >>> net = ncs.NetworkedSystem(plant, ncs.Channel(2, loss=0.1), ncs.Channel(loss=0.1))
    >>> published.alternate(net).F.round(2)
    array([[-0.14]])
    """
    model = open_loop(net)
    blocks = model._blocks
    if blocks.tau and blocks.plant_radius > 1 - 1e-9:
        raise NoSolutionError(
            "no gain makes the printed model stable: with an uplink delay, it keeps modes of size "
            f"rho(A) = {blocks.plant_radius:.7g} under every gain; "
            "control_ncs.barrier_synthesize covers plants that are not stable",
            proven=blocks.plant_radius > 1 + 1e-9,
        )
    check_size(model.kappa, MAX_SOLVER_SIZE)
    with progress("Alternating between P and F", _ROUNDS) as advance:
        for _ in range(_ROUNDS):
            # Until a gain stabilises the model, the rounds work on a discounted one.
            radius = model.jump.mean_square_radius()
            discount = 1.0 if radius < 1 - 1e-9 else 1.05 * radius
            if (better := _improved(model, discount)) is None:
                break
            model = better
            advance(1)
        if (radius := model.jump.mean_square_radius()) > 1 + 1e-9:
            raise NoSolutionError(
                f"the alternation stopped at a mean-square radius of {radius:.7g}, above 1; this "
                "is inconclusive, so try less loss, or give a gain of your own to solve_assumption"
            )
        return solve_assumption(net, model.K)


def _discounted(model: AugmentedModel, discount: float) -> Dynamics:
    return replace(dynamics_of(model.jump), A=model.jump.A / np.sqrt(discount))


def _improved(model: AugmentedModel, discount: float) -> AugmentedModel | None:
    """Return the model with a gain of clearly lower cost, if a round finds one."""
    identity, dynamics = np.eye(model.kappa), _discounted(model, discount)
    P, S = lyapunov(dynamics, identity), lyapunov(dynamics, identity, adjoint=False)
    if not np.isfinite([P, S]).all():
        return None
    step = _best_gain(model._blocks, P, S) - model.F
    for halvings in range(_HALVINGS):
        trial = AugmentedModel(model.net, -(model.F + step / 2**halvings))
        if trial.jump.mean_square_radius() < discount:
            cost = np.trace(lyapunov(_discounted(trial, discount), identity))
            if 0 < cost < (1 - _TOLERANCE) * np.trace(P):
                return trial
    return None


def _best_gain(blocks: Blocks, P: Array, S: Array) -> Array:
    """Return the F that minimises E[Z[k+1]' P Z[k+1]] when Z[k] has the second moment S."""
    into2, into3, estimate = blocks.into2, blocks.into3, blocks.estimate
    curvature = into2.T @ P @ into2 + blocks.variance * into3.T @ P @ into3
    slope = into2.T @ P @ (blocks.A1 + blocks.A2_0) + blocks.variance * into3.T @ P @ blocks.A3_0
    spread = np.linalg.pinv(estimate @ S @ estimate.T, hermitian=True)
    return -np.linalg.pinv(curvature, hermitian=True) @ slope @ S @ estimate.T @ spread
