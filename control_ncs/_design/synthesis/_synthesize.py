"""The public call for a design, and the checks of its arguments."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..._certificate._options import check_options
from ..._certificate._result import Certificate
from ..._loop._closed import Feedback
from ..._loop._controller import as_feedback, warn_of_unmeasured_states
from ..._loop._diagram import Diagram
from ..._loop._networked import NetworkedSystem
from ..._loop._observer import ObserverFeedback
from ..._spec._safety import SafetySpec
from ..._tools import _checks as checks
from ._design import gains_of, loop_with
from ._search import synthesize


def barrier_synthesize(
    net: NetworkedSystem,
    spec: SafetySpec,
    K0: ArrayLike | ObserverFeedback | None = None,
    *,
    observer: bool | None = None,
    method: str = "best",
    effort: float = 1.0,
    confidence: float | None = None,
    seed: int | None = None,
    n_jobs: int | None = None,
) -> Certificate:
    """Find a state-feedback gain, and if need be an observer, with a small certified risk.

    The search is local, and deterministic unless it samples. It ranks its proposals by their
    bounds. Without an observer, it prefers the smallest gain of those within 5% of the best.

    Parameters
    ----------
    net : NetworkedSystem
        The plant and its network.
    spec : SafetySpec
        The starts, the limits and the horizon. Limits on `inputs` shape the gain.
    K0 : array_like or ObserverFeedback, optional
        A start. The result's risk is never above that which `barrier_verify` gives it.
    observer : bool, optional
        Whether only the outputs are measured, so that an `ObserverFeedback` is designed. By default
        that is so if `net` has measurement noise, or if `K0` is one.
    method : {'best', 'barrier', 'pattern', 'moments', 'sampled'}, optional
        As for `barrier_verify`.
    effort : float, optional
        As for `barrier_verify`.
    confidence : float, optional
        As for `barrier_verify`. Proposals, `K0` among them, are then also ranked by sampling, and
        the chosen gain is certified on fresh random numbers, so its risk may come out above K0's.
    seed : int, optional
        As for `barrier_verify`.
    n_jobs : int, optional
        As for `barrier_verify`.

    Returns
    -------
    Certificate
        Its ``K`` is the gain, for ``u = -K xhat``, or an `ObserverFeedback`.

    Raises
    ------
    ValueError
        If no mean-square stable gains are found. The message says what stands in the way.

    Examples
    --------
    >>> plant = ct.ss(1.2, 1, 1, 0, dt=0.1)
    >>> net = ncs.NetworkedSystem(plant, downlink=ncs.Channel(loss=0.1), process_noise=0.01)
    >>> spec = ncs.SafetySpec(ncs.Box(-0.1, 0.1), safe=ncs.Box(-1, 1), horizon=50)
    >>> ncs.barrier_synthesize(net, spec).risk < 1e-3
    True
    """
    options = check_options(method, effort, confidence, seed, n_jobs)
    if not isinstance(observer, bool | np.bool_ | None):
        raise TypeError(f"observer must be True, False or None; got {observer!r:.80}")
    if observer is None and isinstance(K0, ObserverFeedback):
        observer = True
    loop = open_loop(net, observer)
    if K0 is None:
        return synthesize(loop, spec, None, options)
    given = as_feedback(loop.net, K0, "K0")
    if isinstance(given, ObserverFeedback) != isinstance(loop.controller, ObserverFeedback):
        raise TypeError(
            f"K0 does not fit observer={observer}; give an ObserverFeedback(K, L) with an "
            "observer, and a gain matrix without one"
        )
    return synthesize(loop, spec, gains_of(given), options)


def open_loop(net: NetworkedSystem | Diagram, observer: bool | None = None) -> Feedback:
    """Check a network for which a controller is wanted, and close it with gains of zero."""
    if isinstance(net, Diagram):
        raise TypeError(
            "a gain is designed for a NetworkedSystem, and a diagram already holds its controller; "
            "certify it with barrier_verify(loop, spec), or adjust its parameters with tune"
        )
    is_noisy = checks.instance("net", net, NetworkedSystem).measurement_noise.any()
    if is_noisy and observer is not None and not observer:
        raise ValueError(
            "observer=False needs the whole state without measurement_noise; leave observer out, "
            "or remove the noise"
        )
    if not (observes := is_noisy or observer):
        warn_of_unmeasured_states(net)
    rows = net.ninputs + (net.noutputs if observes else 0)
    return loop_with(net.with_(), np.zeros((rows, net.nstates)))
