"""Missions that are too long to follow step by step."""

import json
import pickle

import control as ct
import numpy as np
import pytest
from loops import LINKS, lower_limit, pose, random_loop, scalar
from modes import only_if_full

import control_ncs as ncs
from control_ncs._bounds._record import packed
from control_ncs._bounds.barrier._centre import BarrierCentre
from control_ncs._bounds.barrier._proof import recompute
from control_ncs._bounds.barrier._version2 import facing_covers, moving_steps
from control_ncs._bounds.pattern._past import DRIFT, NOMINAL, recursions
from control_ncs._bounds.pattern._recursion import Recursion
from control_ncs._bounds.pattern._rules import TreeRules
from control_ncs._bounds.pattern._search._covers import GuidedCovers
from control_ncs._bounds.pattern._search._horizon import find_pattern_bound
from control_ncs._bounds.pattern.mission._contraction import contraction
from control_ncs._bounds.pattern.mission._plan import Plan
from control_ncs._bounds.pattern.mission._rules import steady_rules
from control_ncs._certificate._encoding import encode_spec
from control_ncs._jump._dynamics import Dynamics
from control_ncs._loop._closed import close
from control_ncs._problem._state_moments import mean_path
from control_ncs._tools._linalg import features, pack, squared

QUICK = {"method": "pattern", "effort": 0.02}


def tracker(channel, missing="hold", limit=2.5, horizon=10**6, reference=(0, 0.5, 1), low=-1):
    """A lag under P control, with a reference that settles and a load that is unknown."""
    blocks = [
        ct.ss(0.7, [[1, 1, 1]], 1, 0, 0.01, inputs=["u", "load", "w"], outputs="y", states="x",
              name="plant"),
        ct.ss([], [], [], [[0.6, -0.3]], 0.01, inputs=["r", "y"], outputs="command", name="law"),
        ncs.Link(channel, "command", "u", missing=missing),
    ]  # fmt: skip
    loop = ncs.interconnect(blocks, 0.01, inputs=["r", "load"], noise={"w": 0.01})
    inputs = {"r": list(reference), "load": ncs.Uncertain(-0.05, 0.1)}
    return loop, None, ncs.SafetySpec(
        {"plant.x": (0, 0.2)}, safe={"y": (low, limit)}, exogenous=inputs, horizon=horizon
    )  # fmt: skip


def regulator(channel, limit=2.0, horizon=10**6, a=0.9, K=0.5, noise=0.01, **settings):
    spec = ncs.SafetySpec(ncs.Box(-0.1, 0.2), safe=ncs.Box(-limit, limit), horizon=horizon)
    return scalar(a, None, channel, process_noise=noise, **settings), K, spec


def two_states(uplink, downlink):
    net, K = random_loop(np.random.default_rng(2), LINKS[uplink], LINKS[downlink], radius=0.7)
    return (
        net,
        K,
        ncs.SafetySpec(ncs.Box([1, 2], [2, 4]), safe=ncs.Box([-9, -9], [9, 9]), horizon=9),
    )


def at(case, horizon):
    return *case[:2], case[2].with_(horizon=horizon)


def raw_moments(part, steps):
    """Yield the mean and covariance of pack(S) in each channel state, from forward raw moments."""
    dynamics, weights = part.dynamics, part.dynamics.weights
    x = np.append(pack(part.start), 1)
    M = weights[:, None, None] * np.outer(x, x)
    noises = part.Q + np.zeros_like(part.matrices(0))
    for j in range(steps):
        mean = M[:, :-1, -1] / weights[:, None]
        yield mean, M[:, :-1, :-1] / weights[:, None, None] - mean[:, :, None] * mean[:, None]
        before, M = M, np.zeros_like(M)
        for i, (A, Q) in enumerate(zip(part.matrices(j), noises, strict=True)):
            L = np.block([[squared(A), pack(Q)[:, None]], [np.zeros(len(x) - 1), 1]])
            M[dynamics.target[i]] += L @ np.tensordot(dynamics.choice[i], before, 1) @ L.T


