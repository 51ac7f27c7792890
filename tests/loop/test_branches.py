"""A record is compared with its function in branches that no trial run takes."""

import warnings

import control as ct
import numpy as np
import pytest

import control_ncs as ncs
from control_ncs._loop._closed import close
from control_ncs._loop._preparation import certifiable

RARE = [
    lambda t, x, u: x[0] > 1e6,
    lambda t, x, u: 19 < x[0] < 19.01 and x[1] < -300 and u[0] > 40,
    lambda t, x, u: x[1] == 7 and t > 100,
    lambda t, x, u: abs(np.hypot(*x) - 50) < 0.1,
]


def checked(extra, constant=1):
    def update(t, x, u, params):
        return x / 2 + extra(t, x, u)

    plant = ct.nlsys(update, None, states=2, inputs="r", outputs=["a", "b"], dt=0.1, name="P")
    spec = ncs.SafetySpec(
        {"P.x[0]": (0.5, 1)}, safe={"a": (-99, 99)}, exogenous={"r": constant}, horizon=3
    )
    return certifiable(close(ncs.interconnect([plant], 0.1, inputs="r"), None), spec)


def unlike_its_record(x):
    """Return 1, for which the record has 0, since real numbers have no -0."""
    return (1 - np.copysign(1, -np.floor(np.tanh(x[0]) ** 2 / 2))) / 2


@pytest.mark.parametrize("is_rare", RARE)
def test_a_difference_in_a_rare_branch_is_refused_with_its_place(is_rare):
    with pytest.raises(ValueError, match=r"'P' .* its record in a branch, at t=.*, x\[0\]=.*, r="):
        checked(lambda t, x, u: unlike_its_record(x) if is_rare(t, x, u) else 0)


def test_a_constant_input_must_give_the_same_side_of_a_jump():
    assert checked(lambda t, x, u: 0.5 % u[0], constant=0.3)
    with pytest.raises(ValueError, match="differs from its record"):
        checked(lambda t, x, u: 0.5 % u[0], constant=0.1)


def test_faithful_branches_pass_and_are_tried_in_silence(capsys):
    def extra(t, x, u):
        if x[0] > 1e6:
            print("diverged")
            warnings.warn("diverged", stacklevel=1)
        ratio = np.expm1(x[0]) / x[0] if 1e-8 < abs(x[0]) < 1 else 1
        return ratio + np.copysign(1, -x[0]) + (np.log10(abs(x[1]) + 1) >= 3)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert checked(extra)
    assert not caught and not capsys.readouterr().out
