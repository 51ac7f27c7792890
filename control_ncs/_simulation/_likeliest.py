"""The search for the likeliest failure from one start.

It takes dangerous bursts, with the least noise that suffices in a linear loop, and else with random
noise. At the end it undoes each loss, and all noise, that the failure can do without.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from .._loop._binding import bind
from .._loop._closed import reopened
from .._network._law import NONE
from .._tools._checks import Array, Indices
from .._tools._runtime import one_thread
from ._boundary import Boundary
from ._bursts import dangerous_bursts, with_noise
from ._failure import Failure, failure_of
from ._fates import stretches
from ._least_noise import least_noise
from ._trials import SECOND, Run, Trials, Verdicts

_WORK = 8 * SECOND  # for each part of the search
_ROUNDS, _ROUNDS_OF_UNDOING = 8, 40
_MOST_RUNS, _AIMED = 500, 40
_LOUDNESS = [1.0, 1.7, 2.5, 4.0]  # sampled runs get this many times the noise, until some violate
_PATIENCE = 12  # times the runs that it takes on average to see a violation that is known to exist
_SIZES = [1, 2, 4, 9, 21, 48, 108, 243]  # of the stretches that are undone


def question(trials: Trials, seen: float) -> dict[str, Any]:
    """Return what a later search needs, as public objects, arrays and builtins.

    `seen` is the share of plain runs that violated.
    """
    choice = tuple(np.split(trials.choice.copy(), [len(trials.binding.entries)]))
    net, K = trials.loop.stored()
    return {"net": net, "K": K, "spec": trials.binding.spec, "choice": choice, "seen": seen}


@one_thread()
def likeliest_failure(asked: dict[str, Any]) -> Failure | None:
    """Answer a `question`."""
    loop, rng = reopened(asked["net"], asked["K"]), np.random.default_rng(0)
    binding = bind(loop, loop.wire(buffered=True), asked["spec"], covers_ranges=True)
    trials = Trials(loop, binding).at(np.concatenate(asked["choice"]))
    for runs in _candidates(trials, asked["seen"], rng):
        if (run := _likeliest(trials, runs)) is not None:
            return failure_of(trials, _plainest(trials, run))
    return None


def _room(trials: Trials, rounds: int) -> int:
    """Return the number of runs in each of some rounds."""
    return max(4, min(trials.affordable(_WORK / rounds), trials.batch, _MOST_RUNS))


def _candidates(trials: Trials, seen: float, rng: np.random.Generator) -> Iterator[list[Run]]:
    """Yield batches of runs that may violate, the most promising first."""
    boundary, size = Boundary(trials, _WORK / 8, rng), _room(trials, len(_LOUDNESS))
    found = dangerous_bursts(trials, boundary, _ROUNDS, _WORK, rng)
    silence = np.zeros((trials.times, trials.noises))
    if trials.loop.is_linear and trials.noises:
        found = with_noise(trials, boundary, found, _ROUNDS, _WORK, rng)
        count = max(1, min(_AIMED, size // len(trials.slots)))
        fates, time, face = found.fates[:count], found.time[:count], found.face[:count]
        yield [*map(Run, fates, least_noise(trials, fates, boundary.monitor[face], time))]
    yield [Run(fates, silence) for fates in found.fates[:size]]
    for loudness in _LOUDNESS:
        fates, normal = trials.draw(size, rng)
        fates[::2] = np.resize(found.fates, fates[::2].shape)
        yield [*map(Run, fates, loudness * normal.transpose(2, 0, 1))]
    size = _room(trials, 1)
    for _ in range(
        0, min(int(_PATIENCE / seen), trials.affordable(4 * _WORK)) if seen else 0, size
    ):
        fates, normal = trials.draw(size, rng)
        yield [*map(Run, fates, normal.transpose(2, 0, 1))]


def _judged(trials: Trials, runs: list[Run]) -> tuple[Verdicts, Array]:
    """Return verdicts, and the log of the probability of the fates and of noise of that size."""
    fates, normal = np.array([run.fates for run in runs]), np.dstack([run.normal for run in runs])
    loudness = np.sqrt(np.einsum("kwr,kwr->r", normal, normal))
    scores = log_ndtr(-loudness) - trials.rarity(fates)
    return trials.verdicts(trials.signals(fates, normal)), scores


def _likeliest(trials: Trials, runs: list[Run]) -> tuple[Run, int, int] | None:
    """Return the likeliest of the runs that violate, with its time and its monitor."""
    verdicts, scores = _judged(trials, runs)
    scores[~verdicts.violates] = -np.inf
    best = int(scores.argmax())
    if scores[best] == -np.inf:
        return None
    return runs[best], int(verdicts.time[best]), int(verdicts.monitor[best])


def _plainest(trials: Trials, failing: tuple[Run, int, int]) -> Run:
    """Undo what the violation does not need."""
    rounds = int(np.clip(_WORK // trials.work(24), 2, _ROUNDS_OF_UNDOING))
    for _ in range(rounds):
        options = list(islice(_plainer(trials, *failing), _room(trials, rounds // 2)))
        if not options or (plainer := _likeliest(trials, options)) is None:
            break
        failing = plainer
    return failing[0]


def _plainer(trials: Trials, run: Run, time: int, monitor: int) -> Iterator[Run]:
    """Yield the run with fewer unusual fates or with less noise, the largest changes first."""
    fates, normal = run.fates.copy(), run.normal * (np.arange(trials.times) <= time)[:, None]
    for row, usual, (sent_at,) in zip(
        fates, trials.usual, trials.sent_at(fates[None]), strict=True
    ):
        count = np.count_nonzero((sent_at != NONE) & (sent_at <= time))
        row[count:] = usual[count:]
    if (fates != run.fates).any() or (normal != run.normal).any():
        yield Run(fates, normal)
    if not np.isfinite(trials.rarity(fates[None])[0]):
        fates = run.fates  # a link whose losses go round in a cycle cannot stop them
    if normal.any():
        yield from (Run(fates, scale * normal) for scale in (0, 0.5, 0.8, 0.95, 0.99))
    if normal.any() and trials.loop.is_linear:
        (aimed,) = least_noise(trials, fates[None], np.array([monitor]), np.array([time]))
        if np.linalg.norm(aimed) < 0.999 * np.linalg.norm(normal):
            yield Run(fates, aimed)
    elif normal.any():
        live = np.flatnonzero(normal.any(axis=1))
        for first in live[(np.array([0.9, 0.75, 0.5, 0.25]) * len(live)).astype(np.intp)]:
            if first > live[0]:
                yield Run(fates, normal * (np.arange(trials.times) >= first)[:, None])
        for column in np.flatnonzero(normal.any(axis=0))[:8]:
            yield Run(fates, normal * (np.arange(trials.noises) != column))
    for link, first, end in _removals(trials, fates):
        fewer = fates.copy()
        fewer[link, first:end] = trials.links[link].usual
        yield Run(fewer, normal)


def _removals(trials: Trials, fates: Indices) -> Iterator[tuple[int, int, int]]:
    """Yield (link, first, end) of stretches that hold unusual fates, the largest first."""
    bursts = []
    for i, link in enumerate(trials.links):
        bursts += [(i, *span) for span in stretches(fates[i], link.usual)]
        odd = np.flatnonzero(fates[i] != link.usual)
        for size in (one for one in [len(odd), *_SIZES[::-1]] if 0 < one <= len(odd)):
            yield from [(i, 0, odd[size - 1] + 1), (i, odd[-size], fates.shape[1])]
    for i, first, end in bursts:
        yield i, first, end
        for size in (one for one in _SIZES[::-1] if one < end - first):
            yield from [(i, first, first + size), (i, end - size, end)]
    # A gap in a burst is less likely than the burst, unless losses are independent.
    for i, first, end in (one for one in bursts if len(trials.links[one[0]].law.loss) == 1):
        yield from ((i, k, k + 1) for k in range(first + 1, end - 1))