@pytest.mark.parametrize(
    "case",
    [
        only_if_full(two_states("lossy", "lossy")),
        two_states("perfect", "bursts"),
        only_if_full(two_states("jitter", "perfect")),
        tracker(LINKS["elliott"], "zero"),
        only_if_full(tracker(LINKS["jitter+bursts"])),
    ],
)
@pytest.mark.parametrize(("anchor", "rest"), [(4, 4), only_if_full(6, 12), (60, 150)])
def test_the_steady_moments_bound_every_later_step(case, anchor, rest):
    """Early anchors leave the work to the contraction. Late ones must also be tight."""
    steps, rng = 300, np.random.default_rng(0)
    problem = pose(close(*case[:2]), case[2].with_(horizon=anchor + 2))
    covers, n, states = GuidedCovers(problem), problem.dynamics.size, len(problem.dynamics.weights)
    start = TreeRules(covers, 3, True, lambda done: None, anchor)
    plan = Plan(anchor, anchor + 2, rest, 200)
    with np.errstate(all="ignore"):
        rules = steady_rules(start, plan, steps + 2, True)
    assert rules.second
    g, h = rng.standard_normal((2, 12 * states, n))
    f, mixed, state = features(g, g), features(g, h), np.repeat(np.arange(states), 12)
    bounds = rules.moments.means(f, 0 * state, state)
    for i, part in enumerate(recursions(problem, covers.state.path, covers.envelope, anchor)):
        own, late = part.block(n), list(raw_moments(part, steps))[anchor:]
        means = np.array([np.einsum("ki,ki->k", f, mean[state][:, own]) for mean, _ in late])
        total = sum(C for _, C in late)[:, own][:, :, own]
        variances = np.einsum("ki,kij,kj->k", mixed, total[state], mixed)
        upper, found = (
            bounds[i + (i > 0)],
            len(late)
            * rules.moments.deviations(mixed, 0 * state, state, i, len(late) + 0 * state) ** 2,
        )
        assert (means <= upper + 1e-11).all()
        assert (variances <= found + 1e-9).all()
        assert i or (means >= bounds[NOMINAL] - bounds[DRIFT] - 1e-11).all()
        if anchor == 60:
            assert (upper <= 1.001 * means.max(axis=0) + 1e-6 * bounds[NOMINAL].max()).all()
            assert (found <= 1.03 * variances + 1e-3 * variances.max() + 1e-3).all()


@pytest.mark.parametrize("gain", [1.0, 1 - 1e-14, 1.001, np.nan])
def test_no_contraction_is_found_within_rounding_of_marginal(gain):
    assert contraction(lambda Y: gain * Y, np.ones((1, 1, 1)), 3000, 3000) is None


def test_a_contraction_satisfies_its_inequality():
    A, identity = np.array([[0.9, 5], [0, 0.8]]), np.eye(2)[None]
    (Y,) = contraction(lambda Y: A @ Y @ A.T, identity, 200, 50)
    assert 1 <= np.linalg.eigvalsh(Y - A @ Y @ A.T).min() < 1.5


def with_obstacle():
    net, K, spec = regulator(LINKS["lossy"])
    return net, K, spec.with_(safe=None, unsafe=ncs.Box(0.9, 3), inputs=ncs.Box(-0.5, 0.6))


@pytest.mark.parametrize(
    "case",
    [
        only_if_full(regulator(None, 0.8)),
        only_if_full(regulator(LINKS["bursts"], 1.5)),
        with_obstacle(),
        only_if_full(tracker(ncs.Channel(1), limit=2)),
    ],
)
def test_the_divided_bound_is_close_to_the_one_that_follows_every_step(case):
    net, K, spec = at(case, 1001)
    cert = ncs.barrier_verify(net, K, spec, **QUICK)
    whole = find_pattern_bound(pose(close(net, K), spec), QUICK["effort"]).bound
    assert cert.pattern.start_steps < 500
    assert whole.risk / 2 < cert.risk < 1.15 * whole.risk < 1
    assert cert.pattern.by_limit.keys() == whole.by_limit.keys()
    assert len(cert.pattern.by_step) == 1002
    assert cert.pattern.by_step.sum() == pytest.approx(cert.risk)
    assert sum(cert.pattern.by_limit.values()) == pytest.approx(cert.risk)
    assert cert.check()


@pytest.mark.parametrize("lag", [False, True])
def test_independent_steps_are_each_counted_once(lag):
    """With no dynamics, the risk is the number of steps times a Gaussian tail."""
    plant = ct.ss(0, 1, 1 - lag, 1 * lag, 1, inputs="w", outputs="y", name="plant")
    loop = ncs.interconnect([plant], 1, noise={"w": 1})
    for horizon in (2000, 10**12):
        spec = ncs.SafetySpec(safe={"y": (-np.inf, 8)}, horizon=horizon)
        exact = (horizon + lag) * 6.220960574271740e-16
        assert exact <= ncs.barrier_verify(loop, spec, **QUICK).risk <= 1.0002 * exact


