"""The likeliest failure that an estimate carries."""

import pickle

import bursty
import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from loops import LINKS, random_loop, random_spec, scalar
from modes import every_other, only_if_full

import control_ncs as ncs

CHANNELS = [*LINKS.values(), ncs.Channel({0: 0.6, 1: 0.3, 4: 0.1}, 0.02, playout=1)]


def failure_of(*case):
    return ncs.estimate_risk(*case, method="monte_carlo", runs=10, seed=0).failure


def states(net, K, failure, fates=None, scale=1):
    noise = scale * failure.process_noise, scale * failure.measurement_noise
    return ncs.replay(net, K, failure.initial_state, *(fates or failure.fates).values(), *noise)[0]


def is_bad(x, spec):
    outside = spec.safe is not None and not spec.safe.contains(x).all()
    return outside or any(region.contains(x).any() for region in spec.unsafe)


def follower(channel, *, clip=False, **noise):
    """An integrator that follows a step, with its commands sent over `channel`."""
    law = ct.ss([], [], [], [[0.1, -0.1]], 0.1, inputs=["r", "y"], outputs="command")
    if clip:
        law = ct.nlsys(
            None, lambda t, x, u, p: np.clip(0.1 * (u[0] - u[1]), -0.08, 0.08),
            inputs=["r", "y"], outputs="command", dt=0.1,
        )  # fmt: skip
    plant = ct.ss(1, [[1, 1]], 1, 0, 0.1, inputs=["u", "w"], outputs="y")
    parts = [plant, law, ncs.Link(channel, "command", "u", name="radio")]
    loop = ncs.interconnect(parts, dt=0.1, inputs=["r"], noise={"w": noise.get("w", 0)})
    return loop, ncs.SafetySpec({}, safe={"y": (None, 1.55)}, exogenous={"r": 1}, horizon=30)


def replayed_peak(loop, failure):
    response = ncs.replay(
        loop, failure.initial_state, fates=failure.fates, exogenous=failure.exogenous,
        noise=failure.noise,
    )  # fmt: skip
    assert np.array_equal(response.outputs, failure.replay().outputs)
    return response.signals["y"][0, : failure.step + 1].max()


@pytest.mark.parametrize("method", ["monte_carlo", "importance"])
def test_a_burst_is_told_in_seconds(method):
    net, K, spec = bursty.long_burst(dt=0.1)
    spec = spec.with_(safe=ncs.Box(-1.15, 2))
    estimate = ncs.estimate_risk(net, K, spec, method=method, runs=1000, seed=0)
    assert estimate.failure.step == 22
    assert str(estimate).endswith(
        "likeliest failure: with 21 commands lost in a row from 0.1 s, the limit "
        "'safe: x[0] >= -1.15' is crossed at 2.2 s"
    )
    assert estimate.failure.fates["downlink"] == [0] + [None] * 21 + [0] * 28
    assert states(net, K, estimate.failure)[estimate.failure.step] < -1.15


def test_the_noise_is_the_least_that_suffices():
    spec = ncs.SafetySpec(ncs.Box(0, 0), safe=ncs.Box(-9, 6), horizon=4)
    failure = failure_of(scalar(1, process_noise=1), 0, spec)
    assert failure.process_noise.ravel() == pytest.approx([1.5] * 4, rel=1e-3)
    assert "noise of 3 standard deviations" in str(failure)


@pytest.mark.parametrize(("seed", "channel"), every_other(enumerate(CHANNELS)))
def test_a_failure_replays_and_needs_all_its_losses_and_noise(seed, channel):
    rng = np.random.default_rng(seed)
    net, K = random_loop(rng, channel, CHANNELS[seed - 2], dynamic=seed % 2, radius=1.1)
    kind = ["box", "corner", "ball", "round"][seed % 4]
    spec, _ = random_spec(rng, net, K, kind, far=seed % 3 == 0, distance=1.5)
    failure = failure_of(net, K, spec)
    assert is_bad(states(net, K, failure), spec)
    assert np.array_equal(failure.replay()[0], states(net, K, failure))
    if failure.process_noise.any():
        assert not is_bad(states(net, K, failure, scale=0.98), spec)
    for name, fates in failure.fates.items():
        lost = np.array([fate is None for fate in fates])
        if isinstance(getattr(net, name).loss, ncs.MarkovLoss):
            lost &= ~(np.r_[False, lost[:-1]] & np.r_[lost[1:], False])  # bursts keep no gaps
        for k in np.flatnonzero(lost):
            mended = {**failure.fates, name: [*fates[:k], fates[-1], *fates[k + 1 :]]}
            assert not is_bad(states(net, K, failure, mended), spec)


