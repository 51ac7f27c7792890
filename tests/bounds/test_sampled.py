"""The sampled bound: its coverage, every kind of set, rounding, its file and its report."""

import itertools
import json
import math
import pickle
from fractions import Fraction

import control as ct
import diagrams
import numpy as np
import pytest
from loops import scalar
from modes import quick_part
from random_diagrams import random_problem, random_timed_problem
from random_networks import random_case
from scipy.optimize import linprog
from scipy.stats import binom, norm

import control_ncs as ncs
from control_ncs._bounds.sampled._looks import looks, upper_limit

SURE = 1 - 1e-9


def sampled(*case, confidence=SURE, effort=1e-3, seed=0, **options):
    options |= {"confidence": confidence, "effort": effort, "seed": seed}
    return ncs.barrier_verify(*case, method="sampled", n_jobs=1, **options)


def plant(A, noise=None):
    n = len(A)
    system = ct.ss(A, np.ones((n, 1)), np.eye(n), 0, dt=1)
    return ncs.NetworkedSystem(system, process_noise=noise), np.zeros((1, n))


def walk():
    net = scalar(1.0, ncs.Channel(1, 0.1), process_noise=0.04)
    return net, 0.5, ncs.SafetySpec(ncs.Box(-0.1, 0.1), safe=ncs.Box(-1, 1), horizon=20)


@pytest.mark.parametrize("most_runs", [1, 2999, 3000, 10**6, 10**10])
@pytest.mark.parametrize("doubt", [0.3, 1e-9, 1e-19])
def test_the_looks_share_the_doubt_and_each_limit_is_exact(most_runs, doubt):
    schedule = looks(most_runs, doubt)
    assert sum(schedule.values()) == pytest.approx(doubt, rel=1e-12, abs=0)
    assert list(schedule) == sorted(schedule)
    for (runs, share), bad in itertools.product(schedule.items(), (0, 1, 300)):
        if (limit := upper_limit(bad, runs, share)) < 1:
            assert 0.99 * share < binom.cdf(bad, runs, limit) <= share


# Each has one step of unit noise, and an exact answer.
EXACT = {
    "corner": (ncs.Box(-0.5, 0.5), {"safe": ncs.Box(-np.inf, 2.5)}, norm.sf(2)),
    "two sides": (ncs.Box(0, 0), {"safe": ncs.Box(-2, 2)}, 2 * norm.sf(2)),
}


@pytest.mark.parametrize("name", quick_part(EXACT, [*EXACT][:1]))
def test_coverage_at_a_low_confidence(name):
    initial, limits, truth = EXACT[name]
    case = *plant([[1.0]], 1), ncs.SafetySpec(initial, **limits, horizon=1)
    risks = [sampled(*case, confidence=0.7, effort=2e-6, seed=s).risk for s in range(100)]
    misses = np.count_nonzero(np.array(risks) < truth)
    assert 10 < misses <= binom.isf(1e-3, 100, 0.3)


def interior_case():
    """x1 moves to 3 x0 + w and y to 1, where only the starts near x0 = 0.1 meet a small box."""
    net, K = plant([[3.0, 0], [0, 2]], np.diag([0.04, 0]))
    box = ncs.Box([0.28, 0.9], [0.32, 1.1])
    spec = ncs.SafetySpec(ncs.Box([-1, 0.5], [1, 0.5]), unsafe=box, horizon=1)
    return (net, K, spec), 1 - 2 * norm.sf(0.02 / 0.2)


def test_coverage_when_an_interior_start_is_the_worst():
    case, truth = interior_case()
    risks = np.array([sampled(*case, confidence=0.7, seed=s).risk for s in range(40)])
    assert np.count_nonzero(risks < truth) <= binom.isf(1e-3, 40, 0.3)
    assert risks.max() < 1.6 * truth  # although some start meets the box in every run


def test_splitting_finds_the_one_coordinate_that_matters():
    net, K = plant(np.diag([0.5] * 5 + [3, 2]), np.diag([0] * 5 + [0.04, 0]))
    box = ncs.Box([-np.inf] * 5 + [0.28, 0.9], [np.inf] * 5 + [0.32, 1.1])
    spec = ncs.SafetySpec(ncs.Box([-1] * 6 + [0.5], [1] * 6 + [0.5]), unsafe=box, horizon=1)
    assert 1 <= sampled(net, K, spec, effort=3e-3).risk / interior_case()[1] < 1.7


