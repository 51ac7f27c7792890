"""FROZEN: the choices that a barrier in a file of version 1 or 2 leaves out.

A change here breaks those files. The search calls these too; give it its own to do better.
"""

from __future__ import annotations

import math

import numpy as np

from ..._problem._covers import Multipliers, multipliers_facing
from ..._problem._problem import Problem
from ..._tools._checks import Array
from ._centre import BarrierCentre


def moving_steps(problem: Problem) -> int:
    """Return for how many steps a centre follows the mean: until it is at rest, within limits."""
    dynamics, drive, settling = problem.dynamics, problem.drive, 0
    if not drive.acts:
        return 0
    if problem.radius < 1:
        most = min(100_000, 5_000_000 // (dynamics.A[:, 0].size * drive.constants))
        decay = math.ceil(math.log(1e-24) / math.log(max(problem.radius, 1e-3)))
        settling = min(dynamics.size + decay, most)
    return min(problem.horizon, drive.settles + max(settling, 1000))


def facing_covers(centre: BarrierCentre, whiten: Array) -> tuple[Multipliers | None, ...]:
    """Return the half-spaces on which the barrier is highest, where inv(P) = whiten' whiten."""
    middle, covers = centre.path[:, :, 0].mean(axis=0), list[Multipliers | None]()
    for limit in centre.problem.limits:
        if (region := limit.region) is None:
            covers.append(None)
            continue
        factors = whiten @ limit.read.T
        weights = [multipliers_facing(region, limit.read @ middle, R.T @ R) for R in factors]
        covers.append((np.arange(len(whiten)), np.array(weights)))
    return tuple(covers)
