"""Patterns of packet fates in which long bursts are common, with weights that make up for that.

Most patterns have one *storm*: a window of steps in which some links lose or delay far more than
they would. A pattern's weight is its true probability over its probability of being drawn here.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._network._arrivals import NONE, loss_chain
from ..._network._channel import Channel
from ..._tools._checks import Array, Indices
from ..._tools._markov import draw, thresholds

CALM, OUTAGE, PATCHY, SLOW = range(4)  # the weather of one link at one step
_FORCED_LOSS = np.array([0, 0.999, 0.5, 0])  # by weather: the share of packets that it loses
_FORCED_DELAY = np.array([0, 0, 0, 0.9])  # and the share that it gives the longest delay
_CALM_SHARE = 0.2  # of patterns with no storm, so no weight is above 5
_RAREST = 30  # the longest storm has a true probability of about exp(-30)
_MOST_LENGTHS = 24
_CHUNK_ENTRIES = 200_000


class Patterns(NamedTuple):
    """Fates of all links' packets, and how much each pattern counts."""

    fates: list[Indices]  # for each link, shaped (patterns, steps)
    weights: Array
    log_ratios: list[dict[int, Array]]  # for each link, as from `_Link.draw`


class _Link:
    """A channel's packets in each weather. An *outcome* is 2 * the chain's state + 1 if lost."""

    def __init__(self, channel: Channel) -> None:
        chain = loss_chain(channel)
        moves = np.vstack([chain.transition, chain.stationary])  # the last row starts the chain
        usual = np.stack([moves * (1 - chain.loss), moves * chain.loss], axis=2)
        lost = usual * [0, 1]
        chance = lost.sum(axis=(1, 2), keepdims=True)
        forced = np.where(chance > 0, lost / np.where(chance > 0, chance, 1), usual)
        outcomes = [(1 - share) * usual + share * forced for share in _FORCED_LOSS]
        self.outcomes = np.reshape(outcomes, (len(outcomes), len(moves), -1))

        self.delays, shares = map(np.array, zip(*sorted(channel.delays.items()), strict=True))
        self.waits = np.outer(1 - _FORCED_DELAY, shares)
        self.waits[:, -1] += _FORCED_DELAY

        # For each storm that this link can have: minus the log of one more step's true probability.
        self.rarity: dict[int, float] = {}
        if 0 < channel.loss_rate < 1:
            staying = np.abs(np.linalg.eigvals(chain.transition * chain.loss)).max()
            self.rarity[OUTAGE] = -math.log(np.clip(staying, 1e-9, 1 - 1e-9))
            self.rarity[PATCHY] = -math.log(channel.loss_rate) / 3
        if len(shares) > 1:
            self.rarity[SLOW] = -math.log(min(shares[-1], 1 - 1e-9))

    def draw(self, weather: Indices, rng: np.random.Generator) -> tuple[Indices, dict[int, Array]]:
        """Return fates, and for each storm the log of how much likelier it makes each packet's."""
        count, steps = weather.shape
        cuts, uniform = thresholds(self.outcomes), rng.random((steps, count))
        before = np.full((steps + 1, count), self.outcomes.shape[1] - 1, dtype=np.int16)
        outcome = np.zeros((steps, count), dtype=np.int16)
        for k in range(steps):
            outcome[k] = draw(cuts[weather[:, k], before[k]], uniform[k])
            before[k + 1] = outcome[k] // 2
        wait, uniform = np.zeros(weather.shape, dtype=np.intp), rng.random(weather.shape)
        for kind, row in enumerate(thresholds(self.waits)):
            wait[weather == kind] = np.searchsorted(row, uniform[weather == kind], side="right")
        with np.errstate(divide="ignore", invalid="ignore"):  # at outcomes that never occur
            by_outcome = np.log(self.outcomes / self.outcomes[CALM])
        by_wait = np.log(self.waits / self.waits[CALM])
        log_ratios = {
            kind: by_outcome[kind, before[:-1], outcome].T + by_wait[kind, wait]
            for kind in self.rarity
        }
        return np.where(outcome.T % 2, NONE, self.delays[wait]).astype(np.int32), log_ratios


class _Family(NamedTuple):
    """All storms of one weather on the same links."""

    weather: int
    links: list[int]
    first: Indices  # each storm's first step
    end: Indices
    shares: Array


