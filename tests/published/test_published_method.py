"""The printed algorithms return only what satisfies the printed inequalities."""

import itertools
import pickle

import control as ct
import numpy as np
import picos
import pytest
from cases import rlc
from modes import quick_part
from numpy.testing import assert_allclose

import control_ncs as ncs
from control_ncs import published
from control_ncs._tools import _sdp

DELTAS = [0.35, 0.15, 0.3, 0.15, 0.05]


def network(A=0.3, B=1, delay=1, p=0.95, q=0.99, noise=0.01):
    plant = ct.ss(A, B, np.eye(len(np.atleast_2d(A))), 0, dt=1)
    links = ncs.Channel(delay, 1 - p), ncs.Channel(0, 1 - q)
    return ncs.NetworkedSystem(plant, *links, process_noise=noise)


def terms(solution):
    model, P = solution.model, solution.P
    A1, A2, A3 = model.A1, model.A2, model.A3
    return [
        A1.T @ P @ A1,
        A1.T @ P @ A2,
        A2.T @ P @ A2,
        A2.T @ P @ A1,
        model.variance * A3.T @ P @ A3,
    ]


def assert_below(M, factor, P):
    scale = np.sqrt(np.outer(np.diag(P), np.diag(P)))
    assert np.linalg.eigvalsh(P / scale)[0] > 0
    assert np.linalg.eigvalsh((factor * P - (M + M.T) / 2) / scale)[0] > -1e-12


def assert_assumption(solution):
    assert solution.decay <= 1
    assert_below(sum(terms(solution)), solution.decay, solution.P)
    assert_allclose(solution.F, -solution.K)


def assert_split(solution):
    assert_assumption(solution)
    assert sum(solution.deltas) == pytest.approx(1)
    assert min(solution.deltas) > 0
    for term, delta in zip(terms(solution), solution.deltas, strict=True):
        assert_below(term, delta, solution.P)


@pytest.mark.parametrize("delay", range(3))
def test_assumption_is_solved_exactly_when_the_model_is_stable(delay):
    net, outcomes = network(0.9, delay=delay, p=0.9, q=0.8), set()
    for K in (-0.3, 0, 0.1, 0.3, 2.5):
        stable = published.AugmentedModel(net, K).jump.mean_square_radius() < 1
        outcomes.add(stable)
        if stable:
            assert_assumption(published.solve_assumption(net, K))
        else:
            with pytest.raises(published.NoSolutionError, match="mean-square radius") as caught:
                published.solve_assumption(net, K)
            assert pickle.loads(pickle.dumps(caught.value)).proven
    assert outcomes == {True, False}


def test_the_solver_gives_a_rounder_P_than_the_fallback(monkeypatch):
    net = network(0.9)
    best = published.solve_assumption(net, 0.2)
    monkeypatch.setattr(_sdp, "solve", lambda problem: False)
    fallback = published.solve_assumption(net, 0.2)
    assert_assumption(fallback)
    assert np.linalg.cond(best.P) < np.linalg.cond(fallback.P)


def test_a_badly_scaled_plant_is_solved():
    net = network([[0.5, 1e4], [0, 0.5]], [[0], [1]], q=0.9)
    assert_assumption(published.solve_assumption(net, [0, 0]))
    assert_split(published.algorithm1(net))


def test_a_marginal_model_is_inconclusive():
    for call in (lambda net: published.solve_assumption(net, [0, 0]), published.alternate):
        with pytest.raises(published.NoSolutionError) as caught:
            call(network([[1, 1], [0, 1]], [[0], [1]]))
        assert not caught.value.proven


def test_wrong_answers_of_the_solver_are_not_returned(monkeypatch):
    def wrong(problem):
        for variable in problem.variables.values():
            variable.value = -50 * np.ones(variable.shape)
        return True

    monkeypatch.setattr(_sdp, "solve", wrong)
    assert_assumption(published.solve_assumption(network(), 0.1))
    with pytest.raises(published.NoSolutionError, match="inconclusive"):
        published.algorithm1(network())


