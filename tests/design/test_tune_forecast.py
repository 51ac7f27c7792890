"""The forecast that tuning searches on, against closed forms and simulations."""

import numpy as np
import pytest
from loops import LINKS, random_loop, scalar
from scipy.stats import norm

import control_ncs as ncs
from control_ncs._bounds._kind import Options
from control_ncs._design.tuning._builder import Builder
from control_ncs._design.tuning._forecast import arrival_table, forecast
from control_ncs._design.tuning._model import model_of
from control_ncs._design.tuning._scorer import Scorer
from control_ncs._design.tuning._space import check_space
from control_ncs._design.tuning._storms import Storms
from control_ncs._loop._closed import close


def guess(net, K, spec, count=400):
    model = model_of(close(net, K), spec)
    window = model.network.window
    storms = Storms(model.network.channels, window + 1)
    patterns = storms.draw(storms.broad, count, 0)
    found = forecast(model, arrival_table(model.network, patterns.fates, count, window))
    return np.average(found.risk + found.later, weights=patterns.weights)


def test_weights_give_a_rare_burst_its_true_probability_and_aiming_sharpens_them():
    storms = Storms([ncs.Channel(loss=0.1), ncs.Channel(loss=ncs.GilbertLoss(0.05, 2))], 40)
    mixture, means, effective = storms.broad, [], []
    for seed in range(6):
        patterns = storms.draw(mixture, 3000, seed)
        parts = patterns.weights * (patterns.fates[1][:, 4:24] == -1).all(axis=1)
        means.append(parts.mean())
        effective.append(parts.sum() ** 2 / (parts @ parts))
        mixture = (storms.broad + storms.blamed(patterns, mixture, parts / parts.sum())) / 2
    assert np.mean(means[1:]) == pytest.approx(0.05 * 0.5**19, rel=0.15)
    assert effective[-1] > 5 * effective[0]


@pytest.mark.parametrize("name", ["lossy", "jitter", "elliott", "jitter+bursts"])
def test_weighted_fates_are_those_of_the_channel(name):
    channel = LINKS[name]
    storms = Storms([channel], 15)
    (fates,), weights, _ = storms.draw(storms.broad, 8000, 0)
    kept = 1 - channel.loss_rate
    for fate, share in [(-1, 1 - kept), *((d, kept * p) for d, p in channel.delays.items())]:
        assert np.mean(weights[:, None] * (fates == fate)) == pytest.approx(share, rel=0.06)


@pytest.mark.parametrize("horizon", [1, 30, 10**6])
def test_white_noise_has_the_sum_of_its_tails(horizon):
    spec = ncs.SafetySpec(ncs.Box(0, 0), safe=ncs.Box(-np.inf, 6), horizon=horizon)
    # The forecast draws far tails in a little, so that none underflows.
    assert 1 < guess(scalar(0, process_noise=1), 0, spec, 1) / (horizon * norm.sf(6)) < 1.8


def test_a_long_mission_sees_growth_that_is_too_slow_for_its_patterns():
    spec = ncs.SafetySpec(ncs.Box(0, 0), safe=ncs.Box(-900, 900), horizon=10**6)
    net, space = scalar(1.0001, process_noise=1), check_space({"k": 0}, None)
    scorer = Scorer(Builder(lambda k: (net, k), space), spec, Options(n_jobs=1))
    unstable, stable = scorer.scores(np.array([[0], [3e-4]]))
    assert guess(net, 0, spec, 1) < 1e-20 and unstable > 0 and stable < np.log(1e-20)


STARTS = {
    "box": ncs.Box([-0.3, -0.1], [0.2, 0.3]),
    "ball": ncs.Ellipsoid([0, 0], 0.1 * np.eye(2)),
    "triangle": ncs.Polytope([[1, 1], [-1, 0], [0, -1]], [0.3, 0.1, 0.1]),
}
LIMITS = {
    "box": lambda r: {"safe": ncs.Box([-r, -r], [r, r])},
    "ball": lambda r: {"safe": ncs.Ellipsoid([0, 0], r * r * np.eye(2))},
    "corner": lambda r: {"unsafe": ncs.Box([r, -r / 9], [np.inf, np.inf])},
    "round obstacle": lambda r: {"unsafe": ncs.Ellipsoid([3 * r, 0], 4 * r * r * np.eye(2))},
}


@pytest.mark.parametrize(
    ("uplink", "downlink", "dynamic", "start", "limit"),
    [
        ("delayed", "bursts", False, "box", "box"),
        ("jitter", "lossy", True, "ball", "ball"),
        ("jitter+bursts", "late", False, "triangle", "corner"),
        ("elliott", "jitter", True, "box", "round obstacle"),
    ],
)
def test_it_is_near_a_count_of_runs(uplink, downlink, dynamic, start, limit):
    rng = np.random.default_rng(3)
    net, K = random_loop(rng, LINKS[uplink], LINKS[downlink], dynamic=dynamic, radius=0.8)
    for size in 0.45 * 1.15 ** np.arange(20):
        spec = ncs.SafetySpec(STARTS[start], horizon=20, **LIMITS[limit](size))
        if (guessed := guess(net, K, spec)) < 0.02:
            break
    options = {"method": "sampled", "confidence": 0.9, "effort": 2e-3, "seed": 0}
    counted = ncs.barrier_verify(net, K, spec, **options).sampled
    assert 0.6 < guessed / (counted.bad_runs / counted.runs) < 4
