"""Proposing gains, and ranking them by their certificates."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._certificate import Certificate
from .._checks import Array
from .._lowering import as_gain
from .._pattern import fixed_work
from .._problem import Problem
from .._proof import certifiable
from .._runtime import one_thread, progress
from .._spec import SafetySpec
from .._system import NetworkedSystem
from .._verify import barrier_verify, check_options
from ._descent import descend
from ._objectives import Gains
from ._stabilise import stable_gain

# (stress, thrift) of each proposal, in order of how often it wins; see `Gains`.
_RECIPES = [
    (2.0, 0.01),
    (3.0, 0.01),
    (1.4, 0.01),
    (1.0, 0.1),
    (4.5, 0.01),
    (2.0, 0.06),
    (1.0, 0.003),
]
_RANKING_WORK = 50e6  # in the units of `fixed_work`
_NEAR = 1.05


@one_thread()
def barrier_synthesize(
    net: NetworkedSystem,
    spec: SafetySpec,
    K0: ArrayLike | None = None,
    *,
    method: str = "best",
    effort: float = 1.0,
) -> Certificate:
    """Find a state-feedback gain with a small certified risk.

    The search is local and deterministic. It ranks its proposals by their proven bounds, and of
    those within 5% of the best it prefers the smallest gain.

    Parameters
    ----------
    net : NetworkedSystem
        The plant and its network, without measurement noise.
    spec : SafetySpec
        The starts, the limits and the horizon. Limits on `inputs` shape the gain.
    K0 : array_like, optional
        A starting gain. The result's risk is never above that which `barrier_verify` gives it.
    method : {'best', 'barrier', 'pattern'}, optional
        As for `barrier_verify`.
    effort : float, optional
        As for `barrier_verify`.

    Returns
    -------
    Certificate
        Its ``K`` is the gain, for ``u = -K xhat``.

    Raises
    ------
    ValueError
        If no mean-square stable gain is found.

    Examples
    --------
    >>> plant = ct.ss(1.2, 1, 1, 0, dt=0.1)
    >>> net = ncs.NetworkedSystem(plant, downlink=ncs.Channel(loss=0.1), process_noise=0.01)
    >>> spec = ncs.SafetySpec(ncs.Box(-0.1, 0.1), safe=ncs.Box(-1, 1), horizon=50)
    >>> ncs.barrier_synthesize(net, spec).risk < 1e-3
    True
    """
    effort = check_options(method, effort)
    checks.instance("net", net, NetworkedSystem)
    given = None if K0 is None else as_gain(net, K0, "K0")
    open_loop = certifiable(net, as_gain(net, np.zeros(net.B.T.shape)), spec)

    def certify(K: Array) -> Certificate:
        return barrier_verify(net, K, spec, method=method, effort=effort)

    def screen(K: Array) -> float:
        quick = "barrier" if method == "barrier" else "pattern"
        return barrier_verify(net, K, spec, method=quick, effort=effort / 12).risk

    affordable = int(max(3, _RANKING_WORK // (fixed_work(open_loop, effort) + 1)))
    with progress("synthesis", 2 * min(affordable, len(_RECIPES)) + 4) as advance:
        with np.errstate(all="ignore"):
            start = Problem(net, stable_gain(open_loop, given), spec)
            proposals = list(_proposals(start, affordable, advance))
        if affordable >= len(_RECIPES):
            proposals = sorted(proposals, key=lambda K: (screen(K), advance(1))[0])[:2]
        finalists = []
        for K in proposals:
            finalists.append(certify(K))
            advance(2)
        ceiling = _NEAR * min(cert.risk for cert in finalists)
        if given is not None:
            finalists.append(certify(given))
            ceiling = min(ceiling, finalists[-1].risk)
    near = [cert for cert in finalists if cert.risk <= ceiling]
    if ceiling >= 1:  # little or nothing is proven, so keep the order of promise
        return min(near, key=lambda cert: cert.risk)
    units = Gains(start).units
    return min(near, key=lambda cert: float(np.linalg.norm(cert.K / units)))


def _proposals(start: Problem, count: int, advance: Callable[[float], object]) -> Iterator[Array]:
    """Yield up to `count` distinct stable gains."""
    dynamics, problem = start.dynamics, start
    iterations = int(np.clip(4e7 / (len(dynamics.A) * dynamics.size**3), 12, 60))
    seen: list[Array] = []
    # The first pass only moves towards a good gain, so that the half-spaces are chosen near it.
    for i, (stress, thrift) in enumerate([(1.2, 0.05), *_RECIPES]):
        gains = Gains(problem, stress)
        theta = descend(gains.danger(thrift), gains.start, iterations)
        advance(1)
        if theta is None:
            continue
        K = theta * gains.units
        if i == 0:
            problem = Problem(start.net, K, start.spec)
        elif all(np.linalg.norm(theta - old) > 0.01 * np.linalg.norm(theta) for old in seen):
            seen.append(theta)
            yield K
            if len(seen) == count:
                return
    if not seen:
        yield problem.loop.controller
