"""Closed forms, simulations, a new kind of link, and what is refused."""

import control as ct
import numpy as np
import pytest
import timed
from modes import only_if_full
from network.test_new_kind_of_link import MOVES, STATIONARY, Congested
from scipy.special import expm1

import control_ncs as ncs

LAG = ct.ss(-1, [[1, 1]], 1, 0, inputs=["r", "w"], outputs="y", states="x", name="lag")


def lag(dt=0.5):
    return ncs.interconnect([LAG], dt, inputs="r", noise_intensity={"w": 3})


def integrator(period, delay, dt):
    """Return an integrator under the best controller for a delay of less than a period."""
    plant = ct.ss(0, [[1, 1]], 1, 0, inputs=["u", "w"], outputs="y")
    gain = (3 + 3**0.5) / (2 + 3**0.5) / period
    law = ct.tf([-gain, 0], [1, gain * delay], period, inputs="y", outputs="c")
    link = ncs.Link(ncs.Channel(round(delay / dt)), "c", "u")
    return ncs.interconnect([plant, law, link], dt, noise_intensity={"w": 1})


@pytest.mark.parametrize(
    ("period", "delay", "dt"), [(1, 0, 1), (1, 0, 0.1), (0.2, 0.05, 0.05), (0.2, 0.2, 0.01)]
)
def test_minimum_variance_control_of_an_integrator(period, delay, dt):
    cost = ncs.quadratic_cost(integrator(period, delay, dt), {"y": 1})
    assert cost == pytest.approx((3 + 3**0.5) / 6 * period + delay, rel=1e-10)


def test_a_sampled_plant_counts_between_its_samples_and_a_discrete_one_does_not():
    gain = (3 + 3**0.5) / (2 + 3**0.5)
    sampled = ncs.NetworkedSystem.from_continuous(ct.ss(0, 1, 1, 0), 1, noise_intensity=1)
    discrete = ncs.NetworkedSystem(ct.ss(1, 1, 1, 0, 1), process_noise=1)
    assert ncs.quadratic_cost(sampled, gain, {"y": 1}) == pytest.approx((3 + 3**0.5) / 6)
    assert ncs.quadratic_cost(discrete, gain, {"y": 1}) == pytest.approx(1.077350269189626)
    assert ncs.quadratic_cost(sampled, gain, {"u": 1}) == pytest.approx(gain**2 * 1.077350269189626)


@pytest.mark.parametrize("dt", [1e-4, 0.5, 2, 2000])
@pytest.mark.parametrize("steps", [1, 7, 10**5, 10**12])
def test_a_mission_of_a_lag(dt, steps):
    time = dt * steps
    once, twice = -expm1(-time) / time, -expm1(-2 * time) / (2 * time)  # means of exponentials
    expected = 2**2 + 2 * 2 * 3 * once + 3**2 * twice + 1.5 * (1 - twice)
    given = {"initial_state": {"lag.x": 5}, "exogenous": {"r": 2}}
    assert ncs.quadratic_cost(lag(dt), {"y": 1}, steps=steps, **given) == pytest.approx(expected)


def test_a_duration_is_rounded_up_to_whole_steps():
    def cost(**length):
        return ncs.quadratic_cost(lag(0.01), {"y": 1}, exogenous={"r": 1}, **length)

    assert cost(duration=0.07) == cost(duration=0.061) == cost(steps=7) != cost(steps=8)


def test_weights_add_up_and_a_tuple_takes_a_matrix():
    def cost(weights):
        return ncs.quadratic_cost(lag(), weights, exogenous={"r": 2})

    assert cost({("y", "r"): [[1, -1], [-1, 1]]}) == pytest.approx(1.5)
    assert cost({("y", "r"): 2, "lag.x": 1}) == pytest.approx(3 * 5.5 + 2 * 4)
    assert cost({"y": 0}) == 0
    assert ncs.quadratic_cost(lag(), weights={"y": 1}) == pytest.approx(1.5)


def test_a_new_kind_of_link():
    hold = ct.ss(0, 1, 1, 0, 1, inputs="u", outputs="y")
    link = ncs.Link(Congested(), "n", "u", missing="zero")
    loop = ncs.interconnect([hold, link], 1, noise={"n": 1})
    at_once, late = np.array([0.9, 0]), np.array([0.1, 0.5])
    fresh = STATIONARY @ at_once + (STATIONARY * late) @ MOVES @ (1 - at_once)
    assert ncs.quadratic_cost(loop, {"y": 1}) == pytest.approx(fresh)


@pytest.mark.full
def test_jitter_wider_than_the_period_matches_a_simulation():
    loop, _ = timed.jitter_servo(21, kp=0.2, td=0.1)
    runs = ncs.simulate(loop, 600, {"servo.y": 10}, runs=4000, seed=0).signals["u"]
    costs = (runs[:, :-1] ** 2).mean(axis=1)
    cost = ncs.quadratic_cost(loop, {"u": 1}, steps=600, initial_state={"servo.y": 10})
    assert abs(cost - costs.mean()) < 4 * costs.std() / len(costs) ** 0.5 < 0.05 * cost


