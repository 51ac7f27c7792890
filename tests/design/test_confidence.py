"""Whatever chooses by the sampled bound keeps its confidence."""

import control as ct
import numpy as np
import pytest
from loops import scalar
from scipy.stats import binom, norm

import control_ncs as ncs


@pytest.fixture
def draws(draws_of):
    return draws_of("sampled")


def assert_shared(draws, confidence):
    assert len({options.seed for options in draws}) == len(draws) > 1
    assert sum(options.doubt for options in draws) <= (1 - confidence) * (1 + 1e-12)


SAMPLED = {"method": "sampled", "effort": 1e-4, "seed": 0, "n_jobs": 1}
ONE_STEP = ncs.SafetySpec(ncs.Box(1, 1), safe=ncs.Box(-1.5, 1.5), horizon=1)


def test_a_loss_margin_is_below_the_exact_one(draws):
    net = scalar(2, actuator="zero")  # a run fails if its one command is lost
    margin = ncs.loss_margin(net, 2, spec=ONE_STEP, risk=0.05, confidence=0.99, **SAMPLED)
    assert 0.03 < margin <= 0.05
    assert_shared(draws, 0.99)


def test_a_delay_margin_is_the_exact_one(draws):
    net = scalar(1, process_noise=1)  # the variance of x is 1 + the delay
    spec = ncs.SafetySpec(ncs.Box(0, 0), safe=ncs.Box(-6, 6), horizon=8)
    assert (
        ncs.delay_margin(
            net, 1, spec=spec, risk=1.5e-3, confidence=0.99, **SAMPLED | {"effort": 1e-3}
        )
        == 1
    )
    assert_shared(draws, 0.99)


def test_a_margin_of_stability_takes_no_confidence():
    with pytest.raises(TypeError, match="give spec and risk"):
        ncs.loss_margin(scalar(1.2), 0.7, confidence=0.99)


def test_a_sweep_covers_all_cells_together(draws):
    case, losses = (scalar(2, actuator="zero"), 2, ONE_STEP), np.array([0.05, 0.1, 0.2])
    result = ncs.sweep(*case, [0], losses, link="downlink", confidence=0.99, **SAMPLED)
    assert_shared(draws, 0.99)
    assert (result.risks >= losses).all() and (result.risks < 1.7 * losses).all()
    assert result.confidence == 0.99 and "confidence 0.99 for all cells" in repr(result)
    assert result.certificates[0, 0].confidence == pytest.approx(1 - 0.01 / 3)


def test_coverage_after_selection_by_synthesis(draws, full):
    """From 0, one step gives every gain the same risk, so only luck can rank them."""
    net = scalar(1.2, process_noise=1)
    spec = ncs.SafetySpec(ncs.Box(0, 0), safe=ncs.Box(-2, 2), horizon=1)
    options, misses = {"method": "sampled", "effort": 1e-6, "confidence": 0.7}, 0
    count = 25 if full else 8
    for seed in range(count):
        draws.clear()
        cert = ncs.barrier_synthesize(net, spec, K0=0.3 + seed / 20, seed=seed, **options)
        misses += cert.risk < 2 * norm.sf(2)
        assert cert.sampled.seed == draws[-1].seed not in {one.seed for one in draws[:-1]}
    assert 0 < misses <= binom.isf(1e-3, count, 0.3)


def test_synthesis_takes_links_with_too_many_modes():
    jitter = ncs.Channel(dict.fromkeys(range(1, 13), 1 / 12), ncs.GilbertLoss(0.05, 3))
    net = ncs.NetworkedSystem(ct.ss(1.01, 1, 1, 0, dt=1), jitter, process_noise=0.01)
    spec = ncs.SafetySpec(ncs.Box(-0.1, 0.1), safe=ncs.Box(-1.2, 1.2), horizon=60)
    with pytest.raises(ValueError, match="pass confidence"):
        ncs.barrier_synthesize(net, spec)
    options = {"confidence": 0.999, "effort": 1e-3, "seed": 0, "n_jobs": 1}
    designed = ncs.barrier_synthesize(net, spec, **options)
    assert designed.risk < 0.2 * ncs.barrier_verify(net, 0, spec, **options).risk


def test_the_risk_over_time_shares_the_confidence(draws):
    spec = ncs.SafetySpec(ncs.Box(0, 0), safe=ncs.Box(-2.5, 2.5), horizon=6)
    cert = ncs.barrier_verify(scalar(0, process_noise=1), 0, spec, confidence=0.999, **SAMPLED)
    draws.clear()
    response = ncs.risk_response(cert, 3, effort=1e-4, runs=2000)
    assert_shared(draws, 0.999)
    ratios = response.certified / (1 - (1 - 2 * norm.sf(2.5)) ** response.steps)
    assert response.confidence == 0.999 and (ratios >= 1).all() and (ratios < 2).all()


def test_the_risk_over_time_is_sampled_although_the_whole_mission_is_hopeless():
    jitter = ncs.Channel(dict.fromkeys(range(40), 1 / 40), 0.1)  # too many modes for a proof
    loop = ncs.interconnect([ncs.Link(jitter, "w", "u", period=3)], 1, noise={"w": 1})
    spec = ncs.SafetySpec(safe={"w": (-2, 2)}, horizon=400)
    cert = ncs.barrier_verify(loop, spec, confidence=0.999, **SAMPLED)
    response = ncs.risk_response(cert, 8, effort=1e-3, runs=500)
    assert cert.risk == 1 and response.confidence == 0.999
    assert 1 - (1 - 2 * norm.sf(2)) ** 51 <= response.certified[0] < 0.97
