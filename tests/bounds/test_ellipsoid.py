"""The bound for a safe ellipsoid as a whole: each inequality, and then whole certificates."""

import itertools
import json
import pickle

import control as ct
import judge
import numpy as np
import pytest
from loops import pose
from modes import only_if_full, quick_part
from random_networks import random_case
from scipy.optimize import brentq
from scipy.stats import ncx2

import control_ncs as ncs
from control_ncs._bounds._tree import take
from control_ncs._bounds.pattern._search._covers import GuidedCovers, conditioned
from control_ncs._bounds.pattern._search._ellipsoids import find_ellipsoid_bounds
from control_ncs._bounds.pattern._tree import SPLIT
from control_ncs._bounds.pattern.ellipsoid._leaves import EllipsoidRules
from control_ncs._bounds.pattern.ellipsoid._means import Means, at_corners
from control_ncs._bounds.pattern.ellipsoid._tail import EllipsoidTail, expectation
from control_ncs._bounds.pattern.ellipsoid._worst import WorstPast
from control_ncs._loop._closed import close
from control_ncs._loop._posing import pose_precisely
from control_ncs._problem._ellipsoid import whitened
from control_ncs._spec._hull import hull_of

pytestmark = pytest.mark.usefixtures("quiet_floats")


@pytest.fixture
def quiet_floats():
    with np.errstate(all="ignore"):
        yield


def plant(A):
    return ct.ss(A, np.eye(len(A)), np.eye(len(A)), 0, dt=1)


def ball(n):
    return ncs.Ellipsoid(np.zeros(n), np.eye(n))


def sphere(rng, count, n):
    points = rng.standard_normal((count, n))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def outside_disc(means, V):
    """Return P(|y| >= 1) in two dimensions for means inside the disc, ray by ray."""
    angles = (np.arange(720) + 0.5) * np.pi / 360
    values, axes = np.linalg.eigh(V)
    rays = axes * np.sqrt(np.maximum(values, 1e-30)) @ [np.cos(angles), np.sin(angles)]
    a, b, c = (rays**2).sum(axis=0), means @ rays, 1 - (means**2).sum(axis=1)[:, None]
    exits = (np.sqrt(b**2 + a * c) - b) / a
    return np.where(c[:, 0] > 0, np.exp(-(exits**2) / 2).mean(axis=1), 0.5)


def chi_square_sum(n, pole, noise, start, steps, radius):
    k = np.arange(1, steps + 1)
    variance = noise * (1 - pole ** (2 * k)) / (1 - pole**2)
    return ncx2.sf(radius**2 / variance, n, (start * pole**k) ** 2 / variance + 1e-12).sum()


@pytest.mark.parametrize("seed", range(20))
def test_the_tail_holds_for_every_mean_and_covariance_that_it_allows(seed):
    rng = np.random.default_rng(seed)
    root, L = rng.normal(size=(2, 2, 2)) * rng.uniform(0.01, 0.12, (2, 1, 1))
    V, center = root @ root.T, rng.uniform(-0.4, 0.4, 2) * (seed % 4 > 0)
    tail = EllipsoidTail(V[None], Means(center[None, None], (L @ L.T)[None]), np.ones(1))
    widths, strays = np.array([[0, 0.002]]), np.array([[0, 0.03]])
    exact, widened = tail.bound(widths, widths, strays)[0]
    means = center + sphere(rng, 200, 2) @ L.T
    truth = outside_disc(means, V).max()
    assert truth <= exact <= 30 * truth + 1e-40
    for change in sphere(rng, 5, 2):
        moved = means + 0.03 * sphere(rng, 200, 2)
        assert outside_disc(moved, V + 0.002 * np.outer(change, change)).max() <= widened


