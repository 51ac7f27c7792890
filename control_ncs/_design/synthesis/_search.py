"""Ranking proposed gains by quick certificates, and choosing among the best."""

from __future__ import annotations

import math

import numpy as np

from ..._bounds._kind import MAX_EFFORT, Options
from ..._bounds.pattern import fixed_work
from ..._certificate._options import has_quick_moments, kinds_for, samples
from ..._certificate._question import LoopQuestion
from ..._certificate._result import Certificate
from ..._certificate._verify import certify
from ..._loop._closed import Feedback
from ..._loop._models import Model
from ..._loop._observer import ObserverFeedback
from ..._spec._safety import SafetySpec
from ..._tools._checks import Array
from ..._tools._runtime import one_thread, progress
from ._design import Design, gains_of, loop_with
from ._obstacles import require_an_observer
from ._proposals import for_perfect_links, from_moments, from_patterns, ranked
from ._stabilise import stable_gains

_TRIAL_SHARE = 1 / 12  # of the effort
_RANKING_WORK = 42e6  # in the units of `fixed_work`
_FEW_TRIALS, _MOST_TRIALS = 3, 9  # for each model
_NEAR = 1.05


@one_thread()
@np.errstate(all="ignore")
def synthesize(
    loop: Feedback, spec: SafetySpec, given: Array | None, options: Options
) -> Certificate:
    """Do what `barrier_synthesize` does, for an `open_loop` and checked arguments."""
    assert not isinstance(loop.controller, Model)
    net, zero, question = loop.net, gains_of(loop.controller), LoopQuestion(loop, spec)
    if isinstance(loop.controller, ObserverFeedback):
        require_an_observer(net)
    kinds_for(question, options)
    has_moments = not samples(options) or has_quick_moments(
        question, options._replace(effort=MAX_EFFORT)
    )
    if has_moments:
        start = Design(net, stable_gains(Design(net, zero, spec), given), spec)
    else:
        start = Design(net.with_(uplink=None, downlink=None), zero, spec)
    work = 0 if samples(options) else fixed_work(start.problem, options.effort)
    count = int(np.clip(_RANKING_WORK // (work + 1), _FEW_TRIALS, _MOST_TRIALS))
    is_large = count < _MOST_TRIALS
    ranking = options if is_large else _quick(options)  # a smaller effort would save little

    def certified(gains: Array) -> Certificate:
        return certify(loop_with(net, gains), spec, options)

    with progress("synthesis", count + _FEW_TRIALS * (1 + start.observes)) as advance:

        def trial(gains: Array) -> Certificate:
            advance(1)
            return certify(loop_with(net, gains), spec, ranking)

        if not has_moments:
            tried = for_perfect_links(start, trial)
        elif not start.observes:
            tried = from_moments(start, trial, count)
        else:
            tried = from_moments(start, trial, _FEW_TRIALS)
            models = math.ceil(count * min(options.effort, 1) ** 0.5)
            tried += from_patterns(start, ranked(tried)[0], trial, models)
        if samples(options):  # the ranking claims nothing, so its winner is certified afresh
            tried += [] if given is None else [trial(given)]
            return certified(gains_of(_chosen(tried, start).K))
        finalists = tried if is_large else [certified(gains_of(c.K)) for c in ranked(tried)[:2]]
        if (best := ranked(tried)[0]).risk < ranked(finalists)[0].risk:
            # More effort is not always better, so keep the proof that the trial found.
            lesser = options._replace(effort=ranking.effort)
            finalists.append(certify(loop_with(net, gains_of(best.K)), spec, lesser))
        if given is None:
            return _chosen(finalists, start)
        rival = certified(given)
        return _chosen([*(cert for cert in finalists if cert.risk <= rival.risk), rival], start)


def _quick(options: Options) -> Options:
    """Return the options of a trial. All trials share one set of random numbers."""
    quick = options.apart("ranking")._replace(effort=options.effort * _TRIAL_SHARE)
    is_open = options.method == "best" and not samples(options)
    return quick._replace(method="pattern") if is_open else quick


def _chosen(certificates: list[Certificate], start: Design) -> Certificate:
    """Return the safest design. A gain without an observer gives up a little to be smaller."""
    best = ranked(certificates)[0]
    if start.observes or _NEAR * best.risk >= 1:
        return best
    near = [cert for cert in certificates if cert.risk <= _NEAR * best.risk]
    return min(near, key=lambda cert: float(np.linalg.norm(gains_of(cert.K) / start.units)))
