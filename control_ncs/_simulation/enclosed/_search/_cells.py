"""Choosing the coordinates to halve, and the first cells, on trial runs."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...._tools._checks import Array, Indices
from .._halving import Judge
from .._lanes import cell_work, draw_runs
from .._plan import MOST_COUNTED, CellPlan
from .._ranges import Cells
from ._metric import metric_of

if TYPE_CHECKING:
    from .._counter import EnclosedRuns

_FOLLOWED = 8  # pairs of a run and a cell
_CANDIDATES, _REVIEW = 4, 6  # so many coordinates are tried at a depth, but at every sixth all are
_HABIT = 0.02  # how much more a coordinate must gain for each time that it was halved before
_LATER = 12  # halvings after the first cells
_COUNTED, _COUNTED_WITH_OBSTACLES = 6, 8
_TRIAL_WORK = 2e8  # rough nanoseconds, to find hard runs, and again to measure the work of a run


def find_plan(counter: EnclosedRuns) -> CellPlan:
    """Return a plan that depends only on the loop and the specification."""
    model = counter.model
    drawn = draw_runs(model, counter.block_length, np.random.SeedSequence(0))  # no count's seed
    plan = CellPlan((), 0, 0, metric_of(model, drawn))
    judge = Judge(model, counter.remembering, plan, drawn)
    if model.coordinates:
        counted = _COUNTED_WITH_OBSTACLES if counter.has_obstacles else _COUNTED
        halvings, first = _choose_halvings(judge)
        if model.is_linear and not (model.ranges.balls or model.ranges.polytopes):
            halvings = halvings[: max(first, counted)]  # further ones would remove no error
        plan = plan._replace(halvings=halvings, first=first, counted=max(first, counted))
    judge, runs, work = judge._replace(plan=plan), 0, 0.0
    while work < _TRIAL_WORK and runs < counter.block_length:
        more = np.arange(runs, min(4 * runs + 2, counter.block_length))
        runs, work = runs + len(more), work + judge.failures(more)[1]
    return plan._replace(extra_work=max(work / runs - 2**plan.first * cell_work(model), 0.0))


def _choose_halvings(judge: Judge) -> tuple[tuple[int, ...], int]:
    """Return the coordinates to halve, and the first depth at which most cells are decided."""
    rng, descent = np.random.default_rng(0), _Descent(judge)
    undecided = descent.follow(np.arange(_FOLLOWED), rng)
    while undecided >= 0.5 and len(descent.halvings) < MOST_COUNTED:
        undecided = descent.halve(rng.integers(2, size=_FOLLOWED))
    first = len(descent.halvings) if undecided < 0.5 else 0
    count = min(max(int(_TRIAL_WORK / cell_work(judge.model)), _FOLLOWED), len(judge.drawn.cues))
    descent.follow(np.arange(count), rng)
    while len(descent.halvings) < first + _LATER:
        descent.halve()
    return tuple(descent.halvings), first


class _Descent:
    """A few runs with one cell each, always halved along the coordinate that helps them most."""

    def __init__(self, judge: Judge) -> None:
        self.judge, self.ranges = judge, judge.model.ranges
        self.halvings: list[int] = []
        self.gains = np.zeros(len(self.ranges.names))

    def _enclose(self, runs: Indices, cells: Cells) -> tuple[Array, Array]:
        found = self.judge.enclose(self.judge.model, runs, cells)
        return found.looseness, found.in_doubt & (found.is_hopeless == 0)

    def follow(self, runs: Indices, rng: np.random.Generator) -> float:
        """Keep the hardest of these runs in random cells, and return the undecided share."""
        numbers = rng.integers(2 ** len(self.halvings), size=len(runs))
        cells = self.ranges.cells(self.halvings, numbers)
        looseness, is_undecided = self._enclose(runs, cells)
        kept = np.lexsort((looseness, is_undecided))[-_FOLLOWED:]
        self.runs, self.cells, self.looseness = runs[kept], cells.take(kept), looseness[kept]
        return float(is_undecided.mean())

    def halve(self, sides: Indices | None = None) -> float:
        """Go on with these halves, or the looser ones. Return the share of undecided halves."""
        habits = _HABIT * np.bincount(self.halvings, minlength=len(self.gains))
        tried = np.argsort(habits - self.gains, kind="stable")
        tried = tried[:_CANDIDATES] if len(self.halvings) % _REVIEW else tried
        is_upper = np.zeros(_FOLLOWED, dtype=bool), np.ones(_FOLLOWED, dtype=bool)
        halves = [self.cells.half(j, side) for j in tried for side in is_upper]
        found = self._enclose(np.tile(self.runs, len(halves)), Cells.joined(halves))
        looseness, is_undecided = (one.reshape(len(tried), 2, _FOLLOWED) for one in found)
        self.gains[tried] = 1 - ((looseness + 1e-6) / (self.looseness + 1e-6)).mean(axis=(1, 2))
        best = int(np.argmax(self.gains[tried] - habits[tried]))

        self.halvings.append(int(tried[best]))
        sides = looseness[best].argmax(axis=0) if sides is None else sides
        self.cells = self.cells.half(tried[best], sides == 1)
        self.looseness = looseness[best, sides, np.arange(_FOLLOWED)]
        return float(is_undecided[best].mean())
