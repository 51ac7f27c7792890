"""The rare-event method on risks that come from losses."""

import bursty
import control as ct
import pytest
from loops import scalar
from scipy.stats import binom

import control_ncs as ncs
from control_ncs._simulation import _estimate, _importance
from control_ncs._simulation._guide import Proposals


@pytest.mark.parametrize(
    ("case", "truth"), [(bursty.long_burst(), 1.26e-7), (bursty.double_loss(), 7.38e-5)]
)
def test_a_long_burst_and_a_double_loss_are_found(case, truth):
    estimate = ncs.estimate_risk(*case, runs=20_000, confidence=0.999, seed=0)
    low, high = estimate.interval
    assert (estimate.method, estimate.converged) == ("importance", True)
    assert truth / 1.5 < low <= truth <= high < 1.5 * truth
    assert "converged" not in str(estimate)


@pytest.mark.parametrize("family", [bursty.unstable_scalar, bursty.tracking])
def test_intervals_cover_the_exact_risks_of_random_bursty_loops(family, seeds):
    misses = doubts = 0
    for seed in (every := seeds(3)):
        case, truth = family(seed)
        estimate = ncs.estimate_risk(*case, method="importance", runs=6000, seed=seed)
        low, high = estimate.interval
        assert low / 1.5 < truth < 1.5 * high, seed
        misses += not low <= truth <= high
        doubts += high > 3 * low
    assert max(misses, doubts) <= binom.isf(0.005, len(every), 0.05)


def test_two_bursts_on_different_links_are_found():
    case, truth = bursty.tracking(5)
    estimate = ncs.estimate_risk(*case, method="importance", runs=20_000, seed=1)
    assert estimate.estimate == pytest.approx(truth, rel=0.2, abs=0)


@pytest.mark.parametrize("method", ["importance", "auto"])
def test_without_a_guide_the_burst_is_missed_and_the_result_says_so(method, monkeypatch):
    monkeypatch.setattr(Proposals, "exploring", Proposals.plain)
    monkeypatch.setattr(Proposals, "around", lambda self, _: self.plain())
    monkeypatch.setattr(_importance, "_MOST_PILOTS", 0)
    estimate = ncs.estimate_risk(*bursty.long_burst(), method=method, runs=4000, seed=0)
    low, high = estimate.interval
    assert not estimate.converged
    assert low < 1.26e-7 < high
    assert high == 1 if method == "importance" else 1e-4 < high < 1e-2
    assert "has not converged" in str(estimate)


def test_a_few_heavy_samples_give_no_narrow_interval():
    """Few samples of the covering half-space are inside so small an obstacle."""
    spec = ncs.SafetySpec(ncs.Box(0, 0), unsafe=ncs.Box(5, 5.002), horizon=1)
    net = scalar(0, process_noise=1)
    estimate = ncs.estimate_risk(net, 0, spec, method="importance", runs=1000, seed=0)
    assert estimate.estimate > 0
    assert not estimate.converged
    assert estimate.interval == pytest.approx((estimate.estimate / 40, 1), rel=1e-9, abs=0)
    assert "a few samples" in str(estimate)


def test_monte_carlo_refutes_an_estimate_that_is_far_too_low(monkeypatch):
    wrong = _importance.RareRisk(1e-9, (9e-10, 11e-10), 1000)
    monkeypatch.setattr(_estimate, "rare_risk", lambda *_: wrong)
    spec = ncs.SafetySpec(ncs.Box(0, 0), safe=ncs.Box(-3, 3), horizon=1)
    estimate = ncs.estimate_risk(scalar(0, process_noise=1), 0, spec, runs=3000, seed=0)
    assert (estimate.method, estimate.converged) == ("monte_carlo", False)
    assert "disagrees with Monte Carlo" in str(estimate)


def test_the_search_prefers_the_start_that_losses_make_dangerous():
    net, K, spec = bursty.long_burst()
    spec = spec.with_(initial=ncs.Box(0.1, 1), safe=ncs.Box(-1, 5))
    assert ncs.estimate_risk(net, K, spec, method="monte_carlo", runs=1).initial_state == [1]


def test_the_search_prefers_the_reference_that_losses_make_dangerous():
    """The mean stays above the limit, and nearest to it with no reference at all."""
    parts = [
        ct.ss(1, 1, 1, 0, 1, inputs="u", outputs="y"),
        ct.ss([], [], [], [[0.5, -0.5]], 1, inputs=["r", "y"], outputs="command"),
        ncs.Link(ncs.Channel(loss=ncs.GilbertLoss(0.05, 2)), "command", "u"),
    ]
    reference = ncs.Uncertain(0, 1, shape=[1, 1, 1, 1, 1, 0.3])
    spec = ncs.SafetySpec({}, safe={"y": (-1, None)}, exogenous={"r": reference}, horizon=20)
    loop = ncs.interconnect(parts, dt=1, inputs=["r"])
    assert ncs.estimate_risk(loop, spec, method="monte_carlo", runs=1).exogenous["r"][0] == 1
