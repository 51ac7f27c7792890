import cases
import numpy as np
import pytest
from loops import LINKS, random_loop, scalar
from numpy.testing import assert_allclose
from scipy.sparse.linalg import ArpackError

import control_ncs as ncs
from control_ncs._jump._dynamics import Dynamics


def kronecker_radius(jump):
    blocks = [
        [p * np.kron(A, A) for p, A in zip(column, jump.A, strict=True)]
        for column in jump.transition.T
    ]
    return np.abs(np.linalg.eigvals(np.block(blocks))).max()


def test_the_rlc_radius_and_covariance():
    net, K, _ = cases.rlc()
    jump = net.augment(K).jump
    expected = [[0.50635661, 0.06574597], [0.06574597, 0.56264919]]
    assert jump.mean_square_radius() == pytest.approx(0.5416948857, abs=1e-9)
    assert_allclose(jump.steady_state().covariance[:2, :2], expected, atol=1e-8)
    assert_allclose(jump.moments(80, [0.4, 0.4]).covariance[-1, :2, :2], expected, atol=1e-8)


@pytest.mark.parametrize(
    ("A", "transition", "radius"),
    [  # from the examples of addat10/Markov-jump-lin-sys
        ([1.15, 0.1], [[0.85, 0.15], [0.6, 0.4]], 1.125187),
        ([[[2, -1], [0.1, 0.1]], [[0.2, 1], [-0.1, 2]]], [[0.1, 0.9], [0.9, 0.1]], 0.679794),
        ([[[-0.5, 2], [-0.5, 0.5]], [[0.5, 0], [1, 0]]], [0.57, 0.43], 1.021357),
    ],
)
def test_published_radii(A, transition, radius):
    assert ncs.JumpSystem(A, transition).mean_square_radius() == pytest.approx(radius, abs=5e-7)


@pytest.mark.parametrize("after_loss", [0.3, 0.63, 0.65])
def test_a_deadbeat_loop_is_stable_while_bursts_end_soon_enough(after_loss):
    downlink = ncs.Channel(loss=ncs.GilbertLoss(0.1, 1 / (1 - after_loss)))
    jump = scalar(1.25, downlink=downlink, actuator="zero").augment(1.25).jump
    assert jump.mean_square_radius() == pytest.approx(after_loss / 0.64)


def test_the_integrator_of_jittertime():
    jump = scalar(1, process_noise=1).augment((3 + 3**0.5) / (2 + 3**0.5)).jump
    assert jump.steady_state().covariance[0, 0] == pytest.approx(1.077350269189626, abs=1e-14)


@pytest.mark.parametrize("iterate", [False, True])
def test_both_solvers_agree_with_the_kronecker_matrix(iterate, monkeypatch):
    if iterate:
        monkeypatch.setattr("control_ncs._jump._dynamics._DENSE_SIZE", 30)
    net, K = random_loop(np.random.default_rng(0), LINKS["delayed"], LINKS["bursts"])
    jump = net.augment(K).jump
    assert jump.mean_square_radius() == pytest.approx(kronecker_radius(jump), abs=1e-9)
    assert_allclose(jump.steady_state().covariance, jump.moments(600).covariance[-1], atol=1e-9)


def test_a_start_that_is_not_stationary_and_modes_that_cycle():
    jump = ncs.JumpSystem([0.5, 0], [[0, 1], [1, 0]], D=[1, 2], initial_distribution=[1, 0])
    mean, covariance = jump.moments(3, 8)
    assert_allclose(mean.ravel(), [8, 4, 0, 0])
    assert_allclose(covariance.ravel(), [0, 1, 4, 2])
    assert_allclose(jump.steady_state().covariance, 3)


def test_an_unstable_system_has_no_steady_state():
    with pytest.raises(ValueError, match=r"radius is 1\.21"):
        ncs.JumpSystem([1.1], [1], noise_covariance=1).steady_state()


def test_a_singular_equation_for_the_moments_gives_nan():
    one = np.ones((1, 1, 1))
    integrator = Dynamics.from_chain(one, one, np.ones((1, 1)), np.ones(1))
    assert np.isnan(integrator.solve(one)).all()


def test_a_long_delay_line_adds_no_false_poles():
    assert scalar(0.5, ncs.Channel(150)).augment(0.2).jump.mean_square_radius() == pytest.approx(
        0.09
    )


@pytest.mark.parametrize("transition", [[0.9, 0.1], [[0.95, 0.05], [0.5, 0.5]]])
def test_the_radius_of_a_chain_of_equal_lags_needs_no_arnoldi(transition, monkeypatch):
    n = 12
    chain = np.pad(0.9 * np.eye(n) + 0.01 * np.eye(n, k=1), (0, 1))
    chain[:n, n] = 0.1
    received, lost = chain.copy(), chain.copy()
    received[n, :n], lost[n, n] = -0.1 / n, 1
    jump = ncs.JumpSystem([received, lost], transition)
    exact = jump.mean_square_radius()

    def fail(*args, **options):
        raise ArpackError(1)

    for name, value in {"_DENSE_SIZE": 30, "_FALLBACK_SIZE": 30, "eigs": fail}.items():
        monkeypatch.setattr(f"control_ncs._jump._dynamics.{name}", value)
    assert jump.mean_square_radius() == pytest.approx(exact, rel=1e-5)
