"""The sampled bound of loops with nonlinear blocks, parameters and Bounded inputs."""

import json
import math
import pickle

import control as ct
import joblib
import numpy as np
import pytest
import real_plants
from certificate.test_checker import modules_run_by, searches
from modes import only_if_full
from scipy.stats import norm

import control_ncs as ncs


def certify(loop, spec, effort=2e-4, **options):
    options = {"seed": 0, "n_jobs": 1, "method": "sampled"} | options
    return ncs.barrier_verify(loop, spec, confidence=1 - 1e-6, effort=effort, **options)


def one_step(function, limit=3.0, parameter=(0, 1), start=(0, 0)):
    """x' = function(x, p) + a standard normal number, which must stay below the limit."""
    block = ct.nlsys(
        lambda t, x, u, params: [function(x[0], params["p"]) + u[0]], None, name="block",
        params={"p": 0.5}, states=["x"], inputs="w", outputs="x", dt=1,
    )  # fmt: skip
    spec = ncs.SafetySpec(
        {"block.x": start}, safe={"x": (None, limit)}, parameters={"block.p": parameter}, horizon=1
    )
    return ncs.interconnect([block], 1, noise={"w": 1}), spec


def test_the_bound_is_just_above_a_known_risk():
    cert = certify(*one_step(lambda x, p: x + np.sin(np.pi * p), start=(-1, 0.5)), effort=5e-4)
    assert norm.sf(1.5) < cert.risk < 1.6 * norm.sf(1.5)
    assert "block.p" in str(cert) and "Runge" not in str(cert)


@pytest.mark.parametrize(
    "function",
    [
        lambda x, p: 2 * np.exp(-(((p - 0.3217) / 1e-9) ** 2)),
        lambda x, p: 2.0 if 0.3217 < p < 0.3217 + 1e-12 else 0.0,
        lambda x, p: np.interp(p, [0.3217, 0.32170001, 0.32170002], [0, 2, 0]),
    ],
    ids=["peak", "branch", "table"],
)
def test_a_spike_that_no_trial_meets_is_covered(function):
    assert norm.sf(1) < certify(*one_step(function), effort=1e-3).risk < 2 * norm.sf(1)


def test_leaving_a_domain_is_a_failure_and_is_named():
    cert = certify(*one_step(lambda x, p: -1 / (p - 0.3217) ** 2))
    assert cert.risk == 1
    assert "division or power in block may leave its domain" in cert.reason
    assert certify(*one_step(lambda x, p: -np.sqrt(p))).risk < 0.1


@pytest.mark.parametrize(
    "function",
    [
        lambda x, p: math.sqrt(x) if x > 0 else 0,
        lambda x, p: 0 if x <= 0 else np.sqrt(p * x),
        lambda x, p: np.where(x > 0, x**1.5, -1),
        lambda x, p: np.sqrt(x) if x >= 0 else np.sqrt(-x),
        lambda x, p: np.sqrt(x - p) if x > p else -np.sqrt(p - x),
        lambda x, p: 1 - np.sqrt(x - 0.1) if x > 0.1 else 1,
    ],
)
def test_a_guarded_root_is_defined(function):
    """The largest value of each function is 1."""
    assert (
        norm.sf(1)
        < certify(*one_step(function, 2, start=(-0.7, 1)), effort=3e-4).risk
        < 2 * norm.sf(1)
    )


@pytest.mark.parametrize(
    "function",
    [
        lambda x, p: math.sqrt(x) if x > -1e-9 else 0,
        lambda x, p: np.sqrt(x) if x > 0 or 0.3 < p < 0.3 + 1e-9 else 0,
        lambda x, p: -np.log(x) if x > 0 else 0,
    ],
)
def test_a_guard_that_is_not_enough_leaves_every_run_bad(function):
    assert certify(*one_step(function, 2, start=(-0.7, 1))).risk == 1


def test_a_condition_that_raises_is_not_folded_away_with_a_constant_input():
    block = ct.nlsys(
        lambda t, x, u, params: np.where(math.log(x[0]) > 0, u[0] * x, 0), None,
        name="block", states="x", inputs="gain", outputs="x", dt=1,
    )  # fmt: skip
    loop, given = (
        ncs.interconnect([block], 1, inputs="gain"),
        {"safe": {"x": (-5, 5)}, "horizon": 1},
    )
    raising, defined = (
        certify(loop, ncs.SafetySpec({"block.x": (low, 2)}, exogenous={"gain": 0}, **given)).risk
        for low in (-1e-6, 1e-6)
    )
    assert defined < 0.1 and raising == 1


def test_a_jump_that_keeps_runs_undecided_is_named():
    loop, spec = one_step(lambda x, p: 0.5 * x - 3 * np.sign(x - x) + 0 * p, limit=2, start=(0, 1))
    assert "the sign in block may jump" in certify(loop, spec).sampled.note


@pytest.mark.full
def test_a_range_that_keeps_runs_undecided_is_named():
    def cancelling(x, p):
        return 1e3 * (np.sin(p) ** 2 + np.cos(p) ** 2 - 1)

    cert = certify(*one_step(cancelling, parameter=(0, 1e4), start=(0, 0.1)))
    assert "the range of block.p is too wide" in cert.reason


