"""Whole enclosed runs, against the plain interpreter at many points of their cells."""

import itertools

import control as ct
import numpy as np
import pytest
import real_plants
from modes import quick_part

import control_ncs as ncs
from control_ncs._jump._noise import noise_factor
from control_ncs._loop._binding import bind
from control_ncs._loop._closed import close
from control_ncs._loop._preparation import certifiable
from control_ncs._simulation.enclosed import enclosed_runs
from control_ncs._simulation.enclosed._lanes import enclose, new_lanes
from control_ncs._simulation.enclosed._tables import HIGH, LOW
from control_ncs._spec._sets import holds
from control_ncs._tools._balls import as_numbers, full_precision, rounded


def pendulum_update(t, x, u, params):
    friction = 0.8 * x[1] + 0.1 * np.tanh(3 * x[1]) if x[1] > 0 else 0.8 * x[1]
    return [x[1], -params["g"] * np.sin(x[0]) - friction + np.clip(u[0], -1, 1) + u[1] + u[2]]


def law_output(t, x, u, params):
    command = -0.5 * u[0] - 0.1 * x[0] + 0.1 * np.sin(2 * t)
    return [np.round(50 * command) / 50, 0.8 * command]


def timed_pendulum(**limits):
    """A sensor with a clock, a nonlinear law on arrival, a plan, white noise and a wind."""
    names = ["angle", "rate"]
    plant = ct.nlsys(
        pendulum_update, None, name="plant", params={"g": 4},
        states=names, inputs=["u", "wind", "w"], outputs=names,
    )  # fmt: skip
    law = ct.nlsys(
        lambda t, x, u, params: [0.5 * x[0] + np.arctan(u[0])], law_output, name="law",
        states=1, inputs="seen", outputs=["c0", "c1"], dt=0.15,
    )  # fmt: skip
    up = ncs.Link(ncs.Channel({1: 0.6, 4: 0.4}, 0.1), "rate", "seen", period=0.15, name="up")
    down = ncs.Link(ncs.Channel({0: 0.5, 2: 0.5}, 0.2), ["c0", "c1"], "u", plan=2, missing="zero")
    parts = [plant, up, ncs.Task(law, on="up"), down]
    loop = ncs.interconnect(parts, 0.05, inputs="wind", noise_intensity={"w": 0.02})
    return loop, ncs.SafetySpec(
        initial={"plant.angle": (-0.1, 0.2), "plant.rate": (0, 0.1)},
        parameters={"plant.g": (3.8, 4.2)},
        exogenous={"wind": ncs.Bounded(-0.03, 0.05)},
        horizon=50,
        **limits,
    )


def shortened(example, **limits):
    loop, spec = example()
    given = {name: getattr(spec, name) for name in ("initial", "parameters", "exogenous")}
    return loop, ncs.SafetySpec(**given, **limits, horizon=50)


BOTH = "angle", "rate"
CASES = {
    "window": lambda: timed_pendulum(safe={"angle": [(-1, 1), ncs.Window(-0.13, 0.13, start=2)]}),
    "ellipsoid": lambda: timed_pendulum(
        safe={BOTH: ncs.Ellipsoid([0.02, 0], [[0.06, 0.02], [0.02, 0.2]])}
    ),
    "polytope": lambda: timed_pendulum(safe={BOTH: ncs.Polytope([[1, -1], [-2, 0]], [0.4, 0.3])}),
    "obstacle": lambda: timed_pendulum(unsafe=[{BOTH: ncs.Box([-0.3, -0.4], [-0.05, -0.15])}]),
    "round obstacle": lambda: timed_pendulum(
        unsafe=[{BOTH: ncs.Ellipsoid([-0.1, -0.25], [[0.01, 0.005], [0.005, 0.01]])}]
    ),
    "cruise": lambda: shortened(real_plants.real_cruise, safe={"v": (19.5, 20.5)}),
    "cart": lambda: shortened(real_plants.real_cart_pole, safe={"x": (-0.06, 0.06)}),
    "crane": lambda: shortened(real_plants.crane, safe={"sway": (-0.55, 0.55)}),
}


def plain_runs(loop, spec, judge, runs, points, rng):
    """Yield each step's values, from these points and with Bounded inputs at their ends."""
    wiring = loop.wire(buffered=True)
    binding, given = bind(loop, wiring, spec, covers_ranges=True), judge.model.ranges.names
    with full_precision():
        covariance = loop.wire(precise=True).noise_covariance
        root = rounded(noise_factor(as_numbers(covariance, precise=True)))
    unknown, values = dict(zip(given, points.T, strict=True)), np.zeros((wiring.size, len(runs)))
    for slot, label in zip(wiring.states, wiring.state_labels, strict=True):
        values[slot] = unknown.get(f"the start of {label}", 0)
    for slot, name in zip(wiring.parameters, binding.parameters, strict=True):
        values[slot] = unknown[name]
    frequencies, phases = rng.uniform(0, 0.4, len(runs)), rng.uniform(0, 7, len(runs))
    for k in range(spec.horizon + 1):
        for slot, name in zip(wiring.inputs, wiring.input_labels, strict=True):
            one = spec.exogenous[name]
            if isinstance(one, ncs.Bounded):
                one = np.where(np.sin(frequencies * k + phases) > 0, one.high, one.low)
            values[slot] = unknown.get(name, one)
        values[wiring.noises] = root @ judge.drawn.normals[runs, k].T
        following = wiring.advance(values, list(judge.drawn.cues[runs, k].T), k * wiring.dt)
        is_broken = np.zeros(len(runs), dtype=bool)
        for one in (one for one in binding.monitors if one.holds_at(k)):
            is_broken |= holds(one.rule.region, values[one.slots].T) == one.rule.forbidden
        yield values[wiring.states], is_broken
        values[wiring.states] = following


