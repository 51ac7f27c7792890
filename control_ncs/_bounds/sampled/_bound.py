"""Drawing runs until the bound is tight, or of no use, or the work is spent."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..._problem._tally import Tally
from ..._tools._binomial import clopper_pearson
from ..._tools._runtime import all_cores_unless_set, progress
from .._kind import Options, Question, ReportedBound, Simulator
from ._cells import choose_splits
from ._looks import looks, upper_limit

WORK = 4e10  # for an effort of 1, in the simulator's rough nanoseconds
_OVERRUN = 1.3  # closer looks at runs near a limit may add this much to the planned work
_SLACK = 0.5  # at an effort of 1, the bound is tight at 1.5 times its own count
_HOPELESS = 1e-3  # the chance of giving up on a target that the true rate is below
_QUICK_WORK, _QUICK_COUNT, _FAR_ABOVE = 1e9, 50, 10


class Draw(NamedTuple):
    """The choices behind a sampled bound. They are made before its runs are drawn."""

    doubt: float  # 1 - confidence
    most_runs: int
    splits: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class SampledBound(ReportedBound):
    """The bound from counting simulated runs. It assumes Gaussian noise.

    Attributes
    ----------
    risk : float
        The bound, from every start; 1 if there is none.
    runs : int
        The number of runs; 0 if sampling could not have improved on a proof.
    bad_runs : int
        The runs that were not safe for all starts, in the worst cell of the starts.
    seed : int
        The seed from which `Certificate.check` draws the same runs.
    by_limit : dict
        The share of the failures that began at each limit. It is only indicative.
    steps : tuple of int or None
        The first and last step of the middle 90% of the failures. It is only indicative.
    note : str
        Why the bound is 1 or weaker than it could be; otherwise empty.
    """

    risk: float
    runs: int
    bad_runs: int
    seed: int
    by_limit: dict[str, float]
    steps: tuple[int, int] | None
    note: str
    _draw: tuple[Any, ...] = field(repr=False)  # a Draw, which a pickle should not name

    @property
    def confidence(self) -> float:
        """The probability, over the random numbers, of getting a bound that is true."""
        return confidence_of(draw_of(self).doubt)


def confidence_of(doubt: float) -> float:
    """Return 1 - doubt, rounded down, so that only a proof has a confidence of 1."""
    nearest = 1 - doubt
    return nearest if 1 - nearest >= doubt else math.nextafter(nearest, 0)


def draw_of(bound: SampledBound) -> Draw:
    """Return the choices behind a bound."""
    return Draw(*bound._draw)


def check_size(question: Question) -> None:
    """Refuse a loop that even the simulator cannot hold."""
    question.simulator.check_size()


def count_runs(
    simulator: Simulator,
    seed: int,
    runs: range,
    splits: tuple[int, ...],
    n_jobs: int | None,
    advance: Callable[[float], object],
) -> Tally:
    """Count the bad ones among the runs with these numbers."""

    def reported(tally: Tally) -> Tally:
        advance(tally.runs)
        return tally

    parts = simulator.tallies(seed, runs, splits, all_cores_unless_set(n_jobs))
    return functools.reduce(Tally.plus, map(reported, parts))


def find_sampled_bound(question: Question, options: Options) -> SampledBound:
    """Look at the count at growing numbers of runs, and stop when more would not help."""
    simulator, doubt, seed = question.simulator, options.doubt, options.seed
    assert doubt is not None
    budget = WORK * options.effort
    draw = Draw(doubt, int(budget / simulator.run_work))
    schedule = looks(draw.most_runs, doubt)
    floor = upper_limit(0, draw.most_runs, schedule[draw.most_runs])
    useful = options.enough or options.to_beat
    if floor >= useful:
        note = f"no runs were drawn, since this effort cannot give less than {floor:.2g}"
        if floor >= 1:
            note = "no runs were drawn, since one takes more work than this effort allows"
        return SampledBound(1.0, 0, 0, seed, {}, None, note, tuple(draw))
    with progress("sampled bound", draw.most_runs) as advance:
        workers = all_cores_unless_set(options.n_jobs)
        splits = choose_splits(simulator, draw.most_runs, options._replace(n_jobs=workers))
        total, note = None, ""
        for runs, share in schedule.items():
            if total is not None and total.work * runs / total.runs > _OVERRUN * budget:
                break
            new_runs = range(total.runs if total else 0, runs)
            new = count_runs(simulator, seed, new_runs, splits, workers, advance)
            total = total.plus(new) if total else new
            bad = int(total.by_cell.max())
            risk = upper_limit(bad, runs, share)
            is_tight = risk <= (1 + _SLACK / math.sqrt(max(options.effort, 1))) * bad / runs
            is_hopeless = clopper_pearson(bad, runs - bad, _HOPELESS)[0] >= useful
            if (is_tight and (risk < 1 or bad == runs)) or is_hopeless or risk <= options.enough:
                note = ""
                break
            note = "more effort would draw more runs" if risk > 2 * bad / runs else ""
    assert total is not None
    return _summarise(simulator, total, risk, seed, note, draw._replace(splits=splits))


def _summarise(
    simulator: Simulator, tally: Tally, risk: float, seed: int, note: str, draw: Draw
) -> SampledBound:
    failures, by_limit, steps = int(tally.by_limit.sum()), dict[str, float](), None
    for name, count in zip(simulator.limit_names, tally.by_limit.tolist(), strict=True):
        if count:
            by_limit[name] = by_limit.get(name, 0.0) + count / failures
    if failures:
        first, last = np.searchsorted(tally.by_step.cumsum(), failures * np.array([0.05, 0.95]))
        length = simulator.bin_length
        steps = int(first) * length, min((int(last) + 1) * length - 1, simulator.horizon)
    if 2 * tally.by_rounding > failures:
        note = (
            "most bad runs are within rounding of a limit, so a signal rests on its limit or the "
            "loop's states cancel too closely for double precision"
        )
    elif risk >= 1:
        worst = max(by_limit, key=by_limit.__getitem__)
        note = f"nearly every simulated run fails from some start, most often at '{worst}'"
    bad = int(tally.by_cell.max())
    return SampledBound(risk, tally.runs, bad, seed, by_limit, steps, note, tuple(draw))


def promises_better(question: Question, risk: float) -> bool:
    """Tell whether a quick count is far below a risk. If that takes many runs, the answer is no."""
    runs = math.ceil(_QUICK_COUNT / risk)
    if runs * question.simulator.run_work > _QUICK_WORK:
        return False
    tally = count_runs(question.simulator, 0, range(runs), (), 1, lambda done: None)
    return int(tally.by_cell.max()) * _FAR_ABOVE <= _QUICK_COUNT
