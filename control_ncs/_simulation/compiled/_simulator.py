"""Independent runs of a program, as tasks for workers."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..._problem._tally import Tally
from ..._tools._checks import check_entries
from ..._tools._interrupts import interruptible
from ..._tools._runtime import Request, simulated_parts
from ._batch import Batch, lanes_for, shape_of
from ._tables import OUT_OF_BALL, OUT_OF_BOX, KernelProgram
from ._work import step_work

_TASK_WORK, _CALL_WORK = 2e8, 3e7  # rough nanoseconds
_compiled_centres: set[int] = set()  # guarded and unguarded programs have a kernel each


@dataclass(frozen=True, eq=False)
class CompiledSimulator:
    """Independent runs of a linear loop. A run's random numbers depend on a seed and its number."""

    program: KernelProgram
    limit_names: list[str]

    @property
    def coordinates(self) -> int:
        """The number of directions in which the starts and the unknown constants vary."""
        return self.program.starts.vertices.shape[1]

    @property
    def has_obstacles(self) -> bool:
        """Whether there is a set to keep out of."""
        return bool(np.isin(self.program.limits.entries["kind"], (OUT_OF_BOX, OUT_OF_BALL)).any())

    @property
    def horizon(self) -> int:
        """The last step."""
        return self.program.limits.horizon

    @property
    def bin_length(self) -> int:
        """The number of steps that an entry of a tally's `by_step` covers."""
        return self.program.limits.bin_length

    @property
    def run_work(self) -> float:
        """The work of one run that comes near no limit."""
        return 20 + self._step_work * (self.horizon + 1)

    @cached_property
    def _step_work(self) -> float:
        return step_work(self.program)

    def check_size(self) -> None:
        """Refuse a loop whose block of runs would be too large to hold."""
        code = self.program.code
        remedy = "let fewer states have an uncertain start, or shorten the delays"
        check_entries(math.prod(shape_of(code)) * lanes_for(code), "the simulator's memory", remedy)

    def tallies(
        self, seed: int, runs: range, splits: Sequence[int] = (), n_jobs: int | None = None
    ) -> Iterator[Tally]:
        """Yield the counts of the runs with these numbers, in parts that `n_jobs` has no say in.

        Each entry of `splits` halves all cells of the starts along that coordinate.
        """
        self.check_size()
        self._compile()
        starts = self.program.starts._replace(splits=np.array(splits, dtype=np.int64))
        simulator = replace(self, program=self.program._replace(starts=starts))
        lanes = lanes_for(self.program.code)
        size = lanes * max(1, int(_TASK_WORK / self.run_work / lanes))
        parts = [runs[first : first + size] for first in range(0, len(runs), size)]
        yield from simulated_parts(partial(_tally, simulator, seed), parts, n_jobs)

    def _compile(self) -> None:
        """Compile before any worker starts, since only this thread can be stopped by Ctrl+C."""
        if self.program.code.centre not in _compiled_centres:
            with interruptible():
                Batch(self.program, 0, range(0)).advance(0, 0)
            _compiled_centres.add(self.program.code.centre)


def _tally(simulator: CompiledSimulator, seed: int, runs: range, request: Request) -> Tally:
    """Call the kernel until the runs are done. It returns often, so that Ctrl+C is seen."""
    batch = Batch(simulator.program, seed, runs)
    while not batch.is_done and not request.withdrawn:
        batch.advance(simulator._step_work, _CALL_WORK)
    by_cell, by_limit, by_step, by_rounding, influence, closer_work = batch.counts
    work = len(runs) * simulator.run_work + float(closer_work[0])
    return Tally(len(runs), by_cell, by_limit, by_step, int(by_rounding[0]), influence, work)
