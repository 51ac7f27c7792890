"""Estimates of the risk by simulation."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp, softmax, stdtrit

from .._bounds._forecast import Forecast, log_tail
from .._bounds._problem import Problem
from .._loop._lowering import as_controller
from .._loop._networked import NetworkedSystem
from .._spec._safety import SafetySpec
from .._tools import _checks as checks
from .._tools._binomial import clopper_pearson
from .._tools._checks import Array, check_entries
from .._tools._runtime import check_jobs, one_thread, parallel
from ._importance import replicate
from ._sampler import Sampler

_BATCH, _BATCHES_PER_TASK = 4096, 8
_DEFAULT_RUNS = 200_000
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
    initial_state : ndarray
        The start that was used.
    searched : bool
        Whether that start was chosen by searching the initial set.
    """

    estimate: float
    interval: tuple[float, float]
    confidence: float
    method: str
    runs: int
    initial_state: Array
    searched: bool = False
    violations: int | None = None
    by_step: Array | None = field(default=None, repr=False)

    def __repr__(self) -> str:
        how = f"importance sampling, {self.runs:,} runs"
        if self.violations is not None:
            how = f"Monte Carlo, {self.violations:,} violations in {self.runs:,} runs"
        start = ", ".join(f"{value:.4g}" for value in self.initial_state)
        low, high = self.interval
        return (
            f"Estimated risk {self.estimate:.3g} (not a proof)\n"
            f"  {100 * self.confidence:g}% interval: {low:.3g} to {high:.3g}\n"
            f"  method: {how}\n"
            f"  start: [{start}]{', found by searching the initial set' * self.searched}"
        )


@one_thread()
def estimate_risk(
    net: NetworkedSystem,
    K: ArrayLike | ct.LTI,
    spec: SafetySpec,
    initial_state: ArrayLike | None = None,
    *,
    method: str = "auto",
    runs: int = _DEFAULT_RUNS,
    confidence: float = 0.95,
    seed: int | None = None,
    n_jobs: int | None = None,
) -> RiskEstimate:
    """Estimate the probability of a violation by simulation. For a proof, use `barrier_verify`.

    Parameters
    ----------
    net : NetworkedSystem
        The plant and its network.
    K : array_like, StateSpace or TransferFunction
        The controller, as for `NetworkedSystem.augment`.
    spec : SafetySpec
        What counts as a violation.
    initial_state : array_like, optional
        The start. By default, the extreme point of ``spec.initial`` that a Gaussian approximation
        finds worst, which need not be the very worst.
    method : {'auto', 'monte_carlo', 'importance'}, optional
        Plain Monte Carlo, or importance sampling for rare violations. ``'auto'`` runs the first
        and, if fewer than 20 runs violated, tries the second with up to 200,000 runs.
    runs : int, optional
        The number of runs. Memory does not grow with it. Importance sampling rounds it up to whole
        replicates, and uses at least 1,000.
    confidence : float, optional
        The level of the confidence interval.
    seed : int, optional
        Makes the result repeatable, whatever `n_jobs` is.
    n_jobs : int, optional
        The number of joblib workers; -1 means all. By default, joblib's current setting.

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
    runs = checks.whole("runs", runs, 1, 10**12)
    confidence = checks.open_probability("confidence", confidence)
    root, n_jobs = checks.seed_sequence(seed), check_jobs(n_jobs)
    checks.instance("net", net, NetworkedSystem)
    problem = Problem(net, as_controller(net, K), spec)
    given = None
    if initial_state is not None:
        given = checks.vector("initial_state", initial_state, net.nstates)
    steps = max(1, min(spec.horizon, _FORECAST_ENTRIES // problem.dynamics.size**2))
    start = _bad_start(Forecast(problem, steps)) if given is None else given
    job = _Job(Sampler(Forecast(problem, steps, start)), start, confidence, root, n_jobs)
    result = job.importance(runs) if method == "importance" else job.monte_carlo(runs)
    if method == "auto" and result.estimate * runs < _ENOUGH_VIOLATIONS:
        rare = job.importance(min(runs, _DEFAULT_RUNS))
        # Violations that Monte Carlo did see are not overruled.
        if result.interval[0] <= rare.interval[1] < result.interval[1]:
            result = rare
    return replace(result, searched=given is None)


def _bad_start(forecast: Forecast) -> Array:
    """Compare the starts that push hardest towards each limit at its riskiest steps."""
    hull = forecast.problem.hull
    candidates, terms = [], []
    for limit in forecast.problem.limits:
        cover = forecast.cover(limit)
        rows, bounds = cover.merged()
        gradient = np.nan_to_num(forecast.sensitivity(rows))
        margin, _, deviation = forecast.margins(rows, bounds)
        terms.append((gradient[1:], margin[1:], deviation[1:]))
        ranked = 1 + np.argsort(-forecast.log_risk(cover)[1:], kind="stable")
        candidates.append(hull.farthest(gradient[ranked[:100]]))
    points = np.unique(np.vstack(candidates), axis=0)[::-1]
    gradient, margin, deviation = map(np.concatenate, zip(*terms, strict=True))

    def log_risks(point: Array) -> Array:
        return log_tail(margin - gradient @ point, deviation)

    def total(point: Array) -> float:
        return float(logsumexp(log_risks(point)))

    best = max(points, key=total)
    for _ in range(5):  # climb on the sum, since one start can push towards several limits
        weights = softmax(log_risks(best)) / np.where(deviation > 0, deviation, np.inf)
        best = max(best, hull.farthest(np.nan_to_num(weights @ gradient)), key=total)
    return hull.center + best


def _count(sampler: Sampler, runs: int, seed: np.random.SeedSequence) -> Array:
    sizes = np.diff([*range(0, runs, _BATCH), runs])
    return np.sum([*map(sampler.violations, sizes, seed.spawn(len(sizes)))], axis=0)


@dataclass
class _Job:
    """One call's sampler and settings. Each task has a random stream that its number fixes."""

    sampler: Sampler
    start: Array
    confidence: float
    root: np.random.SeedSequence
    n_jobs: int | None

    def _stream(self, *key: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.root.entropy, spawn_key=key)

    def monte_carlo(self, runs: int) -> RiskEstimate:
        size = _BATCH * _BATCHES_PER_TASK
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
