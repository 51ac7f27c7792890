"""Certifying a given controller."""

from __future__ import annotations

from typing import Any

import control as ct
from numpy.typing import ArrayLike

from .._bounds.barrier._search import find_barrier
from .._bounds.pattern import find_pattern_bound
from .._loop._lowering import as_controller, controller_matrices
from .._loop._networked import NetworkedSystem
from .._spec._safety import SafetySpec
from .._tools import _checks as checks
from .._tools._runtime import one_thread
from ._proof import Proof, certifiable
from ._result import Certificate

MAX_EFFORT = 100


def check_options(method: Any, effort: Any) -> float:
    """Check the options of a certificate, and return the effort."""
    checks.choice("method", method, ("best", "barrier", "pattern"))
    if (value := checks.positive("effort", effort)) > MAX_EFFORT:
        raise ValueError(f"effort is {value:g}, above the limit of {MAX_EFFORT}; the default is 1")
    return value


@one_thread()
def barrier_verify(
    net: NetworkedSystem,
    K: ArrayLike | ct.LTI,
    spec: SafetySpec,
    *,
    method: str = "best",
    effort: float = 1.0,
) -> Certificate:
    """Prove a bound on the probability that the loop violates the specification.

    Parameters
    ----------
    net : NetworkedSystem
        The plant and its network.
    K : array_like, StateSpace or TransferFunction
        An array is state feedback ``u = -K xhat`` on a prediction of the state. A discrete system
        is negative output feedback on the newest measurement.
    spec : SafetySpec
        The starts, the limits and the horizon.
    method : {'best', 'barrier', 'pattern'}, optional
        The quadratic barrier needs only the noise's covariance. The pattern bound assumes Gaussian
        noise and is usually far smaller. ``'best'`` computes both.
    effort : float, optional
        Scales the work spent on the pattern bound, up to 100. Every effort gives a proof; more
        usually gives a smaller bound.

    Returns
    -------
    Certificate
        If nothing can be proven, its risk is 1 and it says why.

    Examples
    --------
    >>> plant = ct.ss(1.05, 1, 1, 0, dt=0.1)
    >>> net = ncs.NetworkedSystem(plant, ncs.Channel(delay=2, loss=0.1), process_noise=0.01)
    >>> spec = ncs.SafetySpec(ncs.Box(-0.1, 0.1), safe=ncs.Box(-1.5, 1.5), horizon=50)
    >>> ncs.barrier_verify(net, 0.5, spec).risk < 1e-6
    True
    """
    effort = check_options(method, effort)
    net = checks.instance("net", net, NetworkedSystem).with_()
    controller = as_controller(net, K)
    problem = certifiable(net, controller, spec)
    barrier = None if method == "pattern" else find_barrier(problem)
    pattern = None if method == "barrier" else find_pattern_bound(problem, effort)
    risk = min(part.risk for part in (barrier, pattern) if part is not None)
    matrices = controller_matrices(controller)
    return Certificate(Proof(net, matrices, spec, problem.radius, barrier, pattern, risk))