@pytest.mark.parametrize(
    ("starts", "largest"),
    [
        (ncs.Ellipsoid([0.1, 0], np.diag([1, 0.25])), 0.1 + np.sqrt(2)),
        only_if_full(ncs.Polytope([[1, 2], [-1, 0], [0, -1]], [1.5, 0, 0]), 1.5),
    ],
)
def test_starts_need_not_fill_a_box(starts, largest):
    block = ct.nlsys(
        lambda t, x, u, params: [np.abs(x[0] + 2 * x[1]) + u[0], 0], None,
        name="block", states=["a", "b"], inputs="w", outputs=["a", "b"], dt=1,
    )  # fmt: skip
    loop = ncs.interconnect([block], 1, noise={"w": 1})
    cert = certify(loop, ncs.SafetySpec(starts, safe={"a": (None, 2.5)}, horizon=1), effort=2e-3)
    assert norm.sf(2.5 - largest) < cert.risk < 1.7 * norm.sf(2.5 - largest)


@pytest.fixture(scope="module")
def cruise():
    loop, spec = real_plants.real_cruise(limit=1.0)
    return certify(loop, spec, effort=1e-3)


def test_a_saved_bound_is_redrawn_without_a_search(cruise, tmp_path):
    assert cruise.sampled.bad_runs > 0 and cruise.risk < 0.5
    assert "1 Runge-Kutta step" in str(cruise) and "car.mass" in str(cruise)
    cruise.save(tmp_path / "cruise.json")
    run = modules_run_by(lambda: ncs.load_certificate(tmp_path / "cruise.json").check())
    assert "control_ncs._simulation.enclosed._halving" in run
    assert not {*filter(searches, run)}
    assert pickle.loads(pickle.dumps(cruise)).check()


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda bound: bound.update(bad_runs=0), "count of bad runs"),
        (lambda bound: bound.update(plan=None), "missing"),
        (lambda bound: bound["plan"].update(halvings=[7] * 12), "does not fit"),
        (lambda bound: bound["plan"].update(first=9), "does not fit"),
        (lambda bound: bound["plan"].update(metric=[1, 2]), "does not fit"),
    ],
)
def test_an_altered_file_fails_its_check(cruise, tmp_path, change, complaint):
    cruise.save(path := tmp_path / "cruise.json")
    data = json.loads(path.read_text())
    change(data["sampled"])
    path.write_text(json.dumps(data))
    with pytest.raises(ValueError, match=complaint):
        ncs.load_certificate(path).check()


@pytest.mark.parametrize("backend", ["threading", only_if_full("loky")])
def test_workers_do_not_change_the_bound(backend):
    case = real_plants.crane(limit=0.6, horizon=40)
    alone = certify(*case)
    with joblib.parallel_config(backend):
        assert certify(*case, n_jobs=2).risk == alone.risk < 1
    assert alone.sampled.runs > 512 and alone.sampled.bad_runs > 0


def lag(gain=0.5, loss=0.1):
    plant = ct.nlsys(
        lambda t, x, u, params: params["a"] * x + np.tanh(u[0]) + u[1] + u[2], None, name="plant",
        params={"a": 1}, states=["x"], inputs=["u", "d", "w"], outputs="x", dt=1,
    )  # fmt: skip
    law = ct.ss([], [], [], -gain, 1, inputs="x", outputs="c")
    link = ncs.Link(ncs.Channel(loss=loss), "c", "u", missing="zero")
    return ncs.interconnect([plant, law, link], 1, inputs="d", noise={"w": 0.01})


LAG_SPEC = ncs.SafetySpec(
    safe={"x": (-0.6, 0.6)},
    parameters={"plant.a": (0.95, 1.05)},
    exogenous={"d": ncs.Bounded(-0.02, 0.02)},
    horizon=15,
)
QUICK = {"confidence": 0.999, "effort": 2e-4, "seed": 0, "n_jobs": 1}


@pytest.mark.full
def test_a_sweep_covers_the_ranges():
    risks = ncs.sweep(lag(), LAG_SPEC, delays=[0], losses=[0, 0.9], **QUICK).risks
    assert risks[0, 0] < 0.05 < 0.2 < risks[0, 1]


@pytest.mark.full
def test_margins_and_tuning_cover_the_ranges():
    margin = ncs.loss_margin(lag(), spec=LAG_SPEC, risk=0.1, **QUICK)
    assert margin > 0.1
    assert ncs.estimate_risk(lag(loss=margin), LAG_SPEC, seed=0, runs=2000).estimate < 0.1
    assert ncs.tune(lag, {"gain": 0.02}, LAG_SPEC, **QUICK).certificate.risk < 0.1


def test_loops_that_are_too_large_are_refused():
    loop, _ = real_plants.crane()
    with pytest.raises(ValueError, match="above the limit of 1,000,000; shorten the horizon"):
        certify(loop, real_plants.crane(horizon=400_000)[1])
    link = ncs.Link(ncs.Channel(300), "wind", "late")
    spec = ncs.SafetySpec(exogenous={"wind": ncs.Bounded(0, 1)}, safe={"late": (-2, 2)}, horizon=9)
    with pytest.raises(ValueError, match="300 states, above the limit of 200"):
        certify(ncs.interconnect([link], 1, inputs="wind"), spec)


def test_a_constant_gear_picks_its_ratio_and_a_lambda_pickles():
    car = ct.nlsys(
        lambda t, x, u, p: [9, 1, 9][int(u[0]) - 1] * u[1] - x, None,
        inputs=["gear", "w"], outputs="v", states="v",
    )  # fmt: skip
    loop = ncs.interconnect([car], 0.1, inputs="gear", noise={"w": 1})
    spec = ncs.SafetySpec(safe={"v": (-1, 1)}, exogenous={"gear": 2}, horizon=5)
    cert = ncs.barrier_verify(loop, spec, confidence=0.99, effort=1e-4, seed=0)
    assert cert.risk < 0.05
    pickle.loads(pickle.dumps(cert)).check()
