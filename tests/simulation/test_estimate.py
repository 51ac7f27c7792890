import tracemalloc

import cases
import numpy as np
import pytest
from loops import LINKS, random_loop, random_spec, scalar, violated
from modes import every_other, only_if_full
from scipy.stats import binomtest, norm

import control_ncs as ncs


def white_noise(threshold):
    """Four independent standard normal states, and the exact risk."""
    spec = ncs.SafetySpec(ncs.Box(0, 0), safe=ncs.Box(-threshold, threshold), horizon=4)
    return (scalar(0, process_noise=1), 0, spec), -np.expm1(4 * np.log1p(-2 * norm.sf(threshold)))


def growth(threshold):
    """Losses alone decide: the state leaves if the first `threshold` commands are all lost."""
    net = scalar(2, downlink=ncs.Channel(loss=ncs.GilbertLoss(0.1, 1.5)), actuator="zero")
    spec = ncs.SafetySpec(ncs.Box(1, 1), safe=ncs.Box(-1, 0.9 * 2**threshold), horizon=threshold)
    return (net, 2, spec), 0.1 * (1 / 3) ** (threshold - 1)


@pytest.mark.parametrize(
    ("method", "case", "truth"),
    [
        ("monte_carlo", *white_noise(3)),
        ("monte_carlo", *growth(2)),
        only_if_full("importance", *white_noise(2.5)),
        ("importance", *growth(3)),
    ],
)
def test_intervals_cover_known_answers(method, case, truth):
    intervals = [
        ncs.estimate_risk(
            *case, case[2].initial.lower, method=method, runs=2000, confidence=0.8, seed=seed
        ).interval
        for seed in range(40)
    ]
    assert 25 <= sum(low <= truth <= high for low, high in intervals) <= 39


@pytest.mark.parametrize(("case", "truth"), [white_noise(7), white_noise(20)])
def test_importance_sampling_finds_tiny_known_risks(case, truth):
    assert ncs.estimate_risk(*case, runs=10_000, seed=0).estimate == pytest.approx(
        truth, rel=0.2, abs=0
    )


def test_importance_sampling_finds_a_long_burst_without_any_noise():
    case, truth = growth(14)
    low, high = ncs.estimate_risk(*case, runs=10_000, seed=0).interval
    assert truth / 5 < low <= truth <= high < 5 * truth


@pytest.mark.parametrize("loss", [0.05, 0.2])
def test_risk_that_comes_from_bursts_matches_dynamic_programming(loss):
    """A Gaussian forecast is too small here by many orders of magnitude."""
    edges = np.linspace(-4, 2.5, 1301)
    x = (edges[1:] + edges[:-1]) / 2
    risk = np.zeros(len(x))
    moves = [(p, (edges - a * x[:, None]) / 0.2) for p, a in [(loss, 1.1), (1 - loss, 0.3)]]
    leave = sum(p * (norm.cdf(z[:, 0]) + norm.sf(z[:, -1])) for p, z in moves)
    stay = sum(p * norm.pdf((z[:, 1:] + z[:, :-1]) / 2) * np.diff(z) for p, z in moves)
    for _ in range(40):
        risk = leave + stay @ risk
    net = scalar(1.1, downlink=ncs.Channel(loss=loss), process_noise=0.04, actuator="zero")
    spec = ncs.SafetySpec(ncs.Box(0.3, 0.3), safe=ncs.Box(-4, 2.5), horizon=40)
    truth = np.interp(0.3, x, risk)
    estimate = ncs.estimate_risk(net, 0.8, spec, method="importance", runs=10_000, seed=0)
    assert estimate.estimate == pytest.approx(truth, rel=0.15, abs=0)
    assert truth <= ncs.barrier_verify(net, 0.8, spec, effort=0.2).risk <= 3 * truth


def test_the_rare_rlc_risk_is_found(full):
    estimate = ncs.estimate_risk(*cases.rlc(), [0.4, 0.4], runs=None if full else 20_000, seed=0)
    assert estimate.method == "importance"
    assert estimate.estimate == pytest.approx(9.3e-8, rel=0.25)
    assert "not a proof" in str(estimate)
    assert not estimate.searched


@pytest.mark.parametrize(("seed", "link"), every_other(enumerate(LINKS)))
def test_both_methods_agree_with_simulate(seed, link):
    rng, runs = np.random.default_rng(seed), 20_000
    net, K = random_loop(rng, LINKS[link], LINKS["bursts"], dynamic=seed % 2)
    kind = ["box", "corner", "ball", "round", "inputs"][seed % 5]
    spec, starts = random_spec(rng, net, K, kind, far=seed % 3 == 0, distance=0.85)
    count = violated(ncs.simulate(net, K, spec.horizon, starts[0], runs=runs, seed=1), spec).sum()
    simulated = binomtest(int(count), runs).proportion_ci(0.999)
    for method in ("monte_carlo", "importance"):
        low, high = ncs.estimate_risk(
            net, K, spec, starts[0], method=method, runs=runs, seed=2
        ).interval
        assert low <= simulated.high
        assert high >= simulated.low


def test_the_monte_carlo_interval_is_clopper_pearson():
    case, _ = white_noise(3)
    estimate = ncs.estimate_risk(*case, runs=5000, seed=0)
    assert estimate.interval == pytest.approx(
        tuple(binomtest(estimate.violations, 5000).proportion_ci())
    )
    assert estimate.by_step[-1] == estimate.estimate


@pytest.mark.parametrize(
    ("case", "start"),
    [(cases.far_start(), [2]), (cases.peers()["slow_contraction"], [-0.05, -0.05])],
)
def test_the_search_finds_the_bad_start_and_says_so(case, start):
    estimate = ncs.estimate_risk(*case, runs=100, seed=0)
    assert estimate.initial_state == pytest.approx(start)
    assert "searching the initial set" in str(estimate)


@pytest.mark.parametrize("method", ["auto", "monte_carlo", "importance"])
def test_certain_outcomes(method):
    spec = ncs.SafetySpec(ncs.Box(0, 1), safe=ncs.Box(-2, 2), horizon=5)
    assert ncs.estimate_risk(scalar(0.5), 0, spec, 3, method=method, runs=100).estimate == 1
    never = ncs.estimate_risk(scalar(0.5, ncs.Channel(loss=0.1)), 0, spec, method=method, runs=100)
    assert never.estimate == never.interval[0] == 0 < never.interval[1]


@pytest.mark.parametrize("method", ["monte_carlo", "importance"])
def test_memory_does_not_grow_with_the_runs(method):
    case, peaks = white_noise(3)[0], []
    for runs in (1000, 100_000, 300_000):
        tracemalloc.start()
        ncs.estimate_risk(*case, method=method, runs=runs, seed=0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]