def random_starts(rng, kind, n):
    """Return a set around (5, 0, ...), and points that fill its boundary closely."""
    centre, widths = 5 * np.eye(n)[0], rng.uniform(0.2, 1, n)
    if kind == "box":
        corners = np.array(list(itertools.product([-1, 1], repeat=n)))
        return ncs.Box(centre - widths, centre + widths), centre + corners * widths
    M = np.linalg.qr(rng.standard_normal((n, n)))[0] * widths
    if kind == "simplex":
        rows = np.vstack([-np.eye(n), np.ones(n)]) @ np.linalg.inv(M)
        region = ncs.Polytope(rows, np.eye(n + 1)[-1] + rows @ centre)
        return region, centre + np.vstack([np.zeros(n), M.T])
    u = rng.standard_normal((1500, n))
    shape = M @ M.T
    points = centre + u / np.linalg.norm(u, axis=1, keepdims=True) @ M.T
    return ncs.Ellipsoid(centre, (shape + shape.T) / 2), points


def touching_limit(rng, kind, images, starts):
    """Return a function from a scale to limits that the images break if it is above 1."""
    n, middle = images.shape[1], images.mean(axis=0)
    M = np.linalg.qr(rng.standard_normal((n, n)))[0] * rng.uniform(0.5, 1, n)
    shape = (M @ M.T + (M @ M.T).T) / 2
    if kind == "safe ellipsoid":
        centre = starts.mean(axis=0)
        radius = np.linalg.norm(np.linalg.solve(M, (images - centre).T), axis=0).max()
        return lambda scale: {"safe": ncs.Ellipsoid(centre, shape * (radius / scale) ** 2)}
    away = rng.standard_normal(n) - 3 * np.eye(n)[0]
    centre = middle + 3 * away / np.linalg.norm(away)
    if kind == "unsafe ellipsoid":
        # Its size follows from the point at which it touches the images.
        normal = centre - middle
        point = images[np.argmax(images @ normal)]
        centre = point + shape @ normal / np.sqrt(normal @ shape @ normal)
        return lambda scale: {"unsafe": ncs.Ellipsoid(centre, shape * scale**2)}
    rows = np.vstack([M, -M])
    table = np.column_stack([rows @ (images - centre).T, -np.ones(2 * n)])
    cost, total = np.eye(len(images) + 1)[-1], [np.append(np.ones(len(images)), 0)]
    size = linprog(cost, table, np.zeros(2 * n), total, [1]).fun
    return lambda scale: {"unsafe": ncs.Polytope(rows, rows @ centre + size * scale)}


@pytest.mark.parametrize("limit", ["safe ellipsoid", "unsafe ellipsoid", "unsafe polytope"])
@pytest.mark.parametrize("initial", ["box", "simplex", "ellipsoid"])
def test_without_noise_a_limit_fails_just_when_some_start_breaks_it(initial, limit, seeds, full):
    for seed in seeds(6 if full else 2):
        rng, n = np.random.default_rng(seed), 2 + seed % 2
        region, points = random_starts(rng, initial, n)
        A = -np.eye(n) + np.outer(rng.normal(0, 0.5, n), np.eye(n)[1])
        limits = touching_limit(rng, limit, points @ A.T, points)
        broken, kept = (
            sampled(*plant(A), ncs.SafetySpec(region, **limits(scale), horizon=1), effort=1e-6)
            for scale in (1.0001, 0.98)
        )
        assert broken.risk == 1
        assert kept.sampled.bad_runs == 0 < kept.sampled.runs


@pytest.mark.parametrize(("radius", "is_safe"), [(0.999, False), (1.01, True)])
def test_a_safe_ellipsoid_with_too_many_corners_to_list(radius, is_safe):
    n = 12
    safe = ncs.Ellipsoid(np.zeros(n), n * (2 * radius) ** 2)
    rotation = np.linalg.qr(np.random.default_rng(0).standard_normal((n, n)))[0]
    spec = ncs.SafetySpec(ncs.Box(-np.ones(n), np.ones(n)), safe=safe, horizon=1)
    assert (sampled(*plant(2 * rotation), spec, effort=1e-5).sampled.bad_runs == 0) == is_safe


def test_commands_count_to_one_step_before_the_horizon_and_states_to_the_horizon():
    def risk(horizon, **limits):
        spec = ncs.SafetySpec(ncs.Box(1, 1), **limits, horizon=horizon)
        return sampled(scalar(3), 1, spec, effort=1e-6).risk

    limit = ncs.Box(-7, 7)  # x = 2^k = -u
    assert risk(2, safe=limit) < 1 == risk(3, safe=limit)
    assert risk(3, inputs=limit) < 1 == risk(4, inputs=limit)
    assert risk(2, safe={"u[0]": (-7, 7)}) < 1 == risk(3, safe={"u[0]": (-7, 7)})


