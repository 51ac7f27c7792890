"""The search for the point with the best forecast: a survey, and then CMA-ES in rounds."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._bounds._kind import Options
from ..._tools._checks import Array
from ._scorer import Scorer
from ._space import Axes, Space
from ._survey import HOPELESS, Survey

_FIRST_STEP, _SECOND_TRY_STEP = 0.5, 1.5
_GENERATIONS_PER_ROUND = 4
_SETTLED = 0.02  # the spread of the better half's scores at which nothing is left to gain
_WORTH_A_SIGN = 0.1  # the least gain in the score for which a parameter changes its sign
_PULL = 1e-3  # towards the first point, for parameters that have no effect
_MOST_FINALISTS = 3


class Proposal(NamedTuple):
    """The best point of a search, and coordinates around it."""

    point: Array
    axes: Axes


def search(
    space: Space, scorer: Scorer, options: Options, advance: Callable[[float], object]
) -> Proposal | None:
    """Return None if all points were skipped. `advance` is told shares of the work."""
    rng = np.random.default_rng(options.apart("search").seed)
    survey = Survey(space, scorer, rng)
    survey.run()
    advance(0.2)
    if not math.isfinite(survey.score):
        return None
    axes = Axes(space, survey.point, survey.sizes)
    rounds = math.ceil((3 + 1.5 * len(space.free)) * max(options.effort**0.25, 0.5))
    points = [survey.point]
    for step in (_FIRST_STEP, _SECOND_TRY_STEP):
        leaders = _descend(axes, points[0], step, rounds, scorer, rng, advance)
        points = [*leaders[::-1][:_MOST_FINALISTS], points[0]]
        scorer.renew()
        scores = scorer.scores(points, wide=True)
        points = [points[np.argmin(scores)]]
        if scores.min() < HOPELESS:
            break
    return Proposal(_tidied(space, axes, points[0], scorer), axes)


def _descend(
    axes: Axes,
    point: Array,
    step: float,
    rounds: int,
    scorer: Scorer,
    rng: np.random.Generator,
    advance: Callable[[float], object],
) -> list[Array]:
    """Return the best point of each round. A round has patterns that suit the last one's."""
    from cmaes import CMA

    origin = axes.coordinates(point)
    size = 6 + int(3 * math.log(len(origin)))
    strategy = CMA(origin, step, seed=int(rng.integers(2**32)), population_size=size)
    leaders, settled = list[Array](), 0
    while len(leaders) < rounds and settled < 2:
        scorer.focus(point)
        best = scorer.scores([point])[0]
        for _ in range(_GENERATIONS_PER_ROUND):
            asked = np.array([strategy.ask() for _ in range(size)])
            points = [*map(axes.point, asked)]
            scores = scorer.scores(points) + _PULL * np.abs(asked - origin).sum(axis=1)
            if scores.min() < best:
                point, best = points[np.argmin(scores)], scores.min()
            beyond_bounds = ((asked - axes.clip(asked)) ** 2).sum(axis=1)
            strategy.tell(list(zip(asked, np.minimum(scores + beyond_bounds, 1e6), strict=True)))
        is_flat = np.sort(scores)[size // 2] <= best + _SETTLED
        settled = settled + 1 if is_flat and best < HOPELESS else 0
        leaders.append(point)
        advance(0.8 / rounds)
    return leaders


def _tidied(space: Space, axes: Axes, point: Array, scorer: Scorer) -> Array:
    """Undo changes of a value or a sign that gained little, and drop digits that do not matter."""

    def changed(i: int, value: float, tolerance: float) -> Array:
        other = space.clip(np.where(np.arange(len(point)) == i, value, point))
        for wide in (False, True):  # far from the point, the narrow sample may miss what matters
            kept, undone = scorer.scores([point, other], wide)
            if undone > kept + tolerance:
                return point
        return other

    scorer.focus(point)
    for i in space.free:
        if point[i] != space.start[i]:
            point = changed(i, space.start[i], _SETTLED)
        if point[i] * space.start[i] < 0:  # as for an integrator that is now slowly unstable
            point = changed(i, -point[i], _WORTH_A_SIGN)
    allowed = scorer.scores([point])[0] + _SETTLED / 2
    choices = [axes.rounded(point, error) for error in (1e-2, 1e-3, 1e-5)]
    choices = [np.where(point == space.start, point, one) for one in choices]
    scores = scorer.scores(choices)
    return next((one for one, own in zip(choices, scores, strict=True) if own <= allowed), point)
