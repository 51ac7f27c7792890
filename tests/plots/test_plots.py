import cases
import control as ct
import diagrams
import matplotlib.pyplot as plt
import numpy as np
import pytest
from loops import LINKS, scalar
from numpy.testing import assert_allclose

import control_ncs as ncs


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def cert():
    return ncs.barrier_verify(*cases.rlc(full=True), effort=0.02)


@pytest.fixture(scope="module")
def response(cert):
    return ncs.simulate(cert.net, cert.K, 30, [0.4, 0.4], runs=5, seed=0)


def drawn(plot, label):
    assert isinstance(plot, ct.ControlPlot)
    plot.figure.canvas.draw()
    ax = plot.axes[0, 0]
    return next(one for one in [*ax.lines, *ax.patches] if one.get_label().startswith(label))


def test_trajectories_show_the_sets_and_a_level_set_that_keeps_clear_of_them(cert, response):
    _, ax = plt.subplots()
    plot = ncs.trajectory_plot(response, cert, ["voltage", 0], ax=ax)
    assert (plot.axes[0, 0], ax.get_xlabel(), ax.get_ylabel()) == (ax, "voltage", "current")
    assert_allclose(drawn(plot, "runs").get_xdata(), response.states[1, 0])
    assert_allclose(drawn(plot, "unsafe").get_xy()[:4], [[2.5, 4], [4, 4], [4, 6], [2.5, 6]])
    assert 3.99 < drawn(plot, "barrier").get_xdata().max() <= 4


def test_sets_of_every_kind_are_projected():
    net, K, spec = cases.plant("cart_pole")
    wall = ncs.Polytope([[-1, 0, 0, 0]], [-5])
    spec = spec.with_(initial=ncs.Ellipsoid([0] * 4, np.diag([4, 1, 0.01, 0.01])), unsafe=wall)
    plot = ncs.trajectory_plot(ncs.simulate(net, K, 9, seed=0), spec, (0, 2))
    assert drawn(plot, "unsafe").get_xy()[:, 0].min() == pytest.approx(5)
    assert_allclose(drawn(plot, "initial").get_xy().max(axis=0), [2, 0.1])


def test_the_ensemble_plot_draws_the_exact_mean(cert, response):
    plot = ncs.ensemble_plot(response, cert.spec)
    mean = cert.net.augment(cert.K).jump.moments(30, [0.4, 0.4]).mean
    assert [ax.get_ylabel() for ax in plot.axes[:, 0]] == ["current", "voltage"]
    assert_allclose(drawn(plot, "exact mean").get_ydata(), mean[:, 0])


def test_a_long_response_plots_and_each_picture_gets_its_own_figure():
    response = ncs.simulate(scalar(0.5, process_noise=1), 0, 250, runs=2, seed=0)
    plot = ncs.ensemble_plot(response)
    assert len(drawn(plot, "runs").get_xdata()) == 251
    assert response.plot(plot_inputs=False).figure is not plot.figure


def test_the_timeline_marks_each_lost_packet():
    response = ncs.simulate(scalar(0.5, LINKS["jitter"]), 0.1, 80, seed=0)
    plot = ncs.packet_plot(response)
    lost = [k for k, fate in enumerate(response.uplink_fates[0]) if fate is None]
    assert drawn(plot, "lost").get_xdata().tolist() == lost
    assert len(drawn(plot, "overtaken").get_xdata()) > 0


def test_the_response_plots_like_any_other(response):
    assert [len(lines) for lines in response.plot().lines[:, 0]] == [5] * 4


def test_the_certified_risk_lies_above_the_simulated_at_every_horizon():
    cert = ncs.barrier_verify(*cases.far_start(), effort=0.05)
    data = ncs.risk_response(cert, 3, runs=2000)
    assert (data.steps.tolist(), data.certified[-1]) == ([16, 33, 50], cert.risk)
    assert (data.intervals[:, 0] <= data.certified).all()
    assert_allclose(drawn(data.plot(), "certified").get_ydata()[1:], data.certified)


def test_the_contour_encloses_exactly_the_certified_cells():
    spec = ncs.SafetySpec(ncs.Box(0, 0), safe=ncs.Box(-1, 1), horizon=20)
    result = ncs.sweep(scalar(1, process_noise=0.01), 0.5, spec, [9, 0, 1], [0, 0.05], effort=0.01)
    outline = drawn(result.plot(risk=1e-3), "certified at 0.001").get_xydata()
    assert (result.risks <= 1e-3).tolist() == [[False, False], [True, True], [True, True]]
    assert_allclose(
        [np.nanmin(outline, axis=0), np.nanmax(outline, axis=0)], [[-0.5, -0.5], [1.5, 1.5]]
    )


@pytest.fixture(scope="module")
def hill():
    loop, spec = diagrams.cruise()
    given = {"exogenous": {"slope": 0.05}, "initial_state": {"car.v": 0.1}}
    return ncs.simulate(loop, 60, runs=2000, seed=0, **given), spec


def test_a_diagrams_ensemble_shows_the_limited_signals_with_their_exact_means(hill):
    response, spec = hill
    plot = ncs.ensemble_plot(response, spec)
    assert [ax.get_ylabel() for ax in plot.axes[:, 0]] == ["v", "command"]
    assert plot.axes[-1, 0].get_xlabel() == "time [s]"
    for ax in plot.axes[:, 0]:
        name, lines = ax.get_ylabel(), {line.get_label(): line for line in ax.lines}
        assert_allclose(lines["exact mean"].get_ydata(), response.signals[name].mean(0), atol=0.005)
        assert lines["safe"].get_ydata()[0] in spec.safe[name]


def test_a_diagrams_trajectories_and_packets_carry_its_names(hill):
    response, spec = hill
    plot = ncs.trajectory_plot(response, spec)
    assert (plot.axes[0, 0].get_xlabel(), plot.axes[0, 0].get_ylabel()) == ("v", "command")
    assert_allclose(drawn(plot, "safe").get_xy().max(axis=0), [1.2, 0.83])
    ticks = [tick.get_text() for tick in ncs.packet_plot(response).axes[0, 0].get_yticklabels()]
    assert ticks[:3] == ["v_read", "v_read_to_v_seen", "v_seen"]


def test_a_diagrams_risk_is_drawn_against_seconds():
    loop, spec = diagrams.cruise()
    cert = ncs.barrier_verify(loop, spec.with_(duration=2), method="pattern", effort=0.01)
    plot = ncs.risk_response(cert, 2, runs=1000, effort=0.01).plot()
    assert plot.axes[0, 0].get_xlabel() == "time [s]"
    assert drawn(plot, "certified").get_xdata()[-1] == pytest.approx(2)
