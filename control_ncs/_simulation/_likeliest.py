"""The search for the likeliest failure from one start.

It collects runs that may fail, from importance sampling and from runs of its own. For a linear loop
it climbs from them. At the end it undoes each loss, and all noise, that the failure can do without.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from .._loop._binding import Binding, bind
from .._loop._closed import Closed, Feedback, Joined
from .._loop._lowering import Lowering
from .._loop._models import Model
from .._loop._posing import problem_of
from .._network._arrivals import draw_fates
from .._problem._forecast import Forecast
from .._spec._safety import SafetySpec
from .._tools._checks import Array, Indices
from .._tools._runtime import one_thread
from ._backward import Backward, Patterns
from ._climb import climb, removals
from ._failure import Failure, failure_of
from ._heavy import heavy_patterns
from ._least_noise import Attempts, least_noise
from ._sampler import Sampler
from ._start import definite_inputs, forecast_steps
from ._trials import Outcome, Run, Trials

_SEEDS, _ROOTS = 8, 32
_BATCH, _NONLINEAR_BATCH, _BATCH_ENTRIES = 500, 24, 2_000_000
# Sampled runs get this share of extra bursts, and this many times the noise, until some violate.
_HARSHNESS = [(0.0, 1.0), (0.1, 1.3), (0.3, 1.7), (0.5, 2.5)]
_PATIENCE = 12  # times the runs that it takes on average to see a violation that is known to exist
_ROUNDS, _NONLINEAR_ROUNDS = 60, 12


def question(
    loop: Closed,
    spec: SafetySpec,
    point: Array,
    unknowns: Array,
    seen: float,
    heaviest: Patterns | None,
) -> dict[str, Any]:
    """Return what a later search needs, as public objects, arrays and builtins.

    `seen` is the share of plain runs that violated, and `heaviest` comes from importance sampling.
    """
    K = loop.controller if isinstance(loop, Feedback) else None
    return {
        "net": loop.net,
        "K": tuple(M.astype(float) for M in K.matrices) if isinstance(K, Model) else K,
        "spec": spec,
        "choice": (point.copy(), unknowns.copy()),
        "seen": seen,
        "heaviest": None if heaviest is None else tuple(heaviest),
    }


@one_thread()
def likeliest_failure(asked: dict[str, Any]) -> Failure | None:
    """Answer a `question`."""
    net, K, (point, unknowns) = asked["net"], asked["K"], asked["choice"]
    loop = Joined(net) if K is None else Feedback(net, Model(*K) if isinstance(K, tuple) else K)
    binding = bind(loop, loop.wire(), asked["spec"])
    trials, rng = Trials(loop, binding, point, unknowns), np.random.default_rng(0)
    runs = _sampled(trials, _harsher_batches(trials), rng)
    if loop.is_linear:
        runs += _climbed(trials, runs, _heavy_seeds(trials, binding, asked))
    if not runs and asked["seen"]:
        size = _batch_size(trials)
        runs = _sampled(trials, [(size, 0.0, 1.0)] * int(_PATIENCE / asked["seen"] / size + 1), rng)
        runs += _climbed(trials, runs, []) if loop.is_linear else []
    if not runs:
        return None
    run = _plainest(trials, runs[int(_scores(trials, runs).argmax())])
    return failure_of(trials, run, K, definite_inputs(binding, unknowns))


def _stacked(runs: list[Run]) -> tuple[Indices, Array]:
    return np.array([run.fates for run in runs]), np.array([run.normal for run in runs])


def _scores(trials: Trials, runs: list[Run]) -> Array:
    fates, normal = _stacked(runs)
    return trials.score(fates, np.sqrt((normal**2).sum(axis=(1, 2))))


def _batch_size(trials: Trials) -> int:
    each = trials.times * (len(trials.links) + len(trials.root) + 1)
    most = _BATCH if trials.loop.is_linear else _NONLINEAR_BATCH
    return int(np.clip(_BATCH_ENTRIES // each, 4, most))


def _harsher_batches(trials: Trials) -> list[tuple[int, float, float]]:
    return [(_batch_size(trials), *level) for level in _HARSHNESS]


def _sampled(
    trials: Trials, batches: list[tuple[int, float, float]], rng: np.random.Generator
) -> list[Run]:
    """Return the likeliest violating runs of the first batch that has any."""
    for size, share, loudness in batches:
        fates = np.empty((size, len(trials.links), trials.times), dtype=np.intp)
        for i, link in enumerate(trials.links):
            fates[:, i] = link.harsher(
                draw_fates(link.channel, size, trials.times, rng), share, rng
            )
        normal = loudness * rng.standard_normal((size, *trials.silence.shape))
        if (bad := np.flatnonzero(trials.outcome(fates, normal).violates)).size:
            bad = bad[np.argsort(-trials.log_chance(fates[bad]), kind="stable")[:_SEEDS]]
            return [Run(fates[i], normal[i]) for i in bad]
    return []


def _heavy_seeds(
    trials: Trials, binding: Binding, asked: dict[str, Any]
) -> list[tuple[Indices, int, int]]:
    """Return the fates, the rule and the time of heavy patterns, if the modes can be listed."""
    wiring = trials.wiring
    try:
        problem = problem_of(Lowering(wiring), binding)
        sampler = Sampler(Forecast(problem, forecast_steps(problem), *asked["choice"]))
    except ValueError:
        return []
    back, seeds = Backward(sampler, wiring.links.values()), []
    found = [heavy_patterns(back, _ROOTS).patterns.heaviest(_SEEDS)]
    found += [Patterns(*asked["heaviest"])] if asked["heaviest"] else []
    for patterns in found:
        for step, index, modes in zip(patterns.step, patterns.limit, patterns.modes.T, strict=True):
            fates, limit = trials.usual.copy(), problem.limits[index]
            for i, arrivals in enumerate(back.arrivals(modes[:step][::-1])):
                fates[i] = trials.links[i].causing(arrivals, i in wiring.read_ahead, trials.times)
            time = step - limit.lag - (trials.rules[limit.rule][0].title == "inputs")
            seeds.append((fates, limit.rule, min(time, trials.last_time(limit.rule))))
    return seeds


def _climbed(trials: Trials, runs: list[Run], seeds: list[tuple[Indices, int, int]]) -> list[Run]:
    """Return the failure that a climb from some runs and seeds ends at, if there is one."""
    if runs:
        fates, normal = _stacked(runs)
        _, times, rules = trials.outcome(fates, normal)
        seeds = [*seeds, *zip(fates, rules, times, strict=True)]
    run = climb(trials, [seed[0] for seed in seeds], [seed[1:] for seed in seeds])
    return [run] if run is not None and trials.outcome(*_stacked([run])).violates[0] else []


def _plainer(trials: Trials, run: Run, outcome: Outcome) -> Iterator[Run]:
    """Yield the run with fewer unusual fates or with less noise, the largest changes first."""
    fates, normal = run
    if normal.any():
        yield Run(fates, trials.silence)
    if normal.any() and trials.loop.is_linear:
        yield from (Run(fates, scale * normal) for scale in (0.5, 0.9, 0.99))
        aimed = least_noise(trials, Attempts(fates[None], outcome.rule, outcome.time))
        if np.linalg.norm(aimed) < 0.999 * np.linalg.norm(normal):
            yield Run(fates, aimed)
    elif normal.any():
        live = np.flatnonzero(normal.any(axis=1))
        for share in (0.9, 0.75, 0.5, 0.25):
            yield Run(
                fates, normal * (np.arange(trials.times) >= live[int(share * len(live))])[:, None]
            )
        for column in np.flatnonzero(normal.any(axis=0))[:8]:
            yield Run(fates, normal * (np.arange(normal.shape[1]) != column))
    yield from (Run(fewer, normal) for fewer in removals(trials, fates))


def _plainest(trials: Trials, run: Run) -> Run:
    """Undo what the violation does not need."""
    is_linear = trials.loop.is_linear
    for _ in range(_ROUNDS if is_linear else _NONLINEAR_ROUNDS):
        outcome = trials.outcome(*_stacked([run]))
        before = np.arange(trials.times) <= outcome.time
        shorter = Run(np.where(before, run.fates, trials.usual), run.normal * before[:, None])
        run = shorter if np.isfinite(_scores(trials, [shorter])[0]) else run
        if not (options := list(islice(_plainer(trials, run, outcome), 2 * _batch_size(trials)))):
            break
        fates, normal = _stacked(options)
        works = trials.outcome(fates, normal).violates & np.isfinite(trials.log_chance(fates))
        if not works.any():
            break
        run = options[int(np.where(works, _scores(trials, options), -np.inf).argmax())]
    return run if is_linear else _quietest(trials, run)


def _quietest(trials: Trials, run: Run) -> Run:
    """Scale the noise down as far as the run still violates."""
    for scales in (np.linspace(0.1, 1, 10), np.linspace(0.9, 1, 11)):
        options = [Run(run.fates, scale * run.normal) for scale in scales]
        violates = trials.outcome(*_stacked(options)).violates
        run = options[violates.argmax()] if violates.any() else run
    return run
