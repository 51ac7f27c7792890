"""Loops with recorded blocks: their parameters, their integration, and their files."""

import json
import math
import pickle
import queue

import control as ct
import numpy as np
import pytest
import real_plants
import scipy.special
from modes import quick_part
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import control_ncs as ncs
from control_ncs import Channel, Link, SafetySpec
from control_ncs._certificate._encoding import decode_loop, encode_loop
from control_ncs._certificate._storage import _plain
from control_ncs._loop._closed import close
from control_ncs._loop._equation import Nonlinear, formulas_of
from control_ncs._loop._preparation import certifiable, prepared

SPEC = SafetySpec({"P.x": (0.5, 1)}, safe={"x": (-9, 9)}, horizon=5)


def alone(update, dt=0, step=0.1, **options):
    inputs = [*options.get("noise_intensity", ())]
    plant = ct.nlsys(update, None, states="x", inputs=inputs, outputs="x", dt=dt, name="P")
    return ncs.interconnect([plant], step, **options)


def saved(loop):
    return json.loads(json.dumps(_plain(encode_loop(loop))))


def path(loop, steps=5, **options):
    return ncs.simulate(loop, steps, {"P.x": 1}, **options).states.ravel()


@pytest.mark.parametrize("case", [real_plants.real_cruise, real_plants.real_cart_pole])
def test_a_certifiable_loop_is_plain_data_that_runs_as_the_original(case):
    loop, spec = case()
    ready = certifiable(close(loop, None), spec.with_(horizon=20))
    wiring = ready.wire()
    formulas = [one for each in wiring.equations + wiring.updates for one in formulas_of(each)]
    assert not any(isinstance(one, Nonlinear) for one in formulas) and ready.substeps == 1
    assert "1 Runge-Kutta step per step" in str(ready.net)
    given = {
        "initial_state": {name: ends[1] for name, ends in spec.initial.items()},
        "parameters": {name: ends[0] for name, ends in spec.parameters.items()},
        "exogenous": {name: {"wanted": 20}.get(name, 0.05) for name in spec.exogenous},
    }
    expected = ncs.simulate(loop, 20, seed=0, **given).states
    for copy in (decode_loop(saved(ready)).net, pickle.loads(pickle.dumps(ready.net))):
        assert_allclose(ncs.simulate(copy, 20, seed=0, **given).states, expected, atol=1e-5)


@pytest.mark.parametrize(
    "rate",
    [
        lambda t, x, u, p: -40 * x**3 + math.sin(20 * t),
        lambda t, x, u, p: -3000 * (x - math.cos(t)),
        lambda t, x, u, p: -x if x[0] > 0.8 else -4 * x,
    ],
)
def test_runs_are_integrated_accurately(rate):
    times = 0.1 * np.arange(6)
    exact = solve_ivp(rate, (0, 0.5), [1], "LSODA", times, args=(0, 0), rtol=1e-10, atol=1e-12)
    assert_allclose(path(alone(rate)), exact.y[0], atol=2e-5)


def test_the_fastest_parameter_decides_the_number_of_steps():
    loop = close(alone(lambda t, x, u, p: -p.get("rate", 1) * x), None)
    counts = [
        certifiable(loop, SPEC.with_(parameters={"P.rate": (1, high)})).substeps for high in (2, 40)
    ]
    assert counts == [1, 8]
    with pytest.raises(ValueError, match=r"up to 64 Runge-Kutta steps.*smaller dt"):
        certifiable(loop, SPEC.with_(parameters={"P.rate": 3000}))


def test_a_file_must_say_how_its_loop_is_integrated():
    data = saved(certifiable(close(alone(lambda t, x, u, p: -(x**3)), None), SPEC))
    del data["diagram"]["substeps"]
    with pytest.raises(KeyError, match="substeps"):
        decode_loop(data)


def test_a_parameter_may_be_fastest_inside_its_range():
    loop = close(alone(lambda t, x, u, p: -(1 + 40 * math.sin(p.get("angle", 0))) * x), None)
    assert certifiable(loop, SPEC.with_(parameters={"P.angle": (0, math.pi)})).substeps >= 4


