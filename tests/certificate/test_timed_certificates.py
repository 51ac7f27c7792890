"""Certificates for diagrams with timing: their units, the first period, files and refusals."""

import json
import pickle

import control as ct
import numpy as np
import pytest
import timed
from modes import only_if_full, quick_part
from scipy.stats import norm

import control_ncs as ncs
from control_ncs._certificate._options import check_options, has_quick_moments
from control_ncs._certificate._question import LoopQuestion
from control_ncs._loop import _posing
from control_ncs._loop._closed import close

DT, PERIOD = 0.01, 3


def sampled_noise(limit, horizon, signal="held", **window):
    """Every third step has a new value of unit noise, so all risks are sums of one tail."""
    hold = ct.ss([], [], [], 1, PERIOD * DT, inputs="w", outputs="held")
    loop = ncs.interconnect([hold], DT, noise={"w": 1})
    safe = {signal: ncs.Window(-np.inf, limit, **window)}
    return loop, ncs.SafetySpec(safe=safe, horizon=horizon)


@pytest.mark.parametrize("horizon", quick_part([1, 2, 3, 7, 8, 9], [2, 7, 9]))
@pytest.mark.parametrize("signal", ["w", "held"])
def test_each_value_within_the_horizon_counts_once(horizon, signal):
    values = horizon + 1 if signal == "w" else horizon // PERIOD + 1
    certificate = ncs.barrier_verify(*sampled_noise(5, horizon, signal), method="pattern")
    assert certificate.risk == pytest.approx(values * norm.sf(5), rel=1e-4)
    assert len(certificate.pattern.by_limit) == 1
    assert len(certificate.pattern.by_step) == horizon + 1
    assert certificate.pattern.by_step.sum() == pytest.approx(certificate.risk)


def test_a_window_puts_the_risk_on_its_own_steps():
    loop, spec = sampled_noise(5, 31, "w", start=0.11, stop=0.16)
    pattern = ncs.barrier_verify(loop, spec, method="pattern").pattern
    assert np.flatnonzero(pattern.by_step).tolist() == list(range(11, 17))
    assert pattern.risk == pytest.approx(6 * norm.sf(5), rel=1e-4)


def test_a_limit_that_is_mirrored_at_one_phase_has_all_phases_in_its_entry():
    loop = ncs.interconnect([ncs.Link(ncs.Channel(), "w", "held", period=3)], 1, noise={"w": 1})
    safe = {"w": (None, 5), "held": (-5, None)}  # at a tick, the two signals are equal
    certificate = ncs.barrier_verify(loop, ncs.SafetySpec(safe=safe, horizon=8), method="pattern")
    expected = {"safe: w <= 5": 9 * norm.sf(5), "safe: held >= -5": 3 * norm.sf(5)}
    assert certificate.pattern.by_limit == pytest.approx(expected, rel=1e-4)


def test_an_ellipsoid_that_keeps_its_faces_at_one_phase_has_all_phases_in_its_entry():
    link = ncs.Link(ncs.Channel(), ["a", "b"], ["x", "y"], period=2, missing="zero")
    loop = ncs.interconnect([link], 1, noise={"a": 1, "b": 1})
    ball = ncs.Ellipsoid(np.zeros(3), 25 * np.eye(3))
    spec = ncs.SafetySpec(safe={("a", "x", "b"): ball}, horizon=3)
    by_limit = ncs.barrier_verify(loop, spec, method="pattern", effort=0.1).pattern.by_limit
    at_a_tick = 2 * norm.sf(np.sqrt(25 / 2))  # then x is a, and that alone can leave the ball
    assert by_limit["safe: the ellipsoid in a, x, b"] >= 1 - (1 - at_a_tick) ** 2
    assert len(by_limit) == 1


def test_the_rates_are_per_step_and_per_hour_of_the_users():
    horizon, per_step = 1_000_001, norm.sf(7)
    loop, spec = sampled_noise(7, horizon, "w")
    certificate = ncs.barrier_verify(loop, spec, method="pattern", effort=0.05)
    pattern = certificate.pattern
    assert pattern.risk_per_step == pytest.approx(per_step, rel=0.01, abs=0)
    assert pattern.risk_per_hour == pytest.approx(per_step * 3600 / DT, rel=0.01)
    later = (horizon - pattern.start_steps) * pattern.risk_per_step
    assert pattern.start_risk + later == pytest.approx(pattern.risk)
    assert len(pattern.by_step) == pattern.start_steps + 1
    assert f"steps 0 to {pattern.start_steps} (" in str(certificate)
    assert "per 3 steps (stable)" in str(certificate)

    certificate = ncs.barrier_verify(loop, spec, method="moments", effort=0.01)
    moments = certificate.moments
    assert per_step <= moments.per_step <= 1.5 * per_step
    later = (horizon - moments.start_steps) * moments.per_step
    assert moments.start + later == pytest.approx(moments.risk)
    shown = float(str(certificate).split(" per hour")[0].split()[-1])
    assert shown == pytest.approx(moments.per_step * 3600 / DT, rel=0.01)


def test_a_window_that_has_not_reached_all_phases_has_no_rate():
    loop, spec = sampled_noise(7, 1_000_001, "w", start=10_000)
    for method in ("pattern", "moments"):
        certificate = ncs.barrier_verify(loop, spec, method=method, effort=0.01)
        assert certificate.risk >= 2 * norm.sf(7) and "per hour" not in str(certificate)


