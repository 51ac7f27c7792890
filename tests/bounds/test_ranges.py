"""Limits that hold for a range of steps, posed directly as a Problem."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from loops import scalar
from modes import every_other
from scipy.stats import norm
from timed import settling_cruise

import control_ncs as ncs
from control_ncs._bounds import KINDS
from control_ncs._bounds._kind import Options
from control_ncs._problem._problem import Modes, Problem, Watched
from control_ncs._spec._hull import hull_of
from control_ncs._spec._safety import limit_rules

PROOFS = ["pattern", "moments", "barrier"]
SHARES = np.array([0.8, 0.2])


def posed(poles, steps, limits, start=(0, 0), noise=0.1, push=0.0, kind="safe"):
    """A scalar loop whose pole is drawn at each step. A limit is (set, first, last)."""
    count = len(poles)
    shares = SHARES if count == 2 else np.ones(1)
    A, ones = np.reshape(poles, (-1, 1, 1)), np.ones((count, 1, 1))
    modes = Modes(A, ones, noise * ones, np.arange(count), np.tile(shares, (count, 1)), shares)
    watched = []
    for region, first, last in limits:
        spec = ncs.SafetySpec(**{kind: {"x": region}}, horizon=1)
        (rule,) = limit_rules(spec, ["x"], [], 1)
        watched.append(Watched(rule, np.eye(1), 0, first, last))
    starts = hull_of(ncs.Box(*start)), np.arange(1)
    return Problem(modes, starts, np.full((1, 1, 1), push), watched, steps)


def checked(method, problem, effort=0.01):
    question, kind = SimpleNamespace(problem=problem, period=1.0), KINDS[method]
    bound = kind.find(question, Options(method, effort))
    kind.recheck(question, bound)
    return bound


def simulated(poles, steps, is_bad, start, noise=0.1, push=0.0, runs=100_000):
    rng = np.random.default_rng(0)
    x, bad = np.full(runs, float(start)), np.zeros(runs, dtype=bool)
    for k in range(1, steps + 1):
        pole = np.where(rng.random(runs) < SHARES[0], poles[0], poles[-1])
        x = pole * x + push + noise * rng.standard_normal(runs)
        bad |= is_bad(k, x)
    return bad.mean()


@pytest.mark.parametrize("method", ["pattern", "moments"])
@pytest.mark.parametrize("push", [0, 0.02])
@pytest.mark.parametrize(("first", "last"), every_other([(12, 14), (12, None), (14, 99), (25, 25)]))
def test_a_start_beyond_a_later_limit_is_bounded_tightly(method, push, first, last):
    poles, band = [0.5, 0.8], ncs.Box(-0.4, 0.4)
    bound = checked(method, posed(poles, 30, [(band, first, last)], (1, 2), push=push))
    is_bad = lambda k, x: (first <= k <= (last or 30)) & (abs(x) >= 0.4)  # noqa: E731
    truth = simulated(poles, 30, is_bad, 2, push=push)
    assert 0.85 * truth <= bound.risk <= (2 if method == "pattern" else 6) * truth
    if method == "pattern":
        assert not bound.by_step[:first].any()
        assert bound.by_step[first : (last or 30) + 1].sum() == pytest.approx(bound.risk)


@pytest.mark.parametrize(
    ("steps", "first"), every_other([(10**6, 150), (200, 150), (10**6, 10**6), (10**6, 500_000)])
)
@pytest.mark.parametrize("poles", [[0.9], [0.9, 0.9001]])
@pytest.mark.parametrize("method", ["pattern", "moments"])
def test_the_first_step_of_a_range_counts_runs_that_were_already_beyond(
    method, poles, steps, first
):
    """Most runs of a slow loop that are beyond a limit were so a step before."""
    bound = checked(method, posed(poles, steps, [(ncs.Box(-np.inf, 0.7), first, first)]))
    truth = norm.sf(0.7 / (0.1 / np.sqrt(1 - 0.9**2)))
    assert truth <= bound.risk <= (1.5 if method == "pattern" else 8) * truth


@pytest.mark.parametrize("shared_from", [2, 4, 7])
@pytest.mark.parametrize(("first", "last"), [(4, 4), (4, 6), (5, None), (1, 5)])
def test_shared_leaves_cover_a_range_wherever_it_lies(shared_from, first, last, monkeypatch):
    search = "control_ncs._bounds.pattern._search._horizon"
    monkeypatch.setattr(f"{search}.choose_shared_from", lambda *_: shared_from)
    monkeypatch.setattr(f"{search}.whole_tree_is_affordable", lambda *_: False)
    poles = [0.9, 1.0]
    bound = checked("pattern", posed(poles, 9, [(ncs.Box(-np.inf, 0.45), first, last)]))
    truth = simulated(poles, 9, lambda k, x: (first <= k <= (last or 9)) & (x >= 0.45), 0)
    assert 0.93 * truth <= bound.risk <= (10 if shared_from == 2 else 2) * truth


@pytest.mark.parametrize("method", PROOFS)
@pytest.mark.parametrize(
    ("kind", "region", "is_in"),
    [
        ("safe", ncs.Ellipsoid([0], [[0.16]]), lambda x: abs(x) >= 0.4),
        ("unsafe", ncs.Box(0.35, 0.6), lambda x: (x >= 0.35) & (x <= 0.6)),
    ],
)
def test_ellipsoids_and_unsafe_sets_have_ranges_too(method, kind, region, is_in):
    poles = [0.5, 0.8]
    bound = checked(method, posed(poles, 30, [(region, 15, 20)], (1, 1), kind=kind))
    truth = simulated(poles, 20, lambda k, x: (k >= 15) & is_in(x), 1)
    assert 0.85 * truth <= bound.risk <= {"pattern": 3 * truth, "moments": 8 * truth}.get(method, 1)


@pytest.mark.parametrize(("method", "steps"), [*itertools.product(PROOFS[:2], [30, 10**6])])
@pytest.mark.parametrize(("first", "last"), [(9, 8), (10**7, None)])
def test_an_empty_range_adds_nothing(method, steps, first, last):
    empty, wide = (ncs.Box(-0.01, 0.01), first, last), (ncs.Box(-2, 2), 1, None)
    assert checked(method, posed([0.5, 0.6], steps, [empty])).risk < 1e-200
    assert checked(method, posed([0.5, 0.6], steps, [empty, wide])).risk < 1e-6


@pytest.mark.parametrize("method", PROOFS[:2])
def test_equal_limits_with_different_ranges_keep_their_own_keys(method):
    limit = ncs.Box(-np.inf, 0.5)
    bound = checked(method, posed([0.5, 0.8], 40, [(limit, 10, 12), (limit, 20, None)]))
    short, long = (bound.by_limit[f"safe: x <= 0.5 from step {one}"] for one in ("10 to 12", "20"))
    assert 4 * short < long < 10 * short


def test_only_limits_that_never_end_give_a_rate_per_hour():
    def rate(*ranges):
        limits = [(ncs.Box(-0.9, 0.9), first, last) for first, last in ranges]
        return checked("pattern", posed([0.5, 0.6], 10**6, limits)).risk_per_hour

    always = rate((1, None))
    assert rate((900_000, None)) == pytest.approx(always, rel=0.2)
    assert rate((1, None), (3, 9)) == pytest.approx(always, rel=0.2)
    assert rate((1, 500_000)) is rate((3, 9)) is rate((1, None), (3, 500_000)) is None


def test_cruise_control_is_proven_back_in_time():
    cert = ncs.barrier_verify(*settling_cruise(), method="pattern", effort=0.05)
    assert cert.risk < 0.05 and cert.check()


@pytest.mark.parametrize("method", PROOFS[:2])
def test_a_window_that_never_ends_has_its_rate_per_hour(method):
    net = scalar(0.9, downlink=ncs.Channel(loss=0.1), process_noise=1e-3)
    safe = {"x[0]": [(-9, 9), ncs.Window(-0.5, 0.5, start=150)]}
    spec = ncs.SafetySpec(ncs.Box(1, 2), safe=safe, horizon=10**6)
    cert = ncs.barrier_verify(net, 0.3, spec, method=method, effort=0.01)
    assert cert.risk < 0.01 and "per hour" in str(cert) and cert.check()
