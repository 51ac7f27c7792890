"""The search for dangerous bursts, for the worst start, for proposals and for a failure.

It adds, removes and resizes bursts at random, and keeps the fates that come nearer to a face than
any likelier ones do. So a long burst survives while it is unlikely and not yet dangerous. Fates
compete only for the same face, stage of the horizon and link, so that one way to fail does not
hide another.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from .._tools._checks import Array, Indices
from ._boundary import Boundary
from ._trials import Trials

_STAGES = 6
_FEWEST_TRIED, _MOST_TRIED = 8, 500  # in a round
_KEPT = 40  # of each sort
_FARTHEST = 1e4  # deviations


class Approaches(NamedTuple):
    """Runs without noise, each with a face that it comes near to at some time."""

    fates: Indices
    choice: Array
    rarity: Array  # minus the log of the fates' probability
    time: Indices
    face: Indices
    distance: Array  # in deviations; 0 for a violation

    @property
    def score(self) -> Array:
        """The log of a rough probability of failing in this way."""
        return np.asarray(log_ndtr(-self.distance) - self.rarity)

    def take(self, kept: Indices) -> Approaches:
        """Return some of them."""
        return Approaches(*(part[kept] for part in self))


def dangerous_bursts(
    trials: Trials,
    boundary: Boundary,
    rounds: int,
    work: float,
    rng: np.random.Generator,
    choices: Array | None = None,
) -> Approaches:
    """Search by runs without noise, from each of `choices`. The likeliest failures come first."""
    choices = trials.choice[None] if choices is None else choices
    found = _scanned(trials, boundary, trials.usual[None].repeat(len(choices), axis=0), choices)
    rounds, size = _within(trials, rounds * bool(trials.varied), work)
    for _ in range(rounds):
        tried = _varied(trials, found, size, rng)
        new_choices = choices[rng.integers(len(choices), size=size)]
        tried.choice[::2] = new_choices[::2]
        found = _fittest(trials, found, _scanned(trials, boundary, tried.fates, tried.choice))
    return found


@np.errstate(all="ignore")
def with_noise(
    trials: Trials,
    boundary: Boundary,
    found: Approaches,
    rounds: int,
    work: float,
    rng: np.random.Generator,
) -> Approaches:
    """Go on with a search in a linear loop, knowing how each burst amplifies the noise."""

    def measured(tried: Approaches) -> Approaches:
        height, _, deviation = boundary.aimed(trials, tried.fates, tried.time, tried.face)
        spread = np.hypot(deviation, 0.01 * boundary.least_spread[tried.face])
        return tried._replace(rarity=trials.rarity(tried.fates), distance=_distance(height, spread))

    if not trials.noises:
        return found
    found = _fittest(trials, measured(found.take(np.arange(min(len(found.time), trials.batch)))))
    rounds, size = _within(trials, rounds, work)
    for _ in range(rounds):
        tried = _varied(trials, found, size, rng)
        shift = rng.choice([-1, 0, 0, 1], size) * _any_scale(np.full(size, trials.times // 4), rng)
        time = (tried.time + shift).clip(0, trials.times - 1)
        is_moved_only = (shift != 0) & (rng.random(size) < 0.5)
        tried.fates[is_moved_only] = found.fates[_parents(found, size)[is_moved_only]]
        found = _fittest(trials, found, measured(tried._replace(time=time)))
    return found


def _within(trials: Trials, rounds: int, work: float) -> tuple[int, int]:
    """Return the number of rounds, and of runs in each, that some work allows."""
    rounds = min(rounds, int(work / trials.work(_FEWEST_TRIED)))
    return rounds, max(1, min(trials.affordable(work / max(rounds, 1)), trials.batch, _MOST_TRIED))


def _distance(depth: Array, spread: Array) -> Array:
    return np.fmin(np.maximum(-depth / spread, 0), _FARTHEST)


def _stages(trials: Trials) -> Indices:
    """Return the steps at which stages begin, and the end. Early ones are short."""
    early = np.geomspace(1, trials.times, _STAGES)
    return np.unique(np.r_[0, early, trials.times // 2].round().astype(np.intp))


@np.errstate(all="ignore")
def nearest(
    trials: Trials, boundary: Boundary, fates: Indices, choices: Array
) -> tuple[Indices, Array]:
    """Return the time and the distance of each nearest approach, shaped (stages, faces, runs)."""
    depths = boundary.depths(trials.signals(fates, None, choices))
    depths[np.isnan(depths)] = np.inf
    has_failed = np.logical_or.accumulate((depths > 0).any(axis=1, keepdims=True))
    np.copyto(depths[1:], -np.inf, where=has_failed[:-1])
    distances = _distance(depths, boundary.spread[:, :, None])
    stages = pairwise(_stages(trials))
    times = np.array([first + distances[first:end].argmin(axis=0) for first, end in stages])
    return times, np.take_along_axis(distances, times, axis=0)


def _scanned(trials: Trials, boundary: Boundary, fates: Indices, choices: Array) -> Approaches:
    """Run some fates, and return the approaches that are worth keeping."""
    times, distances = nearest(trials, boundary, fates, choices)
    _, face, run = np.indices(times.shape).reshape(3, -1)
    time, distance, rarity = times.ravel(), distances.ravel(), trials.rarity(fates)[run]
    kept = _kept(_niches(trials, only_link(trials, fates)[run], time, face), rarity, distance)
    run = run[kept]
    return Approaches(
        fates[run], choices[run], rarity[kept], time[kept], face[kept], distance[kept]
    )


def _fittest(trials: Trials, *parts: Approaches) -> Approaches:
    both = Approaches(*map(np.concatenate, zip(*parts, strict=True)))
    niche = _niches(trials, only_link(trials, both.fates), both.time, both.face)
    return both.take(_kept(niche, both.rarity, both.distance))


def only_link(trials: Trials, fates: Indices) -> Indices:
    """Return the one link with unusual fates in each run, from 1 on, or 0 for none or several."""
    is_unusual = (fates != trials.usual).any(axis=2)
    return np.where(
        is_unusual.sum(axis=1) == 1, is_unusual @ np.arange(1, len(trials.links) + 1), 0
    )


def _niches(trials: Trials, link: Indices, time: Indices, face: Indices) -> Indices:
    stage = np.searchsorted(_stages(trials), time, side="right")
    return np.asarray((face * (_STAGES + 2) + stage) * (len(trials.links) + 1) + link)


def _kept(niche: Indices, rarity: Array, distance: Array) -> Indices:
    """Return the best approaches, and each niche's best and nearest, in the order of the scores."""
    order = np.lexsort((distance, rarity.round(6), niche))
    progress = 2 * _FARTHEST * niche[order] - distance[order]
    record = np.maximum.accumulate(np.r_[-np.inf, progress[:-1]])
    front = order[(progress > record + 1e-5) & (rarity[order] < np.inf)]
    front = front if front.size else order[:1]
    score = log_ndtr(-distance[front]) - rarity[front]
    by_score = front[np.argsort(-score, kind="stable")]
    by_distance = front[np.argsort(distance[front], kind="stable")]
    kept = [one[first_of_each(niche[one])[:_KEPT]] for one in (by_score, by_distance)]
    return by_score[np.isin(by_score, np.concatenate([by_score[:_KEPT], *kept]))]


