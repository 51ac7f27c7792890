"""What `tune` promises, on loops whose best parameters are known."""

import io
import pickle
import pickletools
import sys

import control as ct
import joblib
import numpy as np
import pytest
from loops import scalar
from modes import only_if_full, quick_part
from scipy.stats import norm

import control_ncs as ncs
from control_ncs._design.tuning._search import _tidied
from control_ncs._design.tuning._space import Axes, check_space

# Without delay or loss, x' = (1.2 - k) x + w is safest at the deadbeat gain of 1.2.
NET = scalar(1.2, process_noise=1)
SPEC = ncs.SafetySpec(ncs.Box(-1, 1), safe=ncs.Box(-4, 4), horizon=12)
QUICK = {"method": "pattern", "effort": 0.002}
SAMPLED = {"method": "sampled", "effort": 1e-4, "confidence": 0.999, "seed": 1}


def gain(k):
    return NET, k


def pi_loop(kp, ki):
    blocks = [
        ct.ss(1, [[1, 1, 1]], 1, 0, 1, inputs=["u", "load", "w"], outputs="y", name="plant"),
        ncs.Link(ncs.Channel(1, ncs.GilbertLoss(0.05, 2)), "y", "seen"),
        ct.ss(1, 1, -ki, -kp, 1, inputs="seen", outputs="u", name="pi"),
    ]
    return ncs.interconnect(blocks, dt=1, inputs="load", noise={"w": 0.01})


PI_SPEC = ncs.SafetySpec(safe={"y": (-1, 1)}, exogenous={"load": ncs.Uncertain(0, 0.1)}, horizon=25)


@pytest.mark.parametrize("start", quick_part([0, 0.5, -3, 40, 1e-5], [0, 40]))
def test_the_best_gain_is_found_from_any_start(start):
    found = ncs.tune(gain, {"k": start}, SPEC, **QUICK)
    assert found.parameters["k"] == pytest.approx(1.2, abs=0.1)
    assert found.start_risk == ncs.barrier_verify(NET, start, SPEC, **QUICK).risk > found.risk
    assert found.risk == ncs.barrier_verify(NET, found.parameters["k"], SPEC, **QUICK).risk
    assert found.confidence == 1 and not found.skipped


@pytest.mark.parametrize("start", quick_part([(0, 0), (-1e-6, 1e5)], [(-1e-6, 1e5)]))
def test_scales_and_signs_may_differ(start):
    net = ncs.NetworkedSystem(ct.ss(1.2 * np.eye(2), np.eye(2), np.eye(2), 0, 1), process_noise=1)
    spec = ncs.SafetySpec(ncs.Box([0, 0], [0, 0]), safe=ncs.Box([-4, -4], [4, 4]), horizon=12)

    def build(small, large):
        return net, np.diag([-2e5 * small, 1e-6 * large])

    found = ncs.tune(build, {"small": start[0], "large": start[1]}, spec, **QUICK)
    assert np.diag(found.certificate.K) == pytest.approx([1.2, 1.2], abs=0.15)


@pytest.mark.parametrize(
    ("start", "bounds", "best"),
    [
        (0.5, (0, 0.9), 0.9),
        only_if_full(3, (1.6, None), 1.6),
        (0.7, (0.7, 0.7), 0.7),
        (1.5, (1.49, 1.5), 1.49),
    ],
)
def test_build_is_never_called_outside_the_bounds(start, bounds, best):
    seen = []
    found = ncs.tune(
        lambda k: seen.append(k) or gain(k), {"k": start}, SPEC, bounds={"k": bounds}, **QUICK
    )
    assert found.parameters["k"] == pytest.approx(best, rel=2e-3)
    assert bounds[0] <= min(seen) and max(seen) <= (bounds[1] or np.inf)
    assert found.tried == len(set(seen))


def test_a_parameter_without_effect_keeps_its_value():
    found = ncs.tune(lambda k, idle: gain(k), {"k": 0.3, "idle": 0.123456789}, SPEC, **QUICK)
    assert found.parameters["idle"] == 0.123456789 and found.risk < found.start_risk