def test_white_noise_is_drawn_for_each_runge_kutta_step_and_can_be_replayed():
    loop = alone(lambda t, x, u, p: -10 * x + u, noise_intensity={"w": 20})
    runs = ncs.simulate(loop, 5, runs=4000, seed=0)
    assert len(runs.noise) > 1 and runs.states[0, :, -1].var() == pytest.approx(1, rel=0.07)
    again = ncs.replay(loop, noise={name: one[0] for name, one in runs.noise.items()})
    assert_allclose(again.states[0, 0], runs.states[0, 0], atol=1e-5)
    held = ncs.replay(loop, noise={"w": [10, 0]})
    assert held.states[0, 0, 1] == pytest.approx(1 - math.exp(-1), abs=1e-5)


@pytest.mark.parametrize("through", [np.tanh, scipy.special.erf])
def test_parameters_reach_a_function_whether_or_not_it_is_recorded(through):
    loop = alone(lambda t, x, u, p: through(x) * p["gain"], dt=0.1)
    assert path(loop, 1, parameters={"P.gain": 3})[1] == 3 * through(1.0)
    with pytest.raises(ValueError, match=r"names 'P.gian', which is no parameter.*"):
        path(loop, parameters={"P.gain": 3, "P.gian": 3})


def test_only_keys_that_are_read_can_be_named():
    loop, spec = real_plants.crane()
    with pytest.raises(ValueError, match="'load' is linear"):
        prepared(close(loop, None), spec.with_(parameters={"load.mass": (1, 2)}))
    params = {"unused": 1, "gains": [2]}
    plant = ct.nlsys(lambda t, x, u, p: p["gains"] * x, states=1, inputs=0, name="P", params=params)
    for name, cause in [("P.unused", "no parameter"), ("P.gains", "only single numbers")]:
        with pytest.raises((ValueError, TypeError), match=cause):
            ncs.simulate(ncs.interconnect([plant], 0.1), parameters={name: 2})


def closed_on_itself(output):
    names = {"states": "x", "inputs": "u", "outputs": "y", "name": "P"}
    plant = ct.nlsys(lambda t, x, u, p: u, output, dt=0.1, params={"d": 0}, **names)
    return ncs.interconnect([plant, Link(Channel(), "y", "u")], 0.1)


def test_feedthrough_is_found_in_any_branch_and_for_any_parameter():
    with pytest.raises(ValueError, match="algebraic loop"):
        closed_on_itself(lambda t, x, u, p: x + (u if 19 < x[0] < 21 else 0))
    loop = closed_on_itself(lambda t, x, u, p: x + p["d"] * u)
    spec = SafetySpec(safe={"y": (-1, 1)}, parameters={"P.d": (0, 1)}, horizon=3)
    with pytest.raises(ValueError, match="algebraic loop"):
        prepared(close(loop, None), spec)


def test_a_function_without_a_record_is_simulated_and_refused_by_block_and_line():
    loop = alone(lambda t, x, u, p: scipy.special.erf(x), dt=0.1)
    assert path(loop, 1)[1] == scipy.special.erf(1)
    with pytest.raises(ValueError, match=r"block 'P' cannot.*update function.*line \d+ of test_"):
        certifiable(close(loop, None), SPEC)


def test_a_function_that_never_returns_is_refused_without_being_run():
    def update(t, x, u, params):
        while True:
            x = x + 1 if x[0] > 0 else x - 1

    with pytest.raises(ValueError, match=r"block 'P' cannot.*limit of 200"):
        certifiable(close(alone(update, dt=0.1), None), SPEC)


def test_trial_runs_that_leave_the_domain_raise_nothing():
    loop = close(alone(lambda t, x, u, p: math.sqrt(x[0]) - 0.9, dt=0.1), None)
    assert certifiable(loop, SPEC).net.state_labels == ["P.x"]


