"""Estimates look for the worst parameters and bounded inputs, and say which they used."""

import pickle

import control as ct
import numpy as np
import pytest
from scipy.stats import norm

import control_ncs as ncs


def ringing(limit):
    """A steady input of 1 moves y to 0.53; one that alternates moves it to 10."""
    plant = ct.ss(-0.9, [[1, 1]], 1, 0, 1, inputs=["wind", "w"], outputs="y", name="plant")
    loop = ncs.interconnect([plant], 1, inputs="wind", noise={"w": 1e-4})
    wind = {"wind": ncs.Bounded(-1, 1)}
    return loop, ncs.SafetySpec(safe={"y": (-limit, limit)}, exogenous=wind, horizon=60)


def test_a_bounded_input_finds_the_resonance_that_a_steady_one_misses():
    loop, spec = ringing(9.5)
    guess = ncs.estimate_risk(loop, spec, runs=200, seed=0)
    assert guess.estimate == 1 and set(guess.exogenous["wind"]) == {-1, 1}
    assert "chosen knowing the run can be worse" in str(guess)
    assert np.abs(guess.failure.replay().signals["y"][0, guess.failure.step]) > 9.5
    steady = ncs.estimate_risk(loop, spec, exogenous={"wind": 1}, method="monte_carlo", runs=200)
    assert steady.estimate == 0 and "knowing the run" not in str(steady)


def test_a_bounded_input_stays_in_its_range():
    loop, spec = ringing(10.2)
    assert ncs.estimate_risk(loop, spec, method="monte_carlo", runs=200, seed=0).estimate == 0


def hump(t, x, u, params):
    return u[0] + 1 - (params["a"] - 3) ** 2


def humped(update=hump):
    plant = ct.nlsys(
        update, None, states=1, inputs="w", outputs="y", dt=1, name="p", params={"a": 0}
    )
    spec = ncs.SafetySpec(safe={"y": (None, 3)}, parameters={"p.a": (0, 4)}, horizon=1)
    return ncs.interconnect([plant], 1, noise={"w": 1}), spec


def test_the_worst_parameter_may_lie_inside_its_range():
    guess = ncs.estimate_risk(*humped(), confidence=0.999, seed=0)
    assert guess.parameters == {"p.a": 3} and "p.a = 3" in str(guess)
    assert guess.interval[0] < norm.sf(2) < guess.interval[1] < 1.3 * norm.sf(2)
    failure = pickle.loads(pickle.dumps(guess)).failure
    assert failure.parameters == {"p.a": 3} and failure.replay().signals["y"][0, 1] > 3


def test_a_given_parameter_replaces_its_range():
    guess = ncs.estimate_risk(*humped(), parameters={"p.a": 2.5}, confidence=0.999, seed=0)
    assert guess.parameters == {"p.a": 2.5}
    assert guess.interval[0] < norm.sf(2.25) < guess.interval[1] < norm.sf(2)
    with pytest.raises(ValueError, match=r"p\.b.*p\.a"):
        ncs.estimate_risk(*humped(), parameters={"p.b": 1})


def test_parameters_are_searched_in_a_function_that_has_no_record():
    def opaque(t, x, u, params):
        return float(repr(float(hump(t, x, u, params))))

    guess = ncs.estimate_risk(*humped(opaque), seed=0)
    assert guess.parameters == {"p.a": 3} and guess.runs == 1000
