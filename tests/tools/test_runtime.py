"""Workers and progress bars."""

import io
import sys
import threading
import warnings
from types import SimpleNamespace

import control as ct
import joblib
import pytest
from loops import scalar
from threadpoolctl import ThreadpoolController

import control_ncs as ncs
from control_ncs._tools._runtime import one_thread, parallel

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


@pytest.mark.parametrize("backend", ["threading", "multiprocessing"])
def test_other_backends_give_the_same_results_and_leave_no_trace(serial, backend, capfd):
    filters = list(warnings.filters)
    with joblib.parallel_config(backend=backend):
        assert results(2) == serial
    assert warnings.filters == filters
    assert capfd.readouterr().out == ""


def test_a_backend_that_cannot_stream_returns_every_result_in_order():
    with joblib.parallel_config(backend="multiprocessing", n_jobs=2):
        squares = list(parallel("squares", pow, ((i, 2) for i in range(75)), 75, None))
    assert squares == [i * i for i in range(75)]


def test_blas_is_limited_until_the_last_thread_leaves_and_then_restored():
    blas = ThreadpoolController().select(threading_layer="pthreads")
    if not any(library["num_threads"] > 1 for library in blas.info()):
        pytest.skip("no BLAS here shares several threads across the process")
    entered, may_leave = threading.Event(), threading.Event()

    def counts():
        return [library["num_threads"] for library in blas.info()]

    def outlast():
        with one_thread():
            entered.set()
            may_leave.wait(60)

    with blas.limit(limits=None):  # restores the machine's own setting
        blas.limit(limits=2)
        before = counts()
        with joblib.parallel_config(backend="threading"):
            inside = list(parallel("counts", counts, [()] * 8, 8, 2))
        assert before not in inside
        assert counts() == before

    before, other = counts(), threading.Thread(target=outlast)
    with one_thread():
        limited = counts()
        other.start()
        entered.wait(60)
    meanwhile = counts()
    may_leave.set()
    other.join()
    assert meanwhile == limited
    assert counts() == before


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


@pytest.mark.parametrize("ipykernel_is_loaded", [False, True])
@pytest.mark.parametrize("kind", ["logger", "closed", "none", "deleted"])
def test_work_goes_on_without_a_usable_stderr(kind, ipykernel_is_loaded, monkeypatch):
    expected = ncs.barrier_verify(NET, 0.5, SPEC, effort=0.01).risk
    written, closed = [], io.StringIO()
    closed.close()
    logger = SimpleNamespace(write=written.append, flush=lambda: None)
    with monkeypatch.context() as patch:
        patch.setattr("control_ncs._tools._runtime._QUIET_SECONDS", 0)
        if ipykernel_is_loaded:
            patch.setitem(sys.modules, "ipykernel", SimpleNamespace())
        if kind == "deleted":
            patch.delattr(sys, "stderr")
        else:
            patch.setattr(sys, "stderr", {"logger": logger, "closed": closed, "none": None}[kind])
        risk = ncs.barrier_verify(NET, 0.5, SPEC, effort=0.01).risk
    assert risk == expected
    assert not written