def test_a_recorded_task_acts_as_its_function_does():
    def law(t, x, u, params):
        return -math.tanh(params["gain"] * u[0]) + 0.1 * t

    def outputs(function):
        plant = ct.nlsys(lambda t, x, u, p: u - x**3, states="x", inputs="u", outputs="y", name="P")
        block = ct.nlsys(None, function, inputs="seen", outputs="u", dt=0.2, name="law")
        up = Link(Channel({0: 0.5, 1: 0.5}, 0.2), "y", "seen", period=0.2, name="up")
        loop = ncs.interconnect([plant, up, ncs.Task(block, on=up)], 0.1)
        return ncs.simulate(
            loop, 12, {"P.x": 1}, runs=3, seed=0, parameters={"law.gain": 2}
        ).outputs

    calls = []
    assert_allclose(outputs(law), outputs(lambda *given: calls.append(0) or law(*given)), atol=1e-5)
    assert calls


def test_trial_runs_find_memory_that_the_record_does_not():
    calls = queue.SimpleQueue()
    loop = alone(lambda t, x, u, p: calls.put(0) or x / 2 + (calls.qsize() > 10), dt=0.1)
    with pytest.raises(ValueError, match="differs from its record"):
        certifiable(close(loop, None), SPEC)


def test_chance_in_a_library_is_refused_and_simulated():
    loop = alone(lambda t, x, u, p: x / 2 + scipy.linalg.norm(hidden_draw()), dt=0.1)
    with pytest.raises(ValueError, match="does not do the same at each call"):
        certifiable(close(loop, None), SPEC)
    assert len(set(path(loop)[1:] - path(loop)[:-1] / 2)) == 5


def hidden_draw():
    import scipy.sparse

    return scipy.sparse.random(1, 1, 1).toarray()


def test_a_question_reads_a_function_as_it_is_at_that_time():
    gains = [0.5]
    loop = alone(lambda t, x, u, p: gains[0] * x, dt=0.1)
    frozen = certifiable(close(loop, None), SPEC).net
    gains[0] = 0.25
    assert (path(loop)[1], path(frozen)[1]) == (0.25, 0.5)


def test_a_run_asks_the_function_where_the_record_has_no_number():
    def update(t, x, u, params):
        try:
            return math.sqrt(x[0] - 2)
        except ValueError:
            return 6

    assert path(alone(update, dt=0.1), 3).tolist() == [1, 6, 2, 0]


def test_a_loop_that_was_recorded_with_open_parameters_needs_just_those():
    loop = alone(lambda t, x, u, p: p.get("a", 0.1) * p.get("b", 1) * x, dt=0.1)
    ready = certifiable(close(loop, None), SPEC.with_(parameters={"P.a": (0.5, 1)}))
    for parameters, cause in [({}, "no entry for 'P.a'"), ({"P.a": 1, "P.b": 1}, "names 'P.b'")]:
        with pytest.raises(ValueError, match=cause):
            certifiable(ready, SPEC.with_(parameters=parameters))


A, B = np.array([[1, 0.1], [0.2, 0.9]]), np.array([[0], [0.1]])
CONTROLLERS = {
    "gain": [[4, 3]],
    "observer": ncs.ObserverFeedback([[4, 3]], [[0.5, 0], [0.2, 0.4]]),
    "dynamic": ct.ss(0.5, [[1, 0]], 0.3, [[3, 2]], 0.1),
}
CHANNELS = [
    (Channel(), Channel(), "hold"),
    (Channel({0: 0.5, 2: 0.5}, 0.3), Channel({0: 0.5, 1: 0.5}, 0.2), "zero"),
    (Channel(2), Channel({1: 0.5, 3: 0.5}, 0.2), "hold"),
]


def network(kind, uplink, downlink, actuator):
    noise = {"process_noise": 0.01, "measurement_noise": 0.02 * (kind != "gain")}
    model = ct.ss(A, B, np.eye(2), 0, 0.1)
    return ncs.NetworkedSystem(model, uplink, downlink, actuator=actuator, **noise)


