"""The interpreter: all instructions of a step, for some lanes."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ...._network._law import NONE
from ...._tools._checks import Array, Indices
from ...compiled.kernel._jit import compiled, entry_point, fingerprint
from .. import _tables as op
from .._tables import CENTRE, HIGH, LOW, NEVER, TINY, EnclosingCode, Lanes
from ._ellipsoid import carry
from ._forms import EXACT, INEXACT, add_up, choose, follow_line, narrow, separate, set_point


@compiled
def _watch(value: Array, number: int, limit: Any, step: int, lanes: Lanes) -> None:
    """Compare a value that has just been narrowed with its limit. NaN is not clear."""
    for lane in range(value.shape[1]):
        low, high, centre = value[LOW, lane], value[HIGH, lane], value[CENTRE, lane]
        exact, inexact = lanes.scratch[EXACT, lane], lanes.scratch[INEXACT, lane]
        distance = min(limit.high - centre, centre - limit.low)
        lanes.looseness[lane] += inexact / (inexact + abs(distance) + TINY) if low <= high else 1
        if limit.low <= low and high <= limit.high:
            continue
        if lanes.failed_step[lane] == NEVER:
            lanes.failed_step[lane], lanes.failed_limit[lane] = step, number
        if low <= high and exact - inexact > distance:
            lanes.is_hopeless[lane] = 1


@compiled
def _known(code: EnclosingCode, which: int, step: int) -> float:
    """Return an entry of a series, or for the number after the last of them, the time."""
    steps, count = code.series.shape
    return step * code.dt if which == count else code.series[min(step, steps - 1), which]


def _kernel(sources: int) -> Any:
    """Return the entry point. Numba's cache is keyed by its closure, which holds `sources`."""

    def advance(
        code: EnclosingCode,
        metric: Array,
        cues: Indices,
        noise: Array,
        lanes: Lanes,
        first: int,
        end: int,
        keeps_states: bool,
    ) -> int:
        """Run the steps from `first` to before `end`. Step -1 makes the starts.

        `cues` and `noise` are shaped (runs, steps, streams). With `keeps_states`, the caller has
        written the states.
        """
        values, scratch, columns, runs = lanes.values, lanes.scratch, code.columns, lanes.runs
        for step in range(first, end):
            if step >= 0 and not keeps_states:
                carry(code, code.updates if step else code.starts, step, metric, lanes)
            begin, stop = (0, code.once) if step < 0 else (code.once, len(code.instructions))
            for number in range(begin, stop):
                todo = code.instructions[number]
                operation, out, which = todo.operation, values[todo.target], todo.which
                if operation < op.SUM:
                    follow_line(values, todo, code.numbers[todo.first : todo.end], scratch)
                elif operation == op.SUM:
                    add_up(out, todo.rows, values, code.terms[todo.first : todo.end])
                elif operation == op.NARROW or operation == op.WATCH:
                    narrow(out, todo.rows, columns, scratch)
                    if operation == op.WATCH:
                        limit = code.limits[which]
                        if limit.first <= step <= limit.last:
                            _watch(out, which, limit, step, lanes)
                elif operation == op.CHOOSE:
                    for lane in range(len(runs)):
                        scratch[0, lane] = cues[runs[lane], step, which] - NONE
                    choose(out, todo.rows, values, code.terms[todo.first : todo.end], scratch[0])
                elif operation == op.NOISE:
                    for lane in range(len(runs)):
                        set_point(out, lane, noise[runs[lane], step, which])
                elif operation == op.SERIES:
                    for lane in range(len(runs)):
                        set_point(out, lane, _known(code, which, step))
                else:
                    if operation == op.REMEMBER:
                        which += columns.remembered + step % columns.memory * columns.bounded
                    separate(out, todo.rows, values[todo.a], which)
        return sources

    return entry_point(advance, sources)


advance = _kernel(fingerprint(Path(__file__).parent))
