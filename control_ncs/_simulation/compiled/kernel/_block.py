"""Blocks of runs, from their starts to their counts."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...._tools._checks import Array, Indices
from .._tables import Calendar, Code, Counts, Limits, Links, LinkStates, Memory, Scratch, Starts
from ._jit import compiled, entry_point, fill, fingerprint, keep_short
from ._packets import empty_links, set_cues
from ._random import seed_lanes
from ._step import evaluate, set_row, turn_rings
from ._watching import watch


@compiled
def _begin(code: Code, memory: Memory, key: Array, run: int, end: int) -> None:
    keep_short()
    lanes = len(memory.bits)
    seed_lanes(memory.generators, key, run)
    fill(memory.values, 0.0)
    fill(memory.drift, 0.0)
    turn_rings(code.places, np.int64(0), memory.row_length, memory.offsets)
    for j, place in enumerate(code.states):
        set_row(memory.values, memory.offsets[place], code.state_values[j], code.centre, lanes)
    for lane in range(lanes):
        memory.alive[lane] = run + lane < end


@compiled
def _finish(failed: Indices, marks: Array, by_cell: Indices) -> None:
    """Count the bad cells, and clear their marks."""
    keep_short()
    cells = len(by_cell)
    for lane in range(len(failed)):
        if failed[lane]:
            bad = marks[lane]
            for cell in range(cells):
                by_cell[cell] += bad[cells + cell]
            fill(bad, 0.0)
            failed[lane] = 0


@compiled
def _find_due(calendar: Calendar, step: int, is_due: Indices) -> None:
    for j in range(len(is_due)):
        is_due[j] = calendar.marks[calendar.firsts[j] + step % calendar.periods[j]]


def _kernel(sources: int) -> Any:
    """Return the entry point. Numba's cache is keyed by its closure, which holds `sources`."""

    def advance(
        code: Code,
        calendar: Calendar,
        links: Links,
        limits: Limits,
        starts: Starts,
        link_states: LinkStates,
        memory: Memory,
        scratch: Scratch | None,
        counts: Counts,
        key: Array,
        progress: Indices,
        step_work: float,
        most_work: float,
    ) -> int:
        """Go on from `progress`, (run, end of runs, step, live runs), for at most `most_work`."""
        keep_short()
        run, end, step = progress[0], progress[1], progress[2]
        spent, alive = -counts.work[0], progress[3]
        while run < end and spent + counts.work[0] < most_work:
            if step == 0:
                _begin(code, memory, key, run, end)
                empty_links(links.senders, link_states, memory.cues)
                alive = min(len(memory.alive), end - run)
            _find_due(calendar, step, memory.is_due)
            begin = -1 if step == 0 else step  # a link that is read a step ahead begins early
            for link_step in range(begin, step + 1):
                set_cues(links, link_step, link_states, memory)
            evaluate(code, step, memory, scratch)
            alive -= watch(code, limits, starts, step, memory, scratch, counts)
            step, spent = step + 1, spent + step_work
            if step > limits.horizon or not alive:
                _finish(memory.failed, memory.bad, counts.by_cell)
                run, step = run + len(memory.alive), 0
        progress[0], progress[2], progress[3] = run, step, alive
        return sources

    return entry_point(advance, sources)


advance = _kernel(fingerprint())