@pytest.mark.parametrize(("tilt", "sign"), [(0.003, 1), (0.05, -1)])
def test_a_sign_changes_only_for_a_clear_gain(tilt, sign):
    """The search is made to end at -1, which is better than +1 by the tilt alone."""
    space = check_space({"d": 3}, None)

    def scores(points):
        return np.array([8 * (tilt * d + (abs(d) - 1) ** 2) for [d] in points])

    axes = Axes(space, space.start, space.start)
    assert _tidied(space, axes, np.array([-1.0]), scores) == [sign]


def test_the_start_is_kept_if_the_search_is_misled(monkeypatch):
    monkeypatch.setattr("control_ncs._design.tuning._tune.safest", lambda *_: np.array([0.3]))
    found = ncs.tune(gain, {"k": 1.2}, SPEC, **QUICK)
    assert found.parameters == {"k": 1.2} and found.risk == found.start_risk
    assert str(found).startswith("Nothing better than the start")


@pytest.mark.parametrize("start", quick_part([0.5, 2], [2]))
def test_values_at_which_build_raises_are_skipped_and_reported(start):
    def build(k):
        if k > 1:
            raise RuntimeError("k < 1 or the motor burns")
        return gain(k)

    found = ncs.tune(build, {"k": start}, SPEC, **QUICK)
    assert 0.9 < found.parameters["k"] <= 1
    assert all(values["k"] > 1 for values, _ in found.skipped)
    assert {why for _, why in found.skipped} == {"RuntimeError: k < 1 or the motor burns"}
    assert f"Skipped {len(found.skipped)} of {found.tried}" in str(found)
    assert "k &lt; 1 or the motor burns" in found._repr_html_()
    assert (found.start_certificate is None) == (start > 1)


def test_a_start_whose_command_begins_beyond_its_limit():
    def build(k):
        plant = ct.ss(1.1, [[1, 1]], 1, 0, 1, inputs=["u", "w"], outputs="y", name="plant")
        law = ct.ss([], [], [], -k, 1, inputs="y", outputs="u")
        return ncs.interconnect([plant, law], dt=1, noise={"w": 0.01})

    spec = ncs.SafetySpec({"plant.x[0]": (-1, 1)}, safe={"u": (-0.6, 0.6), "y": (-2, 2)}, horizon=9)
    found = ncs.tune(build, {"k": 1}, spec, **QUICK)
    assert found.start_risk == 1 and found.risk < 1e-4 and "crosses the limit" in str(found)


def test_a_pi_loop_is_as_good_as_a_grid():
    options = SAMPLED | {"effort": 1e-3}
    found = ncs.tune(pi_loop, {"kp": 2, "ki": 1}, PI_SPEC, **options)
    grid = [pi_loop(kp, ki) for kp in (0.2, 0.35, 0.5) for ki in (0, 0.02, 0.05)]
    best = min(ncs.barrier_verify(loop, PI_SPEC, **options).risk for loop in grid)
    assert found.start_risk > 0.99 and found.risk < 1.2 * best < 0.1


def test_bursts_change_the_answer():
    """Holding a deadbeat command through a burst overshoots, however rarely that happens."""
    net = scalar(1, downlink=ncs.Channel(loss=ncs.GilbertLoss(1e-5, 4)), process_noise=1)
    spec = ncs.SafetySpec(ncs.Box(0, 0), safe=ncs.Box(-9, 9), horizon=20)
    found = ncs.tune(lambda k: (net, k), {"k": 1}, spec, **QUICK)
    assert found.parameters["k"] < 0.6 and found.risk < found.start_risk / 3


def test_the_barrier_is_polished_to_its_own_best():
    net = scalar(0.9, ncs.Channel(1, 0.1), process_noise=0.01)
    spec = ncs.SafetySpec(ncs.Box(-0.3, 0.3), safe=ncs.Box(-2, 2), horizon=10)
    found = ncs.tune(lambda k: (net, k), {"k": 0.1}, spec, method="barrier", effort=0.05)
    grid = [ncs.barrier_verify(net, k, spec, method="barrier") for k in (0.3, 0.6, 0.9, 1.2)]
    assert found.risk < 1.03 * min(cert.risk for cert in grid)


