"""Starts that keep their shape under losses, by counting among the drive's constants."""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np

from ...._problem._problem import Problem
from ...._problem._state_moments import StateMoments, widths_of
from ...._spec._hull import hull_of
from ...._spec._sets import Box
from ...._tools._checks import Array


def starts_as_constants(state: StateMoments) -> tuple[Problem, Array]:
    """Return a problem for the moments, and its mean path, with a constant for each free start.

    The moments then describe only how far a run is from the mean run with the same start.
    """
    problem, widths = copy.copy(state.problem), widths_of(state.problem.hull)
    columns = (state.response * widths)[:, :, widths > 0]
    values = np.pad(problem.drive.values, ((0, 0), (0, 0), (0, columns.shape[2])))
    problem.drive = replace(problem.drive, values=values)
    # The moments take the start from the path. This hull says that it moves, and has no spread.
    problem.hull = hull_of(Box(np.ones_like(widths), np.ones_like(widths)))
    return problem, np.concatenate([state.path, columns], axis=2)
