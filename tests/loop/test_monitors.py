"""When limits hold: windows, the last command, and the starts at step 0."""

import pickle

import control as ct
import numpy as np
import pytest
from scipy.special import ndtr

import control_ncs as ncs
from control_ncs import Box, Ellipsoid, Polytope, SafetySpec, Window
from control_ncs._spec._window import steps_of

PROOF = {"method": "pattern", "effort": 0.01}
SAMPLED = {"method": "sampled", "confidence": 0.999, "effort": 1e-3, "seed": 0, "n_jobs": 1}


def white(dt=0.5):
    """Return a loop whose state is a fresh standard normal number at each step after the first."""
    plant = ct.ss(0, 1, 1, 0, dt, inputs="w", outputs="y", states="x", name="P")
    return ncs.interconnect([plant], dt, noise={"w": 1})


@pytest.mark.parametrize("signal", ["y", "w"])  # the state decides one, and not the other
@pytest.mark.parametrize(
    ("times", "steps"),
    [((1, 2), 3), ((0.9, 2.2), 3), ((1.5, 1.5), 1), ((4,), 3), ((5,), 1), ((4.5, 99), 2)],
)
def test_a_window_includes_its_ends_and_nothing_else(signal, times, steps):
    spec = SafetySpec(safe={signal: Window(None, 2, *times)}, duration=5)
    truth = 1 - ndtr(2) ** steps
    assert truth <= ncs.barrier_verify(white(), spec, **PROOF).risk <= 1.001 * steps * ndtr(-2)
    assert truth <= ncs.barrier_verify(white(), spec, **SAMPLED).risk <= 2 * truth
    found = ncs.estimate_risk(white(), spec, runs=20_000, confidence=0.9999, seed=0)
    assert found.interval[0] <= truth <= found.interval[1]


def test_rounding_takes_no_end_from_a_window_late_in_a_long_mission():
    for step in range(10**11, 10**11 + 50):
        time = float(f"{step}e-3")
        assert steps_of(Window(None, 1, time, time), "safe", 1e-3, 10**12) == (step, step)


def test_a_window_counts_steps_if_the_loop_has_no_period():
    net = ncs.NetworkedSystem(ct.ss(0, 1, 1, 0, True, states="x"), process_noise=1)
    cert = ncs.barrier_verify(net, 0, SafetySpec(safe={"x": Window(None, 3, 2, 3)}, horizon=9))
    assert cert.risk == pytest.approx(2 * ndtr(-3), rel=1e-3)
    assert "from step 2 to step 3" in str(cert)


def test_a_start_need_only_be_clear_of_the_limits_of_step_0():
    spec = SafetySpec({"P.x": (5, 6)}, safe={"y": [(-7, 7), Window(-4, 4, 0.5)]}, horizon=2)
    assert ncs.barrier_verify(white(), spec, **PROOF).risk < 4.1 * ndtr(-4)
    with pytest.raises(ValueError, match="initial touches or crosses the limit 'safe until 1 s"):
        ncs.barrier_verify(white(), spec.with_(safe={"y": Window(-4, 4, stop=1)}))


def test_windows_survive_a_file_and_a_pickle(tmp_path):
    safe = {"y": [(-7, 7), Window(None, 4, 0.5), Window(-3, None, 1, 1.5)], "w": Window(-5, 5, 1)}
    spec = SafetySpec(safe=safe, horizon=4)
    ncs.barrier_verify(white(), spec, **PROOF).save(tmp_path / "cert.json")
    loaded = pickle.loads(pickle.dumps(ncs.load_certificate(tmp_path / "cert.json")))
    assert loaded.check() and loaded.spec == spec == spec.with_()
    assert spec != spec.with_(safe=safe | {"w": Window(-5, 5, 1.5)})
    text = (tmp_path / "cert.json").read_text()
    (tmp_path / "cert.json").write_text(text.replace('"stop": 1.5', '"stop": 2'))
    with pytest.raises(ValueError, match="fails its check"):
        ncs.load_certificate(tmp_path / "cert.json").check()