@pytest.mark.parametrize(
    ("case", "slack"),
    [
        only_if_full(regulator(ncs.Channel(loss=0.25), 1.3, a=1.2, K=1.2, actuator="zero"), 3),
        only_if_full(
            regulator(ncs.Channel(loss=ncs.GilbertLoss(0.1, 2)), 1.2, 1, 1.1, 0.9, actuator="zero"),
            3,
        ),
        only_if_full(tracker(LINKS["bursts"], limit=1.75, reference=[0, 0.1, 0.2], low=-0.5), 30),
        (tracker(LINKS["elliott"], "zero", limit=1.62), 10),
    ],
)
def test_the_bound_holds_in_long_runs_that_do_violate(case, slack):
    case = at(case, 1500)
    cert = ncs.barrier_verify(*case, **QUICK)
    found = ncs.estimate_risk(*case, method="monte_carlo", runs=2000, seed=0)
    assert cert.pattern.start_risk < cert.risk / 2
    assert found.violations >= 10
    assert lower_limit(found.violations, found.runs) <= cert.risk < min(1, slack * found.estimate)


def test_work_and_size_do_not_grow_with_the_horizon(monkeypatch, tmp_path):
    calls = []

    def counted(owner, name):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given: calls.append(name) or original(*given))

    for name in ("step", "mean_step"):
        counted(Dynamics, name)
    for name in ("bracket_step", "covariance_step"):
        counted(Recursion, name)
    work, rates = [], []
    for horizon in (200_000, 10**12):
        calls.clear()
        case = tracker(LINKS["lossy"], limit=9, horizon=horizon)
        cert = ncs.barrier_verify(*case, effort=0.02)
        cert.save(tmp_path / "a.json")
        work.append(sorted(calls))
        rates.append(cert.pattern.risk_per_step)
        assert (tmp_path / "a.json").stat().st_size < 20_000
        assert len(cert.pattern.by_step) == cert.pattern.start_steps + 1 < 400
    assert work[0] == work[1]
    assert rates[1] == pytest.approx(rates[0], rel=0.3)


def test_what_the_start_leaves_is_not_paid_for_at_every_step():
    case = regulator(LINKS["bursts"], 5, noise=0)
    short, long = (ncs.barrier_verify(*at(case, T), **QUICK).risk for T in (500, 10**12))
    assert long < 1.5 * short < 1e-3


def test_the_report_gives_the_start_and_the_risk_per_hour():
    loop, _, spec = tracker(LINKS["lossy"])
    cert = ncs.barrier_verify(loop, spec.with_(duration=36_000), **QUICK)
    bound = cert.pattern
    later = (cert.spec.horizon - bound.start_steps) * bound.risk_per_step
    assert bound.start_risk + later == pytest.approx(cert.risk)
    assert bound.by_step.sum() == pytest.approx(bound.start_risk)
    assert bound.risk_per_hour == pytest.approx(360_000 * bound.risk_per_step)
    assert "the start" in str(cert)
    assert "per hour" in str(cert)
    net = ncs.NetworkedSystem(ct.ss(0.5, 1, 1, 0, dt=True), process_noise=0.01)
    cert = ncs.barrier_verify(net, 0.1, regulator(None)[2], **QUICK)
    assert cert.pattern.risk_per_hour is None
    assert "per step" in str(cert)
    assert "per hour" not in str(cert)
    assert ncs.barrier_verify(loop, spec.with_(horizon=50), **QUICK).pattern.start_steps is None


def test_first_moments_remain_where_the_fourth_do_not_settle():
    """Per step, losses multiply the second moment by 0.1 * 4 and the fourth by 0.1 * 16."""
    case = regulator(ncs.Channel(loss=0.1), 1e5, a=2, K=2, actuator="zero")
    cert = ncs.barrier_verify(*case, **QUICK)
    # After 19 losses in a row, the noise of one step alone has a deviation of 52,000.
    assert 0.9 * 0.1**19 * 0.05 * 10**6 / 20 < cert.risk < 1e-3
    assert "fourth moments" in cert.pattern.note
    assert cert.check()


@pytest.mark.parametrize(
    ("case", "reason"),
    [
        (regulator(None, a=1, K=0), "marginal"),
        (regulator(LINKS["lossy"], a=1.1, K=0), "unstable"),
        (regulator(None, a=1 - 1e-6, K=0), "steps or more to settle"),
        (tracker(LINKS["lossy"], reference=np.linspace(0, 1, 150_000)), "inputs change"),
        (regulator(LINKS["lossy"], 0.21, horizon=10**9), "too large"),
    ],
)
def test_a_mission_that_cannot_be_bounded_gets_1_and_the_reason(case, reason, tmp_path):
    ncs.barrier_verify(*case, **QUICK).save(tmp_path / "a.json")
    cert = ncs.load_certificate(tmp_path / "a.json")
    assert cert.risk == 1
    assert reason in cert.reason
    assert cert.check()
    data = json.loads((tmp_path / "a.json").read_text())
    data["risk"] = data["pattern"]["risk"] = 0.5
    (tmp_path / "a.json").write_text(json.dumps(data))
    with pytest.raises(ValueError, match="fails its check"):
        ncs.load_certificate(tmp_path / "a.json").check()


