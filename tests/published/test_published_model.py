"""The printed model is the one in the paper's appendix."""

import pickle

import control as ct
import numpy as np
import pytest
from cases import rlc
from numpy.testing import assert_allclose

import control_ncs as ncs
from control_ncs import published


def random_case(delay, p=0.8, q=0.7, n=3, m=2):
    rng = np.random.default_rng(delay)
    A = rng.standard_normal((n, n))
    A *= 0.9 / np.abs(np.linalg.eigvals(A)).max()
    plant = ct.ss(A, rng.standard_normal((n, m)), np.eye(n), 0, dt=0.1)
    root = rng.standard_normal((n, n))
    links = ncs.Channel(delay, 1 - p), ncs.Channel(0, 1 - q)
    net = ncs.NetworkedSystem(plant, *links, process_noise=root @ root.T)
    return net, 0.2 * rng.standard_normal((m, n))


def appendix(A, B, F, tau, p, phi):
    """The sixteen blocks, laid out as the appendix prints them; for delays of 1 or more."""
    (n, m), zeros = B.shape, np.zeros
    psi, varpi = n * (tau + 1), m * (tau + 1)
    power = [np.linalg.matrix_power(A, t) for t in range(tau + 3)]
    pushes = np.hstack([power[t] @ B for t in range(1, tau + 1)])

    def atop(row, height):
        return np.vstack([row, zeros((height - len(row), row.shape[1]))])

    from_x = np.hstack([zeros((n, psi - n)), p * power[tau + 1]])
    from_xhat = np.hstack([zeros((n, n)), (1 - p) * power[2]])
    from_uhat = np.hstack([B, A @ B, p * pushes[:, m:]])
    A11 = np.block([[zeros((n, psi - n)), power[tau + 1]], [np.eye(psi - n, psi)]])
    A13 = atop(np.hstack([B, zeros((n, m)), (1 - phi) * pushes]), psi)
    A14 = atop(np.hstack([zeros((n, m)), phi * pushes]), psi)
    A22 = np.vstack([from_xhat, np.eye(n, 2 * n)])
    A31, A32, A34 = (atop(phi * F @ row, varpi + m) for row in (from_x, from_xhat, from_uhat))
    A33 = np.vstack([(1 - phi) * np.eye(m, varpi + m), np.eye(varpi, varpi + m)])
    A41, A42 = (atop(F @ row, varpi) for row in (from_x, from_xhat))
    A44 = np.vstack([F @ from_uhat, np.eye(varpi - m, varpi)])
    return np.block(
        [
            [A11, zeros((psi, 2 * n)), A13, A14],
            [atop(from_x, 2 * n), A22, zeros((2 * n, varpi + m)), atop(from_uhat, 2 * n)],
            [A31, A32, A33, A34],
            [A41, A42, zeros((varpi, varpi + m)), A44],
        ]
    )


@pytest.mark.parametrize("delay", [1, 2, 3, 5])
def test_matrices_equal_the_printed_blocks(delay):
    net, K = random_case(delay)
    model = published.AugmentedModel(net, K)
    for mode, phi in enumerate([1, 0]):
        printed = appendix(net.A, net.B, -K, delay, 0.8, phi)
        assert_allclose(model.A1 + model.A2 + (1 - phi / 0.7) * model.A3, printed, atol=1e-13)
        assert_allclose(model.jump.A[mode], printed, atol=1e-13)
    assert_allclose(model.jump.transition, [[0.7, 0.3]] * 2)
    assert_allclose(
        model.D[:3], np.hstack([np.linalg.matrix_power(net.A, t) for t in range(delay + 1)])
    )
    assert not model.D[3:].any()
    assert_allclose(model.jump.noise_covariance, np.kron(np.eye(delay + 1), net.process_noise))
    assert model.variance == pytest.approx(0.3 / 0.7)


@pytest.mark.parametrize("delay", [1, 3])
def test_A1_holds_the_printed_share_of_the_blocks(delay):
    net, K = random_case(delay)
    expected = appendix(net.A, net.B, 0 * K, delay, 0.8, phi=1)
    n, commands = 3, 2 * (delay + 1)
    expected[:n, -commands:] = expected[-commands:] = 0
    assert_allclose(published.AugmentedModel(net, K).A1, expected, atol=1e-13)


@pytest.mark.parametrize("delay", range(4))
def test_without_noise_or_lost_commands_it_is_plain_state_feedback(delay):
    # This is the check on how the blocks are read for delays of 0 and 1.
    net, K = random_case(delay)
    path = [np.array([1.0, -2.0, 0.5])]
    for _ in range(delay + 3):
        path.insert(0, (net.A - net.B @ K) @ path[0])

    def stacked(x):
        u = [-K @ state for state in x]
        return np.concatenate(x[: delay + 1] + x[:2] + u[: delay + 2] + u[: delay + 1])

    delivered = published.AugmentedModel(net, K).jump.A[0]
    assert_allclose(delivered @ stacked(path[1:]), stacked(path), atol=1e-13)


