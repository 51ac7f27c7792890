"""No figure of a certificate for a diagram with timing is below the judge's."""

import judge
import numpy as np
import pytest
from judging import ROUNDING, TIGHT, Tally
from modes import only_if_full
from random_diagrams import random_sketch, random_timed_problem, timed_runs

import control_ncs as ncs
from control_ncs._tools._checks import SizeError


@pytest.mark.parametrize("links", [only_if_full(1), 2, only_if_full(3)])
def test_no_bound_is_below_the_judge(links, seeds, full):
    tally = Tally()
    for seed in seeds(6 if full else 2):
        rng = np.random.default_rng([seed, links, 4])
        sketch, spec, safe, verdict = random_timed_problem(rng, links)
        loop, _ = sketch.build()
        try:
            certificate = ncs.barrier_verify(loop, spec, effort=0.05)
        except SizeError as refusal:
            assert "sampled bound" in str(refusal)
            continue
        tally.add(seed, certificate, verdict, {"safe": safe})
    tally.check(tight_share=0.25)


def short_window(rng):
    """Return a stable loop without inputs, a limit for its last two steps, and the judge's risk."""
    while True:
        sketch = random_sketch(rng, rng.integers(1, 3), timed=True)
        sketch.exogenous = dict.fromkeys(sketch.exogenous, 0.0)
        sketch.initial = dict.fromkeys(sketch.initial, (0, 0))
        if (loop := sketch.build()[0]).augment().jump.mean_square_radius() > 0.8:
            continue
        horizon, runs = timed_runs(rng, sketch, most_patterns=32)
        names, window = (str(rng.choice(sketch.outputs)),), range(horizon - 1, horizon + 1)
        late = [values for i, values in runs.values(names) if runs.steps[i] in window]
        deviation = max(np.linalg.norm(runs.moments([1], values)[1]) for values in late)
        if deviation > 0:
            safe, windows = {names: judge.Box([-np.inf], [3 * deviation])}, {names: window}
            truth = float(judge.Verdict(runs, safe, [], windows).risk())
            return loop, sketch.spec(horizon, safe, [], windows), truth


def test_the_moment_bound_is_near_the_judge_for_a_short_window(seeds, full):
    """On the cases above it is too loose to show an error."""
    ratios = []
    for seed in seeds(12 if full else 2):
        try:
            loop, spec, truth = short_window(np.random.default_rng([seed, 5]))
            ratios.append(
                ncs.barrier_verify(loop, spec, method="moments", effort=0.01).risk / truth
            )
        except SizeError as refusal:
            assert "sampled bound" in str(refusal)
    assert min(ratios) >= 1 - ROUNDING and np.median(ratios) < TIGHT
