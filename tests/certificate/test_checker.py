"""A check needs no search, forecast or solver, so that a search can change and files still pass."""

import sys
from pathlib import Path

import control as ct
import numpy as np
import pytest
from test_package import import_graph

import control_ncs as ncs

OLD_FILES = sorted((Path(__file__).parents[1] / "data").glob("certificate_v*.json"))
SEARCHING = {"_search", "_forecast", "_descent", "_sdp", "_design", "picos", "cvxopt"}


def searches(module):
    return bool(SEARCHING & set(module.split(".")))


def test_what_loads_and_checks_a_certificate_imports_no_search():
    graph, reached = import_graph(), set()
    waiting = ["control_ncs._certificate._result"]
    while waiting:
        if (name := waiting.pop()) not in reached:
            reached.add(name)
            package = name.rpartition(".")[0]
            waiting += [*graph.get(name, ()), *([package] if "." in package else [])]
    assert "control_ncs._bounds.pattern._gaussian" in reached
    assert not {name for name in reached if searches(name)}


def modules_run_by(action):
    """Return the modules of all Python functions that an action calls."""
    seen = set()
    sys.settrace(lambda frame, event, argument: seen.add(frame.f_globals.get("__name__", "")))
    try:
        assert action()
    finally:
        sys.settrace(None)
    return seen


@pytest.mark.parametrize("path", OLD_FILES, ids=lambda path: path.stem)
def test_an_old_file_passes_without_running_a_search(path):
    assert not {*filter(searches, modules_run_by(lambda: ncs.load_certificate(path).check()))}


def question(horizon):
    """A loop with a box and an ellipsoid to keep out of, an ellipsoid to stay in, and an input."""
    plant = ct.ss(
        [[0.6, 0.2], [0, 0.7]], [[0, 1, 1], [1, 0, 0.5]], np.eye(2), 0, 1,
        inputs=["u", "d", "w"], outputs=["p", "q"], states=["p", "q"], name="plant",
    )  # fmt: skip
    gain = ct.ss([], [], [], -0.3, 1, inputs="q", outputs="c")
    link = ncs.Link(ncs.Channel(loss=0.1), "c", "u")
    loop = ncs.interconnect([plant, gain, link], 1, inputs="d", noise={"w": 0.01})
    obstacles = ncs.Box([0.9, 0.2], [2, 2]), ncs.Ellipsoid([-1.5, 0], 0.3 * np.eye(2))
    return loop, ncs.SafetySpec(
        {"plant.p": (-0.1, 0.1), "plant.q": (-0.1, 0.1)},
        safe={("p", "q"): ncs.Ellipsoid([0, 0], 4 * np.eye(2))},
        unsafe=[{("p", "q"): one} for one in obstacles],
        exogenous={"d": 0.05},
        horizon=horizon,
    )


def change_the_heuristics(patch):
    """Make other choices everywhere, also in the recipes that only old files may need."""
    tilted = lambda region, point, covariance: facing(region, point + 0.2, covariance)  # noqa: E731
    from control_ncs._problem._covers import multipliers_facing as facing

    for module in ("_problem._forecast", "_bounds.moments._version2", "_bounds.barrier._version2"):
        patch.setattr(f"control_ncs.{module}.multipliers_facing", tilted)
    patch.setattr("control_ncs._bounds.barrier._search.moving_steps", lambda problem: 5)
    patch.setattr(
        "control_ncs._bounds.pattern._search._covers._gradient",
        lambda forecast, rows, bounds: np.tile([1.0, 0.0], (len(rows) - 1, 1)),
    )


@pytest.mark.parametrize("method", ["pattern", "moments", "barrier"])
def test_a_new_file_passes_under_other_heuristics_and_runs_no_recipe(method, tmp_path):
    usual = ncs.barrier_verify(*question(20), method=method, effort=0.01)
    usual.save(tmp_path / "usual.json")
    with pytest.MonkeyPatch.context() as patch:
        change_the_heuristics(patch)
        other = ncs.barrier_verify(*question(20), method=method, effort=0.01)
        assert ncs.load_certificate(tmp_path / "usual.json").check()
    other.save(tmp_path / "other.json")
    assert other.risk != usual.risk < 1
    run = modules_run_by(lambda: ncs.load_certificate(tmp_path / "other.json").check())
    assert f"control_ncs._bounds.{method}._record" in run
    assert not {name for name in run if searches(name) or name.endswith("_version2")}
