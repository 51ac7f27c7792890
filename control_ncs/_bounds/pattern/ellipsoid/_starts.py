"""Starts that keep their shape under losses, by counting among the drive's constants."""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np

from ...._problem._ball import Ball
from ...._problem._forecast import Forecast
from ...._problem._problem import Problem
from ...._spec._hull import hull_of
from ...._spec._sets import Box
from ...._tools._checks import Array
from ...._tools._linalg import transposed
from ._means import Means, widths_of

_TOLERATED = 0.005  # of the radius
_STEPS_TRIED = slice(1, 30)


def starts_as_constants(forecast: Forecast) -> tuple[Problem, Array]:
    """Return a problem for the moments, and its mean path, with a constant for each free start.

    The moments then describe only how far a run is from the mean run with the same start.
    """
    problem, widths = copy.copy(forecast.problem), widths_of(forecast.problem.hull)
    columns = (forecast.response * widths)[:, :, widths > 0]
    values = np.pad(problem.drive.values, ((0, 0), (0, 0), (0, columns.shape[2])))
    problem.drive = replace(problem.drive, values=values)
    # The moments take the start from the path. This hull says that it moves, and has no spread.
    problem.hull = hull_of(Box(np.ones_like(widths), np.ones_like(widths)))
    return problem, np.concatenate([forecast.path, columns], axis=2)


def envelope_is_loose(forecast: Forecast, ball: Ball) -> bool:
    """Tell whether an ellipsoid about the starts would cost a noticeable part of the radius."""
    hull, response = forecast.problem.hull, ball.rows @ forecast.response[_STEPS_TRIED]
    centers = (forecast.mean[_STEPS_TRIED] @ ball.rows.T - ball.center)[:, None]
    spread, weights = response @ hull.envelope() @ transposed(response), np.ones_like(centers[:, 0])
    rough = np.sqrt(Means(centers, spread).largest(weights))
    exact = np.sqrt(Means(centers, spread, response, hull).largest(weights))
    # The tree soon reaches the start from the first steps, so only the later ones count.
    return bool((rough > exact.max() + _TOLERATED)[2:].any())
