"""No figure of a diagram's certificate is below the judge's, at any corner of its unknowns."""

import numpy as np
import pytest
from judging import Tally
from random_diagrams import random_problem

import control_ncs as ncs


@pytest.mark.parametrize(
    ("links", "noisy", "count"),
    [(1, True, 6), (2, True, 6), (3, True, 4), (4, True, 4), (1, False, 6)],
)
def test_no_bound_is_below_the_judge(links, noisy, count, seeds, full):
    tally = Tally()
    for seed in seeds(count if full else count // 2):
        rng = np.random.default_rng([seed, links, noisy])
        sketch, horizon, safe, unsafe, verdict = random_problem(rng, links, noisy)
        loop, _ = sketch.build()
        certificate = ncs.barrier_verify(loop, sketch.spec(horizon, safe, unsafe), effort=0.05)
        tally.add(seed, certificate, verdict, {"safe": safe})
    tally.check(tight_share=0.25 if noisy else 0.125)
