"""Independent enclosed runs, as tasks for workers."""

from __future__ import annotations

import importlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..._loop._binding import bind
from ..._loop._closed import Closed
from ..._problem._tally import Tally, bin_length_for
from ..._spec._safety import SafetySpec
from ..._tools._balls import full_precision
from ..._tools._checks import MAX_ENTRIES, Indices, SizeError, check_entries
from ..._tools._interrupts import interruptible
from ..._tools._runtime import Request, simulated_parts
from ._halving import Failures, Judge
from ._lanes import LANES, cell_work, draw_runs, new_lanes
from ._model import Translated, model_of
from ._plan import CellPlan, plan_from

MOST_STATES, MOST_COLUMNS, MOST_NUMBERS = 200, 1000, 1_000_000  # the last are those of one run
_REMEMBERED = 256  # columns for the latest values of all Bounded inputs
# Runs are drawn in blocks. These decide a block's length, so they are part of what a seed means.
_BLOCK_NUMBERS, _SHORTEST_BLOCK, _LONGEST_BLOCK = 2**22, 8, 256


class _Withdrawn(Exception):
    """Ends a task whose result is no longer wanted."""


@dataclass(frozen=True, eq=False)
class EnclosedRuns:
    """A RunCounter for any loop that is data. A run depends only on a seed and its number."""

    model: Translated
    remembering: Translated | None
    has_obstacles: bool
    saved_plan: CellPlan | None = None
    coordinates = 0  # none is left for a caller to split, since the plan has its own cells

    @cached_property
    def plan(self) -> CellPlan:
        """The saved plan, or else one from trial runs, which no seed of a count repeats."""
        if self.saved_plan is not None:
            return self.saved_plan
        self._prepare()
        return _search().find_plan(self)

    def plan_as_data(self) -> dict[str, Any]:
        """Return what a check needs, besides the seed, to count the same runs."""
        return self.plan.as_data()

    def following(self, data: Any) -> EnclosedRuns:
        """Return the same runs under a saved plan."""
        plan = plan_from(data, len(self.model.coordinates), len(self.model.code.states))
        return EnclosedRuns(self.model, self.remembering, self.has_obstacles, plan)

    def why_undecided(self, seed: int, runs: int) -> str:
        """Name the range or the block for which runs are bad although no failure is in sight."""
        return _search().why_undecided(self, seed, runs)

    @property
    def horizon(self) -> int:
        """The last step."""
        return self.model.horizon

    @property
    def bin_length(self) -> int:
        """The number of steps that an entry of a tally's `by_step` covers."""
        return bin_length_for(self.horizon)

    @property
    def limit_names(self) -> list[str]:
        """The limits, and the values that must be defined."""
        return [watch.name for watch in self.model.watches]

    @property
    def run_work(self) -> float:
        """The work of a typical run, in rough nanoseconds."""
        first_cells = 2**self.plan.first * cell_work(self.model)
        return self._drawing_work + first_cells + self.plan.extra_work

    @property
    def _numbers(self) -> int:
        return (self.horizon + 1) * max(len(self.model.schedule.cues) + self.model.noises, 1)

    @property
    def _drawing_work(self) -> float:
        packets = sum(route.clock.count(self.horizon + 1) for route in self.model.schedule.routes)
        return 50.0 * self._numbers + (1e6 + 1e4 * packets) / self.block_length

    @property
    def block_length(self) -> int:
        """The number of runs that are drawn together."""
        return min(max(_BLOCK_NUMBERS // self._numbers, _SHORTEST_BLOCK), _LONGEST_BLOCK)

    def check_size(self) -> None:
        """Refuse a loop whose enclosures or random numbers would be too large to hold."""
        model = self.remembering or self.model
        if (columns := model.code.columns.end) > MOST_COLUMNS:
            raise SizeError(
                f"an enclosure would have {columns} states, ranges and nonlinear outputs, above "
                f"the limit of {MOST_COLUMNS}; reduce the plant, or give fewer things a range"
            )
        if self._numbers > MOST_NUMBERS:
            raise SizeError(
                f"an enclosed run would have {self._numbers:,} steps times noises, links and "
                f"clocks, above the limit of {MOST_NUMBERS:,}; shorten the horizon"
            )
        remedy = "simplify the nonlinear blocks, shorten dt or give fewer things a range"
        check_entries(model.values * columns * LANES, "the enclosures of one step", remedy)

    def _prepare(self) -> None:
        """Compile before any worker starts, since only this thread can be stopped by Ctrl+C."""
        self.check_size()
        with interruptible():
            from .kernel import advance

            none = np.zeros(0, dtype=np.int64)
            lanes = new_lanes(self.model, none, self.model.ranges.cells((), none))
            streams = np.zeros((0, 0, 0), dtype=np.int64), np.zeros((0, 0, 0))
            advance(self.model.code, np.zeros((0, 0)), *streams, lanes, 0, 0, False)

    def judge(self, seed: int, block: int) -> Judge:
        """Draw a block of runs."""
        stream = np.random.SeedSequence(seed, spawn_key=(block,))
        drawn = draw_runs(self.model, self.block_length, stream)
        return Judge(self.model, self.remembering, self.plan, drawn)

    def tallies(
        self, seed: int, runs: range, splits: Sequence[int] = (), n_jobs: int | None = None
    ) -> Iterator[Tally]:
        """Yield the counts of the runs with these numbers, in parts that `n_jobs` has no say in."""
        self._prepare()
        planned = EnclosedRuns(self.model, self.remembering, self.has_obstacles, self.plan)
        blocks = range(runs.start // self.block_length, math.ceil(runs.stop / self.block_length))
        yield from simulated_parts(partial(_tally, planned, seed, runs), blocks, n_jobs)


def _search() -> Any:
    """Return the search, which a check never imports."""
    return importlib.import_module(f"{__package__}._search")


def _tally(counter: EnclosedRuns, seed: int, runs: range, block: int, request: Request) -> Tally:
    """Count those of the runs that are in a block."""

    def end_if_withdrawn() -> None:
        if request.withdrawn:
            raise _Withdrawn

    first, length = block * counter.block_length, counter.block_length
    rows = np.arange(max(runs.start - first, 0), min(runs.stop - first, length))
    judge = counter.judge(seed, block)._replace(between_calls=end_if_withdrawn)
    failures, work = judge.failures(rows)
    is_bad = np.zeros((length, 2**counter.plan.counted), dtype=bool)
    is_bad[failures.run, failures.counted_cell] = True

    earliest = _earliest(failures)
    limits, horizon = failures.limit[earliest], counter.horizon
    steps = np.minimum(failures.step[earliest] + np.array(counter.model.leads)[limits], horizon)
    by_limit = np.bincount(limits, minlength=len(counter.model.watches))
    by_step = np.bincount(steps // counter.bin_length, minlength=horizon // counter.bin_length + 1)
    undecided = len(np.setdiff1d(failures.run, failures.run[failures.is_sure]))
    work += len(rows) * counter._drawing_work
    return Tally(len(rows), is_bad.sum(axis=0), by_limit, by_step, undecided, np.zeros(0), work)


def _earliest(failures: Failures) -> Indices:
    """Return the entry of each run's first failure."""
    order = np.argsort(failures.step, kind="stable")
    return order[np.unique(failures.run[order], return_index=True)[1]]


@full_precision()
def enclosed_runs(loop: Closed, spec: SafetySpec, version: int | None = None) -> EnclosedRuns:
    """Count the runs that are not proven safe for every start, constant, parameter and input.

    A nonlinear loop must be `certifiable`. `version` is the format of a file that is being checked.
    """
    wiring = loop.wire(precise=True, buffered=True)
    if len(wiring.states) > MOST_STATES:
        raise SizeError(
            f"the loop and its delays need {len(wiring.states)} states, above the limit of "
            f"{MOST_STATES} for a loop with nonlinear blocks or Bounded inputs; give the links a "
            "longer period, or reduce the plant"
        )
    binding = bind(loop, wiring, spec, version, covers_ranges=True)
    model, remembering = model_of(wiring, binding, memory=1), None
    if model.bounded:
        spare_columns = MAX_ENTRIES // (LANES * model.values) - model.code.columns.end
        memory = min(_REMEMBERED, spare_columns) // len(model.bounded)
        memory = min(max(memory, 1), model.horizon + 1)
        remembering = model_of(wiring, binding, memory)
    return EnclosedRuns(model, remembering, any(one.rule.forbidden for one in binding.monitors))
