"""How tight the limits can be made, on loops for which that is known."""

import math

import control as ct
import numpy as np
import pytest
from loops import scalar
from scipy.stats import binom, norm

import control_ncs as ncs
from control_ncs._design._limit_margin import _MOST_GUESSES, _MOST_TRIALS, least_factor

WHITE = scalar(0, process_noise=1), 0  # each state is standard normal, and independent
ORIGIN = ncs.Box(0, 0)
QUICK = {"effort": 0.01}


def within(limit, horizon=1, **more):
    return ncs.SafetySpec(ORIGIN, safe=ncs.Box(-limit, limit), horizon=horizon, **more)


@pytest.mark.parametrize("limit", [1e-4, 1, 3e5])
def test_a_gaussian_needs_its_quantile(limit):
    reach = limit * ncs.limit_margin(*WHITE, within(limit), risk=1e-6, **QUICK)
    assert 1 <= reach / norm.isf(0.5e-6) <= 1.011


def test_the_result_is_certified_and_one_percent_less_is_not(draws_of):
    net = scalar(1.05, ncs.Channel(1, ncs.GilbertLoss(0.05, 2)), process_noise=0.01)
    spec, calls = within(1, 20).with_(initial=ncs.Box(-0.1, 0.1)), draws_of("pattern")
    factor = ncs.limit_margin(net, 0.5, spec=spec, risk=1e-4, **QUICK)
    assert len(calls) <= 6
    at, below = (spec.with_(safe=ncs.Box(-one, one)) for one in (factor, factor / 1.01))
    assert ncs.barrier_verify(net, 0.5, at, **QUICK).risk <= 1e-4
    assert ncs.barrier_verify(net, 0.5, below, **QUICK).risk > 1e-4


def decay():
    """From 1, x halves at each step."""
    plant = ct.ss(0.5, 1, 1, 0, 1, inputs="w", outputs="x", states="x", name="p")
    return ncs.interconnect([plant], dt=1, noise={"w": 1e-12})


@pytest.mark.parametrize(
    ("safe", "least"),
    [
        ((-0.25, 0.25), 4),  # the start lies outside this limit, and touches it at a factor of 4
        ([(-9, 9), ncs.Window(-1, 0.1, start=2)], 2.5),
        (ncs.Window(None, 1, start=3, stop=4), 0.125),
    ],
)
def test_starts_and_windows_decide(safe, least):
    spec = ncs.SafetySpec({"p.x": (0, 1)}, safe={"x": safe}, horizon=5)
    assert least < ncs.limit_margin(decay(), spec=spec, risk=1e-3, **QUICK) <= 1.011 * least


def test_the_confidence_covers_all_factors(draws_of, seeds):
    """Near the margin each trial may pass by luck, and the search keeps the luckiest."""
    draws, misses = draws_of("sampled"), []
    options = {"method": "sampled", "effort": 1e-5, "confidence": 0.7, "n_jobs": 1}
    for seed in seeds(6):
        draws.clear()
        factor = ncs.limit_margin(*WHITE, within(1), risk=0.05, seed=seed, **options)
        assert len({one.seed for one in draws}) == len(draws)
        assert sum(one.doubt for one in draws) <= 0.3 and factor < norm.isf(0.015)
        misses.append(2 * norm.sf(factor) > 0.05)
    assert sum(misses) <= binom.isf(1e-3, len(misses), 0.3)


def test_a_proof_takes_over_where_sampling_cannot_see_the_risk():
    options = {"confidence": 0.99, "seed": 0, "n_jobs": 1, "effort": 1e-3}
    for risk in (1e-2, 1e-12):
        factor = ncs.limit_margin(*WHITE, within(1), risk=risk, **options)
        assert 1 <= factor / norm.isf(risk / 2) <= 1.011


@pytest.mark.parametrize("guesses", [0, _MOST_GUESSES])
def test_the_search_ends_within_its_trials_whatever_the_risks(guesses):
    rng = np.random.default_rng(0)
    shapes = [
        lambda x: float(x < 1),
        lambda x: min(1e-3 / x**3, 1),
        lambda x: math.exp(math.log(1e-3) * min(x, 2) ** 20),
        lambda x: 10 ** -rng.uniform(3, 9) if x >= 1 else 10 ** -rng.uniform(0, 2.9),
    ]
    for least in 10 ** rng.uniform(-11.9, 11.9, 100):
        for shape in shapes:
            tried = []

            def risk_at(factor, shape=shape, least=least, tried=tried):
                tried.append(factor)
                return shape(factor / least)

            assert 1 <= least_factor(risk_at, 1e-3, math.inf, guesses) / least <= 1.01
            assert len(tried) <= _MOST_TRIALS + guesses


def test_limits_that_are_not_scaled_can_leave_no_margin():
    spec = within(1, unsafe=ncs.Box(1, np.inf))
    with pytest.raises(ValueError, match=r"no margin.*1e\+12 times as wide.*estimates 0\.1[56]"):
        ncs.limit_margin(*WHITE, spec, risk=1e-3, **QUICK)


def test_a_signal_that_never_moves_is_pointed_out():
    with pytest.warns(UserWarning, match="at most 1e-12"):
        ncs.limit_margin(scalar(0.5), 0, within(1), risk=1e-3, method="pattern", **QUICK)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"spec": ncs.SafetySpec(ncs.Box(2, 2), safe=ncs.Box(1, 3), horizon=1)}, "0 strictly"),
        ({"spec": ncs.SafetySpec(ORIGIN, unsafe=ncs.Box(1, 3), horizon=1)}, "nothing to scale"),
        ({"spec": ncs.SafetySpec(safe={"z": (-1, 1)}, horizon=1)}, "names 'z'"),
        ({"spec": None}, "spec must be a SafetySpec"),
        ({"risk": 0}, "strictly between 0 and 1"),
        ({"method": "sampled"}, "needs confidence"),
    ],
)
def test_bad_input(change, words):
    with pytest.raises((TypeError, ValueError), match=words):
        ncs.limit_margin(*WHITE, **{"spec": within(1), "risk": 1e-3} | change)


@pytest.mark.parametrize("reach", [1.1, 1.7, 2.3, 2.9])
def test_the_rounding_of_a_thin_ellipsoid_does_not_widen_it(reach):
    # Its thin half-axis is sqrt(gap) long, and the signals go `reach` times as far along it.
    gap = 2.0**-50
    thin = ncs.Ellipsoid([0, 0], [[1, 1 - gap], [1 - gap, 1]])
    across = np.sqrt(gap / 2) * np.array([[1], [-1]])
    block = ct.ss([], [], [], across, 1, inputs="r", outputs=["a", "b"])
    spec = ncs.SafetySpec(safe={("a", "b"): thin}, exogenous={"r": reach}, horizon=1)
    options = {"method": "sampled", "confidence": 0.999, "effort": 1e-5, "seed": 0, "n_jobs": 1}
    loop = ncs.interconnect([block], 1, inputs="r")
    assert reach <= ncs.limit_margin(loop, spec=spec, risk=0.1, **options) < 1.3 * reach