def first_of_each(keys: Indices) -> Indices:
    """Return where each key first occurs, in order."""
    return np.sort(np.unique(keys, axis=0, return_index=True)[1])


def _any_scale(most: Indices, rng: np.random.Generator) -> Indices:
    """Draw whole numbers from 1 to about `most`, each order of magnitude equally often."""
    return np.asarray((most + 2.0) ** rng.random(len(most))).astype(np.intp)


def _parents(found: Approaches, count: int) -> Indices:
    """Share out `count` tries among approaches; the best get the most."""
    return (len(found.time) * (np.arange(count) / count) ** 2).astype(np.intp)


def _varied(trials: Trials, found: Approaches, count: int, rng: np.random.Generator) -> Approaches:
    """Return `count` approaches, each with a stretch of packets changed on one link or all."""
    tried = found.take(_parents(found, count))
    if not trials.varied:
        return tried
    end = tried.time + 1 - _any_scale(tried.time, rng)
    length = _any_scale(end.clip(0), rng)
    which, on_all = rng.choice(trials.varied, count), rng.random(count) < 0.15
    packets = np.arange(trials.usual.shape[1])
    for i in trials.varied:
        link, runs = trials.links[i], np.flatnonzero((which == i) | on_all)
        fates, size = tried.fates[runs, i], len(runs)
        last = link.latest(end[runs])
        first = np.minimum(link.latest(end[runs] - length[runs]) + 1, last)
        first = np.maximum(first, rng.geometric(0.5, size) - 1)  # the first packets often differ

        # Half of the changes move an end of a burst that is there, by a few packets.
        is_edge = np.diff(fates, axis=1, prepend=link.usual) != 0
        edge = (is_edge * rng.random(is_edge.shape)).argmax(axis=1)
        other = edge + rng.choice([-1, 1], size) * rng.geometric(0.5, size)
        resizes = is_edge.any(axis=1) & (rng.random(size) < 0.5)
        first = np.where(resizes, np.minimum(edge, other), first)
        last = np.where(resizes, np.maximum(edge, other) - 1, last).clip(max=link.packets - 1)

        fate = np.where(rng.random(size) < 0.6, link.unusual[-1], rng.choice(link.unusual, size))
        fate[is_edge.any(axis=1) & (rng.random(size) < 0.4)] = link.usual
        changed = (first[:, None] <= packets) & (packets <= last[:, None])
        tried.fates[runs, i] = np.where(changed, fate[:, None], fates)
    return tried
