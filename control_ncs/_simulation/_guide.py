"""Proposals with more misses than the links have: longer bursts, and losses close together.

A guide is a mixture. Each component has a distribution of roots, and multiplies the odds of a miss
by a factor for each link and depth, which also depends on whether the later step was a miss.
A guide decides only where samples go. Their weights undo it, so a poor one adds no bias.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import softmax

from .._tools._checks import Array, Indices
from ._backward import Backward, BackwardLink, Patterns

_DEEPEST = 400  # steps before a root; earlier ones are left as they are
# The depth that each exploring component covers, and its chances to start and to prolong a burst.
_EXPLORERS = [(16, 0.3, 0.5), (64, 0.08, 0.9), (_DEEPEST, 0.03, 0.98)]
_ROUNDS_OF_FITTING = 5
_BLURRED_GROUPS, _BLUR = 2, (0.9, 0.4, 0.12)  # the chance of a miss 0, 1 and 2 steps from a group's
_FEWEST_COUNTS, _MOST_COUNTS = 60, 300  # the number of samples that a fit is taken to rest on


class Guide(NamedTuple):
    """A mixture of proposals."""

    shares: Array  # (components,): of the whole population, so they add up to less than 1
    roots: Array  # (components, steps * limits)
    odds: Array  # (depth, links, components, 2)


def mixture(guides: Sequence[Guide]) -> Guide:
    """Return all components of several guides."""
    shares, roots, odds = zip(*guides, strict=True)
    return Guide(np.concatenate(shares), np.vstack(roots), np.concatenate(odds, axis=2))


def no_guide(back: Backward) -> Guide:
    """Return a mixture of nothing."""
    odds = np.ones((min(back.horizon, _DEEPEST), len(back.links), 0, 2))
    return Guide(np.zeros(0), np.zeros((0, back.horizon * back.limits)), odds)


def exploring(back: Backward, share: float) -> Guide:
    """Return components that try bursts of all lengths before every root."""
    count = len(_EXPLORERS)
    odds = np.ones((min(back.horizon, _DEEPEST), len(back.links), count, 2))
    for i, link in enumerate(back.links):
        for m, (depth, *chances) in enumerate(_EXPLORERS):
            wanted, usual = np.array(chances), _usual_misses(link)
            odds[:depth, i, m] = np.maximum(wanted / (1 - wanted) * (1 - usual) / usual, 1)
    early = 1 / (np.arange(back.horizon) + 20)
    roots = (early / early.sum() + 1 / back.horizon).repeat(back.limits)
    return Guide(np.full(count, share / count), np.tile(roots / roots.sum(), (count, 1)), odds)


def _usual_misses(link: BackwardLink) -> Array:
    """Return the chance of a miss before a step that has none, and before one that has."""
    missed, weights = link.missed[:-1], link.stationary
    both = np.bincount(missed, weights * link.miss[:-1], 2)
    return np.clip(both / (np.bincount(missed, weights, 2) + 1e-300), 1e-12, 1)


def propose(
    back: Backward, odds: Array, owed: Array, later: Indices, rng: np.random.Generator
) -> tuple[Indices, Array]:
    """Draw the links' earlier modes, and return each component's likelihood ratio for them.

    Sample i follows component m with the probability `owed[m, i]`, and otherwise the links.
    """
    count = later.shape[1]
    uniform, component = rng.random(count), np.zeros(count, dtype=np.intp)
    for row in owed:
        uniform -= row
        component += uniform >= 0
    modes, ratios = np.empty_like(later), np.ones(owed.shape)
    for i, link in enumerate(back.links):
        factor = np.vstack([odds[i][:, link.missed], np.ones(link.size + 1)])
        total = 1 - link.miss + factor * link.miss
        chance = (factor * link.miss / total).take(component * (link.size + 1) + later[i])
        miss = (rng.random(count) < chance).astype(np.intp)
        modes[i] = link.draw(later[i], miss, rng)
        table = np.hstack([1 / total, factor / total])[:-1]
        ratios *= table.take(miss * (link.size + 1) + later[i], axis=1)
    return modes, ratios


def fitted(
    back: Backward, patterns: Patterns, components: int, share: float, blurred: float = 0
) -> Guide:
    """Fit a mixture to weighted patterns, by expectation and maximisation.

    A further share, `blurred`, goes to the neighbours of the heaviest groups: their bursts, a
    little longer, shorter or moved.
    """
    if not len(patterns.step):
        return no_guide(back)
    weights = _tempered(patterns.log_weight)
    counts = np.clip(1 / (weights @ weights), _FEWEST_COUNTS, _MOST_COUNTS)
    misses = _Misses(back, patterns)
    same_limit = patterns.limit[:, None] == np.arange(back.limits)
    belongs = misses.first_groups(weights, components)
    for _ in range(_ROUNDS_OF_FITTING):
        members = belongs * weights * counts
        by_limit = np.log((members @ same_limit + 0.1) @ same_limit.T)
        belongs = softmax(misses.log_ratios(misses.odds(members)) + by_limit, axis=0)
    members = belongs * weights * counts
    members = members[members.sum(axis=1) > 0.5]
    sizes = np.sqrt(members.sum(axis=1))  # small groups get more than their part
    roots = np.array([_smoothed_roots(back, patterns, one) for one in members])
    odds = misses.odds(members).reshape(len(members), 2, len(back.links), -1)
    sharp = Guide(share * sizes / sizes.sum(), roots, odds.transpose(3, 2, 0, 1))
    if not blurred:
        return sharp
    top = np.argsort(-sizes, kind="stable")[:_BLURRED_GROUPS]
    odds = _blurred_odds(back, misses.excess(members[top]).reshape(len(top), len(back.links), -1))
    return mixture([sharp, Guide(blurred * sizes[top] / sizes[top].sum(), roots[top], odds)])


def _blurred_odds(back: Backward, excess: Array) -> Array:
    """Return odds that spread each group's extra misses to the steps around them."""
    chance = np.zeros(excess.shape)
    for reach, part in enumerate(_BLUR):
        chance = np.maximum(chance, part * maximum_filter1d(excess, 2 * reach + 1))
    usual = np.array([*map(_usual_misses, back.links)])[:, None]
    wanted = (chance / (1 - chance)).T[..., None]
    return np.maximum(wanted * (1 - usual) / usual, 1)


