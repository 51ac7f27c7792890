import control as ct
import numpy as np
import pytest
from loops import LINKS, random_loop, run_reference, scalar
from numpy.testing import assert_allclose

import control_ncs as ncs


@pytest.mark.parametrize("dynamic", [False, True])
def test_each_run_follows_from_its_reported_fates_and_noise(reference, dynamic):
    net, K = random_loop(
        np.random.default_rng(0), LINKS["jitter+bursts"], LINKS["jitter"], dynamic=dynamic
    )
    starts = np.arange(8.0).reshape(4, 2)
    r = ncs.simulate(net, K, 25, starts, runs=4, seed=1)
    assert_allclose(r.outputs, np.tensordot(net.C, r.states, 1), atol=1e-12)
    for i, x0 in enumerate(starts):
        given = r.uplink_fates[i], r.downlink_fates[i], r.process_noise[i], r.measurement_noise[i]
        for x, u in [ncs.replay(net, K, x0, *given), run_reference(reference, net, K, x0, *given)]:
            assert_allclose(r.states[:, i].T, x, atol=1e-10)
            assert_allclose(r.inputs[:, i, :-1].T, u, atol=1e-10)


@pytest.mark.parametrize("runs", [1, 3])
def test_the_response_is_seeded_and_keeps_every_trace(runs):
    net = scalar(0.9, LINKS["lossy"], process_noise=1)
    one, same, other = (ncs.simulate(net, 0.5, 10, runs=runs, seed=seed) for seed in (0, 0, 1))
    assert isinstance(one, ct.TimeResponseData)
    assert one.outputs.shape == one.states.shape == one.inputs.shape == (1, runs, 11)
    assert (one.states == same.states).all()
    assert (one.states != other.states).any()


def test_output_feedback_sees_zero_until_the_first_packet_arrives():
    r = ncs.simulate(scalar(1, LINKS["late"]), ct.tf(0.5, 1), 4, 8)
    assert_allclose(r.states.ravel(), [8, 8, 8, 4, 0])


def test_fates_have_the_channels_statistics():
    r = ncs.simulate(scalar(0, LINKS["jitter+bursts"]), 0, 50, runs=4000, seed=0)
    lost = r.uplink_fates == np.array(None)
    assert lost[:, 0].mean() == pytest.approx(0.1, abs=0.02)
    assert lost[:, 1:][lost[:, :-1]].mean() == pytest.approx(2 / 3, abs=0.015)
    assert (r.uplink_fates[~lost] == 2).mean() == pytest.approx(0.3, abs=0.005)


@pytest.mark.parametrize("saturation", [1, (-1, 5), ncs.Box(-1, np.inf)])
def test_the_actuator_saturates_and_the_predictor_does_not_know(saturation):
    r = ncs.simulate(scalar(1, ncs.Channel(loss=1)), 0.5, 4, 8, saturation=saturation)
    assert_allclose(r.commands.ravel(), [-4, -2, -1, -0.5])
    assert_allclose(r.states.ravel(), [8, 7, 6, 5, 4.5])


@pytest.mark.parametrize(
    ("squeeze", "runs", "shape"), [(None, 1, (11,)), (True, 3, (3, 11)), (None, 3, (1, 3, 11))]
)
def test_squeeze_follows_python_control(squeeze, runs, shape):
    response = ncs.simulate(scalar(0.5), 0.1, 10, 1, runs=runs, squeeze=squeeze)
    assert response.outputs.shape == shape
    assert ncs.simulate(scalar(0.5), 0.1, 10, 1, runs=runs)(squeeze=squeeze).outputs.shape == shape
    assert len(response.plot().lines[0, 0]) == runs
