"""The least cost at a required risk, on loops for which that is known."""

import math
import pickle

import control as ct
import numpy as np
import pytest
from loops import scalar
from modes import only_if_full
from scipy.optimize import brentq
from scipy.stats import norm

import control_ncs as ncs

# From 1, x = 1.2 - k + w after one step. So the risk falls as k grows to 1.2.
NET = scalar(1.2, process_noise=1)
SPEC = ncs.SafetySpec(ncs.Box(1, 1), safe=ncs.Box(-3.5, 3.5), horizon=1)
QUICK = {"method": "pattern", "effort": 0.002}


def gain(k):
    return NET, k


def true_risk(k):
    return norm.sf(2.3 + k) + norm.sf(4.7 - k)


def least_gain(risk):
    return brentq(lambda k: true_risk(k) - risk, -2, 1.2)


def size(built):
    return built[1]


@pytest.mark.parametrize(("start", "offset"), [only_if_full(1.2, 0), (0, -5), only_if_full(40, 0)])
def test_the_cheapest_design_uses_up_the_risk(start, offset):
    found = ncs.tune(gain, {"k": start}, SPEC, cost=lambda x: size(x) + offset, risk=2e-3, **QUICK)
    assert least_gain(2e-3) <= found.parameters["k"] <= least_gain(1.5e-3)
    assert found.risk <= 2e-3 and found.confidence == 1
    assert (found.start_cost, found.cost) == (start + offset, found.parameters["k"] + offset)


def test_two_parameters_slide_along_the_limit_of_the_risk():
    """Only a + b matters to the risk, so the least a^2 + 3 b^2 has a = 3 b."""
    latest = {}

    def build(a, b):
        latest["cost"] = a**2 + 3 * b**2
        return gain(a + b)

    found = ncs.tune(
        build, {"a": 0.1, "b": 1}, SPEC, cost=lambda _: latest["cost"], risk=2e-3, **QUICK
    )
    assert found.risk <= 2e-3 and found.cost <= 0.75 * least_gain(1.5e-3) ** 2


def test_a_risk_that_is_no_obstacle_gives_the_lqr_gain():
    weights = {"x[0]": 1, "u[0]": 2}
    found = ncs.tune(
        gain, {"k": 0}, SPEC, cost=lambda x: ncs.quadratic_cost(*x, weights), risk=0.1, **QUICK
    )
    K, P, _ = ct.dlqr(1.2, 1, 1, 2)
    assert found.parameters["k"] == pytest.approx(K.item(), rel=0.03)
    assert found.cost == pytest.approx(P.item(), rel=1e-3) and found.start_cost == math.inf
    title, _, _, costs, _ = str(pickle.loads(pickle.dumps(found))).splitlines()
    assert title == "Least cost at a risk of 0.1"
    assert costs.split() == ["cost", "inf", f"{found.cost:.4g}"]


def test_a_start_that_cannot_be_beaten_is_kept():
    found = ncs.tune(gain, {"k": 1}, SPEC, bounds={"k": (1, 2)}, cost=size, risk=0.01, **QUICK)
    assert found.parameters == {"k": 1} and str(found).startswith("Nothing better")


def test_it_says_so_if_no_design_meets_the_risk():
    with pytest.warns(UserWarning, match="no design was certified at a risk of 1e-05"):
        found = ncs.tune(gain, {"k": 0.2}, SPEC, cost=size, risk=1e-5, **QUICK)
    assert str(found).startswith("No design was certified at a risk of 1e-05")
    assert found.risk == pytest.approx(true_risk(1.2), rel=0.05)


def test_values_without_a_cost_are_skipped():
    def cost(built):
        return math.sqrt(size(built) - 0.9) if size(built) < 2 else math.nan

    found = ncs.tune(gain, {"k": 3}, SPEC, cost=cost, risk=2e-3, **QUICK)
    assert 0.9 <= found.parameters["k"] < 0.93 and found.start_cost is None
    assert "skipped" in str(found) and any("NaN" in why for _, why in found.skipped)


def test_all_certificates_share_the_doubt_and_the_choice_states_it(draws_of):
    draws = draws_of("sampled")
    options = {"method": "sampled", "effort": 1e-4, "confidence": 0.99, "seed": 0, "n_jobs": 1}
    found = ncs.tune(gain, {"k": 1.2}, SPEC, cost=size, risk=5e-3, **options)
    assert len({one.seed for one in draws}) == len(draws) > 1
    assert sum(one.doubt for one in draws) <= 0.01
    assert 2e-3 < true_risk(found.parameters["k"]) <= found.risk <= 5e-3
    assert found.certificate.confidence == pytest.approx(0.99) and found.certificate.check()


@pytest.mark.parametrize(
    ("goal", "error", "words"),
    [
        ({"cost": size}, TypeError, "both cost and risk"),
        ({"risk": 0.1}, TypeError, "both cost and risk"),
        ({"cost": {"y": 1}, "risk": 0.1}, TypeError, "cost must be a function"),
        ({"cost": lambda _: np.ones(2), "risk": 0.1}, TypeError, "one real number"),
        ({"cost": lambda _: None, "risk": 0.1}, TypeError, "one real number"),
        (
            {"cost": lambda _: 1 / 0, "risk": 0.1, "bounds": {"k": (1, 1)}},
            ValueError,
            "cost.*cause was ZeroDivision",
        ),
        ({"cost": size, "risk": 1}, ValueError, "strictly between 0 and 1"),
    ],
)
def test_bad_input(goal, error, words):
    with pytest.raises(error, match=words):
        ncs.tune(gain, {"k": 1}, SPEC, **goal, **QUICK)
