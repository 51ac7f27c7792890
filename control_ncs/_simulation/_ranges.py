"""The search for the worst parameters, and for the worst sequence of each Bounded input."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import log_ndtr, logsumexp

from .._spec._exogenous import Bounded, middle_and_reach
from .._tools._checks import Array
from ._boundary import Boundary
from ._trials import Trials

_FEWEST_RUNS, _MOST_RUNS, _ENOUGH_VIOLATIONS = 8, 500, 10
_MOST_VALUES = 9  # of one parameter
_FACES = 3  # that a sequence may aim at
_MOST_OF_THE_PUSH = 0.9


def with_worst_parameters(
    trials: Trials, ranges: dict[str, tuple[float, float]], work: float
) -> Trials:
    """Vary one parameter at a time over a grid, since the worst need not be an end."""
    open_ranges = {name: ends for name, ends in ranges.items() if ends[0] < ends[1]}
    for name, (low, high) in open_ranges.items():
        share = work / len(open_ranges)
        count = int(np.clip(share // trials.work(_MOST_RUNS // 4), 2, _MOST_VALUES))
        grid = np.linspace(high, low, count).tolist()
        trials = _riskiest([trials.narrowed(parameters={name: one}) for one in grid], share)
    return trials


def with_worst_sequences(trials: Trials, bounded: dict[str, Bounded], work: float) -> Trials:
    """Let the inputs jump between their ends so as to push towards a limit, as a pulse shows."""
    if not bounded:
        return trials
    calm = trials.narrowed(exogenous={k: middle_and_reach(one)[0] for k, one in bounded.items()})
    boundary = Boundary(calm, work / 4, np.random.default_rng(0))
    pushes = _pushes(calm, boundary, bounded)
    reach = np.abs(pushes).sum(axis=0).cumsum(axis=0)
    nearness = (boundary.mean + reach) / boundary.spread
    candidates = []
    for face in np.argsort(-nearness.max(axis=0), kind="stable")[:_FACES]:
        target = int(nearness[:, face].argmax())
        for lags in _lags(reach[: target + 1, face], trials.times):
            sequences = {
                name: np.where(_signs(push[:, face])[lags] > 0, one.high, one.low)
                for (name, one), push in zip(bounded.items(), pushes, strict=True)
            }
            candidates.append(calm.narrowed(exogenous=sequences))
    return _riskiest(candidates, work * 3 / 4)


@np.errstate(all="ignore")
def _pushes(calm: Trials, boundary: Boundary, bounded: dict[str, Bounded]) -> Array:
    """Return how one step at an input's high end moves each face, as (inputs, lags, faces)."""
    # A part that reads the input only at its ticks sees a pulse that lasts for its period.
    length = calm.wiring.schedule.longest_period
    rows = boundary.rows[boundary.span[boundary.mean.argmax(axis=0)], np.arange(boundary.faces)]
    still, result = calm.signals(calm.usual[None]), []
    for name, one in bounded.items():
        pulse = np.append(np.full(length, one.high), middle_and_reach(one)[0])
        moved = calm.narrowed(exogenous={name: pulse}).signals(calm.usual[None])
        result.append((moved - still)[:, :, 0] @ rows.T / length)
    return np.nan_to_num(np.array(result)).clip(-1e100, 1e100)


def _signs(push: Array) -> Array:
    """Return the sign at each lag. Where the push is 0, that of the next one counts."""
    felt = np.flatnonzero(push)
    if not felt.size:
        return np.ones(len(push))
    return np.sign(push[felt[np.searchsorted(felt, np.arange(len(push))).clip(max=len(felt) - 1)]])


def _lags(reach: Array, times: int) -> Iterator[Array]:
    """Yield each step's distance from its target: from the last of `reach`, or from repeats."""
    lags = len(reach) - 1 - np.arange(times)
    yield lags[: len(reach)]
    yield lags % (1 + int(np.argmax(reach >= _MOST_OF_THE_PUSH * reach[-1])))


@np.errstate(all="ignore")
def _riskiest(candidates: Sequence[Trials], work: float) -> Trials:
    """Compare on the same plain runs: by violations, or if those are few, by Gaussian tails."""
    first, rng, share = candidates[0], np.random.default_rng(0), work / (len(candidates) + 1)
    boundary = Boundary(first, share, rng)
    runs = min(max(first.affordable(share), _FEWEST_RUNS), first.batch, _MOST_RUNS)
    chance = first.draw(runs, rng)

    def risk(trials: Trials) -> tuple[int, float]:
        signals = trials.signals(*chance)
        violations = int(trials.verdicts(signals).violates.sum())
        depths = boundary.depths(signals)
        spread = np.hypot(depths.std(axis=2), boundary.least_spread)
        scores = np.nan_to_num(depths.mean(axis=2) / spread, nan=-np.inf)
        seen = violations if violations >= min(_ENOUGH_VIOLATIONS, runs) else 0
        return seen, float(logsumexp(log_ndtr(scores)))

    return max(candidates, key=risk)
