"""The costs of loops from the field. Jitterbug's example states the first three to four places."""

import pytest
import timed

import control_ncs as ncs


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("cascade", {"outer": 0.1, "inner": 0.1}, 3.39550235),
        ("cascade", {"outer": 0.05, "inner": 0.05}, 1.93287409),
        ("cascade", {"outer": 0.1, "inner": 0.05}, 1.99103518),
        ("jitter_servo", {"longest": 0, "loss": 0}, 0.90970797),
        ("jitter_servo", {"loss": 0}, 1.64169755),
        ("jitter_servo", {}, 1.93132921),
    ],
)
def test_steady_costs_match_a_separate_computation(name, options, expected):
    loop, _ = getattr(timed, name)(**options)
    assert ncs.quadratic_cost(loop, timed.WEIGHTS[name]) == pytest.approx(expected, abs=1e-8)
