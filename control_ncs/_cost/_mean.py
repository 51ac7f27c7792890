"""The mean cost of one part of a loop's response, in units that keep its digits.

Most loops settle, and one pass serves. In the others, states may grow that the cost does not see,
like the positions of two cars whose gap is weighted. Those are removed before a second pass.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._jump._dynamics import MARGINAL
from .._tools._checks import Array, SizeError
from .._tools._linalg import transposed
from ._propagation import Excitation, Propagation, Result
from ._relevance import connected, seen_projectors, typical_sizes
from ._steps import Steps
from ._timeline import LinkTimeline

MAX_WORK = 200_000_000  # modes times states^3, summed over a cycle
_LONG_RUN = 2**24  # a state that drifts is measured against how far it gets in so many steps
_GROWN = 100  # a state beyond this many times its typical size may swamp the cost


def mean_cost(
    timeline: LinkTimeline, steps: Steps, drive: Excitation, states: int, length: int | None
) -> float:
    """Return the cost of noise alone, or of a drive alone. `states` is their number in z."""
    kept = connected(steps, np.asarray(steps.G.any(axis=(0, 2)) | drive.jumps.any(axis=0)))
    if not len(kept) and not steps.noise_cost.any():
        return 0.0
    _check_work(timeline, len(kept))
    steps, jumps, n = steps.of_entries(kept), drive.jumps[:, kept], int((kept < states).sum())
    drive, shares = Excitation(drive.steps, jumps), timeline.shares()

    def run(span: int, projectors: Sequence[Array] = ()) -> Result:
        sizes = _guessed_sizes(steps, shares, jumps, span)
        moments = Propagation(timeline, steps, drive, sizes, projectors)
        return moments.steady() if length is None else moments.mission(length)

    cost, growth = run(min(length or _LONG_RUN, _LONG_RUN))
    poles = np.linalg.eigvals(np.tensordot(shares, steps.A[:, :n, :n], 1))
    settles = (np.abs(poles) < 1 - MARGINAL).all() and growth < _GROWN and not math.isnan(cost)
    if n and not settles and cost != math.inf:
        cost, _ = run(n, seen_projectors(timeline, steps, len(kept) - n))
    return math.inf if math.isnan(cost) else max(cost, 0.0)


def _guessed_sizes(steps: Steps, shares: Array, jumps: Array, span: int) -> Array:
    if not jumps.size:
        return np.ones(0)
    noise = np.tensordot(shares, steps.G @ transposed(steps.G), 1)
    driven = np.diag(np.abs(np.cumsum(jumps, axis=0)).max(axis=0) ** 2)
    return typical_sizes(steps.A, shares, noise + driven, span, once=bool(driven.any()))


def _check_work(timeline: LinkTimeline, states: int) -> None:
    modes = sum(len(phase.cues) for phase in timeline.cycle or timeline.lead_in)
    if (work := modes * states**3) > MAX_WORK:
        raise SizeError(
            f"the cost depends on {states} states, in {modes:,} modes over a period, and modes * "
            f"states^3 = {work:.2g} is above the limit of {MAX_WORK:.0e}; shorten the delays by "
            "sampling more slowly (simulate has no such limit)"
        )
