import cases
import control as ct
import diagrams
import matplotlib.pyplot as plt
import numpy as np
import pytest
from loops import LINKS, scalar
from numpy.testing import assert_allclose

import control_ncs as ncs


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


def lines_of(ax):
    """Return the lines of one axes by their labels."""
    found = {}
    for line in ax.lines:
        found.setdefault(line.get_label(), []).append(line)
    return found


def levels(ax, label):
    return sorted(line.get_ydata()[0] for line in lines_of(ax).get(label, []))


def test_the_ensemble_shows_the_applied_inputs_and_still_returns_a_row_per_state(cert, response):
    plot = ncs.ensemble_plot(response, cert)
    assert plot.axes.shape == plot.lines.shape == (2, 1)
    assert [ax.get_ylabel() for ax in plot.figure.axes] == ["current", "voltage", "u[0]", "u[1]"]
    assert_allclose(lines_of(plot.figure.axes[3])["runs"][0].get_ydata(), response.inputs[1, 0])


def test_own_axes_or_states_get_inputs_only_on_request(response):
    for count, options in [(2, {}), (4, {"plot_inputs": True})]:
        _, axes = plt.subplots(count)
        ncs.ensemble_plot(response, ax=axes, **options)
        assert all(ax.lines for ax in axes)
    assert len(ncs.ensemble_plot(response, states=[0]).figure.axes) == 1
    assert len(ncs.ensemble_plot(response, plot_inputs=False).figure.axes) == 2
    with pytest.raises(TypeError, match="plot_inputs must be"):
        ncs.ensemble_plot(response, plot_inputs="overlay")


def test_input_limits_are_drawn_over_the_commands_that_they_limit():
    net = scalar(1, downlink=ncs.Channel(2, 0.3), process_noise=0.01)
    spec = ncs.SafetySpec(ncs.Box(1, 1), inputs=ncs.Box(-0.7, 0.2), horizon=12)
    response = ncs.simulate(net, 0.4, 12, 1, runs=4000, seed=0)
    ax = ncs.ensemble_plot(response, spec).figure.axes[-1]
    assert (ax.get_ylabel(), levels(ax, "input limit")) == ("u[0], as sent", [-0.7, 0.2])
    assert_allclose(lines_of(ax)["runs"][0].get_ydata()[:-1], response.commands[0, :, 0])
    mean = lines_of(ax)["exact mean"][0].get_ydata()[:-1]
    assert_allclose(mean, response.commands[:, :, 0].mean(axis=0), atol=0.01)


def test_a_saturated_ensemble_shows_the_clipping_and_claims_no_exact_mean():
    response = ncs.simulate(scalar(1), 0.5, 9, 8, saturation=(-1, np.inf))
    state, applied = ncs.ensemble_plot(response).figure.axes
    assert levels(applied, "saturation") == [-1]
    assert "exact mean" not in lines_of(state)


def test_a_diagrams_ensemble_shows_the_inputs_that_are_not_zero(hill):
    response, spec = hill
    slope = ncs.ensemble_plot(response, spec).figure.axes[-1]
    assert (slope.get_ylabel(), levels(slope, "input")) == ("slope", [0.05])
    flat = ncs.simulate(response.net, 5, exogenous={"slope": 0}, seed=0)
    assert len(ncs.ensemble_plot(flat, spec).figure.axes) == 2


@pytest.mark.parametrize(
    "safe",
    [
        ncs.Ellipsoid([0, 1], [[9, 2], [2, 16]]),
        ncs.Polytope([[4, 3], [-4, 3], [4, -3], [-4, -3]], [15, 15, 9, 9]),
    ],
)
def test_a_safe_set_that_ties_signals_together_is_drawn_at_its_widest(cert, response, safe):
    plot = ncs.ensemble_plot(response, cert.spec.with_(safe=safe, unsafe=None))
    assert_allclose(
        [levels(ax, "safe, at its widest") for ax in plot.axes.flat], [[-3, 3], [-3, 5]]
    )
    assert not levels(plot.axes[0, 0], "safe")


def test_only_an_unsafe_set_on_one_signal_is_shaded(cert, response):
    spec = cert.spec.with_(safe=None, unsafe=[*cert.spec.unsafe, {"voltage": (7, None)}])
    current, voltage = ncs.ensemble_plot(response, spec).axes.flat
    (shade,) = voltage.patches
    corners = voltage.transData.inverted().transform(shade.get_window_extent().get_points())
    assert_allclose(corners[:, 1], [7, voltage.get_ylim()[1]])
    assert corners[1, 1] > 7 and not current.patches


def scripted(fates, **channel):
    """Return a run whose uplink has these fates."""
    net = scalar(0.5, ncs.Channel({1: 0.5, 4: 0.5}, 0.1, **channel))
    response = ncs.simulate(net, 0.1, len(fates), seed=0)
    response.uplink_fates = np.array([fates], dtype=object)
    return response


def uplink_ages(plot):
    """Read the ages off the picture, by its scale."""
    ax = plot.axes[0, 0]
    top, _, bottom = ax.get_yticks()[:3]
    oldest = int(ax.get_yticklabels()[0].get_text().split()[0])
    return (drawn(plot, "age").get_ydata() - bottom) / (top - bottom) * oldest


def test_a_long_run_shows_the_age_of_the_data_and_each_loss():
    fates = [1] * 2000
    fates[500], fates[1000:1006] = 4, [None] * 6
    expected = np.r_[0, np.ones(1999)]
    expected[501], expected[1001:1007] = 2, range(2, 8)
    plot = ncs.packet_plot(scripted(fates))
    assert_allclose(uplink_ages(plot), expected, atol=1e-9)
    assert drawn(plot, "lost").get_xdata().tolist() == [*range(1000, 1006)]
    assert "delivered" not in lines_of(plot.axes[0, 0]) and plot.axes.shape == (1, 1)


