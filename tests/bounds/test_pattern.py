"""Each lemma of the pattern bound against brute force, and the whole against its targets."""

import itertools

import cases
import numpy as np
import pytest
from loops import LINKS, lower_limit, pose, random_loop
from modes import only_if_full, quick_part
from numpy.testing import assert_allclose
from scipy.special import ndtr
from scipy.stats import norm

import control_ncs as ncs
from control_ncs._bounds.pattern._gaussian import FaceTail, entry_ratio, exact_tail, expected_tail
from control_ncs._bounds.pattern._past import DRIFT, NOMINAL, PastMoments
from control_ncs._bounds.pattern._sandwich import mirror_upper, sandwich
from control_ncs._loop._closed import close
from control_ncs._problem._forecast import Forecast
from control_ncs._tools._linalg import features, packed_size, squared

NODES, WEIGHTS = np.polynomial.legendre.leggauss(200)
XI, XI_WEIGHTS = 4 * (NODES + 1), 8 * WEIGHTS * norm.pdf(4 * (NODES + 1))  # for E[f(|xi|)]


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("second_moments", [False, True])
def test_expected_tail_bounds_every_distribution_with_those_moments(mirrored, second_moments):
    rng, count = np.random.default_rng(0), 6000
    p = 10 ** rng.uniform(-7, 0, (4, count))
    p /= p.sum(axis=0)
    known = 10 ** rng.uniform(-2.5, -0.8, count)
    V = known + 10 ** (
        rng.uniform(-4, -1, count) + rng.uniform(0, 1, (4, count)) * -np.log10(p) / 2
    )
    m = 10 ** rng.uniform(-4, -0.5, count) * rng.uniform(0.5, 1, (4, count)) / p**0.1
    corner = rng.choice([0, 1], count) * rng.uniform(0, 1, count) * known**0.5

    def mean(values):
        return (p * values).sum(axis=0)

    def deviation(values):
        return (
            mean((values - mean(values)) ** 2) ** 0.5 if second_moments else np.full(count, np.inf)
        )

    threshold = 1 + corner * XI[:, None, None]
    chance = sum(ndtr((s * m - threshold) / V**0.5) for s in (1, -1 if mirrored else 1)) / 2
    reach, one = mean(m**2) ** 0.5, np.ones(count)
    tail = FaceTail(
        one, mean(V), known, deviation(V), reach, deviation(m**2) / reach, corner, one == mirrored
    )
    ratio, extra = rng.uniform(0.1, 1.3, count).clip(max=1), rng.exponential(0.05, (4, count))
    truth = mean(np.tensordot(XI_WEIGHTS, chance, 1) * np.minimum(1, ratio + extra))
    with np.errstate(all="ignore"):
        bound = expected_tail(tail, ratio, mean(extra))
    assert (bound >= truth * (1 - 1e-9)).all()
    assert not second_moments or (bound < 1.2 * truth).mean() > 0.05


def test_the_corner_and_entry_formulas_bound_their_integrals_closely():
    rng = np.random.default_rng(1)
    t, spread, slack = (
        rng.uniform(0.2, 8, 500),
        10 ** rng.uniform(-2, 0.5, 500),
        rng.normal(0, 0.2, 500),
    )
    one = np.ones(500)
    corner = XI_WEIGHTS @ norm.sf(t + spread * XI[:, None])
    stays = sum(norm.sf(t + np.maximum(slack + s * spread * XI[:, None], 0)) for s in (1, -1)) / 2
    entry = 1 - XI_WEIGHTS @ stays / norm.sf(t)
    for truth, bound in [
        (corner, exact_tail(t, one, spread)),
        (entry, entry_ratio(t, one, slack, spread)),
    ]:
        assert (bound >= truth * (1 - 1e-4)).all()
        assert (bound <= 1.15 * truth + 2e-6)[t > 4].all()