@pytest.mark.parametrize("kind", ["box", "wide box", "polytope", "ellipsoid"])
def test_the_largest_weighted_norm_is_above_every_start_and_constant(kind):
    rng = np.random.default_rng(1)
    n = 14 if kind == "wide box" else 3
    region = {
        "polytope": ncs.Polytope(np.vstack([-np.eye(n), np.ones(n)]), np.ones(n + 1)),
        "ellipsoid": ncs.Ellipsoid(np.zeros(n), np.diag(np.arange(1.0, n + 1))),
    }.get(kind, ncs.Box(-np.ones(n), np.ones(n)))
    hull, response = hull_of(region), rng.normal(size=(8, 3, n))
    pushed, weights = rng.normal(size=(8, 3, 3)), rng.uniform(1, 9, (8, 3))
    spread = response @ hull.envelope() @ response.swapaxes(1, 2)
    means = Means(at_corners(pushed)[0], spread, response, hull)
    constants = np.array([[1, *signs] for signs in itertools.product([-1, 1], repeat=2)]).T
    starts = response @ hull.farthest(rng.normal(size=(20_000, n))).T
    points = (starts[..., None] + (pushed @ constants)[:, :, None]).reshape(8, 3, -1)
    truth = (weights[..., None] * points**2).sum(axis=1).max(axis=1)
    ratio = means.largest(weights) / truth
    assert ratio.min() >= 1 - 1e-12 and ratio.max() < (2 if kind == "wide box" else 1.03)
    low, high = means.ranges()
    assert (low <= np.abs(points).min(axis=2) + 1e-12).all()
    assert (high >= np.abs(points).max(axis=2) - 1e-12).all()


def test_constants_beyond_the_strongest_count_as_reach():
    pushed = np.random.default_rng(0).normal(size=(1, 3, 9))
    centers, rest = at_corners(pushed)
    for signs in itertools.product([-1, 1], repeat=8):
        assert np.linalg.norm(centers[0] - pushed[0] @ [1, *signs], axis=1).min() <= rest[0]


def test_the_expectation_is_above_that_of_every_two_point_law():
    rng = np.random.default_rng(0)
    levels = np.geomspace(0.5, 1e3, 8)
    for values in np.sort(10 ** rng.uniform(-6, -1, (30, 8))):
        bound = expectation(values[None], levels, np.ones(1), np.array([0.2]))[0]
        steps = np.append(values, 0.2)
        for low, high in itertools.product([0, 0.5001], levels[1:] * 1.0001):
            share, at = (1 - low) / (high - low), steps[np.searchsorted(levels, [low, high])]
            assert at @ [1 - share, share] <= bound


def lossy_problem(seed, steps):
    rng = np.random.default_rng(seed)
    link = [ncs.Channel(0, 0.2), ncs.Channel(0, ncs.GilbertLoss(0.2, 3))][seed % 2]
    A, K = rng.uniform(-0.45, 0.45, (2, 2, 2)) * [[[1]], [[rng.choice([0.1, 1])]]]
    net = ncs.NetworkedSystem(plant(A), None, link, process_noise=rng.uniform(0.005, 0.03))
    center, width = rng.uniform(-0.3, 0.3, 2) * (seed % 3 > 0), 0.1 * (seed % 5 > 0)
    safe = ncs.Ellipsoid(rng.uniform(-0.1, 0.1, 2), [[1, 0.3], [0.3, 0.8]])
    spec = ncs.SafetySpec(ncs.Box(center - width, center + width), safe=safe, horizon=steps)
    return pose(close(net, K), spec)


def patterns(problem):
    """Yield, for each step, every pattern's probability, map from the start and covariance."""
    dynamics = problem.dynamics
    runs = [(dynamics.weights, problem.embed, np.zeros_like(dynamics.Q[0]))]
    for _ in range(problem.steps):
        modes = list(zip(dynamics.choice, dynamics.into.T, dynamics.A, dynamics.Q, strict=True))
        runs = [
            (into * (choice @ weight), A @ Psi, A @ S @ A.T + Q)
            for weight, Psi, S in runs
            for choice, into, A, Q in modes
        ]
        yield [(weight.sum(), Psi, S) for weight, Psi, S in runs]