def test_a_long_mission():
    spec = ncs.SafetySpec(ncs.Box(-1, 1), safe=ncs.Box(-7, 7), horizon=10**6)
    found = ncs.tune(gain, {"k": 0}, spec, bounds={"k": (0, 2)}, **QUICK)
    assert found.start_risk == 1 and found.risk < 1.5 * 2e6 * norm.sf(7)


def test_too_many_modes_need_confidence():
    jitter = ncs.Channel(dict.fromkeys(range(1, 13), 1 / 12), ncs.GilbertLoss(0.05, 3))
    net, calls = scalar(1.02, jitter, process_noise=0.01), []
    spec = ncs.SafetySpec(ncs.Box(-0.1, 0.1), safe=ncs.Box(-1.2, 1.2), horizon=40)

    def build(k):
        calls.append(k)
        return net, ct.tf(k, 1, 1)

    with pytest.raises(ValueError, match="pass confidence"):
        ncs.tune(build, {"k": 0}, spec)
    assert calls == [0]
    found = ncs.tune(build, {"k": 0}, spec, **SAMPLED | {"method": "best"})
    assert found.risk < found.start_risk / 3


def test_a_parameter_may_change_the_links():
    def build(loss):
        return scalar(1.2, downlink=ncs.Channel(loss=loss), process_noise=1), 0.8

    found = ncs.tune(build, {"loss": 0.3}, SPEC, bounds={"loss": (0.05, 0.5)}, **QUICK)
    assert found.parameters["loss"] < 0.06


def outcome(n_jobs, **options):
    offset = 0.1  # a closure, which the standard pickle refuses
    found = ncs.tune(
        lambda kp: pi_loop(kp + offset, 0.02), {"kp": 1}, PI_SPEC, n_jobs=n_jobs, **options
    )
    return found.parameters, found.risk, found.start_risk, found.tried


def test_the_seed_decides_and_the_workers_do_not():
    assert outcome(1, **SAMPLED) == outcome(2, **SAMPLED) != outcome(1, **SAMPLED | {"seed": 2})


@pytest.mark.full  # the cluster below checks the same
def test_proofs_side_by_side_give_the_same():
    with joblib.parallel_config(backend="threading"):
        assert outcome(1, **QUICK) == outcome(2, **QUICK)


def test_a_dask_cluster_gives_the_same():
    distributed = pytest.importorskip("distributed", reason="the dask extra is not installed")
    options = {"processes": False, "n_workers": 2, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(dashboard_address=None, **options) as cluster,
        distributed.Client(cluster),
        distributed.get_task_stream() as stream,
        joblib.parallel_config(backend="dask"),
    ):
        on_cluster = outcome(-1, **QUICK)
    assert stream.data and on_cluster == outcome(1, **QUICK)


def test_the_result_prints_and_pickles():
    found = ncs.tune(lambda k: (NET, k), {"k": 0.5}, SPEC, **SAMPLED)
    title, _, row, risks = str(found).splitlines()
    assert title == "Tuned parameters, with confidence 0.999 for both risks"
    assert row.split() == ["k", "0.5", str(found.parameters["k"])]
    before, after = map(float, risks.split()[2:])
    assert 1 <= before / found.start_risk < 1.01 and 1 <= after / found.risk < 1.01
    assert all(word in found._repr_html_() for word in (title, *risks.split()))
    data = pickle.dumps(found, protocol=2)
    named = [text.split() for code, text, _ in pickletools.genops(data) if code.name == "GLOBAL"]
    assert {module for module, _ in named if "control_ncs" in module} == {"control_ncs"}
    assert str(pickle.loads(data)) == str(found)


