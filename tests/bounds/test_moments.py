"""The moment bound against enumerated patterns, the judge, simulation and altered files."""

import json
import pickle
import pickletools
from fractions import Fraction

import cases
import control as ct
import numpy as np
import pytest
from judging import ROUNDING, limits_named
from loops import LINKS, lower_limit, random_loop, scalar, violated
from modes import quick_part
from random_diagrams import random_problem
from random_networks import random_case
from scipy.special import ndtr

import control_ncs as ncs
from control_ncs._bounds._record import packed
from control_ncs._bounds._rounding import Inverses, largest_eigenvalue, power
from control_ncs._bounds.moments._bound import choices_of, derive
from control_ncs._bounds.moments._centre import Amplitude, HeldPath
from control_ncs._bounds.moments._frame import Frame, Ways
from control_ncs._bounds.moments._inequality import Shape, growth
from control_ncs._bounds.moments._nodes import MomentBranching
from control_ncs._bounds.moments._tail import Crossing
from control_ncs._certificate._result import loop_of_certificate
from control_ncs._loop._closed import close
from control_ncs._loop._posing import pose_precisely

QUICK = {"method": "moments", "effort": 0.01}


def problem_of(cert):
    return pose_precisely(loop_of_certificate(cert), cert.spec)


def without_tree(cert):
    """The bound with no node split. Over a few steps, a whole tree would need no moments."""
    problem, choices = problem_of(cert), choices_of(cert.moments)
    if choices is None:
        return cert.moments
    ways = Ways(problem)
    roots = MomentBranching(
        HeldPath(ways, choices.held, choices.settled), Frame(ways, choices.frame), choices.covers
    ).roots
    return derive(problem, choices._replace(rounds=np.zeros(roots.size, dtype=np.uint16)))


def patterns(ways, start, most=30_000):
    """Yield every pattern's probability, channel state, mean and covariance, step by step."""
    dynamics, n = ways.dynamics, ways.size
    chance, state = dynamics.weights, np.arange(ways.states)
    mean, S = np.tile(start, (len(state), 1)), np.zeros((len(state), n, n))
    for k in range(40):
        yield k, chance, state, mean, S
        mode, old = np.nonzero(dynamics.choice[:, state])
        if len(old) > most:
            return
        A = dynamics.A[mode]
        chance, state = chance[old] * dynamics.choice[mode, state[old]], dynamics.target[mode]
        mean = np.einsum("kij,kj->ki", A, mean[old]) + ways.drive.push(k)[mode, :, 0]
        S = A @ S[old] @ A.swapaxes(1, 2) + dynamics.Q[mode]


def loaded(link, load, limit, horizon, **rules):
    """An integrator whose command is 0 when it is lost, so no state is at rest in every mode."""
    plant = ct.ss(1, [[1, 1, 1]], 1, 0, 1, inputs=["u", "load", "w"], outputs="x", name="tank")
    gain = ct.ss([], [], [], -0.6, 1, inputs="x", outputs="command")
    down = ncs.Link(link, "command", "u", missing="zero")
    loop = ncs.interconnect([plant, gain, down], dt=1, inputs="load", noise={"w": 0.01})
    rules = rules or {"safe": {"x": (-limit, limit)}}
    starts = {"tank.x[0]": (-0.1, 0.1)}
    return loop, ncs.SafetySpec(starts, exogenous={"load": load}, horizon=horizon, **rules)


