"""Estimates of the risk by simulation."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp, softmax, stdtrit

from .._loop._binding import Binding, bind
from .._loop._closed import Closed, Feedback, close, no_K_for_diagrams
from .._loop._diagram import Diagram
from .._loop._lowering import Lowering
from .._loop._networked import NetworkedSystem
from .._loop._posing import problem_of
from .._loop._wiring import Wiring
from .._problem._forecast import Forecast, log_tail
from .._spec._exogenous import as_inputs, middle_and_reach, series_text
from .._spec._safety import SafetySpec
from .._tools import _checks as checks
from .._tools._binomial import clopper_pearson
from .._tools._checks import Array, check_entries
from .._tools._runtime import check_jobs, one_thread, parallel
from ._direct import DirectSampler, bad_choice
from ._importance import replicate
from ._length import check_length
from ._sampler import Sampler
from ._simulate import as_starts

_BATCH, _BATCHES_PER_TASK = 4096, 8
_DEFAULT_RUNS, _NONLINEAR_RUNS = 200_000, 1000
_TRIAL_RUNS, _NONLINEAR_TRIAL_RUNS = 400, 20  # for each start that a search tries
_ENOUGH_VIOLATIONS = 20
_REPLICATES, _MIN_SAMPLES, _SAMPLE_ENTRIES = 20, 50, 20_000_000
_FORECAST_ENTRIES = 5_000_000


@dataclass(frozen=True, eq=False)
class RiskEstimate:
    """An estimate of the risk from one start. It is not a certificate.

    Attributes
    ----------
    estimate : float
        The estimated probability of a violation.
    interval : tuple of float
        A two-sided confidence interval: exact (Clopper-Pearson) for Monte Carlo, and approximate,
        from the spread of independent replicates, for importance sampling.
    confidence : float
        The interval's level.
    method : {'monte_carlo', 'importance'}
        The method that gave the estimate.
    runs : int
        The number of runs.
    violations : int or None
        For Monte Carlo, the number of runs that violated.
    by_step : ndarray or None
        For Monte Carlo, the fraction of runs that had violated by each step.
    initial_state : ndarray or dict
        The start that was used; for a diagram, by the names of the states.
    exogenous : dict or None
        For a diagram, the inputs that were used, ready for `simulate`.
    searched : bool
        Whether that start was chosen by searching the initial set.
    """

    estimate: float
    interval: tuple[float, float]
    confidence: float
    method: str
    runs: int
    initial_state: Any
    searched: bool = False
    violations: int | None = None
    by_step: Array | None = field(default=None, repr=False)
    exogenous: dict[str, Any] | None = None

    def __repr__(self) -> str:
        how = f"importance sampling, {self.runs:,} runs"
        if self.violations is not None:
            how = f"Monte Carlo, {self.violations:,} violations in {self.runs:,} runs"
        if isinstance(self.initial_state, Mapping):
            start = _by_name({k: v for k, v in self.initial_state.items() if v}) or "at rest"
        else:
            start = f"[{', '.join(f'{value:.4g}' for value in self.initial_state)}]"
        low, high = self.interval
        return (
            f"Estimated risk {self.estimate:.3g} (not a proof)\n"
            f"  {100 * self.confidence:g}% interval: {low:.3g} to {high:.3g}\n"
            f"  method: {how}\n"
            f"  start: {start}{', found by searching the initial set' * self.searched}"
            + (f"\n  inputs: {_by_name(self.exogenous)}" if self.exogenous else "")
        )


def _by_name(values: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{name} = {series_text(value.round(6)) if np.ndim(value) else format(value, '.4g')}"
        for name, value in values.items()
    )


@no_K_for_diagrams
def estimate_risk(
    net: NetworkedSystem | Diagram,
    K: ArrayLike | ct.LTI | None = None,
    spec: SafetySpec | None = None,
    initial_state: ArrayLike | Mapping[str, float] | None = None,
    *,
    method: str = "auto",
    runs: int | None = None,
    confidence: float = 0.95,
    seed: int | None = None,
    n_jobs: int | None = None,
    exogenous: Mapping[str, ArrayLike] | None = None,
) -> RiskEstimate:
    """Estimate the probability of a violation by simulation. For a proof, use `barrier_verify`.

    Parameters
    ----------
    net : NetworkedSystem or Diagram
        The plant and its network, or a whole loop, which takes no `K` and may be nonlinear.
    K : array_like, StateSpace or TransferFunction
        The controller, as for `NetworkedSystem.augment`.
    spec : SafetySpec
        What counts as a violation.
    initial_state : array_like or dict, optional
        The start. By default, the extreme point of ``spec.initial`` that a Gaussian approximation
        finds worst, which need not be the very worst. `Uncertain` inputs are searched likewise.
    method : {'auto', 'monte_carlo', 'importance'}, optional
        Plain Monte Carlo, or importance sampling for rare violations. ``'auto'`` runs the first
        and, if fewer than 20 runs violated, tries the second with up to 200,000 runs. The second
        needs a linear loop whose modes can be listed.
    runs : int, optional
        The number of runs: by default 200,000, or 1,000 for a nonlinear loop. Memory does not grow
        with it. Importance sampling rounds it up to whole replicates, and uses at least 1,000.
    confidence : float, optional
        The level of the confidence interval.
    seed : int, optional
        Makes the result repeatable, whatever `n_jobs` is.
    n_jobs : int, optional
        The number of joblib workers; -1 means all. By default, joblib's current setting.
    exogenous : dict, optional
        Values that replace some of ``spec.exogenous``, such as one for an `Uncertain` input.

    Returns
    -------
    RiskEstimate

    Examples
    --------
    >>> net = ncs.NetworkedSystem(ct.ss(0, 1, 1, 0, dt=1), process_noise=1)
    >>> spec = ncs.SafetySpec(ncs.Box(0, 0), unsafe=ncs.Box(2, np.inf), horizon=1)
    >>> low, high = ncs.estimate_risk(net, 0, spec, seed=0).interval
    >>> low < 0.02275 < high
    True
    """
    checks.choice("method", method, ("auto", "monte_carlo", "importance"))
    runs = None if runs is None else checks.whole("runs", runs, 1, 10**12)
    confidence = checks.open_probability("confidence", confidence)
    settings = Settings(method, runs, confidence, checks.seed_sequence(seed), check_jobs(n_jobs))
    loop, spec = close(net, K), checks.instance("spec", spec, SafetySpec)
    if exogenous is not None:
        spec = spec.with_(exogenous={**spec.exogenous, **as_inputs(exogenous)})
    return estimate(loop, spec, settings, initial_state)


class Settings(NamedTuple):
    """The options of an estimate, checked."""

    method: str = "auto"
    runs: int | None = None
    confidence: float = 0.95
    root: np.random.SeedSequence = np.random.SeedSequence(0)
    n_jobs: int | None = None


@one_thread()
def estimate(
    loop: Closed, spec: SafetySpec, settings: Settings, initial_state: Any = None
) -> RiskEstimate:
    """Do what `estimate_risk` does, for a loop and options that have been checked."""
    wiring, method = loop.wire(), settings.method
    binding, given = bind(loop, wiring, spec), None
    check_length(binding.spec.horizon)
    if initial_state is not None:
        given = np.append(as_starts(wiring, initial_state)[0], 0)[binding.entries]
    sampler, point, unknowns = _prepare(loop, wiring, binding, given, method)
    runs = settings.runs or (_DEFAULT_RUNS if loop.is_linear else _NONLINEAR_RUNS)
    start = point[np.argsort(binding.entries)]
    job = _Job(sampler, start, settings.confidence, settings.root, settings.n_jobs)
    result = job.importance(runs) if method == "importance" else job.monte_carlo(runs)
    few = result.estimate * runs < _ENOUGH_VIOLATIONS
    if method == "auto" and few and isinstance(sampler, Sampler):
        rare = job.importance(min(runs, _DEFAULT_RUNS))
        # Violations that Monte Carlo did see are not overruled.
        if result.interval[0] <= rare.interval[1] < result.interval[1]:
            result = rare
    if not isinstance(loop, Feedback):
        named = zip(loop.net.state_labels, start.tolist(), strict=False)
        named_start = {name: value for name, value in named if name not in wiring.refused_names}
        result = replace(result, initial_state=named_start, exogenous=_inputs(binding, unknowns))
    return replace(result, searched=given is None)


def _prepare(
    loop: Closed, wiring: Wiring, binding: Binding, given: Array | None, method: str
) -> tuple[Sampler | DirectSampler, Array, Array]:
    """Return a sampler, with the start and the unknown constants that it uses."""
    try:
        loop.require_linear("importance sampling")
        lowering = Lowering(wiring)
    except ValueError:
        if method == "importance":
            raise
        trials = _TRIAL_RUNS if loop.is_linear else _NONLINEAR_TRIAL_RUNS
        point, unknowns = bad_choice(loop, binding, given, trials)
        return DirectSampler.of(loop, binding, point, unknowns), point, unknowns
    problem = problem_of(lowering, binding)
    steps = max(1, min(problem.horizon, _FORECAST_ENTRIES // problem.dynamics.size**2))
    if given is None or binding.uncertain:
        point, unknowns = _bad_start(Forecast(problem, steps, given), given)
    else:
        point, unknowns = given, np.zeros(0)
    return Sampler(Forecast(problem, steps, point, unknowns)), point, unknowns


def _inputs(binding: Binding, unknowns: Array) -> dict[str, Any]:
    """Return the exogenous inputs, with definite values for the uncertain ones."""
    result = dict(binding.spec.exogenous)
    for (name, one), unknown in zip(binding.uncertain.items(), unknowns, strict=True):
        middle, reach = middle_and_reach(one)
        values = np.clip(middle + unknown * reach, one.low, one.high) * one.shape
        result[name] = values if len(values) > 1 else float(values[0])
    return result


def _bad_start(forecast: Forecast, given: Array | None) -> tuple[Array, Array]:
    """Compare the choices that push hardest towards each limit at its riskiest steps."""
    hull = forecast.problem.hull
    n = len(hull.center)

    def farthest(rows: Array) -> Array:
        starts = hull.farthest(rows[..., :n]) * (given is None)
        return np.concatenate([starts, np.where(rows[..., n:] < 0, -1.0, 1.0)], axis=-1)

    candidates, terms = [], []
    for limit in forecast.problem.limits:
        cover = forecast.cover(limit)
        rows, bounds = cover.merged()
        gradient = np.nan_to_num(np.hstack([forecast.sensitivity(rows), forecast.swings(rows)]))
        margin, _, deviation = forecast.margins(rows, bounds)
        terms.append((gradient[1:], margin[1:], deviation[1:]))
        ranked = 1 + np.argsort(-forecast.log_risk(cover)[1:], kind="stable")
        candidates.append(farthest(gradient[ranked[:100]]))
    points = np.unique(np.vstack(candidates), axis=0)[::-1]
    gradient, margin, deviation = map(np.concatenate, zip(*terms, strict=True))

    def log_risks(point: Array) -> Array:
        return log_tail(margin - gradient @ point, deviation)

    def total(point: Array) -> float:
        return float(logsumexp(log_risks(point)))

    best = max(points, key=total)
    for _ in range(5):  # climb on the sum, since one start can push towards several limits
        weights = softmax(log_risks(best)) / np.where(deviation > 0, deviation, np.inf)
        best = max(best, farthest(np.nan_to_num(weights @ gradient)), key=total)
    return hull.center + best[:n] if given is None else given, best[n:]


def _count(sampler: Sampler | DirectSampler, runs: int, seed: np.random.SeedSequence) -> Array:
    sizes = np.diff([*range(0, runs, _BATCH), runs])
    return np.sum([*map(sampler.violations, sizes, seed.spawn(len(sizes)))], axis=0)


@dataclass
class _Job:
    """One call's sampler and settings. Each task has a random stream that its number fixes."""

    sampler: Sampler | DirectSampler
    start: Array
    confidence: float
    root: np.random.SeedSequence
    n_jobs: int | None

    def _stream(self, *key: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.root.entropy, spawn_key=key)

    def monte_carlo(self, runs: int) -> RiskEstimate:
        slow = isinstance(self.sampler, DirectSampler) and not self.sampler.loop.is_linear
        size = _NONLINEAR_RUNS // 8 if slow else _BATCH * _BATCHES_PER_TASK
        firsts = range(0, runs, size)
        tasks = ((self.sampler, min(size, runs - i), self._stream(0, i // size)) for i in firsts)
        counts = sum(parallel("Monte Carlo", _count, tasks, len(firsts), self.n_jobs), np.zeros(1))
        k = int(counts[-1])
        interval = clopper_pearson(k, runs - k, (1 - self.confidence) / 2)
        return RiskEstimate(
            k / runs, interval, self.confidence, "monte_carlo", runs, self.start,
            violations=k, by_step=counts / runs,
        )  # fmt: skip

    def importance(self, runs: int) -> RiskEstimate:
        assert isinstance(self.sampler, Sampler)
        entries = self.sampler.horizon * (2 * self.sampler.dynamics.G.shape[2] + 2)
        size = max(_MIN_SAMPLES, min(_BATCH, _SAMPLE_ENTRIES // entries, runs // _REPLICATES))
        check_entries(size * entries, "importance sampling", "use method='monte_carlo'")
        count = max(_REPLICATES, math.ceil(runs / size))
        tasks = ((self.sampler, size, self._stream(1, i)) for i in range(count))
        # Welford's recurrence for the sum of squared deviations, on a scale that cannot underflow.
        mean, deviation = np.zeros(2), 0.0
        for i, value in enumerate(parallel("sampling", replicate, tasks, count, self.n_jobs), 1):
            deviation = math.hypot(deviation, (value - mean)[0] * math.sqrt(1 - 1 / i))
            mean += (value - mean) / i
        (risk, union), tail = mean.tolist(), (1 - self.confidence) / 2
        if risk > 0:
            error = deviation / risk / math.sqrt(count * (count - 1))
            width = math.exp(stdtrit(count - 1, 1 - tail) * error)
            interval = (min(1.0, risk / width), min(1.0, risk * width))
        else:
            # No sample violated, but the half-spaces' mass still lies above the risk.
            interval = (0.0, min(1.0, union or 1.0))
        return RiskEstimate(
            min(1.0, risk), interval, self.confidence, "importance", count * size, self.start
        )