@pytest.mark.parametrize("links", CHANNELS)
@pytest.mark.parametrize("kind", CONTROLLERS)
def test_a_diagram_around_the_own_plant_has_the_same_paths(kind, links):
    net, K = network(kind, *links), CONTROLLERS[kind]
    written = ct.nlsys(lambda t, x, u, p: A @ x + B @ u, None, states=2, inputs=1, dt=0.1)
    expected = ncs.simulate(net, K, 15, [1, -1], runs=5, seed=0)
    spec = SafetySpec(safe={"x[0]": (-9, 9)}, horizon=2)
    loaded = decode_loop(saved(certifiable(close(net.diagram(K, written), None), spec))).net
    for loop in (net.diagram(K), pickle.loads(pickle.dumps(net.diagram(K, net))), loaded):
        found = ncs.simulate(loop, 15, [1, -1], runs=5, seed=0)
        assert_allclose(found.states, expected.states, atol=1e-12)
        assert_allclose(found.signals["u[0]"], expected.inputs[0], atol=1e-11)


def test_the_predictor_keeps_its_model_around_another_plant():
    net, K = network("gain", *CHANNELS[2]).with_(process_noise=0, downlink=Channel(1)), [[4, 3]]
    plant = ct.ss([[0, 1], [3, -1]], [[0], [1.3]], np.eye(2), 0)
    found = ncs.simulate(net.diagram(K, plant=plant), 12, [1, -1]).states[:, 0].T
    real, states, applied = plant.sample(0.1), [np.array([1.0, -1])], [np.zeros(1)]
    for k in range(12):
        estimate = states[stamp := max(k - 2, 0)]
        for command in applied[stamp:]:
            estimate = A @ estimate + B @ command
        applied.append(-(K @ estimate))
        states.append(real.A @ states[k] + real.B @ applied[k])
    assert_allclose(found, states, atol=1e-12)


@pytest.mark.parametrize("kind", quick_part(CONTROLLERS, ["gain"]))
def test_a_diagram_around_the_own_plant_is_certified_and_saved(kind, tmp_path):
    net, K = network(kind, Channel(0, 0.1), Channel(1), "hold"), CONTROLLERS[kind]
    spec = SafetySpec(safe=ncs.Box([-3, -9], [3, 9]), horizon=6)
    cert = ncs.barrier_verify(net.diagram(K), spec, method="pattern")
    assert cert.risk == pytest.approx(ncs.barrier_verify(net, K, spec, method="pattern").risk, 0.2)
    cert.save(tmp_path / "cert.json")
    assert ncs.load_certificate(tmp_path / "cert.json").risk == cert.risk
    slower = close(net.diagram(K), None).with_channel("downlink", Channel(3)).augment()
    radius = net.with_(downlink=Channel(3)).augment(K).jump.mean_square_radius()
    assert slower.jump.mean_square_radius() == pytest.approx(radius)


@pytest.mark.parametrize(
    ("cause", "plant"),
    [
        ("must have the 2 states, 1 inputs and 2 outputs", ct.ss(1, 1, 1, 0)),
        ("has the period 0.2", ct.ss(A, B, np.eye(2), 0, 0.2)),
        ("algebraic loop", ct.ss(A, B, np.eye(2), B, 0.1)),
        ("plant must be a control.StateSpace", A),
    ],
)
def test_a_plant_that_does_not_fit_is_refused(cause, plant):
    with pytest.raises((ValueError, TypeError), match=cause):
        network("dynamic", *CHANNELS[0]).diagram(CONTROLLERS["dynamic"], plant=plant)


def test_transfer_functions_that_are_too_large_together_are_refused():
    dead = [ct.tf(1, [1] + [0] * 3900, 0.1, inputs="u", outputs=f"y{i}") for i in range(4)]
    data = {"dt": 0.1, "links": [], "blocks": [{"num": [[[1]]], "den": [[[1] + [0] * 3900]]}] * 4}
    for call in (lambda: ncs.interconnect(dead, 0.1), lambda: decode_loop({"diagram": data})):
        with pytest.raises(ValueError, match="need 15,600 states"):
            call()