def verify(**parts):
    return ncs.barrier_verify(white(), SafetySpec(**parts, duration=5))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Window(1, -1), "empty"),
        (lambda: Window(-1, 1, 3, 2), "empty, since stop=2 is before start=3"),
        (lambda: Window(-1, 1, -1), "start is -1"),
        (lambda: Window([1, 2], 3), "low must be one number"),
        (lambda: Window(-1, np.nan), "high contains NaN"),
        (lambda: verify(safe={"y": Window(-1, 1, 5.1)}), r"safe\['y'\].*beyond the horizon"),
        (lambda: verify(safe={"y": Window(-1, 1, 1.1, 1.4)}), "empty.*between two steps"),
        (lambda: verify(safe={"z": Window(-1, 1, 1)}), "safe names 'z'"),
        (lambda: verify(safe={"y": [Window(-1, 1), 3]}), r"safe\['y'\]\[1\] must be a pair"),
        (lambda: verify(unsafe={"y": Window(1, 2)}), "those go into safe"),
        (lambda: verify(safe={("y", "w"): Window(1, 2)}), "the name of one signal"),
    ],
)
def test_a_bad_window_gets_a_clear_error(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@pytest.mark.parametrize("options", [PROOF, SAMPLED, {"method": "moments", "effort": 0.01}])
@pytest.mark.parametrize(
    ("limit", "saturating_risk"),
    [
        ({"safe": {"y": (-0.5, 0.5)}}, 2 * ndtr(-1.5)),
        ({"unsafe": {"y": (0.5, None)}}, ndtr(-1.5)),
        ({"safe": {"y": Window(-0.5, 0.5, start=1)}}, 2 * ndtr(-1.5)),
        ({"safe": {("x", "u"): Polytope([[1, 1]], [0.5])}}, ndtr(-1.5)),
    ],
)
def test_a_certificate_covers_saturation_at_the_last_step(limit, saturating_risk, options):
    # Here y = x + u is 0 unless the command u = -x is clipped.
    plant = ct.ss(1, 1, 1, 1, 1, inputs="u", outputs="y", states="x")
    net = ncs.NetworkedSystem(plant, process_noise=1)
    spec = SafetySpec(Box(0, 0), **limit, inputs=Box(-1, 1), horizon=1)
    assert ncs.barrier_verify(net, 1, spec, **options).risk >= saturating_risk


def test_the_last_command_is_free_where_no_limit_reads_it():
    plant = ct.ss(1, 1, 1, 1, 1, inputs="u", outputs="y", states="x")
    spec = SafetySpec(Box(0, 0), safe={"y": (-6, 6)}, inputs=Box(-1, 1), horizon=1)
    delayed = ncs.NetworkedSystem(plant, downlink=ncs.Channel(1), process_noise=1)
    assert ncs.barrier_verify(delayed, 1, spec, **PROOF).risk < 1e-8


SQUARE = {"P.a": (0, 2), "P.b": (0, 2)}
DISC = {("P.a", "P.b"): Ellipsoid([0, 0], np.eye(2))}


def small(centre):
    return Ellipsoid(centre, 1e-4 * np.eye(2))


def diamond(a, b):
    normals = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    return Polytope(normals, normals @ [a, b] + 0.01)


def still():
    plant = ct.ss(np.zeros((2, 2)), [[1], [1]], [[1, 1]], 0, 1, states=["a", "b"], name="P")
    plant.update_names(inputs="w", outputs="sum")
    return ncs.interconnect([plant], 1, noise={"w": 1e-6})


@pytest.mark.parametrize(
    ("initial", "overlapping", "clear"),
    [
        (SQUARE, {"unsafe": {"P.a": (1, 1.01)}}, {"unsafe": {"P.a": (2.001, 3)}}),
        (SQUARE, {"unsafe": {"P.a": (2, 3)}}, {"unsafe": {"P.a": (1, 2), "P.b": (3, 4)}}),
        (SQUARE, {"unsafe": {"sum": (3.1, 3.2)}}, {"unsafe": {"sum": (3, 4), "P.a": (0.5, 0.9)}}),
        (SQUARE, {"unsafe": small([0.3, 1.7])}, {"unsafe": small([2.008, 2.008])}),
        (DISC, {"unsafe": diamond(0.6, 0.7)}, {"unsafe": diamond(0.72, 0.72)}),
        (Box([0, 0], [2, 2]), {"unsafe": {"sum": (1, 1)}}, {"unsafe": {"sum": (5, 5)}}),
        (
            SQUARE,
            {"safe": Ellipsoid([0, 0], 7.9 * np.eye(2))},
            {"safe": Ellipsoid([0, 0], 8.1 * np.eye(2))},
        ),
    ],
)
def test_starts_that_break_a_limit_are_refused_in_every_form(initial, overlapping, clear):
    spec = SafetySpec(initial, **overlapping, horizon=2)
    for ask, options in [
        (ncs.barrier_verify, PROOF),
        (ncs.barrier_verify, SAMPLED),
        (ncs.estimate_risk, {"runs": 10}),
    ]:
        with pytest.raises(ValueError, match="initial touches or"):
            ask(still(), spec, **options)
    ncs.estimate_risk(still(), SafetySpec(initial, **clear, horizon=2), runs=10, seed=0)


def test_a_shifted_specification_is_reported_in_the_values_that_were_written(tmp_path):
    net = ncs.NetworkedSystem(ct.ss(0.7, 1, 1, 0, 900), process_noise=0.005)
    room = SafetySpec(Box(19.9, 20.1), safe=Box(19.5, 20.5), horizon=20)
    shifted = room.shifted(state=20).shifted(state=0.2267)
    ncs.barrier_verify(net, 0.3, shifted, **PROOF).save(tmp_path / "room.json")
    for cert in [
        ncs.load_certificate(tmp_path / "room.json"),
        ncs.barrier_verify(net, 0.3, pickle.loads(pickle.dumps(shifted)), **SAMPLED),
    ]:
        assert "x[0] <= 20.5" in str(cert) and "0.2733" not in str(cert)
