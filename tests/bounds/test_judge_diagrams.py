"""No figure of a diagram's certificate is below the judge's, at any corner of its unknowns."""

import judge
import numpy as np
import pytest
from judging import Tally
from random_diagrams import random_limits, random_sketch

import control_ncs as ncs


@pytest.mark.parametrize(
    ("links", "noisy", "count"),
    [(1, True, 8), (2, True, 8), (3, True, 4), (4, True, 4), (1, False, 8)],
)
def test_no_bound_is_below_the_judge(links, noisy, count, seeds):
    tally = Tally()
    for seed in seeds(count):
        rng = np.random.default_rng([seed, links, noisy])
        sketch = random_sketch(rng, links, noisy=noisy)
        horizon, runs, safe, unsafe = random_limits(rng, sketch)
        loop, _ = sketch.build()
        certificate = ncs.barrier_verify(loop, sketch.spec(horizon, safe, unsafe), effort=0.05)
        tally.add(seed, certificate, judge.Verdict(runs, safe, unsafe), {"safe": safe})
    tally.check(tight_share=0.25 if noisy else 0.125)
