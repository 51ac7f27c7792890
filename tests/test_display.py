"""How results show themselves, as text and in a notebook."""

import inspect
import re
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import control as ct
import diagrams
import nbformat
import numpy as np
import pytest
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from loops import scalar
from nbclient import NotebookClient

import control_ncs as ncs
from control_ncs import published
from control_ncs._tools._display import Report, numbers_text

NET = ncs.NetworkedSystem(
    ct.ss(0.3, 1, 1, 0, dt=0.5), ncs.Channel(1, 0.05), ncs.Channel(loss=0.01), process_noise=0.1
)
SPEC = ncs.SafetySpec(ncs.Box(-0.2, 0.2), safe=ncs.Box(-1.5, 1.5), horizon=8)
# These print as the call that makes them, or as a line, which also suits a notebook.
ONE_LINERS = {
    *("Box", "Ellipsoid", "Polytope", "Uncertain", "ObserverFeedback", "Predictor"),
    *("Channel", "GilbertLoss", "MarkovLoss", "Link", "NoSolutionError"),
    *("Task", "Window", "Bounded"),
}


@pytest.fixture(scope="module")
def results():
    def verify(method, **options):
        return ncs.barrier_verify(NET, 0.1, SPEC, method=method, **{"effort": 0.01} | options)

    cert, pair = verify("best"), NET.augment(0.1)
    estimate = ncs.estimate_risk(NET, 0.1, SPEC, method="monte_carlo", runs=100, seed=0)
    solution = published.solve_assumption(NET, K=0.1)
    avoid = SPEC.with_(safe=None, unsafe=ncs.Box(5, 6))
    found = [
        *(cert, cert.pattern, cert.barrier, verify("moments").moments),
        verify("sampled", confidence=0.999, effort=1e-4, seed=0, n_jobs=1).sampled,
        *(estimate, estimate.failure, ncs.risk_response(cert, 2, effort=0.01, runs=100)),
        *(pair, pair.jump, pair.jump.moments(3, 1), ncs.simulate(NET, 0.1, 8, runs=3, seed=0)),
        ncs.sweep(NET, 0.1, SPEC, [0], [0.1], effort=0.01),
        ncs.Channel.from_trace(sequence=[1, 2, 5, 4, 4, 8]).fit,
        *diagrams.cruise(),
        *(solution, solution.model, published.algorithm2(solution, avoid, ncs.Box(-1, 1))),
    ]
    return {type(one).__name__: one for one in found}


def words(text):
    return re.findall(r"[\w.<=>%]+", text)


def test_every_public_class_has_a_form_of_its_own():
    for module in (ncs, published):
        for name in module.__all__:
            if inspect.isclass(item := getattr(module, name)):
                assert item.__repr__ is not object.__repr__, name
                assert hasattr(item, "_repr_html_") == (name not in ONE_LINERS), name


def test_the_text_is_short_and_the_notebook_shows_the_same(results):
    for name, result in results.items():
        text, page = str(result), ElementTree.fromstring(result._repr_html_())
        assert "array(" not in text and len(text.splitlines()) < 20, name
        assert not re.search(r"\d{11}", text), name
        assert words(" ".join(page.itertext()))[-len(words(text)) :] == words(text), name


@pytest.mark.parametrize("name", ["Barrier", "PatternBound", "MomentBound", "SampledBound"])
def test_a_bound_is_rounded_up_and_claims_nothing_at_1(results, name):
    assert "risk <= 0.00124" in repr(replace(results[name], risk=0.00123001)).splitlines()[0]
    nothing = repr(replace(results[name], risk=1.0, note="a reason"))
    assert "nothing is proven" in nothing and "a reason" in nothing and "risk <=" not in nothing


def test_a_barriers_inequalities_stay_true_as_shown(results):
    numbers = {"eta": 0.10000001, "beta": 1.9999999, "decay": 0.50000001, "c": 0.20000001}
    text = repr(replace(results["Barrier"], **numbers))
    for shown in ("eta = 0.100001", "beta = 1.99999", "0.500001 B + 0.200001"):
        assert shown in text
    assert repr(ncs.Barrier()) == "Quadratic barrier: nothing is proven"


def test_a_sampled_bound_states_its_confidence(results):
    assert "with confidence 0.999 " in repr(results["SampledBound"]).splitlines()[0]


