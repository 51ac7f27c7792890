"""Calls of the kernel on some runs, and the memory that it works in."""

from __future__ import annotations

import hashlib
import math
from typing import Any

import numpy as np

from ..._tools._checks import Array
from ._tables import PACK, Code, Counts, KernelProgram, LinkStates, Memory, Scratch

_CACHE_LINE = 8  # numbers
_CACHE_BYTES = 250_000  # the rows that a step uses should fit the second cache
_MOST_BYTES, _MOST_LANES = 10_000_000, 31 * PACK


def shape_of(code: Code) -> tuple[int, int]:
    """Return the rows and the columns of the values."""
    rows = int((code.places["ring"] + code.places["mask"]).max()) + 1
    return rows, code.centre + code.state_values.shape[1]


def lanes_for(code: Code) -> int:
    """Return the number of runs in a block."""
    rows, columns = shape_of(code)
    # The rows of a delay line that are at rest take memory, but no room in the cache.
    cached = _CACHE_BYTES // (8 * len(code.places) * columns)
    held = _MOST_BYTES // (8 * rows * columns)
    packs = max(min(cached, held, _MOST_LANES) // PACK, 1)
    # With an odd number, the same lane of different arrays falls into different sets of the cache.
    return (packs if packs % 2 else packs - 1) * PACK


class Batch:
    """Runs with consecutive numbers, which the kernel takes a block at a time."""

    def __init__(self, program: KernelProgram, seed: int, runs: range) -> None:
        self.program = program = KernelProgram(*map(_plain, program))
        lanes = min(lanes_for(program.code), PACK * math.ceil(max(len(runs), 1) / PACK))
        self.memory, self.counts = _memory(program, lanes), _counts(program)
        self._link_states = _link_states(program, lanes)
        self._scratch = _scratch(program, self.counts.work) if program.code.centre else None
        digest = hashlib.sha256(f"runs of {seed}".encode()).digest()
        self._key = np.frombuffer(digest, dtype="<u8").astype(np.uint64)
        self._progress = np.array([runs.start, runs.stop, 0, 0], dtype=np.int64)

    @property
    def is_done(self) -> bool:
        """Whether all runs have ended."""
        return bool(self._progress[0] >= self._progress[1])

    def advance(self, step_work: float, most_work: float) -> None:
        """Go on for about `most_work`, if one step of one run takes `step_work`."""
        from .kernel import advance

        state = self._link_states, self.memory, self._scratch, self.counts
        block_work = float(step_work) * len(self.memory.alive)
        advance(*self.program, *state, self._key, self._progress, block_work, float(most_work))


def _whole(*shape: int) -> Array:
    return _aligned(*shape).view(np.int64)


def _memory(program: KernelProgram, lanes: int) -> Memory:
    (rows, columns), signals = shape_of(program.code), len(program.limits.places)
    # The padding keeps rows from competing for the same sets of the cache.
    row_length = columns * lanes + _CACHE_LINE
    return Memory(
        values=_aligned(rows * row_length),
        row_length=row_length,
        offsets=_whole(len(program.code.places)),
        is_due=_whole(len(program.calendar.periods)),
        cues=_whole(program.links.cue_rows, lanes),
        generators=_aligned(4, lanes).view(np.uint64),
        bits=_aligned(lanes).view(np.uint64),
        indices=_whole(lanes),
        drift=_aligned(signals, lanes),
        lowest=_aligned(signals, lanes + PACK),
        highest=_aligned(signals, lanes + PACK),
        alive=_whole(lanes),
        failed=_whole(lanes),
        bad=np.zeros((lanes, 2 << len(program.starts.splits)), dtype=np.uint8),
    )


def _link_states(program: KernelProgram, lanes: int) -> LinkStates:
    senders, timers = program.links.senders, program.links.timers
    return LinkStates(
        chain=_whole(len(senders), lanes),
        stamps=_whole(int((senders["mask"] + 1).sum()), lanes),
        newest=_whole(len(senders), lanes),
        born=_whole(len(timers), lanes),
        is_raised=_whole(len(senders)),
    )


def _scratch(program: KernelProgram, work: Array) -> Scratch:
    entries, coordinates = program.limits.entries, program.starts.vertices.shape[1]
    rows = int((entries["end"] - entries["first"]).max(initial=0))
    return Scratch(
        offset=np.zeros(rows),
        slopes=np.zeros((rows, coordinates)),
        allowance=np.zeros(rows),
        by_row=np.zeros((4, rows)),
        by_coordinate=np.zeros((4, coordinates)),
        square=np.zeros((rows, rows)),
        work=work,
    )


def _counts(program: KernelProgram) -> Counts:
    limits, starts = program.limits, program.starts
    return Counts(
        by_cell=_whole(1 << len(starts.splits)),
        by_limit=_whole(len(limits.entries)),
        by_step=_whole(limits.horizon // limits.bin_length + 1),
        by_rounding=_whole(1),
        influence=np.zeros(starts.vertices.shape[1]),
        work=np.zeros(1),
    )


def _plain(table: Any) -> Any:
    """Return a table with plain arrays, since each other kind would get a kernel of its own."""
    parts = [np.require(one, None, ["C", "W", "E"]) if np.ndim(one) else one for one in table]
    return type(table)(*parts)


def _aligned(*shape: int) -> Array:
    """Return zeros that begin at a cache line."""
    count = math.prod(shape)
    spare = np.zeros(count + _CACHE_LINE)
    first = -(spare.ctypes.data // 8) % _CACHE_LINE
    return spare[first : first + count].reshape(shape)