@pytest.mark.parametrize(
    "link",
    quick_part(
        ["lossy", "bursts", "elliott", "jitter", "jitter+bursts", "load"],
        ["bursts", "jitter", "load"],
    ),
)
def test_the_inequality_bounds_the_moments_of_enumerated_patterns(link, seeds):
    for seed in seeds(1):
        rng = np.random.default_rng([seed, len(link)])
        if link == "load":
            case = loaded(LINKS["elliott"], rng.uniform(0, 0.3, 4), 20, 1000)
        else:
            net, K = random_loop(rng, None, LINKS[link], radius=0.6)
            starts = ncs.Box([-0.2, -0.1], [0.3, 0.1])
            case = net, K, ncs.SafetySpec(starts, safe=ncs.Box([-9, -9], [9, 9]), horizon=1000)
        cert = ncs.barrier_verify(*case, method="moments", effort=0.03)
        choices, ways = choices_of(cert.moments), Ways(problem_of(cert))
        centre = HeldPath(ways, choices.held, choices.settled)
        amplitude = Amplitude(centre, Frame(ways, choices.frame), choices.start)
        p, q, g = choices.noise.order, choices.start.order, rng.normal(size=(30, ways.size))
        P, R = (((g @ choices.frame @ one.L) ** 2).sum(2) for one in (choices.noise, choices.start))
        closest = np.zeros(2)
        start = ways.embed @ centre.hull.points()[-1]
        for k, chance, state, mean, S in patterns(ways, start):
            given = (state == np.arange(ways.states)[:, None]) * chance / ways.shares[:, None]
            variances = np.einsum("gi,kij,gj->kg", g, S, g, optimize=True)
            held = min(k, centre.held)
            deviations = (mean - centre.path[held, :, 0]) @ g.T
            fading = amplitude.decay ** (k - held)
            size = fading * amplitude.early[held] + (1 - fading) * amplitude.lasting
            noise = (given @ variances**p) ** (1 / p) / P
            moved = (given @ deviations ** (2 * q)) ** (1 / q) / (size**2 * R)
            closest = np.maximum(closest, [noise.max(), moved.max()])
        assert p >= 2
        assert (closest <= 1).all()
        assert (closest > 0.05).all()


@pytest.mark.parametrize(("p", "q"), [(1, 1), (3, 3), (8, 4), (4, 11), (32, 16)])
def test_the_tail_bound_holds_for_any_two_point_law(p, q):
    rng, count = np.random.default_rng(p), 3000
    known = 10 ** rng.uniform(-3, 0, count) * (rng.random(count) < 0.8)
    unknown, reach = 10 ** rng.uniform(-4, 0, count), 10 ** rng.uniform(-4, 0, count)
    crossing = Crossing(known, unknown, p, q)
    base = crossing.without_mean()
    rare = np.append(1, 10 ** -np.geomspace(0.01, 120, 200))[:, None]
    for share in (0, 0.5, 0.95):  # of each moment that the usual case takes
        X = unknown * np.array([share + 0 * rare, (1 - share) / rare + share]) ** (1 / p)
        y = reach * np.array([share + 0 * rare, (1 - share) / rare + share]) ** (0.5 / q)
        for mean, bound in [(0, base), (y, crossing.with_mean(reach, base))]:
            tails = ndtr((mean - 1) / np.sqrt(known + X + 1e-300))
            worst = ((1 - rare) * tails[0] + rare * tails[1]).max(axis=0)
            assert (worst <= bound * (1 + 1e-9)).all()
            assert (worst > 0.3 * bound).any()


def faults_against(verdict, cert, safe):
    claims = []
    for bound in (cert.moments, without_tree(cert)):
        claims.append(("risk", bound.risk, verdict.risk()))
        for entry, term in bound.by_limit.items():
            if limits := limits_named(entry, safe):
                claims.append((entry, term, verdict.risk(limits)))
    return [claim for claim in claims if not claim[1] >= float(claim[2]) * (1 - ROUNDING)]


FAMILIES = [
    "ordinary",
    "no noise",
    "corners",
    "input limits",
    "far polytopes",
    "ill-conditioned ellipsoids",
    "extreme units",
    "dependent states",
    "dependent noises",
]


def test_no_bound_of_a_network_is_below_the_judge(seeds):
    proven = 0
    for family in FAMILIES:
        for seed in seeds(2):
            case = random_case(family, seed)
            try:
                cert = ncs.barrier_verify(*case.build(), method="moments", effort=0.004)
            except ValueError:
                assert "dependent" in family
                continue
            safe = {"safe": {case.states: case.safe}, "inputs": {case.commands: case.inputs}}
            assert not faults_against(case.verdict(), cert, safe), (family, seed)
            proven += cert.risk < 1
    assert proven >= len(seeds(2))


def test_no_bound_of_a_diagram_is_below_the_judge(seeds):
    proven = 0
    for seed in seeds(12):
        rng = np.random.default_rng(seed)
        sketch, horizon, safe, unsafe, verdict = random_problem(rng, 1 + seed % 2, seed % 4 > 0)
        spec = sketch.spec(horizon, safe, unsafe)
        cert = ncs.barrier_verify(sketch.build()[0], spec, method="moments", effort=0.004)
        assert not faults_against(verdict, cert, {"safe": safe}), seed
        proven += cert.risk < 1
    assert proven >= len(seeds(1))


