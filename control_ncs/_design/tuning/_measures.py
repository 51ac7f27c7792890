"""Three ways to rank a loop, each by about the logarithm of its risk. None of them claims anything.

They see a loop only as a question to the bounds, so they know nothing of its blocks and links.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ..._bounds import KINDS
from ..._bounds._kind import Options
from ..._certificate._options import has_quick_moments, kinds_for, samples
from ..._certificate._question import LoopQuestion
from ..._problem._drive import Drive
from ..._problem._forecast import Forecast, log_tail
from ..._problem._problem import Problem
from ..._problem._state_moments import mean_path
from ..._problem._tally import Tally
from ..._tools._checks import Array
from ..._tools._runtime import all_cores_unless_set

_FORECAST_STEPS = 1000  # after the inputs' last change
_SOFTNESS = 0.005  # the share of a limit that counts as noise, so that no tail is a step
_LARGEST_EXCESS = 700.0

_TRIAL_SHARE, _LEAST_EFFORT = 1 / 12, 0.02
# Work is in rough microseconds, for an effort of 1.
_POLISH_WORK, _LEAST_WORK = 3e7, 5e4
_CHEAP_COUNT_WORK, _FINE_COUNT_WORK, _ALL_COUNTS_WORK = 1e5, 1.5e6, 4e7
_FEWEST_RUNS, _FEW_BAD_RUNS, _ENOUGH_BAD_RUNS = 200, 20, 300
_ROUNDS, _MOST_ROUNDS = 3, 6
_PROOF_GAIN, _COUNT_GAIN = 0.02, 0.05
_COUNT_GAP = math.log(1.5)


class Measure(NamedTuple):
    """A way to rank loops, and how far it can be afforded and trusted."""

    score: Callable[[LoopQuestion], float]
    trials: int = 0
    least_gain: float = _PROOF_GAIN
    n_jobs: int | None = 1  # for scoring several loops side by side
    gap: float = 0.0  # by which the logarithm of the certified risk usually exceeds the score


@np.errstate(all="ignore")
def gaussian_score(question: LoopQuestion) -> float:
    """Add up the tails of Gaussians that have the loop's exact means and variances.

    A second term grows with how far the signals go beyond their limits. It tells a less unstable
    loop from a more unstable one where both always fail.
    """
    problem = question.problem
    steps = min(problem.horizon, problem.drive.settles + _FORECAST_STEPS)
    forecast, later_steps = Forecast(problem, steps), problem.horizon - steps
    pulses, tails, excess = _pulse_responses(problem, steps), [-math.inf], 0.0
    for limit in problem.limits:
        if not (held := problem.steps_of(limit)):
            continue
        rows, bounds = forecast.cover(replace(limit, first=1, last=None)).merged()
        margin, reach, deviation = forecast.margins(rows, bounds)
        reach = reach + np.abs(rows[-1] @ pulses).sum(axis=1).cumsum()
        unit = max(abs(bounds[0]), abs(margin[0])) or 1
        # The forecast's last step stands for all later ones.
        watched = np.arange(min(held[0], steps), min(held[-1], steps) + 1)
        room, deviation = (margin - reach)[watched], deviation[watched]
        tail = log_tail(room, np.hypot(deviation, _SOFTNESS * unit))
        tail[-1] += math.log1p(len(held) - len(watched))
        tails.append(logsumexp(tail))
        beyond = np.log1p(np.maximum(deviation - room, 0) / unit)
        excess += np.fmin(beyond, _LARGEST_EXCESS).mean()
    log_risk = float(logsumexp(tails))
    if later_steps and problem.radius > 1:  # the growth may be too slow to show in these steps
        growth = later_steps * math.log(problem.radius)
        log_risk, excess = log_risk * math.exp(-growth), excess + math.log1p(growth)
    # Far tails are drawn in, since they say little and would dwarf all else.
    return float(-40 * np.arcsinh(-log_risk / 40) + excess)


def _pulse_responses(problem: Problem, steps: int) -> Array:
    """Return the mean state after each bounded input has been at its largest for one step."""
    drive, rest = problem.drive, np.zeros(problem.dynamics.size)
    if not drive.has_bounded:
        return np.zeros((steps + 1, len(rest), 0))
    pulse = Drive(drive.B, np.array([drive.bounded, np.zeros_like(drive.bounded)]))
    return mean_path(problem.dynamics, pulse, rest, steps)


def _tally(question: LoopQuestion, runs: int, options: Options) -> Tally:
    workers = all_cores_unless_set(options.n_jobs)
    parts = question.simulator.tallies(options.seed, range(runs), (), workers)
    return functools.reduce(Tally.plus, parts)


def counted_score(question: LoopQuestion, runs: int, options: Options) -> float:
    """Count failures per mission that was survived, which goes on rising where all runs fail."""
    tally = _tally(question, runs, options)
    failures, bins = int(tally.by_step.sum()), len(tally.by_step)
    survived = runs - failures + tally.by_step @ (np.arange(bins) + 0.5) / bins
    return math.log((failures + 0.5) / survived)


def proven_score(question: LoopQuestion, options: Options) -> float:
    """Find the one kind of bound that the options name."""
    [kind] = kinds_for(question, options).values()
    return math.log(max(kind.find(question, options).risk, 1e-300))


def _counting(question: LoopQuestion, work: float, options: Options) -> functools.partial[float]:
    """All loops get the same runs, so that luck hardly enters their comparison."""
    runs = max(int(1000 * work / question.simulator.run_work), _FEWEST_RUNS)
    return functools.partial(counted_score, runs=runs, options=options.apart("counts"))


def cheap_measure(options: Options) -> Measure:
    """Return the measure that is cheap for loops like the first that it is given."""
    chosen: list[Callable[[LoopQuestion], float]] = []

    def score(question: LoopQuestion) -> float:
        if not chosen and has_quick_moments(question, options):
            chosen.append(gaussian_score)
        elif not chosen:
            work = _CHEAP_COUNT_WORK * math.sqrt(options.effort)
            chosen.append(_counting(question, work, options))
        return chosen[0](question)

    return Measure(score)


def for_polish(
    question: LoopQuestion, size: int, options: Options, risk: float | None = None
) -> Measure | None:
    """Return the measure that is nearest to the certificate, if any can see the risk.

    That is the given `risk`, or else this loop's.
    """
    round_size, unseen = 2 * size + 1, 1.0
    if samples(options):
        trials = _ROUNDS * round_size
        work = min(_FINE_COUNT_WORK, _ALL_COUNTS_WORK / trials) * math.sqrt(options.effort)
        count = _counting(question, work, options)
        runs, rate = count.keywords["runs"], risk or math.exp(count(question))
        if rate * runs >= _FEW_BAD_RUNS:
            runs = min(runs, max(int(_ENOUGH_BAD_RUNS / rate), 10 * _FEWEST_RUNS))
            score = functools.partial(count, runs=runs)
            luck = 1 / math.sqrt(rate * runs)
            return Measure(score, trials, max(_COUNT_GAIN, luck), gap=_COUNT_GAP)
        unseen = _FEW_BAD_RUNS / runs
    effort = max(_TRIAL_SHARE * options.effort, min(options.effort, _LEAST_EFFORT))
    proofs = [name for name, kind in kinds_for(question, options).items() if kind.is_proof]
    quick = [options._replace(method=name, effort=effort, doubt=None) for name in proofs]
    scores = [proven_score(question, one) for one in quick]
    if not proofs or min(scores) > math.log(unseen):
        return None
    trial = quick[int(np.argmin(scores))]
    # A kind predicts only its own work, beside which it passes over all modes and steps.
    passes = 10 * question.moment_work + 1000 * min(question.problem.steps, 2000)
    work = _LEAST_WORK + passes + KINDS[trial.method].work(question, trial)
    trials = min(int(_POLISH_WORK * options.effort**0.75 / work), _MOST_ROUNDS * round_size)
    score = functools.partial(proven_score, options=trial)
    return Measure(score, trials, _PROOF_GAIN, options.n_jobs)