def test_behind_a_playout_buffer_a_late_packet_ages_the_data_as_a_lost_one_does():
    plot = ncs.packet_plot(scripted([1] * 300 + [4] + [1] * 99, playout=2))
    assert_allclose(uplink_ages(plot)[300:305], [2, 2, 3, 2, 2])
    assert drawn(plot, "too late").get_xdata().tolist() == [300]


def test_a_window_of_a_long_run_shows_single_packets():
    response = scripted([None] + [1] * 999 + [None] + [1] * 999)
    plot = ncs.packet_plot(response, window=(990, 1020))
    assert plot.axes[0, 0].get_xlim() == (990, 1020)
    assert drawn(plot, "lost").get_xdata().tolist() == [1000]
    assert np.nanmin(drawn(plot, "delivered").get_xdata()) == 989
    for window in [(3000, 4000), (20, 10), 5]:
        with pytest.raises(ValueError, match="window"):
            ncs.packet_plot(response, window=window)


@pytest.mark.parametrize(("dt", "label", "end"), [(0.25, "time [s]", 2), (True, "step", 8)])
def test_all_time_axes_agree(dt, label, end):
    plant = ct.ss(1, 1, 1, 0, dt=dt)
    net = ncs.NetworkedSystem(plant, ncs.Channel(2, 0.1), process_noise=0.1)
    spec = ncs.SafetySpec(ncs.Box(0, 0), safe=ncs.Box(-2, 2), horizon=8)
    cert = ncs.barrier_verify(net, 0.5, spec, method="pattern", effort=0.01)
    runs = ncs.simulate(net, 0.5, 8, runs=3, seed=0)
    failure = ncs.estimate_risk(net, 0.5, spec, method="monte_carlo", runs=200, seed=0).failure
    for plot in [
        runs.plot(),
        ncs.ensemble_plot(runs),
        ncs.packet_plot(runs),
        ncs.risk_response(cert, 2, effort=0.01, runs=200).plot(),
    ]:
        assert plot.figure.axes[-1].get_xlabel() == label
        assert {ax.get_xlim() for ax in plot.figure.axes} == {(0, end)}
    plot = failure.plot()
    assert plot.axes[-1, 0].get_xlabel() == label
    assert plot.axes[-1, 0].get_xlim() == (0, drawn(plot, "failure").get_xdata()[-1])
    assert drawn(plot, "first violation").get_xdata() == [failure.step * end / 8]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("fmt", "options"),
    [
        (["k--"], {}),
        ([], {"linewidth": 2, "color": "k"}),
        ([], {"overlay_traces": False}),
        ([], {"overlay_signals": True, "transpose": True}),
        ([], {"plot_inputs": "overlay"}),
    ],
)
def test_the_response_takes_the_options_of_python_control(response, fmt, options):
    for ax in response.plot(*fmt, **options).axes[-1]:
        assert (ax.get_xlabel(), ax.get_xlim()) == ("time [s]", (0, 1.5))


def test_a_failure_marks_only_the_signal_that_crosses(cert):
    spec = cert.spec.with_(unsafe=None, safe=ncs.Box([-9, -2], [9, 2]), horizon=10)
    found = ncs.estimate_risk(cert.net, cert.K, spec, method="monte_carlo", runs=200, seed=0)
    axes = found.failure.plot().axes.flat
    assert [ax.get_ylabel() for ax in axes if "first violation" in lines_of(ax)] == ["voltage"]


@pytest.mark.parametrize("layout", ["tight", "constrained", None])
@pytest.mark.parametrize("title_first", [True, False])
def test_a_legend_covers_neither_the_title_nor_the_data(cert, response, layout, title_first):
    figure, (ax, _) = plt.subplots(1, 2, layout=layout)
    ax.set_title("Before" * title_first)
    legend = ncs.trajectory_plot(response, cert, ax=ax).legend
    if not title_first:
        ax.set_title("After")
    figure.canvas.draw()
    frame, key, title = (one.get_window_extent() for one in (ax, legend, ax.title))
    assert frame.y1 <= key.y0 < key.y1 <= title.y0
    assert key.width < 1.1 * frame.width
    assert layout is None or title.y1 <= figure.bbox.y1


def test_a_sweeps_table_is_laid_out_like_its_heat_map():
    spec = ncs.SafetySpec(ncs.Box(0, 0), safe=ncs.Box(-1, 1), horizon=9)
    result = ncs.sweep(scalar(1, process_noise=0.02), 0.5, spec, [3, 0, 1], [0.3, 0], effort=0.01)
    _, header, *rows = (line.split() for line in str(result).splitlines())
    ax = result.plot().axes[0, 0]
    assert header[3:] == [tick.get_text() for tick in ax.get_xticklabels()] == ["0", "1", "3"]
    assert [row[0] for row in rows] == [tick.get_text() for tick in ax.get_yticklabels()][::-1]
    assert not ax.yaxis_inverted()
    table, picture = np.array(rows, dtype=float)[:, 1:], ax.images[0].get_array()[::-1]
    assert (picture <= table).all() and (table <= 1.01 * picture).all()


def test_the_title_of_a_response_with_many_signals_is_clear_of_them():
    plant = ct.ss(0.5, 1, np.ones((15, 1)), 0, dt=1)
    plot = ncs.simulate(ncs.NetworkedSystem(plant), 0, 3, 1).plot()
    (title,) = plot.figure.texts
    assert plot.axes[0, 0].get_window_extent().y1 < title.get_window_extent().y0
