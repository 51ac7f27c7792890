"""The sampled bound of linear loops that are written as functions, against the judge."""

import control as ct
import numpy as np
from random_diagrams import random_timed_problem

import control_ncs as ncs


def as_function(system):
    """Hide that a discrete block is linear. A continuous one would be integrated differently."""
    if not isinstance(system, ct.StateSpace) or system.dt == 0:
        return system
    moving, read = np.hstack([system.A, system.B]), np.hstack([system.C, system.D])
    return ct.nlsys(
        (lambda t, x, u, params: moving @ np.append(x, u)) if system.nstates else None,
        lambda t, x, u, params: read @ np.append(x, u),
        name=system.name, dt=system.dt, states=system.state_labels or None,
        inputs=system.input_labels, outputs=system.output_labels,
    )  # fmt: skip


def test_the_bound_is_just_above_the_judge(seeds, full):
    ratios, windows = [], 0
    for seed in seeds(12 if full else 2):
        rng = np.random.default_rng([seed, 6])
        sketch, spec, _, verdict = random_timed_problem(rng, 1 + seed % 2, least_risk=0.003)
        sketch.systems = [*map(as_function, sketch.systems)]
        options = {"confidence": 1 - 1e-4, "effort": 2e-3, "seed": seed, "n_jobs": 1}
        certificate = ncs.barrier_verify(sketch.build()[0], spec, **options)
        ratios.append(certificate.risk / verdict.risk())
        windows += any(isinstance(one, ncs.Window) for one in dict(spec.safe or {}).values())
    assert windows and min(ratios) >= 1 and np.median(ratios) < 2