def test_a_signal_may_rest_at_zero_on_a_limit():
    net = scalar(0.5, downlink=ncs.Channel(2, 0.3))
    spec = ncs.SafetySpec(ncs.Box(1, 2), safe={"u[0]": (-1, 0)}, horizon=5)
    assert sampled(net, ct.tf(0.01, 1), spec, effort=1e-5).sampled.bad_runs == 0


def test_a_violation_that_rounding_hides_is_counted():
    assert Fraction(0.1) * 5 > Fraction(0.5) and 0.1 * 5 == 0.5
    cert = sampled(scalar(5), 0, ncs.SafetySpec(ncs.Box(0.1, 0.1), safe=ncs.Box(0, 0.5), horizon=1))
    assert cert.risk == 1 and "within rounding" in cert.sampled.note


@pytest.mark.parametrize("c", [1e3, 1e5, 1e7, 3e7, 1e8])
def test_nearly_dependent_states(c):
    M, exact = np.array([[1, 1], [1, 1 + 1 / c]]), np.vectorize(Fraction, otypes=[object])
    A, B = M @ [[1.1, 1], [0.3, 0.9]] @ np.linalg.inv(M), M @ [[0], [1.0]]
    K, row, variance = [[0.4, 0.4 / 3]] @ np.linalg.inv(M), exact([1.0, 0]), 0
    for _ in range(6):
        variance, row = variance + row[0] ** 2, row @ (exact(A) - exact(B) @ exact(K))
    net = ncs.NetworkedSystem(ct.ss(A, B, np.eye(2), 0, dt=1), process_noise=np.diag([1, 0]))
    safe = ncs.Polytope([[1, 0]], [2 * float(variance) ** 0.5])
    cert = sampled(net, K, ncs.SafetySpec(ncs.Box([0, 0], [0, 0]), safe=safe, horizon=6))
    assert cert.risk >= norm.sf(2)
    assert cert.risk < 0.06 or (c > 1e3 and "double precision" in cert.sampled.note)


@pytest.mark.parametrize("gap", [1e-9, 1e-13, 1e-15, 3e-16])
def test_nearly_dependent_noises(gap):
    W = np.array([[3, 3 * (1 - gap)], [3 * (1 - gap), 3]])
    deviation = float(2 * Fraction(W[0, 0]) - 2 * Fraction(W[0, 1])) ** 0.5
    safe = ncs.Polytope([[1, -1]], [2 * deviation])
    spec = ncs.SafetySpec(ncs.Box([0, 0], [0, 0]), safe=safe, horizon=1)
    bound = sampled(*plant(np.zeros((2, 2)), W), spec, effort=100).sampled
    assert norm.sf(2) <= bound.risk < 1.1 * norm.sf(2)


@pytest.mark.filterwarnings("ignore:a gain is given all")
@pytest.mark.parametrize(
    "family",
    [
        "ordinary", "no noise", "corners", "input limits", "continuous", "thin polytopes",
        "far polytopes", "shifted polytopes", "ill-conditioned ellipsoids", "extreme units",
        "dependent states", "dependent noises",
    ],
)  # fmt: skip
def test_no_bound_is_below_the_judge(family, seeds, full):
    ratios = []
    for seed in seeds(4 if full else 2):
        case = random_case(family, seed)
        risk = sampled(*case.build(), seed=seed).risk
        truth = float(case.verdict().risk())
        assert risk >= truth
        ratios.append(risk / max(truth, 1e-3))
    assert min(ratios) < 3


@pytest.mark.parametrize("links", quick_part([1, 2, 3], [2]))
def test_no_bound_of_a_diagram_is_below_the_judge(links, seeds):
    ratios = []
    for seed in seeds(4):
        rng = np.random.default_rng([seed, links])
        sketch, horizon, safe, unsafe, verdict = random_problem(rng, links, seed % 4 > 0)
        risk = sampled(sketch.build()[0], sketch.spec(horizon, safe, unsafe), seed=seed).risk
        truth = float(verdict.risk())
        assert risk >= truth
        ratios.append(risk / max(truth, 1e-3))
    assert min(ratios) < 3


