"""Certifying a given controller."""

from __future__ import annotations

from typing import Any

import control as ct
from numpy.typing import ArrayLike

from .._bounds import KINDS
from .._bounds._kind import Kind, Options
from .._loop._closed import Closed, close, no_K_for_diagrams
from .._loop._diagram import Diagram
from .._loop._networked import NetworkedSystem
from .._spec._safety import SafetySpec, with_period
from .._tools import _checks as checks
from .._tools._runtime import one_thread
from ._proof import Proof
from ._question import LoopQuestion
from ._result import Certificate

MAX_EFFORT = 100


def check_options(method: Any, effort: Any) -> Options:
    """Check the options of a certificate."""
    checks.choice("method", method, ["best", *sorted(KINDS)])
    if (value := checks.positive("effort", effort)) > MAX_EFFORT:
        raise ValueError(f"effort is {value:g}, above the limit of {MAX_EFFORT}; the default is 1")
    return Options(method, value)


@no_K_for_diagrams
def barrier_verify(
    net: NetworkedSystem | Diagram,
    K: ArrayLike | ct.LTI | None = None,
    spec: SafetySpec | None = None,
    *,
    method: str = "best",
    effort: float = 1.0,
) -> Certificate:
    """Prove a bound on the probability that the loop violates the specification.

    Parameters
    ----------
    net : NetworkedSystem or Diagram
        The plant and its network, or a whole loop. A diagram takes no `K`, so the call is
        ``barrier_verify(loop, spec)``.
    K : array_like, StateSpace or TransferFunction
        An array is state feedback ``u = -K xhat`` on a prediction of the state. A discrete system
        is negative output feedback on the newest measurement.
    spec : SafetySpec
        The starts, the limits and the horizon.
    method : {'best', 'barrier', 'pattern', 'moments'}, optional
        The quadratic barrier needs only the noise's covariance. The pattern bound assumes Gaussian
        noise and is usually far smaller. The moment bound assumes it too, and suits long missions.
        ``'best'`` computes the first two, and the third where it can win.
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
    options = check_options(method, effort)
    return certify(close(net, K), checks.instance("spec", spec, SafetySpec), options)


@one_thread()
def certify(loop: Closed, spec: SafetySpec, options: Options) -> Certificate:
    """Do what `barrier_verify` does, for a loop and options that have been checked."""
    question = LoopQuestion(loop, with_period(spec, loop.net.dt))
    kinds = kinds_for(question, options)
    radius = question.problem.radius
    bounds = {name: kind.find(question, options) for name, kind in kinds.items()}
    risk = min(bound.risk for bound in bounds.values())
    return Certificate(Proof(loop, question.spec, radius, bounds, risk))


def kinds_for(question: LoopQuestion, options: Options) -> dict[str, Kind]:
    """Return the kinds of bound to compute, after refusing a question that is too large for one."""
    kinds = {name: kind for name, kind in KINDS.items() if options.method in ("best", name)}
    for kind in kinds.values():
        kind.check_size(question)
    return kinds
