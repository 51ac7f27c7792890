"""What an estimate spends, and what it says when that was too little."""

import control as ct
import pytest

import control_ncs as ncs
from control_ncs._simulation import _estimate, _result

PLANT = ct.ss(0.9, 1, 1, 0, dt=1)
NOISY = ncs.NetworkedSystem(PLANT, ncs.Channel({0: 0.5, 2: 0.5}, 0.1), process_noise=0.01)


@pytest.mark.parametrize("method", ["auto", "monte_carlo", "importance"])
@pytest.mark.parametrize(("low", "risk"), [(-1, 0), (0.5, 1)])
def test_one_run_settles_a_loop_with_nothing_random(method, low, risk):
    net = ncs.NetworkedSystem(PLANT, ncs.Channel(delay=2))
    spec = ncs.SafetySpec(ncs.Box(1, 1), safe=ncs.Box(low, 2), horizon=200)
    guess = ncs.estimate_risk(net, 0.2, spec, method=method)
    assert (guess.runs, guess.interval, guess.converged) == (1, (risk, risk), True)
    assert "nothing in the loop is random" in str(guess)


def test_the_default_runs_fall_with_the_size_and_the_report_says_so(monkeypatch):
    monkeypatch.setattr(_estimate, "_COUNTING_WORK", 1e7)
    monkeypatch.setattr(_estimate, "_SAMPLING_WORK", 1e7)
    specs = [ncs.SafetySpec(safe=ncs.Box(-3, 3), horizon=steps) for steps in (100, 1000)]
    short, long = (ncs.estimate_risk(NOISY, 0.2, spec, seed=0) for spec in specs)
    assert 5 * long.runs < short.runs < 200_000
    assert not long.converged and long.interval[1] > 1 / long.runs
    assert "runs fit into the default budget" in str(long) and "give runs" in str(long)
    assert ncs.estimate_risk(NOISY, 0.2, specs[0], method="monte_carlo", runs=30_000).runs == 30_000


def test_showing_an_estimate_does_not_search_for_its_failure(monkeypatch):
    spec = ncs.SafetySpec(safe=ncs.Box(-0.5, 0.5), horizon=10)
    guess = ncs.estimate_risk(NOISY, 0.2, spec, runs=1000, seed=0)
    with monkeypatch.context() as patch:
        patch.setattr(_result, "likeliest_failure", lambda asked: pytest.fail("it searched"))
        assert "read .failure" in str(guess) and "read .failure" in guess._repr_html_()
    assert str(guess.failure) in str(guess)