HEAVY = {
    "independent": (ncs.Channel(loss=0.2), {"safe": ncs.Box(-14, 14)}),
    "bursts": (ncs.Channel(loss=ncs.GilbertLoss(0.05, 1.4)), {"unsafe": ncs.Box(12, np.inf)}),
    "jitter": (ncs.Channel({0: 0.9, 1: 0.1}, 0.15), {"inputs": ncs.Box(-11.5, 11.5)}),
}


@pytest.mark.parametrize("name", HEAVY)
def test_heavy_tailed_loops_violate_no_more_often_than_the_bound(name, seeds):
    link, limits = HEAVY[name]
    net = scalar(1.25, downlink=link, process_noise=1, actuator="zero")
    spec = ncs.SafetySpec(ncs.Box(-1, 2), horizon=300, **limits)
    cert, runs = ncs.barrier_verify(net, 1.0, spec, **QUICK), 5000 * len(seeds(1))
    count = sum(
        violated(ncs.simulate(net, 1.0, 300, [2], runs=5000, seed=seed), spec).sum()
        for seed in seeds(1)
    )
    assert count >= 5
    assert lower_limit(count, runs) <= cert.risk <= min(without_tree(cert).risk, 30 * count / runs)


@pytest.mark.parametrize(
    "rules",
    [
        {"safe": {"x": (-1, 1.9)}},
        {"safe": {"u": (-1.15, 1)}},  # reads this step's packet
        {"unsafe": [{"x": (1.9, 50)}]},
        {"safe": {("x", "u"): ncs.Ellipsoid([0, 0], np.diag([4, 9]))}},
    ],
)
def test_an_input_that_losses_keep_disturbing_is_covered(rules):
    link, runs = ncs.Channel(loss=0.1), 4000
    loop, spec = loaded(link, ncs.Uncertain(0, 0.25, np.linspace(0, 1, 9)), None, 1000, **rules)
    cert = ncs.barrier_verify(loop, spec, **QUICK)
    worst = spec.with_(exogenous={"load": np.linspace(0, 0.25, 9)})
    found = ncs.estimate_risk(
        loop, worst, initial_state={"tank.x[0]": 0.1}, method="monte_carlo", runs=runs, seed=0
    )
    assert found.estimate > 0
    assert lower_limit(round(found.estimate * runs), runs) <= cert.risk < 1
    assert cert.check()


@pytest.fixture(scope="module")
def mission():
    plant = ct.ss(1.05, 1, 1, 0, dt=0.1)
    net = ncs.NetworkedSystem(plant, ncs.Channel(1, 0.1), process_noise=0.01)
    spec = ncs.SafetySpec(ncs.Box(-0.3, 0.3), safe=ncs.Box(-4, 4), horizon=10**12)
    return ncs.barrier_verify(net, 0.5, spec, method="moments", effort=0.03)


def test_a_long_mission_is_its_start_and_its_steady_steps(mission):
    bound = mission.moments
    assert isinstance(bound, ncs.MomentBound)
    assert 0 < bound.start_steps < 5000
    assert mission.risk == bound.risk < 1e-3
    steady = (10**12 - bound.start_steps) * bound.per_step
    assert bound.risk == pytest.approx(bound.start + steady, rel=1e-12, abs=0)
    assert sum(bound.by_limit.values()) == pytest.approx(bound.risk, rel=1e-12, abs=0)
    line = next(line for line in repr(mission).splitlines() if "steady running" in line)
    assert 1 <= float(line.split()[2]) / (36_000 * bound.per_step) <= 1.01
    assert "per hour" in line


@pytest.mark.parametrize("kind", [list, lambda shape: ncs.Uncertain(0, 1, shape)])
@pytest.mark.parametrize(("later_load", "has_hour"), [(0, True), (50, False)])
def test_no_hour_is_claimed_if_an_input_changes_after_the_horizon(kind, later_load, has_hour):
    load = kind([0] * 501 + [later_load])
    report = repr(ncs.barrier_verify(*loaded(ncs.Channel(loss=0.1), load, 4, 500), **QUICK))
    assert "per step" in report
    assert ("per hour" in report) == has_hour


def test_files_and_pickles_keep_the_proof(mission, tmp_path):
    mission.save(tmp_path / "proof.json")
    loaded_again = ncs.load_certificate(tmp_path / "proof.json")
    assert loaded_again.check()
    assert repr(loaded_again) == repr(mission)
    data = pickle.dumps(mission.moments)
    texts = [text for _, text, _ in pickletools.genops(data) if isinstance(text, str)]
    assert not [text for text in texts if text.startswith("control_ncs.")]
    assert derive(problem_of(mission), choices_of(pickle.loads(data))).risk == mission.risk