@pytest.mark.parametrize("seed", [1, 2, 4])
def test_the_worst_past_is_above_every_pattern(seed):
    problem = lossy_problem(seed, 9)
    path, hull = GuidedCovers(problem).state.path, problem.hull
    worst = WorstPast(problem, whitened(problem.watched[0]).rows, path, 8)
    for j, runs in zip(range(1, 9), patterns(problem), strict=False):
        for (_, Psi, S), slot in itertools.product(runs, [j, 9 + max(j - 2, 0)]):
            d = Psi @ hull.center - path[j, :, 0]
            pairs = [(worst.noise, S), (worst.spread, Psi @ hull.envelope() @ Psi.T)]
            for table, M in [*pairs, (worst.centre, np.outer(d, d))]:
                assert np.linalg.eigvalsh(table[slot] - M).min() >= -1e-13


@pytest.mark.parametrize("seed", quick_part([0, 1, 2, 5], [0, 5]))
@pytest.mark.parametrize(
    ("second", "shared_from", "shaped"), [(1, 7, 0), (1, 4, 0), (0, 4, 0), (1, 4, 1), (0, 7, 1)]
)
def test_every_depth_of_tree_is_above_the_sum_over_all_patterns(seed, second, shared_from, shaped):
    problem = lossy_problem(seed, 6)
    safe, starts = whitened(problem.watched[0]), problem.hull.points()
    truth = np.zeros((6, len(starts)))
    for k, runs in enumerate(patterns(problem)):
        for weight, Psi, S in runs:
            means = starts @ (safe.rows @ Psi).T - safe.center
            truth[k] += weight * outside_disc(means, safe.rows @ S @ safe.rows.T)
    leaves = EllipsoidRules(
        GuidedCovers(problem).state, safe, shared_from, bool(second), bool(shaped)
    )
    for k in range(1, min(shared_from, 6) + 1):
        nodes = leaves.roots(range(1, 7))
        nodes = take(nodes, np.flatnonzero(nodes.step == k - 1))
        least = (truth[k - 1 :] if k == shared_from else truth[k - 1 : k]).sum(axis=0).max()
        while True:
            assert leaves.evaluate(nodes)[0].sum() >= least
            if not leaves.branching.allows(nodes, np.full(nodes.size, SPLIT)).all():
                break
            nodes = leaves.branching.split(nodes)[0]


@pytest.mark.parametrize("n", [2, 3, 7, 20])
@pytest.mark.parametrize(("pole", "start"), [(0.1, 0), (0.9, 0.5), (0.9, 0.98)])
def test_an_oblique_ellipsoid_keeps_its_radius(n, pole, start):
    rng = np.random.default_rng(n)
    noise = np.exp(brentq(lambda x: chi_square_sum(n, pole, np.exp(x), start, 1, 1) - 1e-7, -9, 0))
    L = np.linalg.qr(rng.normal(size=(n, n)))[0] * np.geomspace(0.1, 10, n)
    shape, point = (L @ L.T + (L @ L.T).T) / 2, start * L @ sphere(rng, 1, n)[0]
    net = ncs.NetworkedSystem(plant(pole * np.eye(n)), process_noise=noise * shape)
    spec = ncs.SafetySpec(ncs.Box(point, point), safe=ncs.Ellipsoid(0 * point, shape), horizon=4)
    risk = ncs.barrier_verify(net, np.zeros((n, n)), spec, method="pattern").risk
    assert 1e-7 <= risk <= chi_square_sum(n, pole, noise, start, 4, 0.97)


