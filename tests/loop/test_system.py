"""NetworkedSystem as a citizen of python-control, and sampling."""

import copy
import pickle

import cases
import control as ct
import numpy as np
import pytest
from loops import LINKS, random_loop, scalar
from numpy.testing import assert_allclose

import control_ncs as ncs


@pytest.fixture
def net():
    plant = ct.ss(0.9, 1, 2, 0, dt=0.1, inputs="force", outputs="height", states="x", name="lift")
    return ncs.NetworkedSystem(
        plant, LINKS["bursts"], LINKS["lossy"], process_noise=2, actuator="zero"
    )


@pytest.mark.parametrize(
    "clone",
    [
        copy.copy,
        copy.deepcopy,
        lambda net: pickle.loads(pickle.dumps(net)),
        lambda net: net.copy("lift"),
    ],
)
def test_copies_keep_the_network_and_are_independent(net, clone):
    other = clone(net)
    assert type(other) is ncs.NetworkedSystem
    assert repr(other) == repr(net)
    assert (other.name, other.dt, other.input_labels) == ("lift", 0.1, ["force"])
    other.A[0, 0] = 0.5
    assert (other.updfcn(0, [1], [0], {}), net.updfcn(0, [1], [0], {})) == (0.5, 0.9)


def test_every_way_of_printing_shows_the_channels(net):
    for text in (str(net), repr(net), net._repr_html_(), ct.iosys_repr(net, "info")):
        assert "GilbertLoss(rate=0.15" in text
        assert "loss=0.2" in text


def test_a_covariance_prints_in_rows():
    plant = ct.ss(0.5 * np.eye(4), np.ones((4, 1)), np.eye(4), 0, dt=1)
    text = str(ncs.NetworkedSystem(plant, process_noise=np.eye(4) / 3 + 1 / 7))
    assert max(map(len, text.splitlines())) < 80


@pytest.mark.parametrize("dt", [0.5, True])
def test_a_transfer_function_keeps_its_timebase_and_names(dt):
    net = ncs.NetworkedSystem(ct.tf(1, [1, -0.5], dt, inputs="volts", outputs="speed"))
    assert isinstance(net, ct.StateSpace)
    assert (net.dt, net.input_labels, net.output_labels) == (dt, ["volts"], ["speed"])
    assert net.augment(0.1).sys.dt == dt
    assert ncs.simulate(net, 0.1, 4).time[-1] == 4 * dt


def test_wrapping_a_networked_system_again_warns(net):
    with pytest.warns(UserWarning, match="with_"):
        ncs.NetworkedSystem(net)


def test_a_response_with_output_feedback_pickles(net):
    response = ncs.simulate(net, ct.tf(0.1, [1, 0], 0.1), 5, seed=0)
    assert_allclose(ct.poles(pickle.loads(pickle.dumps(response)).K), [0])


def test_feedback_warns_that_it_ignores_the_network(net):
    with pytest.warns(UserWarning, match="augment"):
        assert_allclose(ct.poles(ct.feedback(net, 0.1)), 0.7)


def test_python_control_works_on_the_augmented_system():
    net, K, _ = cases.rlc()
    (closed, jump), opened = net.augment(K), net.augment().sys
    assert type(closed) is type(opened) is ct.StateSpace
    assert (jump.nstates, jump.nmodes) == (10, 4)
    assert closed.input_labels == ["offset[0]", "offset[1]", "w[0]", "w[1]"]
    assert closed.output_labels == ["current", "voltage", "u[0]", "u[1]", "xhat[0]", "xhat[1]"]
    assert np.abs(ct.poles(closed)).max() < 1
    assert np.abs(ct.dlqr(opened[:, :2], np.eye(10), np.eye(2))[2]).max() < 1
    gain = ct.ss(
        [], [], [], -K, net.dt, inputs=["xhat[0]", "xhat[1]"], outputs=["command[0]", "command[1]"]
    )
    wired = ct.interconnect([opened, gain], inplist=["w[0]", "w[1]"], outlist=opened.output_labels)
    omega = [0.1, 3, 20]
    assert_allclose(
        ct.frequency_response(wired, omega).frdata,
        ct.frequency_response(closed[:, 2:], omega).frdata,
        atol=1e-10,
    )


@pytest.mark.parametrize("downlink", ["lossy", "bursts", "jitter"])
def test_the_mean_system_gives_the_exact_ensemble_mean(downlink):
    net, K = random_loop(np.random.default_rng(0), LINKS["delayed"], LINKS[downlink], radius=1.1)
    (sys, jump), time = net.augment(K), np.arange(13) * 0.1
    z0 = np.pad([2.0, -1.0], (0, jump.nstates - 2))
    start = z0 if downlink == "lossy" else np.kron(jump.initial_distribution, z0)
    free = ct.initial_response(sys, time, start).outputs
    assert_allclose(free[:2], net.C @ jump.moments(12, z0).mean[:, :2].T, atol=1e-12)
    applied = ncs.simulate(net, K, 12, z0[:2], runs=20_000, seed=0).inputs[0]
    assert (
        np.abs(applied.mean(axis=0) - free[2]) <= 4.5 * applied.std(axis=0) / 20_000**0.5 + 1e-12
    ).all()


