"""What the receiver of a link sees.

A packet's *fate* is its delay, or NONE if it is lost. A step's *arrival* is the delay of the newest
packet that comes in at that step and is newer than all before it, or NONE if there is no such
packet. The loop depends on a link through its arrivals alone.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from .._tools._checks import Array, Indices, SizeError
from .._tools._markov import draw, stationary, thresholds
from ._channel import Channel, played_out
from ._loss import MarkovLoss

NONE = -1
MAX_MODES = 512

# The loss chain's state for the last packet, and for each packet that is still awaited, newest
# first, the probability that it was lost.
_Memory = tuple[int, tuple[float, ...]]


class ArrivalChain(NamedTuple):
    """A stationary Markov chain whose every mode stands for one arrival."""

    arrivals: list[int]
    transition: Array
    stationary: Array


def loss_chain(channel: Channel) -> MarkovLoss:
    """Return a channel's loss as a chain; independent loss has one state."""
    loss = channel.loss
    return loss if isinstance(loss, MarkovLoss) else MarkovLoss([[1]], [loss])


def can_miss(channel: Channel) -> bool:
    """Tell whether a step can pass with no fresh packet."""
    seen = played_out(channel)
    return seen.loss_rate > 0 or len(seen.delays) > 1


def draw_fates(channel: Channel, runs: int, steps: int, rng: np.random.Generator) -> Indices:
    """Return random fates, shaped (runs, steps)."""
    loss = loss_chain(channel)
    states = np.zeros((runs, steps), dtype=np.intp)
    if len(loss.loss) > 1:
        cuts = thresholds(loss.transition)
        states[:, 0] = draw(thresholds(loss.stationary), rng.random(runs))
        for k in range(1, steps):
            states[:, k] = draw(cuts[states[:, k - 1]], rng.random(runs))
    delays = rng.choice(list(channel.delays), (runs, steps), p=list(channel.delays.values()))
    return np.where(rng.random((runs, steps)) < loss.loss[states], NONE, delays)


def arrivals_of(fates: Indices, playout: int | None = None) -> Indices:
    """Return the arrivals that follow from fates, both shaped (runs, steps)."""
    if playout is not None:
        fates = np.where((fates == NONE) | (fates > playout), NONE, playout)
    steps = fates.shape[1]
    time = np.arange(steps)
    stamp = np.full(fates.shape, -1)
    for delay in np.unique(fates[(fates != NONE) & (fates < steps)])[::-1]:
        sent = slice(0, steps - delay)
        stamp[:, delay:] = np.where(fates[:, sent] == delay, time[sent], stamp[:, delay:])
    fresh = np.diff(np.maximum.accumulate(stamp, axis=1), axis=1, prepend=-1) > 0
    return np.where(fresh, time - stamp, NONE)


def _outcomes(
    memory: _Memory, loss: MarkovLoss, shares: Array
) -> Iterator[tuple[int, _Memory, float]]:
    """Yield (extra delay or NONE, next memory, probability) for one step.

    `shares[j]` is the probability of the smallest delay plus j. Time is shifted by the smallest
    delay, so a packet enters at the first step at which it could arrive. Independent loss says
    nothing about other packets, so it is left undrawn and the memory is only an age.
    """
    previous, awaited = memory
    for state, (move, lost) in enumerate(zip(loss.transition[previous], loss.loss, strict=True)):
        entries = [(lost, 1.0)] if len(loss.loss) == 1 else [(0.0, 1 - lost), (1.0, lost)]
        for entry, weight in entries:
            for age, rest, share in _arrive((entry, *awaited), shares):
                while rest and rest[-1] == 1:
                    rest = rest[:-1]
                if move * weight * share > 0:
                    yield age, (state, rest), move * weight * share


def _arrive(
    packets: tuple[float, ...], shares: Array
) -> Iterator[tuple[int, tuple[float, ...], float]]:
    """Yield (the newest packet to arrive now, those still awaited after it, probability)."""
    none_newer = 1.0
    for age, lost in enumerate(packets):
        alive = 1 - lost
        overdue = lost + alive * shares[age:].sum()
        yield age, packets[:age], none_newer * alive * shares[age] / overdue
        none_newer *= (lost + alive * shares[age + 1 :].sum()) / overdue
    yield NONE, packets[: len(shares) - 1], none_newer


@lru_cache(maxsize=16)
def arrival_chain(channel: Channel) -> ArrivalChain:
    """Return the chain of a link's arrivals; a mode is an arrival and the memory after it.

    The result is shared, so it must not be changed.
    """
    channel = played_out(channel)
    loss = loss_chain(channel)
    first = min(channel.delays)
    shares = np.array([channel.delays.get(d, 0.0) for d in range(first, max(channel.delays) + 1)])
    rows: dict[_Memory, dict[tuple[int, _Memory], float]] = {}
    modes: dict[tuple[int, _Memory], int] = {}
    pending: list[_Memory] = [(int(np.argmax(loss.stationary)), ())]
    while pending:
        if (memory := pending.pop()) in rows:
            continue
        rows[memory] = defaultdict(float)
        for age, following, share in _outcomes(memory, loss, shares):
            rows[memory][age, following] += share
            modes.setdefault((age, following), len(modes))
            pending.append(following)
        check_modes(len(modes))
    transition = np.zeros((len(modes), len(modes)))
    for (_, memory), i in modes.items():
        for mode, share in rows[memory].items():
            transition[i, modes[mode]] = share
    weights = stationary(transition)
    assert weights is not None  # the memory is a function of the last few steps of one chain
    kept = np.flatnonzero(weights)
    arrivals = [NONE if age == NONE else first + age for age, _ in modes]
    return ArrivalChain([arrivals[i] for i in kept], transition[np.ix_(kept, kept)], weights[kept])


def joint_chain(channels: Iterable[Channel]) -> tuple[list[tuple[int, ...]], Array, Array]:
    """Return each mode's arrival on every link, the transitions and the stationary distribution."""
    chains = [arrival_chain(channel) for channel in channels]
    check_modes(math.prod(len(chain.arrivals) for chain in chains))
    return (
        list(itertools.product(*(chain.arrivals for chain in chains))),
        reduce(np.kron, (chain.transition for chain in chains), np.ones((1, 1))),
        reduce(np.kron, (chain.stationary for chain in chains), np.ones(1)),
    )


def check_modes(count: int) -> None:
    """Refuse a chain with too many modes."""
    if count > MAX_MODES:
        raise SizeError(
            f"the links need more than the limit of {MAX_MODES} modes; give a link with a wide "
            "range of delays a playout buffer, as in Channel(delay, loss, playout=...), or let "
            "signals share a link (simulate and estimate_risk have no such limit)"
        )
