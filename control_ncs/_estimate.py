"""Estimates of the risk by simulation."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, logsumexp, stdtrit

from . import _checks as checks
from ._checks import Array
from ._forecast import Forecast, log_tail
from ._jump import check_entries
from ._lowering import as_controller
from ._problem import Problem
from ._runtime import check_jobs, one_thread, parallel
from ._sampler import Sampler
from ._spec import SafetySpec
from ._splitting import CHAIN_LENGTH, choose_levels, replicate
from ._system import NetworkedSystem

_BATCH, _BATCHES_PER_TASK = 4096, 8
_DEFAULT_RUNS = 120_000
_ENOUGH_VIOLATIONS = 20
_MIN_REPLICATES, _MAX_CHAINS, _POPULATION_ENTRIES = 12, 1000, 20_000_000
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
        from the spread of independent replicates, for splitting.
    confidence : float
        The interval's level.
    method : {'monte_carlo', 'splitting'}
        The method that gave the estimate.
    runs : int
        The number of runs; for splitting, the number at each level.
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
        how = f"splitting, {self.runs:,} runs at each level"
        if self.violations is not None:
            how = f"Monte Carlo, {self.violations:,} violations in {self.runs:,} runs"
        start = ", ".join(f"{value:.4g}" for value in self.initial_state)
        return (
            f"Estimated risk {self.estimate:.3g} (not a proof)\n"
            f"  {100 * self.confidence:g}% interval: {self.interval[0]:.3g} to {self.interval[1]:.3g}\n"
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
    method : {'auto', 'monte_carlo', 'splitting'}, optional
        Plain Monte Carlo, or multilevel splitting for rare violations, down to about 1e-18.
        ``'auto'`` runs the first, and then the second if fewer than 20 runs violated.
    runs : int, optional
        The number of runs; for splitting, the number at each level, at least 1,200.
        Memory does not grow with it.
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
    checks.choice("method", method, ("auto", "monte_carlo", "splitting"))
    runs = checks.whole("runs", runs, 1200 if method == "splitting" else 1, 10**12)
    if not 0 < (confidence := checks.probability("confidence", confidence)) < 1:
        raise ValueError(f"confidence must lie strictly between 0 and 1; got {confidence:g}")
    root, n_jobs = checks.seed_sequence(seed), check_jobs(n_jobs)
    checks.instance("net", net, NetworkedSystem)
    problem = Problem(net, as_controller(net, K), spec)
    given = None
    if initial_state is not None:
        given = checks.vector("initial_state", initial_state, net.nstates)
    forecast = Forecast(problem, min(spec.horizon, _FORECAST_ENTRIES // problem.dynamics.size**2))
    start = _bad_start(forecast) if given is None else given
    job = _Job(Sampler(forecast, start), start, confidence, root, n_jobs)
    if method == "splitting":
        result = job.splitting(runs)
    else:
        result = job.monte_carlo(runs)
        if (
            method == "auto"
            and result.estimate * runs < _ENOUGH_VIOLATIONS
            and job.most_chains >= 10
        ):
            rare = job.splitting(min(max(runs, 1200), _DEFAULT_RUNS))
            if rare.estimate > 0 or (not result.estimate and rare.interval[1] < result.interval[1]):
                result = rare
    return replace(result, searched=given is None)


def _bad_start(forecast: Forecast) -> Array:
    """Compare the starts that push hardest towards each limit at its riskiest steps."""
    hull = forecast.problem.hull
    candidates, terms = [], []
    for limit in forecast.problem.limits:
        cover = forecast.cover(limit)
        rows, bounds = (part.sum(axis=1) for part in cover)
        gradient = np.nan_to_num(forecast.sensitivity(rows))
        margin, _, deviation = forecast.margins(rows, bounds)
        terms.append((gradient[1:], margin[1:], deviation[1:]))
        ranked = 1 + np.argsort(-forecast.log_risk(cover)[1:], kind="stable")
        candidates.append(hull.farthest(gradient[ranked[:100]]))
    points = np.unique(np.vstack(candidates), axis=0)[::-1]
    gradient, margin, deviation = map(np.concatenate, zip(*terms, strict=True))
    risks = [logsumexp(log_tail(margin - gradient @ point, deviation)) for point in points]
    return hull.center + points[np.argmax(risks)]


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
        k, tail = int(counts[-1]), (1 - self.confidence) / 2
        low = float(betaincinv(k, runs - k + 1, tail)) if k else 0.0
        high = float(betaincinv(k + 1, runs - k, 1 - tail)) if k < runs else 1.0
        return RiskEstimate(
            k / runs, (low, high), self.confidence, "monte_carlo", runs, self.start,
            violations=k, by_step=counts / runs,
        )  # fmt: skip

    @property
    def _chain_entries(self) -> int:
        return CHAIN_LENGTH * self.sampler.horizon * (self.sampler.noises + 1)

    @property
    def most_chains(self) -> int:
        return min(_MAX_CHAINS, _POPULATION_ENTRIES // self._chain_entries)

    def splitting(self, runs: int) -> RiskEstimate:
        chains = max(10, min(self.most_chains, runs // (_MIN_REPLICATES * CHAIN_LENGTH)))
        check_entries(chains * self._chain_entries, "splitting", "shorten the horizon")
        count = runs // (chains * CHAIN_LENGTH)
        levels = choose_levels(self.sampler, chains, self._stream(1))
        tasks = ((self.sampler, chains, levels, self._stream(2, i)) for i in range(count))
        sums = np.zeros((2, len(levels) + 1))
        for shares in parallel("splitting", replicate, tasks, count, self.n_jobs):
            sums += [shares, shares**2]
        mean, square = sums / count
        interval = (0.0, 1.0)
        if mean.any():
            # With no violation at all, the last level that was reached still limits the risk.
            last = np.flatnonzero(mean)[-1]
            error = np.sqrt(max(square[last] / mean[last] ** 2 - 1, 0) / (count - 1))
            width = np.exp(stdtrit(count - 1, (1 + self.confidence) / 2) * error)
            interval = (float(mean[-1] / width), float(min(1, mean[last] * width)))
        total = count * chains * CHAIN_LENGTH
        return RiskEstimate(
            float(mean[-1]), interval, self.confidence, "splitting", total, self.start
        )
