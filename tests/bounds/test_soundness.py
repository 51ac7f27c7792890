"""No bound falls below the truth. The judge is `simulate`, which the reference loop vouches for."""

import itertools

import control as ct
import numpy as np
import pytest
from loops import LINKS, lower_limit, random_loop, random_spec, scalar, violated
from modes import quick_part
from scipy.stats import norm

import control_ncs as ncs

KINDS = ["box", "mirrored", "corner", "ball", "round", "inputs"]
PAIRS = list(itertools.product(LINKS, [False, True], [False, True]))
SEEDS = range(2 * len(PAIRS))
# One of each kind, on different links. Only in seed 20 does the worst past outgrow a round limit.
ONE_OF_EACH = [48, 15, 5, 42, 20, 58]


@pytest.mark.parametrize("seed", quick_part(SEEDS, ONE_OF_EACH))
def test_no_bound_is_below_a_simulation(seed):
    rng, (link, dynamic, far) = np.random.default_rng(seed), PAIRS[seed % len(PAIRS)]
    other = LINKS[rng.choice(["perfect", "lossy", "delayed", "elliott"])]
    links = (LINKS[link], other) if seed < len(PAIRS) else (other, LINKS[link])
    net, K = random_loop(rng, *links, dynamic=dynamic)
    counts, runs = [0], 8000
    while not max(counts):
        spec, starts = random_spec(rng, net, K, KINDS[seed // 2 % len(KINDS)], far=far)
        responses = (ncs.simulate(net, K, spec.horizon, x, runs=runs, seed=seed) for x in starts)
        counts = [violated(response, spec).sum() for response in responses]
    cert = ncs.barrier_verify(net, K, spec, effort=0.02)
    assert lower_limit(max(counts), runs) <= cert.risk == min(cert.barrier.risk, cert.pattern.risk)
    assert cert.check()


@pytest.mark.parametrize("seed", quick_part(range(18), [0, 17]))
def test_no_bound_is_below_a_precise_estimate_of_a_rare_risk(seed):
    rng = np.random.default_rng(100 + seed)
    links = (LINKS[rng.choice(list(LINKS)[:6])] for _ in range(2))
    net, K = random_loop(rng, *links, dynamic=seed % 3 == 0)
    spec, _ = random_spec(rng, net, K, KINDS[seed % len(KINDS)], far=seed >= 12, distance=1.4)
    estimate = ncs.estimate_risk(
        net, K, spec, method="importance", runs=20_000, confidence=0.9999, seed=seed
    )
    cert = ncs.barrier_verify(net, K, spec, method="pattern", effort=0.03)
    assert 0 < estimate.interval[0] <= cert.risk < 1


def enumerated_risk(jump, x0, row, threshold, step):
    """P(row z[step] >= threshold), summed exactly over every pattern of modes."""
    total, start = 0.0, np.pad(x0, (0, jump.nstates - len(x0)))
    for modes in itertools.product(range(jump.nmodes), repeat=step):
        weight = jump.initial_distribution[modes[0]] * jump.transition[modes[:-1], modes[1:]].prod()
        mean, S = start, np.zeros((jump.nstates,) * 2)
        for A, D in zip(jump.A[list(modes)], jump.D[list(modes)], strict=True):
            mean, S = A @ mean, A @ S @ A.T + D @ jump.noise_covariance @ D.T
        total += weight * norm.sf((threshold - row * mean[0]) / S[0, 0] ** 0.5)
    return total


@pytest.mark.parametrize("effort", [1e-6, 1e-3, 0.1])
def test_trap_shifting_the_start_to_the_mean(effort):
    net = scalar(1, downlink=ncs.Channel(loss=0.1), process_noise=0.01)
    spec = ncs.SafetySpec(ncs.Box(5, 5), unsafe=ncs.Box(-np.inf, -1), horizon=10)
    count = violated(ncs.simulate(net, 0.8, 10, 5, runs=40_000, seed=0), spec).sum()
    assert count / 40_000 == pytest.approx(0.11, abs=0.01)
    assert ncs.barrier_verify(net, 0.8, spec, effort=effort).risk >= lower_limit(count, 40_000)


@pytest.mark.parametrize("downlink", [None, ncs.Channel(loss=0.1)])
def test_trap_squaring_a_negative_threshold(downlink):
    net = scalar(0.1, downlink=downlink, process_noise=0.01)
    spec = ncs.SafetySpec(ncs.Box(11, 12), safe=ncs.Box(7, np.inf), horizon=5)
    assert ncs.barrier_verify(net, 0, spec).risk == 1


def test_trap_moments_that_ignore_the_channel_state():
    downlink = ncs.Channel(loss=ncs.GilbertLoss(0.1, 3))
    net = scalar(1.25, downlink=downlink, process_noise=1, actuator="zero")
    at_step_12 = enumerated_risk(net.augment(1.25).jump, [0.0], 1, 20, 12)
    assert at_step_12 == pytest.approx(4.7e-4, rel=0.02)
    spec = ncs.SafetySpec(ncs.Box(0, 0), unsafe=ncs.Box(20, np.inf), horizon=12)
    count = violated(ncs.simulate(net, 1.25, 12, runs=100_000, seed=0), spec).sum()
    for effort in (1e-6, 1e-3, 0.1):
        cert = ncs.barrier_verify(net, 1.25, spec, effort=effort)
        assert cert.risk >= max(at_step_12, lower_limit(count, 100_000))
        assert "unstable" in str(cert)


@pytest.mark.parametrize("start", [(0, 0), (-0.3, 0.3), (0.2, 0.6)])
@pytest.mark.parametrize("effort", [1e-6, 1e-3])
def test_one_step_of_risk_is_bounded_by_its_enumeration(start, effort):
    """The plant grows so fast that the last step holds nearly all the risk, leaving no slack."""
    net = scalar(2.5, downlink=ncs.Channel(loss=0.3), process_noise=0.01, actuator="zero")
    spec = ncs.SafetySpec(ncs.Box(*start), unsafe=ncs.Box(200, np.inf), horizon=7)
    truth = enumerated_risk(net.augment(0.2).jump, [start[1]], 1, 200, 7)
    assert truth <= ncs.barrier_verify(net, 0.2, spec, method="pattern", effort=effort).risk


def test_without_noise_a_bound_counts_the_patterns_that_violate():
    net = scalar(2, downlink=ncs.Channel(loss=0.1), actuator="zero")
    spec = ncs.SafetySpec(ncs.Box(0.9, 1), safe=ncs.Box(-7, 7), horizon=3)
    assert ncs.barrier_verify(net, 2, spec).risk == pytest.approx(0.1**3, rel=2e-6)
    assert ncs.barrier_verify(net, 2, spec.with_(horizon=2)).risk < 1e-100


@pytest.mark.parametrize("downlink", [None, ncs.Channel(loss=0.1)])
def test_a_limit_that_is_met_to_within_rounding_counts_as_crossed(downlink):
    spec = ncs.SafetySpec(ncs.Box(0.5, 1), safe=ncs.Box(-np.inf, 1.1**5 * (1 + 1e-15)), horizon=5)
    assert ncs.barrier_verify(scalar(1.1, downlink=downlink), 0, spec).risk == 1


def test_an_overflowing_loop_proves_nothing():
    spec = ncs.SafetySpec(ncs.Box(-1, 1), safe=ncs.Box(-5, 5), horizon=400)
    for link in (None, ncs.Channel(1, 0.1)):
        cert = ncs.barrier_verify(scalar(50, link, link, process_noise=1), 0.1, spec, effort=0.02)
        assert cert.risk == 1
        assert "mean-square unstable" in cert.reason


def companion(order, pole, loss):
    """A plant whose states cancel to about one part in (1 - pole)^order, and a gentle gain."""
    A, B = np.eye(order, k=-1), np.eye(order, 1)
    A[0] = -np.poly([pole] * order)[1:]
    plant = ct.ss(A, B, np.eye(order), 0, dt=1)
    net = ncs.NetworkedSystem(plant, downlink=ncs.Channel(loss=loss), process_noise=B @ B.T)
    return net, np.poly([pole - 0.02] * order)[1:] + A[0]


COMPANIONS = [*itertools.product([(3, 0.99), (5, 0.985), (7, 0.95)], [0, 0.1], [False, True])]


@pytest.mark.parametrize("case", quick_part(range(len(COMPANIONS)), [7, 10]))
def test_rounding_in_a_companion_form_cannot_lower_the_bound(case, monkeypatch, tmp_path):
    (order, pole), loss, whiten = COMPANIONS[case]
    if not whiten:
        monkeypatch.setattr(
            "control_ncs._bounds.pattern._search._covers.second_moment_error", lambda *_: 0
        )
    net, K = companion(order, pole, loss)
    response = ncs.simulate(net, K, 120, runs=6000, seed=0)
    limit = np.array([3 * response.states[0, :, -1].std()] + [np.inf] * (order - 1))
    spec = ncs.SafetySpec(
        ncs.Box([0] * order, [0] * order), safe=ncs.Box(-limit, limit), horizon=120
    )
    cert, count = ncs.barrier_verify(net, K, spec, effort=0.02), violated(response, spec).sum()
    assert lower_limit(count, 6000) <= cert.risk <= (2 * count / 6000 if whiten else 1)
    assert cert.mean_square_radius == pytest.approx((pole - 0.02) ** 2, abs=0.04)
    cert.save(tmp_path / "cert.json")
    assert ncs.load_certificate(tmp_path / "cert.json").check()


def test_a_limit_on_the_difference_of_two_huge_states_is_not_underrated():
    net = ncs.NetworkedSystem(
        ct.ss(1.5 * np.eye(2), [[1], [0]], np.eye(2), 0, dt=1), process_noise=0.5
    )
    strip = ncs.Polytope([[1, -1], [-1, 1]], [4.62, 4.62])
    cert = ncs.barrier_verify(
        net, [1, -1], ncs.SafetySpec(ncs.Box([0, 0], [0, 0]), safe=strip, horizon=400)
    )
    assert cert.risk >= 300 * 2 * norm.sf(4.62 / (4 / 3) ** 0.5)


def test_the_first_command_is_checked_even_with_feedthrough_noise():
    net = scalar(0, process_noise=0, measurement_noise=1)
    spec = ncs.SafetySpec(ncs.Box(0, 0), inputs=ncs.Box(-np.inf, 2), horizon=1)
    assert ncs.barrier_verify(net, ct.tf(1, 1), spec).risk == pytest.approx(norm.sf(2), rel=2e-6)
