"""The fates of one link's packets in a failure: usual ones, harmful ones, and their probability."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from .._network._arrivals import NONE
from .._network._channel import Channel
from .._network._loss import MarkovLoss
from .._tools._checks import Array, Indices


class Fates:
    """What can happen to a packet on a link."""

    def __init__(self, channel: Channel) -> None:
        self.channel, delays, loss = channel, channel.delays, channel.loss
        self._loss = loss if isinstance(loss, MarkovLoss) else MarkovLoss([[1]], [loss])
        self.is_bursty = len(self._loss.loss) > 1
        deadline = max(delays) if channel.playout is None else channel.playout
        rate, late = channel.loss_rate, [delay for delay in delays if delay > deadline]
        timely = [delay for delay in delays if delay <= deadline]
        # Of equally likely delays, the usual one is nearest to the mean age of the newest packet.
        shares = np.bincount(list(delays), list(delays.values()))
        age = np.cumprod(1 - shares.cumsum()).sum()
        likeliest = max(timely, key=lambda delay: (round(delays[delay], 9), -abs(delay - age)))
        self.usual = likeliest if rate < 1 else NONE
        # The fates that a search tries in place of the usual one; the first is the worst.
        harmful = [NONE] * (rate > 0) + sorted(late, key=delays.__getitem__)[-1:]
        if channel.playout is None:
            harmful += [max(delays), min(delays)]
        self.harmful = [fate for fate in dict.fromkeys(harmful) if fate != self.usual and rate < 1]
        # The usual delay stands for any, and another for all that are at least as far from it.
        tails = np.r_[shares.cumsum()[:likeliest], 1, shares[::-1].cumsum()[::-1][likeliest + 1 :]]
        # The chance of each fate in each state of the loss chain. NONE indexes the last row.
        delivered = np.outer(tails * (shares > 0), 1 - self._loss.loss)
        self._chances = np.vstack([delivered, self._loss.loss])

    @np.errstate(all="ignore")
    def log_chance(self, fates: Indices) -> Array:
        """Return the log of the probability of fates like each row; -inf if it is impossible."""
        if not self.is_bursty:
            return np.log(self._chances[:, 0])[fates].sum(axis=1)
        belief, result = self._loss.stationary, np.zeros(len(fates))
        for column in fates.T:
            joint = belief * self._chances[column]
            total = joint.sum(axis=1, keepdims=True)
            belief = (joint / np.where(total > 0, total, 1)) @ self._loss.transition
            result += np.log(total[:, 0])
        return result

    def causing(self, arrivals: Indices, first: int, times: int) -> Indices:
        """Return fates for `times` steps that give these arrivals from the step `first` on."""
        fates, playout = np.full(times, self.usual), self.channel.playout
        if not self.harmful:
            return fates
        sent = first + np.arange(len(arrivals)) - arrivals
        used = (arrivals != NONE) & (sent >= 0)
        soonest = min(self.channel.delays) if playout is None else playout
        fates[: max(first + len(arrivals) - soonest, 0)] = self.harmful[0]
        used &= sent < times
        fates[sent[used]] = arrivals[used] if playout is None else self.usual
        return fates

    def harsher(self, fates: Indices, share: float, rng: np.random.Generator) -> Indices:
        """Return the rows of fates, with about `share` of each turned into harmful bursts."""
        if not self.harmful or not share:
            return fates
        runs, times = fates.shape
        length = np.exp(rng.uniform(0, np.log(max(times / 2, 1)), (runs, 1)))
        block = (np.arange(times) / length + rng.random((runs, 1))).astype(np.intp)
        hit = np.take_along_axis(rng.random((runs, times + 1)) < share, block, axis=1)
        changed = np.where(hit, rng.choice(self.harmful, (runs, 1)), fates)
        return np.where(np.isfinite(self.log_chance(changed))[:, None], changed, fates)


def stretches(fates: Indices, usual: int) -> list[tuple[int, int]]:
    """Return (first, end) of each run of equal fates other than the usual one."""
    edges = [0, *(np.flatnonzero(np.diff(fates)) + 1).tolist(), len(fates)]
    return [(a, b) for a, b in pairwise(edges) if fates[a] != usual]
