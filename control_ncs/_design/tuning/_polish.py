"""A few steps downhill on a function that is dear to compute, such as a quick certificate."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._tools._checks import Array

# Takes points, which it may score side by side, and returns about the logarithm of each risk.
Scores = Callable[[list[Array]], Array]

_FIRST_STEP = 0.4
_IDLE_ROUNDS = 2


def polish(scores: Scores, size: int, trials: int, least_gain: float) -> Array:
    """Return a point near the origin with a lower score, or else the origin.

    The `size` coordinates are such that a step of 1 is large. Each round tries both sides along
    every axis, and then the lowest point of their parabolas. About `trials` points are scored.
    """
    point, lengths, idle = np.zeros(size), np.full(size, _FIRST_STEP), 0
    rounds = trials // (2 * size + 1)
    if not rounds:
        return point
    [score] = scores([point])
    for _ in range(rounds):
        candidates = [*(point + np.diag(lengths)), *(point - np.diag(lengths))]
        found = scores(candidates)
        reach = _lowest_of_parabolas(found[size:], score, found[:size])
        candidates.append(point + reach * lengths)
        found = np.append(found, scores(candidates[-1:]))
        if found.min() < score - least_gain:
            point, score = candidates[np.argmin(found)], found.min()
            lengths *= np.clip(np.abs(reach), 0.5, 1.5)
        elif (idle := idle + 1) < _IDLE_ROUNDS:
            lengths *= 3 if found.min() >= 0 else 1 / 3  # where nothing is proven, look farther
        else:
            break
    return point


@np.errstate(all="ignore")
def _lowest_of_parabolas(behind: Array, here: float, ahead: Array) -> Array:
    """Return where, from -2 to 2, each parabola through values at -1, 0 and 1 is lowest."""
    descent, curvature = (behind - ahead) / 2, behind + ahead - 2 * here
    lowest = np.where(curvature > 0, descent / curvature, 2 * np.sign(descent))
    return np.asarray(np.clip(np.nan_to_num(lowest), -2, 2))