@pytest.mark.parametrize("loss", [0.25, ncs.GilbertLoss(0.25, 4)])
def test_the_step_response_to_an_offset_counts_the_losses(loss):
    sys = scalar(0, downlink=ncs.Channel(1, loss), actuator="zero").augment(0).sys
    assert_allclose(ct.step_response(sys, 4).outputs[0, 0], [0, 0, 0.75, 0.75, 0.75])


def test_clashing_signal_names_stay_distinct():
    plant = ct.ss(0.5, 1, 1, 0, dt=1, inputs="xhat[0]", outputs="xhat[0]", states="error[0]")
    sys = ncs.NetworkedSystem(plant, ncs.Channel(1)).augment(0.1).sys
    assert (len(set(sys.output_labels)), len(set(sys.state_labels))) == (3, 2)


@pytest.mark.parametrize(("pole", "intensity"), [(-1, 1), (-5000, 1e-12), (2, 1e9)])
def test_noise_is_sampled_exactly(pole, intensity):
    net = ncs.NetworkedSystem.from_continuous(ct.ss(pole, 1, 1, 0), 0.1, noise_intensity=intensity)
    assert_allclose(net.process_noise, intensity * np.expm1(0.2 * pole) / (2 * pole), rtol=1e-11)
    assert_allclose(net.A, np.exp(0.1 * pole), atol=1e-15)


def test_a_double_integrators_noise_has_its_closed_form():
    plant = ct.ss([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], 0, states=["p", "v"], outputs="y")
    net = ncs.NetworkedSystem.from_continuous(plant, np.int64(3), noise_intensity=np.diag([0, 1]))
    assert_allclose(net.process_noise, [[9, 4.5], [4.5, 3]])
    assert (net.state_labels, net.output_labels) == (["p", "v"], ["y"])


def test_a_fractional_delay_is_sampled_exactly():
    """The expected coefficients are those of the example on MathWorks' c2d page."""
    sys = ncs.sample_delayed(ct.tf(10, [1, 3, 10]), 0.1, 0.25)
    assert type(sys) is ct.StateSpace
    found = ct.tf(sys)
    assert_allclose(found.num[0][0][-3:], [0.01187, 0.06408, 0.009721], rtol=5e-4)
    assert_allclose(found.den[0][0], [1, -1.655, 0.7408, 0, 0, 0], atol=5e-4)


@pytest.mark.parametrize("delay", [0, 0.4, 2, 2.7])
def test_a_delayed_step_response_equals_the_continuous_one(delay):
    time = np.arange(7.0)
    expected = np.where(time >= delay, 3 + (1 - np.exp(-2 * (time - delay))) / 2, 0)
    sys = ncs.sample_delayed(ct.tf(1, [1, 2]) + 3, 1, delay)
    assert_allclose(ct.step_response(sys, time).outputs, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("delay", "dt", "steps"),
    [
        (0.3, 0.1, 3),
        (0.07, 0.01, 7),
        (0.301, 0.1, 4),
        (0, 1, 0),
        ({0.01: 0.5, 0.09: 0.2, 0.15: 0.3}, 0.1, {1: 0.7, 2: 0.3}),
    ],
)
def test_delays_in_seconds_are_rounded_safely(delay, dt, steps):
    assert ncs.Channel.from_seconds(delay, dt, loss=0.1) == ncs.Channel(steps, 0.1)


def test_a_larger_plant_fits_where_no_noise_was_given():
    larger = ct.ss(0.5 * np.eye(2), [[1], [1]], np.eye(2), 0, 1)
    assert scalar(0.5, ncs.Channel(2)).with_(plant=larger).process_noise.shape == (2, 2)
    with pytest.raises(ValueError, match="process_noise must have shape"):
        scalar(0.5, process_noise=1).with_(plant=larger)


def test_a_gain_on_states_that_the_outputs_do_not_determine_warns(recwarn):
    A, B = 0.5 * np.eye(2), [[1], [1]]
    ncs.NetworkedSystem(ct.ss(A, B, [[1e-9, 1], [0, 1e9]], 0, 1)).augment([0.1, 0.1])
    assert not recwarn.list
    hidden = ncs.NetworkedSystem(ct.ss(A, B, [[1, 0]], 0, 1))
    for call in (hidden.augment, lambda K: ncs.simulate(hidden, K)):
        with pytest.warns(UserWarning, match="outputs do not determine") as seen:
            call([0.1, 0.1])
        assert seen[0].filename == __file__


def test_a_continuous_plant_is_told_to_sample():
    with pytest.raises(ValueError, match="sample it") as error:
        ncs.NetworkedSystem(ct.ss(-1, 1, 1, 0))
    assert "dt=" not in str(error.value)


def test_a_changed_plant_is_certified_and_not_the_one_it_was_sampled_from():
    net = ncs.NetworkedSystem.from_continuous(ct.ss(-1, 1, 1, 0), 1, noise_intensity=1e-4)
    spec = ncs.SafetySpec(ncs.Box(0.5, 0.5), safe=ncs.Box(-1, 1), horizon=3)
    assert ncs.barrier_verify(net, 0, spec).risk < 1e-100
    assert ncs.barrier_verify(net.with_(process_noise=1), 0, spec).risk > 0.3
    before = ncs.barrier_verify(net, 0, spec).risk
    net.dt = 0.01
    assert ncs.barrier_verify(net, 0, spec).risk == pytest.approx(before, rel=1e-6, abs=0)
    net.A[0, 0] = 2
    assert ncs.barrier_verify(net, 0, spec).risk == 1
