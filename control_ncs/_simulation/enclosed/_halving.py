"""Judging runs: a cell whose enclosure is not clear is halved, and run on the same numbers."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._tools._checks import Indices
from ._lanes import DrawnRuns, Findings, cell_work, enclose
from ._model import Translated
from ._plan import CellPlan
from ._ranges import Cells

_MOST_IN_DOUBT = 64  # cells of one run at one depth that are halved, unless more are counted
_REMEMBERING_EVERY = 3  # depths; in between, halving may clear a cell for far less work


class Failures(NamedTuple):
    """The cells that were not cleared, with an entry for each."""

    run: Indices
    counted_cell: Indices  # the one that holds it
    step: Indices
    limit: Indices
    is_sure: NDArray[np.bool_]  # whether some point of it fails, as far as enclosures tell
    depth: Indices
    number: Indices  # among the cells of its depth


class Judge(NamedTuple):
    """Encloses some runs of a loop."""

    model: Translated
    remembering: Translated | None  # if there are Bounded inputs: tighter, and far slower
    plan: CellPlan
    drawn: DrawnRuns
    between_calls: Callable[[], object] = lambda: None

    def enclose(self, model: Translated, runs: Indices, cells: Cells) -> Findings:
        """Enclose each run in its cell."""
        return enclose(model, self.plan.metric, self.drawn, runs, cells, self.between_calls)

    def failures(self, runs: Indices) -> tuple[Failures, float]:
        """Return what is left in doubt of these rows of `drawn`, and the work that it took."""
        plan, ranges, work, parts = self.plan, self.model.ranges, 0.0, []
        run, number = runs.repeat(2**plan.first), np.tile(np.arange(2**plan.first), len(runs))
        for depth in range(plan.first, len(plan.halvings) + 1):
            cells = ranges.cells(plan.halvings[:depth], number)
            has_starts, has_only_starts = ranges.overlap(cells)
            run, number, cells = run[has_starts], number[has_starts], cells.take(has_starts)
            has_only_starts = has_only_starts[has_starts]

            found = self.enclose(self.model, run, cells)
            work += len(run) * cell_work(self.model)
            is_last = self._is_last(depth, run, found.in_doubt)
            if self.remembering is not None:
                again = found.in_doubt & (found.is_hopeless == 0)
                if not self.model.is_linear and (depth - plan.first) % _REMEMBERING_EVERY != 1:
                    again &= is_last
                closer = self.enclose(self.remembering, run[again], cells.take(again))
                work += again.sum() * cell_work(self.remembering)
                for entries, better in zip(found, closer, strict=True):
                    entries[again] = better

            is_halved = found.in_doubt
            if depth >= plan.counted:
                counted_cell = number >> (depth - plan.counted)
                is_sure = (found.is_hopeless != 0) & has_only_starts
                is_bad = found.in_doubt & (is_sure | is_last)
                depths = np.full(len(run), depth)
                fields = run, counted_cell, found.failed_step, found.failed_limit, is_sure
                parts.append([one[is_bad] for one in (*fields, depths, number)])
                # A run that is bad for a counted cell needs no further look at any part of it.
                pair = run * 2**plan.counted + counted_cell
                is_halved = found.in_doubt & ~np.isin(pair, pair[is_bad])
            if parts and not is_halved.any():
                break
            run = run[is_halved].repeat(2)
            number = (2 * number[is_halved, None] + np.arange(2)).ravel()
        return Failures(*map(np.concatenate, zip(*parts, strict=True))), float(work)

    def _is_last(self, depth: int, run: Indices, in_doubt: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Mark the cells that will not be halved again, which bounds the work of every run."""
        if depth == len(self.plan.halvings):
            return np.ones(len(run), dtype=bool)
        doubts = np.bincount(run, weights=in_doubt)[run]
        return doubts > max(_MOST_IN_DOUBT, 2**self.plan.counted)