def reset_on_arrival(delays):
    """A state starts at 1, and each arrival sets it to 0. It must be low by the second period."""
    clear = ct.ss(0, 0, 1, 0, 2, inputs="seen", outputs="out", states="x", name="clear")
    link = ncs.Link(ncs.Channel(delays), "w", "seen", period=2, name="up")
    loop = ncs.interconnect([link, ncs.Task(clear, on="up")], 1, noise={"w": 1})
    safe = {"clear.x": ncs.Window(-0.5, 0.5, start=2)}
    return loop, ncs.SafetySpec(initial={"clear.x": (1, 1)}, safe=safe, horizon=2)


@pytest.mark.parametrize("method", ["pattern", only_if_full("moments")])
def test_no_packet_from_before_the_start_is_counted_on(method):
    # In a loop that had been running, only 0.3 * 0.7 of the runs would see no packet in time.
    certificate = ncs.barrier_verify(
        *reset_on_arrival({0: 0.7, 3: 0.3}), method=method, effort=0.02
    )
    assert 0.3 <= certificate.risk <= (0.3001 if method == "pattern" else 0.7)


def lag_over_a_link(horizon, limit):
    lag = ct.ss(-30, [[1, 1]], 1, 0, inputs=["u", "w"], outputs="y")
    law = ct.ss([], [], [], -10, 2 * DT, inputs="y", outputs="command")
    link = ncs.Link(ncs.Channel({0: 0.5, 1: 0.5}), "command", "u")
    loop = ncs.interconnect([lag, law, link], DT, noise_intensity={"w": 1})
    return loop, ncs.SafetySpec(safe={"y": limit}, horizon=horizon)


def figures(certificate):
    pattern, moments = certificate.pattern, certificate.moments
    if certificate.barrier is not None:
        return [certificate.risk]
    if moments is not None:
        return [moments.risk, moments.start, moments.per_step, *moments.by_limit.values()]
    steady = [pattern.start_risk, pattern.risk_per_step, pattern.risk_per_hour]
    return [pattern.risk, *pattern.by_limit.values(), *pattern.by_step, *filter(None, steady)]


@pytest.mark.parametrize(
    ("method", "horizon", "limit"),
    [
        ("barrier", 9, (-3, 3)),
        only_if_full("pattern", 9, ncs.Ellipsoid([0], [[0.5]])),
        ("pattern", 5001, (-1, 1)),
        ("moments", 5001, (-1, 1)),
    ],
)
def test_the_start_factor_reaches_every_figure_and_the_check(monkeypatch, method, horizon, limit):
    def verify():
        return ncs.barrier_verify(*lag_over_a_link(horizon, limit), method=method, effort=0.01)

    plain = verify()
    monkeypatch.setattr(_posing, "start_factor", lambda *_: 3.0)
    tripled = verify()
    assert tripled.risk < 1
    np.testing.assert_allclose(figures(tripled), 3 * np.array(figures(plain)), rtol=1e-6)
    with pytest.raises(ValueError, match="fails its check"):
        plain.check()


@pytest.mark.parametrize(
    ("method", "horizon"),
    [only_if_full("best", 1), only_if_full("best", 9), ("pattern", 5001)],
)
def test_a_certificate_survives_a_file_and_a_pickle(tmp_path, method, horizon):
    loop, spec = lag_over_a_link(horizon, (-1, 1))
    certificate, path = ncs.barrier_verify(loop, spec, method=method, effort=0.01), tmp_path / "c"
    certificate.save(path)
    for copy in (ncs.load_certificate(path), pickle.loads(pickle.dumps(certificate))):
        assert copy.check() and str(copy) == str(certificate)
        np.testing.assert_array_equal(copy.pattern.by_step, certificate.pattern.by_step)
    data = json.loads(path.read_text())
    data["pattern"]["risk"] = data["risk"] = certificate.pattern.risk / 2
    path.write_text(json.dumps(data))
    with pytest.raises(ValueError, match="fails its check"):
        ncs.load_certificate(path).check()


def test_beside_sampling_a_slow_proof_is_left_out_before_it_is_posed():
    loop, spec = timed.bus_servo()
    question = LoopQuestion(close(loop, None), spec)
    assert not has_quick_moments(question, check_options("best", 1, 0.99))
    assert "problem" not in vars(question)


def test_an_offset_of_a_whole_period_is_refused():
    late = ncs.Task(ct.ss([], [], [], 1, 2, inputs="w", outputs="y"), offset=2)
    loop = ncs.interconnect([late], 1, noise={"w": 1})
    with pytest.raises(ValueError, match=r"offset 2, which is not below its period.*confidence="):
        ncs.barrier_verify(loop, ncs.SafetySpec(safe={"y": (-5, 5)}, horizon=4))


def test_augment_steps_over_the_common_period():
    loop, spec = lag_over_a_link(4, (-1, 1))
    sys, jump = loop.augment()
    assert sys.dt == pytest.approx(2 * DT) and jump.nmodes == 2
    radius = ncs.barrier_verify(loop, spec, method="barrier").mean_square_radius
    assert jump.mean_square_radius() == pytest.approx(radius)
    # The mean delay of the command is half a step, during which the last one acts.
    decay, effect = np.exp(-30 * DT), (1 - np.exp(-30 * DT)) / 30
    mean = [[decay**2 - 10 * effect * (1 + decay / 2), effect * decay / 2], [-10, 0]]
    np.testing.assert_allclose(sys.A, mean, atol=1e-12)


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        (timed.bus_servo, "20 steps has 149 modes"),
        only_if_full(lambda: timed.jitter_servo(longest=30), "too many outcomes"),
        (lambda: reset_on_arrival({3: 1}), "first period is unlike"),
    ],
)
def test_what_no_proof_covers_is_refused_with_a_pointer_to_sampling(case, cause):
    with pytest.raises(ValueError, match=f"{cause}.*confidence="):
        ncs.barrier_verify(*case())