def test_two_normal_distributions_differ_by_no_more_than_the_proof_says():
    d = np.concatenate([np.linspace(-1 + 1e-9, 0, 500), np.logspace(-3, 3, 200)])
    x = np.logspace(-6, 2, 2000)[:, None]
    gap = np.abs(norm.cdf(x / np.sqrt(1 + d)) - norm.cdf(x)).max(axis=0)
    assert (gap <= 0.121 * np.abs(d) + 0.4 * d**2 + 1e-15).all()


@pytest.mark.parametrize(("n", "density"), [(5, 1), (19, 0.7), (31, 0.04), (16, 0)])
def test_every_form_of_the_sandwich_is_the_same_map(n, density):
    rng = np.random.default_rng(n)
    A = rng.standard_normal((n, n)) * (rng.random((n, n)) < density)
    A[[0, 3]], A[:, 2] = 0, 0
    root = rng.standard_normal((packed_size(n), 7))
    total, L = np.ones((1, len(root), len(root))), squared(A)
    sandwich(A)(total[0], 0.3, root @ root.T)
    mirror_upper(total)
    assert_allclose(total[0], 1 + 0.3 * L @ root @ root.T @ L.T, atol=1e-9)


@pytest.mark.parametrize(
    "links", [("lossy", "lossy"), ("perfect", "bursts"), ("jitter", "perfect")]
)
def test_the_tables_equal_an_enumeration_of_the_patterns(links):
    rng, last, horizon = np.random.default_rng(2), 3, 6
    net, K = random_loop(rng, *(LINKS[name] for name in links), actuator="hold")
    spec = ncs.SafetySpec(ncs.Box([1, 2], [2, 4]), safe=ncs.Box([-9, -9], [9, 9]), horizon=horizon)
    problem = pose(close(net, 3 * K), spec)
    dynamics, Z, center = problem.dynamics, problem.embed, problem.hull.center
    mean, envelope = Forecast(problem, horizon).mean, problem.hull.envelope()
    tables = PastMoments(problem, mean[:, :, None], envelope, last)
    tables.add_second_moments(lambda done: None)
    g = rng.standard_normal(dynamics.size)
    paths = [(p, c, 0 * Z @ Z.T, Z) for c, p in enumerate(dynamics.weights)]
    means, variances = [], []
    for j in range(horizon):
        p, state = np.array([path[:2] for path in paths]).T
        values = np.array([
            [g @ S @ g, g @ R @ envelope @ R.T @ g, (g @ (R @ center - mean[j])) ** 2]
            for *_, S, R in paths
        ])  # fmt: skip
        p = p * (state == 0) / p[state == 0].sum()
        means.append(p @ values)
        variances.append(p @ (values - means[-1]) ** 2)
        paths = [
            (p * dynamics.choice[i, c], dynamics.target[i], A @ S @ A.T + dynamics.Q[i], A @ R)
            for (p, c, S, R), (i, A) in itertools.product(paths, enumerate(dynamics.A))
            if dynamics.choice[i, c] and j < horizon - 1
        ]
    for j, shared in [(last, True), *itertools.product(range(1, last), [False, True])]:
        where = features(g, g)[None], tables.slots(np.array([j]), shared), np.array([0])
        found, steps = tables.means(*where)[:, 0], slice(j, horizon if shared else j + 1)
        exact = np.array(means[steps])
        assert (exact <= found[[NOMINAL, 2, 3]] + 1e-12).all()
        assert (exact[:, 0] >= found[NOMINAL] - found[DRIFT]).all()
        assert shared or np.allclose(found[[NOMINAL, 2, 3]], exact, atol=1e-10)
        variance = np.array([tables.deviations(*where, part, 1)[0] ** 2 for part in range(3)])
        assert (variance >= np.sum(variances[steps], axis=0) - 1e-20).all()
        assert_allclose(variance, np.sum(variances[steps], axis=0), rtol=0.01, atol=1e-9)


