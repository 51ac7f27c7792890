"""Bounded inputs in the moment bound, against the exact worst input of each pattern or run."""

import itertools
import json

import control as ct
import numpy as np
import pytest
from loops import LINKS, lower_limit
from modes import quick_part
from real_plants import crane
from scipy.stats import norm

import control_ncs as ncs
from control_ncs._bounds.moments._bound import choices_of


def swinging(loss, noise, direct=0.0):
    """x[k+1] = pole x + wind + noise, where the pole is -0.5, or 0.9 if the command is lost."""
    inputs = ["u", "wind", "w"]
    plant = ct.ss(0.9, [[1, 1, 1]], [[1], [1]], [[0, 0, 0], [0, direct, 0]], 1, inputs=inputs,
                  outputs=["x", "y"], states="x", name="plant")  # fmt: skip
    gain = ct.ss([], [], [], -1.4, 1, inputs="x", outputs="c")
    link = ncs.Link(ncs.Channel(loss=loss), "c", "u", missing="zero")
    return ncs.interconnect([plant, gain, link], 1, inputs="wind", noise={"w": noise})


def exact_risk(loss, noise, direct, wind, start, limit, step):
    """Sum, over the patterns, the chance that their worst wind takes y to the limit at one step."""
    total = 0.0
    for lost in itertools.product([False, True] if loss else [False], repeat=step):
        gains = np.cumprod([1, *np.where(lost, 0.9, -0.5)])  # of the latest step first
        by_wind = np.append(gains[:-1], direct)
        worst = np.outer(by_wind, wind).max(axis=1).sum() + (gains[-1] * np.array(start)).max()
        deviation = np.sqrt(noise * (gains[:-1] ** 2).sum())
        tail = norm.sf((limit - worst) / deviation) if noise else worst >= limit
        total += np.where(lost, loss, 1 - loss).prod() * tail
    return total


@pytest.mark.parametrize(
    ("loss", "noise", "direct", "wind", "start", "limit", "looseness"),
    [
        (0, 0.01, 0, (-1, 1), (0, 0), 2.4, 1.01),  # a steady wind reaches only 0.67
        (0.1, 0.01, 0, (-1, 1), (-1, 0.5), 3.5, 1.5),
        (0.1, 0.01, -0.7, (-1, 1), (0, 0), 4, 1.1),
        (0.1, 0, 0, (-1, 1), (0, 0), 3.5, 1.1),
        (0.1, 0.01, 0.5, (0, 2), (0, 0), 7, 1.1),
        (0.1, 0.01, 0.5, (1, 3), (-3, -3), 9, 1.1),
        (0.1, 0.01, 0.5, (9, 11), (0, 0), 25, 1.5),
    ],
)
def test_one_step_is_bounded_tightly(loss, noise, direct, wind, start, limit, looseness):
    spec = ncs.SafetySpec(
        {"plant.x": start},
        safe={"y": ncs.Window(None, limit, start=9, stop=9)},
        exogenous={"wind": ncs.Bounded(*wind)},
        horizon=9,
    )
    cert = ncs.barrier_verify(swinging(loss, noise, direct), spec, effort=0.01)
    truth = exact_risk(loss, noise, direct, wind, start, limit, 9)
    assert 1e-5 < truth <= cert.risk <= looseness * truth and cert.check()


@pytest.mark.parametrize(("step", "limit"), [(1, 2.6), (2, 4.35)])
def test_a_path_that_is_held_from_step_0_is_taken_from_the_starts(step, limit):
    wind, start = (0, 2), (-1, 0.5)
    safe = {"y": ncs.Window(None, limit, start=step, stop=step)}
    inputs = {"wind": ncs.Bounded(*wind)}
    spec = ncs.SafetySpec({"plant.x": start}, safe=safe, exogenous=inputs, horizon=9)
    cert = ncs.barrier_verify(swinging(0.1, 0.01), spec, effort=0.01)
    truth = exact_risk(0.1, 0.01, 0, wind, start, limit, step)
    assert choices_of(cert.moments).held == 0
    assert 1e-3 < truth <= cert.risk <= 1.001 * truth


def worst_outputs(loop, horizon, wind, runs):
    """Return the largest |y| that any wind gives in each run, from its response to each step's."""

    def outputs(values):
        response = ncs.simulate(loop, horizon, exogenous={"wind": values}, runs=runs, seed=0)
        return response.outputs[response.output_labels.index("y")]

    middle, reach = np.full(horizon + 1, np.mean(wind)), np.ptp(wind) / 2
    central = outputs(middle)
    swings = (abs(outputs(middle + reach * pulse) - central) for pulse in np.eye(horizon + 1))
    return (abs(central) + sum(swings)).max(axis=1)


