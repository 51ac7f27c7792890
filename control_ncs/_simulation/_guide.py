"""Proposals with more losses and delays than the links have, just before a chosen step.

A *target* is a step with a face. A guide is a mixture. Each component has a distribution of
targets, and draws each link's packets backwards from a period after the target. The chance of a
packet's symbol depends on its *depth*, the number of packets drawn before it, and on its *context*:
the state of the next packet, and whether that was worse than usual.
A guide decides only where samples go. Their weights undo it, so a poor one adds no bias.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.sparse import csr_matrix
from scipy.special import log_ndtr, logsumexp, softmax

from .._network._law import NONE
from .._tools._checks import Array, Indices
from .._tools._markov import draw, thresholds
from ._boundary import Boundary
from ._bursts import Approaches
from ._fates import Fates
from ._trials import Trials

_DEEPEST = 400  # packets before a target; earlier ones are left as they are
# The depth that each exploring component covers, and its chances to start and to prolong a burst.
_EXPLORERS = [(16, 0.3, 0.5), (64, 0.08, 0.9), (_DEEPEST, 0.03, 0.98)]
_MOST_CHANCES = 500_000  # in one component
_ROUNDS_OF_FITTING, _POOLED_DEPTHS = 4, (27, 7, 1)
_HEAVIEST = 15  # this many samples get equal weights in a fit, so that no few decide everything
_BLUR = 0.96, 0.35, 0.1  # the chance of an unusual fate 0, 1 and 2 packets from one that was seen


class Guide(NamedTuple):
    """A mixture of proposals."""

    shares: Array  # (components,)
    targets: Array  # (components, times, faces)
    chances: (
        Array  # (components, links, depths, contexts, symbols); the last depth is never changed
    )


def mixture(*parts: tuple[float, Guide]) -> Guide:
    """Return all components of several guides, each guide with about its share of the whole."""
    shares = np.concatenate([share * one.shares / one.shares.sum() for share, one in parts])
    _, targets, chances = zip(*(one for _, one in parts), strict=True)
    return Guide(shares / shares.sum(), np.concatenate(targets), np.concatenate(chances))


class Samples(NamedTuple):
    """Weighted samples, as a fit needs them."""

    time: Indices
    face: Indices
    entries: Indices  # (samples, links * depths): which of a component's `chances` were drawn
    log_density: Array  # of the guide, relative to the links' own
    log_weight: Array


class Proposals:
    """The family of guides for one loop."""

    def __init__(self, trials: Trials, boundary: Boundary) -> None:
        self.trials, self.boundary = trials, boundary
        self.period = trials.wiring.schedule.longest_period
        self._order = [i for i in trials.wiring.schedule.trigger_order if i in trials.varied]
        links = [trials.links[i] for i in self._order]
        contexts = 1 + 2 * max([0, *(len(link.law.loss) for link in links)])
        symbols = max([1, *(len(link.kind) for link in links)])
        room = _MOST_CHANCES // (max(len(links), 1) * contexts * symbols)
        self._depth = max(1, min(trials.usual.shape[1], _DEEPEST, room))
        self._plain = np.zeros((len(links), self._depth + 1, contexts, symbols))
        self._is_worse = np.zeros(self._plain.shape, dtype=bool)
        self._leading = np.zeros((len(links), symbols, symbols))
        for j, link in enumerate(links):
            # The first context is that of the first packet drawn.
            own = np.vstack([link.symbol_chances, link.earlier_chances().repeat(2, axis=0)])
            count = own.shape[1]
            self._plain[j, :, : len(own), :count] = own
            self._is_worse[j, :-1, :, :count] = link.kind > link.usual_kind
            self._leading[j, :count, :count] = _leading(link)

    def _towards(self, wanted: Array, share: Array) -> Array:
        """Return the links' own chances, with a share moved to the wanted symbols if possible."""
        wanted = (wanted @ self._leading)[..., None, :] * (self._plain > 0)
        total = wanted.sum(axis=-1, keepdims=True)
        share = share[..., None] * (total > 0)
        return np.asarray((1 - share) * self._plain + share * wanted / (total + 1e-300))

    @np.errstate(all="ignore")
    def plain(self) -> Guide:
        """Return the links as they are, with the targets that plain runs come near to."""
        mean, deviation = self.boundary.mean, self.boundary.deviation
        scores = np.nan_to_num(mean / deviation).clip(-1e4, 1e4)
        # Losses give the tails more weight than a Gaussian has.
        tails = [softmax(log_ndtr(scores / caution)) for caution in (1.1, 1.7)]
        anywhere = self._normalised(np.ones(mean.shape))
        targets = self._normalised(0.55 * tails[0] + 0.3 * tails[1] + 0.15 * anywhere + 1e-300)
        return Guide(np.ones(1), targets[None], self._plain[None])

    def exploring(self) -> Guide:
        """Return components that try bursts of all lengths before every target."""
        _, depths, contexts, _ = self._plain.shape
        worst, chances = np.zeros(self._is_worse[:, :, 0].shape), []
        for j, i in enumerate(self._order):
            kind = self.trials.links[i].kind
            worst[j, :, : len(kind)] = 3.0**kind / np.bincount(kind)[kind]
        for depth, starts, prolongs in _EXPLORERS:
            shares = np.r_[prolongs / 2, np.tile([starts, prolongs], contexts // 2)]
            share = np.outer(np.arange(depths) < depth, shares)
            chances.append(self._towards(worst * self._is_worse[:, :, 0], share))
        early = 1 / (np.arange(self.trials.times) + 20)
        by_time = early / early.sum() + 1 / len(early)
        targets = self._normalised(np.outer(by_time, np.ones(self.boundary.faces)))
        return Guide(np.ones(len(chances)), np.array([targets] * len(chances)), np.array(chances))

    def around(self, found: Approaches) -> Guide:
        """Return a component for each approach, with its bursts a little longer or shorter too."""
        count = len(found.time)
        wanted = np.zeros((count, *self._plain[:, :, 0].shape))
        for j, i in enumerate(self._order):
            link, latest = self.trials.links[i], self._latest(found.fates, i, found.time)
            packet = latest[:, None] - np.arange(self._depth + 1)
            kind = link.kind_of[np.take_along_axis(found.fates[:, i], packet.clip(0), axis=1)]
            kind[(kind == link.usual_kind) | (packet < 0)] = NONE
            wanted[:, j, :, : len(link.kind)] = kind[:, :, None] == link.kind
        targets = [self._smoothed(found.time, found.face, one) for one in np.eye(count)]
        return Guide(np.ones(count), np.array(targets), self._blurred(wanted))

    def _blurred(self, wanted: Array) -> Array:
        """Return chances that spread some shares of symbols to the depths around them."""
        wide = [part * maximum_filter1d(wanted, 2 * i + 1, axis=2) for i, part in enumerate(_BLUR)]
        share = np.max(wide, axis=0)
        share[:, :, -1] = 0
        return self._towards(share, share.sum(axis=3, keepdims=True).clip(max=_BLUR[0]))

    def fitted(self, samples: Samples, components: int) -> tuple[Guide, Guide]:
        """Fit a mixture to samples by expectation and maximisation; return it blurred too."""
        most = np.sort(samples.log_weight)[-_HEAVIEST:][0]
        weights, drawn = softmax(samples.log_weight.clip(max=most)), self._drawn(samples.entries)
        counts = weights / (weights @ weights)
        same_face = samples.face[:, None] == np.arange(self.boundary.faces)
        members = self._first_groups(samples, weights, components) * counts
        for _ in range(_ROUNDS_OF_FITTING):
            by_face = np.log((members @ same_face + 0.1)[:, samples.face])
            log_ratios = self._log_ratios(self._chances(self._seen(members, drawn)), drawn)
            members = softmax(log_ratios + by_face, axis=0) * counts
        members = members[members.sum(axis=1) > 0.1 / components]
        sizes, seen = members.sum(axis=1), self._seen(members, drawn)
        targets = np.array([self._smoothed(samples.time, samples.face, one) for one in members])
        frequent = (seen * self._is_worse).sum(axis=3) / sizes[:, None, None, None]
        rates = self._plain[:, :, 0]
        blurred = self._blurred((frequent - 2 * rates).clip(0) / (1 - rates + 1e-300))
        shares = np.sqrt(sizes)  # small groups get more than their part
        return Guide(shares, targets, self._chances(seen)), Guide(shares, targets, blurred)

    def _seen(self, members: Array, drawn: csr_matrix) -> Array:
        """Return how often each group has drawn by each of the chances."""
        seen = (members @ drawn).reshape(len(members), *self._plain.shape)
        seen[:, :, -1] = 0
        return np.asarray(seen)

    def _first_groups(self, samples: Samples, weights: Array, count: int) -> Array:
        """Group the samples around heavy ones that differ where bad fates are most in excess."""
        usually = (self._plain * self._is_worse).sum(axis=3).repeat(self._plain.shape[3])
        is_worse = self._is_worse.ravel()[samples.entries]
        telling = np.maximum(weights @ (is_worse - usually[samples.entries]), 0)
        distances, nearest = [], np.ones(len(weights))
        for _ in range(count):
            distances.append((is_worse != is_worse[np.argmax(weights * nearest)]) @ telling)
            nearest = np.min(distances, axis=0) ** 2
        return np.argmin(distances, axis=0) == np.arange(count)[:, None]

    def _chances(self, seen: Array) -> Array:
        """Return the chances that fit each group.

        From the links' own, they are corrected over ever fewer neighbouring depths, wherever luck
        cannot explain what was seen.
        """
        total, chances = seen.sum(axis=4, keepdims=True), self._plain
        for width in _POOLED_DEPTHS:
            parts = seen, total * chances, total * chances * (1 - chances)
            found, expected, variance = (_window_sums(one, width) for one in parts)
            is_clear = (found - expected) ** 2 > 6 * variance + 2
            is_clear[:, :, -1] = False
            chances = chances * np.where(
                is_clear, (found + 0.5) / (expected + 0.5 * chances + 1e-300), 1
            )
            chances = np.maximum(chances, self._plain * np.where(self._is_worse, 0.3, 0.01))
            chances /= chances.sum(axis=4, keepdims=True) + 1e-300
        return chances

    def _drawn(self, entries: Indices) -> csr_matrix:
        """Return a row for each sample, with a 1 for each of the chances that it was drawn by."""
        parts = (
            np.ones(entries.size),
            entries.ravel(),
            np.arange(len(entries) + 1) * entries.shape[1],
        )
        return csr_matrix(parts, shape=(len(entries), self._plain.size))

    def _log_ratios(self, chances: Array, drawn: csr_matrix) -> Array:
        """Return each component's log likelihood ratio for each sample's fates."""
        table = np.log((chances + 1e-300) / (self._plain + 1e-300))
        return np.asarray(drawn @ table.reshape(len(chances), self._plain.size).T).T

    def _normalised(self, targets: Array) -> Array:
        """Return weights of targets as a distribution on those whose limit holds."""
        targets = targets * np.isfinite(self.boundary.bounds)[self.boundary.span]
        return np.asarray(targets / (targets.sum() + 1e-300))

    def _smoothed(self, time: Indices, face: Indices, weights: Array) -> Array:
        """Return a distribution of targets, with parts spread to near, far and all steps."""
        seen = np.zeros(self.boundary.mean.shape)
        np.add.at(seen, (time, face), weights)
        near = uniform_filter1d(seen, 2 * self.period + 1, axis=0, mode="constant").clip(0)
        steps, sums = np.arange(len(seen)), np.vstack([0 * seen[0], seen.cumsum(axis=0)])
        first = np.maximum(steps - steps // 6 - 1, 0)
        end = np.minimum(steps + steps // 6 + 2, len(seen))
        far = (sums[end] - sums[first]) / (end - first)[:, None]
        return self._normalised(0.3 * seen + 0.2 * near + 0.3 * far + 0.2 * seen.mean(axis=0))

    def _latest(self, fates: Indices, link: int, time: Indices) -> Indices:
        """Return the number of the last packet that a link sends in the period from each time."""
        time = np.minimum(time + self.period, self.trials.times) - 1
        if self.trials.links[link].clock.trigger is None:
            return self.trials.links[link].latest(time).clip(-1)
        sent_at = self.trials.sent_at(fates)[link]
        return np.asarray(((sent_at != NONE) & (sent_at <= time[:, None])).sum(axis=1) - 1)

    def draw(self, guide: Guide, count: int, rng: np.random.Generator) -> tuple[Indices, Samples]:
        """Return fates, which are random up to a period after their target, sorted by its time."""
        joint = guide.targets.transpose(1, 2, 0) * guide.shares
        picks = np.searchsorted(thresholds(joint.ravel()), np.sort(rng.random(count)), "right")
        time, face, component = np.unravel_index(picks, joint.shape)
        fates = self.trials.usual[None].repeat(count, axis=0)
        entries = np.empty((count, len(self._order), self._depth), dtype=np.int32)
        for j, i in enumerate(self._order):
            latest = self._latest(fates, i, time)
            fates[:, i], own = self._backwards(i, guide.chances[:, j], component, latest, rng)
            entries[:, j] = own + j * self._plain[0].size
        drawn = entries.reshape(count, -1)
        log_density = self.log_density(guide, time, face, drawn)
        return fates, Samples(time, face, drawn, log_density, -log_density)

    @np.errstate(divide="ignore")
    def log_density(self, guide: Guide, time: Indices, face: Indices, entries: Indices) -> Array:
        """Return the log of how much more often a guide draws some samples than the links do."""
        log_targets = np.log(guide.shares[:, None] * guide.targets[:, time, face])
        log_ratios = self._log_ratios(guide.chances, self._drawn(entries))
        return np.asarray(logsumexp(log_targets + log_ratios, axis=0))

    def _backwards(
        self, i: int, chances: Array, component: Indices, latest: Indices, rng: np.random.Generator
    ) -> tuple[Indices, Indices]:
        """Draw one link's fates back from the `latest`, and return their entries too."""
        link, count, length = self.trials.links[i], len(component), int(latest.max()) + 1
        _, _, contexts, symbols = chances.shape
        cuts = thresholds(chances + 1e-300 * (chances.sum(axis=3, keepdims=True) == 0))
        next_context = 1 + 2 * link.state + (link.kind > link.usual_kind)
        context, drawn = np.zeros(count, dtype=np.intp), np.zeros((length + 1, count), np.intp)
        entries = np.full((self._depth, count), self._depth * contexts * symbols)
        begins = np.searchsorted(np.maximum.accumulate(latest), np.arange(length))
        for depth, begin in enumerate(begins):
            on, level = slice(begin, count), min(depth, self._depth)
            table = cuts[:, level].reshape(len(cuts) * contexts, -1)
            own_cuts = table.take(component[on] * contexts + context[on], axis=0)
            symbol = drawn[depth, on] = draw(own_cuts, rng.random(count - begin))
            if depth < self._depth:
                entry = (depth * contexts + context[on]) * symbols + symbol
                np.copyto(entries[depth, on], entry, where=latest[on] >= depth)
            context[on] = next_context[symbol]
        depths = latest - np.arange(self.trials.usual.shape[1])[:, None]
        fates = link.draw(np.take_along_axis(drawn, depths.clip(0), axis=0), rng)
        return np.where(depths < 0, link.usual, fates).T, entries.T


def _leading(link: Fates) -> Array:
    """Return for each symbol what to propose for it: its kind, in the states that it points to.

    Those states also get some usual fates, since a link can stay in a bad state unseen.
    """
    same_kind = (link.kind[:, None] == link.kind) * link.symbol_chances
    same_kind /= same_kind.sum(axis=1, keepdims=True)
    hinted = same_kind @ (link.state[:, None] == link.state) - link.law.stationary[link.state]
    return np.asarray(same_kind + 0.2 * hinted.clip(0) * (link.kind == link.usual_kind))


def _window_sums(counts: Array, width: int) -> Array:
    """Add up counts over neighbouring depths."""
    return np.asarray(width * uniform_filter1d(counts, width, axis=2, mode="constant").clip(0))
