"""Designing K and L together."""

import control as ct
import numpy as np
import pytest
from loops import LINKS, lower_limit, scalar, violated
from modes import quick_part

import control_ncs as ncs
from control_ncs._design.synthesis._design import Design
from control_ncs._design.synthesis._gains import Gains
from control_ncs._design.synthesis._moment_model import moment_model
from control_ncs._design.synthesis._pattern_model import PatternModel

SPEC = ncs.SafetySpec(ncs.Box(-0.1, 0.1), safe=ncs.Box(-1.2, 1.2), horizon=15)
NOISES = {"process_noise": 0.01, "measurement_noise": 0.01}
QUICK = {"effort": 0.01, "method": "pattern"}


def pendulum(uplink, downlink, D=0.0, **noises):
    """An unstable plant of which only the angle is measured."""
    plant = ct.ss([[0, 1], [4, 0]], [[0], [1]], [[1, 0]], D, outputs="y", inputs="torque")
    net = ncs.NetworkedSystem.from_continuous(
        plant, 0.1, uplink, downlink, noise_intensity=np.diag([0, 0.01]), **noises
    )
    starts = ncs.Box([-0.02, -0.02], [0.02, 0.02])
    return net, ncs.SafetySpec(starts, safe={"y": (-0.5, 0.5), "torque": (-4, 4)}, horizon=20)


@pytest.mark.parametrize(("uplink", "downlink"), [("jitter", "lossy"), ("bursts", "delayed")])
def test_other_gains_and_their_gradient_follow_from_one_lowering(uplink, downlink):
    rng = np.random.default_rng(0)
    net, spec = pendulum(LINKS[uplink], LINKS[downlink], 0.01, measurement_noise=1e-4)
    design = Design(net, np.array([[6.0, 3], [0.5, 1.1]]), spec)
    moved = design.gains * rng.uniform(0.9, 1.1, (2, 2))
    got, want = Gains(design).loop(moved / design.units).dynamics, design.at(moved).problem
    want = want.dynamics.scaled(design.problem.scale / want.scale)
    np.testing.assert_allclose(got.A, want.A, atol=1e-12)
    np.testing.assert_allclose(got.G, want.G, atol=1e-12)

    theta, model = moved / design.units, PatternModel(Gains(design))
    step = 1e-6 * theta * rng.standard_normal((2, 2))
    for objective in (moment_model(Gains(design, 1.02)), model.objective(np.full(4, 0.1))):
        change = objective(theta + step)[0] - objective(theta - step)[0]
        assert change / 2 == pytest.approx((objective(theta)[1]() * step).sum(), rel=1e-4)


@pytest.mark.parametrize(
    "link", quick_part(["perfect", "delayed", "jitter", "elliott"], ["jitter"])
)
def test_each_kind_of_link_gets_a_stable_and_sound_design(link):
    net = scalar(1.05, LINKS[link], LINKS["lossy"], **NOISES)
    cert = ncs.barrier_synthesize(net, SPEC, **QUICK)
    count = violated(ncs.simulate(net, cert.K, 15, 0.1, runs=10_000, seed=0), SPEC).sum()
    assert isinstance(cert.K, ncs.ObserverFeedback)
    assert lower_limit(count, 10_000) <= cert.risk < 0.1
    assert cert.mean_square_radius < 1


def test_limits_on_inputs_and_outputs_give_a_better_design_than_lqg():
    net, spec = pendulum(ncs.Channel(1, 0.1), ncs.Channel(0, 0.05), measurement_noise=1e-3)
    L = ct.dlqe(net.A, np.eye(2), net.C, net.process_noise, net.measurement_noise)[0]
    textbook = [ncs.ObserverFeedback(ct.dlqr(net, np.eye(2), r)[0], L) for r in (0.01, 0.1, 1)]
    least = min(ncs.barrier_verify(net, one, spec, **QUICK).risk for one in textbook)
    assert 0 < ncs.barrier_synthesize(net, spec, **QUICK).risk < least < 1


def test_exact_outputs_get_an_observer_on_request_and_never_a_worse_one_than_the_start():
    net, spec = pendulum(ncs.Channel(1, 0.1), None)
    first = ncs.barrier_synthesize(net, spec, observer=True, **QUICK)
    assert first.K.L.shape == (2, 1)
    assert first.risk < 1e-3
    assert ncs.barrier_synthesize(net, spec, first.K, **QUICK).risk <= first.risk


