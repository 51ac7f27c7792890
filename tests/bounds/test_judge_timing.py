"""No figure of a certificate for a diagram with timing is below the judge's."""

import numpy as np
import pytest
from judging import Tally
from modes import only_if_full
from random_diagrams import random_timed_problem

import control_ncs as ncs
from control_ncs._tools._checks import SizeError


@pytest.mark.parametrize("links", [only_if_full(1), 2, only_if_full(3)])
def test_no_bound_is_below_the_judge(links, seeds, full):
    tally = Tally()
    for seed in seeds(6 if full else 3):
        rng = np.random.default_rng([seed, links, 4])
        sketch, spec, safe, verdict = random_timed_problem(rng, links)
        try:
            certificate = ncs.barrier_verify(sketch.build()[0], spec, effort=0.05)
        except SizeError as refusal:
            assert "sampled bound" in str(refusal)
            continue
        tally.add(seed, certificate, verdict, {"safe": safe})
    tally.check(tight_share=0.25)
