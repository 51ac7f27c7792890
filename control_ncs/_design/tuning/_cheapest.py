"""The search for the least cost at a required risk.

A measure is only roughly the logarithm of the certified risk. So the search keeps it below a
*level*, which each certificate corrects.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from ..._bounds._kind import Options
from ..._tools._checks import Array
from ._builder import Builder
from ._claims import Claims
from ._measures import cheap_measure, for_polish
from ._polish import Scores
from ._search import explore, polished, scorer
from ._space import Axes

_ROUNDS = 4
MOST_CLAIMS = _ROUNDS + 2  # with the start, and the safest point if all else fails

# These are in units of the logarithm of a risk.
_AIM = 0.1  # below the required risk, since a sampled bound varies by about so much
_NEAR_ENOUGH = 0.25
_TOLERANCE = 0.03  # of a level
_NEARLY_SAFEST = 1.0

_COST_WEIGHT = 5  # so that 4% of the cost is as clear a gain as 20% of the risk
_BELOW_ALL_SCORES = -1e4
# These are in coordinates.
_FIRST_STEP, _LATER_STEP, _LAST_STEP, _ROUNDING = 0.3, 0.1, 0.005, 0.001
_TRIALS_PER_PARAMETER = 10


def claim_cheapest(
    builder: Builder,
    claims: Claims,
    risk: float,
    options: Options,
    advance: Callable[[float], object],
) -> None:
    """Have a few cheap points certified, or else the safest. `advance` is told shares of work."""
    space, level = builder.space, math.log(risk)
    cheap = scores = scorer(builder, cheap_measure(options))
    if (found := explore(space, _by_cost_below(level, cheap, builder), options)) is None:
        return
    first_axes, first_point = axes, point = found
    if cheap([point])[0] > level:  # then this is the safest point, and the measure may be too high
        level = cheap([point])[0] + _NEARLY_SAFEST
        axes, point = explore(space, _by_cost_below(level, cheap, builder), options) or found
    advance(0.3)

    trials = _TRIALS_PER_PARAMETER * (len(space.free) + 1)
    choose = functools.partial(for_polish, size=len(space.free), options=options, risk=risk)
    [measure] = builder.each(choose, [point])
    if measure is not None and measure.trials > len(space.free):
        scores, trials = scorer(builder, measure), min(trials, 2 * measure.trials)
        level = math.log(risk) - measure.gap - _AIM
    step = _FIRST_STEP
    for _ in range(_ROUNDS):
        point = _cheapest_near(builder, scores, level, axes, point, step, trials)
        if point in claims or (cert := claims.at(point)) is None:
            break
        advance(0.7 / _ROUNDS)
        excess = math.log(max(cert.risk, 1e-300) / risk)
        if -_NEAR_ENOUGH <= excess <= 0:
            break
        level, step = scores([point])[0] - excess - _AIM, _LATER_STEP
        trials = min(trials, _TRIALS_PER_PARAMETER * (len(space.free) + 1) // 2)
    if not any(cert.risk <= risk for _, cert in claims.made):
        axes, point = explore(space, cheap, options) or (first_axes, first_point)
        claims.at(polished(builder, axes, point, options))


def _by_cost_below(level: float, scores: Scores, builder: Builder) -> Scores:
    """Return scores that rank the points below a level by their cost, and before all others."""

    def rank(point: Array, score: float) -> float:
        if score > level:
            return score - level
        if (cost := builder.cost(point)) is None:
            return math.inf
        # This rises with any cost, and is a constant plus the logarithm of a positive one.
        size = math.asinh(cost * 1e30)
        return min(_BELOW_ALL_SCORES + _COST_WEIGHT * max(size, -1e3), 0)

    return lambda points: np.array([*map(rank, points, scores(points))])


def _cheapest_near(
    builder: Builder,
    scores: Scores,
    level: float,
    axes: Axes,
    centre: Array,
    step: float,
    trials: int,
) -> Array:
    """Follow the level with Powell's COBYLA, where a search that only compares would stall."""
    tried, origin = [centre], axes.coordinates(centre)
    unit = abs(builder.cost(centre) or 1)
    unit = unit if math.isfinite(unit) else 1

    def point_at(coordinates: Array) -> Array:
        is_centre = np.array_equal(coordinates, origin)
        tried.append(centre if is_centre else axes.rounded(axes.point(coordinates), _ROUNDING))
        return tried[-1]

    # Its linear models need values that are finite and moderate.
    def cost(coordinates: Array) -> float:
        found = builder.cost(point_at(coordinates))
        return float(np.clip(np.arcsinh((math.inf if found is None else found) / unit), -20, 20))

    def room(coordinates: Array) -> Array:
        below_level = np.clip(level - scores([point_at(coordinates)]), -100, 100)
        return np.concatenate([np.arcsinh(below_level), *axes.room(coordinates)])

    settings = {"rhobeg": step, "tol": _LAST_STEP, "maxiter": max(trials, len(origin) + 2)}
    constraint = {"type": "ineq", "fun": room}
    minimize(cost, origin, method="COBYLA", constraints=constraint, options=settings)
    return tried[np.argmin(_by_cost_below(level + _TOLERANCE, scores, builder)(tried))]
