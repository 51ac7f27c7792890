"""Names that Matplotlib would read as mathematics."""

import io
from xml.etree import ElementTree

import control as ct
import matplotlib.pyplot as plt
import pytest

import control_ncs as ncs

# The first is a formula, the second fails as one, and the others are neither.
STATE, LINK, OUTPUT, INPUT = "car$linearized$sampled", "fee_$_to_$", r"y\$", "cost$"
SPEC = ncs.SafetySpec(safe={f"{STATE}.v": (-1, 1)}, exogenous={INPUT: 1}, horizon=5)


@pytest.fixture(scope="module")
def loop():
    plant = ct.ss(0.5, 1, 1, 0, 0.1, inputs="$u$", outputs=OUTPUT, states="v", name=STATE)
    link = ncs.Link(ncs.Channel(1, 0.1), INPUT, "$u$", name=LINK)
    return ncs.interconnect([plant, link], 0.1, inputs=INPUT)


@pytest.fixture(scope="module")
def runs(loop):
    return ncs.simulate(loop, steps=200, runs=2, exogenous={INPUT: 1}, seed=0)


def texts(plot):
    """Return the texts as they are drawn. A formula is drawn in pieces, so it is not among them."""
    picture = io.StringIO()
    with plt.rc_context({"svg.fonttype": "none"}):
        plot.figure.savefig(picture, format="svg")
    return {one.text for one in ElementTree.fromstring(picture.getvalue()).findall(".//{*}text")}


@pytest.mark.parametrize("parse_math", [True, False])
def test_an_ensemble(runs, parse_math):
    with plt.rc_context({"text.parse_math": parse_math}):
        assert texts(ncs.ensemble_plot(runs, SPEC)) >= {f"{STATE}.v", INPUT}


def test_a_trajectory_whose_label_the_user_then_replaces_by_a_formula(runs):
    plot = ncs.trajectory_plot(runs, states=["$u$", OUTPUT])
    assert texts(plot) >= {"$u$", OUTPUT}
    plot.axes[0, 0].set_xlabel("$u$")
    assert "$u$" not in texts(plot)


@pytest.mark.parametrize(("window", "names"), [(None, {LINK}), ((0, 1), {LINK, INPUT, "$u$"})])
def test_packets(runs, window, names):
    assert texts(ncs.packet_plot(runs, window=window)) >= names


def test_a_sweep(loop):
    result = ncs.sweep(loop, SPEC, [1], [0.1], method="pattern", effort=0.01)
    assert texts(result.plot()) >= {f"{LINK} delay [steps]", f"{LINK} loss rate"}


def test_a_failure(loop):
    found = ncs.estimate_risk(loop, SPEC, method="monte_carlo", runs=100, seed=0, n_jobs=1)
    assert texts(found.failure.plot()) >= {f"{STATE}.v", LINK}


@pytest.mark.parametrize("options", [{}, {"overlay_signals": True, "legend_loc": "best"}])
def test_a_response(options):
    plant = ct.ss(0.5, 1, [[1], [2]], 0, 0.1, inputs=LINK, outputs=["$y$", OUTPUT], name=STATE)
    response = ncs.simulate(ncs.NetworkedSystem(plant, name=STATE), 0, 3, 1)
    shown = " ".join(filter(None, texts(response.plot(**options))))
    assert all(name in shown for name in (f"Simulation of {STATE}", LINK, "$y$", OUTPUT))
    assert response.output_labels == ["$y$", OUTPUT]
