"""Running the kernel: its memory, its cost, and tasks for workers."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._problem._tally import Tally
from ..._tools._checks import Array, check_entries
from ..._tools._runtime import parallel
from ._tables import OUT_OF_BALL, OUT_OF_BOX, Code, Counts, Limits, Links, Memory, Scratch, Starts

# Work is counted in rough nanoseconds, from sizes alone.
_TASK_WORK, _CALL_WORK = 2e8, 3e7
_BLOCK_BYTES, _FEWEST_LANES, _MOST_LANES = 1_500_000, 16, 256
_CACHE_LINE = 8  # numbers


@dataclass
class _Request:
    """Lets tasks in other threads know that their results are no longer wanted."""

    withdrawn: bool = False


@dataclass(frozen=True, eq=False)
class Simulator:
    """Independent runs of a linear loop. A run's random numbers depend on a seed and its number."""

    code: Code
    links: Links
    limits: Limits
    starts: Starts
    limit_names: list[str]

    @property
    def coordinates(self) -> int:
        """The number of directions in which the starts and the unknown constants vary."""
        return self.starts.vertices.shape[1]

    @property
    def has_obstacles(self) -> bool:
        """Whether there is a set to keep out of."""
        return bool(np.isin(self.limits.limits[:, 0], (OUT_OF_BOX, OUT_OF_BALL)).any())

    @property
    def horizon(self) -> int:
        """The last step."""
        return self.limits.horizon

    @property
    def bin_length(self) -> int:
        """The number of steps that an entry of a tally's `by_step` covers."""
        return self.limits.bin_length

    @property
    def run_work(self) -> float:
        """The work of one run that comes near no limit."""
        return 20 + self._step_work * (self.limits.horizon + 1)

    @property
    def _step_work(self) -> float:
        _, first, end, link, columns = self.code.operations.T
        guard, columns = self.code.centre, columns + self.code.centre
        terms = np.where(link < 0, end - first, np.where(end - first > 2, 6, 2))
        arithmetic = 0.08 * float((terms + 1 + 1.5 * guard) @ columns)
        _, states, delays = self.links.sizes.T[:3]
        packets = float((states > 0) @ (0.8 + 0.4 * states + (delays > 1) * (3 + 0.12 * delays)))
        watching = len(self.limits.places) * (0.4 + 0.15 * (guard + self.coordinates))
        return 0.5 + arithmetic + 1.7 * len(self.code.noises) + packets + watching

    @property
    def _shape(self) -> tuple[int, int]:
        """The rows and the columns of the values."""
        first_row, last_offset, _ = self.code.places.T
        return int((first_row + last_offset).max()) + 1, self.code.centre + 1 + self.coordinates

    @property
    def _lanes(self) -> int:
        """As many as fit the cache. The rows of a delay line that are at rest do not count."""
        fitting = _BLOCK_BYTES // (8 * len(self.code.places) * self._shape[1])
        return int(np.clip(fitting // _FEWEST_LANES * _FEWEST_LANES, _FEWEST_LANES, _MOST_LANES))

    def check_size(self) -> None:
        """Refuse a loop whose block of runs would be too large to hold."""
        entries = math.prod(self._shape) * self._lanes
        check_entries(entries, "the simulator's memory", "let fewer states have an uncertain start")

    def tallies(
        self, seed: int, runs: range, splits: Sequence[int] = (), n_jobs: int | None = None
    ) -> Iterator[Tally]:
        """Yield the counts of the runs with these numbers, in parts that `n_jobs` has no say in.

        Each entry of `splits` halves all cells of the starts along that coordinate.
        """
        self.check_size()
        starts = self.starts._replace(splits=np.array(splits, dtype=np.int64))
        simulator, request = replace(self, starts=starts), _Request()
        size = self._lanes * max(1, int(_TASK_WORK / self.run_work / self._lanes))
        firsts = range(0, len(runs), size)
        tasks = ((simulator, seed, runs[first : first + size], request) for first in firsts)
        try:
            jobs = n_jobs if len(firsts) > 1 else 1
            yield from parallel("simulation", Simulator._tally, tasks, len(firsts), jobs, True)
        finally:
            request.withdrawn = True

    def _tally(self, seed: int, runs: range, request: _Request) -> Tally:
        """Call the kernel until the runs are done. It returns often, so that Ctrl+C is seen."""
        from .kernel import advance

        tables = [*map(_own, (self.code, self.links, self.limits, self.starts))]
        memory, counts = self._memory(), self._counts()
        scratch = self._scratch(counts.work) if self.code.centre else None
        digest = hashlib.sha256(f"runs of {seed}".encode()).digest()
        key = np.frombuffer(digest, dtype="<u8").astype(np.uint64)
        clock = np.array([runs.start, runs.stop, 0, 0], dtype=np.int64)
        block_work = self._step_work * self._lanes
        while clock[0] < runs.stop and not request.withdrawn:
            advance(*tables, memory, scratch, counts, key, clock, block_work, _CALL_WORK)
        work = len(runs) * self.run_work + float(counts.work[0])
        return Tally(len(runs), *counts[:3], int(counts.by_rounding[0]), counts.influence, work)

    def _memory(self) -> Memory:
        (rows, columns), lanes, links = self._shape, self._lanes, len(self.links.sizes)
        ring_rows = int((self.links.sizes[:, 5] + 1).sum())

        def whole(*shape: int) -> Array:
            return _aligned(*shape).view(np.int64)

        return Memory(
            # The padding keeps rows from competing for the same sets of the cache.
            values=_aligned(rows, columns * lanes + _CACHE_LINE),
            rows=whole(len(self.code.places)),
            generators=_aligned(4, lanes).view(np.uint64),
            bits=_aligned(lanes).view(np.uint64),
            chain=whole(links, lanes),
            stamps=whole(ring_rows, lanes),
            newest=whole(links, lanes),
            arrivals=whole(links, lanes),
            whole=whole(2, lanes),
            real=_aligned(2, lanes),
            drift=_aligned(len(self.limits.places), lanes),
            alive=whole(lanes),
            failed=whole(lanes),
            bad=np.zeros((lanes, 2 << len(self.starts.splits)), dtype=np.uint8),
        )

    def _scratch(self, work: Array) -> Scratch:
        _, first, end, _ = self.limits.limits.T
        rows, count = int((end - first).max(initial=0)), self.coordinates
        shapes = (rows,), (rows, count), (rows,), (4, rows), (4, count), (rows, rows)
        arrays = [*map(np.zeros, shapes), work]
        return Scratch(*arrays)

    def _counts(self) -> Counts:
        bins = self.limits.horizon // self.bin_length + 1
        sizes = 1 << len(self.starts.splits), len(self.limit_names), bins, 1
        by_cell, by_limit, by_step, by_rounding = (np.zeros(n, dtype=np.int64) for n in sizes)
        return Counts(
            by_cell, by_limit, by_step, by_rounding, np.zeros(self.coordinates), np.zeros(1)
        )


def _own(table: Any) -> Any:
    """Return a table with plain arrays, since each other kind would get a kernel of its own."""
    parts = [np.require(one, None, ["C", "W", "E"]) if np.ndim(one) else one for one in table]
    return type(table)(*parts)


def _aligned(*shape: int) -> Array:
    """Return zeros that begin at a cache line."""
    count = math.prod(shape)
    spare = np.zeros(count + _CACHE_LINE)
    first = -(spare.ctypes.data // 8) % _CACHE_LINE
    return spare[first : first + count].reshape(shape)
