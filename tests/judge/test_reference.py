"""The judge against the reference definitions of a loop and of a diagram."""

import importlib.util
from types import SimpleNamespace

import control as ct
import numpy as np
import pytest
from random_diagrams import DT, random_sketch
from random_networks import Placer, affordable
from scipy.stats import binomtest

import judge
from judge.forms import Form
from judge.packets import stamps


@pytest.fixture
def definition(shared):
    spec = importlib.util.spec_from_file_location("definition", shared / "reference_diagram.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def drawn(seed, links):
    """Return a generator, and a sketch whose noises are independent, as the reference's are."""
    rng = np.random.default_rng([seed, links])
    sketch = random_sketch(rng, links)
    sketch.noise = {name: rng.uniform(0.01, 0.1) for name in sketch.noises}
    return rng, sketch


def as_case(sketch, horizon, safe=None):
    blocks = [
        ct.ss(one, name=one.name, inputs=one.input_labels, outputs=one.output_labels)
        if isinstance(one, ct.TransferFunction)
        else one
        for one in sketch.systems
    ]
    links = [
        {**link._asdict(), **link.channel._asdict(), "delay": link.channel.delays}
        for link in sketch.links
    ]
    exogenous = {
        name: entry._asdict() if isinstance(entry, judge.Uncertain) else entry
        for name, entry in sketch.exogenous.items()
    }
    return {
        "blocks": blocks,
        "links": links,
        "dt": DT,
        "horizon": horizon,
        "safe": safe,
        "initial": sketch.initial,
        "exogenous": exogenous,
        "noise": sketch.noise,
        "noise_intensity": sketch.intensity,
    }


@pytest.mark.parametrize("links", [1, 2, 3, 4])
def test_replays_agree_with_the_reference_diagram(definition, links, seeds):
    record = SimpleNamespace()

    class RecordedWire(definition.Wire):
        def deliver(self, k):
            value = super().deliver(k)
            record.fates.append(None if self.lost[0] else record.delay)
            return value

    class RecordedGenerator(np.random.Generator):
        def choice(self, *arguments, **options):
            delays = super().choice(*arguments, **options)
            record.delay = int(delays[0])
            return delays

        def standard_normal(self, size):
            values = super().standard_normal(size)
            if values.ndim == 2:
                record.white.append(values[:, 0])
            return values

    definition.Wire = RecordedWire
    for seed in seeds(8):
        rng, sketch = drawn(seed, links)
        if any(isinstance(one, ct.TransferFunction) and one.dt == 0 for one in sketch.systems):
            sketch.noise.update(sketch.intensity)  # the two realise it with different states
            sketch.intensity = {}
        choice, initial, exogenous = sketch.draw(rng)
        case, record.fates, record.white = as_case(sketch, 15), [], []
        steps = list(definition.run(case, choice, 1, RecordedGenerator(rng.bit_generator)))
        expected = {name: np.array([step[name][0] for step in steps]) for name in steps[0]}
        _, _, G, states, _, _ = definition.sampled(case)
        noise = dict(zip(states, G @ np.array(record.white).T, strict=True))
        noise.update({name: expected[name] for name in sketch.noises})
        fates = [record.fates[i::links] for i in range(links)]
        found = judge.replay(sketch.diagram(), fates, exogenous, initial, noise)
        for name in sketch.outputs:
            size = max(1, np.abs(expected[name]).max())
            np.testing.assert_allclose(found[name], expected[name], 0, 1e-9 * size)


@pytest.mark.parametrize("links", [1, 2, 3, 4])
def test_verdicts_lie_just_below_the_reference_counts(definition, links, seeds):
    count = 40_000
    for seed in seeds(3):
        rng, sketch = drawn(seed, links)
        diagram, (choice, _, _) = sketch.diagram(), sketch.draw(rng)
        horizon = max(1, affordable(diagram.channels, 5, 100) - 1)
        runs = judge.Runs(diagram, horizon, [choice])
        place = Placer(rng, runs, clear=lambda names: False)
        place.deviations = 1.5
        names = [sketch.links[-1].outputs[0], sketch.blocks[-1].outputs[0]]
        safe = {(name,): place.box((name,)) for name in names}
        limits = {name: (box.lower[0], box.upper[0]) for (name,), box in safe.items()}
        bad = definition.violations(as_case(sketch, horizon, limits), choice, count, seed)
        low, high = binomtest(bad, count).proportion_ci(1 - 1e-6)
        assert 0.8 * low <= judge.Verdict(runs, safe).risk() <= high, seed


@pytest.mark.parametrize("actuator", ["hold", "zero"])
@pytest.mark.parametrize("predicts", [True, False])
def test_feedback_agrees_with_the_reference_loop(reference, predicts, actuator):
    rng, steps = np.random.default_rng(0), 12
    A, B, C, K, *dynamic = (0.5 * rng.standard_normal((2, 2)) for _ in range(8))
    x0, (w, v) = rng.standard_normal(2), rng.standard_normal((2, steps, 2))
    options = [0, 1, 3, None], [1, 2, None]
    up, down = ([one[i] for i in rng.integers(len(one), size=steps)] for one in options)
    channels = judge.Channel({0: 1, 1: 1, 3: 1}, 0.2), judge.Channel({1: 1, 2: 1}, 0.2)
    if predicts:
        expected, _ = reference.run_predictor(A, B, K, x0, w, up, down, 1, actuator)
    else:
        K = tuple(dynamic)
        expected, _ = reference.run_dynamic((A, B, C), K, x0, w, v, up, down, actuator)
    loop = judge.Feedback(A, B, C, np.eye(2), np.eye(2), K, *channels, actuator)
    memory, unknowns = loop.begin(), {"1": 1, "x[0]": x0[0], "x[1]": x0[1]}
    for k, arrivals in enumerate(zip(stamps(up), stamps(down), strict=True)):
        noises = [Form({"1": value}) for value in (*w[k], *v[k])]
        readings, memory = loop.step(memory, k, arrivals, noises)
        x = [
            sum(c * unknowns[key] for key, c in readings[-1][name].items()) for name in loop.states
        ]
        np.testing.assert_allclose(x, expected[k + 1], 0, 1e-10)
