"""Margins and sweeps."""

import control as ct
import numpy as np
import pytest
from loops import scalar
from modes import only_if_full

import control_ncs as ncs

SPEC = ncs.SafetySpec(ncs.Box(-0.1, 0.1), safe=ncs.Box(-1, 1), horizon=20)


@pytest.mark.parametrize(
    ("actuator", "K", "margin"),
    [
        only_if_full("zero", 0.3, 0.301587),
        only_if_full("zero", 0.7, 0.630252),
        ("zero", 1.2, 0.694444),
        only_if_full("hold", 0.3, 0.633333),
        only_if_full("hold", 0.7, 0.431034),
        ("hold", 1.2, 0.245098),
    ],
)
def test_loss_margins_of_a_scalar_plant(actuator, K, margin):
    found = ncs.loss_margin(scalar(1.2, actuator=actuator), K, resolution=0.1)
    assert found == pytest.approx(margin, abs=1e-6)


def test_the_margin_ends_at_the_first_failure_even_if_more_loss_is_stable_again():
    lost, received = np.array([[-0.5, 2], [-0.5, 0.5]]), np.array([[0.5, 0], [1, 0]])
    net = ncs.NetworkedSystem(ct.ss(lost, np.eye(2), np.eye(2), 0, dt=1), actuator="zero")
    K = lost - received

    def radius(loss):
        return net.with_(downlink=ncs.Channel(loss=loss)).augment(K).jump.mean_square_radius()

    margin = ncs.loss_margin(net, K, resolution=0.05)
    assert radius(margin) < 1 < radius(margin + 1e-6)
    assert margin < 0.57
    assert radius(0.9) < 1


def test_bursts_are_kept_while_the_rate_varies():
    short, long = (
        scalar(1.25, downlink=ncs.Channel(loss=ncs.GilbertLoss(0.1, burst)), actuator="zero")
        for burst in (2, 3)
    )
    assert ncs.loss_margin(short, 1.25, resolution=0.1) == pytest.approx(2 / 3)
    assert ncs.loss_margin(long, 1.25) == 0


@pytest.mark.parametrize("link", ["uplink", "downlink"])
def test_the_delay_margin_of_an_integrator_has_its_closed_form(link):
    expected = max(d for d in range(20) if 2 * np.sin(np.pi / (4 * d + 2)) > 0.2)
    assert ncs.delay_margin(scalar(1), ct.tf(0.2, 1), link) == expected


def test_a_random_delay_is_shifted_as_a_whole():
    K = ct.tf(0.2, 1)
    margin = ncs.delay_margin(scalar(1, ncs.Channel({5: 0.5, 7: 0.5})), K)
    inside, outside = (
        scalar(1, ncs.Channel({d: 0.5, d + 2: 0.5})).augment(K).jump.mean_square_radius()
        for d in (margin, margin + 1)
    )
    assert inside < 1 <= outside


def test_a_search_that_never_fails_says_so():
    with pytest.warns(UserWarning, match="at least 6 steps"):
        assert ncs.delay_margin(scalar(1), 0.5, max_delay=6) == 6


@pytest.mark.parametrize("margin", [ncs.loss_margin, ncs.delay_margin])
def test_no_margin_is_an_error(margin):
    with pytest.raises(ValueError, match="no margin"):
        margin(scalar(2), 0.1)


def test_certified_margins_are_certified_and_no_smaller_than_need_be():
    net, options = scalar(1.05, process_noise=0.01), {"spec": SPEC, "risk": 1e-3, "effort": 0.005}

    def risk(**links):
        return ncs.barrier_verify(net.with_(**links), 0.5, SPEC, effort=0.005).risk

    loss = ncs.loss_margin(net, 0.5, resolution=0.05, **options)
    assert (
        risk(downlink=ncs.Channel(loss=loss)) <= 1e-3 < risk(downlink=ncs.Channel(loss=1.02 * loss))
    )
    delay = ncs.delay_margin(net, 0.5, **options)
    assert risk(uplink=ncs.Channel(delay)) <= 1e-3 < risk(uplink=ncs.Channel(delay + 1))


@pytest.mark.parametrize("K", [0.4, ct.tf([0.3, 0], [1, 0.1], 1)])
def test_each_cell_of_a_sweep_is_that_networks_certificate(K):
    net = scalar(1, process_noise=0.01)
    result = ncs.sweep(
        net, K, SPEC, [2, 0], [0, 0.1, 0.2], link=("uplink", "downlink"), effort=0.01
    )
    varied = net.with_(uplink=ncs.Channel(2), downlink=ncs.Channel(loss=0.1))
    assert result.risks.shape == (2, 3)
    assert result.risks[0, 1] == ncs.barrier_verify(varied, K, SPEC, effort=0.01).risk


def test_one_failing_cell_does_not_lose_the_others():
    with pytest.warns(UserWarning, match="1 of 2 cells failed"):
        result = ncs.sweep(
            scalar(1.2, process_noise=0.01), None, SPEC, [0], [0.1, 0.9], effort=0.01
        )
    assert result.risks[0, 0] == result.certificates[0, 0].risk < result.risks[0, 1] == 1
    assert "no stabilising gain" in result.errors[0, 0.9]
    assert "failed" in str(result)


@pytest.mark.parametrize(("noise", "advice"), [(0.01, "may only be loose"), (1, "change K")])
def test_no_margin_blames_the_gain_only_if_simulation_does(noise, advice):
    with pytest.raises(ValueError, match=advice):
        ncs.loss_margin(scalar(1, process_noise=noise), 0.5, spec=SPEC, risk=1e-3, method="barrier")
