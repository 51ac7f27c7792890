"""Costs of random loops, against the judge's runs under every pattern of packets."""

import control as ct
import judge
import numpy as np
import pytest
from judge.packets import joint_patterns
from loops import LINKS, random_loop
from modes import quick_part
from random_diagrams import DT, random_sketch
from random_networks import affordable, as_channel, random_channel, random_covariance

import control_ncs as ncs


def mean_square(runs, readings, rows, values_of):
    """Return the expected sum of |rows @ values|^2 over some of the judge's readings."""
    chances = np.zeros(len(runs.readings))
    for probability, indices in runs.paths:
        chances[indices] += float(probability)
    total = 0.0
    for i in readings:
        values = values_of(runs.readings[i])
        for mean, gain in (runs.moments(row, values) for row in judge.exact(rows)):
            total += chances[i] * (float(mean[0]) ** 2 + gain @ gain)
    return total


def within_the_step(sketch, time, names):
    """Return how signals at a time after a step follow from its reading, and from fresh noise."""
    part = judge.Diagram(sketch.blocks, [], time, intensity=sketch.intensity)
    unheld = {name for block in sketch.blocks if not block.dt for name in block.outputs}
    keys = list(dict.fromkeys([*part.states, *sketch.order]))
    noise = np.zeros((len(part.flowing), 0))
    for _, columns, variances in part.noises:
        noise = columns.astype(float) * np.sqrt(variances.astype(float))

    def row(name):
        if name in unheld:
            terms = [float(gain) * row(one) for one, gain in part.reads[name].items()]
            return sum(terms, np.zeros(len(keys) + noise.shape[1]))
        if name in part.flowing:
            moved = [float(part.moves[name].get(key, 0)) for key in keys]
            return np.append(moved, noise[part.flowing.index(name)])
        return np.append([key == name for key in keys], np.zeros(noise.shape[1]))

    return keys, *np.split(np.array([row(name) for name in names]), [len(keys)], axis=1)


def judged_cost(sketch, steps, names, root):
    """Integrate over each step by Gauss's rule."""
    start = {name: low for name, (low, _) in sketch.ranges().items()}
    runs = judge.Runs(sketch.diagram(), steps - 1, [start])
    rows, of_noise = [], 0.0
    for node, weight in zip(*np.polynomial.legendre.leggauss(7), strict=True):
        keys, gain, noise = within_the_step(sketch, DT * (node + 1) / 2, names)
        rows.append(np.sqrt(weight / 2) * root @ gain)
        of_noise += weight / 2 * np.sum((root @ noise) ** 2)
    rows, readings = np.linalg.qr(np.vstack(rows), mode="r"), range(len(runs.readings))
    total = mean_square(runs, readings, rows, lambda reading: [reading[key] for key in keys])
    return total / steps + of_noise


def lowest(sketch):
    """Return the arguments for the lowest start and the lowest inputs."""
    exogenous = {
        name: entry.low * entry.shape if isinstance(entry, judge.Uncertain) else entry
        for name, entry in sketch.exogenous.items()
    }
    return {"initial_state": {k: v[0] for k, v in sketch.initial.items()}, "exogenous": exogenous}


@pytest.mark.parametrize("timed", [False, True])
def test_a_mission_of_a_diagram(timed, seeds):
    for seed in seeds(2):
        rng = np.random.default_rng([seed, timed])
        sketch = random_sketch(rng, 1 + seed % 2, timed=timed, late=True)
        diagram, steps = sketch.diagram(), 2
        while steps < 7 and len(joint_patterns(diagram.channels, diagram.clocks, steps + 1)) < 12:
            steps += 1
        names = tuple(map(str, rng.permutation(sketch.outputs + sketch.states)[:4]))
        root, (loop, _) = rng.standard_normal((2, len(names))), sketch.build()
        cost = ncs.quadratic_cost(loop, {names: root.T @ root}, steps=steps, **lowest(sketch))
        assert cost == pytest.approx(judged_cost(sketch, steps, names, root), rel=1e-7), seed


@pytest.mark.parametrize("kind", ["gain", "observer", "system"])
def test_a_mission_of_a_networked_system(kind, seeds):
    for seed in seeds(3):
        rng = np.random.default_rng([seed, len(kind)])
        A, B, C, K, L, x0 = (
            rng.normal(0, 0.6, shape) for shape in [(2, 2), (2, 1), (1, 2), (1, 2), (2, 1), 2]
        )
        system, W = tuple(rng.normal(0, 0.6, (4, 1, 1))), random_covariance(rng, 2)
        links, actuator = [random_channel(rng), random_channel(rng)], ["hold", "zero"][seed % 2]
        judged_as, law, controller, V = {
            "gain": (judge.Feedback, K, K, 0.0),
            "observer": (judge.ObserverLoop, judge.Observer(K, L), ncs.ObserverFeedback(K, L), 0.1),
            "system": (judge.Feedback, system, ct.ss(*system, DT), 0.1),
        }[kind]
        loop, horizon = (
            judged_as(A, B, C, W, [[V]], law, *links, actuator),
            affordable(links, 5, 40),
        )
        runs = judge.Runs(loop, horizon, [dict(zip(loop.states, x0, strict=True))])
        total = mean_square(runs, range(len(runs.readings)), C, lambda r: [r["x[0]"], r["x[1]"]])
        net = ncs.NetworkedSystem(
            ct.ss(A, B, C, 0, DT), *map(as_channel, links),
            process_noise=W, measurement_noise=V, actuator=actuator,
        )  # fmt: skip
        cost = ncs.quadratic_cost(net, controller, {"y": 1}, steps=horizon + 1, initial_state=x0)
        assert cost == pytest.approx(total / (horizon + 1), rel=1e-10), seed


def test_steady_running_is_the_end_of_a_long_mission(seeds):
    finite = 0
    for seed in seeds(6):
        rng = np.random.default_rng([seed, 7])
        sketch = random_sketch(rng, 1 + seed % 2, timed=seed % 3 > 0, late=True)
        (loop, _), weights = sketch.build(), dict.fromkeys(sketch.outputs, 1)
        steady = ncs.quadratic_cost(loop, weights, **lowest(sketch))
        first, both = (
            steps * ncs.quadratic_cost(loop, weights, steps=steps, **lowest(sketch))
            for steps in (600_000, 1_200_000)
        )
        if np.isfinite(steady):
            finite += 1
            assert steady == pytest.approx((both - first) / 600_000, rel=1e-7), seed
        else:
            assert both >= 3 * first, seed
    assert finite >= 2


@pytest.mark.parametrize("link", quick_part(list(LINKS), ["jitter", "elliott", "jitter+bursts"]))
def test_costs_agree_with_the_moments_of_the_jump_system(link):
    rng = np.random.default_rng(len(link))
    net, K = random_loop(rng, LINKS[link], LINKS["bursts"], dynamic=len(link) % 2 == 0)
    moments = net.augment(K).jump.moments(299, [1, -2])
    squares = moments.covariance[:, 0, 0] + moments.mean[:, 0] ** 2
    cost = ncs.quadratic_cost(net, K, {"x[0]": 1}, steps=300, initial_state=[1, -2])
    assert cost == pytest.approx(squares.mean(), rel=1e-9)
