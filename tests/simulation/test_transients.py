"""Estimates of risks that lie in a few steps of a longer horizon, and estimates from few runs."""

import control as ct
import diagrams
import numpy as np
import pytest
from loops import scalar

import control_ncs as ncs
from control_ncs._loop._binding import bind
from control_ncs._loop._closed import close
from control_ncs._simulation import _importance
from control_ncs._simulation._boundary import Boundary
from control_ncs._simulation._bursts import dangerous_bursts, only_link
from control_ncs._simulation._trials import Trials


def cart(horizon):
    """A double integrator that gets too fast if its first command is held for about six steps."""
    plant = ct.ss([[1, 0.1], [0, 1]], [[0.005], [0.1]], np.eye(2), 0, dt=0.1)
    links = ncs.Channel({1: 0.8, 3: 0.2}, 0.05), ncs.Channel(loss=0.05)
    net = ncs.NetworkedSystem(plant, *links, process_noise=np.diag([1e-4, 2e-3]))
    starts, safe = ncs.Box([-1.1, -0.1], [-0.9, 0.1]), ncs.Box([-2, -1.5], [0.4, 1.5])
    return (
        net,
        [[2, 2.5]],
        ncs.SafetySpec(starts, safe=safe, inputs=ncs.Box(-3, 3), horizon=horizon),
    )


@pytest.mark.parametrize("horizon", [10, 40])
def test_the_search_finds_the_start_with_the_largest_first_command(horizon):
    """Each other corner has at most a quarter of this one's risk."""
    estimate = ncs.estimate_risk(*cart(horizon), method="monte_carlo", runs=1)
    assert estimate.initial_state == pytest.approx([-1.1, -0.1])


def test_a_longer_horizon_has_no_less_risk():
    short, long = (
        ncs.estimate_risk(*cart(horizon), [-1.1, 0.1], method="importance", runs=4000, seed=0)
        for horizon in (10, 40)
    )
    assert long.converged
    assert long.interval[1] > short.interval[0]


def test_bursts_on_each_link_are_found_after_a_late_change_of_the_inputs():
    net, spec = diagrams.cruise()
    spec = spec.with_(exogenous={"slope": [0] * 120 + [np.radians(4)]})
    loop = close(net, None)
    trials, rng = Trials(loop, bind(loop, loop.wire(), spec)), np.random.default_rng(0)
    found = dangerous_bursts(trials, Boundary(trials, 1e10, rng), 4, 1e10, rng)
    chances = np.exp(found.score + trials.rarity(trials.usual[None]))
    for link in (1, 2):  # the two links are about equally harmful
        best = np.flatnonzero(only_link(trials, found.fates) == link)[0]
        assert 130 < found.time[best] < 160
        assert chances[best] > 1e-6  # counting gives a risk of 6.5e-4


def test_few_runs_cover_the_count_of_a_separate_simulator():
    estimate = ncs.estimate_risk(*diagrams.cruise(), runs=1000, seed=0)
    low, high = estimate.interval
    assert estimate.converged
    assert low < diagrams.VIOLATIONS["cruise"] / 1e6 < high


def test_fewer_runs_than_packets_give_no_narrow_interval(monkeypatch):
    monkeypatch.setattr(_importance, "_MOST_PILOTS", 0)
    net = scalar(0, downlink=ncs.Channel(loss=0.1), process_noise=1)
    spec = ncs.SafetySpec(ncs.Box(0, 0), safe=ncs.Box(-np.inf, 6), horizon=1001)
    estimate = ncs.estimate_risk(net, 0.01, spec, method="importance", runs=1000, seed=0)
    assert (estimate.converged, estimate.interval[1]) == (False, 1)
    assert estimate._doubt == "there are fewer runs than packets"


@pytest.mark.parametrize(("far_side", "converges"), [(5.002, False), (np.inf, True)])
def test_risk_against_time_says_what_has_not_converged(far_side, converges):
    spec = ncs.SafetySpec(ncs.Box(0, 0), unsafe=ncs.Box(5, far_side), horizon=1)
    cert = ncs.barrier_verify(scalar(0, process_noise=1), 0, spec, method="moments")
    report = str(ncs.risk_response(cert, runs=1000))
    assert ("Not converged, so perhaps far too low: step 1." in report) != converges


@pytest.mark.parametrize("margin", [ncs.delay_margin, ncs.loss_margin])
def test_a_specification_in_place_of_a_link_names_the_keywords(margin):
    for arguments in (cart(10), diagrams.cruise()):
        with pytest.raises(TypeError, match=r"link must .* spec=spec, risk="):
            margin(*arguments)
