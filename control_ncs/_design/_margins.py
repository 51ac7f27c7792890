"""How much loss or delay a controller tolerates."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from .._certificate._options import check_options
from .._loop._circuit import AlgebraicLoopError
from .._loop._closed import close, link_name, no_K_for_diagrams
from .._loop._controller import ControllerLike
from .._loop._diagram import Diagram
from .._loop._networked import NetworkedSystem
from .._network._delay import MAX_DELAY
from .._spec._safety import SafetySpec
from .._tools import _checks as checks
from .._tools._runtime import one_thread, progress
from .._tools._warn import warn
from ._requirements import require, requirement
from ._variation import delay_ceiling, link_title, loss_ceiling, period_of, with_delay, with_loss

T = TypeVar("T", int, float)

_CERTIFIED_WIDTH = 1e-4  # the finest step of a bisection on certificates
_USUAL_PERIODS = 40  # of a link, up to which its delay is tried


def _last_before_failure(
    title: str, holds: Callable[[T], bool], values: Sequence[T], between: Callable[[T, T], T | None]
) -> T:
    """Go up from the first value, which holds, and bisect the first step that fails.

    `between` returns the next value to try, or None once its two arguments are close enough.
    """
    low = high = values[0]
    with progress(title, len(values) - 1) as advance:
        for high in values[1:]:
            if not holds(high):
                break
            low = high
            advance(1)
        while (middle := between(low, high)) is not None:
            low, high = (middle, high) if holds(middle) else (low, middle)
            advance(0)
    return low


@no_K_for_diagrams
@one_thread()
def loss_margin(
    net: NetworkedSystem | Diagram,
    K: ControllerLike | None = None,
    link: str | None = None,
    *,
    spec: SafetySpec | None = None,
    risk: float | None = None,
    resolution: float = 0.01,
    method: str = "best",
    effort: float = 1.0,
    confidence: float | None = None,
    seed: int | None = None,
    n_jobs: int | None = None,
) -> float:
    """Find the loss rate up to which the loop is mean-square stable, or has a certified risk.

    More loss is not always worse, so rates are tried from 0 upwards in steps of `resolution`, and
    the first step that fails is bisected: to 1e-9 for stability, and to 0.5% or 1e-4 for a risk.
    The property holds at the result and at every rate tried below it. A failing stretch that is
    narrower than `resolution` can be missed.

    Parameters
    ----------
    net : NetworkedSystem or Diagram
        The loop; a diagram takes no `K`. The link's delay and the other links are kept.
    K : array_like, ObserverFeedback, StateSpace or TransferFunction
        The controller, as for `NetworkedSystem.augment`.
    link : str, optional
        The name of the link to vary: by default ``'downlink'``, or a diagram's only link.
        A `GilbertLoss` keeps its mean burst; a `MarkovLoss` is refused.
    spec : SafetySpec, optional
        With `risk`, asks for a certificate in place of stability.
    risk : float, optional
        The largest acceptable risk.
    resolution : float, optional
        The spacing of the rates tried, from 1e-4 to 1.
    method : {'best', 'barrier', 'pattern', 'moments', 'sampled'}, optional
        As for `barrier_verify`.
    effort : float, optional
        As for `barrier_verify`.
    confidence : float, optional
        As for `barrier_verify`. It covers all values that are tried, together.
    seed : int, optional
        As for `barrier_verify`.
    n_jobs : int, optional
        As for `barrier_verify`.

    Returns
    -------
    float
        The largest loss rate, not the increase over the present one. If nothing fails it is the
        largest possible rate: 1, or ``mean_burst / (mean_burst + 1)`` for a `GilbertLoss`.

    Raises
    ------
    ValueError
        If the property fails with no loss.

    Examples
    --------
    >>> net = ncs.NetworkedSystem(ct.ss(1.2, 1, 1, 0, dt=1), actuator="zero")
    >>> round(ncs.loss_margin(net, 1.2), 6)
    0.694444
    """
    loop = close(net, K)
    link = link_name(loop, link, "downlink")
    ceiling = loss_ceiling(loop, link)
    if not 1e-4 <= (resolution := checks.number("resolution", resolution)) <= 1:
        raise ValueError(f"resolution must be a loss rate from 1e-4 to 1; got {resolution:g}")
    options = check_options(method, effort, confidence, seed, n_jobs)
    rates = np.minimum(resolution * np.arange(math.ceil(ceiling / resolution) + 1), ceiling)
    bisections = math.ceil(math.log2(resolution / _CERTIFIED_WIDTH)) + 1
    wanted = requirement(loop, spec, risk, options, len(rates) + bisections)
    require(wanted, with_loss(loop, link, 0), f"no loss on {link_title(link)}")

    def holds(rate: float) -> bool:
        return wanted.holds(with_loss(loop, link, rate))

    def between(low: float, high: float) -> float | None:
        width = 1e-9 if spec is None else max(_CERTIFIED_WIDTH, 0.005 * high)
        return (low + high) / 2 if high - low > width else None

    return _last_before_failure("loss margin", holds, rates.tolist(), between)


@no_K_for_diagrams
@one_thread()
def delay_margin(
    net: NetworkedSystem | Diagram,
    K: ControllerLike | None = None,
    link: str | None = None,
    *,
    spec: SafetySpec | None = None,
    risk: float | None = None,
    max_delay: int | None = None,
    method: str = "best",
    effort: float = 1.0,
    confidence: float | None = None,
    seed: int | None = None,
    n_jobs: int | None = None,
) -> int:
    """Find the delay up to which the loop is mean-square stable, or has a certified risk.

    Delays are tried from 0 upwards, or from 1 if 0 would close an algebraic loop. They are a step,
    a quarter of the link's period or 1% apart, whichever is the most, so without timing every delay
    up to 200 is tried. The first gap that ends in a failure is bisected down to one step.

    Parameters
    ----------
    net : NetworkedSystem or Diagram
        The loop; a diagram takes no `K`. The link's loss and the other links are kept.
    K : array_like, ObserverFeedback, StateSpace or TransferFunction
        The controller, as for `NetworkedSystem.augment`. The predictor knows each delay.
    link : str, optional
        The name of the link to vary: by default ``'uplink'``, or a diagram's only link.
        A random delay is shifted as a whole, and counted by its smallest value.
    spec : SafetySpec, optional
        With `risk`, asks for a certificate in place of stability.
    risk : float, optional
        The largest acceptable risk.
    max_delay : int, optional
        The search ends here, or at the size limits, with a warning that the margin may be larger.
        It counts steps, and the default is 40 of the link's periods.
    method : {'best', 'barrier', 'pattern', 'moments', 'sampled'}, optional
        As for `barrier_verify`.
    effort : float, optional
        As for `barrier_verify`.
    confidence : float, optional
        As for `barrier_verify`. It covers all values that are tried, together.
    seed : int, optional
        As for `barrier_verify`.
    n_jobs : int, optional
        As for `barrier_verify`.

    Returns
    -------
    int
        The largest delay in steps, not the increase over the present one.

    Raises
    ------
    ValueError
        If the property fails with no delay.

    Examples
    --------
    >>> net = ncs.NetworkedSystem(ct.ss(1, 1, 1, 0, dt=1))
    >>> ncs.delay_margin(net, ct.tf(0.5, 1))
    2
    """
    loop = close(net, K)
    link = link_name(loop, link, "uplink")
    if loop.channels[link].loss_rate == 1:
        raise ValueError(
            f"{link_title(link)} loses every packet, so its delay has no effect; lower its loss"
        )
    period, ceiling = period_of(loop, link), delay_ceiling(loop, link)
    if max_delay is None:
        max_delay = min(_USUAL_PERIODS * period, MAX_DELAY)
    last = min(checks.whole("max_delay", max_delay, 0, MAX_DELAY), ceiling)
    options = check_options(method, effort, confidence, seed, n_jobs)
    try:
        first, fastest, condition = 0, with_delay(loop, link, 0), "no delay"
    except AlgebraicLoopError:  # the loop needs this link's delay
        first, fastest, condition = 1, with_delay(loop, link, 1), "one step of delay"
    delays = _delays_to_try(first, last, period)
    bisections = math.ceil(math.log2(np.diff(delays).max(initial=1)))
    wanted = requirement(loop, spec, risk, options, len(delays) + bisections)
    require(wanted, fastest, f"{condition} on {link_title(link)}")
    # Why the search ended, for each delay that could not be judged.
    limit = "no link can be slower" if last == ceiling else "raise max_delay to search further"
    causes = {delays[-1] + 1: limit}

    def holds(delay: int) -> bool:
        try:
            return wanted.holds(with_delay(loop, link, delay))
        except checks.SizeError as error:
            causes[delay] = f"beyond that, {error}"
            return False

    def between(low: int, high: int) -> int | None:
        return (low + high) // 2 if high - low > 1 else None

    margin = _last_before_failure("delay margin", holds, delays, between)
    if margin + 1 in causes:
        warn(f"the delay margin is at least {margin} steps; {causes[margin + 1]}")
    return margin


def _delays_to_try(first: int, last: int, period: int) -> list[int]:
    delays = [first]
    while delays[-1] < last:
        gap = max(1, period // 4, delays[-1] // 100)
        delays.append(min(delays[-1] + gap, last))
    return delays
