"""FROZEN: the choices that a moment bound in a file of version 2 leaves out.

A change here breaks those files. The search calls this too; give it its own to do better.
"""

from __future__ import annotations

import numpy as np

from ..._problem._covers import Multipliers, multipliers_facing
from ..._problem._limits import Limit
from ..._tools._linalg import mix, transposed
from ._centre import HeldPath
from ._frame import Frame


def facing_covers(centre: HeldPath, frame: Frame) -> tuple[Multipliers | None, ...]:
    """Return half-spaces that face the path: some 200 while it moves, and one where it is held."""
    return tuple(_facing(centre, frame, limit) for limit in frame.ways.problem.limits)


def _facing(centre: HeldPath, frame: Frame, limit: Limit) -> Multipliers | None:
    if limit.region is None:
        return None
    ways, problem = frame.ways, frame.ways.problem
    moving = min(centre.held, problem.steps + limit.lag)
    width, stretches = 1 + 500_000 // (ways.count * centre.path[0].size), []
    for first in range(0, moving, width):
        chunk = np.arange(first, min(first + width, moving))
        stretches += np.array_split(chunk, min(len(chunk), 1 + 200 * len(chunk) // centre.held))
    stretches.append(np.array([centre.held]))
    A = (limit.read @ problem.dynamics.A[:, :, ways.kept])[ways.mode]
    B, G = ((limit.read @ M)[ways.mode] for M in (problem.drive.B, problem.dynamics.G))
    spread = np.dstack([A @ frame.F[ways.source], G, A @ ways.embed * centre.widths / 4])
    covariance = mix(ways.flow[None], spread @ transposed(spread))[0]
    weights = []
    for steps in stretches:
        middle = steps[len(steps) // 2]
        mean = ways.flow @ (A @ centre.path[middle, :, 0] + B @ ways.drive.at(middle)[:, 0])
        weights.append(multipliers_facing(limit.region, mean, covariance))
    return np.array([steps[0] for steps in stretches]), np.array(weights)