def scaled(factor):
    return lambda value: (factor * np.array(value)).tolist()


ALTERATIONS = {
    "risk": (["risk"], scaled(0.99), "moment bound is stated"),
    "start": (["start"], scaled(0.99), "bound for the start"),
    "per_step": (["per_step"], scaled(0.99), "bound per step"),
    "start_steps": (["start_steps"], lambda steps: steps - 1, "steps of its moment bound"),
    "limits": (["by_limit"], lambda terms: dict.fromkeys(terms, 0), "bound for 'safe"),
    "names": (["by_limit"], lambda _: {}, "do not fit the specification"),
    "no proof": (["choices"], lambda _: None, "prove only 1"),
    "smaller P": (["choices", "noise", "L"], scaled(0.8), "does not hold"),
    "singular P": (["choices", "noise", "L"], scaled(0), "does not hold"),
    "huge P": (["choices", "noise", "L"], scaled(1e200), "prove only 1"),
    "order": (["choices", "noise", "order"], lambda _: 32, "does not hold"),
    "split twice": (["choices", "noise", "splits"], lambda _: [0, 0], "does not hold"),
    "singular R": (["choices", "start", "L"], scaled(0), "not shown to decay"),
    "frame": (["choices", "frame"], lambda _: [[[1.0]]], "do not fit the loop"),
    "held": (["choices", "held"], lambda _: 10**12, "do not fit the loop"),
    "tree": (["choices", "rounds"], lambda _: packed(np.zeros(0)), "does not fit the loop"),
}


@pytest.mark.parametrize("name", ALTERATIONS)
def test_an_altered_file_fails_its_check(name, mission, tmp_path):
    keys, change, message = ALTERATIONS[name]
    mission.save(path := tmp_path / "proof.json")
    data = json.loads(path.read_text())
    place = data["moments"]
    for key in keys[:-1]:
        place = place[key]
    place[keys[-1]] = change(place[keys[-1]])
    path.write_text(json.dumps(data))
    with pytest.raises(ValueError, match=message):
        ncs.load_certificate(path).check()


@pytest.mark.parametrize("order", [1, 6, 32])
def test_an_inequality_that_fails_by_a_rounding_error_is_refused(order):
    spec = ncs.SafetySpec(ncs.Box(0, 0), safe=ncs.Box(-9, 9), horizon=10)
    problem = pose_precisely(close(scalar(0.5, process_noise=0.75), 0), spec)
    frame = Frame(Ways(problem), np.ones((1, 1, 1)) / problem.scale[0])  # the true variance is 1
    below, above = (Shape(np.full((1, 1, 1), L), order) for L in (1 - 1e-15, 1 + 1e-9))
    assert growth(frame, below, noisy=True) > 1 > growth(frame, above, noisy=True)


def test_the_allowances_cover_exact_arithmetic():
    exact = np.vectorize(Fraction, otypes=[object])
    rng = np.random.default_rng(0)
    L = np.tril(rng.normal(size=(1, 4, 4))) * [1, 1e-3, 1e-5, 1e-7]
    X = rng.normal(size=(1, 4, 4))
    N = L @ X
    found, error = Inverses(L).apply(np.arange(1), N, 0 * N)
    truth = exact(N[0])
    for i, row in enumerate(exact(L[0])):
        truth[i] = (truth[i] - row[:i] @ truth[:i]) / row[i]
    assert (abs(truth - exact(found[0])) > 0).any()
    assert (abs(truth - exact(found[0])) <= exact(error[0])).all()
    M = X @ X.swapaxes(1, 2)
    raised, error = power(M, np.zeros(1), 11)
    wrong = np.linalg.matrix_power(exact(M[0]), 11) - exact(raised[0])
    assert 0 < np.linalg.norm(wrong.astype(float), 2) <= error[0] < 1e-9 * np.abs(raised).max()
    rest = Fraction(largest_eigenvalue(M)[0]) * np.eye(4, dtype=int) - exact(M[0])
    while len(rest):  # a matrix is positive definite if its pivots are positive
        assert rest[0, 0] > 0
        rest = rest[1:, 1:] - np.outer(rest[1:, 0], rest[0, 1:]) / rest[0, 0]


