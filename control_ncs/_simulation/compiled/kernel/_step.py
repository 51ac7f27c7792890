"""The equations of one step."""

from __future__ import annotations

import numpy as np

from ...._tools._checks import Array, Indices
from .._tables import COPY, PACK, PICK, SUM, Code, Memory, RowOperation, Scratch
from ._jit import compiled, inlined, keep_short, pasted
from ._packs import absolute, gather, load, repeated, store, where
from ._random import draw_normals
from ._sums import add_up, measured

U = np.uint64  # Numba does not test such an index for being negative
_LANE_NUMBERS = np.arange(PACK, dtype=np.int64)


@compiled
def set_row(values: Array, row: int, columns: Array, centre: int, lanes: int) -> None:
    """Give all lanes the same value."""
    keep_short()
    size = repeated(0.0)
    for j in range(len(columns)):
        value = repeated(columns[j])
        if centre:
            value, added = measured(value)
            size += added
        for lane in range(0, lanes, PACK):
            store(values, row + (centre + j) * lanes + lane, value)
    if centre:
        for lane in range(0, lanes, PACK):
            store(values, row + lane, size)


@compiled
def turn_rings(places: Array, step: int, row_length: int, offsets: Indices) -> None:
    """Find the row of each place at a step."""
    for j in range(len(places)):
        place = places[j]
        offsets[j] = (place.ring + ((step - place.lag) & place.mask)) * row_length


@inlined
def _choose(code: Code, operation: RowOperation, step: int, memory: Memory) -> None:
    """Copy, in each lane, the term that its cue names."""
    keep_short()
    values, offsets, cues, lanes = memory.values, memory.offsets, memory.cues, len(memory.bits)
    first, row, cue = operation.first, offsets[U(operation.target)], operation.cue * lanes
    length, idle = (code.centre + operation.columns) * lanes, offsets[code.sources[U(first)]]
    if operation.kind == COPY:
        for at in range(0, length, PACK):
            store(values, row + at, load(values, idle + at))
        return
    second, picked, row_length = code.sources[U(first + 1)], memory.indices, memory.row_length
    if operation.kind == PICK:
        line = code.places[second]
        ring, mask, newest = line.ring, line.mask, step - line.lag + 1
        for lane in range(0, lanes, PACK):
            value = load(cues, cue + lane)
            in_line = (ring + ((newest - value) & mask)) * row_length
            store(picked, lane, where(value == 0, idle, in_line) + load(_LANE_NUMBERS, 0))
    elif operation.end - first > 2:
        for lane in range(lanes):
            place = code.sources[U(first + cues.flat[U(cue + lane)])]
            picked[lane] = offsets[place] + (lane & (PACK - 1))
    else:
        acting = offsets[second]
        for lane in range(0, lanes, PACK):
            is_idle, at = load(cues, cue + lane) == 0, lane
            while at < length:
                chosen = where(is_idle, load(values, idle + at), load(values, acting + at))
                store(values, row + at, chosen)
                at += lanes
        return
    for lane in range(0, lanes, PACK):
        at = lane
        while at < length:
            store(values, row + at, gather(values, at, picked, lane))
            at += lanes


@pasted
def evaluate(code: Code, step: int, memory: Memory, guard: Scratch | None) -> None:
    """Compute a step's signals and the next states. `guard` is None in an unguarded program."""
    values, offsets, lanes, centre = memory.values, memory.offsets, len(memory.bits), code.centre
    turn_rings(code.places, step, memory.row_length, offsets)
    settled = len(code.input_values) - 1
    for j in range(len(code.inputs)):
        place = code.inputs[j]
        if step <= settled + code.places[place].mask:  # later, its whole ring holds the last value
            set_row(values, offsets[place], code.input_values[min(step, settled), j], centre, lanes)
    for j in range(len(code.noises)):
        if memory.is_due[code.noise_phases[j]]:
            row = offsets[code.noises[j]]
            normals = row + centre * lanes
            draw_normals(memory.generators, memory.bits, values, normals)
            if guard is not None:
                for lane in range(0, lanes, PACK):
                    store(values, row + lane, absolute(load(values, normals + lane)))
    for number in range(len(code.operations)):
        operation = code.operations[number]
        if not memory.is_due[U(operation.phases)]:
            continue
        if operation.kind == SUM:
            add_up(code, number, step, memory, guard)
        else:
            _choose(code, operation, step, memory)