def test_what_cannot_be_done_is_refused_with_the_limit():
    net, K, spec = regulator(None)
    with pytest.raises(ValueError, match="limit of 1,000,000,000,000"):
        spec.with_(horizon=10**12 + 1)
    with pytest.raises(ValueError, match="limit of 100,000 for an estimate"):
        ncs.estimate_risk(net, K, spec)
    with pytest.raises(ValueError, match="above the limit"):
        ncs.simulate(net, K, steps=10**9)
    with pytest.raises(ValueError, match="barrier's limit of 100,000"):
        ncs.barrier_verify(*tracker(LINKS["lossy"], reference=np.linspace(0, 1, 150_000)))


def test_the_barriers_centre_covers_the_steps_after_it_stands_still():
    loop, _, spec = tracker(LINKS["bursts"], "zero", limit=500, horizon=3000)
    spec = spec.with_(safe={"y": (-500, 500)})
    problem = pose(close(loop, None), spec)
    centre, dynamics = BarrierCentre(problem, moving_steps(problem)), problem.dynamics
    assert len(centre.path) < 1100
    final = mean_path(dynamics, problem.drive, np.zeros(dynamics.size), 3000)[-1]
    np.testing.assert_allclose(centre.path[-1], final, atol=1e-12)
    np.testing.assert_allclose(
        centre.residuals[:, -1], dynamics.A @ final + problem.drive.push(3000) - final, atol=1e-12
    )
    short, long = (
        ncs.barrier_verify(loop, spec.with_(horizon=T), method="barrier") for T in (1000, 10_000)
    )
    assert 5 * short.risk < long.risk < min(1, 11 * short.risk)
    assert long.check()


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("long") / "a.json"
    cert = ncs.barrier_verify(*at(with_obstacle(), 200_000), **QUICK)
    pickle.loads(pickle.dumps(cert)).save(path)
    assert cert.risk < 1
    assert str(ncs.load_certificate(path).pattern) == str(cert.pattern)
    assert ncs.load_certificate(path).check()
    return path


@pytest.mark.parametrize(
    ("keys", "change"),
    [
        ("pattern.risk", lambda x: 0.999 * x),
        ("pattern.steady.start_risk", lambda x: 0.999 * x),
        ("pattern.steady.risk_per_step", lambda x: 0.999 * x),
        ("pattern.steady.risk_per_hour", lambda x: 0.999 * x),
        ("pattern.steady.anchor", lambda x: 2),
        ("pattern.steady.anchor", lambda x: x + 158),
        ("pattern.steady.anchor", lambda x: x + 500),
        ("pattern.steady.start", lambda x: 10**9),
        ("pattern.steady.rest", lambda x: 1),
        ("pattern.steady.patience", lambda x: 1),
        ("pattern.steady.second_moments", lambda x: False),
        ("pattern.steady.corners", lambda x: x[1:]),
        ("pattern.corners", lambda x: [True] * len(x)),
        ("pattern.steady", lambda x: None),
        ("spec.horizon", lambda x: 2 * x),
        ("network.downlink.loss", lambda x: 1.01 * x),
        ("plant.dt", lambda x: x / 2),
    ],
)
def test_a_tampered_file_is_rejected(saved, keys, change, tmp_path):
    node = data = json.loads(saved.read_text())
    *parents, last = keys.split(".")
    for key in parents:
        node = node[key]
    node[last] = change(node[last])
    (tmp_path / "b.json").write_text(json.dumps(data))
    with pytest.raises(ValueError, match=r"fails its check|damaged"):
        ncs.load_certificate(tmp_path / "b.json").check()


def test_a_safe_ellipsoid_is_bounded_by_its_faces_on_a_long_mission():
    net, K, spec = two_states("perfect", "lossy")
    spec = spec.with_(safe=ncs.Ellipsoid([0, 0], 400 * np.eye(2)), horizon=10**6)
    cert = ncs.barrier_verify(net, K, spec, **QUICK)
    assert cert.pattern.start_risk < cert.risk < 1
    assert cert.check()
    assert pickle.loads(pickle.dumps(cert.pattern)).risk_per_hour == cert.pattern.risk_per_hour
    assert b"mission" not in pickle.dumps(cert.pattern)