def points_in(cells, rng, count):
    low, high = (np.repeat(end, count, axis=0) for end in cells)
    shares = np.clip(rng.uniform(-0.5, 1.5, low.shape), 0, 1)
    return np.clip(low + shares * (high - low), low, high)


@pytest.mark.parametrize("case", quick_part([*CASES], ["ellipsoid", "obstacle"]))
def test_no_point_of_a_cell_leaves_its_enclosure_or_fails_where_that_is_clear(case):
    from control_ncs._simulation.enclosed.kernel import advance

    diagram, spec = CASES[case]()
    loop, rng, count = certifiable(close(diagram, None), spec), np.random.default_rng(0), 24
    counter = enclosed_runs(loop, spec)
    coordinates, states = len(counter.model.coordinates), len(counter.model.code.states)
    halvings = [*range(coordinates)] * 3
    plan = {"halvings": halvings, "first": 0, "counted": 0, "extra_work": 0}
    metric = np.diag(1.0 / (1 + 10 * np.arange(states) // 3))  # any will do
    judge = counter.following(plan | {"metric": metric}).judge(seed=1, block=0)
    model, runs = judge.remembering or judge.model, np.arange(64)
    cells = model.ranges.cells(halvings, rng.integers(2 ** len(halvings), size=len(runs)))
    both = [(one, new_lanes(one, runs, cells)) for one in (judge.model, model)]
    fails = np.zeros(len(runs), dtype=bool)
    plain = plain_runs(loop, spec, judge, runs.repeat(count), points_in(cells, rng, count), rng)
    for k, (truth, is_broken) in enumerate(plain):
        fails |= is_broken.reshape(-1, count).any(axis=1)
        truth = truth.reshape(states, len(runs), count)
        for one, lanes in both:
            advance(one.code, metric, *judge.drawn, lanes, k - (k == 0), k + 1, False)
            low, high = (lanes.values[one.code.states, end][..., None] for end in (LOW, HIGH))
            assert not ((truth < low) | (truth > high)).any(), k
    for one, lanes in both:
        found = enclose(one, metric, judge.drawn, runs, cells)
        assert (found.failed_step == lanes.failed_step).all()
        assert found.in_doubt[fails].all()
    assert fails.any() and not found.in_doubt.all()


@pytest.mark.parametrize("case", quick_part(["cruise", "cart", "crane", "window"], ["cruise"]))
def test_a_run_that_fails_at_a_point_is_bad_for_the_cell_of_that_point(case):
    diagram, spec = CASES[case]()
    loop, rng = certifiable(close(diagram, None), spec), np.random.default_rng(1)
    judge = enclosed_runs(loop, spec).judge(seed=5, block=0)
    plan, count = judge.plan, 20
    failures, _ = judge.failures(np.arange(count))
    runs, numbers = rng.integers(count, size=2000), rng.integers(2**plan.counted, size=2000)
    points = points_in(judge.model.ranges.cells(plan.halvings[: plan.counted], numbers), rng, 1)
    steps = plain_runs(loop, spec, judge, runs, points, rng)
    fails = np.any([is_broken for _, is_broken in steps], axis=0)
    failing = set(zip(runs[fails], numbers[fails], strict=True))
    assert failing and failing <= set(zip(failures.run, failures.counted_cell, strict=True))


def test_a_linear_loop_gets_exactly_the_worst_wind():
    """The wind's part of the sway adds up the responses to single gusts, with each run's losses."""
    diagram, spec = shortened(real_plants.crane, safe={"sway": (-0.53, 0.53)})
    counter, wiring = enclosed_runs(close(diagram, None), spec), close(diagram, None).wire()
    judge, runs, times = counter.judge(seed=2, block=0), np.arange(100), spec.horizon + 1
    with full_precision():
        root = rounded(noise_factor(close(diagram, None).wire(precise=True).noise_covariance))
    lane_runs, gust_at = runs.repeat(times + 1), np.tile(np.arange(-1, times), len(runs))
    values, worst = np.zeros((wiring.size, len(lane_runs))), np.zeros(len(runs))
    for k in range(times):
        values[wiring.inputs] = gust_at == k
        values[wiring.noises] = root @ judge.drawn.normals[lane_runs, k].T * (gust_at < 0)
        following = wiring.advance(values, list(judge.drawn.cues[lane_runs, k].T))
        sway = values[wiring.signal_names["sway"]].reshape(len(runs), -1)
        worst, values[wiring.states] = np.maximum(worst, np.abs(sway).sum(axis=1)), following
    assert 10 < (worst > 0.53).sum() < 90
    assert sorted(judge.failures(runs)[0].run) == np.flatnonzero(worst > 0.53).tolist()


def test_counts_depend_only_on_the_seed_and_the_numbers_of_the_runs():
    diagram, spec = shortened(real_plants.real_cruise, safe={"v": (19, 21)})
    counter = enclosed_runs(certifiable(close(diagram, None), spec), spec)

    def counts(seed, n_jobs, *edges):
        parts = [
            tally
            for first, end in itertools.pairwise(edges)
            for tally in counter.tallies(seed, range(first, end), (), n_jobs)
        ]
        return [np.sum(one, axis=0).tolist() for one in list(zip(*parts, strict=True))[:5]]

    whole = counts(3, 1, 0, 600)
    assert whole[0] == 600 and max(whole[1]) > 0
    assert whole == counts(3, 2, 0, 1, 255, 290, 600) != counts(4, 1, 0, 600)