def test_exceptions_of_the_solver_do_not_reach_the_user(monkeypatch):
    monkeypatch.setattr(picos.Problem, "solve", lambda *args, **options: 1 / 0)
    assert_assumption(published.alternate(network()))
    with pytest.raises(published.NoSolutionError, match="inconclusive"):
        published.algorithm1(network(0.9))


def test_a_solution_checks_what_it_is_given():
    net = network()
    good = published.algorithm1(net, DELTAS)
    assert published.Solution(net, good.K, 7 * good.P, DELTAS).decay == pytest.approx(good.decay)
    for K, P, deltas, cause in [
        (good.K, -good.P, None, "positive definite"),
        (good.K, np.eye(3), None, r"shape \(9, 9\)"),
        (good.K, np.eye(9), None, "does not satisfy Assumption 1"),
        (5, good.P, None, "does not satisfy Assumption 1"),
        (good.K, good.P, [0.01, 0.3, 0.3, 0.3, 0.09], r"deltas\[0\] is 0.01"),
    ]:
        with pytest.raises(ValueError, match=cause):
            published.Solution(net, K, P, deltas)


def test_algorithm1_with_given_deltas():
    solution = published.algorithm1(network(), DELTAS)
    assert_split(solution)
    assert solution.deltas == tuple(DELTAS)


@pytest.mark.parametrize(
    "net",
    [
        network(),
        network(0.9),
        network(0.6, delay=0, q=0.9),
        network(0.3, delay=3, p=0.9, q=0.9),
        network(0.3, 1e3),
        network(0.3, p=1, q=1),
        network([[0.5, 0.3], [-0.2, 0.6]], [[0], [1]], delay=2, q=0.95),
    ],
)
def test_algorithm1_searches_for_deltas(net):
    assert_split(published.algorithm1(net))


def test_algorithm1_tells_a_proof_from_a_failed_search():
    with pytest.raises(published.NoSolutionError, match=r"delta1 >= 0\.09") as caught:
        published.algorithm1(network(), [0.05, 0.3, 0.3, 0.3, 0.05])
    assert caught.value.proven
    with pytest.raises(published.NoSolutionError, match="inconclusive") as caught:
        published.algorithm1(network(), [0.9795, 1e-4, 3e-4, 1e-4, 0.02])
    assert not caught.value.proven


@pytest.mark.parametrize(
    ("deltas", "cause"),
    [
        ([0.5, 0.5], "5 entries"),
        ([0.3] * 5, "sum to 1"),
        ([0.5, 0, 0.3, 0.1, 0.1], "above 0"),
        ([0.7, -0.2, 0.3, 0.1, 0.1], "negative"),
    ],
)
def test_bad_deltas_are_refused(deltas, cause):
    with pytest.raises(ValueError, match=f"deltas.*{cause}"):
        published.algorithm1(network(), deltas)


def test_large_models_are_refused_before_the_solver_runs():
    net = network(delay=12)
    for call in (published.algorithm1, published.alternate):
        with pytest.raises(ValueError, match="42 states, above the limit of 40"):
            call(net)
    with pytest.raises(ValueError, match="42 states, above the limit of 40"):
        published.solve_assumption(net, 0)


@pytest.mark.parametrize(("a", "delay"), [(0.9, 2), (0.5, 1), (1.2, 0), (2, 0)])
def test_alternation_ends_near_a_minimum_of_its_objective(a, delay):
    net = network(a, delay=delay, q=0.95)
    solution = published.alternate(net)
    assert_assumption(solution)

    def cost(K):
        jump = published.AugmentedModel(net, K).jump
        driven = ncs.JumpSystem(jump.A, jump.transition, noise_covariance=1)
        return np.trace(driven.steady_state().covariance)

    assert cost(solution.K) < min(cost(0.9 * solution.K), cost(1.1 * solution.K))


