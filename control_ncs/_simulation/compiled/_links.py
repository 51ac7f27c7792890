"""A wiring's channels as tables."""

from __future__ import annotations

import numpy as np

from ..._loop._wiring import Wiring
from ..._network._arrivals import can_miss, loss_chain
from ..._network._channel import played_out
from ..._tools._checks import Array, Indices
from ..._tools._markov import thresholds
from ._tables import UNIFORM_BITS, Links


def _cuts(probabilities: Array) -> Indices:
    return np.rint(probabilities * 2.0**UNIFORM_BITS).astype(np.int64)


def link_tables(wiring: Wiring) -> Links:
    """Return the tables. A link that never misses a step gets no chain states and no draws."""
    channels = [played_out(channel) for channel in wiring.links.values()]
    chains = [loss_chain(one) for one in channels]
    most_states = max((len(chain.loss) for chain in chains), default=1)
    most_delays = max((len(one.delays) for one in channels), default=1)
    shapes = (6,), (most_states + 1, most_states), (most_states,), (most_delays,), (most_delays,)
    tables = Links(*(np.zeros((len(channels), *shape), dtype=np.int64) for shape in shapes))
    ring_start = 0
    for link, (channel, chain) in enumerate(zip(channels, chains, strict=True)):
        delays, shares = map(np.array, zip(*sorted(channel.delays.items()), strict=True))
        extra, states = delays - delays[0], len(chain.loss)
        ring_length = 1 << int(extra[-1]).bit_length()
        first_step = delays[0] - (link in wiring.read_ahead)
        is_open = ((chain.loss > 0) & (chain.loss < 1)).any()
        counts = states * can_miss(channel), len(delays)
        tables.sizes[link] = first_step, *counts, is_open, ring_start, ring_length - 1
        moves = np.vstack([chain.transition, chain.stationary])
        tables.moves[link, : states + 1, : states - 1] = _cuts(thresholds(moves))
        tables.losses[link, :states] = _cuts(chain.loss)
        tables.waits[link, : len(delays) - 1] = _cuts(thresholds(shares))
        tables.extra_delays[link, : len(delays)] = extra
        ring_start += ring_length
    return tables
