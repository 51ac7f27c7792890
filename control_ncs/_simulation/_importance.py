"""Importance sampling of rare violations in a linear loop.

The risk is the sum, over steps k and faces H, of

    E[ P(H holds at k | fates) 1{k is within a period from the first violation} / n ],

where the noise is drawn conditional on H at k, and n counts the steps and faces that hold in that
period. Given the fates the signals are Gaussian, so both the probability and the conditional noise
are exact. A guide, which is fitted in pilot runs, proposes k, H and the fates.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp, stdtrit

from .._tools._checks import Array, SizeError
from .._tools._runtime import parallel
from ._boundary import Boundary
from ._bursts import dangerous_bursts, first_of_each, only_link, with_noise
from ._guide import Guide, Proposals, Samples, mixture
from ._trials import SECOND, Trials

_FEWEST_RUNS, _FEWEST_IN_BATCH = 1000, 50
_SEARCH_WORK, _PILOT_WORK = 5 * SECOND, 10 * SECOND
_FEWEST_PILOTS, _MOST_PILOTS, _PILOT_RUNS = 3, 10, 2000
_PROGRESS = 0.4  # pilots go on while the log of their largest estimate grows by this much
_PILOT_SHARE = 0.1  # and until they have had this share of the runs
_SEEDS, _GROUPS, _POOLED = 4, 4, 3
_PASSES = 2  # the work of a sample, in plain runs
_LIGHT = 0.02  # of the mean weight; of samples below it, only a part is run
_ENOUGH_SAMPLES = 50  # the weights must count as this many equal ones
_PILOT_EXCESS = 100  # by Markov's inequality, 1 pilot in this many exceeds the risk so many times
# Patterns of losses give weights a long tail, whose part of the variance the samples understate.
# That part grows with the packets per run. Its law is fitted to loops whose risks are known.
_LEAST_UNSEEN_ERROR, _UNSEEN_ERROR, _UNSEEN_POWER = 0.005, 0.5, 2 / 3
_DEGREES_OF_FREEDOM = 20

Streams = Callable[..., np.random.SeedSequence]


class RareRisk(NamedTuple):
    """The method's result."""

    risk: float
    interval: tuple[float, float]
    runs: int
    doubt: str = ""  # why it has not converged, if it has not


def affordable_samples(trials: Trials, work: float) -> int:
    """Return how many samples fit into some work, besides the search and the pilots."""
    pilots = _FEWEST_PILOTS * _PASSES * trials.work(min(trials.batch, _PILOT_RUNS))
    runs = trials.affordable((work - max(pilots - _PILOT_WORK, 0)) / _PASSES)
    if runs < _FEWEST_RUNS:
        raise SizeError(
            "importance sampling of so large a loop over so many steps would take more than about "
            "a minute; shorten the horizon, or give runs, which lifts that limit"
        )
    return runs


def rare_risk(
    trials: Trials, runs: int, confidence: float, streams: Streams, n_jobs: int | None
) -> RareRisk:
    """Estimate the risk from about `runs` samples. The pilots' samples do not count towards it."""
    trials.loop.require_linear("importance sampling")
    if trials.batch < _FEWEST_IN_BATCH:
        raise SizeError(
            f"importance sampling needs {_FEWEST_IN_BATCH} runs in memory at once, and only "
            f"{trials.batch} fit; shorten the horizon, or use method='monte_carlo'"
        )
    runs = max(runs, _FEWEST_RUNS)
    count = math.ceil(runs / trials.batch)
    size = math.ceil(runs / count)
    runs = count * size
    proposals, guide, log_pilot = _learn(trials, runs, _generator(streams(2)))
    tasks = ((proposals, guide, size, streams(1, i)) for i in range(count))
    sums = np.full(2, -np.inf)
    for part in parallel("sampling", _batch, tasks, count, n_jobs if count > 1 else 1):
        sums = np.logaddexp(sums, part)

    total, effective = _total_and_effective(sums)
    risk = math.exp(min(total - math.log(runs), 0))
    # Markov's inequality gives a lower limit whatever the weights are like.
    wide = RareRisk(risk, (risk * (1 - confidence) / 2, 1.0), runs)
    if not risk:
        return wide._replace(doubt="no sample violated")
    packets = max([0, *(trials.links[i].packets for i in trials.varied)])
    if effective < _ENOUGH_SAMPLES:
        return wide._replace(doubt="a few samples carry most of the weight")
    if log_pilot > math.log(_PILOT_EXCESS * risk):
        return wide._replace(doubt="a pilot run found far more risk")
    if packets > runs:
        return wide._replace(doubt="there are fewer runs than packets")
    unseen = max(_LEAST_UNSEEN_ERROR, _UNSEEN_ERROR * (packets / runs) ** _UNSEEN_POWER)
    error = math.sqrt(max(1 / effective - 1 / runs, 1e-24) + (unseen**2 if packets else 0))
    width = math.exp(stdtrit(_DEGREES_OF_FREEDOM, (1 + confidence) / 2) * error)
    return wide._replace(interval=(risk / width, min(1.0, risk * width)))


def _generator(seed: np.random.SeedSequence) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(seed))


