"""A certificate is about the numbers that the user gave. The truths come from exact fractions."""

from fractions import Fraction

import control as ct
import numpy as np
import pytest
from loops import scalar
from scipy.stats import norm

import control_ncs as ncs

exact = np.vectorize(Fraction, otypes=[object])
ORIGIN, FIVE_SIGMA = ncs.Box([0, 0], [0, 0]), norm.sf(5)


def two_states(A, B=((1,), (0,)), **settings):
    return ncs.NetworkedSystem(ct.ss(A, B, np.eye(2), 0, dt=1), **settings)


@pytest.mark.parametrize("dependence", [1e5, 1e6, 1e7, 3e7, 1e8])
def test_the_closed_loop_is_rounded_only_after_it_is_whitened(dependence):
    M = np.array([[1, 1], [1, 1 + 1 / dependence]])
    back = np.linalg.inv(M)
    A, B, K = M @ [[1.1, 1], [0.3, 0.9]] @ back, M[:, 1:], np.array([[0.4, 0.4 / 3]]) @ back
    closed, row, variances = exact(A) - exact(B) @ exact(K), exact([1.0, 0]), [0]
    for _ in range(6):
        variances.append(variances[-1] + row[0] ** 2)
        row = row @ closed
    deviations = np.sqrt(np.array(variances[1:], dtype=float))
    limit = 5 * deviations[-1]
    spec = ncs.SafetySpec(ORIGIN, safe=ncs.Polytope([[1, 0]], [limit]), horizon=6)
    cert = ncs.barrier_verify(two_states(A, B, process_noise=np.diag([1, 0])), K, spec)
    assert FIVE_SIGMA <= cert.risk <= 1.001 * norm.sf(limit / deviations).sum()


@pytest.mark.parametrize("size", [2, 5, 7])
@pytest.mark.parametrize("gap", [1e-9, 1e-11, 1e-13, 1e-15, 3e-16])
def test_the_difference_of_nearly_equal_noises_keeps_its_variance(gap, size):
    W = size * np.array([[1, 1 - gap], [1 - gap, 1]])
    deviation = float(2 * Fraction(W[0, 0]) - 2 * Fraction(W[0, 1])) ** 0.5
    spec = ncs.SafetySpec(ORIGIN, safe=ncs.Polytope([[1, -1]], [5 * deviation]), horizon=20)
    cert = ncs.barrier_verify(two_states(np.zeros((2, 2)), process_noise=W), [0, 0], spec)
    truth = -np.expm1(20 * norm.logcdf(5))
    assert truth <= cert.risk <= 1.001 * truth


@pytest.mark.parametrize("whiten", [False, True])
def test_each_limit_is_guarded_also_when_the_total_is_one(whiten, monkeypatch):
    if not whiten:
        monkeypatch.setattr(
            "control_ncs._bounds.pattern._search._covers.is_basis", lambda *_: False
        )
    W = np.array([[5, 5 - 5e-15], [5 - 5e-15, 5]])
    limit = 5 * float(Fraction(5, 2) * (Fraction(W[0, 0]) - Fraction(W[0, 1]))) ** 0.5
    safe = ncs.Polytope([[1, -1], [1, 0], [-1, 0]], [limit, 0.1, 0.1])
    net, spec = (
        two_states(0.5 * np.eye(2), process_noise=W),
        ncs.SafetySpec(ORIGIN, safe=safe, horizon=2),
    )
    pattern = ncs.barrier_verify(net, [0, 0], spec).pattern
    assert pattern.risk == 1
    assert pattern.by_limit["safe: face 0"] >= FIVE_SIGMA
    assert (pattern.by_limit["safe: face 0"] == 1) != whiten