def test_risk_against_time_keeps_bounds_and_estimates_apart():
    data = ncs.RiskResponse(
        np.array([10, 2000]),
        np.array([0.012301, 0.5]),
        np.array([0.002301, np.nan]),
        np.array([[0.001, 0.004], [np.nan, np.nan]]),
        dt=0.1,
        confidence=0.99,
    )
    assert repr(data).splitlines()[1:] == [
        "   step  time [s]  certified  estimate    95% interval",
        "     10         1     0.0124    0.0023  0.001 to 0.004",
        "  2,000       200        0.5         -               -",
        "  - The certified bounds hold from every start, with confidence 0.99.",
        "  - The estimates are simulated from one bad start, and are not proofs.",
    ]


def test_moments_show_the_last_mean_and_standard_deviation():
    jump = ncs.JumpSystem([0.6], [1], noise_covariance=16)
    assert re.search(r"mean at step 1 +\[3\]\n.* at step 1 +\[4\]", repr(jump.moments(1, 5)))
    assert re.search(r"standard deviation +\[5\]", repr(jump.steady_state()))


def test_a_response_counts_its_lost_packets():
    text = repr(ncs.simulate(scalar(0.5, ncs.Channel(loss=1)), 0.1, 7, runs=3))
    assert "uplink lost 21 of 21 packets" in text and "downlink lost 0 of 21 packets" in text


def test_a_specification_prints_as_its_conditions():
    spec = ncs.SafetySpec(
        initial={"x": 1},
        unsafe={"a": (2, None), "b": (None, 3)},
        safe={("a", "b"): ncs.Ellipsoid([0, 0], np.diag([81, 64]))},
        exogenous={"r": ncs.Uncertain(0, 2, shape=[0, 1])},
        duration=3,
    )
    assert str(spec).splitlines() == [
        "Safety specification over 3 s",
        "  initial    x = 1",
        "             other states at 0",
        "  exogenous  r = any constant from 0 to 2, times [0, 1]",
        "  safe       (a, b) in an ellipsoid about [0, 0], with half-widths [9, 8]",
        "  unsafe[0]  a >= 2 and b <= 3",
    ]


def test_an_estimate_shows_no_negative_zero():
    inputs = {"d": np.array([-0.0, -1e-9, -1.0]), "r": -0.0}
    estimate = ncs.RiskEstimate(0.5, (0.4, 0.6), 0.95, "importance", 9, {}, exogenous=inputs)
    assert "inputs: d = [0.0, 0.0, -1.0], r = 0" in repr(estimate)
    assert "start: [0, 1]" in repr(replace(estimate, initial_state=np.array([-0.0, 1])))


def test_a_users_names_are_text_and_not_markup():
    name = "<i>a & b</i>"
    page = ElementTree.fromstring(Report(name, [(name, name)], [name], (name, name)).html())
    assert list(page.itertext()) == [name] * 6


def test_a_grid_has_its_labels_on_the_left_and_its_numbers_on_the_right():
    report = Report("Title", [("k", "1"), ("long", "100")], ["A note."], ("", "to"))
    assert report.text() == "Title\n         to\n  k       1\n  long  100\n  - A note."


def test_long_arrays_are_cut_short():
    assert numbers_text(np.arange(10**6)) == "[0, 1, 2, 3, 4, 5 and 999,994 more]"


CELLS = [
    """
%matplotlib inline
import control as ct, control_ncs as ncs, joblib
from control_ncs._tools import _runtime
_runtime._QUIET_SECONDS = 0
net = ncs.NetworkedSystem(ct.ss(1, 1, 1, 0, dt=1), process_noise=0.01)
spec = ncs.SafetySpec(ncs.Box(0, 0), safe=ncs.Box(-1, 1), horizon=5)
""",
    """
with joblib.parallel_config(backend="threading"):
    grid = ncs.sweep(net, 0.5, spec, [0, 1], [0.1], method="pattern", effort=0.01, n_jobs=2)
grid
""",
    "grid.plot();",
    """
import signal
with _runtime.progress("work", 2) as advance:
    advance(1)
    signal.raise_signal(signal.SIGINT)
""",
]


def test_in_a_real_kernel():
    notebook = nbformat.v4.new_notebook(cells=[*map(nbformat.v4.new_code_cell, CELLS)])
    # With no folders of kernels to search, the kernel is this very Python.
    manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    client = NotebookClient(notebook, manager, allow_errors=True, timeout=300)
    client.execute(cwd=Path(__file__).parents[1], cleanup_kc=True)
    setup, (bar, table), (picture,), (stopped, error) = (cell.outputs for cell in notebook.cells)
    assert not setup
    assert bar.data["text/plain"].startswith("sweep: 100%")
    assert '<progress value="1.000"' in bar.data["text/html"]
    assert "<table" in table.data["text/html"] and "image/png" in picture.data
    assert stopped.data["text/plain"].startswith("work: stopped at 50%")
    assert error.ename == "KeyboardInterrupt"
