"""Reports say what is true of the loop, at no cost, and awkward loops still get an answer."""

import control as ct
import numpy as np
import pytest
from modes import only_if_full
from test_checker import modules_run_by, searches

import control_ncs as ncs


def lag(noise=0.01, loss=None, poles=(0.5,), inputs=("d",)):
    """y follows the sum of its inputs. Further poles are states that y does not depend on."""
    names = ["u", *inputs, "w"]
    A, B, C = np.diag(poles), np.ones((len(poles), len(names))), np.eye(len(poles))[:1]
    plant = ct.ss(A, B, C, 0, 0.1, inputs=names, outputs="y")
    gain = ct.ss([], [], [], -0.1, 0.1, inputs="y", outputs="c")
    parts = [plant, gain, ncs.Link(ncs.Channel(loss=loss or 0), "c", "u")]
    return parts, {"dt": 0.1, "inputs": list(inputs), "noise": {"w": noise}}


def diagram(*args, **options):
    parts, settings = lag(*args, **options)
    return ncs.interconnect(parts, **settings)


@pytest.mark.parametrize("horizon", [100, 200_000])
def test_a_limit_may_move_with_an_input_that_reaches_no_state(horizon):
    parts, settings = lag(loss=0.05)
    gap = ct.summing_junction(["wall", "-y"], "gap")
    loop = ncs.interconnect([*parts, gap], **settings | {"inputs": ["d", "wall"]})
    inputs = {"wall": np.linspace(2, 1.2, 20), "d": 0}
    spec = ncs.SafetySpec(safe={"gap": (0, None)}, exogenous=inputs, horizon=horizon)
    cert = ncs.barrier_verify(loop, spec, method="moments", effort=0.01)
    assert cert.risk < 1e-9 and cert.check()


@pytest.mark.parametrize("method", ["pattern", "moments"])
@pytest.mark.parametrize("later", [0, 5])
def test_an_input_that_changes_after_the_horizon_leaves_no_rate_per_hour(method, later):
    inputs = {"d": np.r_[np.zeros(3000), later]}
    spec = ncs.SafetySpec(safe={"y": (-1, 1)}, exogenous=inputs, duration=200)
    cert = ncs.barrier_verify(diagram(), spec, method=method, effort=0.01)
    assert ("per hour" in str(cert)) == (not later) and cert.check()
    assert method == "moments" or (cert.pattern.risk_per_hour is None) == bool(later)


@pytest.mark.parametrize(("loss", "horizon"), [(0, 1000), only_if_full(0.1, 1000), (0.1, 10**6)])
def test_an_unstable_state_that_no_limit_reads_does_no_harm(loss, horizon, tmp_path):
    spec = ncs.SafetySpec(safe={"y": (-0.9, 0.9)}, exogenous={"d": 0}, horizon=horizon)
    cert, alone = (
        ncs.barrier_verify(diagram(loss=loss, poles=poles), spec, method="pattern", effort=0.01)
        for poles in [(0.5, 1.5), (0.5,)]
    )
    assert cert.risk == pytest.approx(alone.risk, rel=0.1) and cert.risk < 1e-5
    cert.save(tmp_path / "cert.json")
    assert ncs.load_certificate(tmp_path / "cert.json").check()


def test_hundreds_of_uncertain_inputs_get_a_pattern_bound_from_first_moments():
    names = [f"d{i}" for i in range(200)]
    inputs = dict.fromkeys(names, ncs.Uncertain(0, 1 / 200))
    spec = ncs.SafetySpec(safe={"y": (-5, 5)}, exogenous=inputs, horizon=20)
    cert = ncs.barrier_verify(diagram(loss=0.01, inputs=names), spec, method="pattern", effort=0.01)
    assert cert.risk < 0.1 and "too large for second moments" in cert.pattern.note


def test_a_command_beyond_its_limit_is_named_with_its_own_step():
    net = ncs.NetworkedSystem(ct.ss(1, 0.01, 1, 0, 0.1))
    spec = ncs.SafetySpec(ncs.Box(1, 1), inputs=ncs.Box(-10, 10), horizon=20)
    assert "'inputs: u[0] >= -10' at step 0" in ncs.barrier_verify(net, 10.5, spec).reason


@pytest.mark.parametrize("method", ["pattern", "moments", "barrier"])
@pytest.mark.parametrize(("noise", "loss"), [(1, 0), (0, 0.5)])
def test_a_reason_blames_only_what_the_loop_has(method, noise, loss):
    plant = ct.ss(0, [[1, 1]], 1, 0, 1, inputs=["u", "w"], outputs="y")
    link = ncs.Link(ncs.Channel(loss=loss), "r", "u", missing="zero")
    loop = ncs.interconnect([plant, link], 1, inputs="r", noise={"w": noise})
    spec = ncs.SafetySpec(safe={"y": (-0.7, 0.7)}, exogenous={"r": 2 * loss}, horizon=50)
    reason = ncs.barrier_verify(loop, spec, method=method, effort=0.01).reason
    assert ("noise" in reason, "links" in reason) == (bool(noise), bool(loss))
    assert "initial" not in reason and "losses" not in reason


def test_a_shifted_specification_is_shown_as_it_was_written():
    net = ncs.NetworkedSystem(ct.ss(0.7, 1, 1, 0, 900), process_noise=0.005)
    room = ncs.SafetySpec(ncs.Box(19.875, 20.125), safe=ncs.Box(19.5, 20.5), horizon=20)
    for point in (20.2267, 20):  # about the second, the two limits are mirror images
        report = str(ncs.barrier_verify(net, 0.3, room.shifted(state=point), effort=0.01))
        assert ">= 19.5" in report and "<= 20.5" in report and "operating point" in report


def test_showing_a_weak_certificate_neither_simulates_nor_searches():
    spec = ncs.SafetySpec(safe={"y": (-0.35, 0.35)}, exogenous={"d": 0}, horizon=50)
    cert = ncs.barrier_verify(diagram(loss=0.1), spec, effort=0.01)
    assert "run estimate_risk, and if that is far smaller, pass confidence" in str(cert)
    shown = [cert, cert.pattern, cert.barrier]
    run = modules_run_by(lambda: [(str(one), one._repr_html_()) for one in shown])
    assert not {name for name in run if searches(name) or "_simulation" in name or "numba" in name}


@pytest.mark.parametrize(
    ("options", "remedy"),
    [({}, "pass confidence="), ({"method": "moments", "confidence": 0.9}, "use method='best'")],
)
def test_a_nonlinear_loop_gets_no_proof_and_is_pointed_to_sampling(options, remedy):
    parts, settings = lag()
    clip = ct.nlsys(None, lambda t, x, u, _: np.clip(u, -1, 1), inputs="y", outputs="z", name="sat")
    spec = ncs.SafetySpec(safe={"z": (-0.9, 0.9)}, exogenous={"d": 0}, horizon=5)
    with pytest.raises(ValueError, match=f"'sat' is nonlinear, and a proof needs.*{remedy}"):
        ncs.barrier_verify(ncs.interconnect([*parts, clip], **settings), spec, **options)
