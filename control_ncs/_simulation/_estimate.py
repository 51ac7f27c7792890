"""Estimates of the risk by simulation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._loop._binding import bind
from .._loop._closed import Closed, close, no_K_for_diagrams
from .._loop._controller import ControllerLike
from .._loop._diagram import Diagram
from .._loop._networked import NetworkedSystem
from .._loop._preparation import prepared
from .._spec._exogenous import Bounded, as_inputs
from .._spec._parameters import as_values
from .._spec._safety import SafetySpec
from .._tools import _checks as checks
from .._tools._binomial import clopper_pearson
from .._tools._checks import Array, Indices, SizeError
from .._tools._runtime import check_jobs, one_thread, parallel
from ._importance import RareRisk, affordable_samples, rare_risk
from ._length import check_length
from ._likeliest import question
from ._ranges import with_worst_parameters, with_worst_sequences
from ._result import RiskEstimate, doubted
from ._simulate import as_starts
from ._start import worst_choice
from ._trials import SECOND, Trials
from .compiled import from_one_start

_DEFAULT_RUNS, _NONLINEAR_RUNS = 200_000, 20_000
_UNRECORDED_RUNS, _UNRECORDED_BATCH = 1000, 125
# With the search and the pilots of importance sampling, these add up to about a minute.
_START_WORK, _COUNTING_WORK, _SAMPLING_WORK = 8 * SECOND, 20 * SECOND, 17 * SECOND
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
    parameters: Mapping[str, float] | None = None,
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
        finds worst, which need not be the very worst. `Uncertain` and `Bounded` inputs and the
        ranges of parameters are searched likewise.
    method : {'auto', 'monte_carlo', 'importance'}, optional
        Plain Monte Carlo, or importance sampling for rare violations. ``'auto'`` runs the first
        and, if fewer than 20 runs violated, tries the second with up to 200,000 runs. The second
        needs a linear loop.
    runs : int, optional
        The number of runs: by default 200,000, or 20,000 for a nonlinear loop, or 1,000 if one of
        its functions cannot be recorded, but no more than take about a minute of one core. That is
        judged from the loop's size, not by the clock. Memory does not grow with it. Importance
        sampling uses at least 1,000, rounded up to equal batches. A loop with nothing random needs
        one.
    confidence : float, optional
        The level of the confidence interval.
    seed : int, optional
        Makes the result repeatable, whatever `n_jobs` is.
    n_jobs : int, optional
        The number of joblib workers; -1 means all. By default, joblib's current setting.
    exogenous : dict, optional
        Values that replace some of ``spec.exogenous``, such as one for an `Uncertain` input.
    parameters : dict, optional
        Values of nonlinear blocks' parameters, as in ``{'car.mass': 1900}``. They replace ranges
        in ``spec.parameters``.

    Returns
    -------
    RiskEstimate
        It says whether it has converged, and its ``failure`` is the likeliest way to fail.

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
    if parameters is not None:
        spec = spec.with_(parameters={**spec.parameters, **as_values(parameters)})
    return estimate(loop, spec, settings, initial_state)


class Settings(NamedTuple):
    """The options of an estimate, checked."""

    method: str = "auto"
    runs: int | None = None
    confidence: float = 0.95
    root: np.random.SeedSequence = np.random.SeedSequence(0)
    n_jobs: int | None = None

    def stream(self, *key: int) -> np.random.SeedSequence:
        """Return the random stream of a task, which its number fixes."""
        return np.random.SeedSequence(self.root.entropy, spawn_key=key)


@one_thread()
def estimate(
    loop: Closed, spec: SafetySpec, settings: Settings, initial_state: Any = None
) -> RiskEstimate:
    """Do what `estimate_risk` does, for a loop and options that have been checked."""
    loop = prepared(loop, spec)
    wiring = loop.wire(buffered=True)
    binding, given = bind(loop, wiring, spec, covers_ranges=True), None
    check_length(binding.spec.horizon)
    if settings.method == "importance":
        loop.require_linear("importance sampling")
    if initial_state is not None:
        given = np.append(as_starts(wiring, initial_state)[0], 0)[binding.entries]
    bounded = {name: one for name, one in spec.exogenous.items() if isinstance(one, Bounded)}
    trials, is_compared = _at_the_worst(Trials(loop, binding), given, bounded, settings)

    counted = _settled(trials, settings)
    if counted is not None:
        result = counted
    elif settings.method == "importance":
        work = _COUNTING_WORK + _SAMPLING_WORK
        result = _from_weights(_sampled(trials, settings, settings.runs, work), settings)
    else:
        result = counted = _counted(trials, settings)
        if (counted.violations or 0) < _ENOUGH_VIOLATIONS:
            result = _after_few_violations(trials, settings, counted)
    if not is_compared:
        result = doubted(result, "there was no time to search for the worst start and inputs")
    start, inputs = trials.shown_choice()
    asked = question(trials, 0.0 if counted is None else counted.estimate)
    searched = given is None and is_compared
    return replace(
        result, initial_state=start, exogenous=inputs, searched=searched,
        parameters=trials.parameters or None, _question=asked, _bounded=tuple(bounded),
    )  # fmt: skip


def _at_the_worst(
    trials: Trials, given: Array | None, bounded: dict[str, Bounded], settings: Settings
) -> tuple[Trials, bool]:
    """Choose all that the specification leaves open, and tell if there was time to compare."""
    work = max(_START_WORK, trials.work(settings.runs or 0) / 4 * (not trials.loop.is_linear))
    ranges = trials.binding.parameters
    # The worst start depends on the sequences, and the worst sequences on the parameters.
    trials = with_worst_sequences(trials, bounded, work / 4)
    choice, is_compared = worst_choice(trials, given, work)
    trials = with_worst_parameters(trials.at(choice), ranges, work)
    if ranges:
        trials = with_worst_sequences(trials, bounded, work / 4)
    return trials, is_compared


def _settled(trials: Trials, settings: Settings) -> RiskEstimate | None:
    """Return the exact risk if nothing is random."""
    if trials.varied or trials.noises:
        return None
    # A second run shows whether a user's function draws random numbers of its own.
    signals = trials.signals(trials.usual[None].repeat(1 if trials.loop.is_linear else 2, axis=0))
    if not np.array_equal(signals[:, :, 0], signals[:, :, -1], equal_nan=True):
        return None
    result = _from_counts(_by_step(trials, signals[:, :, :1]), 1, settings)
    return replace(result, interval=(result.estimate, result.estimate))


def _by_step(trials: Trials, signals: Array) -> Indices:
    """Count the runs whose first violation counts at each step."""
    verdicts = zip(*trials.verdicts(signals), strict=True)
    steps = [trials.monitors[i].counted_at(time) for violates, time, i in verdicts if violates]
    return np.bincount(np.array(steps, dtype=np.intp), minlength=trials.times)


def _count(trials: Trials, runs: int, seed: np.random.SeedSequence) -> Indices:
    return _by_step(trials, trials.signals(*trials.draw(runs, np.random.default_rng(seed))))


def _counted(trials: Trials, settings: Settings) -> RiskEstimate:
    """Do plain Monte Carlo."""
    is_alone = settings.method == "monte_carlo" or not trials.loop.is_linear
    work = _COUNTING_WORK + _SAMPLING_WORK * is_alone
    if trials.loop.is_linear:
        point, unknowns = np.split(trials.choice, [len(trials.binding.entries)])
        simulator = from_one_start(trials.wiring, trials.binding, point, unknowns)
        usual, affordable = _DEFAULT_RUNS, int(work / simulator.run_work)
        runs, seed = settings.runs or max(1, min(usual, affordable)), settings.root.entropy
        assert isinstance(seed, int)
        parts = (
            one.by_step for one in simulator.tallies(seed, range(runs), n_jobs=settings.n_jobs)
        )
    else:
        usual, size = _NONLINEAR_RUNS, trials.batch
        if trials.calls_functions:
            usual, size = _UNRECORDED_RUNS, min(_UNRECORDED_BATCH, size)
        runs = settings.runs or max(1, min(usual, trials.affordable(work)))
        firsts = range(0, runs, size)
        tasks = ((trials, min(size, runs - i), settings.stream(0, i // size)) for i in firsts)
        parts = (
            one for one in parallel("Monte Carlo", _count, tasks, len(firsts), settings.n_jobs)
        )
    result = _from_counts(sum(parts, np.zeros(1)), runs, settings)
    if not settings.runs and runs < usual and (result.violations or 0) < _ENOUGH_VIOLATIONS:
        return doubted(result, f"only {runs:,} runs fit into the default budget, so give runs")
    return result


def _from_counts(by_step: Array, runs: int, settings: Settings) -> RiskEstimate:
    bad = int(by_step.sum())
    interval = clopper_pearson(bad, runs - bad, (1 - settings.confidence) / 2)
    return RiskEstimate(
        bad / runs, interval, settings.confidence, "monte_carlo", runs, None,
        violations=bad, by_step=by_step.cumsum() / runs,
    )  # fmt: skip


def _sampled(trials: Trials, settings: Settings, runs: int | None, work: float) -> RareRisk:
    """Do importance sampling, with as many runs as `work` allows unless they are given."""
    runs = runs or min(_DEFAULT_RUNS, affordable_samples(trials, work))
    return rare_risk(trials, runs, settings.confidence, settings.stream, settings.n_jobs)


def _from_weights(rare: RareRisk, settings: Settings) -> RiskEstimate:
    found = rare.risk, rare.interval, settings.confidence, "importance", rare.runs
    return doubted(RiskEstimate(*found, initial_state=None), rare.doubt)


def _after_few_violations(
    trials: Trials, settings: Settings, counted: RiskEstimate
) -> RiskEstimate:
    """Try importance sampling, and return its result unless Monte Carlo's says more."""
    seen, (low, high) = counted.violations or 0, counted.interval
    if settings.method == "monte_carlo" or seen == counted.runs:
        return counted
    if not trials.loop.is_linear:
        return doubted(counted, "few runs violated, and importance sampling needs a linear loop")
    try:
        runs = settings.runs and min(settings.runs, _DEFAULT_RUNS)
        rare = _sampled(trials, settings, runs, _SAMPLING_WORK)
    except SizeError as error:
        return doubted(counted, f"few runs violated, and {error}")
    least, _ = clopper_pearson(seen, counted.runs - seen, _TOO_MANY)
    _, most = clopper_pearson(seen, counted.runs - seen, _TOO_FEW)
    rare_low, rare_high = rare.interval
    if not rare.doubt and (rare_high < least or rare_low > most):
        rare = rare._replace(doubt=f"an estimate of {rare.risk:.3g} disagrees with Monte Carlo")
    if rare.doubt and not seen and 0 < rare.risk < high:
        rare = rare._replace(interval=(rare_low, high))
    elif rare.doubt or rare_high < low or rare_high - rare_low >= high - low:
        return doubted(counted, rare.doubt)  # violations that Monte Carlo did see are not overruled
    return _from_weights(rare, settings)