def test_the_count_of_a_loop_with_timing_is_that_of_the_judge(seeds, full):
    ratios = []
    for seed in seeds(24 if full else 5):
        rng, options = np.random.default_rng([seed, 6]), {"late": seed % 2, "least_risk": 3e-3}
        sketch, spec, _, verdict = random_timed_problem(rng, 1 + seed % 3, **options)
        bound, truth = sampled(sketch.build()[0], spec, seed=seed).sampled, float(verdict.risk())
        assert bound.risk >= truth and bound.bad_runs >= binom.ppf(1e-5, bound.runs, truth), seed
        ratios.append(bound.bad_runs / bound.runs / truth)
    assert np.median(ratios) < 1.25


def test_a_loop_with_too_many_modes_is_sampled_and_stops_early(tmp_path):
    loop, spec = diagrams.jittery_servo()
    with pytest.raises(ValueError, match=r"modes.*pass confidence"):
        ncs.barrier_verify(loop, spec)
    spec = spec.with_(safe={"position": (-0.0026, 0.0026)})
    cert = ncs.barrier_verify(loop, spec, confidence=SURE, seed=0)
    assert 1.3 < cert.risk * cert.sampled.runs / cert.sampled.bad_runs <= 1.5
    assert cert.mean_square_radius is cert.pattern is cert.barrier is None
    assert repr(cert).splitlines()[0].endswith("with confidence 1 - 1e-09")
    cert.save(tmp_path / "servo.json")
    loaded = ncs.load_certificate(tmp_path / "servo.json")
    assert loaded.check() and repr(loaded) == repr(cert) and loaded.confidence == SURE


def test_delay_lines_may_hold_more_states_than_a_proof_takes():
    net, K = plant(0.5 * np.eye(6), 0.1)
    net = net.with_(uplink=ncs.Channel(200, 0.1))
    spec = ncs.SafetySpec({}, safe={"x[0]": (-1.2, 1.2)}, horizon=5)
    with pytest.raises(ValueError, match=r"states.*pass confidence"):
        ncs.barrier_verify(net, K, spec)
    assert ncs.barrier_verify(net, K, spec, confidence=SURE, effort=0.05, seed=0).risk < 0.02


def test_the_confidence_is_one_when_a_proof_gives_the_risk():
    net, K, spec = walk()
    wide = ncs.barrier_verify(net, K, spec.with_(safe=ncs.Box(-4, 4)), confidence=SURE, effort=0.05)
    assert wide.confidence == 1 and wide.sampled.runs == 0 and wide.check()
    assert "confidence" not in repr(wide).splitlines()[0]
    assert ncs.barrier_verify(net, K, spec, effort=0.05).sampled is None


def test_the_default_seed_is_fresh_and_repeats_the_result():
    first, second = (sampled(*walk(), seed=None) for _ in range(2))
    assert first.sampled.seed != second.sampled.seed
    again = sampled(*walk(), seed=first.sampled.seed)
    assert repr(again) == repr(first) == repr(pickle.loads(pickle.dumps(first)))


@pytest.mark.parametrize(
    ("key", "change"),
    [
        ("risk", lambda risk: risk * 0.99),
        ("bad_runs", lambda bad: bad - 1),
        ("runs", lambda runs: runs - 1),
        ("runs", lambda runs: 0),
        ("doubt", lambda doubt: doubt / 10),
        ("splits", lambda splits: [1]),
        ("splits", lambda splits: []),
    ],
)
def test_an_altered_file_fails_its_check(key, change, tmp_path):
    sampled(*walk()).save(path := tmp_path / "walk.json")
    data = json.loads(path.read_text())
    data["sampled"][key] = change(data["sampled"][key])
    path.write_text(json.dumps(data))
    with pytest.raises(ValueError, match="fails its check"):
        ncs.load_certificate(path).check()


def test_a_report_advises_sampling_only_if_it_would_help():
    assert "if the noise is Gaussian" in repr(ncs.barrier_verify(*walk(), method="barrier"))
    net, K = plant([[0.0]], 1)
    spec = ncs.SafetySpec(ncs.Box(0, 0), safe=ncs.Box(-3.5, 3.5), horizon=1)
    loose, tight = (ncs.barrier_verify(net, K, spec, method=m) for m in ("barrier", "pattern"))
    assert loose.risk < 1 and "if the noise is Gaussian" in repr(loose)
    assert tight.risk > 1e-4 and "confidence" not in repr(tight)


