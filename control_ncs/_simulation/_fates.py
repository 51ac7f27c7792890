"""The fates of one link's packets, as searches and proposals see them."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from .._network._law import NONE, Law
from .._network._schedule import Route
from .._tools._checks import Array, Indices

_MOST_KINDS = 6  # of delay


class Fates:
    """What can happen to the packets that a link sends in `times` steps.

    Fates that do about the same are of one *kind*: a range of delays, or last of all a packet that
    is lost or misses its playout. A *symbol* is a state of the link with a kind that it allows.
    Tables by fate end with a loss, so that NONE indexes it.
    """

    def __init__(self, route: Route, times: int) -> None:
        self.name, self.law, self.clock = route.name, route.law, route.clock
        self.packets = route.clock.count(times)
        law = route.law
        self._fates = np.append(law.delays, NONE)
        chances = np.column_stack([(1 - law.loss)[:, None] * law.shares, law.loss])
        shares = law.stationary @ chances
        kinds = _kinds(law)
        self.usual = self._fates[_usual(law, shares)]
        self.kind_of = np.zeros(law.longest + 2, dtype=np.intp)
        self.kind_of[self._fates] = kinds
        self.usual_kind = self.kind_of[self.usual]
        # A search tries the likeliest fate of each other kind; the last is the worst.
        others = np.setdiff1d(kinds[shares > 0], self.usual_kind)
        self.unusual = self._fates[[np.argmax(shares * (kinds == kind)) for kind in others]]
        self._like = np.zeros((law.longest + 2, len(chances)))
        self._like[self._fates] = _tails(chances, self._fates, self.usual).T

        by_kind = chances[:, None] * (kinds == np.arange(kinds[-1] + 1)[:, None])
        self.state, self.kind = np.nonzero(by_kind.sum(axis=2) * law.stationary[:, None])
        self._by_symbol = by_kind[self.state, self.kind]
        self.symbol_chances = law.stationary[self.state] * self._by_symbol.sum(axis=1)

    def earlier_chances(self) -> Array:
        """Return the chance of each symbol, given the state of the next packet."""
        joint = self.law.transition[self.state].T * self.symbol_chances
        return np.asarray(joint / (joint.sum(axis=1, keepdims=True) + 1e-300))

    def draw(self, symbols: Indices, rng: np.random.Generator) -> Indices:
        """Draw a fate for each symbol."""
        fates = self._fates[self._by_symbol.argmax(axis=1)][symbols]
        for symbol in np.flatnonzero(np.count_nonzero(self._by_symbol, axis=1) > 1):
            chosen, chances = symbols == symbol, self._by_symbol[symbol]
            fates[chosen] = rng.choice(self._fates, chosen.sum(), p=chances / chances.sum())
        return fates

    def latest(self, step: Indices) -> Indices:
        """Return the number of the last packet that is sent by a step, or at most could be."""
        return np.asarray((step - self.clock.offset) // self.clock.period)

    @np.errstate(all="ignore")
    def log_chance(self, fates: Indices) -> Array:
        """Return the log of the probability of fates like each row; -inf if it is impossible."""
        fates = fates[:, : self.packets]
        if len(self.law.loss) == 1:
            return np.log(self._like[:, 0])[fates].sum(axis=1)
        belief, result = self.law.stationary, np.zeros(len(fates))
        for column in fates.T:
            joint = belief * self._like[column]
            total = joint.sum(axis=1, keepdims=True)
            belief = (joint / np.where(total > 0, total, 1)) @ self.law.transition
            result += np.log(total[:, 0])
        return result


def _kinds(law: Law) -> Indices:
    """Return the kind of each delay, and then of a loss."""
    if law.playout is not None:
        return np.append(law.delays > law.playout, True).astype(np.intp)
    count = min(len(law.delays), _MOST_KINDS)
    return np.append(np.arange(len(law.delays)) * count // len(law.delays), count)


def _usual(law: Law, shares: Array) -> int:
    """Return the place of the likeliest delay that is in time, and of equals the middle one."""
    timely = shares[:-1] * (law.played_out_fates(law.delays) != NONE)
    if not timely.any():
        return int(shares.argmax())
    likeliest = np.flatnonzero(timely > (1 - 1e-9) * timely.max())
    return int(likeliest[(len(likeliest) - 1) // 2])


def _tails(chances: Array, fates: Indices, usual: int) -> Array:
    """Let the usual delay stand for any, and another for all that are at least as far from it."""
    delivered, delays = chances[:, :-1], fates[:-1]
    shorter, longer = delivered.cumsum(axis=1), delivered[:, ::-1].cumsum(axis=1)[:, ::-1]
    tails = np.where(delays == usual, shorter[:, -1:], np.where(delays < usual, shorter, longer))
    return np.column_stack([tails * (delivered > 0), chances[:, -1]])


def stretches(fates: Indices, usual: int) -> list[tuple[int, int]]:
    """Return (first, end) of each run of equal fates other than the usual one."""
    edges = [0, *(np.flatnonzero(np.diff(fates)) + 1).tolist(), len(fates)]
    return [(a, b) for a, b in pairwise(edges) if a < b and fates[a] != usual]