def test_without_a_delay_the_estimate_follows_the_papers_equation():
    plant = ct.ss(0.5, 2, 1, 0, dt=1)
    net = ncs.NetworkedSystem(plant, ncs.Channel(loss=0.25), ncs.Channel(loss=0.1))
    model = published.AugmentedModel(net, 0.1)
    assert model.sys.state_labels == ["x[0]", "xhat[0]", "xhat_1[0]", "u[0]", "u_1[0]", "uhat[0]"]
    assert_allclose(model.A1[:2], [[0.5, 0, 0, 2, 0, 0], [0.75 * 0.5, 0.25 * 0.5, 0, 0, 0, 2]])


def test_the_rlc_model_is_a_plain_system_with_thirty_states():
    net, K, _ = rlc()
    model = published.AugmentedModel(net, K)
    sys = model.sys
    assert type(sys) is ct.StateSpace
    assert (model.kappa, sys.nstates, sys.ninputs, sys.noutputs, sys.dt) == (30, 30, 8, 2, 0.05)
    assert_allclose(model.F, [[-0.2634, -0.09317], [-0.09047, -0.2761]])
    start = np.linspace(-1, 1, 30)
    response = ct.initial_response(sys, 0.05 * np.arange(11), start)
    assert_allclose(response.outputs.T, model.jump.moments(10, start).mean[:, :2], atol=1e-12)


@pytest.mark.parametrize("delay", range(4))
def test_delta_bounds_are_eigenvalues(delay):
    model = published.AugmentedModel(*random_case(delay))
    first, second, third, fourth, fifth = model.delta_bounds
    sizes = [np.abs(np.linalg.eigvals(M)) ** 2 for M in (model.A1, model.A2, model.A3)]
    assert first == pytest.approx(sizes[0].max())
    assert np.abs(sizes[1] - third).min() < 1e-9
    assert fifth == pytest.approx(model.variance * sizes[2].max())
    assert second == fourth == 0


@pytest.mark.parametrize("delay", [1, 2, 4])
def test_with_a_delay_no_gain_removes_the_plants_modes(delay):
    net, K = random_case(delay)
    turned = np.linalg.eigvals(net.A) * np.exp(2j * np.pi / (delay + 1))
    for gain in (K, -3 * K, ct.dlqr(net, np.eye(3), np.eye(2))[0]):
        poles = ct.poles(published.AugmentedModel(net, gain).sys)
        assert np.abs(poles[:, None] - turned).min(axis=0).max() < 1e-7


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"uplink": ncs.Channel({1: 0.5, 2: 0.5})}, "random uplink delay"),
        ({"downlink": ncs.Channel(1)}, "downlink delay"),
        ({"downlink": ncs.Channel({0: 0.5, 1: 0.5})}, "downlink delay"),
        ({"uplink": ncs.Channel(1, ncs.GilbertLoss(0.1, 3))}, "loss with memory"),
        ({"downlink": ncs.Channel(0, ncs.GilbertLoss(0.1, 3))}, "loss with memory"),
        ({"downlink": ncs.Channel(loss=1)}, "loss=1"),
        ({"actuator": "zero"}, "'zero' actuator"),
        ({"measurement_noise": 0.1}, "measurement_noise"),
        ({"uplink": ncs.Channel(200)}, "1212 states, above the limit of 1000"),
        ({"plant": ct.ss(1e3, 1, 1, 0, dt=1), "uplink": ncs.Channel(150)}, "power 151"),
    ],
)
def test_networks_outside_the_paper_are_refused(changes, cause):
    net = ncs.NetworkedSystem(**{"plant": ct.ss(rlc().net), **changes})
    for call in (published.algorithm1, published.alternate):
        with pytest.raises(ValueError, match=cause):
            call(net)
    for call in (published.AugmentedModel, published.solve_assumption):
        with pytest.raises(ValueError, match=cause):
            call(net, np.zeros(net.B.T.shape))


def test_wrong_arguments_are_named():
    net, K, _ = rlc()
    with pytest.raises(TypeError, match="net must be a NetworkedSystem"):
        published.AugmentedModel(ct.ss(net), K)
    with pytest.raises(TypeError, match="net must be a NetworkedSystem"):
        published.algorithm1(None)
    with pytest.raises(ValueError, match=r"K must have shape \(2, 2\)"):
        published.AugmentedModel(net, [1, 2])
    with pytest.raises(TypeError, match="K must be a gain matrix"):
        published.AugmentedModel(net, ct.ss([], [], [], K))


def test_a_model_is_frozen_and_can_be_pickled():
    model = published.AugmentedModel(*random_case(2))
    with pytest.raises(AttributeError, match="cannot be changed"):
        model.K = 0
    with pytest.raises(ValueError, match="read-only"):
        model.A2[0, 0] = 1
    assert_allclose(pickle.loads(pickle.dumps(model)).jump.A, model.jump.A)
