"""Pictures of diagrams with timing, and of limits that hold for a part of the time."""

import control as ct
import numpy as np
import pytest
from loops import scalar
from numpy.testing import assert_allclose

import control_ncs as ncs

DT = 0.01
PLANT = ct.ss(-1, 1, 1, 0, inputs="u", outputs="y", states="x", name="plant")


def gain(name, inputs, outputs):
    return ct.ss([], [], [], -0.5, 4 * DT, inputs=inputs, outputs=outputs, name=name)


def scripted(up, down, steps):
    """Return a run in which a sensor sends at the steps 1, 5, 9 and so on, and triggers the law."""
    channel = ncs.Channel({0: 0.3, 1: 0.3, 2: 0.2, 6: 0.2}, 0.1)
    parts = [
        PLANT,
        ncs.Link(channel, "y", "seen", period=4 * DT, offset=DT, name="up"),
        ncs.Task(gain("law", "seen", "command"), on="up"),
        ncs.Link(channel, "command", "u", name="down"),
        ncs.Task(gain("logger", "y", "log"), offset=2 * DT),
    ]
    response = ncs.simulate(ncs.interconnect(parts, DT), steps, {"plant.x": 1}, seed=0)
    response.fates["up"] = np.array([up], dtype=object)
    response.fates["down"] = np.array([down], dtype=object)
    return response


def lines(plot, label):
    plot.figure.canvas.draw()
    return [line for line in plot.axes[0, 0].lines if line.get_label() == label]


def steps_in(plot, label):
    """Return the steps of the points of each line with that label."""
    times = (np.asarray(line.get_xdata()) for line in lines(plot, label))
    return [np.round(one[~np.isnan(one)] / DT).tolist() for one in times]


def test_packets_leave_when_they_were_sent_and_blocks_tick_when_they_acted():
    plot = ncs.packet_plot(scripted([2, 6, 1, None, 0], [1, None, 2, 0, 0], 18))
    assert steps_in(plot, "delivered") == [[1, 3, 9, 10, 17, 17], [3, 4, 17, 19]]
    assert steps_in(plot, "overtaken") == [[5, 11]]
    assert steps_in(plot, "lost") == [[13], [10]]
    assert steps_in(plot, "acts") == [[3, 10, 17], [2, 6, 10, 14, 18]]
    assert [text.get_text() for text in plot.axes[0, 0].get_yticklabels()][-2:] == ["law", "logger"]


def test_a_long_run_counts_periods_and_marks_a_loss_at_its_step():
    up = [1] * 200
    up[100] = None
    response = scripted(up, [0] * 200, 800)
    assert lines(ncs.packet_plot(response, window=(0, 6)), "delivered")
    plot = ncs.packet_plot(response)
    assert steps_in(plot, "lost") == [[401]]
    assert lines(plot, "age of the data")[0].get_ydata().argmax() == 405
    assert plot.axes[0, 0].get_yticklabels()[0].get_text() == "8 steps"


def test_a_link_that_never_sends():
    plot = ncs.packet_plot(scripted([None, None], [], 6))
    assert steps_in(plot, "acts") == [[], [2, 6]] and not lines(plot, "delivered")


def test_a_diagram_of_several_rates_needs_no_link_and_gets_no_exact_mean():
    response = ncs.simulate(ncs.interconnect([PLANT, gain("law", "y", "u")], DT), 9, {"plant.x": 1})
    assert steps_in(ncs.packet_plot(response), "acts") == [[0, 4, 8]]
    plot = ncs.ensemble_plot(response)
    assert lines(plot, "runs") and not lines(plot, "exact mean")


@pytest.mark.parametrize(("delay", "has_mean"), [(2, True), (40, False)])
def test_a_loop_that_is_too_large_gets_no_exact_mean(delay, has_mean, monkeypatch):
    monkeypatch.setattr("control_ncs._plots._ensemble._MOST_WORK", 1e5)
    response = ncs.simulate(scalar(0.5, downlink=ncs.Channel(delay)), 0.1, 9, 1)
    assert bool(lines(ncs.ensemble_plot(response), "exact mean")) == has_mean


def test_a_window_is_drawn_over_its_times_and_not_in_the_plane():
    response = scripted([0] * 5, [0] * 5, 18)
    windows = [ncs.Window(-1, 1, 0.05), ncs.Window(None, 0.5, 0.1, 0.1), ncs.Window(-9, 9, 0.3)]
    spec = ncs.SafetySpec(safe={"y": [(-2, 2), *windows], "u": (-3, 3)}, duration=0.4)
    plot = ncs.ensemble_plot(response, spec)
    assert steps_in(plot, "safe, in a window") == [[5, 18], [5, 18], [10, 10]]
    assert [line.get_ydata()[0] for line in lines(plot, "safe, in a window")] == [-1, 1, 0.5]
    assert sorted(line.get_ydata()[0] for line in lines(plot, "safe")) == [-2, 2]
    patches = ncs.trajectory_plot(response, spec).axes[0, 0].patches
    (safe,) = (patch for patch in patches if patch.get_label() == "safe")
    assert_allclose(safe.get_xy().max(axis=0), [2, 3])


@pytest.mark.parametrize(("always", "steps"), [([], [6, 7, 8]), ([(-5, 5)], [4, 8])])
def test_the_risk_against_time_counts_a_window_only_once_it_has_begun(always, steps):
    spec = ncs.SafetySpec(safe={"x[0]": [*always, ncs.Window(-3, 3, start=6)]}, horizon=8)
    net = scalar(0.5, process_noise=0.5)
    cert = ncs.barrier_verify(net, 0, spec, method="pattern", effort=0.01)
    data = ncs.risk_response(cert, len(steps), effort=0.01, runs=200)
    assert data.steps.tolist() == steps
    assert data.certified[-1] > 1e-4
    assert (data.certified[0] < 1e-7) == bool(always)
