"""Estimates of the risk by simulation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._loop._binding import bind
from .._loop._closed import Closed, Feedback, close, no_K_for_diagrams
from .._loop._controller import ControllerLike
from .._loop._diagram import Diagram
from .._loop._networked import NetworkedSystem
from .._spec._exogenous import as_inputs
from .._spec._safety import SafetySpec
from .._tools import _checks as checks
from .._tools._binomial import clopper_pearson
from .._tools._checks import Array
from .._tools._runtime import check_jobs, one_thread, parallel
from ._backward import Backward
from ._direct import DirectSampler
from ._length import check_length
from ._likeliest import question
from ._rare import Rare, rare_risk
from ._result import RiskEstimate
from ._sampler import Sampler
from ._simulate import as_starts
from ._start import definite_inputs, prepare
from .compiled import Simulator, from_one_start

_DEFAULT_RUNS, _NONLINEAR_RUNS = 200_000, 1000
_ENOUGH_VIOLATIONS = 20
# A count refutes importance sampling if it is this improbably high, or low. The second takes more,
# since the method's way to be wrong is to miss a part of the risk.
_TOO_MANY, _TOO_FEW = 1e-3, 1e-7


@no_K_for_diagrams
def estimate_risk(
    net: NetworkedSystem | Diagram,
    K: ControllerLike | None = None,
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
    K : array_like, ObserverFeedback, StateSpace or TransferFunction
        The controller, as for `NetworkedSystem.augment`.
    spec : SafetySpec
        What counts as a violation.
    initial_state : array_like or dict, optional
        The start. By default, the extreme point of ``spec.initial`` that a rough measure of risk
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
        With the likeliest failure that was found, and whether importance sampling converged.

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
    if method == "monte_carlo" and loop.is_linear and given is not None and not binding.uncertain:
        sampler, point, unknowns = None, given, np.zeros(0)  # nothing needs the loop's modes
    else:
        sampler, point, unknowns = prepare(loop, wiring, binding, given, method)
    compiled = from_one_start(wiring, binding, point, unknowns) if loop.is_linear else None
    runs = settings.runs or (_DEFAULT_RUNS if loop.is_linear else _NONLINEAR_RUNS)
    start = point[np.argsort(binding.entries)]
    job = _Job(sampler, compiled, start, settings.confidence, settings.root, settings.n_jobs)
    counted = None if method == "importance" else job.monte_carlo(runs)
    few = counted is None or (method == "auto" and counted.estimate * runs < _ENOUGH_VIOLATIONS)
    result, heaviest = counted, None
    if few and isinstance(sampler, Sampler):
        back = Backward(sampler, wiring.links.values())
        rare = job.importance(back, runs if counted is None else min(runs, _DEFAULT_RUNS))
        result, heaviest = _better(rare, counted, job), rare.heaviest
    assert result is not None
    inputs = definite_inputs(binding, unknowns)
    if not isinstance(loop, Feedback):
        named = zip(loop.net.state_labels, start.tolist(), strict=False)
        named_start = {name: value for name, value in named if name not in wiring.refused_names}
        result = replace(result, initial_state=named_start, exogenous=inputs)
    seen = 0.0 if counted is None else counted.estimate
    asked = question(loop, spec, point, unknowns, seen, heaviest)
    return replace(result, searched=given is None, _question=asked)


def _better(rare: Rare, counted: RiskEstimate | None, job: _Job) -> RiskEstimate:
    """Return the result of importance sampling, unless Monte Carlo's says more."""
    interval, doubt = rare.interval, rare.doubt
    if counted is not None:
        seen = counted.violations or 0
        least, _ = clopper_pearson(seen, counted.runs - seen, _TOO_MANY)
        _, most = clopper_pearson(seen, counted.runs - seen, _TOO_FEW)
        if not doubt and (interval[1] < least or interval[0] > most):
            doubt = f"its estimate of {rare.risk:.3g} disagrees with Monte Carlo"
        low, high = counted.interval
        if doubt and not seen and 0 < rare.risk < high:
            interval = interval[0], high
        elif doubt or interval[1] < low or interval[1] - interval[0] >= high - low:
            # Violations that Monte Carlo did see are not overruled.
            return replace(counted, converged=not doubt, _doubt=doubt)
    return RiskEstimate(
        rare.risk, interval, job.confidence, "importance", rare.runs, job.start,
        converged=not doubt, _doubt=doubt,
    )  # fmt: skip


def _count(sampler: DirectSampler, runs: int, seed: np.random.SeedSequence) -> Array:
    return sampler.violations(runs, seed.spawn(1)[0])


@dataclass
class _Job:
    """One call's sampler and settings. Each task has a random stream that its number fixes."""

    sampler: Sampler | DirectSampler | None
    compiled: Simulator | None  # for a linear loop
    start: Array
    confidence: float
    root: np.random.SeedSequence
    n_jobs: int | None

    def _stream(self, *key: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.root.entropy, spawn_key=key)

    def _violations_by_step(self, runs: int) -> Array:
        if self.compiled is not None:
            seed = self.root.entropy
            assert isinstance(seed, int)
            tallies = self.compiled.tallies(seed, range(runs), n_jobs=self.n_jobs)
            return sum((tally.by_step for tally in tallies), np.zeros(1)).cumsum()
        size = _NONLINEAR_RUNS // 8
        firsts = range(0, runs, size)
        tasks = ((self.sampler, min(size, runs - i), self._stream(0, i // size)) for i in firsts)
        return sum(parallel("Monte Carlo", _count, tasks, len(firsts), self.n_jobs), np.zeros(1))

    def monte_carlo(self, runs: int) -> RiskEstimate:
        counts = self._violations_by_step(runs)
        k = int(counts[-1])
        interval = clopper_pearson(k, runs - k, (1 - self.confidence) / 2)
        return RiskEstimate(
            k / runs, interval, self.confidence, "monte_carlo", runs, self.start,
            violations=k, by_step=counts / runs,
        )  # fmt: skip

    def importance(self, back: Backward, runs: int) -> Rare:
        return rare_risk(back, runs, self.confidence, self._stream, self.n_jobs)
