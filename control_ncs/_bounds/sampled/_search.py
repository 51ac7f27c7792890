"""Drawing runs until the bound is tight, or of no use, or the work is spent."""

from __future__ import annotations

import math

import numpy as np

from ..._problem._tally import Tally
from ..._tools._binomial import clopper_pearson
from ..._tools._runtime import all_cores_unless_set, progress
from .._kind import Options, Planner, Question, RunCounter
from ._bound import Draw, SampledBound, count_runs
from ._looks import looks, upper_limit
from ._record import MOST_SPLITS

WORK = 4e10  # for an effort of 1, in the simulator's rough nanoseconds
_ENCLOSED_WORK = 1.8e11  # in its place for enclosed runs, each of which takes far more
_PILOT_RUNS, _TIGHT_COUNT = 16, 300  # the last is a number of bad runs
_FEWEST_TO_EXPLAIN = 8  # undecided runs; it could take as long as the count to find fewer again
_OVERRUN = 1.3  # closer looks at runs near a limit may add this much to the planned work
_SLACK = 0.5  # at an effort of 1, the bound is tight at 1.5 times its own count
_HOPELESS = 1e-3  # the chance of giving up on a target that the true rate is below
_SPLITS_WITHOUT_OBSTACLES = 4
_TRIAL_SHARE, _MOST_TRIAL_RUNS = 0.02, 20_000


def check_size(question: Question) -> None:
    """Refuse a loop that even the simulator cannot hold."""
    question.simulator.check_size()


def find(question: Question, options: Options) -> SampledBound:
    """Look at the count at growing numbers of runs, and stop when more would not help."""
    simulator, doubt, seed = question.simulator, options.doubt, options.seed
    assert doubt is not None
    budget = (_ENCLOSED_WORK if isinstance(simulator, Planner) else WORK) * options.effort
    draw = Draw(doubt, int(budget / simulator.run_work))
    if isinstance(simulator, Planner):
        most_runs = _runs_worth_drawing(simulator, draw.most_runs, options)
        draw = draw._replace(most_runs=most_runs, plan=simulator.plan_as_data())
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


def _runs_worth_drawing(simulator: RunCounter, most_runs: int, options: Options) -> int:
    """Bad enclosed runs are slow, so learn from a few others whether a first look is too many."""
    if most_runs <= 4 * _PILOT_RUNS:
        return most_runs
    seed = options.apart("pilot").seed
    bad = int(count_runs(simulator, seed, range(_PILOT_RUNS), (), 1, lambda _: None).by_cell.max())
    least_rate = clopper_pearson(bad, _PILOT_RUNS - bad, _HOPELESS)[0]
    if bad == _PILOT_RUNS or 0 < options.enough <= least_rate:
        return _PILOT_RUNS
    if 4 * bad < _PILOT_RUNS:
        return most_runs
    return min(most_runs, int(_TIGHT_COUNT * max(options.effort, 1) * _PILOT_RUNS / bad))


def _summarise(
    simulator: RunCounter, tally: Tally, risk: float, seed: int, note: str, draw: Draw
) -> SampledBound:
    failures, by_limit, steps = int(tally.by_limit.sum()), dict[str, float](), None
    for name, count in zip(simulator.limit_names, tally.by_limit.tolist(), strict=True):
        if count:
            by_limit[name] = by_limit.get(name, 0.0) + count / failures
    if failures:
        first, last = np.searchsorted(tally.by_step.cumsum(), failures * np.array([0.05, 0.95]))
        length = simulator.bin_length
        steps = int(first) * length, min((int(last) + 1) * length - 1, simulator.horizon)
    is_undecided = 2 * tally.by_rounding > failures
    if is_undecided and isinstance(simulator, Planner):
        if tally.by_rounding >= min(_FEWEST_TO_EXPLAIN, tally.runs / 2):
            cause = simulator.why_undecided(seed, tally.runs)
            note = f"in most bad runs the enclosure is too wide to tell: {cause}"
    elif is_undecided:
        note = (
            "most bad runs are within rounding of a limit, so a signal rests on its limit or the "
            "loop's states cancel too closely for double precision"
        )
    elif risk >= 1:
        worst = max(by_limit, key=by_limit.__getitem__)
        note = f"nearly every simulated run fails from some start, most often at '{worst}'"
    bad = int(tally.by_cell.max())
    return SampledBound(risk, tally.runs, bad, seed, by_limit, steps, note, tuple(draw))


def choose_splits(simulator: RunCounter, most_runs: int, options: Options) -> tuple[int, ...]:
    """Keep halving the coordinate that matters most in some runs that are then thrown away.

    Different starts fail in different runs, most of all near a small obstacle, so the worst cell
    can have far fewer bad runs than the whole set.
    """
    if not simulator.coordinates:
        return ()
    influence = np.full(simulator.coordinates, 1e-3)
    if simulator.coordinates > 1:
        runs = range(min(int(_TRIAL_SHARE * most_runs), _MOST_TRIAL_RUNS))
        for tally in simulator.tallies(options.apart("cells").seed, runs, (), options.n_jobs):
            influence += tally.influence
    splits = []
    for _ in range(MOST_SPLITS if simulator.has_obstacles else _SPLITS_WITHOUT_OBSTACLES):
        splits.append(int(np.argmax(influence)))
        influence[splits[-1]] /= 2
    return tuple(splits)
