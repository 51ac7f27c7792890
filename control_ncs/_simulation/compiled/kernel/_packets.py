"""Links, packet by packet.

A packet's fate is drawn at the first step at which it could arrive, so the smallest delay is free.
"""

from __future__ import annotations

import numpy as np

from ...._tools._checks import Array, Indices
from .._tables import UNIFORM_BITS, Links, Memory
from ._jit import compiled, fill
from ._random import fill_bits

_SPARE_BITS = np.uint64(64 - UNIFORM_BITS)


@compiled
def _uniform(bits: np.uint64) -> np.int64:
    return np.int64(bits >> _SPARE_BITS)


@compiled
def _move_chain(moves: Indices, states: int, bits: Array, chain: Indices) -> None:
    if states == 2:
        from_first, from_second, from_start = moves[0, 0], moves[1, 0], moves[2, 0]
        for i in range(len(bits)):
            cut = from_first if chain[i] == 0 else from_second if chain[i] == 1 else from_start
            chain[i] = _uniform(bits[i]) >= cut
        return
    for i in range(len(bits)):
        following = 0
        for j in range(states - 1):
            following += _uniform(bits[i]) >= moves[chain[i], j]
        chain[i] = following


@compiled
def _survive(losses: Indices, states: int, bits: Array, chain: Indices, kept: Indices) -> None:
    """Decide which packets are not lost. A loss of 0 or 1 gives its answer for any bits."""
    if states <= 2:
        in_first, in_second = losses[0], losses[states - 1]
        for i in range(len(bits)):
            kept[i] = _uniform(bits[i]) >= (in_first if chain[i] == 0 else in_second)
        return
    for i in range(len(bits)):
        kept[i] = _uniform(bits[i]) >= losses[chain[i]]


@compiled
def _deliver(links: Links, link: int, packet: int, memory: Memory) -> None:
    """Give the surviving packets their delays, and find the newest that is due now and fresh."""
    _, _, delays, _, ring, mask = links.sizes[link]
    bits, drawn, stamps = memory.bits, memory.whole[0], memory.stamps
    arrivals, newest = memory.arrivals[link], memory.newest[link]
    fill_bits(memory.generators, bits)
    for i in range(len(bits)):
        drawn[i] = 0
    for j in range(delays - 1):
        cut = links.waits[link, j]
        for i in range(len(bits)):
            drawn[i] += _uniform(bits[i]) >= cut
    # A later packet overwrites an earlier one, and a stamp that was read is never fresh again.
    for i in range(len(bits)):
        if arrivals[i]:
            stamps[ring + ((packet + links.extra_delays[link, drawn[i]]) & mask), i] = packet
    due = stamps[ring + (packet & mask)]
    for i in range(len(bits)):
        arrivals[i] = 1 + packet - due[i] if due[i] > newest[i] else 0
        newest[i] = max(newest[i], due[i])


@compiled
def send_packets(links: Links, step: int, memory: Memory) -> None:
    """Set the arrivals that the equations read at a step."""
    for link in range(len(links.sizes)):
        first_step, states, delays, loss_is_open, _, _ = links.sizes[link]
        if step < first_step or not states:
            continue
        bits, chain = memory.bits, memory.chain[link]
        if states > 1:
            fill_bits(memory.generators, bits)
            _move_chain(links.moves[link], states, bits, chain)
        if loss_is_open:
            fill_bits(memory.generators, bits)
        _survive(links.losses[link], states, bits, chain, memory.arrivals[link])
        if delays > 1:
            _deliver(links, link, step - first_step, memory)


@compiled
def empty_links(links: Links, memory: Memory) -> None:
    """Prepare the links for step 0."""
    fill(memory.stamps, -1.0)
    fill(memory.newest, -1.0)
    fill(memory.arrivals, 0.0)
    for link in range(len(links.sizes)):
        fill(memory.chain[link], float(links.sizes[link, 1]))  # the row that starts the chain
