"""The compiled simulator on random loops with timing, against the plain interpreter."""

import functools
from typing import NamedTuple

import control as ct
import numpy as np
import pytest
from modes import quick_part

import control_ncs as ncs
from control_ncs._jump._noise import noise_factor
from control_ncs._loop._binding import bind
from control_ncs._loop._closed import close
from control_ncs._network._law import NONE
from control_ncs._network._schedule import Arrival
from control_ncs._network._traffic import cues_of, draw_fates, traffic_of
from control_ncs._problem._tally import Tally
from control_ncs._simulation.compiled import _batch, from_every_start, from_one_start
from control_ncs._tools._balls import full_precision, rounded

DT = 0.25
LOWEST, HIGHEST = 0.2, 0.5  # of a start
THREE_STATES = ncs.MarkovLoss([[0.6, 0.3, 0.1], [0.3, 0.5, 0.2], [0.4, 0, 0.6]], [0, 0.4, 1])


def random_channel(rng):
    """Return a channel whose packets may overtake each other, or outlast a run."""
    delays = rng.choice([0, 0, 1, 2, 3, 5, 9, 60], rng.integers(1, 5)).tolist()
    shares = dict.fromkeys(delays, 1 / len(set(delays)))
    loss = [0, 0.2, ncs.GilbertLoss(0.3, 3), THREE_STATES][rng.integers(4)]
    playout = sorted(delays)[len(delays) // 2] if rng.random() < 0.15 else None
    return ncs.Channel(shares, loss, playout=playout)


def random_block(rng, name, inputs, outputs, dt):
    """Return a stable block. Some are shift registers, whose equations are mere copies."""
    n, m, p = rng.integers(3), len(inputs), len(outputs)
    A, B = rng.uniform(-0.45, 0.45, (n, n)), rng.normal(size=(n, m))
    C, D = rng.normal(0, 0.5, (p, n)), rng.normal(0, 0.5, (p, m)) * (rng.random() < 0.7 or not n)
    if n and rng.random() < 0.3:
        A, B, C, D = np.eye(n, k=-1), np.eye(n, 1) * np.eye(1, m), np.eye(p, n)[:, ::-1], 0 * D
    return ct.ss(A, B, C, D, dt, name=name, inputs=inputs, outputs=outputs)


def random_timed_loop(rng):
    """Return a ring of links and blocks around a plant, and the names that can be limited.

    Each link carries two signals. One more goes back, so it is read before its source is computed.
    """
    parts, signals, names = [], ["y", "n"], ["y", "plant.b"]
    periods = {"back": DT * rng.integers(1, 5)}

    def timing():
        """Return a period, and either an offset or an earlier link to wait for."""
        if rng.random() < 0.5:
            trigger = str(rng.choice([*periods][-2:]))
            return periods[trigger], {"on": trigger}
        return DT * rng.choice([1, 2, 3, 4, 4, 50]), {"offset": DT * rng.choice([0, 0, 1, 2, 7])}

    for stage in range(rng.integers(1, 4)):
        period, when = timing()
        sent, plan = signals, None
        if rng.random() < 0.7:
            plan = [None, None, 1, 2, 3][rng.integers(5)]
            sent = [f"c{stage}_{j}" for j in range(2 * (plan or 1))]
            block = random_block(rng, f"law{stage}", [*signals, "r", "echo"], sent, period)
            parts.append(ncs.Task(block, **when))
            names += [sent[0], *(f"{block.name}.{state}" for state in block.state_labels)]
            period, when = timing() if rng.random() < 0.3 else (period, {})
        if "offset" in when:
            when["period"] = period
        signals, missing = [f"s{stage}", f"t{stage}"], str(rng.choice(["hold", "zero"]))
        options = {"name": f"link{stage}", "plan": plan, "missing": missing}
        parts.append(ncs.Link(random_channel(rng), sent, signals, **when, **options))
        periods[f"link{stage}"] = period
        names.append(signals[0])
    late = ncs.Channel({1: 0.5, int(rng.integers(2, 6)): 0.5}, 0.1)
    parts.append(ncs.Link(late, signals[0], "echo", period=periods["back"], name="back"))
    plant = ct.ss(
        [[-1, 2], [-2, -1]], rng.normal(size=(2, 5)) * [1, 1, 1, 1, 0], [[1, 0]], 0,
        inputs=[*signals, "w", "r", "echo"], outputs="y", states=["a", "b"], name="plant",
    )  # fmt: skip
    return ncs.interconnect([plant, *parts], DT, inputs="r", noise={"w": 0.3, "n": 0.1}), names


class Record(NamedTuple):
    """What the kernel did. The last axis is the run."""

    readings: np.ndarray  # (times, limits, runs), where all coordinates are 1
    normals: np.ndarray  # (times, noises, runs)
    delays: np.ndarray  # (times, links, runs): of the fresh packet, or NONE


def record(simulator, schedule, first_run=0):
    """Step one block of runs through the kernel, and read its memory after each step."""
    program, lanes = simulator.program, _batch.lanes_for(simulator.program.code)
    batch, code = _batch.Batch(program, 0, range(first_run, first_run + lanes)), program.code
    memory, steps = batch.memory, []
    rows = [schedule.cues.index(Arrival(link)) for link in range(len(schedule.routes))]
    shortest = np.array([[route.law.played_out().shortest] for route in schedule.routes])

    def value(place):
        row = memory.values[memory.offsets[place] :][: _batch.shape_of(code)[1] * lanes]
        return row.reshape(-1, lanes)[code.centre :].sum(axis=0)

    while not batch.is_done:
        batch.advance(1, 1)
        readings = [value(place) for place in program.limits.places[program.limits.signals]]
        # A number that is not drawn must not matter.
        is_drawn = memory.is_due[code.noise_phases, None]
        normals = np.where(is_drawn, [value(place) for place in code.noises], 1e6)
        cues = memory.cues[rows]
        steps.append((readings, normals, np.where(cues, shortest + cues - 1, NONE)))
    return Record(*map(np.array, zip(*steps, strict=True)))


def fates_of(schedule, delays):
    """Return fates with these fresh arrivals. A packet that came too late counts as lost."""
    times, links, runs = delays.shape
    fates = [np.full((runs, times), NONE) for _ in range(links)]
    for link in schedule.trigger_order:
        traffic = traffic_of(schedule, fates, times)[link]
        step, run = np.nonzero(delays[:, link] != NONE)
        delay = delays[step, link, run]
        packet = traffic.sent_before[run, step - delay]
        assert (traffic.sent_at[run, packet] == step - delay).all()
        fates[link][run, packet] = delay
    return fates


def posed(rng, horizon):
    """Return a loop and limits that no run reaches, on so few signals that most parts can rest."""
    while True:
        diagram, names = random_timed_loop(rng)
        loop = close(diagram, None)
        wiring = loop.wire(buffered=True)
        if wiring.schedule.is_timed:
            break
    watched = {"y", *map(str, rng.choice(names, rng.integers(3)))}
    spec = ncs.SafetySpec(
        {name: (LOWEST, HIGHEST) for name in names if "." in name and rng.random() < 0.6},
        safe=dict.fromkeys(sorted(watched), (-1e50, 1e50)),
        exogenous={"r": ncs.Uncertain(0.5, 1, shape=rng.normal(size=rng.integers(1, 12)))},
        horizon=horizon,
    )
    return loop, wiring, bind(loop, wiring, spec)


def from_upper_corner(wiring, binding):
    is_open = [wiring.state_labels[entry] in binding.spec.initial for entry in binding.entries]
    return from_one_start(wiring, binding, HIGHEST * np.array(is_open), np.ones(1))


@pytest.mark.parametrize("seed", quick_part(range(120), range(24)))
def test_every_path_is_that_of_the_plain_interpreter(seed):
    rng = np.random.default_rng(seed)
    loop, wiring, binding = posed(rng, int(rng.integers(1, 45)))
    guarded = seed % 2 == 1
    simulator = (
        from_every_start(loop, binding.spec) if guarded else from_upper_corner(wiring, binding)
    )
    found = record(simulator, wiring.schedule)
    times, _, runs = found.delays.shape
    assert times == binding.spec.horizon + 1
    cues = cues_of(wiring.schedule, fates_of(wiring.schedule, found.delays), times)
    with full_precision():  # balls and floats have factors with different columns
        root = rounded(noise_factor(loop.wire(precise=guarded, buffered=True).noise_covariance))
    values = np.zeros((wiring.size, runs))
    for name in binding.spec.initial:
        values[wiring.state_names[name]] = HIGHEST
    watched = np.concatenate([monitor.slots for monitor in binding.monitors])
    for step in range(times):
        inputs = binding.inputs[min(step, len(binding.inputs) - 1)]
        values[wiring.inputs] = inputs.sum(axis=1, keepdims=True)
        values[wiring.noises] = root @ found.normals[step]
        following = wiring.advance(values, [cue[:, step] for cue in cues])
        np.testing.assert_allclose(found.readings[step], values[watched], rtol=1e-9, atol=1e-9)
        values[wiring.states] = following


@pytest.mark.parametrize("seed", quick_part(range(24), range(5)))
def test_the_newest_packet_is_as_old_as_the_laws_say(seed):
    rng, times = np.random.default_rng([1, seed]), 30
    _, wiring, binding = posed(rng, times - 1)
    simulator, schedule = from_upper_corner(wiring, binding), wiring.schedule
    blocks = [record(simulator, schedule, 1000 * block).delays for block in range(12)]
    delays = np.concatenate(blocks, axis=2)
    runs, steps = delays.shape[2], np.arange(times)
    sent = np.maximum.accumulate(np.where(delays == NONE, NONE, steps[:, None, None] - delays))
    plain = traffic_of(schedule, draw_fates(schedule, runs, times, rng), times)
    for link, traffic in enumerate(plain):
        sent_at = np.pad(traffic.sent_at, [(0, 0), (0, 1)], constant_values=NONE)
        expected = np.take_along_axis(sent_at, traffic.newest, axis=1).T
        ours, theirs = ((one[..., None] < steps).mean(axis=1) for one in (sent[:, link], expected))
        mean = (ours + theirs) / 2
        assert (np.abs(ours - theirs) <= 5 * np.sqrt(2 * mean * (1 - mean) / runs)).all()


def count(simulator, runs):
    return functools.reduce(Tally.plus, simulator.tallies(0, range(runs)))


@pytest.mark.parametrize("seed", quick_part(range(12), range(3)))
def test_violations_of_windows_agree_with_simulate_and_not_on_the_blocks(seed, monkeypatch):
    rng, runs, horizon = np.random.default_rng([2, seed]), 10_000, 21
    diagram, names = random_timed_loop(rng)
    start, inputs = {"plant.a": 0.5}, {"r": rng.normal(size=9)}
    signals = ncs.simulate(diagram, horizon, start, exogenous=inputs, runs=runs, seed=0).signals
    safe, bad = {}, np.zeros((runs, horizon + 1), dtype=bool)
    for name, first, last in [("y", 5, 11), (names[-1], 10, 30)]:
        sizes = np.abs(signals[name][:, first : last + 1])
        limit = 1.001 * np.quantile(sizes.max(axis=1), 0.7) + 1e-6
        safe[name] = ncs.Window(-limit, limit, first * DT, last * DT)
        bad[:, first : last + 1] |= sizes > limit
    spec = ncs.SafetySpec(start, safe=safe, exogenous=inputs, horizon=horizon)
    simulator = from_every_start(close(diagram, None), spec)
    found = count(simulator, runs).by_step
    expected = np.logical_or.accumulate(bad, axis=1).mean(axis=0)
    assert expected[-1] > 0.1 and not found[:5].any()
    np.testing.assert_allclose(found.cumsum() / runs, expected, atol=4.5 * np.sqrt(0.5 / runs))
    monkeypatch.setattr(_batch, "_MOST_LANES", 16)
    assert count(simulator, runs).by_step.tolist() == found.tolist()


@pytest.mark.parametrize("period", [1, 7])
@pytest.mark.parametrize("delay", [10_000, {2: 0.5, 10_000: 0.5}])
def test_a_delay_of_ten_thousand_steps_is_sampled(delay, period):
    link = ncs.Link(ncs.Channel(delay, 0.25), "r", "u", period=period, missing="zero")
    loop = ncs.interconnect([link], 1, inputs="r")
    pulse = {"r": [1, 0]}
    spec = ncs.SafetySpec(safe={"u": ncs.Window(-1, 0.5, 9000)}, exogenous=pulse, horizon=10_000)
    tally = count(from_every_start(close(loop, None), spec), 400)
    assert not tally.by_step[:-1].any()
    # With jitter, a later packet overtakes the slow one.
    assert tally.by_step[-1] == (pytest.approx(300, abs=40) if delay == 10_000 else 0)


def test_a_part_is_computed_only_at_the_steps_at_which_it_can_act():
    law = ct.ss(0.5 * np.eye(9) + 0.01, np.ones((9, 1)), np.ones((1, 9)), 1, 100)
    law.update_names(inputs="seen", outputs="u")
    link = ncs.Link(ncs.Channel({3: 0.5, 6: 0.5}), "w", "seen", period=100, name="up")
    loop = ncs.interconnect([link, ncs.Task(law, on="up")], 1, noise={"w": 1})
    spec = ncs.SafetySpec(safe={"u": (-1, 1)}, horizon=500)
    code, calendar, *_ = from_every_start(close(loop, None), spec).program
    marks = np.split(calendar.marks, calendar.firsts[1:])
    shares = [marks[phases].mean() for phases in [*code.operations["phases"], *code.noise_phases]]
    assert len(shares) > 20 and max(shares) == 0.02
