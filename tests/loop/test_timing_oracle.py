"""A diagram with timing runs as the judge and the reference say, and so does its jump system."""

from collections import defaultdict

import control as ct
import judge
import numpy as np
import pytest
from judge.packets import joint_patterns
from modes import quick_part
from random_diagrams import DT, random_sketch, task_timing, timed_runs

import control_ncs as ncs
from control_ncs._loop._closed import close
from control_ncs._loop._posing import pose_precisely
from control_ncs._network._law import NONE
from control_ncs._network._outcomes import first_memories, step_outcomes
from control_ncs._network._traffic import cues_of
from control_ncs._tools._checks import SizeError

STEPS = 24
LINKS = quick_part([1, 2, 3], [2])


def assert_same_signals(names, response, expected, seed):
    for name in names:
        size = max(1, np.abs(expected[name]).max())
        np.testing.assert_allclose(
            response.signals[name][0], expected[name], 0, 1e-9 * size, err_msg=f"{name}, {seed=}"
        )


@pytest.mark.parametrize("links", LINKS)
def test_a_replay_follows_the_judge(links, seeds):
    for seed in seeds(10):
        rng = np.random.default_rng([seed, links])
        sketch = random_sketch(rng, links, timed=True, late=True)
        _, initial, exogenous = sketch.draw(rng)
        options = [[*link.channel.delays, None] for link in sketch.links]
        fates = [[one[i] for i in rng.integers(len(one), size=STEPS)] for one in options]
        noise = {name: rng.standard_normal(STEPS) for name in sketch.noises}
        loop, built = sketch.build()
        named = {link.name: one for link, one in zip(built, fates, strict=True)}
        given = {"exogenous": exogenous, "initial_state": initial, "noise": noise}
        response = ncs.replay(loop, fates=named, **given)
        expected = judge.replay(sketch.diagram(), fates, exogenous, initial, noise, STEPS)
        assert_same_signals([*sketch.outputs, *sketch.states], response, expected, seed)


class Eavesdropper:
    """A generator for one run of the reference, without noise. It notes the fate of each packet.

    At each step, each link in turn asks which of its packets are lost, and then for their delays.
    """

    def __init__(self, rng, links):
        self.rng, self.fates, self.calls = rng, [[] for _ in range(links)], 0

    def standard_normal(self, shape):
        return np.zeros(shape)

    def random(self, count):
        self.sent = count
        return self.rng.random(count)

    def choice(self, delays, count, p):
        chosen = self.rng.choice(delays, count, p=p)
        self.fates[self.calls % len(self.fates)] += chosen.tolist() or [None] * self.sent
        self.calls += 1
        return chosen


def assert_follows_the_reference(reference, case, loop, start, seed):
    spy = Eavesdropper(np.random.default_rng(seed), len(loop.links))
    steps = list(reference.run(case, start, 1, spy))
    expected = {name: [one[name].item() for one in steps] for name in loop.output_labels}
    fates = dict(zip(loop.links, spy.fates, strict=True))
    noise = {next(iter(ncs.simulate(loop, 1, exogenous=case["exogenous"]).noise)): [0] * len(steps)}
    given = {"exogenous": case["exogenous"], "initial_state": start, "noise": noise}
    assert_same_signals(loop.output_labels, ncs.replay(loop, fates=fates, **given), expected, seed)
    return expected, spy.fates


def as_case(sketch, exogenous):
    """Return a sketch in the plain data of the reference."""
    parts = {}
    for block, system in zip(sketch.blocks, sketch.systems, strict=True):
        labels = {"name": block.name, "inputs": block.inputs, "outputs": block.outputs}
        model = ct.ss(system, **labels) if isinstance(system, ct.TransferFunction) else system
        parts[block.outputs[0]] = {"block": model, "timing": task_timing(block.clock)}
    for i, link in enumerate(sketch.links):
        timing, (delay, loss, burst) = sketch.options(i), link.channel
        ends = {"name": timing.pop("name"), "inputs": link.inputs, "outputs": link.outputs}
        law = {"delay": delay, "loss": loss, "burst": burst}
        parts[link.outputs[0]] = ends | law | {"timing": timing}
    return {
        "parts": [parts[name] for name in sketch.order if name in parts],
        "dt": DT,
        "horizon": STEPS,
        "exogenous": exogenous,
        "noise": dict.fromkeys(sketch.noises, 0),
        "noise_intensity": {},
    }


@pytest.mark.parametrize("links", LINKS)
def test_a_replay_and_the_judge_follow_the_reference(reference_timing, links, seeds):
    for seed in seeds(8):
        rng = np.random.default_rng([seed, links, 1])
        sketch = random_sketch(rng, links, discrete=True, timed=True, late=True)
        _, start, exogenous = sketch.draw(rng)
        case = as_case(sketch, exogenous)
        loop, _ = sketch.build()
        expected, fates = assert_follows_the_reference(reference_timing, case, loop, start, seed)
        silence = dict.fromkeys(sketch.noises, 0.0)
        judged = judge.replay(sketch.diagram(), fates, exogenous, start, silence, STEPS + 1)
        for name, values in expected.items():
            size = max(1, np.abs(values).max())
            np.testing.assert_allclose(judged[name], values, 0, 1e-9 * size, err_msg=f"{seed=}")


