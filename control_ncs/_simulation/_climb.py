"""A local search for the likeliest failure of a linear loop.

A failure scores the probability of its fates, times that of a normal number as large as the least
noise that it needs. The search adds, removes, stretches and moves bursts.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._tools._checks import Array, Indices
from ._fates import stretches
from ._least_noise import Attempts, aim, least_noise
from ._trials import Run, Trials

_MOST_ATTEMPTS, _MOST_ENTRIES = 600, 4_000_000  # in one round
_MIN_ROUNDS, _MAX_ROUNDS, _STEPS_IN_ALL = 4, 25, 8000
_WORTH_A_ROUND = 0.02  # the least gain in the score
_SIZES = [1, 2, 3, 4, 6, 9, 14, 21, 32, 48, 72, 108, 162, 243, 364]


def _changed(
    fates: Indices, link: int | list[int], first: int, end: int, fate: Indices | int
) -> Indices:
    result = fates.copy()
    result[link, max(first, 0) : max(end, 0)] = fate
    return result


def _bursts(trials: Trials, fates: Indices, ends: list[int]) -> Iterator[Indices]:
    """Yield the fates with a new burst before one of `ends`, on one link or on all."""
    kinds = [([i], np.array(fate)) for i, link in enumerate(trials.links) for fate in link.harmful]
    if len(lossy := [i for i, link in enumerate(trials.links) if link.harmful]) > 1:
        kinds.append((lossy, np.array([[trials.links[i].harmful[0]] for i in lossy])))
    for end in ends:
        for length in [size for size in _SIZES if size < end] + [end]:
            yield from (_changed(fates, links, end - length, end, fate) for links, fate in kinds)


def removals(trials: Trials, fates: Indices) -> Iterator[Indices]:
    """Yield the fates with some of the unusual ones undone, the largest changes first."""
    spans = [
        (i, *span)
        for i, link in enumerate(trials.links)
        for span in stretches(fates[i], link.usual)
    ]
    if spans:
        yield trials.usual
    for i, link in enumerate(trials.links):
        odd = np.flatnonzero(fates[i] != link.usual)
        for size in (one for one in [len(odd), *_SIZES[::-1]] if 0 < one <= len(odd)):
            yield _changed(fates, i, 0, odd[size - 1] + 1, link.usual)
            yield _changed(fates, i, odd[-size], trials.times, link.usual)
    for i, first, end in spans:
        usual = trials.links[i].usual
        yield _changed(fates, i, first, end, usual)
        for size in (one for one in _SIZES[::-1] if one < end - first):
            yield _changed(fates, i, first, first + size, usual)
            yield _changed(fates, i, end - size, end, usual)
    # A gap in a burst is less likely than the burst, unless losses are independent.
    for i, first, end in (span for span in spans if not trials.links[span[0]].is_bursty):
        for k in range(first + 1, end - 1):
            yield _changed(fates, i, k, k + 1, trials.links[i].usual)


def _neighbours(trials: Trials, fates: Indices, time: int) -> Iterator[tuple[Indices, int]]:
    """Yield fates and times near the given ones, the small changes first."""
    for shift in (sign * size for size in _SIZES if size < trials.times for sign in (-1, 1)):
        padded = np.hstack([trials.usual, fates, trials.usual])
        yield padded[:, trials.times - shift : 2 * trials.times - shift], time + shift
        yield fates, time + shift
    yield from ((one, time) for one in removals(trials, fates))
    for i, link in enumerate(trials.links):
        for first, end in stretches(fates[i], link.usual):
            without = _changed(fates, i, first, end, link.usual)
            for early, late in [
                (-1, 0),
                (0, 1),
                (-1, -1),
                (1, 1),
                (0, -1),
                (1, 0),
                (-3, 0),
                (0, 3),
            ]:
                moved = _changed(without, i, first + early, end + late, fates[i, first])
                yield from ((moved, time + shift) for shift in {0, late})
            yield from ((_changed(fates, i, first, end, other), time) for other in link.harmful)
    ends = [time + 1 - gap for gap in [0, *_SIZES] if gap <= time]
    yield from ((one, time) for one in _bursts(trials, fates, ends))


def _room(trials: Trials) -> int:
    """Return how many attempts a round can afford."""
    width = max(len(slots) for _, slots in trials.rules)
    each = width * max(trials.times * max(len(trials.links), 1), 4 * trials.wiring.size)
    return int(np.clip(_MOST_ENTRIES // each, 24, _MOST_ATTEMPTS))


def _some(count: int, room: int, rng: np.random.Generator) -> Indices:
    """Choose `room` of `count` things: the first ones, and a random part of the others."""
    first = min(count, room // 2)
    return np.r_[:first, first + rng.permutation(count - first)[: room - first]]


def _judged(trials: Trials, attempts: Attempts) -> tuple[Attempts, Array]:
    """Return the attempts, aimed at any violation that needs no noise, and their scores."""
    unaided = trials.outcome(attempts.fates[:, :, : attempts.time.max() + 2])
    rule = np.where(unaided.violates, unaided.rule, attempts.rule)
    attempts = Attempts(
        attempts.fates, rule, np.where(unaided.violates, unaided.time, attempts.time)
    )
    sizes = np.where(unaided.violates, 0, aim(trials, attempts)[0])
    return attempts, trials.score(attempts.fates, sizes)


def _first_attempts(trials: Trials, seeds: list[Indices], rng: np.random.Generator) -> Attempts:
    """Aim the usual fates at many times, and the seeds and single bursts at their worst times."""
    room, rules = _room(trials), range(len(trials.rules))
    ends = sorted(
        {min(size, trials.times) for size in _SIZES} | {*np.linspace(1, trials.times, 8, dtype=int)}
    )
    bursts = list(_bursts(trials, trials.usual, ends))
    fates = np.array([trials.usual, *seeds, *(bursts[i] for i in _some(len(bursts), room, rng))])
    nearest = trials.nearest_times(fates)
    quiet = [
        (0, i, k) for i in rules for k in {0, *(min(end, trials.last_time(i)) for end in ends)}
    ]
    others = [(j, i, nearest[j, i]) for j in range(len(fates)) for i in rules]
    both = [part[i] for part in (quiet, others) for i in _some(len(part), room, rng)]
    # Every seed is tried at least once, since it may violate without noise.
    both += [(j, 0, nearest[j, 0]) for j in range(1 + len(seeds))]
    which, rule, time = np.array(both).T
    return Attempts(fates[which], rule, time)


def climb(trials: Trials, seeds: list[Indices], aims: list[tuple[int, int]]) -> Run | None:
    """Return the likeliest failure found near some fates, each with a rule and a time to try."""
    rng, rounds = (
        np.random.default_rng(0),
        np.clip(_STEPS_IN_ALL // trials.times, _MIN_ROUNDS, _MAX_ROUNDS),
    )
    attempts = _first_attempts(trials, seeds, rng)
    if seeds:
        given = Attempts(np.array(seeds), *np.array(aims).T)
        attempts = Attempts(*map(np.concatenate, zip(attempts, given, strict=True)))
    attempts, scores = _judged(trials, attempts)
    best, score = attempts.take([int(scores.argmax())]), scores.max()
    if score == -np.inf:
        return None
    for _ in range(rounds):
        near = list(_neighbours(trials, best.fates[0], best.time[0]))
        fates, times = map(
            np.array, zip(*(near[i] for i in _some(len(near), _room(trials), rng)), strict=True)
        )
        times = times.clip(0, trials.last_time(best.rule[0]))
        attempts, scores = _judged(trials, Attempts(fates, best.rule.repeat(len(times)), times))
        if not scores.max() > score + _WORTH_A_ROUND:
            break
        best, score = attempts.take([int(scores.argmax())]), scores.max()
    return Run(best.fates[0], least_noise(trials, best))