@pytest.mark.parametrize(("name", "signal"), [only_if_full("bus_servo", "u"), ("robot", "volts")])
def test_held_signals_match_the_reference(field_cases, reference_timing, name, signal):
    case, runs = getattr(field_cases, name)() | {"horizon": 199}, 2000
    steps = reference_timing.run(case, {}, runs, np.random.default_rng(0))
    costs = np.mean([values[signal] ** 2 for values in steps], axis=0)
    loop, _ = field_cases.build(case)
    cost = ncs.quadratic_cost(loop, {signal: 1}, steps=200, exogenous=case["exogenous"])
    assert abs(cost - costs.mean()) < 4 * costs.std() / runs**0.5 < 0.1 * cost


def test_a_long_delay():
    net = ncs.NetworkedSystem(ct.ss(1, 1, 1, 0, 1), ncs.Channel(80), process_noise=1)
    assert ncs.quadratic_cost(net, 1, {"y": 1}) == pytest.approx(81)


@pytest.mark.parametrize(
    ("weights", "options", "words"),
    [
        (None, {}, "weights names no signal"),
        (["y"], {}, "weights must be a dict"),
        ({"z": 1}, {}, "weights names 'z', which is no signal"),
        ({"w": 1}, {}, "white noise"),
        ({(): 1}, {}, "empty"),
        ({("y", "y"): 1}, {}, "twice"),
        ({"y": -1}, {}, r"weights\['y'\] has a negative weight"),
        ({"y": np.nan}, {}, "NaN"),
        ({("y", "r"): [[1, 1], [0, 1]]}, {}, "not symmetric"),
        ({("y", "r"): [[1, 2], [2, 1]]}, {}, "not positive semidefinite"),
        ({("y", "r"): [1, 2]}, {}, r"shape \(2, 2\)"),
        ({"y": 1}, {"exogenous": {"r": ncs.Uncertain(0, 1)}}, "Uncertain.*definite values"),
        ({"y": 1}, {"exogenous": {"r": ncs.Bounded(0, 1)}}, "Bounded.*definite values"),
        ({"y": 1}, {"exogenous": {"s": 1}}, "no input"),
        ({"y": 1}, {"steps": 5}, "no entry for the input 'r'"),
        ({"y": 1}, {"initial_state": {"lag.z": 1}}, "no state"),
        ({"y": 1}, {"initial_state": {"lag.x": (0, 1)}}, "one number"),
        ({"y": 1}, {"steps": 0}, "at least 1"),
        ({"y": 1}, {"steps": 0.5}, "duration= takes seconds"),
        ({"y": 1}, {"duration": 0}, "above 0"),
        ({"y": 1}, {"duration": 1e13}, "above the limit"),
        ({"y": 1}, {"duration": 1, "steps": 2}, "not both"),
    ],
)
def test_bad_arguments(weights, options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        ncs.quadratic_cost(lag(), weights, **options)


def test_a_networked_system_needs_a_controller_and_has_no_inputs():
    net = ncs.NetworkedSystem(ct.ss(0.5, 1, 1, 0, True))
    with pytest.raises(TypeError, match="K is missing"):
        ncs.quadratic_cost(net, {"y": 1})
    with pytest.raises(ValueError, match="needs a diagram"):
        ncs.quadratic_cost(net, 0, {"y": 1}, exogenous={"r": 1})
    with pytest.raises(ValueError, match="give steps"):
        ncs.quadratic_cost(net, 0, {"y": 1}, duration=1)


def test_a_nonlinear_loop_is_sent_to_simulate():
    clip = ct.nlsys(None, lambda t, x, u, p: np.clip(-u, -1, 1), inputs="y", outputs="r", dt=0.5)
    with pytest.raises((TypeError, ValueError), match="simulate"):
        ncs.quadratic_cost(ncs.interconnect([LAG, clip], 0.5, inputs="w"), {"y": 1})


def test_size_limits(monkeypatch):
    monkeypatch.setattr("control_ncs._cost._timeline.MAX_CUES", 100)
    names = [f"s{i}" for i in range(30)]
    links = [ncs.Link(ncs.Channel(0, 0.1), "y", name) for name in names]
    with pytest.raises(ValueError, match="outcomes of a step"):
        ncs.quadratic_cost(ncs.interconnect([LAG, *links], 1, inputs=["r", "w"]), {"y": 1})
    links = [ncs.Link(ncs.Channel(), "y", f"s{period}", period=period) for period in (211, 223)]
    slow = ncs.interconnect([LAG, *links], 1, inputs="r", noise_intensity={"w": 3})
    with pytest.raises(ValueError, match="47,053 steps to repeat"):
        ncs.quadratic_cost(slow, {"y": 1})
    assert ncs.quadratic_cost(slow, {"r": 1}, steps=50, exogenous={"r": 1}) == pytest.approx(1)
    wide = ct.ss(0.5 * np.eye(5), np.eye(5), np.eye(5), 0, 1)
    net = ncs.NetworkedSystem(wide, None, ncs.Channel(100, 0.1), process_noise=1)
    with pytest.raises(ValueError, match=r"states\^3"):
        ncs.quadratic_cost(net, ct.ss([], [], [], 0.1 * np.eye(5), 1), {"y": 1})
