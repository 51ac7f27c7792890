"""Workers and progress bars."""

import io
import sys

import control as ct
import joblib
import pytest
from loops import scalar

import control_ncs as ncs

NET = scalar(1, ncs.Channel(1, 0.1), process_noise=0.03)
SPEC = ncs.SafetySpec(ncs.Box(-0.1, 0.1), safe=ncs.Box(-1, 1), horizon=10)


def results(n_jobs):
    estimates = [
        ncs.estimate_risk(NET, 0.5, SPEC, method=method, runs=70_000, seed=3, n_jobs=n_jobs)
        for method in ("monte_carlo", "importance")
    ]
    sweeps = [
        ncs.sweep(NET, K, SPEC, [0, 1], [0.1], effort=0.01, n_jobs=n_jobs)
        for K in (None, ct.tf(0.4, 1))
    ]
    return [(e.estimate, e.interval) for e in estimates], [s.risks.tolist() for s in sweeps]


@pytest.fixture(scope="module")
def serial():
    return results(1)


def test_results_do_not_depend_on_the_number_of_workers(serial):
    assert results(2) == serial


def test_results_are_the_same_on_a_dask_cluster(serial):
    distributed = pytest.importorskip("distributed", reason="the dask extra is not installed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        with joblib.parallel_config(backend="dask"):
            assert results(-1) == serial
        assert all(client.run(lambda: "control_ncs" in sys.modules).values())


@pytest.mark.parametrize("terminal", [False, True])
def test_only_a_terminal_gets_a_bar_and_only_the_outermost(terminal, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr("control_ncs._tools._runtime._QUIET_SECONDS", 0)
    ncs.barrier_synthesize(NET, SPEC, effort=0.01)
    assert ("synthesis" in screen.getvalue()) == terminal
    assert "pattern bound" not in screen.getvalue()
