"""A kind of link that is written in one place reaches every bound, simulator and search."""

import itertools
import math

import control as ct
import numpy as np
import pytest
from scipy.special import ndtr

import control_ncs as ncs
from control_ncs._network._law import Law

MOVES, STATIONARY = np.array([[0.9, 0.1], [0.4, 0.6]]), np.array([0.8, 0.2])
# For each state, the chance of each fate. No Channel lets the delay depend on the state.
FATES = [{0: 0.9, 1: 0.1, None: 0.0}, {0: 0.0, 1: 0.5, None: 0.5}]
POLE, GAIN, DEVIATION, STEPS, LIMIT = 1.3, 1.3, 0.1, 5, 2.0


class Congested(ncs.Channel):
    """Packets are late or lost while the network is congested. Its arguments say nothing."""

    def _law(self):
        shares = np.array([[0.9, 0.1], [0.0, 1.0]])
        return Law(MOVES, STATIONARY, np.array([0, 0.5]), np.array([0, 1]), shares)


def loop(gain=GAIN, kind=Congested):
    plant = ct.ss(POLE, [[1, 1]], 1, 0, 1, inputs=["u", "w"], outputs="y", states="x", name="P")
    law = ct.ss([], [], [], -gain, 1, inputs="y", outputs="c")
    link = ncs.Link(kind(), "c", "u", missing="zero", name="down")
    return ncs.interconnect([plant, law, link], 1, noise={"w": DEVIATION**2})


SPEC = ncs.SafetySpec({"P.x": 1}, safe={"y": ncs.Window(None, LIMIT, start=STEPS)}, horizon=STEPS)


def every_pattern():
    """Yield each pattern's probability, and the mean and the deviation of its last state."""
    for fates in itertools.product([0, 1, None], repeat=STEPS):
        belief, states, newest = STATIONARY, [np.eye(STEPS + 1)[0]], -1
        for k, fate in enumerate(fates):
            belief = (belief * [row[fate] for row in FATES]) @ MOVES
            due = [j for j in range(newest + 1, k + 1) if fates[j] == k - j]
            newest = max(due, default=newest)
            applied = -GAIN * states[newest] if due else 0
            states.append(POLE * states[k] + applied + DEVIATION * np.eye(STEPS + 1)[k + 1])
        yield belief.sum(), states[-1][0], np.linalg.norm(states[-1][1:])


PATTERNS = np.array(list(every_pattern()))
TRUTH = math.fsum(chance * ndtr((mean - LIMIT) / spread) for chance, mean, spread in PATTERNS)


@pytest.mark.parametrize("method", ["pattern", "moments", "barrier"])
def test_every_proof_covers_it(method):
    cert = ncs.barrier_verify(loop(), SPEC, method=method, effort=0.02)
    perfect = ncs.barrier_verify(loop(kind=ncs.Channel), SPEC, method=method, effort=0.02)
    assert 1e-3 < TRUTH <= cert.risk < (1.1 * TRUTH if method == "pattern" else 1)
    assert cert.risk > 1.1 * perfect.risk  # which is what its arguments alone would give
    assert cert.check()


def test_the_sampled_bound_and_the_estimates_see_it():
    options = {"confidence": 1 - 1e-6, "seed": 0, "n_jobs": 1}
    cert = ncs.barrier_verify(loop(), SPEC, method="sampled", effort=0.01, **options)
    assert TRUTH <= cert.risk <= 2 * TRUTH
    for method, runs in [("monte_carlo", 200_000), ("importance", 20_000)]:
        found = ncs.estimate_risk(loop(), SPEC, method=method, runs=runs, **options)
        assert TRUTH / 2 < found.interval[0] <= TRUTH <= found.interval[1] < 2 * TRUTH
    assert None in found.failure.fates["down"]


def test_runs_and_moments_see_it():
    last = ncs.simulate(loop(), STEPS, {"P.x": 1}, runs=50_000, seed=0).signals["y"][:, -1]
    assert np.mean(last > LIMIT) == pytest.approx(TRUTH, rel=0.25)
    chances, means, spreads = PATTERNS.T
    jump = loop().augment().jump
    moments = jump.moments(STEPS, 1)
    assert moments.mean[-1, 0] == pytest.approx(chances @ means)
    variance = chances @ (means**2 + spreads**2) - (chances @ means) ** 2
    assert moments.covariance[-1, 0, 0] == pytest.approx(variance)


def test_design_sees_it():
    tuned = ncs.tune(loop, {"gain": 0.3}, SPEC, effort=0.01, n_jobs=1)
    assert 1e-3 < tuned.risk < tuned.start_risk  # a perfect link would give a risk near 0
    net = ncs.NetworkedSystem(ct.ss(POLE, 1, 1, 0, 1), None, Congested(), process_noise=0.01)
    spec = ncs.SafetySpec(ncs.Box(0, 0), safe=ncs.Box(-1, 1), horizon=STEPS)
    assert 1e-6 < ncs.barrier_synthesize(net, spec, effort=0.01).risk < 0.1


def test_a_file_refuses_what_it_has_no_form_for(tmp_path):
    with pytest.raises(TypeError, match="no form for a Congested"):
        ncs.barrier_verify(loop(), SPEC, method="barrier").save(tmp_path / "cert.json")
