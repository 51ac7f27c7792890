"""A cost is infinite if and only if a weighted signal grows without end."""

from math import inf

import control as ct
import numpy as np
import pytest
from modes import only_if_full, quick_part
from scipy.linalg import block_diag

import control_ncs as ncs


def alone(A, B, C, dt=0, step=0.1, **options):
    """Return a diagram of one block, from w to y."""
    block = ct.ss(A, B, C, 0, dt, inputs="w", outputs="y", name="P")
    return ncs.interconnect([block], step, **(options or {"inputs": "w"}))


def start(values):
    return {"initial_state": {f"P.x[{i}]": value for i, value in enumerate(values)}}


@pytest.mark.parametrize("loss", [0.3, 0.63, 0.639999, 0.64, 0.640001, 0.9])
def test_the_edge_of_stability(loss):
    link = ncs.Channel(loss=loss)
    net = ncs.NetworkedSystem(ct.ss(1.25, 1, 1, 0, 1), None, link, process_noise=1, actuator="zero")
    expected = 1 / (1 - loss * 1.25**2) if loss < 0.64 else inf
    assert ncs.quadratic_cost(net, 1.25, {"y": 1}) == pytest.approx(expected, rel=1e-8)


def test_an_integrator_keeps_its_start_and_adds_up_noise_and_inputs():
    loop, noisy = alone(0, 1, 1), alone(0, 1, 1, noise_intensity={"w": 1e-20})
    assert ncs.quadratic_cost(loop, {"y": 1}) == 0
    assert ncs.quadratic_cost(loop, {"y": 1}, **start([3])) == pytest.approx(9)
    assert ncs.quadratic_cost(loop, {"y": 1}, exogenous={"w": [10, 10, 0]}) == pytest.approx(4)
    assert ncs.quadratic_cost(loop, {"y": 1}, exogenous={"w": 1e-9}) == inf
    assert ncs.quadratic_cost(loop, {"y": 1}, exogenous={"w": 1e-9}, **start([3])) == inf
    assert ncs.quadratic_cost(loop, {"y": 0, "w": 1}, exogenous={"w": 2}) == pytest.approx(4)
    assert ncs.quadratic_cost(noisy, {"y": 1}, **start([3])) == inf


@pytest.mark.parametrize("order", quick_part([2, 3, 4, 5], [2, 5]))
@pytest.mark.parametrize("step", [1e-3, 1])
def test_a_chain_of_integrators(order, step):
    chain = np.eye(order, k=1), np.eye(order)[:, -1:], np.eye(1, order)
    loop, noisy = alone(*chain, step=step), alone(*chain, step=step, noise_intensity={"w": 1})
    assert ncs.quadratic_cost(loop, {"y": 1}, **start([2])) == pytest.approx(4)
    assert ncs.quadratic_cost(loop, {"y": 1}, **start(np.ones(order))) == inf
    assert ncs.quadratic_cost(loop, {"y": 1}, exogenous={"w": 1}) == inf
    assert ncs.quadratic_cost(noisy, {"y": 1}) == inf


@pytest.mark.parametrize("steps", [30, 3000, None])
def test_a_free_mass_in_mixed_coordinates(steps):
    T = np.array([[1, 1], [1, 2]])  # so that sampling and its inverse are exact
    inverse, time = np.array([[2, -1], [-1, 1]]), (steps or inf) / 8
    mass = T @ np.eye(2, k=1) @ inverse, T[:, 1:], inverse[:1]
    noisy, pushed = alone(*mass, step=1 / 8, noise_intensity={"w": 1}), alone(*mass, step=1 / 8)
    cost = ncs.quadratic_cost(noisy, {"y": 1}, steps=steps)
    assert cost == pytest.approx(time**3 / 12, rel=1e-6)
    cost = ncs.quadratic_cost(pushed, {"y": 1}, steps=steps, exogenous={"w": 1})
    assert cost == pytest.approx(time**4 / 20, rel=1e-6)


@pytest.mark.parametrize("speed", [1e-4, 0.01, 1, 5 * np.pi, 10 * np.pi, 20 * np.pi, 100])
def test_an_undamped_swing_is_bounded_without_noise(speed):
    swing = [[0, speed], [-speed, 0]], [[0], [speed]], [[1, 0]]
    loop = alone(*swing)
    assert ncs.quadratic_cost(loop, {"y": 1}, **start([0, 2])) == pytest.approx(2)
    assert ncs.quadratic_cost(loop, {"y": 1}, exogenous={"w": 1}) == pytest.approx(1.5)
    assert ncs.quadratic_cost(alone(*swing, noise_intensity={"w": 1}), {"y": 1}) == inf


def test_resonance_grows():
    turn = np.array([[0, 1], [-1, 0]])
    A = np.block([[turn, np.eye(2)], [np.zeros((2, 2)), turn]])
    loop = alone(A, np.zeros((4, 1)), np.eye(1, 4))
    assert ncs.quadratic_cost(loop, {"y": 1}, **start([0, 0, 1, 0])) == inf
    assert ncs.quadratic_cost(loop, {"P.x[2]": 1}, **start([0, 0, 1, 0])) == pytest.approx(0.5)


@pytest.mark.parametrize(("order", "step"), [(2, 1e-7), (5, 1e-5), (30, 0.1)])
def test_slow_lags_are_not_taken_for_integrators(order, step):
    A, B = np.eye(order, k=1) - np.eye(order), np.eye(order)[:, -1:]
    loop = alone(A, B, np.eye(1, order), step=step, noise_intensity={"w": 1})
    assert ncs.quadratic_cost(loop, {"y": 1}) == pytest.approx(ct.lyap(A, B @ B.T)[0, 0])


