"""The paper's RLC example, recomputed from its own formulas."""

import numpy as np
import pytest
from cases import rlc
from paper_rlc import BETA, CORNER, C, U, printed_model_risk

import control_ncs as ncs
from control_ncs import published
from control_ncs._tools import _sdp


@pytest.fixture(scope="module")
def half_gain():
    net, K, _ = rlc()
    return published.solve_assumption(net, K / 2)


def test_the_deltas_of_algorithm1_would_sum_to_more_than_one(monkeypatch):
    net, K, _ = rlc()
    for gain in (K, 0 * K, -5 * K):
        model = published.AugmentedModel(net, gain)
        first, fifth = (np.abs(np.linalg.eigvals(M)).max() ** 2 for M in (model.A1, model.A3))
        assert first == pytest.approx(0.98944, abs=5e-6)
        assert model.variance * fifth == pytest.approx(0.09)
    monkeypatch.setattr(_sdp, "solve", lambda problem: pytest.fail("no solver is needed"))
    with pytest.raises(published.NoSolutionError, match=r"0\.98944.*0\.09.*1\.08944") as caught:
        published.algorithm1(net)
    assert caught.value.proven


@pytest.mark.parametrize(("share", "radius"), [(1, 1.010743), (0.5, 0.993022)])
def test_mean_square_radius_of_the_printed_model(share, radius):
    net, K, _ = rlc()
    model = published.AugmentedModel(net, share * K)
    mean = model.A1 + model.A2
    kronecker = np.kron(mean, mean) + model.variance * np.kron(model.A3, model.A3)
    assert np.abs(np.linalg.eigvals(kronecker)).max() == pytest.approx(radius, abs=5e-7)
    assert model.jump.mean_square_radius() == pytest.approx(radius, abs=5e-7)


def test_assumption_1_holds_for_half_the_gain_but_not_for_the_gain(half_gain):
    assert 0.993021 < half_gain.decay <= 1
    with pytest.raises(published.NoSolutionError, match=r"1\.010743") as caught:
        published.solve_assumption(*rlc()[:2])
    assert caught.value.proven


@pytest.mark.parametrize(("variance", "least"), [(0.1, 5.99e-3), (0.1**2, 5.99e-4)])
def test_the_formulas_cannot_give_the_printed_ratio_of_c_to_beta(half_gain, variance, least):
    net, K, spec = rlc()
    net = net.with_(process_noise=variance)
    D = published.AugmentedModel(net, K).D
    # c >= lambda_min variance tr(D'D), and beta = lambda_min |Z|^2 with six states at (4, 2.5).
    bound = variance * np.trace(D.T @ D) / (6 * (4**2 + 2.5**2))
    assert bound == pytest.approx(least, rel=1e-3)
    claim = published.algorithm2(published.Solution(net, K / 2, half_gain.P), spec, U)
    assert claim.betas == pytest.approx([133.5 * np.linalg.eigvalsh(half_gain.P)[0]] * 2)
    assert claim.c / claim.beta >= bound > 2 * C / BETA


@pytest.mark.parametrize("delay", [3, 4])
def test_the_printed_model_is_often_unsafe_at_both_delays(delay):
    net, K, spec = rlc(delay=delay)
    risk = printed_model_risk(published.AugmentedModel(net, K), spec, runs=10_000)
    assert risk == pytest.approx(0.14, abs=0.015)


def test_the_real_loop_is_rarely_unsafe_at_a_delay_of_four():
    entered, left = (
        ncs.estimate_risk(
            *rlc(delay=4, full=full),
            initial_state=CORNER,
            runs=200_000,
            seed=0,
            method="monte_carlo",
        )
        for full in (False, True)
    )
    assert entered.interval[1] < 5e-5
    assert 0 < left.interval[0] < 1 / 7000 < left.interval[1]
    assert ncs.barrier_verify(*rlc(delay=4)).risk < 2e-6