def _tempered(log_weights: Array) -> Array:
    """Return weights that add up to 1, flattened if a few of them would decide everything."""
    for power in (1, 0.7, 0.5):
        weights = softmax(power * log_weights)
        if weights @ weights < 1 / 30:
            break
    return np.asarray(weights)


class _Misses:
    """The misses of some patterns, and their chances, shaped (samples, links * depth)."""

    def __init__(self, back: Backward, patterns: Patterns) -> None:
        modes = patterns.modes[:_DEEPEST].T
        real = np.arange(modes.shape[1]) < patterns.step[:, None]
        parts = []
        for link, own in zip(back.links, back.separate(modes), strict=True):
            later = np.column_stack([np.full(len(own), link.size), own[:, :-1]])
            parts.append(
                [link.missed[own] * real, link.miss[later] * real, link.missed[later], real]
            )
        self.missed, self.chance, after, counted = np.concatenate(np.array(parts, float), axis=2)
        rates = [link.miss[-1] for link in back.links]
        self._rates = np.repeat(rates, modes.shape[1])
        self.cases = [counted * (1 - after), counted * after]

    def first_groups(self, weights: Array, count: int) -> Array:
        """Group the samples around heavy ones that differ where misses are unusually frequent."""
        telling = np.maximum(weights @ (self.missed - self.chance), 0)
        distances, nearest = [], np.ones(len(weights))
        for _ in range(count):
            centre = self.missed[np.argmax(weights * nearest)]
            distances.append(np.abs(self.missed - centre) @ telling)
            nearest = np.min(distances, axis=0) ** 2
        return np.argmin(distances, axis=0) == np.arange(count)[:, None]

    def odds(self, members: Array) -> Array:
        """Return the factors that fit each group, and 1 where chance explains the difference."""
        result = []
        for case in self.cases:
            total, seen = members @ case, members @ (case * self.missed)
            expected = members @ (case * self.chance)
            more = (seen + 0.5) / (expected + 0.5)
            fewer = (total - seen + 0.5) / (total - expected + 0.5)
            variance = expected * (1 - expected / (total + 1e-300))
            clear = (seen - expected) ** 2 > 6 * variance + 2
            # A very rare miss needs a larger factor than the counts' prior would allow.
            more = np.where(
                seen > expected + 2, np.maximum(more, seen / (2 * expected + 1e-12)), more
            )
            result.append(np.where(clear, np.maximum(more / fewer, 0.2), 1))
        return np.stack(result, axis=1)

    def excess(self, members: Array) -> Array:
        """Return how much more often each group misses than the links do."""
        return np.maximum(members @ self.missed / members.sum(axis=1)[:, None] - self._rates, 0)

    def log_ratios(self, odds: Array) -> Array:
        """Return each component's log likelihood ratio for each sample."""
        result = np.zeros((len(odds), len(self.missed)))
        for row, factors in zip(result, odds, strict=True):
            for case, factor in zip(self.cases, factors, strict=True):
                on = np.flatnonzero(factor != 1)
                total = np.log1p(self.chance[:, on] * (factor[on] - 1))
                row += (case[:, on] * (self.missed[:, on] * np.log(factor[on]) - total)).sum(axis=1)
        return result


def _smoothed_roots(back: Backward, patterns: Patterns, weights: Array) -> Array:
    """Return the patterns' distribution of roots, with half of it spread to nearby steps."""
    seen = np.zeros((back.horizon, back.limits))
    np.add.at(seen, (patterns.step - 1, patterns.limit), weights / weights.sum())
    steps, sums = np.arange(back.horizon), np.vstack([0 * seen[0], seen.cumsum(axis=0)])
    first = np.maximum(steps - steps // 6 - 1, 0)
    end = np.minimum(steps + steps // 6 + 2, back.horizon)
    nearby = (sums[end] - sums[first]) / (end - first)[:, None]
    return (seen + nearby / nearby.sum()).ravel() / 2
