"""Choosing the start and the unknown constants that an estimate is for."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from .._loop._binding import Binding
from .._loop._closed import Closed
from .._loop._lowering import Lowering
from .._loop._posing import problem_of
from .._loop._wiring import Wiring
from .._problem._forecast import Forecast, log_tail
from .._problem._problem import Problem
from .._spec._exogenous import middle_and_reach
from .._tools._checks import Array
from ._backward import Backward
from ._direct import DirectSampler, bad_choice
from ._heavy import heavy_patterns
from ._sampler import Sampler

_TRIAL_RUNS, _NONLINEAR_TRIAL_RUNS = 400, 20  # for each start that a search tries
_FORECAST_ENTRIES = 5_000_000
_ROOTS, _MOST_CONSTANTS = 16, 6
_STEPS_OF_START, _MOST_STARTS = 200, 50  # of the search for a start that suits patterns of losses
_CLEAR_GAIN = 0.4  # in the log of a rough risk


def forecast_steps(problem: Problem) -> int:
    """Return for how many steps a forecast is affordable."""
    return max(1, min(problem.horizon, _FORECAST_ENTRIES // problem.dynamics.size**2))


def prepare(
    loop: Closed, wiring: Wiring, binding: Binding, given: Array | None, method: str
) -> tuple[Sampler | DirectSampler, Array, Array]:
    """Return a sampler, with the start and the unknown constants that it uses."""
    try:
        loop.require_linear("importance sampling")
        lowering = Lowering(wiring)
    except ValueError:
        if method == "importance":
            raise
        trials = _TRIAL_RUNS if loop.is_linear else _NONLINEAR_TRIAL_RUNS
        point, unknowns = bad_choice(loop, binding, given, trials)
        return DirectSampler.of(loop, binding, point, unknowns), point, unknowns
    problem = problem_of(lowering, binding)
    steps = forecast_steps(problem)
    if given is None or binding.uncertain:
        point, unknowns = _bad_start(Forecast(problem, steps, given), given)
        point, unknowns = _reconsidered(problem, wiring, point, unknowns, given is None)
    else:
        point, unknowns = given, np.zeros(0)
    return Sampler(Forecast(problem, steps, point, unknowns)), point, unknowns


def definite_inputs(binding: Binding, unknowns: Array) -> dict[str, Any]:
    """Return the exogenous inputs, with definite values for the uncertain ones."""
    result = dict(binding.spec.exogenous)
    for (name, one), unknown in zip(binding.uncertain.items(), unknowns, strict=True):
        middle, reach = middle_and_reach(one)
        values = np.clip(middle + unknown * reach, one.low, one.high) * one.shape
        result[name] = values if len(values) > 1 else float(values[0])
    return result


def _reconsidered(
    problem: Problem, wiring: Wiring, point: Array, unknowns: Array, start_is_free: bool
) -> tuple[Array, Array]:
    """Try the other end of each constant, and some other starts.

    Losses do more harm to a loop that has more to do, which the push on the mean does not show.
    The starts are the farthest from 0, the opposite one, and the worst for patterns of losses.
    """
    if len(problem.dynamics.A) == 1:
        return point, unknowns
    hull = problem.hull
    widths = np.sqrt(np.diag(hull.envelope()))
    directions = [np.where(hull.center != 0, hull.center, point)] * bool(hull.center.any())
    directions += [hull.center - point] * problem.drive.acts
    units = np.where(widths > 0, widths, 1) ** 2
    others = [hull.center + hull.farthest(direction / units) for direction in directions]
    if start_is_free and widths.any():
        others.append(_worst_for_losses(problem, wiring, point, unknowns))
    others = [one for one in others if start_is_free and not np.allclose(one, point, 1e-9, 0)]
    if not (others or len(unknowns)):
        return point, unknowns

    def log_risk(start: Array, constants: Array) -> float:
        sampler = Sampler(Forecast(problem, forecast_steps(problem), start, constants))
        back = Backward(sampler, wiring.links.values())
        margin, variance = back.forecast()
        heavy = heavy_patterns(back, _ROOTS).patterns.log_weight
        return float(logsumexp(np.r_[log_tail(margin, np.sqrt(variance)), heavy]))

    best = log_risk(point, unknowns)
    for i in range(min(len(unknowns), _MOST_CONSTANTS)):
        flipped = np.where(np.arange(len(unknowns)) == i, -unknowns, unknowns)
        if (risk := log_risk(point, flipped)) > best + _CLEAR_GAIN:
            best, unknowns = risk, flipped
    for other in others:
        if (risk := log_risk(other, unknowns)) > best + _CLEAR_GAIN:
            best, point = risk, other
    return point, unknowns


@np.errstate(all="ignore")
def _worst_for_losses(problem: Problem, wiring: Wiring, point: Array, unknowns: Array) -> Array:
    """Return the start from which the early patterns of a beam search carry the most risk.

    A pattern's margin is linear in the start, so one search from `point` serves all starts.
    """
    hull, steps = problem.hull, min(forecast_steps(problem), _STEPS_OF_START)
    sampler = Sampler(Forecast(problem, steps, point, unknowns))
    heavy = heavy_patterns(Backward(sampler, wiring.links.values(), steps), _ROOTS)
    gradient = np.nan_to_num(heavy.demands.rows.T @ problem.embed)
    margin = heavy.demands.margin + gradient @ (point - hull.center)  # from the centre
    deviation = np.sqrt(heavy.demands.known)

    def total(start: Array) -> float:
        pushed = margin - gradient @ (start - hull.center)
        return float(logsumexp(log_tail(pushed, deviation) - heavy.costs))

    at_worst = log_tail(margin - hull.support(gradient), deviation) - heavy.costs
    heaviest = np.argsort(-at_worst, kind="stable")[:_MOST_STARTS]
    starts = np.unique(hull.center + hull.farthest(gradient[heaviest]), axis=0)
    return max([point, *starts], key=total)


def _bad_start(forecast: Forecast, given: Array | None) -> tuple[Array, Array]:
    """Compare the choices that push hardest towards each limit at its riskiest steps."""
    hull = forecast.problem.hull
    n = len(hull.center)

    def farthest(rows: Array) -> Array:
        starts = hull.farthest(rows[..., :n]) * (given is None)
        return np.concatenate([starts, np.where(rows[..., n:] < 0, -1.0, 1.0)], axis=-1)

    candidates, terms = [], []
    for limit in forecast.problem.limits:
        cover = forecast.cover(limit)
        rows, bounds = cover.merged()
        gradient = np.nan_to_num(np.hstack([forecast.sensitivity(rows), forecast.swings(rows)]))
        margin, _, deviation = forecast.margins(rows, bounds)
        terms.append((gradient[1:], margin[1:], deviation[1:]))
        ranked = 1 + np.argsort(-forecast.log_risk(cover)[1:], kind="stable")
        candidates.append(farthest(gradient[ranked[:100]]))
    points = np.unique(np.vstack(candidates), axis=0)[::-1]
    gradient, margin, deviation = map(np.concatenate, zip(*terms, strict=True))

    def log_risks(point: Array) -> Array:
        return log_tail(margin - gradient @ point, deviation)

    def total(point: Array) -> float:
        return float(logsumexp(log_risks(point)))

    best = max(points, key=total)
    for _ in range(5):  # climb on the sum, since one start can push towards several limits
        weights = softmax(log_risks(best)) / np.where(deviation > 0, deviation, np.inf)
        best = max(best, farthest(np.nan_to_num(weights @ gradient)), key=total)
    return hull.center + best[:n] if given is None else given, best[n:]