@pytest.mark.parametrize(
    ("name", "options", "start"),
    [
        ("jitter_servo", {"longest": 30, "loss": 0.2}, "servo.y"),
        ("robot", {"plan": 2}, "body.pitch"),
    ],
)
def test_a_replay_of_a_continuous_plant_follows_the_reference(
    reference_timing, field_cases, name, options, start
):
    case = getattr(field_cases, name)(**options) | {"horizon": 150}
    assert_follows_the_reference(
        reference_timing, case, field_cases.build(case)[0], {start: 0.01}, seed=1
    )


def fates_giving(stamps, sent_at):
    """Return fates under which a link that sends at these steps has these stamps."""
    delays = {sent: k - sent for k, sent in enumerate(stamps) if sent is not None}
    return np.array([[delays.get(sent, NONE) for sent in sent_at]], dtype=np.intp)


@pytest.mark.parametrize("links", LINKS)
def test_the_listed_outcomes_give_each_run_of_cues_its_exact_probability(links, seeds):
    for seed in seeds(6):
        sketch = random_sketch(
            np.random.default_rng([seed, links, 2]), links, timed=True, late=True
        )
        diagram, steps = sketch.diagram(), 7 - links
        schedule = close(sketch.build()[0], None).wire().schedule
        expected = defaultdict(float)
        for chance, pattern in joint_patterns(diagram.channels, diagram.clocks, steps):
            sent = [judge.packets.sending(clock, pattern, steps) for clock in diagram.clocks]
            cues = cues_of(schedule, [*map(fates_giving, pattern, sent)], steps)
            expected[tuple(map(tuple, np.vstack(cues).T.tolist()))] += float(chance)
        paths = {((), memories): chance for memories, chance in first_memories(schedule)}
        for step in range(steps):
            before, paths = paths, defaultdict(float)
            for (history, memories), chance in before.items():
                for cues, following, share in step_outcomes(schedule, memories, step):
                    paths[(*history, cues), following] += chance * share
        listed = defaultdict(float)
        for (history, _), chance in paths.items():
            listed[history] += chance
        assert listed == pytest.approx(expected, rel=1e-12), seed


def judged_squares(runs, name, steps):
    """Return the judge's mean square of a signal at each of some steps."""
    squares = np.zeros(len(runs.readings))
    for i, values in runs.values((name,)):
        mean, gain = runs.moments([1], values)
        squares[i] = float(mean[0]) ** 2 + gain @ gain
    return sum(float(chance) * squares[indices] for chance, indices in runs.paths)[steps]


def posed_squares(problem):
    """Return the same from the jump system wherever a limit holds, and the periods of those."""
    start, push = problem.embed @ problem.hull.center, problem.drive.push
    moments = list(problem.dynamics.moments(start, np.outer(start, start), problem.horizon, push))
    found = [
        ((one.read @ moments[k][1] @ one.read.T).item(), k - one.lag)
        for one in problem.watched
        for k in problem.steps_of(one)
    ]
    return map(np.array, zip(*found, strict=True))


@pytest.mark.parametrize("links", LINKS)
def test_the_periods_have_the_judges_second_moments_from_empty_links(links, seeds):
    kinds = []
    for seed in seeds(8):
        rng = np.random.default_rng([seed, links, 3])
        sketch = random_sketch(rng, links, timed=True)
        _, initial, sketch.exogenous = sketch.draw(rng)
        sketch.initial = {name: (value, value) for name, value in initial.items()}
        horizon, runs = timed_runs(rng, sketch, most_patterns=32)
        loop = close(sketch.build()[0], None)
        for name in map(str, rng.choice(sketch.outputs + sketch.states, 2)):
            first, last = sorted(rng.integers(1, 2 * horizon, size=2).clip(max=horizon).tolist())
            steps, wide = range(min(first, 1 + seed % 4), last + 1), judge.Box([-1e9], [1e9])
            spec = sketch.spec(horizon, {(name,): wide}, [], {(name,): steps})
            try:
                problem = pose_precisely(loop, spec)
            except SizeError as refusal:
                assert "sampled bound" in str(refusal)
                kinds.append("refused")
                continue
            truth, (posed, periods) = judged_squares(runs, name, steps), posed_squares(problem)
            ends = [*map(problem.pace.last_step, range(problem.steps + 1))]
            # A value that is held from one period's steps into the next counts in the first.
            late = np.searchsorted(ends, steps)[:, None] - periods
            may_stand_for = (late == 0) | (late == 1)
            kinds.append("exact" if problem.start_factor == 1 else "dominated")
            if problem.start_factor == 1:
                same = may_stand_for & np.isclose(truth[:, None], posed, rtol=1e-9, atol=1e-20)
                assert same.any(axis=1).all() and same.any(axis=0).all(), (seed, name)
            largest = (may_stand_for * posed).max(axis=1)
            assert (problem.start_factor * largest >= truth * (1 - 1e-9)).all(), (seed, name)
    assert kinds.count("exact") >= len(kinds) / 3