@pytest.mark.parametrize(
    "link", [ncs.Channel(0, 0.1), only_if_full(ncs.Channel({0: 0.8, 1: 0.2}, 0.02))]
)
def test_losses_that_matter_little_leave_the_radius(link):
    net = ncs.NetworkedSystem(plant(0.5 * np.eye(4)), None, link, process_noise=0.02)
    spec = ncs.SafetySpec(ncs.Box(np.full(4, 0.2), np.full(4, 0.25)), safe=ball(4), horizon=40)
    risk = ncs.barrier_verify(net, 0.02 * np.eye(4), spec, method="pattern", effort=0.1).risk
    assert risk <= chi_square_sum(4, 0.48, 0.02, 0.5, 40, 0.95)


def test_a_box_of_starts_keeps_its_shape_in_a_slow_lossy_loop():
    link, width = ncs.Channel(0, 0.3), np.full(5, 0.1)
    net = ncs.NetworkedSystem(plant(0.998 * np.eye(5)), None, link, process_noise=1e-5)
    center = 0.8 * np.eye(5)[0]
    spec = ncs.SafetySpec(ncs.Box(center - width, center + width), safe=ball(5), horizon=30)
    certificate = ncs.barrier_verify(net, 1e-4 * np.eye(5), spec, method="pattern", effort=0.05)
    least, most = (
        chi_square_sum(5, 0.9979, 1e-5, np.linalg.norm(center + width), 30, r) for r in (1.01, 0.98)
    )
    assert least <= certificate.risk <= most < 1e-3 and certificate.check()


def test_a_tie_is_a_violation_and_a_near_miss_is_none():
    net = ncs.NetworkedSystem(plant(2 * np.eye(4)))
    for entry, least, most in [(0.25, 1, 1), (0.24999, 0, 1e-100)]:
        spec = ncs.SafetySpec(ncs.Box([entry] * 4, [entry] * 4), safe=ball(4), horizon=1)
        assert least <= ncs.barrier_verify(net, np.zeros((4, 4)), spec).risk <= most


def test_a_loop_that_overflows_has_the_bound_one():
    net = ncs.NetworkedSystem(plant(50 * np.eye(3)), None, ncs.Channel(0, 0.1), process_noise=1e-4)
    spec = ncs.SafetySpec(ncs.Box([-0.1] * 3, [0.1] * 3), safe=ball(3), horizon=250)
    assert ncs.barrier_verify(net, np.eye(3), spec, method="pattern", effort=0.02).risk == 1


def test_a_diagram_with_an_unknown_input_is_above_its_simulation():
    names = {"inputs": ["u", "d", "w1", "w2", "w3"], "outputs": ["a", "b", "c"], "name": "p"}
    B = np.column_stack([[1, 0.5, 0], [0.2, 0.2, 0.2], np.eye(3)])
    blocks = [
        ct.ss(0.5 * np.eye(3), B, np.eye(3), 0, 1, **names),
        ct.ss([], [], [], [[-0.2, 0.2]], 1, inputs=["a", "r"], outputs=["command"]),
        ncs.Link(ncs.Channel(0, 0.2), inputs="command", outputs="u"),
    ]
    loop = ncs.interconnect(blocks, dt=1, inputs=["d", "r"], noise={f"w{i}": 0.02 for i in "123"})
    safe = {("u", "b", "c"): ncs.Ellipsoid([0, 0.1, 0], np.diag([0.3, 1, 1]))}
    exogenous = {"d": ncs.Uncertain(-0.5, 1), "r": np.linspace(0, 0.5, 5)}
    spec = ncs.SafetySpec({}, safe=safe, exogenous=exogenous, horizon=25)
    pattern = ncs.barrier_verify(loop, spec=spec, method="pattern", effort=0.2).pattern
    assert list(pattern.by_limit) == ["safe: the ellipsoid in u, b, c"]
    assert pattern.by_step.sum() == pytest.approx(pattern.risk)
    inputs = {"d": 1, "r": exogenous["r"]}
    estimate = ncs.estimate_risk(
        loop, spec=spec, exogenous=inputs, method="monte_carlo", runs=20_000, seed=0, n_jobs=1
    )
    assert 0 < estimate.interval[0] <= pattern.risk <= 5 * estimate.interval[1]


