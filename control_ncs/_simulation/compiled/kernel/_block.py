"""Blocks of runs, from their starts to their counts."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...._tools._checks import Array, Indices
from .._tables import Code, Counts, Limits, Links, Memory, Scratch, Starts
from ._arithmetic import evaluate, set_row, turn_rings
from ._jit import compiled, entry_point, fill, fingerprint
from ._packets import empty_links, send_packets
from ._random import seed_lanes
from ._watching import watch


@compiled
def _begin(code: Code, links: Links, memory: Memory, key: Array, run: int, end: int) -> None:
    lanes = len(memory.bits)
    seed_lanes(memory.generators, key, run)
    empty_links(links, memory)
    fill(memory.values, 0.0)
    fill(memory.drift, 0.0)
    turn_rings(code.places, np.int64(0), memory.rows)
    for j, place in enumerate(code.states):
        set_row(memory.values[memory.rows[place]], code.state_values[j], code.centre, lanes)
    for lane in range(lanes):
        memory.alive[lane] = run + lane < end


@compiled
def _finish(memory: Memory, by_cell: Indices) -> None:
    """Count the bad cells, and clear their marks."""
    cells = len(by_cell)
    for lane in range(len(memory.failed)):
        if memory.failed[lane]:
            bad = memory.bad[lane]
            for cell in range(cells):
                by_cell[cell] += bad[cells + cell]
            fill(bad, 0.0)
            memory.failed[lane] = 0


def _kernel(sources: int) -> Any:
    """Return the entry point. Numba's cache is keyed by its closure, which holds `sources`."""

    def advance(
        code: Code,
        links: Links,
        limits: Limits,
        starts: Starts,
        memory: Memory,
        scratch: Scratch | None,
        counts: Counts,
        key: Array,
        clock: Indices,
        step_work: float,
        most_work: float,
    ) -> int:
        """Go on from `clock`, (run, end of runs, step, live runs), for at most `most_work`."""
        run, end, step = clock[0], clock[1], clock[2]
        spent, alive = -counts.work[0], clock[3]
        while run < end and spent + counts.work[0] < most_work:
            if step == 0:
                _begin(code, links, memory, key, run, end)
                alive = min(len(memory.alive), end - run)
                send_packets(links, step - 1, memory)  # for a link that is read a step ahead
            send_packets(links, step, memory)
            evaluate(code, step, memory)
            alive -= watch(code, limits, starts, step, memory, scratch, counts)
            step, spent = step + 1, spent + step_work
            if step > limits.horizon or not alive:
                _finish(memory, counts.by_cell)
                run, step = run + len(memory.alive), 0
        clock[0], clock[2], clock[3] = run, step, alive
        return sources

    return entry_point(advance)


advance = _kernel(fingerprint())
