"""The rare-event method: it learns a guide, averages replicates, and judges their weights."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, stdtrit

from .._tools._checks import check_entries
from .._tools._runtime import parallel
from ._backward import Backward, Patterns, pooled
from ._guide import Guide, exploring, fitted, mixture, no_guide
from ._heavy import Heavy, heavy_patterns
from ._importance import replicate

_REPLICATES, _MIN_SAMPLES, _MAX_SAMPLES, _SAMPLE_ENTRIES = 20, 50, 4096, 20_000_000
_MIN_PILOTS, _MAX_PILOTS, _MIN_PILOT_SAMPLES, _FITTED_SAMPLES = 3, 10, 2000, 400
_PROGRESS = 0.4  # pilots go on while the log of their largest estimate grows by this much
_MIN_ROOTS, _MAX_ROOTS, _RUNS_PER_ROOT = 16, 48, 2000
# The parts of the population that explore, follow the heavy patterns, follow the pilots' samples,
# and try their neighbours.
_EXPLORING, _SEEDED, _LEARNT, _BLURRED = 0.08, 0.06, 0.24, 0.12
# Weights have converged if they count as this many equal samples, and this share of replicates.
_ENOUGH_SAMPLES, _ENOUGH_REPLICATES = 50, 0.4
_PILOT_EXCESS = 100  # by Markov's inequality, 1 pilot in this many exceeds the risk so many times
# Patterns of losses give weights a long tail, whose part of the variance the replicates understate.
# That part grows with the steps per run. Its law is fitted to loops whose risks are known.
_LEAST_UNSEEN_ERROR, _UNSEEN_ERROR, _UNSEEN_POWER = 0.005, 0.5, 2 / 3

Streams = Callable[..., np.random.SeedSequence]


class Rare(NamedTuple):
    """The method's result."""

    risk: float
    interval: tuple[float, float]
    runs: int
    doubt: str = ""  # why it has not converged, if it has not
    heaviest: Patterns | None = None


class _Sums(NamedTuple):
    """The logarithms of the sum of some weights, and of the sum of their squares."""

    first: float = -np.inf
    second: float = -np.inf

    def plus(self, first: float, second: float) -> _Sums:
        return _Sums(np.logaddexp(self.first, first), np.logaddexp(self.second, second))

    @property
    def effective(self) -> float:
        """The number of equal weights that would be as informative."""
        return math.exp(2 * self.first - self.second)


@np.errstate(all="ignore")
def _sums(log_weights: np.ndarray) -> _Sums:
    return _Sums(float(logsumexp(log_weights)), float(logsumexp(2 * log_weights)))


def _summed_replicate(
    back: Backward, guide: Guide, size: int, seed: np.random.SeedSequence
) -> tuple[_Sums, Patterns]:
    samples = replicate(back, guide, size, seed)
    return _sums(samples.log_weight), samples.heaviest(1)


def _thinned(samples: Patterns) -> Patterns:
    """Return fewer samples that stand for the same: the heaviest, and a spread of the others."""
    ranked, half = samples.heaviest(len(samples.step)), _FITTED_SAMPLES // 2
    if len(ranked.step) <= _FITTED_SAMPLES:
        return ranked
    light = ranked.log_weight[half:]
    sums = np.exp(light - light[0]).cumsum()
    drawn = half + np.searchsorted(sums, (np.arange(half) + 0.5) / half * sums[-1])
    ranked.log_weight[drawn] = light[0] + np.log(sums[-1] / half)
    return ranked.take(np.r_[:half, drawn])