@pytest.mark.parametrize("dependence", [1e3, 1e5, 1e7])
def test_a_continuous_plant_is_sampled_without_rounding(dependence):
    """With A^2 = 0, a start (0, 1) of the double integrator reaches exactly x0 + k dt A x0."""
    c = float(dependence)
    A, start = np.array([[-c, c], [-c, c]]), np.array([1, 1 + 1 / c])
    reached = float((exact(start) + 5 * Fraction(0.1) * exact(A) @ exact(start))[0])
    net = ncs.NetworkedSystem.from_continuous(ct.ss(A, [[0], [1]], np.eye(2), 0), 0.1)
    for factor, crossed in [(1 - 1e-7, True), (1 + 1e-3, False)]:
        safe = ncs.Polytope([[1, 0]], [reached * factor])
        spec = ncs.SafetySpec(ncs.Box(start, start), safe=safe, horizon=5)
        risk = ncs.barrier_verify(net, [0, 0], spec, method="pattern").risk
        assert risk == 1 if crossed else risk < 1e-100 or dependence > 1e3


@pytest.mark.parametrize(
    ("loss", "truth"),
    [
        (1e-17, 1e-34),
        (3e-13, 9e-26),
        (ncs.GilbertLoss(0.1, 1 + 3e-13), 0.1 * float(1 - 1 / Fraction(1 + 3e-13))),
    ],
)
def test_tiny_probabilities_keep_their_digits(loss, truth):
    """The state leaves only if the first two commands are both lost."""
    net = scalar(2, downlink=ncs.Channel(loss=loss), actuator="zero")
    spec = ncs.SafetySpec(ncs.Box(1, 1), safe=ncs.Box(-1, 3), horizon=2)
    assert truth <= ncs.barrier_verify(net, 2, spec).risk <= 1.00001 * truth


@pytest.mark.parametrize("room", [1e-4, 1e-7])
def test_a_narrow_margin_without_noise_is_no_cancellation(room):
    net = scalar(1, downlink=ncs.Channel(loss=0.1), process_noise=1e-4)
    spec = ncs.SafetySpec(ncs.Box(1, 1), inputs=ncs.Box(-0.5 - room, 0.5 + room), horizon=1)
    cert = ncs.barrier_verify(net, 0.5, spec)
    assert cert.risk < 1e-100
    assert "cancel" not in str(cert)


@pytest.mark.parametrize("effort", [0.3, 1])
def test_a_small_loop_gets_its_whole_tree(effort):
    links = ncs.Channel(1, 0.25), ncs.Channel(0, 0.07)
    net = scalar(1.05, *links, process_noise=3e-5, actuator="zero")
    spec = ncs.SafetySpec(ncs.Box(10, 10), ncs.Box(-np.inf, -0.1), horizon=6)
    assert ncs.barrier_verify(net, 0.95, spec, effort=effort).risk < 2e-13


def test_a_wrong_guess_does_not_end_the_search_of_a_larger_tree():
    links = ncs.Channel(1, 0.25), ncs.Channel(0, 0.07)
    net = scalar(1.05, *links, process_noise=3e-5, actuator="zero")
    spec = ncs.SafetySpec(ncs.Box(10, 10), ncs.Box(-np.inf, -0.1), horizon=14)
    assert ncs.barrier_verify(net, 0.95, spec, effort=0.5).risk < 0.1


@pytest.mark.parametrize("loss", [0, 1e-6, 0.01])
def test_a_rare_pattern_does_not_hide_what_cancels_in_the_usual_one(loss):
    large = 2.0**33
    offset = 0.7 * 0.2 * large
    left = float(Fraction(0.7) * Fraction(0.2) * Fraction(large) - Fraction(offset))
    parts = [
        ncs.Link(ncs.Channel(0, loss), "r", "seen", missing="zero"),
        ct.ss([], [], [], 0.2, inputs="seen", outputs="part"),
        ct.ss([], [], [], [[0.7, -1]], inputs=["part", "s"], outputs="y"),
    ]
    loop = ncs.interconnect(parts, 1, inputs=["r", "s"])
    spec = ncs.SafetySpec(
        safe={"y": (None, left / 2)}, exogenous={"r": large, "s": offset}, horizon=1
    )
    assert left > 0
    assert ncs.barrier_verify(loop, spec).risk >= 1 - loss**2