def test_one_call_finds_the_loss_rate_for_a_risk_per_hour():
    plant = ct.ss(1.05, 1, 1, 0, dt=0.1)
    net = ncs.NetworkedSystem(plant, process_noise=0.01, actuator="zero")
    spec = ncs.SafetySpec(ncs.Box(-0.1, 0.1), safe=ncs.Box(-1.2, 1.2), duration=3600)
    options = {"method": "pattern", "effort": 0.01}
    rate = ncs.loss_margin(net, 0.9, spec=spec, risk=1e-7, resolution=0.2, **options)
    assert 0.01 < rate < 0.3
    risks = ncs.sweep(net, 0.9, spec, [0], [rate / 2, 1.5 * rate], link="downlink", **options).risks
    assert risks[0, 0] < 1e-7 < risks[0, 1]
    with pytest.raises(ValueError, match="for the first 2,000 steps"):
        ncs.loss_margin(net, 0.9, spec=spec.with_(safe=ncs.Box(-0.2, 0.2)), risk=1e-7, **options)


def test_a_gain_is_designed_for_a_long_mission():
    net, _, spec = regulator(LINKS["lossy"], horizon=10**7)
    options = QUICK | {"effort": 0.003}
    cert = ncs.barrier_synthesize(net, spec, **options)
    assert cert.risk <= ncs.barrier_verify(net, 0.1, spec, **options).risk < 1
    assert cert.pattern.risk_per_hour < 1e-5


def test_risk_against_time_is_logarithmic_and_simulates_only_short_horizons():
    cert = ncs.barrier_verify(*regulator(None, 0.9, horizon=10**9), **QUICK)
    data = ncs.risk_response(cert, 5, effort=0.02, runs=200_000)
    assert data.steps.tolist() == [10, 1000, 10**5, 10**7, 10**9]
    assert np.isnan(data.simulated).tolist() == [False, True, True, True, True]
    assert (np.diff(data.certified) > 0).all()
    assert data.certified[-1] == cert.risk
    axes = data.plot().axes.flat[0]
    assert axes.get_xscale() == "log"
    assert axes.get_ylim()[0] < data.certified[0]


def test_a_file_without_leaves_cannot_state_a_risk_per_hour(saved, tmp_path):
    data = json.loads(saved.read_text())
    pattern, no_actions = data["pattern"], packed(np.zeros(0, dtype=np.uint8))
    data["risk"] = pattern["risk"] = 1
    pattern.update(actions=no_actions, by_limit=dict.fromkeys(pattern["by_limit"], 1))
    pattern["steady"].update(actions=no_actions, start_risk=0, risk_per_step=0, risk_per_hour=0)
    (tmp_path / "b.json").write_text(json.dumps(data))
    with pytest.raises(ValueError, match="fails its check"):
        ncs.load_certificate(tmp_path / "b.json").check()


def test_steady_running_is_not_accepted_after_a_start_that_proves_nothing(tmp_path):
    """A loop that settles beyond its limit never enters it again, but is not safe per hour."""
    loop, _, spec = tracker(ncs.Channel(), limit=50)
    ncs.barrier_verify(loop, spec, **QUICK).save(tmp_path / "a.json")
    data = json.loads((tmp_path / "a.json").read_text())
    beyond = spec.with_(exogenous={"r": [0, 0.5, 100], "load": spec.exogenous["load"]})
    data["spec"], pattern = encode_spec(beyond), data["pattern"]
    data["risk"] = pattern["risk"] = 1
    pattern["by_limit"] = dict.fromkeys(pattern["by_limit"], 1)
    pattern["steady"].update(start_risk=1, risk_per_step=1e-15, risk_per_hour=3.6e-10)
    (tmp_path / "a.json").write_text(json.dumps(data, default=np.ndarray.tolist))
    with pytest.raises(ValueError, match="proves nothing for the start"):
        ncs.load_certificate(tmp_path / "a.json").check()


def test_a_barrier_that_does_not_decay_still_counts_the_inputs():
    loop, _, spec = tracker(LINKS["lossy"], limit=50, horizon=20, reference=[5])
    problem = pose(close(loop, None), spec)
    centre = BarrierCentre(problem, moving_steps(problem))
    P = np.diag(100.0 ** np.arange(centre.problem.dynamics.size))[None]
    barrier = recompute(centre, P, "sdp", facing_covers)
    assert barrier.decay > 1
    # On the centre the barrier is 0, so c alone must cover what one step adds.
    residuals = centre.residuals[:, 0, :, 0]
    added = np.einsum("mi,ij,mj->m", residuals, P[0], residuals) @ centre.problem.dynamics.choice
    assert barrier.c >= added.max() > 0
