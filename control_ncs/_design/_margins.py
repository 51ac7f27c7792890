"""How much loss or delay a controller tolerates."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._bounds._kind import Options
from .._certificate._options import SAMPLING_ADVICE, check_options, kinds_for
from .._certificate._question import LoopQuestion
from .._jump._dynamics import instability
from .._loop._binding import bind
from .._loop._circuit import AlgebraicLoopError
from .._loop._closed import Closed, close, link_name, no_K_for_diagrams
from .._loop._controller import ControllerLike
from .._loop._diagram import Diagram
from .._loop._lowering import Lowering
from .._loop._networked import NetworkedSystem
from .._network._delay import MAX_DELAY
from .._simulation._estimate import Settings, estimate
from .._spec._safety import SafetySpec, with_period
from .._tools import _checks as checks
from .._tools._runtime import one_thread, progress
from .._tools._warn import warn
from ._variation import link_title, loss_ceiling, with_delay, with_loss

_QUICK_RUNS, _QUICK_STEPS = 20_000, 2000
_CERTIFIED_WIDTH = 1e-4  # the finest step of a bisection on certificates


class _Stable:
    """The property of mean-square stability. A marginal loop does not have it."""

    def holds(self, loop: Closed) -> bool:
        """Test a loop."""
        return self._radius(loop) < 1

    def failure(self, loop: Closed, condition: str) -> str:
        """Say why a loop fails, and what to do."""
        if (radius := self._radius(loop)) > 1:
            return f"the loop is not mean-square stable even with {condition}; {_change(loop)}"
        return (
            f"{instability(radius)}, and so not stable, even with {condition}; if a state models a "
            "reference or a disturbance, make that an input of a diagram, or ask for a certified "
            "margin with spec and risk"
        )

    def _radius(self, loop: Closed) -> float:
        return Lowering(loop.wire(), samples=()).jump.mean_square_radius()


@dataclass
class _Certified:
    """The property of having a certificate with at most this risk."""

    spec: SafetySpec
    risk: float
    options: Options
    most_trials: int
    trials: int = 0

    def holds(self, loop: Closed) -> bool:
        """Test a loop. Any bound is enough, and far from the margin a small tree gives one.

        Each trial samples with fresh random numbers, and with its share of 1 - confidence.
        """
        self.trials += 1
        assert self.trials <= self.most_trials
        options = self.options.apart(self.trials, self.most_trials)._replace(enough=self.risk)
        question = LoopQuestion(loop, with_period(self.spec, loop.net.dt))
        kinds = kinds_for(question, options)
        attempts = [("pattern", 1 / 30), ("sampled", 1.0)]
        attempts += [(name, 1.0) for name in kinds if name != "sampled"]
        return any(
            kinds[name].find(question, options._replace(effort=options.effort * share)).risk
            <= self.risk
            for name, share in attempts
            if name in kinds
        )

    def failure(self, loop: Closed, condition: str) -> str:
        """Say whether the loop or only the bound is at fault."""
        spec, part = self.spec, ""
        if with_period(spec, loop.net.dt).horizon > _QUICK_STEPS:
            spec, part = spec.with_(horizon=_QUICK_STEPS), f" for the first {_QUICK_STEPS:,} steps"
        found = estimate(loop, spec, Settings(runs=_QUICK_RUNS))
        remedy = _change(loop)
        if found.interval[0] <= self.risk:
            remedy = "so the bound may only be loose: raise effort"
            remedy += "" if self.options.method == "best" else ", or use method='best'"
            remedy += f", or {SAMPLING_ADVICE}" if self.options.doubt is None else ""
        return (
            f"a risk of {self.risk:g} cannot be certified even with {condition}, where simulation "
            f"estimates {found.estimate:.2g}{part}; {remedy}"
        )


def _change(loop: Closed) -> str:
    controller = "the controller" if isinstance(loop.net, Diagram) else "K"
    return f"change {controller}, or improve the rest of the network"


def _property(
    loop: Closed, spec: SafetySpec | None, risk: Any, options: Options, most_trials: int
) -> _Stable | _Certified:
    loop.require_linear("a margin")
    if spec is None and risk is None:
        if options.doubt is not None:
            raise TypeError("confidence is for a certified margin; give spec and risk, or omit it")
        return _Stable()
    if spec is None or risk is None:
        raise TypeError("give both spec and risk for a certified margin, or neither for stability")
    bind(loop, loop.wire(buffered=True), spec)
    return _Certified(spec, checks.open_probability("risk", risk), options, most_trials)


def _require(wanted: _Stable | _Certified, loop: Closed, condition: str) -> None:
    if not wanted.holds(loop):
        raise ValueError(f"there is no margin: {wanted.failure(loop, condition)}")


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
    count, low = math.ceil(ceiling / resolution), 0.0
    bisections = math.ceil(math.log2(resolution / _CERTIFIED_WIDTH)) + 1
    wanted = _property(loop, spec, risk, options, 1 + count + bisections)
    _require(wanted, with_loss(loop, link, 0), f"no loss on {link_title(link)}")
    with progress("loss margin", count) as advance:
        for high in np.minimum(resolution * np.arange(1, count + 1), ceiling).tolist():
            if not wanted.holds(with_loss(loop, link, high)):
                break
            low = high
            advance(1)
        while high - low > (1e-9 if spec is None else max(_CERTIFIED_WIDTH, 0.005 * high)):
            middle = (low + high) / 2
            low, high = (
                (middle, high) if wanted.holds(with_loss(loop, link, middle)) else (low, middle)
            )
            advance(0)
    return low


@no_K_for_diagrams
@one_thread()
def delay_margin(
    net: NetworkedSystem | Diagram,
    K: ControllerLike | None = None,
    link: str | None = None,
    *,
    spec: SafetySpec | None = None,
    risk: float | None = None,
    max_delay: int = 40,
    method: str = "best",
    effort: float = 1.0,
    confidence: float | None = None,
    seed: int | None = None,
    n_jobs: int | None = None,
) -> int:
    """Find the delay up to which the loop is mean-square stable, or has a certified risk.

    Every whole delay is tried from 0 upwards, until the first that fails. If a delay of 0 would
    close an algebraic loop, the search starts at 1.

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
    max_delay = checks.whole("max_delay", max_delay, 0, MAX_DELAY)
    options = check_options(method, effort, confidence, seed, n_jobs)
    wanted = _property(loop, spec, risk, options, 1 + max_delay)
    try:
        margin, fastest, condition = 0, with_delay(loop, link, 0), "no delay"
    except AlgebraicLoopError:  # the loop needs this link's delay
        margin, fastest, condition = 1, with_delay(loop, link, 1), "one step of delay"
    _require(wanted, fastest, f"{condition} on {link_title(link)}")
    cause = "raise max_delay to search further"
    with progress("delay margin", max_delay) as advance:
        while margin < max_delay:
            try:
                if not wanted.holds(with_delay(loop, link, margin + 1)):
                    return margin
            except checks.SizeError as error:
                cause = f"beyond that, {error}"
                break
            margin += 1
            advance(1)
    warn(f"the delay margin is at least {margin} steps; {cause}")
    return margin