def _family(weather: int, hit: list[int], links: list[_Link], steps: int) -> _Family:
    """Favour outages, the likelier lengths, and the first steps, where starts and inputs act."""
    rarity = sum(links[i].rarity[weather] for i in hit)
    longest = min(steps, math.ceil(_RAREST / rarity))
    firsts, ends, shares = [], [], []
    for length in np.unique(np.linspace(1, longest, _MOST_LENGTHS).round().astype(int)):
        first = np.arange(0, steps - length + 1, max(length // 4, 1))
        early = 1 / (first + 3)
        timing = 1 / len(first) + early / early.sum()
        firsts.append(first)
        ends.append(first + length)
        shares.append(timing / (5 + rarity * length))
    share = np.concatenate(shares)
    share *= (3 if weather == OUTAGE else 1) / share.sum()
    return _Family(weather, hit, np.concatenate(firsts), np.concatenate(ends), share)


class Storms:
    """The storms of each link alone, and of all links at once, in one numbered list.

    A *mixture* gives each of them a share of the patterns that have a storm.
    """

    def __init__(self, channels: Sequence[Channel], steps: int) -> None:
        self._links, self._steps = [*map(_Link, channels)], steps
        self._families = []
        for weather in (OUTAGE, PATCHY, SLOW):
            able = [i for i, link in enumerate(self._links) if weather in link.rarity]
            groups = [[i] for i in able] + [able] * (len(able) > 1)
            self._families += [_family(weather, hit, self._links, steps) for hit in groups]
        shares = np.concatenate([[], *(family.shares for family in self._families)])
        self.broad = shares / shares.sum()  # the mixture for a loop of which nothing is known

    def draw(self, mixture: Array, count: int, seed: int) -> Patterns:
        """Return patterns whose weighted means estimate means over the true links."""
        rng, time = np.random.default_rng(seed), np.arange(self._steps)
        shares = np.append((1 - _CALM_SHARE) * mixture, _CALM_SHARE if len(mixture) else 1)
        evenly = (rng.permutation(count) + rng.random(count)) / count
        storm = np.searchsorted(thresholds(shares), evenly, side="right")
        weather = np.full((len(self._links), count, self._steps), CALM, dtype=np.int8)
        for family, numbers in self._numbered():
            members = np.flatnonzero((numbers.start <= storm) & (storm < numbers.stop))
            own = storm[members, None] - numbers.start
            inside = (family.first[own] <= time) & (time < family.end[own])
            for i in family.links:
                weather[i, members] = np.where(inside, family.weather, CALM)
        drawn = [link.draw(own, rng) for link, own in zip(self._links, weather, strict=True)]
        log_ratios, density = [ratios for _, ratios in drawn], np.full(count, shares[-1])
        for patterns, numbers, ratios in self._ratios(log_ratios, np.arange(count)):
            density[patterns] += ratios @ shares[numbers]
        return Patterns([fates for fates, _ in drawn], 1 / density, log_ratios)

    def blamed(self, patterns: Patterns, mixture: Array, parts: Array) -> Array:
        """Return the mixture of the storms that explain the patterns' parts of a risk.

        This is one step of the cross-entropy method. `mixture` is what they were drawn from.
        """
        blame, telling = np.zeros(len(mixture)), np.flatnonzero(parts > 0.01 * parts.mean())
        for rows, numbers, ratios in self._ratios(patterns.log_ratios, telling):
            blame[numbers] += mixture[numbers] * ((parts * patterns.weights)[rows] @ ratios)
        return blame / blame.sum() if blame.sum() > 0 else mixture

    def _numbered(self) -> Iterator[tuple[_Family, slice]]:
        end = 0
        for family in self._families:
            first, end = end, end + len(family.first)
            yield family, slice(first, end)

    def _ratios(
        self, log_ratios: list[dict[int, Array]], patterns: Indices
    ) -> Iterator[tuple[Indices, slice, Array]]:
        """Yield blocks of the table of how much likelier each storm makes each pattern."""
        for family, numbers in self._numbered():
            blocks = len(patterns) * len(family.first) // _CHUNK_ENTRIES + 1
            for rows in np.array_split(patterns, blocks):
                each_step = np.sum([log_ratios[i][family.weather][rows] for i in family.links], 0)
                so_far = np.pad(each_step.cumsum(axis=1), [(0, 0), (1, 0)])
                in_window = so_far[:, family.end] - so_far[:, family.first]
                yield rows, numbers, np.exp(np.minimum(in_window, 500))
