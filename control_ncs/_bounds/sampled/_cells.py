"""Dividing the starts into cells. Any division gives a sound bound.

Different starts fail in different runs, most of all near a small obstacle, so the worst cell can
have far fewer bad runs than the whole set.
"""

from __future__ import annotations

import numpy as np

from .._kind import Options, Simulator

MOST_SPLITS, _SPLITS_WITHOUT_OBSTACLES = 10, 4
_TRIAL_SHARE, _MOST_TRIAL_RUNS = 0.02, 20_000


def choose_splits(simulator: Simulator, most_runs: int, options: Options) -> tuple[int, ...]:
    """Keep halving the coordinate that matters most in some runs that are then thrown away."""
    if not simulator.coordinates:
        return ()
    influence = np.full(simulator.coordinates, 1e-3)
    if simulator.coordinates > 1:
        runs = range(min(int(_TRIAL_SHARE * most_runs), _MOST_TRIAL_RUNS))
        for tally in simulator.tallies(options.apart("cells").seed, runs, (), options.n_jobs):
            influence += tally.influence
    splits = []
    for _ in range(MOST_SPLITS if simulator.has_obstacles else _SPLITS_WITHOUT_OBSTACLES):
        splits.append(int(np.argmax(influence)))
        influence[splits[-1]] /= 2
    return tuple(splits)
