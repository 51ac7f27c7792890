"""The quadratic barrier, rechecked with nothing but NumPy and SciPy."""

import itertools

import cases
import control as ct
import numpy as np
import picos
import pytest
from loops import LINKS, random_loop, scalar
from modes import quick_part
from scipy.optimize import minimize

import control_ncs as ncs


def barrier(net, K, spec):
    return ncs.barrier_verify(net, K, spec, method="barrier").barrier


def test_the_rlc_barrier_reaches_kushners_bound():
    found = barrier(*cases.rlc())
    assert 0.5 < found.risk <= 0.51
    assert found.c / found.beta <= 1 - found.decay
    assert (found.source, found.P.shape) == ("sdp", (10, 10))


@pytest.mark.parametrize("solver", ["sdp", "lyapunov"])
@pytest.mark.parametrize("link", quick_part(LINKS, ["perfect", "delayed", "elliott", "jitter"]))
def test_the_conditions_hold_when_checked_independently(link, solver, monkeypatch):
    if solver == "lyapunov":
        monkeypatch.setattr("control_ncs._bounds.barrier._search.MAX_UNKNOWNS", 0)
    rng = np.random.default_rng(len(link))
    net, K = random_loop(rng, LINKS["lossy"], LINKS[link], radius=0.7, dynamic=len(link) % 2)
    box, ball = ncs.Box([3, 1], [9, 4]), ncs.Ellipsoid([-6, 2], [[4, 1], [1, 2]])
    initial = ncs.Box([0, -0.1], [0.2, 0.1])
    spec = ncs.SafetySpec(initial, [box, ball], ncs.Box([-np.inf, -5], [np.inf, 6]), horizon=20)
    found, jump = barrier(net, K, spec), net.augment(K).jump
    assert found.risk < 1
    assert ("Lyapunov equation" in found.note) == (solver == "lyapunov")
    rows = list(dict.fromkeys(map(tuple, jump.transition)))
    P = found.P.reshape(len(rows), jump.nstates, jump.nstates)
    after = P[[rows.index(tuple(row)) for row in jump.transition]]
    for row, own in zip(rows, P, strict=True):
        following = np.einsum("m,mia,mij,mjb->ab", row, jump.A, after, jump.A)
        assert np.linalg.eigvalsh(own).min() > 0
        assert np.linalg.eigvalsh(found.decay * own - following).min() >= -1e-12 * own.max()
        noise = np.einsum("m,mia,mij,mjb,ab", row, jump.D, after, jump.D, jump.noise_covariance)
        assert noise <= found.c * (1 + 1e-12)
        for x in map(np.array, itertools.product(*zip(initial.lower, initial.upper, strict=True))):
            assert x @ own[:2, :2] @ x <= found.eta * (1 + 1e-12)
        # The smallest barrier at a given x, over the rest of z, is x' free x.
        free = np.linalg.inv(np.linalg.inv(own)[:2, :2]) / found.beta
        angles = np.linspace(0, 2 * np.pi, 2000)
        rim = ball.center + (np.linalg.cholesky(ball.shape) @ [np.cos(angles), np.sin(angles)]).T
        assert np.einsum("ki,ij,kj->k", rim, free, rim).min() >= 1 - 1e-9
        for bounds in [[(3, 9), (1, 4)], [(None, None), (6, None)], [(None, None), (None, -5)]]:
            assert minimize(lambda x, M=free: x @ M @ x, [4, 0], bounds=bounds).fun >= 1 - 1e-7
    assert found.decay <= 1
    assert found.risk <= (found.eta + found.c * spec.horizon) / found.beta
    assert found.risk >= 1 - (1 - found.eta / found.beta) * (1 - found.c / found.beta) ** 20 - 1e-12


def test_a_scalar_barrier_has_its_closed_form():
    spec = ncs.SafetySpec(ncs.Box(-1, 1), safe=ncs.Box(-10, 10), horizon=20)
    found = barrier(scalar(0.5, process_noise=0.5), 0, spec)
    assert found.risk == pytest.approx(1 - (1 - 1 / 100) * (1 - 0.5 / 100) ** 20, rel=1e-9)


@pytest.fixture(scope="module")
def plain():
    return ncs.barrier_verify(*cases.rlc(full=True), effort=0.05)


@pytest.mark.parametrize("factor", [1e6, 1e-6])
@pytest.mark.parametrize("state", quick_part([0, 1], [1]))
def test_rescaling_a_state_changes_neither_bound(state, factor, plain):
    net, K, spec = cases.rlc(full=True)
    scale = np.where(np.arange(2) == state, factor, 1)
    plant = ct.ss(scale[:, None] * net.A / scale, scale[:, None] * net.B, np.eye(2), 0, dt=net.dt)
    initial, safe, *unsafe = (
        ncs.Box(box.lower * scale, box.upper * scale)
        for box in (spec.initial, spec.safe, *spec.unsafe)
    )
    scaled = ncs.barrier_verify(
        net.with_(plant=plant, process_noise=0.1 * np.diag(scale**2)),
        K / scale,
        ncs.SafetySpec(initial, unsafe, safe, horizon=100),
        effort=0.05,
    )
    assert scaled.barrier.risk == pytest.approx(plain.barrier.risk, rel=0.002)
    assert scaled.risk == pytest.approx(plain.risk, rel=0.002)


@pytest.mark.parametrize("coupling", [1e3, 1e4])
def test_a_badly_scaled_plant_is_still_certified(coupling):
    plant = ct.ss([[0.5, coupling], [0, 0.5]], [[0], [1]], np.eye(2), 0, dt=1)
    spec = ncs.SafetySpec(
        cases.centred_box([1, 0.1]), safe=cases.centred_box([100 * coupling, 50]), horizon=10
    )
    found = barrier(ncs.NetworkedSystem(plant, process_noise=0.1), [0, 0], spec)
    assert (found.source, found.risk < 0.01) == ("sdp", True)


SPEC = ncs.SafetySpec(ncs.Box(-0.1, 0.1), safe=ncs.Box(-1, 1), horizon=50)


@pytest.mark.parametrize(
    ("a", "noise", "why"), [(1.1, 0.01, "mean-square unstable"), (0.5, 10, "noise is too large")]
)
@pytest.mark.parametrize("method", ["best", "barrier"])
def test_a_risk_of_one_comes_with_its_reason(a, noise, why, method):
    cert = ncs.barrier_verify(scalar(a, process_noise=noise), 0, SPEC, method=method)
    assert (cert.risk, cert.probability) == (1, 0)
    assert why in cert.reason
    assert why in str(cert)


def test_a_failing_solver_is_reported_and_never_raises(monkeypatch):
    monkeypatch.setattr(picos.Problem, "solve", lambda *args, **options: 1 / 0)
    found = barrier(scalar(0.5, process_noise=0.001), 0, SPEC)
    assert (found.source, found.risk < 1) == ("lyapunov", True)
    assert "inconclusive" in found.note


def test_a_wrong_answer_from_the_solver_is_not_believed(monkeypatch):
    honest = barrier(*cases.rlc())
    monkeypatch.setattr(
        "control_ncs._bounds.barrier._search._BarrierProgram.solve", lambda *args: np.eye(10)[None]
    )
    found = barrier(*cases.rlc())
    assert found.risk >= honest.risk
    assert found.source == "lyapunov"