def _learn(back: Backward, heavy: Heavy, size: int, streams: Streams) -> tuple[Guide, float]:
    """Return a guide that is fitted to pilot runs, and the log of their largest estimate."""
    if not back.links:
        return no_guide(back), -np.inf

    def standing(scale: float, blurred: float) -> list[Guide]:
        seeded = fitted(back, heavy.patterns, 3, scale * _SEEDED, blurred)
        # The search leaves out the misses that do no harm, which is no reason to avoid them.
        seeded = seeded._replace(odds=np.maximum(seeded.odds, 1))
        return [exploring(back, scale * _EXPLORING), seeded]

    lasting, guide = standing(1, 0), mixture(standing(3, 2 * _BLURRED))
    pilots, largest = [], -np.inf
    for i in range(_MAX_PILOTS):
        samples = replicate(back, guide, size, streams(2, i))
        earlier, largest = largest, max(largest, _sums(samples.log_weight).first - math.log(size))
        pilots.append(_thinned(samples))
        if len((seen := _thinned(pooled(pilots[-2:]))).step):
            guide = mixture([*lasting, fitted(back, seen, 4, _LEARNT, _BLURRED)])
        if i + 1 >= _MIN_PILOTS and -np.inf < largest < earlier + _PROGRESS:
            break
    return guide, largest


def rare_risk(
    back: Backward, runs: int, confidence: float, streams: Streams, n_jobs: int | None
) -> Rare:
    """Estimate the risk from about `runs` samples. The pilots' samples do not count towards it."""
    entries = back.horizon * (2 * back.sampler.dynamics.G.shape[2] + 2)
    most = max(_MIN_SAMPLES, min(_MAX_SAMPLES, _SAMPLE_ENTRIES // entries))
    size = min(most, max(_MIN_SAMPLES, runs // _REPLICATES))
    check_entries(size * entries, "importance sampling", "use method='monte_carlo'")
    count = max(_REPLICATES, math.ceil(runs / size))
    if back.sampler.starts_bad():
        return Rare(1.0, (1.0, 1.0), count * size)
    heavy = heavy_patterns(back, min(max(_MIN_ROOTS, runs // _RUNS_PER_ROOT), _MAX_ROOTS))
    guide, log_pilot = _learn(back, heavy, min(most, max(size, _MIN_PILOT_SAMPLES)), streams)

    tasks = ((back, guide, size, streams(1, i)) for i in range(count))
    samples, replicates, heaviest = _Sums(), _Sums(), heavy.patterns.heaviest(0)
    for sums, top in parallel("sampling", _summed_replicate, tasks, count, n_jobs):
        samples, replicates = samples.plus(*sums), replicates.plus(sums.first, 2 * sums.first)
        heaviest = pooled([heaviest, top]).heaviest(4)
    risk = math.exp(min(samples.first - math.log(count * size), 0))
    # Markov's inequality gives a lower limit whatever the weights are like.
    low = max(min(heavy.floor, risk), risk * (1 - confidence) / 2)
    wide = Rare(risk, (low, 1.0), count * size, "", heaviest)
    if not risk:
        return wide._replace(doubt="no sample violated")
    error = math.sqrt(max(count / replicates.effective - 1, 1e-24) / (count - 1))
    steps_per_run = back.horizon / (count * size)
    unseen = max(_LEAST_UNSEEN_ERROR, _UNSEEN_ERROR * steps_per_run**_UNSEEN_POWER)
    error = math.hypot(error, unseen if back.links else 0)
    width = math.exp(min(stdtrit(count - 1, (1 + confidence) / 2) * error, 100))
    if heavy.floor > 1.001 * risk * math.exp(4 * error):
        return wide._replace(doubt=f"a few patterns of losses alone give {heavy.floor:.3g}")
    if samples.effective < _ENOUGH_SAMPLES or replicates.effective < _ENOUGH_REPLICATES * min(
        count, 50
    ):
        return wide._replace(doubt="a few samples carry most of the weight")
    if log_pilot > math.log(_PILOT_EXCESS * risk):
        return wide._replace(doubt="a pilot run found far more risk")
    if back.links and steps_per_run > 1:
        return wide._replace(doubt="there are fewer runs than steps")
    return wide._replace(interval=(risk / width, min(1.0, risk * width)))