def test_loops_without_steady_moments_get_a_reason():
    spec = ncs.SafetySpec(ncs.Box(0, 0), safe=ncs.Box(-9, 9), horizon=10**9)
    for a, cause in [(1.1, "unstable"), (1, "marginal"), (0.999, "too large")]:
        cert = ncs.barrier_verify(scalar(a, process_noise=1), 0, spec, **QUICK)
        assert cert.risk == 1
        assert cause in cert.reason
        assert cert.check()


def test_a_drifting_state_that_no_limit_reads_does_no_harm():
    plant = ct.ss([[1, 1], [0, 0.5]], [[0], [1]], np.eye(2), 0, dt=1)
    net = ncs.NetworkedSystem(plant, downlink=ncs.Channel(loss=0.1), process_noise=0.01)
    safe = ncs.Box([-np.inf, -2], [np.inf, 2])
    spec = ncs.SafetySpec(ncs.Box([0, 0], [0, 0]), safe=safe, horizon=10**9)
    assert ncs.barrier_verify(net, [[0, 0.2]], spec, **QUICK).risk < 1e-6


def test_best_tries_it_only_far_in_the_tail():
    net = scalar(0.95, ncs.Channel(3, 0.3), ncs.Channel(0, 0.3), process_noise=0.01)
    near, far = (
        ncs.barrier_verify(
            net, 0.2, ncs.SafetySpec(ncs.Box(0, 0), safe=safe, horizon=200), effort=0.3
        )
        for safe in (ncs.Box(-1.2, 1.2), ncs.Box(-6, 6))
    )
    assert near.moments is None
    assert "moment" not in repr(near)
    assert far.risk == far.moments.risk < 0.2 * far.pattern.risk


@pytest.mark.parametrize(("deviations", "risk"), [(6, 1e-4), (7.5, 1e-7)])
def test_best_does_not_stop_at_the_floor_of_the_pattern_bound(deviations, risk):
    net = scalar(1, downlink=ncs.Channel(1, 0.2), process_noise=1, actuator="zero")
    limit = deviations * net.augment(0.02).jump.steady_state().covariance[0, 0] ** 0.5
    spec = ncs.SafetySpec(ncs.Box(0, 0), safe=ncs.Box(-limit, limit), horizon=300)
    cert = ncs.barrier_verify(net, 0.02, spec, effort=0.1)
    assert cert.risk < risk and cert.risk < cert.pattern.risk / 10


def test_the_report_leaves_out_a_moment_bound_that_loses_by_far():
    cert = ncs.barrier_verify(*cases.rlc(), effort=0.1)
    assert 10 * cert.risk < cert.moments.risk < 1
    assert "moment bound" not in str(cert) and "Moment bound" in str(cert.moments)


def test_a_margin_holds_for_a_long_mission():
    net = scalar(1.1, downlink=ncs.Channel(loss=0.1), process_noise=0.01, actuator="zero")
    spec = ncs.SafetySpec(ncs.Box(0, 0), safe=ncs.Box(-3, 3), horizon=10**8)
    options = {"method": "moments", "effort": 0.003}
    loss = ncs.loss_margin(net, 1.0, "downlink", spec=spec, risk=1e-5, resolution=0.2, **options)
    at_margin = net.with_(downlink=ncs.Channel(loss=loss))
    assert 0.01 < loss < 0.5
    assert ncs.barrier_verify(at_margin, 1.0, spec, **options).risk <= 1e-5


def test_a_loop_too_large_for_second_moments_gets_this_bound_in_their_place(monkeypatch, tmp_path):
    monkeypatch.setattr("control_ncs._bounds.pattern._search._budget._MOMENT_WORK_PER_STEP", 0)
    plant = ct.ss(0.9, 1, 1, 0, 1)
    net = ncs.NetworkedSystem(plant, downlink=ncs.Channel(loss=0.1), process_noise=0.01)
    spec = ncs.SafetySpec(ncs.Box(-0.1, 0.1), safe=ncs.Box(-1, 1), horizon=50)
    cert = ncs.barrier_verify(net, 0.5, spec, effort=0.05)
    assert cert.risk == cert.moments.risk < 1e-4
    assert "left out" in cert.pattern.note
    assert "moment" in str(cert).splitlines()[1]
    cert.save(tmp_path / "large.json")
    assert ncs.load_certificate(tmp_path / "large.json").check()