@pytest.mark.parametrize("delay", quick_part([1, 3], [1]))
def test_alternation_finds_a_gain_for_the_rlc_circuit(delay):
    net = rlc().net.with_(uplink=ncs.Channel(delay, 0.07))
    solution = published.alternate(net)
    assert_assumption(solution)
    assert np.abs(solution.F).max() > 0.01
    assert net.augment(solution.K).jump.mean_square_radius() < 0.98944


def test_alternation_reports_unstable_plants():
    with pytest.raises(published.NoSolutionError, match=r"rho\(A\) = 1\.05") as caught:
        published.alternate(network(1.05))
    assert caught.value.proven
    with pytest.raises(published.NoSolutionError, match="inconclusive") as caught:
        published.alternate(network(3, delay=0, q=0.5))
    assert not caught.value.proven


@pytest.fixture(scope="module")
def planar():
    net = network([[0.3, 0.1], [0, 0.2]], [[0], [1]], noise=[[0.02, 0.01], [0.01, 0.03]])
    return published.solve_assumption(net, [0, 0.1])


def test_algorithm2_follows_the_printed_formulas(planar):
    unsafe = [
        ncs.Box([9, 12], [20, 20]),
        ncs.Polytope([[1, 1]], [-20]),
        ncs.Ellipsoid([30, -40], 10**2),
    ]
    spec = ncs.SafetySpec(ncs.Box([-0.1, -0.3], [0.2, 0.1]), unsafe, horizon=10)
    claim = published.algorithm2(planar, spec, ncs.Box(0.25, 0.5))
    low, *_, high = np.linalg.eigvalsh(planar.P)
    # With a delay of 1, Z holds four states or estimates, and five inputs or commands.
    corners = itertools.product(*[(-0.1, 0.2), (-0.3, 0.1)] * 4, *[(0.25, 0.5)] * 5)
    assert claim.eta == pytest.approx(high * np.square(list(corners)).sum(axis=1).max())
    assert_allclose(claim.betas, low * (4 * np.array([225, 200, 1600]) + 5 * 0.25**2))
    A, W = planar.model.net.A, planar.model.net.process_noise
    assert claim.c == pytest.approx(np.trace(planar.P[:2, :2] @ (W + A @ W @ A.T)))
    assert claim.beta == claim.betas[1]
    assert claim.xi == pytest.approx((claim.eta + 10 * claim.c) / claim.betas[1])
    assert 0 < claim.claimed_probability == 1 - claim.xi
    assert_allclose(claim.F, -claim.K)


def test_a_claim_is_not_a_certificate(planar):
    spec = ncs.SafetySpec(ncs.Box([2, 2], [3, 3]), ncs.Box([-1, -1], [1, 1]), horizon=10)
    claim = published.algorithm2(planar, spec, ncs.Ellipsoid([0], 1))
    assert (claim.beta, claim.xi, claim.claimed_probability) == (0, np.inf, 0)
    assert not any(hasattr(claim, name) for name in ("risk", "probability", "barrier"))
    assert "not a certificate" in repr(claim)


def test_algorithm2_refuses_what_its_formulas_do_not_cover(planar):
    spec, U = rlc().spec, ncs.Box(-1, 1)
    scalar = ncs.SafetySpec(ncs.Box(0, 1), ncs.Box(2, 3), horizon=5)
    for arguments, error, cause in [
        ((planar.P, spec, U), TypeError, "solution must be"),
        ((planar, None, U), TypeError, "spec must be"),
        ((planar, spec, [-1, 1]), TypeError, "U must be a Box"),
        ((planar, rlc(full=True).spec, U), ValueError, "safe or inputs"),
        ((planar, spec.with_(inputs=U), U), ValueError, "safe or inputs"),
        ((planar, scalar, U), ValueError, "spec must have 2 coordinates"),
        ((planar, spec, spec.initial), ValueError, "U must have 1 coordinates"),
        ((planar, spec, ncs.Box(0, np.inf)), ValueError, "U must be bounded"),
        ((planar, spec, ncs.Polytope([[1]], [1])), ValueError, "U must be bounded"),
    ]:
        with pytest.raises(error, match=cause):
            published.algorithm2(*arguments)
