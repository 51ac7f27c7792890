"""A diagram runs as its packets dictate, and as python-control's does when links are perfect."""

import control as ct
import judge
import numpy as np
import pytest
from random_diagrams import DT, random_sketch

import control_ncs as ncs

STEPS = 14
pytestmark = pytest.mark.parametrize("links", [1, 2, 3, 4])


def assert_same_signals(sketch, response, run, expected, seed):
    for name in [*sketch.outputs, *sketch.states, *sketch.exogenous, *sketch.noises]:
        size = max(1, np.abs(expected[name]).max())
        np.testing.assert_allclose(
            response.signals[name][run], expected[name], 0, 1e-9 * size, err_msg=f"{name}, {seed=}"
        )


def test_a_replay_follows_the_packets(links, seeds):
    for seed in seeds(8):
        rng = np.random.default_rng([seed, links])
        sketch = random_sketch(rng, links)
        _, initial, exogenous = sketch.draw(rng)
        options = [
            [*link.channel.delays, *[None] * (link.channel.loss > 0)] for link in sketch.links
        ]
        fates = [[one[i] for i in rng.integers(len(one), size=STEPS)] for one in options]
        plant = sketch.blocks[-1]
        noises = sketch.noises + (plant.full_states if sketch.intensity else [])
        noise = {name: rng.standard_normal(STEPS) for name in noises}
        loop, built = sketch.build()
        response = ncs.replay(
            loop,
            fates={link.name: one for link, one in zip(built, fates, strict=True)},
            exogenous=exogenous,
            initial_state=initial,
            noise=noise,
        )
        expected = judge.replay(sketch.diagram(), fates, exogenous, initial, noise)
        assert_same_signals(sketch, response, 0, expected, seed)


def as_delays(fates):
    """Read recorded fates, in which anything but a delay marks a lost packet."""
    return [int(fate) if fate is not None and 0 <= fate < np.inf else None for fate in fates]


def test_a_simulation_follows_the_packets_and_noise_that_it_reports(links, seeds):
    for seed in seeds(6):
        rng = np.random.default_rng([seed, links, 1])
        sketch = random_sketch(rng, links)
        # White noise could reach a transfer function's states, whose meaning is the package's own.
        if any(isinstance(one, ct.TransferFunction) and one.dt == 0 for one in sketch.systems):
            sketch.noise.update(sketch.intensity)
            sketch.intensity = {}
        _, initial, exogenous = sketch.draw(rng)
        loop, built = sketch.build()
        given = {"exogenous": exogenous, "initial_state": initial}
        response = ncs.simulate(loop, steps=STEPS, runs=2, seed=seed, **given)
        for run in range(2):
            fates = {link.name: response.fates[link.name][run] for link in built}
            noise = {name: samples[run] for name, samples in response.noise.items()}
            delays = [as_delays(one) for one in fates.values()]
            expected = judge.replay(sketch.diagram(), delays, exogenous, initial, noise)
            assert len(delays[0]) == STEPS + 1
            assert_same_signals(sketch, response, run, expected, seed)
            again = ncs.replay(loop, fates=fates, noise=noise, **given)
            assert_same_signals(sketch, again, 0, expected, seed)


def test_simulated_signals_have_the_judges_means_and_variances(links, seeds):
    count, horizon = 20_000, 2
    for seed in seeds(2):
        rng = np.random.default_rng([seed, links, 2])
        sketch = random_sketch(rng, links)
        choice, initial, exogenous = sketch.draw(rng)
        runs = judge.Runs(sketch.diagram(), horizon, [choice])
        loop, _ = sketch.build()
        response = ncs.simulate(
            loop, steps=horizon, exogenous=exogenous, initial_state=initial, runs=count, seed=seed
        )
        weights = np.array([float(weight) for weight, _ in runs.paths])
        for name in sketch.outputs + sketch.states:
            last = [runs.moments([1], [runs.readings[path[-1]][name]]) for _, path in runs.paths]
            m, v = np.array([(float(mean[0]), gain @ gain) for mean, gain in last]).T
            first, second, fourth = (
                weights @ x for x in (m, m**2 + v, m**4 + 6 * m**2 * v + 3 * v**2)
            )
            samples = response.signals[name][:, -1]
            for power, mean, square in [(1, first, second), (2, second, fourth)]:
                error = np.sqrt(abs(square - mean**2) / count)
                assert np.mean(samples**power) == pytest.approx(mean, abs=7 * error + 1e-9), name


def impulse_responses(system, inputs, outputs):
    columns = [system.input_labels.index(name) for name in inputs]
    rows = [system.output_labels.index(name) for name in outputs]
    powers = (np.linalg.matrix_power(system.A, k) for k in range(STEPS))
    responses = np.array([system.D, *(system.C @ power @ system.B for power in powers)])
    return responses[:, rows][:, :, columns]


def test_with_perfect_links_the_mean_is_python_controls_interconnection(links, seeds):
    for seed in seeds(4):
        sketch = random_sketch(np.random.default_rng([seed, links, 3]), links, discrete=True)
        sketch.links = [link._replace(channel=judge.Channel({0: 1})) for link in sketch.links]
        wires = [
            ct.ss(
                [], [], [], np.eye(len(link.inputs)), DT, inputs=link.inputs, outputs=link.outputs
            )
            for link in sketch.links
        ]
        inputs, outputs = [*sketch.exogenous, *sketch.noises], sketch.outputs
        plain = ct.interconnect(
            [*sketch.systems, *wires],
            inplist=inputs,
            outlist=outputs,
            inputs=inputs,
            outputs=outputs,
        )
        expected = impulse_responses(plain, inputs, outputs)
        mean = sketch.build()[0].augment().sys
        assert (mean.dt, mean.input_labels) == (DT, inputs)
        # python-control finds its matrices by finite differences.
        np.testing.assert_allclose(
            impulse_responses(mean, inputs, outputs), expected, 0, 1e-7 * np.abs(expected).max()
        )