def test_a_report_of_nothing_promises_no_help_from_sampling():
    spec = ncs.SafetySpec(ncs.Box(0, 0), safe=ncs.Box(-0.1, 0.1), horizon=20)
    unstable, noisy = (repr(ncs.barrier_verify(*plant([[pole]], 1), spec)) for pole in (2.0, 0.5))
    assert "change the controller" in unstable and "confidence" not in unstable
    assert "run estimate_risk, and if that is small, pass confidence" in noisy


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "sampled"}, "needs confidence"),
        ({"confidence": 1}, "confidence must lie strictly between"),
        ({"confidence": 95}, "confidence must lie strictly between"),
        ({"confidence": 0.9, "seed": -1}, "seed"),
        ({"confidence": 0.9, "n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        ncs.barrier_verify(*walk(), **options)


def test_a_nonlinear_diagram_without_a_confidence_is_pointed_to_one():
    block = ct.nlsys(None, lambda t, x, u, params: np.tanh(u), inputs="w", outputs="y")
    loop = ncs.interconnect([block], dt=1, noise={"w": 1})
    with pytest.raises(ValueError, match="confidence="):
        ncs.barrier_verify(loop, ncs.SafetySpec({}, safe={"y": (-1, 1)}, horizon=1))


def test_noise_that_is_too_faint_to_resolve_is_allowed_for():
    n, names = 30, {"inputs": "w", "outputs": "y", "name": "chain"}
    chain = ct.ss(np.eye(n, k=-1), np.eye(n, 1), np.eye(n)[-1], 0, **names)
    loop = ncs.interconnect([chain], dt=0.1, noise_intensity={"w": 1})
    deviation = (0.1 ** (2 * n - 1) / (2 * n - 1)) ** 0.5 / math.factorial(n - 1)
    near, far = (
        sampled(loop, ncs.SafetySpec({}, safe={"y": (-limit, limit)}, horizon=1), effort=1e-4)
        for limit in (100 * deviation, 1e-20)
    )
    assert near.risk == 1 and far.sampled.bad_runs == 0


def test_a_mission_too_long_to_sample_keeps_its_proof():
    spec = ncs.SafetySpec(ncs.Box(0, 0), safe=ncs.Box(-1.2, 1.2), horizon=10**11)
    cert = ncs.barrier_verify(scalar(0.5, process_noise=0.01), 0, spec, confidence=SURE)
    assert cert.risk < 1e-6 and cert.confidence == 1 and "no runs were drawn" in repr(cert)


def test_a_state_that_underflows_and_grows_back_in_a_burst():
    burst, horizon = 500, 3000
    # A loss multiplies x by 8 and an arrival divides it by 8. Entry i is for x = 8^(2 - i).
    arriving, losing = np.full((2, 1), 0.5) * np.eye(1, horizon + 3, 2)
    truth = 0.0
    for _ in range(horizon):
        arrived, lost = np.roll(arriving, 1), np.roll(losing, -1)
        truth, lost[0] = truth + lost[0], 0
        change = (lost - arrived) / burst
        arriving, losing = arrived + change, lost - change
    net = scalar(8, downlink=ncs.Channel(0, ncs.GilbertLoss(0.5, burst)), actuator="zero")
    spec = ncs.SafetySpec(ncs.Box(1, 1), safe=ncs.Box(-12, 12), horizon=horizon)
    assert 0.8 < truth <= sampled(net, 8 - 1 / 8, spec, effort=0.01).risk < 1


@pytest.mark.parametrize("gain", [1e-30, 1e-100])
def test_a_value_that_underflows_in_a_chain_of_gains(gain):
    count = round(400 / -math.log10(gain)) + 1
    gains = [gain] * count + [1 / gain] * count + [10]
    net, K = plant(np.diag(gains, k=-1))
    limit = {f"x[{len(gains)}]": (-5, 5)}
    spec = ncs.SafetySpec({"x[0]": (1, 1)}, safe=limit, horizon=len(gains))
    assert sampled(net, K, spec, effort=1e-5).risk == 1


def test_a_share_of_the_doubt_never_rounds_to_the_confidence_of_a_proof():
    options = {"method": "sampled", "confidence": 1 - 1e-16, "effort": 1e-4, "seed": 0}
    cert = ncs.sweep(*walk(), [0, 1], [0, 0.1], **options).certificates[0, 0]
    assert cert.risk < 1 and cert.confidence == cert.sampled.confidence < 1
    assert ncs.risk_response(cert, 2, effort=1e-4, runs=100).confidence < 1


def test_the_plot_of_a_sampled_sweep_states_its_confidence():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    found = ncs.sweep(*walk(), [0], [0.1], method="sampled", confidence=0.9, effort=1e-4, seed=0)
    figure = found.plot().figure
    assert figure.axes[-1].get_ylabel() == "certified risk, with confidence 0.9"
    pyplot.close(figure)
