"""The search for the safest point: a survey and a descent on a cheap measure, and a polish."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from ..._bounds._kind import Options
from ..._tools._checks import Array
from ._builder import Builder
from ._measures import Measure, cheap_measure, for_polish
from ._polish import Scores, polish
from ._space import Axes, Space
from ._survey import Survey

_FIRST_STEP = 0.5  # in coordinates
_TRIALS_PER_PARAMETER = 25
_SETTLED = 0.02  # the difference of scores at which nothing is left to gain
_WORTH_A_SIGN = 0.1  # the least gain in the score for which a parameter changes its sign
_PULL = 1e-3  # towards the first point, for parameters that have no effect
_ROUNDING = 0.005  # in coordinates


def scorer(builder: Builder, measure: Measure) -> Scores:
    """Return a function that scores each point once. A skipped point's score is infinite."""
    known: dict[tuple[float, ...], float] = {}

    def scores(points: list[Array]) -> Array:
        new = [key for key in dict.fromkeys(map(tuple, points)) if key not in known]
        found = builder.each(measure.score, [*map(np.array, new)], measure.n_jobs)
        for key, score in zip(new, found, strict=True):
            known[key] = math.inf if score is None or math.isnan(score) else score
        return np.array([known[tuple(point)] for point in points])

    return scores


def safest(builder: Builder, options: Options, advance: Callable[[float], object]) -> Array:
    """Return the best point that is found. `advance` is told shares of the work."""
    found = explore(builder.space, scorer(builder, cheap_measure(options)), options)
    advance(0.5)
    return builder.space.start if found is None else polished(builder, *found, options)


def explore(space: Space, scores: Scores, options: Options) -> tuple[Axes, Array] | None:
    """Return a point with a low score and coordinates around it, or None if there is no choice."""
    if not space.free:
        return None
    survey = Survey(space, scores, np.random.default_rng(options.apart("search").seed))
    survey.run()
    if not math.isfinite(survey.score):
        return None
    axes = Axes(space, survey.point, survey.sizes)
    trials = int(_TRIALS_PER_PARAMETER * len(space.free) * max(options.effort**0.25, 0.5))
    point = _simplex_search(scores, axes, survey.point, trials)
    return axes, _tidied(space, axes, point, scores)


def _simplex_search(scores: Scores, axes: Axes, point: Array, trials: int) -> Array:
    """Run Nelder and Mead's search. It only compares scores, so a skipped point just ranks last."""
    origin, step = axes.coordinates(point), _FIRST_STEP

    def objective(coordinates: Array) -> float:
        beyond_bounds = ((coordinates - axes.clip(coordinates)) ** 2).sum()
        pull = _PULL * np.abs(coordinates - origin).sum()
        return float(scores([axes.point(coordinates)])[0] + beyond_bounds + pull)

    has_room = axes.clip(origin + step) - origin >= origin - axes.clip(origin - step) - 1e-9
    simplex = [origin, *(origin + np.diag(np.where(has_room, step, -step)))]
    settings = {"initial_simplex": simplex, "maxfev": trials, "fatol": _SETTLED, "xatol": step / 2}
    settings["adaptive"] = len(origin) > 2
    found = axes.point(minimize(objective, origin, method="Nelder-Mead", options=settings).x)
    return found if scores([found])[0] < scores([point])[0] else point


def _tidied(space: Space, axes: Axes, point: Array, scores: Scores) -> Array:
    """Undo changes of a value or a sign that gained little, and drop digits that do not matter."""

    def changed(i: int, value: float, tolerance: float) -> Array:
        other = space.clip(np.where(np.arange(len(point)) == i, value, point))
        kept, undone = scores([point, other])
        return other if undone <= kept + tolerance else point

    for i in space.free:
        point = changed(i, space.start[i], _SETTLED)
        if point[i] * space.start[i] < 0:  # as for an integrator that is now slowly unstable
            point = changed(i, -point[i], _WORTH_A_SIGN)
    for error in (1e-2, 1e-3, 1e-5):
        rounded = np.where(point == space.start, point, axes.rounded(point, error))
        if scores([rounded])[0] <= scores([point])[0] + _SETTLED / 2:
            return rounded
    return point


def polished(builder: Builder, axes: Axes, point: Array, options: Options) -> Array:
    """Variances miss the heavy tails that bursts cause, and a bound is not the risk itself."""
    space = builder.space
    choose = functools.partial(for_polish, size=len(space.free), options=options)
    [measure] = builder.each(choose, [point])
    if measure is None or not measure.trials:
        return point
    scores = scorer(builder, measure)
    centre, other = point, space.start
    if np.argmin(scores([centre, other])):  # the cheap measure misled, but maybe not in all values
        centre, other = other, centre
        [finer] = builder.each(choose, [centre])
        measure = finer if finer is not None and finer.trials else measure
        scores = scorer(builder, measure)
        for i in space.free:
            mixed = np.where(np.arange(len(centre)) == i, other, centre)
            centre = mixed if np.argmin(scores([centre, mixed])) else centre

    def moved(move: Array) -> Array:
        target = axes.rounded(axes.point(axes.coordinates(centre) + move), _ROUNDING)
        is_moved = np.isin(np.arange(len(centre)), np.compress(move != 0, space.free))
        return np.where(is_moved, target, centre)

    def of_moves(moves: list[Array]) -> Array:
        return scores([*map(moved, moves)])

    return moved(polish(of_moves, len(space.free), measure.trials, measure.least_gain))
