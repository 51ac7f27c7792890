"""How tight the limits can be made."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import replace

from .._bounds import KINDS
from .._certificate._options import check_options, kinds_for, samples
from .._certificate._question import LoopQuestion
from .._loop._closed import close, no_K_for_diagrams
from .._loop._controller import ControllerLike
from .._loop._diagram import Diagram
from .._loop._networked import NetworkedSystem
from .._spec._safety import SafetySpec, UnsafeStartError, with_period
from .._spec._scaling import check_scalable, scaled_limits
from .._tools import _checks as checks
from .._tools._runtime import one_thread, progress
from .._tools._warn import warn
from ._requirements import Certified

_LARGEST = 1e12  # factor, and the inverse of the smallest
_STEP = 1.0099  # between a factor that is certified and one that is not
_MOST_GUESSES = 10
_MOST_TRIALS = 20  # without guesses: 7 to cross the range, and 12 to halve it
_USUAL_TRIALS = 8
_USUAL_SLOPE = 2.5  # of log(-log(risk)) over log(factor); a centred Gaussian tail has 2


@no_K_for_diagrams
@one_thread()
def limit_margin(
    net: NetworkedSystem | Diagram,
    K: ControllerLike | None = None,
    spec: SafetySpec | None = None,
    *,
    risk: float,
    method: str = "best",
    effort: float = 1.0,
    confidence: float | None = None,
    seed: int | None = None,
    n_jobs: int | None = None,
) -> float:
    """Find the least factor by which the limits in ``safe`` can be scaled, at a certified risk.

    All of ``safe`` is scaled about 0, windows too, while ``unsafe`` and ``inputs`` stay as they
    are. So with a limit of 1, the factor is how far the signal can go. A factor at which a start
    touches a limit is not certified.

    Parameters
    ----------
    net : NetworkedSystem or Diagram
        The loop; a diagram takes no `K`.
    K : array_like, ObserverFeedback, StateSpace or TransferFunction
        The controller, as for `barrier_verify`.
    spec : SafetySpec
        The starts, the limits and the horizon. Each limit in ``safe`` must have 0 strictly inside.
    risk : float
        The largest acceptable risk.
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
        A factor that was certified, at most 1% above one that was not. Below 1, the limits have
        room to spare.

    Raises
    ------
    ValueError
        If no factor up to 1e12 is certified.

    Examples
    --------
    >>> net = ncs.NetworkedSystem(ct.ss(1, 1, 1, 0, dt=1), process_noise=0.01)
    >>> spec = ncs.SafetySpec(ncs.Box(0, 0), safe=ncs.Box(-1, 1), horizon=20)
    >>> round(ncs.limit_margin(net, 1, spec=spec, risk=1e-6), 1)
    0.5
    """
    loop = close(net, K)
    given = with_period(checks.instance("spec", spec, SafetySpec), loop.net.dt)
    check_scalable(given)
    options = check_options(method, effort, confidence, seed, n_jobs)
    wanted = Certified(given, checks.open_probability("risk", risk), options, _MOST_TRIALS)

    def risk_at(factor: float, proven: bool) -> float:
        advance(1)
        try:
            question = LoopQuestion(loop, scaled_limits(given, factor))
            if proven:
                return wanted.proven_risk(question, kinds_for(question, options).values(), 0)
            asked = [kind for name, kind in KINDS.items() if options.method in ("best", name)]
            return wanted.sampled_risk(question, asked)
        except UnsafeStartError:
            return 1.0

    with progress("limit margin", _USUAL_TRIALS) as advance:
        factor = math.inf
        if samples(options):  # a count that stops at its verdict gives no value to guess from
            factor = least_factor(functools.partial(risk_at, proven=False), risk, factor, 0)
        factor = least_factor(functools.partial(risk_at, proven=True), risk, factor, _MOST_GUESSES)
    if factor == math.inf:
        widest = replace(wanted, spec=scaled_limits(given, _LARGEST))
        condition = f"limits in safe that are {_LARGEST:g} times as wide"
        raise ValueError(f"there is no margin: {widest.failure(loop, condition)}")
    if factor <= 1 / _LARGEST:
        warn(f"the limit margin is at most {factor:g}; check that anything moves the signals")
    return factor


def least_factor(
    risk_at: Callable[[float], float], wanted: float, high: float, guesses: int
) -> float:
    """Return the least factor whose risk is at most `wanted`, or `high` if there is none below.

    The first trials are `guesses` from the risks so far. The others widen or halve the range.
    """
    low, leap = 0.0, 2.0
    known: list[tuple[float, float]] = []
    factor = 1.0 if high == math.inf else high / _STEP
    while low < _LARGEST and high > max(low * _STEP * (1 + 1e-9), 1 / _LARGEST):
        risk = risk_at(factor)
        low, high = (low, factor) if risk <= wanted else (factor, high)
        guess, guesses = math.nan, guesses - 1
        if guesses > 0 and 1e-200 < risk < 0.9:
            known.append((factor, risk))
            guess = _guess(known[-2:], wanted)
        if low / _STEP < guess < high * _STEP:
            # Aim a little high, and close the range as soon as one trial can.
            factor = min(max(guess * _STEP**0.4, low * _STEP), high / _STEP)
        elif low and high < math.inf:
            factor = math.sqrt(low * high)
        else:
            factor, leap = low * leap or high / leap, leap**2
        factor = min(max(factor, 1 / _LARGEST), _LARGEST)
    return high


def _guess(known: list[tuple[float, float]], wanted: float) -> float:
    """Follow a line through one or two pairs (factor, risk), in coordinates that suit a tail."""
    x = [math.log(factor) for factor, _ in known]
    y = [math.log(math.log(risk) / math.log(wanted)) for _, risk in known]
    slope = (y[1] - y[0]) / (x[1] - x[0]) if len(known) == 2 else _USUAL_SLOPE
    if slope <= 0:
        return math.nan
    return math.exp(x[-1] - min(max(y[-1] / slope, -5), 5))
