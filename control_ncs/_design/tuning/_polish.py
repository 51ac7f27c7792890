"""A few steps on quick certificates, since a bound can be smallest where the true risk is not."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..._bounds import KINDS
from ..._bounds._kind import Options
from ..._bounds.moments._budget import allowed_work
from ..._bounds.sampled import draw_of
from ..._certificate._question import LoopQuestion
from ..._certificate._result import Certificate, loop_of_certificate
from ..._certificate._verify import certify
from ..._loop._closed import Closed
from ..._spec._safety import SafetySpec
from ..._tools._checks import Array
from ._builder import Builder
from ._claims import Claim, at_points, bounds_of
from ._space import Axes

_TRIAL_SHARE, _LEAST_EFFORT = 1 / 12, 0.02
_WORK = 6e7  # for an effort of 1, in rough microseconds
_LEAST_WORK = 5e4  # of one trial
_MOST_STEPS = 6
_FIRST_STEP, _ROUNDING = 0.4, 0.005  # in coordinates
_ENOUGH_BAD_RUNS = 250
_PROOF_IN_REACH = 2  # a proof that is within this factor of a sampled bound may yet beat it
_PROOF_GAIN, _COUNT_GAIN = 0.02, 0.15  # in the log of the risk: what is worth a move


def _log_risk(loop: Closed, spec: SafetySpec, options: Options) -> float:
    """A count stands for its bound, which would jump with the number of runs."""
    cert = certify(loop, spec, options)
    if cert.sampled is not None and cert.sampled.runs:
        return math.log((cert.sampled.bad_runs + 1) / (cert.sampled.runs + 1))
    return math.log(max(cert.risk, 1e-300))


def _plan(cert: Certificate, options: Options) -> tuple[Options, float]:
    """Return the options of a trial of the bound that matters, and the work of one.

    The work is infinite if a trial would count too few bad runs to compare.
    """
    effort = max(_TRIAL_SHARE * options.effort, min(options.effort, _LEAST_EFFORT))
    trial = options.apart("polish")._replace(effort=effort)
    question = LoopQuestion(loop_of_certificate(cert), cert.spec)
    proofs = {name: one.risk for name, one in bounds_of(cert).items() if KINDS[name].is_proof}
    in_reach = min(_PROOF_IN_REACH * cert.risk, 1)
    if cert.sampled is None or min(proofs.values(), default=1) < in_reach:
        name = min(proofs, key=lambda name: (proofs[name], name != "pattern"))
        trial = trial._replace(method=name, doubt=None)
        return trial, _proof_work(question, trial)
    most_runs = draw_of(cert.sampled).most_runs * effort / options.effort
    rate = cert.sampled.bad_runs / max(cert.sampled.runs, 1)
    if rate * most_runs < _ENOUGH_BAD_RUNS:
        return trial, math.inf
    work = _ENOUGH_BAD_RUNS / rate * question.simulator.run_work / 1000
    return trial._replace(method="sampled"), _LEAST_WORK + work


def _proof_work(question: LoopQuestion, trial: Options) -> float:
    """A kind predicts only what can dwarf its passes over the modes and the steps, so add those."""
    passes = 10 * question.moment_work + 1000 * min(question.problem.steps, 2000)
    if trial.method == "moments":
        own = allowed_work(question.problem, trial.effort, sparing=False)
    else:
        own = KINDS[trial.method].work(question, trial)
    return _LEAST_WORK + passes + own


def polish(
    best: Claim, axes: Axes, builder: Builder, options: Options, advance: Callable[[float], object]
) -> Array:
    """Return a point near the best so far whose quick certificate is better, or else that point.

    Each step tries both sides along every axis, and then the lowest point of their parabolas.
    """
    trial, work = _plan(best.certificate, options)
    point, count = best.point, len(builder.space.free)
    affordable = _WORK * options.effort**0.75 / work
    steps = min(int(affordable / (2 * count + 1)), _MOST_STEPS)
    if not steps:
        return point
    known: dict[tuple[float, ...], float] = {}

    def values(points: list[Array]) -> Array:
        new = list(dict.fromkeys(key for key in map(tuple, points) if key not in known))
        requests = [(np.array(key), trial) for key in new]
        found = at_points(_log_risk, builder, best.certificate.spec, requests)
        for key, value in zip(new, found, strict=True):
            known[key] = math.inf if value is None else value
            advance(1 / (steps * (2 * count + 1) + 1))
        return np.array([known[tuple(one)] for one in points])

    def moved(move: Array) -> Array:
        target = axes.rounded(axes.point(axes.coordinates(point) + move), _ROUNDING)
        is_moved = np.isin(np.arange(len(point)), np.compress(move != 0, builder.space.free))
        return np.where(is_moved, target, point)

    lengths, gain = np.full(count, _FIRST_STEP), _COUNT_GAIN if trial.doubt else _PROOF_GAIN
    patience = 1 if trial.doubt else 2  # steps that may gain nothing
    for _ in range(steps):
        candidates = [point, *map(moved, np.diag(lengths)), *map(moved, -np.diag(lengths))]
        here, ahead, behind = np.split(values(candidates), [1, 1 + count])
        reach = _lowest_of_parabolas(behind, here, ahead)
        candidates.append(moved(reach * lengths))
        if (found := values(candidates)).min() < found[0] - gain:
            point = candidates[np.argmin(found)]
            lengths *= np.clip(np.abs(reach), 0.5, 1.5)
        elif patience := patience - 1:
            lengths *= 3 if found.min() >= 0 else 1 / 3  # where nothing is proven, look farther
        else:
            break
    return point


@np.errstate(all="ignore")
def _lowest_of_parabolas(behind: Array, here: Array, ahead: Array) -> Array:
    """Return where, from -2 to 2, each parabola through values at -1, 0 and 1 is lowest."""
    descent, curvature = (behind - ahead) / 2, behind + ahead - 2 * here
    lowest = np.where(curvature > 0, descent / curvature, 2 * np.sign(descent))
    return np.asarray(np.clip(np.nan_to_num(lowest), -2, 2))
