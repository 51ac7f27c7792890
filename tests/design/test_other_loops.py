"""Margins, sweeps and tuning on loops with timing, nonlinear blocks and bounded inputs."""

import control as ct
import joblib
import numpy as np
import pytest
from modes import only_if_full
from scipy.stats import norm

import control_ncs as ncs
from control_ncs._design._margins import _delays_to_try

SAMPLED = {"confidence": 0.99, "seed": 0, "n_jobs": 1, "effort": 1e-3}


def integrator(gain, period=1.0, dt=0.05):
    plant = ct.ss(0, [[1, 1]], 1, 0, inputs=["u", "w"], outputs="y", name="plant")
    law = ct.ss([], [], [], -gain, period, inputs="y", outputs="command")
    link = ncs.Link(ncs.Channel(), "command", "u")
    return ncs.interconnect([plant, law, link], dt=dt, noise_intensity={"w": 0.01})


def test_a_delay_margin_within_a_period_has_its_closed_form():
    """With a period of 1, the poles leave the unit circle where gain * delay is 1."""
    assert ncs.delay_margin(integrator(1.6)) == int(1 / 1.6 / 0.05)


def test_the_default_range_of_delays_counts_periods():
    assert ncs.delay_margin(integrator(0.25, dt=0.1)) in range(57, 59)  # pi / 2 / gain - 1 / 2


def test_few_of_many_delays_are_tried():
    assert _delays_to_try(0, 200, 1) == list(range(201))
    assert len(_delays_to_try(0, 10_000, 1)) < 700 and len(_delays_to_try(0, 10_000, 1000)) == 41


def test_a_timed_loop_is_tuned_by_proofs():
    spec = ncs.SafetySpec(safe={"y": (-0.7, 0.7)}, duration=6)
    options = {"method": "pattern", "effort": 0.002}
    found = ncs.tune(lambda gain: integrator(gain, dt=0.5), {"gain": 0.1}, spec, **options)
    assert 0.8 < found.parameters["gain"] < 1.4 and found.risk < found.start_risk / 100


def test_timing_with_too_many_modes_is_left_to_sampling():
    loop = ncs.interconnect(
        [
            ct.ss(0, [[1, 1]], 1, 0, inputs=["u", "w"], outputs="y", name="plant"),
            ct.ss([], [], [], -0.2, 1.001, inputs="y", outputs="command"),
            ncs.Link(ncs.Channel(0, 0.05), "command", "u"),
        ],
        dt=0.001,
        inputs="w",
    )
    spec = ncs.SafetySpec(safe={"y": (-9, 9)}, exogenous={"w": 1}, horizon=12_000)
    with pytest.raises(ValueError, match="give spec, risk and confidence"):
        ncs.delay_margin(loop)
    options = SAMPLED | {"effort": 5e-4}
    margin = ncs.delay_margin(loop, spec=spec, risk=0.5, **options)
    swept = ncs.sweep(loop, spec, [margin - 1000, 10_000], [0], **options)
    assert 4000 < margin < 9000 and swept.risks[0, 0] < 0.5 and swept.risks[1, 0] == 1


def clipped(k):
    """From 1, x = a - min(k, 1) + w after one step, with a spread of 0.1."""

    def update(t, x, u, params):
        return [params["a"] * x[0] + np.clip(u[0], -1, 1) + u[1]]

    plant = ct.nlsys(
        update, None, inputs=["u", "w"], outputs="x", states="x", params={"a": 1}, dt=1, name="p"
    )
    law = ct.ss([], [], [], -k, 1, inputs="x", outputs="command")
    link = ncs.Link(ncs.Channel(), "command", "u", missing="zero")
    return ncs.interconnect([plant, law, link], dt=1, noise={"w": 0.01})


REAL = ncs.SafetySpec(
    {"p.x": (1, 1)}, safe={"x": ncs.Window(-1, 1, 1)}, parameters={"p.a": (1.2, 1.5)}, horizon=1
)


def test_margins_of_a_nonlinear_loop_hold_for_the_worst_parameter():
    factor = ncs.limit_margin(clipped(2), spec=REAL, risk=0.01, **SAMPLED)
    assert 1 <= factor / (0.5 + 0.1 * norm.isf(0.01)) < 1.1
    assert (
        0.02 < ncs.loss_margin(clipped(2), spec=REAL, risk=0.05, resolution=0.05, **SAMPLED) < 0.05
    )
    assert ncs.delay_margin(clipped(2), spec=REAL, risk=0.05, **SAMPLED) == 0
    with pytest.raises(ValueError, match="pass confidence"):
        ncs.sweep(clipped(2), REAL, [0], [0])


@pytest.mark.parametrize("backend", ["threading", only_if_full("loky")])
def test_a_sweep_of_a_nonlinear_loop_does_not_depend_on_the_workers(backend):
    alone = ncs.sweep(clipped(2), REAL, [0], [0.1, 0.3], **SAMPLED)
    with joblib.parallel_config(backend=backend):
        shared = ncs.sweep(clipped(2), REAL, [0], [0.1, 0.3], **SAMPLED | {"n_jobs": 2})
    assert np.array_equal(alone.risks, shared.risks)
    assert (alone.risks > [0.1, 0.3]).all() and (alone.risks < [0.2, 0.5]).all()


@pytest.mark.full
def test_a_nonlinear_loop_is_tuned_alike_on_a_dask_cluster():
    distributed = pytest.importorskip("distributed", reason="the dask extra is not installed")

    def outcome(n_jobs):
        options = SAMPLED | {"n_jobs": n_jobs, "effort": 1e-4}
        found = ncs.tune(clipped, {"k": 0.7}, REAL, bounds={"k": (0.7, 0.8)}, **options)
        return (
            found.parameters,
            found.risk,
            ncs.sweep(clipped(2), REAL, [0], [0.1], **options).risks,
        )

    settings = {"processes": False, "n_workers": 2, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(dashboard_address=None, **settings) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        on_cluster = outcome(2)
    assert on_cluster == outcome(1)


def test_a_nonlinear_loop_is_tuned_for_the_worst_parameter():
    found = ncs.tune(clipped, {"k": 0.2}, REAL, bounds={"k": (0, 2)}, **SAMPLED)
    assert found.start_risk > 0.9 and found.risk < 0.01 and found.parameters["k"] > 0.8


def test_tuning_sees_a_bounded_input():
    """The wind can move x by 1 / (1 - |1 - k|), and the noise hardly cares about k."""

    def build(k):
        plant = ct.ss(1, [[1, 1, 1]], 1, 0, 1, inputs=["u", "wind", "w"], outputs="x")
        law = ct.ss([], [], [], -k, 1, inputs="x", outputs="u")
        return ncs.interconnect([plant, law], dt=1, inputs="wind", noise={"w": 1e-4})

    wind = {"wind": ncs.Bounded(-1, 1)}
    spec = ncs.SafetySpec(safe={"x": (-1.2, 1.2)}, exogenous=wind, horizon=10)
    found = ncs.tune(build, {"k": 0.3}, spec, effort=0.002)
    assert found.start_risk == 1 and found.risk < 1e-3
    assert 1 < ncs.limit_margin(build(0.5), spec=spec, risk=1e-3, effort=0.002) * 0.6 < 1.05
