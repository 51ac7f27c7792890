"""A radius within rounding of 1 is marginal, whatever its last digits."""

import json

import control as ct
import numpy as np
import pytest
from loops import scalar
from scipy.linalg import companion

import control_ncs as ncs


def drifting_load(delay, leak=0.0):
    """Frequency control of one area, with a load that is a random walk."""
    A = [[-0.08, 6, 0, -6], [0, -2, 2, 0], [-100 / 60, 0, -5, 0], [0, 0, 0, -leak]]
    net = ncs.NetworkedSystem.from_continuous(
        ct.ss(A, [[0], [0], [5], [0]], np.eye(1, 4), 0),
        2,
        ncs.Channel({delay: 0.8, delay + 1: 0.2}, 0.05),
        ncs.Channel(0, 0.05),
        noise_intensity=np.diag([0, 0, 0, 1e-7]),
        measurement_noise=1e-6,
    )
    return net, ct.tf([0.1 * 2 * 20.8 / 60, 0], [1, -1], 2)


@pytest.mark.parametrize("delay", range(4))
def test_a_random_walk_is_marginal_at_every_delay(delay):
    net, K = drifting_load(delay)
    jump = net.augment(K).jump
    assert jump.mean_square_radius() == 1
    with pytest.raises(ValueError, match="marginal"):
        jump.steady_state()
    for margin in (ncs.delay_margin, ncs.loss_margin):
        with pytest.raises(ValueError, match=r"no margin.*marginal"):
            margin(net, K)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("seed", range(6))
def test_integrators_are_marginal_in_any_coordinates(order, seed):
    T = np.random.default_rng(seed).standard_normal((order + 1, order + 1))
    chain = np.eye(order + 1) + np.diag([0.1] * (order - 1) + [0], 1)
    modes = [T @ (chain - np.diag([0] * order + [fall])) @ np.linalg.inv(T) for fall in (0.3, 0.6)]
    assert ncs.JumpSystem(modes[:1], [1]).mean_square_radius() == 1
    assert order == 3 or ncs.JumpSystem(modes, [0.5, 0.5]).mean_square_radius() == 1


@pytest.mark.parametrize("pole", [1 - 1e-7, 1 + 1e-7])
def test_a_slow_pole_is_not_marginal(pole):
    assert scalar(pole).augment(0).jump.mean_square_radius() == pytest.approx(pole**2, abs=1e-12)


def test_an_overshoot_is_not_blamed_on_a_constant_state():
    plant = ct.ss([[0.5, 1], [0, 1]], [[1], [0]], [[1, 0]], 0, 1, states=["level", "load"])
    net = ncs.NetworkedSystem(plant, ncs.Channel(0, 0.1), process_noise=np.diag([1e-4, 0]))
    spec = ncs.SafetySpec({"load": (0, 1)}, safe={"level": (-1.1, 1.1)}, horizon=50)
    pi = ct.tf([0.3, -0.1], [1, -1], 1)
    cert = ncs.barrier_verify(net, pi, spec, effort=0.02)
    assert "overshoots the limit 'safe: level <= 1.1'" in cert.reason
    assert "marginal" in str(cert)
    assert "unstable" not in str(cert)
    assert "variance" not in str(cert)


@pytest.mark.parametrize("rate", [1e7, 3e7, 1e8])
def test_a_stiff_plant_that_conserves_something_is_marginal(rate):
    plant = ct.ss(rate * np.array([[-1, 1], [3, -3]]), [[0], [0]], np.eye(2), 0)
    diagram = ncs.interconnect([plant], 1, inputs=plant.input_labels)
    for _, jump in (diagram.augment(), ncs.NetworkedSystem.from_continuous(plant, 1).augment()):
        assert jump.mean_square_radius() == 1


def test_an_unstable_loop_with_a_sensitive_radius_cannot_be_stated_as_marginal(tmp_path):
    plant = ct.ss(companion(np.poly([1.003] * 6)), np.eye(6, 1), np.eye(6), 0, dt=1)
    spec = ncs.SafetySpec({}, safe={"x[0]": (-1, 1)}, horizon=2)
    cert = ncs.barrier_verify(ncs.NetworkedSystem(plant), np.zeros(6), spec, method="pattern")
    cert.save(path := tmp_path / "unstable.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"mean_square_radius": 1.0}))
    with pytest.raises(ValueError, match="radius is stated as"):
        ncs.load_certificate(path).check()
