"""How much loss or delay a controller tolerates."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._bounds._problem import check_pair
from .._certificate._verify import barrier_verify, check_options
from .._loop._lowering import Loop, as_controller
from .._loop._networked import NetworkedSystem
from .._network._delay import MAX_DELAY
from .._spec._safety import SafetySpec
from .._tools import _checks as checks
from .._tools._runtime import one_thread, progress
from ._links import link_of, loss_ceiling, with_delay, with_loss


def _property(
    net: NetworkedSystem, K: Any, spec: SafetySpec | None, risk: Any, method: str, effort: Any
) -> tuple[Callable[[NetworkedSystem], bool], str]:
    """Return the test of a network, and what its failure means."""
    controller, effort = as_controller(net, K), check_options(method, effort)
    if spec is None and risk is None:
        return (
            lambda varied: Loop(varied, controller).jump.mean_square_radius() < 1,
            "the loop is not mean-square stable",
        )
    if spec is None or risk is None:
        raise TypeError("give both spec and risk for a certified margin, or neither for stability")
    check_pair(net, spec)
    allowed = checks.open_probability("risk", risk)

    # The cheapest proof that succeeds is enough, and far from the margin that is a small tree.
    attempts = [("pattern", effort / 30), ("pattern", effort), ("barrier", effort)]

    def certified(varied: NetworkedSystem) -> bool:
        return any(
            barrier_verify(varied, controller, spec, method=one, effort=work).risk <= allowed
            for one, work in attempts
            if method in ("best", one)
        )

    return certified, f"a risk of {allowed:g} cannot be certified"


def _no_margin(failure: str, condition: str) -> ValueError:
    return ValueError(
        f"there is no margin: {failure} even with {condition}; change K, or improve the rest of "
        "the network"
    )


@one_thread()
def loss_margin(
    net: NetworkedSystem,
    K: ArrayLike | ct.LTI,
    link: str = "downlink",
    *,
    spec: SafetySpec | None = None,
    risk: float | None = None,
    resolution: float = 0.01,
    method: str = "best",
    effort: float = 1.0,
) -> float:
    """Find the loss rate up to which the loop is mean-square stable, or has a certified risk.

    More loss is not always worse, so rates are tried from 0 upwards in steps of `resolution`, and
    the first step that fails is bisected: to 1e-9 for stability, and to 0.5% or 1e-4 for a risk.
    The property holds at the result and at every rate tried below it. A failing stretch that is
    narrower than `resolution` can be missed.

    Parameters
    ----------
    net : NetworkedSystem
        The plant and its network. The link's delay and the other link are kept.
    K : array_like, StateSpace or TransferFunction
        The controller, as for `NetworkedSystem.augment`.
    link : {'downlink', 'uplink'}, optional
        The link to vary. A `GilbertLoss` keeps its mean burst; a `MarkovLoss` is refused.
    spec : SafetySpec, optional
        With `risk`, asks for a certificate in place of stability.
    risk : float, optional
        The largest acceptable risk.
    resolution : float, optional
        The spacing of the rates tried, from 1e-4 to 1.
    method : {'best', 'barrier', 'pattern'}, optional
        As for `barrier_verify`.
    effort : float, optional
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
    ceiling = loss_ceiling(net, link)
    if not 1e-4 <= (resolution := checks.number("resolution", resolution)) <= 1:
        raise ValueError(f"resolution must be a loss rate from 1e-4 to 1; got {resolution:g}")
    holds, failure = _property(net, K, spec, risk, method, effort)
    if not holds(with_loss(net, link, 0)):
        raise _no_margin(failure, f"no loss on the {link}")
    count, low = math.ceil(ceiling / resolution), 0.0
    with progress("loss margin", count) as advance:
        for high in np.minimum(resolution * np.arange(1, count + 1), ceiling).tolist():
            if not holds(with_loss(net, link, high)):
                break
            low = high
            advance(1)
        while high - low > (1e-9 if spec is None else max(1e-4, 0.005 * high)):
            middle = (low + high) / 2
            low, high = (middle, high) if holds(with_loss(net, link, middle)) else (low, middle)
            advance(0)
    return low


@one_thread()
def delay_margin(
    net: NetworkedSystem,
    K: ArrayLike | ct.LTI,
    link: str = "uplink",
    *,
    spec: SafetySpec | None = None,
    risk: float | None = None,
    max_delay: int = 40,
    method: str = "best",
    effort: float = 1.0,
) -> int:
    """Find the delay up to which the loop is mean-square stable, or has a certified risk.

    Every whole delay is tried from 0 upwards, until the first that fails.

    Parameters
    ----------
    net : NetworkedSystem
        The plant and its network. The link's loss and the other link are kept.
    K : array_like, StateSpace or TransferFunction
        The controller, as for `NetworkedSystem.augment`. The predictor knows each delay.
    link : {'uplink', 'downlink'}, optional
        The link to vary. A random delay is shifted as a whole, and counted by its smallest value.
    spec : SafetySpec, optional
        With `risk`, asks for a certificate in place of stability.
    risk : float, optional
        The largest acceptable risk.
    max_delay : int, optional
        The search ends here, or at the size limits, with a warning that the margin may be larger.
    method : {'best', 'barrier', 'pattern'}, optional
        As for `barrier_verify`.
    effort : float, optional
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
    if link_of(net, link).loss_rate == 1:
        raise ValueError(
            f"the {link} loses every packet, so its delay has no effect; lower its loss"
        )
    max_delay = checks.whole("max_delay", max_delay, 0, MAX_DELAY)
    holds, failure = _property(net, K, spec, risk, method, effort)
    if not holds(with_delay(net, link, 0)):
        raise _no_margin(failure, f"no delay on the {link}")
    margin, cause = 0, "raise max_delay to search further"
    with progress("delay margin", max_delay) as advance:
        while margin < max_delay:
            try:
                if not holds(with_delay(net, link, margin + 1)):
                    return margin
            except checks.SizeError as error:
                cause = f"beyond that, {error}"
                break
            margin += 1
            advance(1)
    warnings.warn(f"the delay margin is at least {margin} steps; {cause}", stacklevel=3)
    return margin
