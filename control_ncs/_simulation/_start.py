"""The search for the worst start, and for the worst ends of the unknown constants."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, logsumexp, softmax

from .._tools._checks import Array, Indices
from ._boundary import Boundary
from ._bursts import dangerous_bursts, first_of_each, nearest
from ._trials import Trials

_CANDIDATES = 6  # of each sort
_ROUNDS, _MOST_FATES, _MOST_FLIPS, _CLIMBS = 3, 48, 15, 2
_CLEAR_GAIN = 0.1  # in the log of a rough risk


def worst_choice(trials: Trials, given: Array | None, work: float) -> tuple[Array, bool]:
    """Return the extreme choice that looks riskiest, and whether `work` allowed a comparison.

    The candidates push hardest towards the limits. Bursts do more harm to a loop that has more to
    do, which that push does not show, so they are compared on dangerous bursts too.
    """
    hull, n = trials.binding.hull, len(trials.binding.entries)
    centre, reach = trials.choice.copy(), np.ones(len(trials.choice))
    centre[:n] = hull.center if given is None else given
    reach[:n] = hull.support(np.eye(n)) * (given is None)
    free = np.flatnonzero(reach > 0)

    def extreme(directions: Array) -> Array:
        starts = hull.farthest(directions[:, :n]) * (given is None)
        return np.asarray(centre + np.hstack([starts, np.where(directions[:, n:] < 0, -1, 1)]))

    if not free.size:
        return centre, True
    if trials.work(2) + trials.work(len(free) + 1) + trials.work(2) > 2 * work:
        return extreme(np.ones((1, len(centre))))[0], False
    trials, rng = trials.at(centre), np.random.default_rng(0)
    boundary = Boundary(trials, work / 8, rng)
    heights, slopes, spread = _slopes(trials, boundary, np.diag(reach)[free])
    distances = -(heights + ((extreme(slopes) - centre) * slopes).sum(axis=1)) / spread
    ranked = np.argsort(distances, kind="stable")
    best = slopes[ranked[0]]
    together = softmax(log_ndtr(-distances.clip(-1e4, 1e4))) / spread @ slopes
    units = np.where(reach > 0, reach, 1) ** 2
    directions: list[ArrayLike] = [
        [
            together,
            best,
            np.where(best == 0, -1e-300, -best),
            np.r_[(centre / units)[:n], best[n:]],
        ],
        slopes[ranked[first_of_each(ranked % boundary.faces)[:_CANDIDATES]]],
        slopes[ranked[first_of_each(extreme(slopes[ranked]))[:_CANDIDATES]]],
    ]
    choices = extreme(np.nan_to_num(np.vstack(directions)))
    room = max(2, min(trials.affordable(work / 6), trials.batch))
    choices = choices[first_of_each(choices)[:room]]
    # Then one coordinate is turned round at a time. The constants, which come last, matter most.
    flips = 1 - 2 * np.eye(len(centre))[free[::-1][: min(_MOST_FLIPS, room - 1)]]
    count = min(room // max(len(choices), len(flips) + 1), _MOST_FATES)
    fates, rarity = _test_fates(trials, boundary, choices, count, work / 3, rng)
    for climb in range(1 + _CLIMBS):
        risks = _log_risks(trials, boundary, choices, fates, rarity)
        is_better = risks.max() > risks[0] + _CLEAR_GAIN
        worst = choices[risks.argmax() if is_better else 0]
        if len(free) == 1 or (climb and not is_better):
            break
        choices = np.vstack([worst, extreme(flips * (worst - centre) / units)])
    return worst, True


@np.errstate(all="ignore")
def _slopes(trials: Trials, boundary: Boundary, moves: Array) -> tuple[Array, Array, Array]:
    """Return the height, its slopes by the choice, and its spread, for each span and face."""
    choices, steps = trials.choice + np.vstack([0 * moves[0], moves]), boundary.edges[:-1]
    parts = np.array_split(choices, -(-len(choices) // trials.batch))
    signals = np.dstack(
        [trials.signals(trials.usual[None].repeat(len(one), 0), None, one)[steps] for one in parts]
    )
    levels = np.nan_to_num(boundary.rows @ signals).clip(-1e100, 1e100).reshape(-1, len(choices))
    slopes = (levels[:, 1:] - levels[:, :1]) @ (moves / (moves**2).sum(axis=1, keepdims=True))
    spread = np.hypot(boundary.deviation[steps], boundary.least_spread).clip(min=1e-100)
    return levels[:, 0] - boundary.bounds.ravel(), slopes, spread.ravel()


def _test_fates(
    trials: Trials,
    boundary: Boundary,
    choices: Array,
    count: int,
    work: float,
    rng: np.random.Generator,
) -> tuple[Indices, Array]:
    """Return plain fates, which share the chance of the usual ones, and dangerous bursts."""
    usual = trials.usual[None]
    if not trials.varied or count < 4:
        return usual, np.zeros(1)
    plain = trials.draw(count - count // 3, rng)[0]
    found = dangerous_bursts(trials, boundary, _ROUNDS, work, rng, choices)
    found = found.take(first_of_each(found.fates)[: count // 3])
    rarity = np.r_[np.full(len(plain), np.log(len(plain))), found.rarity - trials.rarity(usual)]
    return np.concatenate([plain, found.fates]), rarity


def _log_risks(
    trials: Trials, boundary: Boundary, choices: Array, fates: Indices, rarity: Array
) -> Array:
    """Return a rough measure of each choice's risk, from runs on the same fates."""
    pairs = fates.repeat(len(choices), axis=0), np.tile(choices, (len(fates), 1))
    _, distances = nearest(trials, boundary, *pairs)
    terms = log_ndtr(-distances).reshape(-1, len(fates), len(choices))
    return np.asarray(logsumexp(terms - rarity[:, None], axis=(0, 1)))
