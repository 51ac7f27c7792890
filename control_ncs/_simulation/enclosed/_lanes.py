"""Enclosing given runs in given cells: drawing the runs, and feeding the kernel."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._network._traffic import cues_of, draw_fates
from ..._tools._checks import Array, Indices
from . import _tables as op
from ._model import Translated
from ._ranges import Cells
from ._tables import CENTRE, FIRST_COLUMN, HIGH, LOW, NEVER, REST, SIZE, SLACK, Lanes

LANES = 32
_CALL_WORK = 3e7  # rough nanoseconds, after which the kernel returns so that Ctrl+C is seen


class DrawnRuns(NamedTuple):
    """All that is random in some runs, each shaped (runs, steps, streams)."""

    cues: Indices
    normals: Array


class Findings(NamedTuple):
    """What the enclosures show, with an entry for each pair of a run and a cell; see Lanes."""

    failed_step: Indices
    failed_limit: Indices
    is_hopeless: Indices
    looseness: Array

    @property
    def in_doubt(self) -> NDArray[np.bool_]:
        """Whether some limit is not proven to hold."""
        return self.failed_step != NEVER


def draw_runs(model: Translated, count: int, seed: np.random.SeedSequence) -> DrawnRuns:
    """Draw runs with NumPy's older interface, whose numbers no later version may change."""
    rng, times = np.random.RandomState(np.random.PCG64(seed)), model.horizon + 1
    fates = draw_fates(model.schedule, count, times, rng)  # type: ignore[arg-type]
    cues = np.empty((count, times, len(model.schedule.cues)), dtype=np.int64)
    for number, cue in enumerate(cues_of(model.schedule, fates, times)):
        cues[:, :, number] = cue
    return DrawnRuns(cues, rng.standard_normal((count, times, model.noises)))


def step_work(model: Translated) -> float:
    """Return the rough nanoseconds of one step in one lane."""
    code, n = model.code, len(model.code.states)
    instructions, columns = code.instructions[code.once :], code.columns
    operations = instructions["operation"]
    is_scalar = (operations < op.SUM) & (operations != op.MULTIPLY)
    passes = 0.4 * instructions["rows"].sum() + 0.3 * code.terms["rows"].sum()
    errors = columns.end - columns.errors + columns.bounded
    joining = 0.7 * n * columns.end + 0.25 * n * n * (n + 2 * errors + 6)
    return float(10 + 3 * len(instructions) + 16 * is_scalar.sum() + passes + joining)


def cell_work(model: Translated) -> float:
    """Return the rough nanoseconds of one run in one cell."""
    return 3000 + step_work(model) * (model.horizon + 1)


def new_lanes(model: Translated, runs: Indices, cells: Cells) -> Lanes:
    """Return the memory of these runs in these cells, before the first instruction."""
    columns, n, count = model.code.columns, len(model.code.states), len(runs)
    values = np.zeros((model.values, columns.end, count))
    given = np.array(list(model.given.values()))
    _set_ranges(values, list(model.given), given[:, :1], given[:, 1:], [REST] * len(given))
    own_rows = [*range(FIRST_COLUMN, columns.remembered)]
    _set_ranges(values, model.coordinates, cells.low.T, cells.high.T, own_rows)
    rows = columns.end + columns.bounded
    return Lanes(
        values=values,
        following=np.zeros((n, rows, count)),
        shape=np.zeros((n, n, count)),
        scratch=np.zeros((rows, count)),
        runs=np.array(runs, dtype=np.int64),
        failed_step=np.full(count, NEVER, dtype=np.int64),
        failed_limit=np.zeros(count, dtype=np.int64),
        is_hopeless=np.zeros(count, dtype=np.int64),
        looseness=np.zeros(count),
    )


@np.errstate(invalid="ignore", over="ignore")
def _set_ranges(values: Array, which: list[int], low: Array, high: Array, rows: list[int]) -> None:
    """Give values their ranges. Each one's radius goes into its entry of `rows`."""
    centre = (low + high) / 2
    radius = np.maximum(high - centre, centre - low) * (1 + SLACK)
    values[which, LOW], values[which, HIGH], values[which, CENTRE] = low, high, centre
    values[which, rows], values[which, SIZE] = radius, (np.abs(centre) + radius) * (1 + SLACK)


def enclose(
    model: Translated,
    metric: Array,
    drawn: DrawnRuns,
    runs: Indices,
    cells: Cells,
    between_calls: Callable[[], object] = lambda: None,
) -> Findings:
    """Enclose each of `runs`, which are rows of `drawn`, in its cell."""
    from .kernel import advance

    steps, end = math.ceil(_CALL_WORK / LANES / step_work(model)), model.horizon + 1
    whole = np.zeros((3, len(runs)), dtype=np.int64)
    found = Findings(whole[0], whole[1], whole[2], np.zeros(len(runs)))
    for first in range(0, len(runs), LANES):
        part = slice(first, first + LANES)
        count = len(runs[part])
        filled = first + np.arange(-(-count // 8) * 8) % count  # whole vectors are quicker
        lanes = new_lanes(model, runs[filled], cells.take(filled))
        for step in range(-1, end, steps):
            between_calls()
            advance(model.code, metric, *drawn, lanes, step, min(step + steps, end), False)
        for name, entries in found._asdict().items():
            entries[part] = getattr(lanes, name)[:count]
    return found
