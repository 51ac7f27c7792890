"""Estimates and failures of loops with timing and windows, against risks in closed form."""

import control as ct
import numpy as np
import pytest
from scipy.stats import binom, norm

import control_ncs as ncs

PACKETS, PERIOD = 12, 3


def starving(loss, missed):
    """Return a loop that fails once `missed` of its packets are lost on either of two links."""
    relay = ct.ss([], [], [], 1, 0.1 * PERIOD, inputs="seen", outputs="command", name="relay")
    debt = ct.ss(1, [[1, -1]], 1, 0, 0.1, inputs=["r", "u"], outputs="debt", name="tank")
    up = ncs.Link(ncs.Channel(loss=loss), "r", "seen", period=0.1 * PERIOD, name="up")
    down = ncs.Link(ncs.Channel(loss=loss), "command", "u", missing="zero", name="down")
    loop = ncs.interconnect([up, ncs.Task(relay, on="up"), down, debt], 0.1, inputs="r")
    limits = {"debt": (-1, PERIOD * missed - 0.5)}
    spec = ncs.SafetySpec(safe=limits, exogenous={"r": 1}, horizon=PACKETS * PERIOD)
    return loop, spec, binom.sf(missed - 1, PACKETS, 1 - (1 - loss) ** 2)


def white_noise(window):
    plant = ct.ss(0, 1, 1, 0, 0.5, inputs="w", outputs="y", name="plant")
    loop = ncs.interconnect([plant], 0.5, noise={"w": 1})
    return loop, ncs.SafetySpec(safe={"y": window}, horizon=30)


@pytest.mark.parametrize(("method", "missed"), [("monte_carlo", 2), ("importance", 6)])
def test_losses_on_a_chain_of_triggers_have_their_binomial_risk(method, missed):
    loop, spec, truth = starving(0.02, missed)
    guess = ncs.estimate_risk(loop, spec, method=method, runs=5000, confidence=0.999, seed=0)
    low, high = guess.interval
    assert guess.converged and low < truth < high < 2 * truth


def test_the_failure_of_a_timed_loop_has_one_fate_for_each_packet_and_replays():
    loop, spec, _ = starving(0.02, 3)
    failure = ncs.estimate_risk(loop, spec, method="monte_carlo", runs=100, seed=0).failure
    assert sum(fates.count(None) for fates in failure.fates.values()) == 3
    assert len(failure.fates["up"]) == PACKETS + 1
    debt = failure.replay().signals["debt"][0]
    assert debt[failure.step - 1] < PERIOD * 3 - 0.5 < debt[failure.step]


@pytest.mark.parametrize(("method", "limit"), [("monte_carlo", 2), ("importance", 6)])
def test_a_window_counts_its_own_steps_with_both_ends(method, limit):
    loop, spec = white_noise(ncs.Window(-limit, limit, start=2, stop=3))
    guess = ncs.estimate_risk(loop, spec, method=method, runs=5000, confidence=0.999, seed=0)
    low, high = guess.interval
    assert low <= -np.expm1(3 * np.log1p(-2 * norm.sf(limit))) * (1 + 1e-6) <= high * (1 + 1e-5)
    assert high < 1.4 * low and 4 <= guess.failure.step <= 6