HIDDEN = {
    "unstable": [[0.5]],
    "integrator": [[0]],
    "double integrator": [[0, 1], [0, 0]],
    "swing": [[0, 2], [-2, 0]],
}


@pytest.mark.parametrize("hidden", HIDDEN)
@pytest.mark.parametrize("step", [1e-3, only_if_full(0.2)])
def test_what_no_weighted_signal_sees_may_grow_in_any_coordinates(hidden, step, seeds):
    for seed in seeds(1):
        rng, n = np.random.default_rng(seed), 3 + len(HIDDEN[hidden])
        seen = np.triu(rng.standard_normal((3, 3)), 1) - np.diag(rng.uniform(0.5, 3, 3))
        A, B, C = block_diag(seen, HIDDEN[hidden]), rng.standard_normal((n, 1)), np.eye(1, n)
        A[3:, :3] = rng.standard_normal((n - 3, 3))
        T = np.linalg.qr(rng.standard_normal((n, n)))[0] * 10 ** rng.uniform(-3, 3, (n, 1))
        mixed = T @ A @ np.linalg.inv(T), T @ B, C @ np.linalg.inv(T)
        noisy = alone(*mixed, step=step, noise_intensity={"w": 1})
        variance = ct.lyap(seen, B[:3] @ B[:3].T)[0, 0]
        assert ncs.quadratic_cost(noisy, {"y": 1}) == pytest.approx(variance), seed
        assert ncs.quadratic_cost(noisy, {"y": 1}, duration=1e8) == pytest.approx(variance), seed
        assert ncs.quadratic_cost(noisy, {"y": 1, "P.x[0]": 1e-6}) == inf, seed
        driven = ncs.quadratic_cost(alone(*mixed, step=step), {"y": 1}, exogenous={"w": 1})
        assert driven == pytest.approx(np.linalg.solve(seen, B[:3])[0, 0] ** 2), seed


def test_what_nothing_excites_may_be_unstable():
    apart = alone(np.diag([0.5, 1.5]), [[1], [0]], [[1, 1]], 0.1, noise={"w": 1})
    assert ncs.quadratic_cost(apart, {"y": 1}, **start([5])) == pytest.approx(4 / 3)
    assert ncs.quadratic_cost(apart, {"y": 1}, **start([5, 1e-30])) == inf
    T = np.array([[1, 0.3], [-0.7, 1]])
    mixed = alone(T @ np.diag([0.5, 1]) @ np.linalg.inv(T), T[:, :1], [[1, 0]], 0.1, noise={"w": 1})
    assert ncs.quadratic_cost(mixed, {"y": 1}, **start(T[:, 1])) == pytest.approx(4 / 3 + 0.3**2)


def follower(link, grain, *, relative):
    """Return a car that follows another, by its gap alone or by the two positions."""
    if relative:
        cars = ct.ss([[0, -1], [0, -1]], [[0, 1, 1], [1, 0, 0]], [[1, 0]], 0)
    else:
        A, B = [[0, 0, 0], [0, 0, 1], [0, 0, -1]], [[0, 1, 1], [0, 0, 0], [1, 0, 0]]
        cars = ct.ss(A, B, [[1, -1, 0]], 0)
    cars.update_names(inputs=["u", "speed", "w"], outputs="gap", name="cars")
    pi = ct.ss(1, 0.1, 0.05, 0.5, 0.1, inputs="seen", outputs="u")
    parts = [cars, ncs.Link(link, "gap", "seen", period=0.1, name="up"), ncs.Task(pi, on="up")]
    return ncs.interconnect(parts, grain, inputs="speed", noise_intensity={"w": 0.01})


@pytest.mark.parametrize("grain", [only_if_full(0.1), 0.02])
def test_cars_drive_on_for_ever_at_a_bounded_gap(grain):
    link = ncs.Channel({0: 0.5, 1: 0.2, 3: 0.3}, ncs.GilbertLoss(0.1, 2))
    both, gap = (follower(link, grain, relative=relative) for relative in (False, True))
    for options in [{}, {"steps": 10**9}, {"steps": 200}]:
        options["exogenous"] = {"speed": 30}
        expected = ncs.quadratic_cost(gap, {"gap": 1}, **options)
        assert 0 < expected < inf
        assert ncs.quadratic_cost(both, {"gap": 1}, **options) == pytest.approx(expected)
    assert ncs.quadratic_cost(both, {"cars.x[0]": 1}) == inf


def test_ripple_that_the_samples_miss_counts():
    # The controller cancels the zero at -1 of the sampled double integrator.
    A, B = [[0, 1], [0, 0]], [[0], [1]]
    mass = ct.ss(A, B, [[1, 0]], 0, inputs="u", outputs="y", name="mass")
    law = ct.tf([4, -2], [1, 1], 1, inputs="e", outputs="u")
    parts = [mass, law, ct.summing_junction(["n", "-y"], "e")]
    sampled = [ct.ss(mass.sample(1), inputs="u", outputs="y"), *parts[1:]]
    at_samples, between = (ncs.interconnect(one, 1, noise={"n": 1}) for one in (sampled, parts))
    assert ncs.quadratic_cost(at_samples, {"y": 1}) == pytest.approx(2**2 + 1)
    assert ncs.quadratic_cost(between, {"y": 1}) == inf


def test_a_mission_of_an_unstable_loop_is_finite_until_floats_overflow():
    loop, given = alone(1.1, 1, 1, 0.1), start([1]) | {"exogenous": {"w": 0}}
    cost = ncs.quadratic_cost(loop, {"y": 1}, steps=1000, **given)
    assert cost == pytest.approx((1.21**1000 - 1) / 0.21 / 1000)
    assert ncs.quadratic_cost(loop, {"y": 1}, steps=10**6, **given) == inf