def _learn(trials: Trials, runs: int, rng: np.random.Generator) -> tuple[Proposals, Guide, float]:
    """Return a guide that is fitted to pilot runs, and the log of their largest estimate."""
    boundary = Boundary(trials, _SEARCH_WORK / 5, rng)
    proposals = Proposals(trials, boundary)
    lasting = [(0.2, proposals.plain())]
    if trials.varied:
        found = dangerous_bursts(trials, boundary, 4, _SEARCH_WORK * 3 / 5, rng)
        found = with_noise(trials, boundary, found, 2, _SEARCH_WORK / 5, rng)
        ways = np.column_stack([found.face, only_link(trials, found.fates)])
        seeds = np.union1d(first_of_each(found.fates)[:_SEEDS], first_of_each(ways)[:_SEEDS])
        lasting += [(0.15, proposals.exploring()), (0.15, proposals.around(found.take(seeds)))]
    guide, size = mixture(*lasting), min(trials.batch, _PILOT_RUNS)
    most = np.clip(_PILOT_WORK // (_PASSES * trials.work(size)), _FEWEST_PILOTS, _MOST_PILOTS)
    pilots, guides, largest = [], [], -np.inf
    for i in range(int(most)):
        pilots.append(_weighed(proposals, guide, size, rng))
        guides.append((1.0, guide))
        del pilots[:-_POOLED], guides[:-_POOLED]
        total, effective = _total_and_effective(_log_sums(pilots[-1].log_weight))
        earlier, largest = largest, max(largest, total - math.log(size))
        recent = Samples(*map(np.concatenate, zip(*pilots, strict=True)))
        if len(recent.time):
            # As samples of all these guides together, lucky finds of a poor one weigh less.
            pooled = proposals.log_density(mixture(*guides), *recent[:3])
            recent = recent._replace(log_weight=recent.log_weight + recent.log_density - pooled)
            sharp, blurred = proposals.fitted(recent, _GROUPS)
            guide = mixture(*lasting, (1.0, sharp), (0.4, blurred))
        is_steady = largest < earlier + _PROGRESS and effective > _ENOUGH_SAMPLES
        if is_steady and i + 1 >= max(_FEWEST_PILOTS, _PILOT_SHARE * runs / size):
            break
    return proposals, guide, largest


def _total_and_effective(log_sums: Array) -> tuple[float, float]:
    """Return the log of the sum of some weights, and how many equal ones they are worth."""
    first, second = log_sums.tolist()
    return first, math.exp(2 * first - second) if first > -np.inf else 0


def _log_sums(log_weight: Array) -> Array:
    """Return the logs of the sum of some weights, and of the sum of their squares."""
    return np.logaddexp.reduce([log_weight, 2 * log_weight], axis=1, initial=-np.inf)


def _batch(proposals: Proposals, guide: Guide, count: int, seed: np.random.SeedSequence) -> Array:
    return _log_sums(_weighed(proposals, guide, count, _generator(seed)).log_weight)


@np.errstate(all="ignore")
def _weighed(proposals: Proposals, guide: Guide, count: int, rng: np.random.Generator) -> Samples:
    """Return the samples that violate. On average their weights add up to `count` risks."""
    trials, boundary = proposals.trials, proposals.boundary
    fates, samples = proposals.draw(guide, count, rng)
    height, gradient, deviation = boundary.aimed(trials, fates, samples.time, samples.face)
    certain = np.where(height >= 0, 0, -np.inf)
    log_mass = np.where(deviation > 0, log_ndtr(height / deviation), certain)
    log_weight = np.fmax(samples.log_weight + log_mass, -np.inf)
    # A light sample is either dropped or made heavier, which keeps the mean.
    least = _log_sums(log_weight)[0] + math.log(_LIGHT / count)
    kept = np.flatnonzero(np.log(rng.random(count)) < log_weight - least)
    samples = samples._replace(log_weight=np.maximum(log_weight, least))
    samples = Samples(*(part[kept] for part in samples))
    if not kept.size:
        return samples

    # Replace the noise's component along the gradient by one from the tail.
    times = min(len(gradient) + proposals.period - 1, trials.times)
    normal = rng.standard_normal((times, trials.noises, len(kept)))
    direction = np.nan_to_num(gradient.take(kept, axis=2) / deviation[kept])
    wanted = -ndtri_exp(log_mass[kept] + np.log1p(-rng.random(len(kept))))
    change = wanted - np.einsum("kwr,kwr->r", direction, normal[: len(direction)])
    normal[: len(direction)] += direction * np.nan_to_num(change)

    signals = trials.signals(fates[kept], normal)
    violates, first, _ = trials.verdicts(signals)
    steps = np.arange(times)[:, None]
    in_period = (first <= steps) & (steps < first + proposals.period)
    holding = ((boundary.heights(signals) >= 0).sum(axis=1) * in_period).sum(axis=0)
    counts = violates & in_period[samples.time, np.arange(len(kept))]
    samples = samples._replace(log_weight=samples.log_weight - np.log(np.maximum(holding, 1)))
    return Samples(*(part[counts] for part in samples))