def test_a_tie_and_a_changed_period_are_pointed_out():
    wide = SPEC.with_(safe=ncs.Box(-40, 40))
    assert "certified risks are equal" in repr(ncs.tune(gain, {"k": 0.5}, wide, **SAMPLED))

    def sampled_every(period):
        return ncs.NetworkedSystem.from_continuous(ct.ss(0, 1, 1, 0), period, noise_intensity=9), 1

    found = ncs.tune(sampled_every, {"period": 0.5}, SPEC, bounds={"period": (0.1, 1)}, **QUICK)
    assert "at 12 steps of 0.5 s before" in repr(found)


def test_a_hopeless_loop_says_why():
    found = ncs.tune(gain, {"k": -1}, SPEC, bounds={"k": (-2, -0.5)}, **QUICK)
    assert found.risk == 1 and f"because {found.certificate.reason}" in str(found)


def test_a_loop_that_is_safe_only_for_a_while_says_so():
    brief = ncs.SafetySpec(ncs.Box(0, 0), safe=ncs.Box(-6, 6), horizon=2)
    found = ncs.tune(gain, {"k": 0}, brief, bounds={"k": (0, 0.1)}, **QUICK)
    assert found.risk < 1e-3 and "not mean-square stable" in str(found)


def test_both_gains_of_an_observer():
    net = scalar(1.2, ncs.Channel(loss=0.05), process_noise=0.1, measurement_noise=0.1)
    found = ncs.tune(
        lambda K, L: (net, ncs.ObserverFeedback(K, L)), {"K": 0, "L": 0}, SPEC, **QUICK
    )
    textbook = ncs.ObserverFeedback(1.2, ct.dlqe(1.2, 1, 1, 0.1, 0.1)[0])
    assert found.risk < 1.2 * ncs.barrier_verify(net, textbook, SPEC, **QUICK).risk < 0.01


def test_a_terminal_gets_one_bar(monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr("control_ncs._tools._runtime._QUIET_SECONDS", 0)
    ncs.tune(gain, {"k": 1}, SPEC, **QUICK)
    assert "tuning" in screen.getvalue() and "forecast" not in screen.getvalue()


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"build": NET}, TypeError, "build must be a function"),
        ({"build": lambda k: NET}, TypeError, r"a pair \(net, K\)"),
        ({"build": lambda k: (pi_loop(k, 0), PI_SPEC)}, TypeError, "the diagram alone"),
        ({"build": lambda k: (NET, [k, k])}, ValueError, "shape"),
        ({"build": lambda k: 1 / 0}, ValueError, "cause was ZeroDivisionError"),
        ({"start": {"kp": 1}}, TypeError, "names in start, kp"),
        ({"start": {}}, ValueError, "start is empty"),
        ({"start": [1]}, TypeError, "start must be a dict"),
        ({"start": {"k": [1, 2]}}, TypeError, r"start\['k'\] must be a single number"),
        ({"start": {"k": np.nan}}, ValueError, r"start\['k'\] contains NaN"),
        ({"start": {f"k{i}": 1 for i in range(21)}}, ValueError, "limit of 20"),
        ({"bounds": {"kk": (0, 1)}}, ValueError, "did you mean 'k'"),
        ({"bounds": {"k": 2}}, TypeError, "must be a pair"),
        ({"bounds": {"k": (2, 0)}}, ValueError, "smaller one first"),
        ({"bounds": {"k": (2, 3)}}, ValueError, "outside its bounds"),
        ({"spec": None}, TypeError, "spec must be a SafetySpec"),
        ({"spec": ncs.SafetySpec(safe={"z": (-1, 1)}, horizon=3)}, ValueError, "names 'z'"),
        ({"method": "sampled"}, ValueError, "needs confidence"),
        (
            {"build": lambda k: (scalar(1, ncs.Channel(9000)), ct.tf(k, 1, 1))},
            ValueError,
            "too large to tune|above the limit",
        ),
    ],
)
def test_bad_input(change, error, words):
    with pytest.raises(error, match=words):
        ncs.tune(**{"build": gain, "start": {"k": 1}, "spec": SPEC} | change)