def test_sweeps_and_sampling_design_observers_too():
    net = scalar(1.05, ncs.Channel(1, 0.1), **NOISES)
    result = ncs.sweep(net, None, SPEC, [1], [0.1], n_jobs=1, **QUICK)
    assert isinstance(result.certificates[0, 0].K, ncs.ObserverFeedback)
    wide = net.with_(uplink=ncs.Channel(dict.fromkeys(range(10), 0.1), ncs.GilbertLoss(0.1, 2)))
    cert = ncs.barrier_synthesize(wide, SPEC, effort=1e-3, confidence=0.999, seed=0, n_jobs=1)
    assert cert.mean_square_radius is None
    assert (
        cert.risk
        < ncs.estimate_risk(wide, ncs.ObserverFeedback(0, 0), SPEC, seed=0, runs=2000).estimate
    )


@pytest.mark.parametrize("a", quick_part([1.25, -3], [1.25]))
def test_an_observer_exists_just_when_loss_times_the_pole_squared_is_below_one(a):
    def design(product):
        net = scalar(a, ncs.Channel(1, product / a**2), **NOISES)
        return ncs.barrier_synthesize(net, SPEC.with_(horizon=3), **QUICK)

    assert 0.99 - 1e-9 <= design(0.99).mean_square_radius < 1
    with pytest.raises(ValueError, match="too much loss for any observer"):
        design(1.01)


def two_modes(poles, C, uplink=None, turn=0.0, units=1.0):
    T = np.diag([1, units]) @ [[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]]
    back = np.linalg.inv(T)
    plant = ct.ss(T @ np.diag(poles) @ back, T, C @ back, 0, dt=1)
    net = ncs.NetworkedSystem(plant, uplink, measurement_noise=0.01)
    sizes = np.array([1, units])
    return net, ncs.SafetySpec(
        ncs.Box(-sizes, sizes), safe=ncs.Box(-9 * sizes, 9 * sizes), horizon=3
    )


@pytest.mark.parametrize(("turn", "units"), [(0, 1), (0.7, 1), (0.7, 1e12)])
def test_only_a_hidden_mode_that_does_not_decay_is_refused(turn, units):
    with pytest.raises(ValueError, match=r"not detectable.*size 1\.1,"):
        ncs.barrier_synthesize(*two_modes([0.5, 1.1], [[1, 0]], turn=turn, units=units))
    cert = ncs.barrier_synthesize(*two_modes([1.1, 0.5], [[1, 0]], turn=turn, units=units), **QUICK)
    assert cert.mean_square_radius < 1


def test_bursts_and_several_unstable_poles_can_be_too_much_for_an_observer():
    bursty = scalar(1.25, ncs.Channel(loss=ncs.GilbertLoss(0.05, 3)), **NOISES)
    with pytest.raises(ValueError, match=r"any observer.*probability 0\.6667"):
        ncs.barrier_synthesize(bursty, SPEC)
    # One output must tell both poles apart, so the limit is 1 / (1.5 * 1.4)^2 = 0.227.
    with pytest.raises(ValueError, match="too much loss for any observer that the search found"):
        ncs.barrier_synthesize(*two_modes([1.5, -1.4], [[1, 1]], ncs.Channel(loss=0.3)))
    with pytest.raises(ValueError, match="relax the network"):
        ncs.barrier_synthesize(scalar(1.2, None, ncs.Channel(loss=0.75), **NOISES), SPEC)


def test_a_failure_blames_only_what_is_there():
    s = ct.tf("s")
    for plant in (
        1 / s**4,
        (s**2 - 9) / (s**2 * (s**2 - 20)),
    ):  # companion forms that nearly cancel
        net = ncs.NetworkedSystem(plant.sample(0.002), measurement_noise=1e-6)
        spec = ncs.SafetySpec({}, safe={"y[0]": (-1, 1)}, horizon=3)
        with pytest.raises(ValueError, match=r"found no stabilising gain.*from_continuous"):
            ncs.barrier_synthesize(net, spec, **QUICK)
    late = scalar(2, ncs.Channel({0: 0.7, 3: 0.3}, playout=1), **NOISES)
    with pytest.raises(ValueError, match="lengthen its playout"):
        ncs.barrier_synthesize(late, SPEC)


@pytest.mark.parametrize(
    ("message", "noise", "options"),
    [
        ("observer=False needs the whole state", 1, {"observer": False}),
        ("observer must be True", 1, {"observer": "yes"}),
        ("give K0 as an ObserverFeedback", 1, {"K0": 0.5}),
        ("K0 does not fit observer=True", 0, {"K0": 0.5, "observer": True}),
    ],
)
def test_mistakes_are_named(message, noise, options):
    with pytest.raises((TypeError, ValueError), match=message):
        ncs.barrier_synthesize(scalar(1, measurement_noise=noise), SPEC, **options)