def random_diagram(rng, channel, **timing):
    A = rng.standard_normal((2, 2))
    A *= 0.7 / np.abs(np.linalg.eigvals(A)).max()
    B, C = rng.standard_normal((2, 3)) * [0.3, 1, 0.3], rng.standard_normal((2, 2))
    D = [[0, 0, 0], [0.2, rng.choice([0, 0.5]), 0]]
    plant = ct.ss(A, B, C, D, 1, inputs=["u", "wind", "w"], outputs=["seen", "y"])
    gain = ct.ss([], [], [], 0.3, 1, inputs="seen", outputs="c")
    link = ncs.Link(channel, "c", "u", missing=str(rng.choice(["hold", "zero"])), **timing)
    return ncs.interconnect([plant, gain, link], 1, inputs="wind", noise={"w": 1})


CASES = [*itertools.product(["lossy", "delayed", "jitter", "bursts"], [(-1, 1), (-1, 0)], [1, 3])]


@pytest.mark.parametrize("case", quick_part(range(len(CASES)), [6, 15]))
def test_no_bound_is_below_the_share_of_runs_that_some_wind_ruins(case):
    (link, wind, period), horizon, runs = CASES[case], 7, 10_000
    loop = random_diagram(np.random.default_rng(case), LINKS[link], period=period)
    limit = np.quantile(worst_outputs(loop, horizon, wind, runs), 0.99)
    inputs = {"wind": ncs.Bounded(*wind)}
    spec = ncs.SafetySpec(safe={"y": (-limit, limit)}, exogenous=inputs, horizon=horizon)
    risk = ncs.barrier_verify(loop, spec, effort=0.03).risk
    assert lower_limit(runs // 100, runs) <= risk < 0.015


def test_the_crane_is_proven_by_default():
    cert = ncs.barrier_verify(*crane(limit=6), effort=0.06)
    assert cert.risk < 1e-2 and cert.pattern is cert.barrier is None
    assert "for every wind" in str(cert)


SPEC = ncs.SafetySpec(safe={"y": (-3, 3)}, exogenous={"wind": ncs.Bounded(-1, 1)}, horizon=10)


def test_steady_running_has_its_rate_per_hour():
    spec = SPEC.with_(safe={"y": (-2.6, 2.6)}, horizon=10**6)
    cert = ncs.barrier_verify(swinging(0, 0.01), spec, effort=0.01)
    each_step = 2 * norm.sf((2.6 - 2) / np.sqrt(0.01 / 0.75))
    assert each_step <= cert.moments.per_step <= 1.1 * each_step and "per hour" in str(cert)


def test_a_range_that_is_one_point_is_a_constant():
    point, constant = (
        ncs.barrier_verify(swinging(0.1, 0.1), SPEC.with_(exogenous={"wind": wind}), effort=0.01)
        for wind in (ncs.Bounded(0.5, 0.5), 0.5)
    )
    assert point.pattern.risk == constant.pattern.risk < 1


def test_a_wind_that_is_too_strong_is_blamed():
    cert = ncs.barrier_verify(swinging(0, 0), SPEC.with_(safe={"y": (-1.9, 1.9)}), effort=0.01)
    assert cert.risk == 1 and cert.reason == "the bounded input is too large for the moment bound"


@pytest.mark.parametrize("method", ["pattern", "barrier"])
def test_the_other_proofs_decline(method):
    with pytest.raises(ValueError, match=r"'wind' is Bounded.*moment bound.*confidence="):
        ncs.barrier_verify(swinging(0.1, 0.01), SPEC, method=method)


@pytest.mark.parametrize("method", ["pattern", "barrier", "moments"])
def test_a_proof_for_no_wind_fails_its_check_for_a_bounded_one(method, tmp_path):
    def saved(spec, method):
        cert = ncs.barrier_verify(swinging(0.1, 0.01), spec, method=method, effort=0.01)
        cert.save(path)
        assert ncs.load_certificate(path).check()
        return json.loads(path.read_text())

    path = tmp_path / "cert.json"
    calm, windy = saved(SPEC.with_(exogenous={"wind": 0}), method), saved(SPEC, "moments")
    path.write_text(json.dumps(calm | {"spec": windy["spec"]}))
    reason = "stated as" if method == "moments" else "does not apply"
    with pytest.raises(ValueError, match=f"fails its check.*{reason}"):
        ncs.load_certificate(path).check()
