"""The jump system means the same as the packet-by-packet loop."""

import itertools

import control as ct
import numpy as np
import pytest
from judge.packets import stamps
from loops import LINKS, fates, random_loop, run_reference, scalar
from modes import only_if_full
from numpy.testing import assert_allclose

import control_ncs as ncs
from control_ncs._network._arrivals import arrival_chain
from control_ncs._network._channel import law_of
from control_ncs._network._law import NONE


def assert_same_path(reference, rng, net, K, steps=40):
    x0, w = rng.standard_normal(net.nstates), rng.standard_normal((steps, net.nstates))
    v = rng.standard_normal((steps, net.noutputs)) if isinstance(K, ct.StateSpace) else None
    up, down = fates(rng, net.uplink, steps), fates(rng, net.downlink, steps)
    actual = ncs.replay(net, K, x0, up, down, w, v)
    for got, want in zip(actual, run_reference(reference, net, K, x0, up, down, w, v), strict=True):
        assert_allclose(got, want, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("actuator", ["hold", "zero"])
@pytest.mark.parametrize("delay", range(7))
def test_replay_equals_the_predictor_loop(reference, delay, actuator):
    rng = np.random.default_rng(delay)
    for up, down in itertools.product([0, 0.3, 1], repeat=2):
        n, m = rng.permutation([1, 2, 3])[:2]
        links = ncs.Channel(delay, up), ncs.Channel(0, down)
        net, K = random_loop(rng, *links, n=n, m=m, radius=1.05, actuator=actuator)
        assert_same_path(reference, rng, net, K)


@pytest.mark.parametrize("dynamic", [False, True])
@pytest.mark.parametrize("uplink", LINKS)
def test_replay_equals_the_loop_for_every_pair_of_links(reference, uplink, dynamic):
    rng = np.random.default_rng(1)
    for downlink, actuator in itertools.product(LINKS.values(), ["hold", "zero"]):
        net, K = random_loop(rng, LINKS[uplink], downlink, dynamic=dynamic, n=3, actuator=actuator)
        assert_same_path(reference, rng, net, K)


@pytest.mark.parametrize("dynamic", [False, True])
@pytest.mark.parametrize(
    ("uplink", "downlink"),
    [
        only_if_full("jitter", "bursts"),
        only_if_full("elliott", "jitter"),
        ("jitter+bursts", "jitter+bursts"),
    ],
)
def test_exact_moments_match_the_loops_samples(reference, uplink, downlink, dynamic):
    rng, steps, runs = np.random.default_rng(2), 7, 3000
    net, K = random_loop(rng, LINKS[uplink], LINKS[downlink], dynamic=dynamic, radius=1.1)
    K, x0 = 3 * K, np.array([3.0, -2.0])
    noises = [
        rng.multivariate_normal([0, 0], S, (runs, steps))
        for S in (net.process_noise, net.measurement_noise)
    ]
    ends = np.empty((runs, 2))
    for run, (w, v) in enumerate(zip(*noises, strict=True)):
        up, down = fates(rng, net.uplink, steps), fates(rng, net.downlink, steps)
        ends[run] = run_reference(reference, net, K, x0, up, down, w, v)[0][-1]
    mean, covariance = net.augment(K).jump.moments(steps, x0)
    centred = ends - mean[-1, :2]
    products = centred[:, :, None] * centred[:, None, :] - covariance[-1, :2, :2]
    for error in (centred, products):
        assert (np.abs(error.mean(axis=0)) < 4.5 * error.std(axis=0) / runs**0.5).all()


@pytest.mark.parametrize("name", LINKS)
def test_the_chain_gives_each_run_of_arrivals_its_exact_probability(name):
    channel, length = LINKS[name], 3
    loss = channel.loss if isinstance(channel.loss, ncs.MarkovLoss) else None
    loss = loss or ncs.MarkovLoss([[1]], [channel.loss])
    packets = max(channel.delays) + length
    every = np.array(list(itertools.product([NONE, *channel.delays], repeat=packets)))
    expected = {}
    for sent in every.tolist():
        used = stamps([None if fate == NONE else fate for fate in sent])
        seen = [NONE if stamp is None else k - stamp for k, stamp in enumerate(used)][-length:]
        weights = loss.stationary
        for fate in sent:
            share = loss.loss if fate == NONE else (1 - loss.loss) * channel.delays[fate]
            weights = weights * share @ loss.transition
        expected[tuple(seen)] = expected.get(tuple(seen), 0) + weights.sum()
    chain = arrival_chain(law_of(channel))
    for seen, probability in expected.items():
        weights = chain.stationary
        for arrival in seen:
            weights = weights * np.equal(chain.arrivals, arrival) @ chain.transition
        assert weights.sum() == pytest.approx(probability, abs=1e-13)


@pytest.mark.parametrize(("up", "down"), [(0, 0), (2, 0), (1, 3)])
def test_output_feedback_without_loss_equals_control_feedback(up, down):
    plant = ct.tf([0.3, 0.1], [1, -1.2, 0.35], 0.1)
    pid = ct.tf([0.4, -0.5, 0.12], [1, -1.1, 0.1], 0.1)
    z = ct.tf([1, 0], 1, 0.1)
    expected = ct.feedback(plant * z**-down, pid * z**-up)
    sys, jump = ncs.NetworkedSystem(plant, ncs.Channel(up), ncs.Channel(down)).augment(pid)
    assert_allclose(np.poly(ct.poles(sys)), np.poly(ct.poles(expected)), atol=1e-10)
    time = np.arange(60) * 0.1
    assert_allclose(
        ct.step_response(sys, time).outputs[0, 0],
        ct.step_response(expected, time).outputs,
        atol=1e-9,
    )
    assert jump.mean_square_radius() == pytest.approx(np.abs(ct.poles(expected)).max() ** 2)


def test_a_static_system_is_the_loop_with_no_predictor():
    net, arrived = scalar(1, ncs.Channel(delay=1)), {"uplink": [1] * 3, "downlink": [0] * 3}
    assert_allclose(ncs.replay(net, ct.tf(0.5, 1), 8, **arrived)[0].ravel(), [8, 8, 4, 0])
    assert_allclose(ncs.replay(net, 0.5, 8, **arrived)[0].ravel(), [8, 4, 2, 1])


@pytest.mark.parametrize("uplink", LINKS)
def test_the_predictor_object_equals_the_certified_loop(uplink):
    rng, steps = np.random.default_rng(3), 30
    for downlink in LINKS.values():
        net, K = random_loop(rng, LINKS[uplink], downlink, n=3, m=2)
        response = ncs.simulate(net, K, steps, [1, -1, 2], seed=4)
        controller = ncs.Predictor(net, K, [1, -1, 2])
        for k in range(steps):
            due = [
                j for j, d in enumerate(response.uplink_fates[0]) if d is not None and j + d == k
            ]
            packets = [(j, response.states[:, 0, j]) for j in rng.permutation(due)]
            for packet in packets[1:]:
                controller.receive(*packet)
            command = controller.step(*packets[0]) if packets else controller.step()
            assert_allclose(command, response.commands[0, k], atol=1e-11)


def test_the_predictor_refuses_a_bad_packet_and_carries_on():
    controller = ncs.Predictor(scalar(1), 0.5, 8)
    with pytest.raises(ValueError, match="future"):
        controller.step(3, 1.0)
    with pytest.raises(ValueError, match="measurement contains NaN"):
        controller.step(0, np.nan)
    with pytest.raises(TypeError, match="both"):
        controller.step(0)
    assert controller.step() == -4
