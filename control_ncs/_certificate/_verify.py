"""Certifying a given controller."""

from __future__ import annotations

from .._bounds._kind import Options
from .._loop._closed import Closed, close, no_K_for_diagrams
from .._loop._controller import ControllerLike
from .._loop._diagram import Diagram
from .._loop._networked import NetworkedSystem
from .._spec._safety import SafetySpec, with_period
from .._tools import _checks as checks
from .._tools._runtime import one_thread
from ._options import check_options, has_quick_moments, kinds_for, samples
from ._proof import Proof
from ._question import LoopQuestion
from ._result import Certificate


@no_K_for_diagrams
def barrier_verify(
    net: NetworkedSystem | Diagram,
    K: ControllerLike | None = None,
    spec: SafetySpec | None = None,
    *,
    method: str = "best",
    effort: float = 1.0,
    confidence: float | None = None,
    seed: int | None = None,
    n_jobs: int | None = None,
) -> Certificate:
    """Prove a bound on the probability that the loop violates the specification.

    Parameters
    ----------
    net : NetworkedSystem or Diagram
        The plant and its network, or a whole loop. A diagram takes no `K`, so the call is
        ``barrier_verify(loop, spec)``.
    K : array_like, ObserverFeedback, StateSpace or TransferFunction
        An array is state feedback ``u = -K xhat`` on a prediction of the state, and an
        `ObserverFeedback` is the same on an estimate from the outputs. A discrete system is
        negative output feedback on the newest measurement.
    spec : SafetySpec
        The starts, the limits and the horizon.
    method : {'best', 'barrier', 'pattern', 'moments', 'sampled'}, optional
        The quadratic barrier needs only the noise's covariance. The others assume Gaussian noise:
        the pattern bound is usually far smaller, the moment bound suits long missions, and the
        sampled bound is close to the truth unless that is very small. ``'best'`` computes the first
        two, the moment bound where it can win, and the sampled bound if `confidence` is given.
        Of the proofs, only the moment bound covers a `Bounded` input, and none a nonlinear block.
    effort : float, optional
        Scales the work spent on all bounds but the barrier, up to 100. Every effort gives
        a valid bound; more usually gives a smaller one.
    confidence : float, optional
        Allows the sampled bound, which is true with this probability over its own random numbers;
        ``1 - 1e-9`` costs little. Proofs that would be slow or too large are then left out.
    seed : int, optional
        Makes the sampled bound repeatable. The default is fresh, and is saved. The confidence
        does not cover a choice among results that share a seed, or a choice of seed.
    n_jobs : int, optional
        The number of workers that sample: by default joblib's setting, or else all cores. The
        result does not depend on it.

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
    options = check_options(method, effort, confidence, seed, n_jobs)
    return certify(close(net, K), checks.instance("spec", spec, SafetySpec), options)


@one_thread()
def certify(loop: Closed, spec: SafetySpec, options: Options) -> Certificate:
    """Do what `barrier_verify` does, for a loop and options that have been checked."""
    question = LoopQuestion(loop, with_period(spec, loop.net.dt))
    kinds = kinds_for(question, options)
    knows_radius = not samples(options) or has_quick_moments(question, options)
    radius = question.problem.radius if knows_radius else None
    bounds, risk = {}, 1.0
    if options.doubt is not None:  # the bounds that can be wrong share it
        doubtful = sum(not kind.is_proof for kind in kinds.values())
        options = options._replace(doubt=options.doubt / max(doubtful, 1))
    for name, kind in kinds.items():
        bounds[name] = kind.find(question, options._replace(to_beat=risk))
        risk = min(risk, bounds[name].risk)
    return Certificate(Proof(question.loop, question.spec, radius, bounds, risk))
