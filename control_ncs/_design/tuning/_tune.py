"""Tuning from end to end: search on forecasts, certify, polish, and keep the best."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..._bounds._kind import Options, rounded_up
from ..._certificate._options import SAMPLING_ADVICE, check_options, kinds_for
from ..._certificate._question import LoopQuestion
from ..._certificate._result import Certificate
from ..._spec._safety import SafetySpec, UnsafeStartError, with_period
from ..._tools import _checks as checks
from ..._tools._balls import PrecisionError
from ..._tools._checks import Array
from ..._tools._runtime import one_thread, progress
from ..._tools._warn import warn
from ._builder import Builder, error_text
from ._cheapest import MOST_CLAIMS, claim_cheapest
from ._claims import Claims
from ._result import TuneResult
from ._search import safest
from ._space import check_space

_SEARCH_SHARE = 0.6  # of the progress bar


def tune(
    build: Callable[..., Any],
    start: Mapping[str, float],
    spec: SafetySpec,
    *,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    cost: Callable[[Any], float] | None = None,
    risk: float | None = None,
    method: str = "best",
    effort: float = 1.0,
    confidence: float | None = None,
    seed: int | None = None,
    n_jobs: int | None = None,
) -> TuneResult:
    """Find the values of a few parameters that give a small certified risk, or a small cost.

    The controller keeps its structure, so a PID stays a PID. The search tries a few hundred values
    on a quick forecast of the risk, and certifies the best. It may miss a better region far away,
    but never returns a certified risk above the start's.

    With `cost` and `risk`, it returns the cheapest of the designs that it certifies at that risk,
    the start among them. If there is none, it warns, and returns the safest.

    Parameters
    ----------
    build : callable
        ``build(**parameters)`` returns a `Diagram`, or a pair ``(net, K)`` as
        `barrier_verify` takes it. Values at which it raises are skipped, and listed in the result.
    start : dict
        The first value of each parameter, by name; at most 20 real numbers. The loop need not be
        safe or stable there.
    spec : SafetySpec
        The starts, the limits and the horizon.
    bounds : dict, optional
        ``(low, high)`` for some of the parameters, with None for an open end. `build` is never
        called outside them. The others may take any size and either sign.
    cost : callable, optional
        Takes what `build` returns, and returns a number, which may be ``inf``. For example,
        ``lambda loop: quadratic_cost(loop, weights)``. Values at which it raises are skipped.
    risk : float, optional
        With `cost`, the largest acceptable risk.
    method : {'best', 'barrier', 'pattern', 'moments', 'sampled'}, optional
        As for `barrier_verify`.
    effort : float, optional
        As for `barrier_verify`. It also scales the search.
    confidence : float, optional
        As for `barrier_verify`. It covers the risks before and after together, and the choice.
    seed : int, optional
        Makes the result repeatable. The default is fresh if `confidence` is given, and else fixed.
    n_jobs : int, optional
        The number of workers that forecast and sample: by default joblib's setting, or else all
        cores. Proofs run side by side only if it is set. The result does not depend on it.

    Returns
    -------
    TuneResult
        Its ``parameters`` are the values, and its ``certificate`` is for their loop.

    Raises
    ------
    ValueError
        If both the start and the best values that were found had to be skipped.

    Examples
    --------
    >>> plant = ct.ss(1.1, 1, 1, 0, dt=0.1)
    >>> net = ncs.NetworkedSystem(plant, downlink=ncs.Channel(loss=0.1), process_noise=0.01)
    >>> spec = ncs.SafetySpec(ncs.Box(-0.1, 0.1), safe=ncs.Box(-1, 1), horizon=30)
    >>> found = ncs.tune(lambda k: (net, k), {"k": 0}, spec, effort=0.02)
    >>> found.start_risk, found.risk < 1e-3
    (1.0, True)
    """
    # Only a sampled bound needs numbers that are fresh.
    seed = 0 if seed is None and confidence is None else seed
    options = check_options(method, effort, confidence, seed, n_jobs)
    risk = _check_goal(cost, risk)
    space = check_space(start, bounds)
    builder = Builder(build, space, checks.instance("spec", spec, SafetySpec), cost)
    with one_thread(), progress("tuning", 1) as advance:
        _check_start(builder, options)
        result = _tune(builder, risk, options, advance)
    if risk is not None and result.risk > risk:
        warn(
            f"no design was certified at a risk of {risk:g}, so the result is the safest, at "
            f"{rounded_up(result.risk)}; raise risk or effort, widen bounds"
            + (f", or {SAMPLING_ADVICE}" if confidence is None else ", or improve the network")
        )
    return result


def _check_goal(cost: Any, risk: Any) -> float | None:
    if cost is None and risk is None:
        return None
    if cost is None or risk is None:
        raise TypeError(
            "give both cost and risk for the least cost at that risk, or neither for the least risk"
        )
    if not callable(cost):
        raise TypeError(
            "cost must be a function of what build returns, such as lambda loop: "
            f"quadratic_cost(loop, weights), not a {type(cost).__name__}"
        )
    return checks.open_probability("risk", risk)


def _check_start(builder: Builder, options: Options) -> None:
    """Raise now what no other values would mend, such as a wrong name or a loop too large."""
    if (loop := builder.loop(builder.space.start, strict=True)) is None:
        return
    builder.cost(builder.space.start, strict=True)
    question = LoopQuestion(loop, with_period(builder.spec, loop.net.dt))
    try:
        question.simulator.check_size()
        kinds_for(question, options)
    except (UnsafeStartError, PrecisionError):  # a smaller gain may mend either
        pass


def _tune(
    builder: Builder, risk: float | None, options: Options, advance: Callable[[float], object]
) -> TuneResult:
    space, claims = builder.space, Claims(builder, options, 2 if risk is None else MOST_CLAIMS)

    def searching(done: float) -> None:
        advance(_SEARCH_SHARE * done)

    with np.errstate(all="ignore"):  # it tries wild values
        if risk is None:
            claims.at(safest(builder, options, searching))
        else:
            claim_cheapest(builder, claims, risk, options, searching)
    before = claims.at(space.start)
    point, best = _chosen(builder, claims, risk)
    return TuneResult(
        parameters=space.named(point),
        certificate=best,
        start=space.named(space.start),
        start_certificate=before,
        skipped=builder.skipped,
        tried=builder.tried,
        cost=builder.cost(point),
        start_cost=builder.cost(space.start),
        _required=risk,
    )


def _chosen(builder: Builder, claims: Claims, risk: float | None) -> tuple[Array, Certificate]:
    """Return the cheapest claim that meets the risk, or else the first of the safest."""
    made = [one for one in claims.made if risk is None or builder.cost(one[0]) is not None]
    if not made:
        error = builder.first_error
        assert error is not None
        needed = "build, start and bounds" if risk is None else "build, cost, start and bounds"
        raise ValueError(
            f"neither the start nor the best of {builder.tried} values could be certified; "
            f"check {needed}. The cause was {error_text(error)}"
        ) from error
    if meeting := [one for one in made if risk is not None and one[1].risk <= risk]:
        return min(meeting, key=lambda one: (builder.cost(one[0]), one[1].risk))
    return min(made, key=lambda one: one[1].risk)