@pytest.mark.parametrize(
    ("case", "violations", "runs", "target"),
    [
        only_if_full(cases.rlc(), 93, 10**9, 2.5e-7),
        (cases.rlc(full=True), 15_503, 10**9, 2.5e-5),
        only_if_full(cases.far_start(), 988, 2 * 10**6, 1.5e-3),
        (cases.peers()["rlc_perfect"], 0, 10**6, 1e-15),
        (cases.peers()["slow_contraction"], 230, 10**6, 1.05 * 3.456e-4),
        only_if_full(cases.peers()["fast_contraction"], 145, 10**6, 1.05 * 1.386e-4),
        only_if_full(cases.peers()["three_rooms"], 237_000, 10**6, 1.05 * 0.2836),
    ],
)
def test_bounds_lie_between_the_simulated_risk_and_the_target(case, violations, runs, target):
    assert lower_limit(violations, runs, 0.025) <= ncs.barrier_verify(*case).risk <= target


@pytest.mark.parametrize("name", quick_part(cases.PLANTS, ["dc_motor"]))
def test_real_plants_meet_their_targets(name):
    data, cert = cases.PLANTS[name], ncs.barrier_verify(*cases.plant(name))
    violations, runs = data["simulated"]["violations"], data["simulated"]["runs"]
    target = 1.5 * data["prototype_bound"] if data["prototype_bound"] else 20 * violations / runs
    assert lower_limit(violations, runs, 0.025) <= cert.risk <= target
    assert cert.mean_square_radius == pytest.approx(data["ms_radius"], abs=1e-8)


def test_a_far_start_does_not_spoil_the_late_steps_that_share_a_tree():
    net, _, spec = cases.rlc(full=True)
    net = net.with_(uplink=ncs.Channel(loss=0.07), downlink=ncs.Channel(loss=0.2))
    loop = net, 0.3 * np.eye(2), spec.with_(initial=ncs.Box([-3, -2], [-2, -1]), horizon=40)
    low, high = ncs.estimate_risk(*loop, seed=0).interval
    assert low <= ncs.barrier_verify(*loop, effort=0.5).risk <= 3 * high


@pytest.mark.full
def test_bursty_loss_is_certified_within_ten_times_the_simulated_risk():
    net, K, spec = cases.rlc(full=True)
    net = net.with_(downlink=ncs.Channel(loss=ncs.GilbertLoss(0.1, 3)))
    low, _ = ncs.estimate_risk(net, K, spec, runs=50_000, seed=0).interval
    assert low <= ncs.barrier_verify(net, K, spec).risk <= 10 * low


def test_more_effort_gives_a_smaller_bound_and_the_parts_add_up():
    rough, fine = (
        ncs.barrier_verify(*cases.rlc(full=True), effort=e).pattern for e in (0.003, 0.1)
    )
    assert fine.risk < rough.risk / 2
    assert fine.leaves > rough.leaves
    assert sum(fine.by_limit.values()) == pytest.approx(fine.risk)
    assert fine.by_step.sum() == pytest.approx(fine.risk)
    assert "|voltage| <= 4" in max(fine.by_limit, key=fine.by_limit.get)


def test_the_threads_of_a_large_loop_do_not_change_the_bound(monkeypatch):
    def risk():
        return ncs.barrier_verify(*cases.far_start(), method="pattern", effort=0.01).risk

    alone = risk()
    monkeypatch.setattr("control_ncs._bounds.pattern._past._THREADED_SIZE", 0)
    assert risk() == alone < 1


def test_first_moments_alone_still_give_a_bound(monkeypatch):
    monkeypatch.setattr("control_ncs._bounds.pattern._search._budget._MOMENT_WORK_PER_STEP", 0)
    cert = ncs.barrier_verify(*cases.far_start(), method="pattern", effort=0.1)
    assert lower_limit(988, 2 * 10**6) <= cert.risk < 1
    assert "second moments" in str(cert)
    assert cert.check()
