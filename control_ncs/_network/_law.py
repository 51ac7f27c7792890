"""What a link does to its packets, as data. Proofs, simulators and searches all read this."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._tools._checks import Array, Indices
from .._tools._markov import distinct, draw, thresholds

NONE = -1  # the fate of a lost packet, and the cue at a step at which nothing happens


@dataclass(frozen=True, eq=False)
class Law:
    """A stationary Markov chain that moves once per packet, and decides the packet's *fate*.

    A packet that is sent in state i is lost with probability ``loss[i]``. Otherwise it takes
    ``delays[j]`` steps with probability ``shares[i, j]``. Its fate is that delay, or NONE.
    """

    transition: Array  # (states, states)
    stationary: Array  # (states,)
    loss: Array  # (states,)
    delays: Indices  # increasing
    shares: Array  # (states, delays)
    playout: int | None = None  # the age at which the receiver's buffer lets a packet go

    @property
    def shortest(self) -> int:
        """The smallest delay."""
        return int(self.delays[0])

    @property
    def longest(self) -> int:
        """The largest delay."""
        return int(self.delays[-1])

    @property
    def loss_rate(self) -> float:
        """The long-run share of packets that are lost."""
        return min(1.0, float(self.stationary @ self.loss))

    @property
    def can_miss(self) -> bool:
        """Whether the receiver can go without a fresh packet, if one is sent at every step."""
        received = self.played_out()
        return received.loss_rate > 0 or len(received.delays) > 1

    @cached_property
    def first_alike(self) -> Indices:
        """For each state, the first state whose packets have the same distribution of delays."""
        firsts, groups = distinct(self.shares.astype(float))
        return firsts[groups]

    def played_out(self) -> Law:
        """Return the law as it looks from behind the playout buffer, if there is one."""
        return self if self.playout is None else self._behind_buffer

    @cached_property
    def _behind_buffer(self) -> Law:
        late = np.array([sum(row[self.delays > self.playout]) for row in self.shares])
        return replace(
            self,
            loss=np.minimum(self.loss + (1 - self.loss) * late, 1),
            delays=np.array([self.playout]),
            shares=np.ones((len(self.loss), 1)),
            playout=None,
        )

    def played_out_fates(self, fates: Indices) -> Indices:
        """Return fates as they look from behind the playout buffer, if there is one."""
        if self.playout is None:
            return fates
        return np.where((fates == NONE) | (fates > self.playout), NONE, self.playout)

    def draw(self, runs: int, packets: int, rng: np.random.Generator) -> Indices:
        """Return random fates, shaped (runs, packets)."""
        states = np.zeros((runs, packets), dtype=np.intp)
        if len(self.loss) > 1 and packets:
            cuts = thresholds(self.transition)
            states[:, 0] = draw(thresholds(self.stationary), rng.random(runs))
            for k in range(1, packets):
                states[:, k] = draw(cuts[states[:, k - 1]], rng.random(runs))
        uniform, delays = rng.random((runs, packets)), np.empty_like(states)
        delays[:] = self.delays[0]
        for state in np.unique(self.first_alike) if len(self.delays) > 1 else ():
            chosen = self.first_alike[states] == state
            picks = np.searchsorted(thresholds(self.shares[state]), uniform[chosen], side="right")
            delays[chosen] = self.delays[picks]
        return np.where(rng.random((runs, packets)) < self.loss[states], NONE, delays)

    @cached_property
    def _key(self) -> tuple[object, ...]:
        tables = self.transition, self.stationary, self.loss, self.delays, self.shares
        return *(np.asarray(table, dtype=float).tobytes() for table in tables), self.playout

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Law) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)
