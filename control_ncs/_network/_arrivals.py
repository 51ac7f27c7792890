"""The arrivals on links that send at every step, as a stationary Markov chain.

Saved certificates rely on the order of its modes.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from .._tools._checks import Array, SizeError
from .._tools._markov import stationary
from ._law import NONE, Law
from ._outcomes import LinkMemory, link_outcomes

MAX_MODES = 512


class ArrivalChain(NamedTuple):
    """A stationary Markov chain whose every mode stands for one arrival."""

    arrivals: list[int]
    transition: Array
    stationary: Array


@lru_cache(maxsize=16)
def arrival_chain(law: Law) -> ArrivalChain:
    """Return the chain of a link's arrivals; a mode is an arrival and the memory after it.

    The result is shared, so it must not be changed.
    """
    law = law.played_out()
    # In a stationary chain, the smallest delay only shifts time.
    shifted = replace(law, delays=law.delays - law.shortest)
    rows: dict[LinkMemory, dict[tuple[int, LinkMemory], float]] = {}
    modes: dict[tuple[int, LinkMemory], int] = {}
    pending = [LinkMemory(int(np.argmax(law.stationary)))]
    while pending:
        if (memory := pending.pop()) in rows:
            continue
        rows[memory] = defaultdict(float)
        for tap, _, following, share in link_outcomes(shifted, memory, sends=True):
            rows[memory][tap, following] += share
            modes.setdefault((tap, following), len(modes))
            pending.append(following)
        check_modes(len(modes))

    transition = np.zeros((len(modes), len(modes)))
    for (_, memory), i in modes.items():
        for mode, share in rows[memory].items():
            transition[i, modes[mode]] = share
    weights = stationary(transition)
    assert weights is not None  # the memory is a function of the last few steps of one chain
    kept = np.flatnonzero(weights)
    arrivals = [NONE if tap == NONE else law.shortest + tap for tap, _ in modes]
    return ArrivalChain([arrivals[i] for i in kept], transition[np.ix_(kept, kept)], weights[kept])


def joint_chain(laws: Iterable[Law]) -> tuple[list[tuple[int, ...]], Array, Array]:
    """Return each mode's arrival on every link, the transitions and the stationary distribution."""
    chains = [arrival_chain(law) for law in laws]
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
