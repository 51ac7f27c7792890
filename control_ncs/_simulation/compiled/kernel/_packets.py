"""Links and clocks, packet by packet. They set the cues that the equations read.

A link draws at the same steps in every lane, also in those in which it does not send, so a run's
random numbers do not depend on the other runs of its block.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...._tools._checks import Array, Indices
from .._tables import NO_TRIGGER, PACK, UNIFORM_BITS, Links, LinkStates, Memory, Timer
from ._jit import compiled, fill, inlined, pasted
from ._packs import gather, load, repeated, store, take_lane, true_lanes, where
from ._random import fill_bits

U = np.uint64  # Numba does not test such an index for being negative
_SPARE_BITS = 64 - UNIFORM_BITS
_LONG_AGO = -(2.0**61)


@inlined
def _by_state(table: Indices, count: int, chain: Indices, lane: int) -> Any:
    """Return, for a pack of lanes, the entry for each one's state among `count` entries."""
    if count == 1:
        return repeated(table[0])
    if count > 3:
        return gather(table, 0, chain, lane)
    state = load(chain, lane)
    return where(state == 0, table[0], where(state == 1, table[1], table[2]))


@compiled
def _move_chain(moves: Indices, states: int, bits: Array, chain: Indices, moved: Indices) -> None:
    for lane in range(0, len(chain), PACK):
        uniform, following = load(bits, lane) >> _SPARE_BITS, repeated(states - 1)
        for j in range(states - 1):
            following += where(uniform < _by_state(moves[j], states + 1, chain, lane), -1, 0)
        store(moved, lane, following)


@compiled
def _lose(losses: Indices, states: int, bits: Array, chain: Indices, cue: Indices) -> None:
    """Set the cue to 1 for each packet that is not lost. A loss of 0 or 1 takes any bits."""
    for lane in range(0, len(chain), PACK):
        uniform = load(bits, lane) >> _SPARE_BITS
        store(cue, lane, where(uniform < _by_state(losses, states, chain, lane), 0, 1))


@compiled
def _keep_sent(sends: Indices, moved: Indices, chain: Indices, cue: Indices) -> None:
    """Let a draw take effect only in the lanes in which the link sends."""
    for lane in range(0, len(chain), PACK):
        is_idle = load(sends, lane) == 0
        state = where(is_idle, load(chain, lane), load(moved, lane))
        store(cue, lane, where(is_idle, 0, load(cue, lane)))
        store(chain, lane, state)


@inlined
def _delay(
    links: Links, link: int, stamp: int, bits: Array, cue: Indices, states: LinkStates
) -> None:
    """Give the packets that are not lost their delays, and note when they are due."""
    sender, chain, extra_delays = links.senders[link], states.chain[link], links.extra_delays[link]
    waits, least_waits = links.waits[link], links.least_waits[link]
    ring, mask, unguided_bits = sender.ring, sender.mask, UNIFORM_BITS - links.guide_bits
    for first in range(0, len(cue), PACK):
        under_way = true_lanes(load(cue, first) > 0)
        while under_way:
            i, under_way = take_lane(under_way)
            lane = U(first + i)
            uniform, state = np.int64(bits[lane] >> U(_SPARE_BITS)), U(chain[lane])
            j = least_waits[state, U(uniform >> unguided_bits)]
            while uniform >= waits[state, U(j)]:
                j += 1
            # It overwrites any earlier packet that is due at the same step.
            states.stamps[U(ring + ((stamp + extra_delays[U(j)]) & mask)), lane] = stamp


@compiled
def _receive(due: Indices, stamp: int, newest: Indices, cue: Indices) -> None:
    """Take the packets that are due, if they are fresh. One that was read never is again."""
    for lane in range(0, len(cue), PACK):
        arriving, known = load(due, lane), load(newest, lane)
        is_fresh = arriving > known
        store(cue, lane, where(is_fresh, 1 + stamp - arriving, 0))
        store(newest, lane, where(is_fresh, arriving, known))


@compiled
def _age(timer: Timer, step: int, arrival: Indices, born: Indices, cue: Indices) -> None:
    """Find the entry of each lane's newest packet that is in force."""
    for lane in range(len(cue)):
        if arrival[lane]:
            born[lane] = step - timer.counts_delay * (timer.shortest + arrival[lane] - 1)
        age = step - born[lane]
        if age < timer.lifetime:
            cue[lane] = 1 + np.int64(U(age) // U(timer.period))
        else:
            cue[lane] = timer.last_cue


@pasted
def set_cues(links: Links, step: int, states: LinkStates, memory: Memory) -> None:
    """Set the cues that the equations read at a step."""
    generators, bits, is_due = memory.generators, memory.bits, memory.is_due
    for link in range(len(links.senders)):
        sender = links.senders[link]
        cue, chain = memory.cues[sender.cue], states.chain[link]
        stamp = step - sender.first_step
        if stamp < 0:
            continue
        if is_due[sender.draw_phases]:
            is_triggered, moved = sender.trigger != NO_TRIGGER, chain
            if sender.states > 1:
                fill_bits(generators, bits)
                moved = memory.indices if is_triggered else chain
                _move_chain(links.moves[link], sender.states, bits, chain, moved)
            if sender.loss_is_open:
                fill_bits(generators, bits)
            _lose(links.losses[link], sender.states, bits, moved, cue)
            if is_triggered:
                _keep_sent(memory.cues[sender.trigger], moved, chain, cue)
            if sender.delays > 1:
                fill_bits(generators, bits)
            if sender.mask:
                _delay(links, link, stamp + sender.wait, bits, cue, states)
            states.is_raised[link] = 1
        if is_due[sender.arrival_phases]:
            if sender.mask:
                due = states.stamps[sender.ring + (stamp & sender.mask)]
                _receive(due, stamp, states.newest[link], cue)
            states.is_raised[link] = 1
        elif states.is_raised[link]:
            fill(cue, 0.0)
            states.is_raised[link] = 0
    for j in range(len(links.timers)):
        timer = links.timers[j]
        if is_due[timer.phases]:
            _age(timer, step, memory.cues[timer.arrival], states.born[j], memory.cues[timer.cue])


@compiled
def empty_links(senders: Array, states: LinkStates, cues: Indices) -> None:
    """Prepare the links for step 0."""
    fill(states.stamps, -1.0)
    fill(states.newest, -1.0)
    fill(states.born, _LONG_AGO)
    fill(cues, 0.0)
    for link in range(len(senders)):
        count = senders[link].states
        fill(states.chain[link], float(count if count > 1 else 0))
