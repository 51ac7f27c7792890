"""Proposing gains, and ranking them by their certificates."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._bounds._kind import MAX_EFFORT, Options
from ..._bounds.pattern import fixed_work
from ..._certificate._options import has_quick_moments, kinds_for, samples
from ..._certificate._question import LoopQuestion
from ..._certificate._result import Certificate
from ..._certificate._verify import certify
from ..._loop._closed import Feedback
from ..._loop._models import Model
from ..._loop._networked import NetworkedSystem
from ..._loop._observer import ObserverFeedback
from ..._spec._safety import SafetySpec
from ..._tools._checks import Array
from ..._tools._runtime import one_thread, progress
from ._design import Design, gains_of, loop_with
from ._family import Family
from ._obstacles import require_an_observer
from ._refine import MOST_MODELS, MOST_STEPS, best_of, modelled, refined
from ._stabilise import stable_gains
from ._textbook import estimators, regulators

_RANKING_WORK = 42e6  # in the units of `fixed_work`
_MOST_TRIALS, _TRIAL_SHARE = 9, 1 / 12
_NEAR = 1.05


@one_thread()
def synthesize(
    loop: Feedback, spec: SafetySpec, given: Array | None, options: Options
) -> Certificate:
    """Do what `barrier_synthesize` does, for an `open_loop` and checked arguments."""
    assert not isinstance(loop.controller, Model)
    net, zero, question = loop.net, gains_of(loop.controller), LoopQuestion(loop, spec)
    if isinstance(loop.controller, ObserverFeedback):
        require_an_observer(net)
    kinds_for(question, options)
    if samples(options):
        with progress("synthesis", 1) as advance, np.errstate(all="ignore"):
            return _sampled_choice(question, net, zero, given, options, advance)
    method, effort = options.method, options.effort

    def certified(K: Array, share: float = 1.0) -> Certificate:
        quick = "pattern" if share < 1 and method == "best" else method
        return certify(
            loop_with(net, K), spec, options._replace(method=quick, effort=effort * share)
        )

    with progress("synthesis", 1) as advance, np.errstate(all="ignore"):
        start = Design(net, stable_gains(Design(net, zero, spec), given), spec)
        family = Family(start)
        # A smaller effort saves little on a large loop, so there each trial is a full certificate.
        trials = int(
            np.clip(_RANKING_WORK // (fixed_work(start.problem, effort) + 1), 3, _MOST_TRIALS)
        )
        share = _TRIAL_SHARE if trials == _MOST_TRIALS else 1.0
        # An observer is refined, as far as the effort and the cost of a trial allow.
        care = min(effort, 1) ** 0.5 * (1 if share < 1 else 0.3) * start.observes
        models, steps = math.ceil(care * MOST_MODELS), int(care * MOST_STEPS)

        def trial(K: Array) -> Certificate:
            advance(0.8 / (trials + models + steps))
            return certified(K, share)

        tried = _climb(family, trial, trials)
        finalists = sorted(tried, key=lambda cert: cert.risk)[: 2 if share < 1 else None]
        if start.observes:
            finalists = refined(start, finalists[0], trial, models, steps)
        if share < 1:
            finalists = [certified(_gains(cert)) for cert in finalists]
        ceiling = (1 if start.observes else _NEAR) * min(cert.risk for cert in finalists)
        if given is not None:
            finalists.append(certified(given))
            ceiling = min(ceiling, finalists[-1].risk)
    if ceiling >= 1:  # little or nothing is proven, so keep the order of promise
        return min(finalists, key=lambda cert: cert.risk)
    near = [cert for cert in finalists if cert.risk <= ceiling]
    return min(near, key=lambda cert: family.size(_gains(cert)))


def _sampled_choice(
    question: LoopQuestion,
    net: NetworkedSystem,
    zero: Array,
    given: Array | None,
    options: Options,
    advance: Callable[[float], object],
) -> Certificate:
    """Rank gains on one set of random numbers, which claims nothing, and certify on another."""
    spec = question.spec
    ranking = options.apart("ranking")._replace(effort=options.effort * _TRIAL_SHARE)

    def trial(K: Array) -> Certificate:
        advance(0.5 / _MOST_TRIALS)
        return certify(loop_with(net, K), spec, ranking)

    size: Callable[[Array], Any]
    if has_quick_moments(question, options._replace(effort=MAX_EFFORT)):
        start = Design(net, stable_gains(Design(net, zero, spec), given), spec)
        family = Family(start)
        tried, size = _climb(family, trial, _MOST_TRIALS), family.size
        tried += modelled(start, best_of(tried), trial, 3) if start.observes else []
    else:  # without the loop's moments, the proposals are regulators for perfect links
        bare = Design(net.with_(uplink=None, downlink=None), zero, spec)
        size, (moderate, *others) = lambda K: np.linalg.norm(K / bare.units), estimators(bare)
        tried = [trial(np.vstack([K, moderate])) for K in regulators(bare)]
        K = _gains(min(tried, key=lambda cert: cert.risk))[: net.ninputs]
        tried += [trial(np.vstack([K, L])) for L in others]
    tried += [] if given is None else [trial(given)]
    best = min(tried, key=lambda cert: cert.risk)
    if (ceiling := _NEAR * best.risk) < 1 and not isinstance(best.K, ObserverFeedback):
        best = min(
            (cert for cert in tried if cert.risk <= ceiling), key=lambda cert: size(_gains(cert))
        )
    return certify(loop_with(net, _gains(best)), spec, options)


def _gains(cert: Certificate) -> Array:
    return gains_of(cert.K)


def _climb(family: Family, trial: Callable[[Array], Certificate], trials: int) -> list[Certificate]:
    """Certify members of the family, always next to the best so far, and return them all."""
    tried: dict[tuple[int, int], Certificate] = {}
    visited, queue = set(), [(2, 0), (1, 0), (0, 0)]
    while len(tried) < trials:
        if tried:
            ranked = sorted(tried, key=lambda place: tried[place].risk)[:2]
            moves = [(1, 0), (-1, 0), (0, 1), (0, -1)]
            queue = [(i + di, j + dj) for i, j in ranked for di, dj in moves]
        if (place := next((one for one in queue if one not in visited), None)) is None:
            break
        visited.add(place)
        K = family.member(*place)
        if K is not None and all(
            family.size(K - _gains(cert)) > 0.01 * family.size(K) for cert in tried.values()
        ):
            tried[place] = trial(K)
    return list(tried.values()) or [trial(family.start)]