@pytest.mark.parametrize("gain", [0.1, 0.4])
def test_the_barrier_reaches_the_ellipsoid_itself(gain):
    net = ncs.NetworkedSystem(plant(0.5 * np.eye(4)), process_noise=1e-4)
    center = np.array([gain, 0, 0, 0])
    spec = ncs.SafetySpec(ncs.Box([0] * 4, [0] * 4), safe=ncs.Ellipsoid(center, 1), horizon=5)
    barrier = ncs.barrier_verify(net, np.zeros((4, 4)), spec, method="barrier").barrier
    boundary = center + sphere(np.random.default_rng(0), 50_000, 4)
    shape = np.linalg.inv(np.linalg.inv(barrier.P)[:4, :4])
    least = (boundary @ shape * boundary).sum(axis=1).min()
    assert np.linalg.eigvalsh(shape).min() * (1 - gain) ** 2 * 0.999 <= barrier.beta <= least


def test_a_saved_bound_is_rechecked(tmp_path):
    net = ncs.NetworkedSystem(plant(0.6 * np.eye(3)), None, ncs.Channel(0, 0.1), process_noise=0.01)
    start, inputs = ncs.Box([0.8, 0, 0], [0.9, 0.1, 0]), ncs.Box([-0.11] * 3, [0.11] * 3)
    spec = ncs.SafetySpec(start, safe=ball(3), inputs=inputs, horizon=20)
    certificate = ncs.barrier_verify(net, 0.1 * np.eye(3), spec, method="pattern", effort=0.05)
    key = "safe: the ellipsoid in x[0], x[1], x[2]"
    assert key in certificate.pattern.by_limit and len(certificate.pattern.by_limit) == 7
    certificate.save(path := tmp_path / "ball.json")
    assert ncs.load_certificate(path).check()
    text = path.read_text()
    for change in [{"rule": 1}, {"rule": 9}, {"shared_from": 2}, {"second_moments": False}, None]:
        data = json.loads(text)
        if change:
            data["pattern"]["ellipsoids"][0].update(change)
        else:
            data["pattern"]["by_limit"][key] /= 2
        path.write_text(json.dumps(data))
        with pytest.raises(ValueError, match="fails its check"):
            ncs.load_certificate(path).check()


@pytest.mark.filterwarnings("ignore:a gain is given")
@pytest.mark.parametrize(
    "family", ["ordinary", "no noise", "ill-conditioned ellipsoids", "extreme units"]
)
def test_no_bound_is_below_the_judge_even_where_the_faces_win(family, seeds):
    compared = 0
    for seed in seeds(16 if family == "ordinary" else 8):
        case = random_case(family, seed)
        if isinstance(case.safe, judge.Ellipsoid):
            net, K, spec = case.build()
            covers, _, amplified = conditioned(pose_precisely(close(net, K), spec))
            for found in find_ellipsoid_bounds(covers, amplified, 0.05):
                title = covers.problem.watched[found.tree.rule].rule.title
                names = case.states if title == "safe" else case.commands
                assert found.risk >= float(case.verdict().risk([(names, None)])) * (1 - 1e-9)
                compared += 1
    assert compared


def test_the_bound_pickles_through_public_names():
    net = ncs.NetworkedSystem(ct.ss(np.eye(3) / 2, np.eye(3), np.eye(3), 0, 1), process_noise=0.02)
    spec = ncs.SafetySpec(safe=ncs.Ellipsoid([0, 0, 0], 1), horizon=3)
    pattern = ncs.barrier_verify(net, np.zeros((3, 3)), spec, method="pattern").pattern
    data = pickle.dumps(pattern)
    assert b"control_ncs._" not in data
    assert pickle.loads(data).by_limit == pattern.by_limit
    assert len(pattern.by_limit) == 1
