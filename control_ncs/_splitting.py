"""Multilevel splitting: a rare violation as a chain of likelier steps towards it.

A population of runs is narrowed to those that reach the next level of depth, and filled up again
by Markov chains that perturb their noise and packet fates. Every state of every chain is kept
(the waste-free scheme of Dau and Chopin). A pilot fixes the levels and the sizes of the
perturbations, so each later replicate is an independent and unbiased estimate.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ._checks import Array
from ._sampler import Sampler

CHAIN_LENGTH = 10
_MAX_LEVELS = 18


class Level(NamedTuple):
    """A depth to reach, and how strongly to perturb the runs that have."""

    depth: float
    stride: float


class _Runs(NamedTuple):
    normal: Array  # (runs, steps, noises)
    uniform: Array  # (runs, steps + 1)
    score: Array


def _score(sampler: Sampler, normal: Array, uniform: Array) -> _Runs:
    steps = zip(normal.transpose(1, 2, 0), uniform.T[1:], strict=True)
    *_, score = sampler.scores(uniform[:, 0], steps)
    return _Runs(normal, uniform, score)


def _fresh(sampler: Sampler, chains: int, rng: np.random.Generator) -> _Runs:
    size = chains * CHAIN_LENGTH
    normal = rng.standard_normal((size, sampler.horizon, sampler.noises))
    return _score(sampler, normal, rng.random((size, sampler.horizon + 1)))


def _refill(
    sampler: Sampler, runs: _Runs, level: Level, rng: np.random.Generator, *, adapt: bool
) -> float:
    """Replace `runs` by as many that reach the level, and return the last stride."""
    chains, stride = len(runs.score) // CHAIN_LENGTH, level.stride
    survivors = np.flatnonzero(runs.score >= level.depth)
    seeds = survivors[((np.arange(chains) + rng.random()) * len(survivors) / chains).astype(int)]
    current = _Runs(*(values[seeds] for values in runs))
    for link in range(CHAIN_LENGTH):
        if link:
            # Both perturbations are reversible for independent runs, so accepting exactly those
            # that still reach the level keeps the conditional distribution.
            normal = stride * rng.standard_normal(current.normal.shape)
            normal += np.sqrt(1 - stride**2) * current.normal
            share, fresh = stride**2 / 2, rng.random(current.uniform.shape)
            proposal = _score(
                sampler, normal, np.where(fresh < share, fresh / share, current.uniform)
            )
            accepted = proposal.score >= level.depth
            for values, proposed in zip(current, proposal, strict=True):
                values[accepted] = proposed[accepted]
            if adapt:
                stride = float(np.clip(stride * np.exp(accepted.mean() - 0.35), 0.01, 0.95))
        for values, kept in zip(runs, current, strict=True):
            values[link * chains : (link + 1) * chains] = kept
    return stride


@np.errstate(all="ignore")
def choose_levels(sampler: Sampler, chains: int, seed: np.random.SeedSequence) -> list[Level]:
    """Return levels below 0 that each about a tenth of the runs at the level before reach."""
    rng = np.random.Generator(np.random.SFC64(seed))
    runs, stride = _fresh(sampler, chains, rng), 0.6
    levels: list[Level] = []
    while len(levels) < _MAX_LEVELS:
        ranked = np.sort(runs.score)
        higher = ranked[-chains:][ranked[-chains:] > ranked[0]]
        if not higher.size or higher[0] >= 0:
            break
        stride = _refill(sampler, runs, Level(higher[0], stride), rng, adapt=True)
        levels.append(Level(higher[0], stride))
    return levels


@np.errstate(all="ignore")
def replicate(
    sampler: Sampler, chains: int, levels: list[Level], seed: np.random.SeedSequence
) -> Array:
    """Estimate the probability of reaching each level, and last that of a violation."""
    rng = np.random.Generator(np.random.SFC64(seed))
    runs, shares = _fresh(sampler, chains, rng), np.zeros(len(levels) + 1)
    for i, level in enumerate(levels):
        shares[i] = np.mean(runs.score >= level.depth)
        if not shares[i]:
            break
        _refill(sampler, runs, level, rng, adapt=False)
    shares[-1] = np.mean(runs.score >= 0)
    return np.cumprod(shares)
