"""Tuning from end to end: search on forecasts, certify, polish, and keep the best."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..._bounds._kind import Options
from ..._certificate._options import check_options, kinds_for
from ..._certificate._question import LoopQuestion
from ..._spec._safety import SafetySpec, with_period
from ..._tools import _checks as checks
from ..._tools._runtime import one_thread, progress
from ._builder import Builder, error_text
from ._claims import Claims
from ._result import TuneResult
from ._search import search
from ._space import check_space

_SEARCH_SHARE = 0.6  # of the progress bar


def tune(
    build: Callable[..., Any],
    start: Mapping[str, float],
    spec: SafetySpec,
    *,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    method: str = "best",
    effort: float = 1.0,
    confidence: float | None = None,
    seed: int | None = None,
    n_jobs: int | None = None,
) -> TuneResult:
    """Find the values of a few parameters that give a loop a small certified risk.

    The controller keeps its structure, so a PID stays a PID. The search tries a few hundred values
    on a quick forecast of the risk, and certifies the best. It may miss a better region far away,
    but never returns a certified risk above the start's.

    Parameters
    ----------
    build : callable
        ``build(**parameters)`` returns a linear `Diagram`, or a pair ``(net, K)`` as
        `barrier_verify` takes it. Values at which it raises are skipped, and listed in the result.
    start : dict
        The first value of each parameter, by name; at most 20 real numbers. The loop need not be
        safe or stable there.
    spec : SafetySpec
        The starts, the limits and the horizon.
    bounds : dict, optional
        ``(low, high)`` for some of the parameters, with None for an open end. `build` is never
        called outside them. The others may take any size and either sign.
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
    builder = Builder(build, check_space(start, bounds), checks.instance("spec", spec, SafetySpec))
    with one_thread(), progress("tuning", 1) as advance:
        _check_start(builder, options)
        return _tune(builder, options, advance)


def _check_start(builder: Builder, options: Options) -> None:
    """Raise now what no other values would mend, such as a wrong name or a loop too large."""
    if (loop := builder.loop(builder.space.start, strict=True)) is None:
        return
    question = LoopQuestion(loop, with_period(builder.spec, loop.net.dt))
    question.simulator.check_size()
    try:
        kinds_for(question, options)
    except checks.SizeError:
        raise
    except ValueError:  # a smaller gain may keep a command within its limit at step 0
        pass


def _tune(builder: Builder, options: Options, advance: Callable[[float], object]) -> TuneResult:
    space, claims = builder.space, Claims(builder, options, most=2)
    with np.errstate(all="ignore"):  # it tries wild values
        point = search(builder, options, lambda done: advance(_SEARCH_SHARE * done))
    before = claims.at(space.start)
    advance((1 - _SEARCH_SHARE) / 2)
    best = claims.at(point)
    if before is not None and (best is None or before.risk < best.risk):
        point, best = space.start, before
    if best is None:
        error = builder.first_error
        assert error is not None
        raise ValueError(
            f"neither the start nor the best of {builder.tried} values could be certified; "
            f"check build, start and bounds. The cause was {error_text(error)}"
        ) from error
    return TuneResult(
        parameters=space.named(point),
        certificate=best,
        start=space.named(space.start),
        start_certificate=before,
        skipped=builder.skipped,
        tried=builder.tried,
    )
