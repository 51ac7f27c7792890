"""A loop backwards in time: its links' chains, and what a half-space asks of earlier states."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._network._arrivals import NONE, arrival_chain
from .._network._channel import Channel
from .._tools._checks import Array, Indices
from .._tools._linalg import runs_of, transposed
from ._sampler import Chooser, Sampler, apply_modes


class BackwardLink:
    """One link's chain of arrivals, reversed. A *miss* is a step with no fresh packet.

    Tables have a row for each mode of the later step, and a last row for when there is none.
    """

    def __init__(self, channel: Channel) -> None:
        arrivals, transition, self.stationary = arrival_chain(channel)
        self.arrivals, self.size = np.array(arrivals), len(arrivals)
        earlier = transition.T * self.stationary / self.stationary[:, None]
        self.earlier = np.vstack([earlier, self.stationary])
        self.missed = np.append(self.arrivals == NONE, False).astype(np.intp)
        # The chance of each earlier mode, indexed by (later mode, whether it is a miss, that mode).
        self.split = self.earlier[:, None] * (self.missed[:-1] == np.arange(2)[:, None])
        totals = self.split.sum(axis=2)
        self.miss = totals[:, 1] / totals.sum(axis=1)
        possible = np.where(totals[:, :, None] > 0, self.split, 1.0)
        self._choose = Chooser(possible.reshape(-1, self.size))

    def draw(self, later: Indices, miss: Indices, rng: np.random.Generator) -> Indices:
        """Draw earlier modes, given whether they are misses."""
        if self.size == 2 and self.missed.sum() == 1:
            return miss if self.missed[1] else 1 - miss
        return self._choose(2 * later + miss, rng.random(len(later)))


class Demand(NamedTuple):
    """For each sample, the event rows z + noise >= bound, on the state z of some earlier step."""

    rows: Array  # (states, samples)
    bound: Array
    known: Array  # the variance of the noise that enters after that step
    rest: Array  # a forecast of the variance of rows z
    margin: Array  # from the forecast mean of rows z up to the bound

    def take(self, kept: Indices) -> Demand:
        """Return some of the samples."""
        return Demand(*(part.take(kept, axis=-1) for part in self))


class Backward:
    """Takes demands back one step at a time. A *root* is a step from 1 on, with a half-space."""

    def __init__(
        self, sampler: Sampler, channels: Iterable[Channel], horizon: int | None = None
    ) -> None:
        self.sampler, dynamics = sampler, sampler.dynamics
        self.horizon = horizon or sampler.horizon  # the step of the last roots
        self.limits = sampler.bounds.shape[1]
        self.all_links = [*map(BackwardLink, channels)]
        sizes = [link.size for link in self.all_links]
        # Only the links with several modes are drawn.
        self.links = [link for link in self.all_links if link.size > 1]
        self._strides = np.array(
            [np.prod(sizes[i + 1 :]) for i, size in enumerate(sizes) if size > 1], dtype=np.intp
        )
        self._place = np.argsort(sampler.order)
        self._matrices = transposed(np.concatenate([dynamics.A, dynamics.G, sampler.drive.B], 2))
        self._similar = _representatives(sampler.covariance)

    def no_later(self, count: int) -> Indices:
        """Return the links' rows for a first step back, shaped (links, samples)."""
        return np.array([link.size for link in self.links], np.intp)[:, None].repeat(count, axis=1)

    def joint(self, modes: Indices) -> Indices:
        """Return the sampler's modes for those of the links, shaped (links, samples)."""
        return self._place[(self._strides[:, None] * modes).sum(axis=0)]

    def separate(self, joint: Indices) -> list[Indices]:
        """Undo `joint`."""
        number = self.sampler.order[joint]
        pairs = zip(self._strides, self.links, strict=True)
        return [number // stride % link.size for stride, link in pairs]

    def arrivals(self, joint: Indices) -> Indices:
        """Return the arrivals of all links in a sequence of modes, shaped (links, steps)."""
        drawn = iter(self.separate(joint))
        rows = [one.arrivals[next(drawn) if one.size > 1 else 0 * joint] for one in self.all_links]
        return np.array(rows, dtype=np.intp).reshape(len(rows), len(joint))

    def forecast(self) -> tuple[Array, Array]:
        """Return the margin and the variance of every root, by step and then by limit."""
        sampler = self.sampler
        at, rows = sampler.at(np.arange(1, self.horizon + 1)), sampler.rows
        margin = sampler.bounds - np.einsum("kfi,ki->kf", rows, sampler.mean)
        variance = np.einsum("kfi,kij,kfj->kf", rows, sampler.covariance, rows)
        return margin[at].ravel(), np.abs(variance[at].ravel())

    def begin(self, step: Indices, limit: Indices) -> Demand:
        """Return the demands of some roots. Their forecasts come with the first step back."""
        at = self.sampler.at(step)
        rows, bound = self.sampler.rows[at, limit].T.copy(), self.sampler.bounds[at, limit]
        return Demand(rows, bound, *np.zeros((3, len(step))))

    def step_back(self, demand: Demand, on: slice, mode: Indices, time: Indices) -> Array:
        """Move the samples `on` to the sorted steps `time`, and return their noise's gradient."""
        sampler, n = self.sampler, self.sampler.dynamics.size
        moved, rare = np.empty((self._matrices.shape[1], len(mode))), np.flatnonzero(mode)
        apply_modes(self._matrices, demand.rows[:, on], rare, mode[rare], moved)
        rows, by_noise, by_input = np.split(moved, [n, n + sampler.dynamics.G.shape[2]])
        demand.rows[:, on] = rows
        demand.known[on] += np.einsum("wk,wk->k", by_noise, by_noise)
        if len(by_input):
            demand.bound[on] -= np.einsum("ik,ki->k", by_input, sampler.drive.at(time)[:, :, 0])
        at, spread = sampler.at(time), np.empty_like(rows)
        for k, run in runs_of(self._similar[at]):
            spread[:, run] = sampler.covariance[k] @ rows[:, run]
        demand.rest[on] = np.abs(np.einsum("ik,ik->k", spread, rows)) * (time > 0)
        mean = np.einsum("ki,ik->k", sampler.mean.take(at, axis=0), rows)
        demand.margin[on] = demand.bound[on] - mean
        return by_noise


def _representatives(covariance: Array) -> Indices:
    """Map each step to an earlier one whose variances are within 1%, to save products."""
    variances, result = np.einsum("kii->ki", covariance), np.arange(len(covariance))
    for k in range(1, len(result)):
        earlier = variances[result[k - 1]]
        if (np.abs(variances[k] - earlier) <= 0.01 * earlier).all():
            result[k] = result[k - 1]
    return result


class Patterns(NamedTuple):
    """Weighted patterns of modes, each leading up to a root."""

    step: Indices
    limit: Indices
    modes: Indices  # (depth, samples): backwards from each one's step, and then padding
    log_weight: Array

    def take(self, kept: Indices) -> Patterns:
        """Return some of the patterns."""
        return Patterns(*(part.take(kept, axis=-1) for part in self))

    def heaviest(self, count: int) -> Patterns:
        """Return at most `count` patterns with weights above 0, the heaviest first."""
        order = np.argsort(-self.log_weight, kind="stable")[:count]
        return self.take(order[self.log_weight[order] > -np.inf])


def pooled(parts: Iterable[Patterns]) -> Patterns:
    """Return several sets of patterns as one."""
    return Patterns(*(np.concatenate(one, axis=-1) for one in zip(*parts, strict=True)))