def test_a_limit_on_the_commands_is_crossed():
    spec = ncs.SafetySpec(ncs.Box(0, 0), inputs=ncs.Box(-1, 1), horizon=5)
    failure = failure_of(scalar(1, process_noise=0.1), 0.5, spec)
    assert abs(failure.replay()[1][failure.step]) > 1
    assert "'inputs: " in str(failure)


@pytest.mark.parametrize(
    ("channel", "told"),
    [
        (ncs.Channel(loss=ncs.GilbertLoss(0.05, 2)), "15 packets on 'radio' lost in a row"),
        (ncs.Channel({0: 0.8, 3: 0.2}, playout=0), "15 packets on 'radio' delayed by 0.3 s in a"),
        (ncs.Channel({0: 0.7, 1: 0.3}, ncs.GilbertLoss(0.05, 3)), "lost in a row"),
        (ncs.Channel(dict.fromkeys(range(12), 1 / 12), ncs.GilbertLoss(0.05, 3)), "lost in a row"),
    ],
)
def test_a_diagram_fails_by_fates_that_its_link_can_have(channel, told):
    loop, spec = follower(channel)
    failure = failure_of(loop, spec)
    assert told in str(failure)
    assert replayed_peak(loop, failure) > 1.55
    assert set(failure.fates["radio"]) <= {*channel.delays, *[None] * (channel.loss_rate > 0)}


def test_a_nonlinear_loop_fails_by_one_plain_burst():
    loop, spec = follower(ncs.Channel(loss=ncs.GilbertLoss(0.1, 5)), clip=True, w=1e-6)
    failure = failure_of(loop, spec)
    assert replayed_peak(loop, failure) > 1.55
    assert str(failure).count("lost") == 1
    assert "noise" not in str(failure)


def test_a_loop_that_cannot_fail_has_no_failure():
    spec = ncs.SafetySpec(ncs.Box(0, 1), safe=ncs.Box(-2, 2), horizon=5)
    estimate = ncs.estimate_risk(scalar(0.5, None, ncs.Channel(loss=0.1)), 0.1, spec, runs=100)
    assert estimate.failure is None
    assert "failure" not in str(estimate)


@pytest.mark.parametrize(
    ("net", "cause"),
    [
        (scalar(0.5), ""),
        (scalar(0.5, process_noise=1), "with no noise, "),
        (scalar(0.5, ncs.Channel(loss=0.1)), "with no loss, "),
        (scalar(0.5, ncs.Channel({0: 0.9, 1: 0.1})), "with no unusual delay, "),
        (scalar(0.5, ncs.Channel(loss=0.1), process_noise=1), "with no loss and no noise, "),
    ],
)
def test_a_bad_start_fails_at_once_and_the_story_names_only_what_the_loop_has(net, cause):
    failure = failure_of(net, 0, ncs.SafetySpec(ncs.Box(0, 1), safe=ncs.Box(-2, 2), horizon=5), 3)
    assert str(failure) == cause + "the limit 'safe: x[0] <= 2' is crossed at 0 s"


@pytest.mark.parametrize("K", [only_if_full(0.1), ct.ss(0, 1, 0.01, 0.1, dt=1)])
def test_an_estimate_pickles_through_public_names_before_and_after_the_search(K):
    net, _, spec = bursty.long_burst()
    estimate = ncs.estimate_risk(net, K, spec, method="importance", runs=1000, seed=0)
    before, told, after = pickle.dumps(estimate), str(estimate.failure), pickle.dumps(estimate)
    for saved in (before, after):
        assert b"control_ncs._" not in saved
        loaded = pickle.loads(saved)
        assert str(loaded.failure) == told
        assert loaded.failure.replay()[0].min() < -1


def test_the_plot_shows_the_violation_and_the_lost_packets():
    failure = failure_of(*follower(ncs.Channel(loss=ncs.GilbertLoss(0.05, 2))))
    plot = failure.plot()
    lines = {line.get_label(): line for axes in plot.axes.flat for line in axes.lines}
    assert lines["first violation"].get_ydata() == pytest.approx([1.6])
    assert lines["lost"].get_xdata() == pytest.approx(0.1 * np.arange(1, 16))
    plt.close(plot.figure)
