"""The call to the semidefinite solver, and what it does to the rest of the process."""

import threading
import warnings
from types import SimpleNamespace

import cvxopt.solvers
import numpy as np
import picos
import pytest
from picos.modeling import solution

from control_ncs._tools import _sdp


def pretend(status=solution.PS_FEASIBLE, meanwhile=lambda: None):
    """A problem whose solver calls `meanwhile`, and then reports this status."""

    def solve(**options):
        meanwhile()
        return SimpleNamespace(problemStatus=status)

    return SimpleNamespace(solve=solve, variables={"x": SimpleNamespace(valued=True, np=1.0)})


def lyapunov(A):
    P, A = picos.SymmetricVariable("P", 2), picos.Constant(np.array(A))
    problem = picos.Problem()
    problem.minimize = picos.trace(P)
    problem += [P >> picos.I(2), (A.T * P * A).hermitianized << 0.9 * P]
    return problem


@pytest.mark.parametrize(
    ("status", "usable"),
    [
        (solution.PS_FEASIBLE, True),
        (solution.PS_UNKNOWN, True),
        (solution.PS_INFEASIBLE, False),
        (solution.PS_UNBOUNDED, False),
        (solution.PS_INF_OR_UNB, False),
    ],
)
def test_a_status_without_a_solution_is_a_failure(status, usable):
    assert _sdp.solve(pretend(status)) == usable


def test_warning_filters_are_not_touched_even_while_solving():
    seen = []
    _sdp.solve(pretend(meanwhile=lambda: seen.append(list(warnings.filters))))
    assert seen == [warnings.filters]


@pytest.mark.parametrize(
    ("A", "solved"), [([[0.5, 1], [0, 0.5]], True), ([[2.0, 0], [0, 2]], False)]
)
def test_solving_is_silent_and_keeps_the_users_options(A, solved, monkeypatch, capfd):
    monkeypatch.setitem(cvxopt.solvers.options, "maxiters", 3)
    before, problem = dict(cvxopt.solvers.options), lyapunov(A)
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        assert _sdp.solve(problem) == solved
    assert cvxopt.solvers.options == before
    assert not seen
    assert capfd.readouterr() == ("", "")


def test_threads_take_turns_at_the_solver():
    order = []
    second = threading.Thread(target=_sdp.solve, args=[pretend(meanwhile=lambda: order.append(2))])

    def let_the_second_try():
        second.start()
        second.join(0.2)
        order.append(1)

    _sdp.solve(pretend(meanwhile=let_the_second_try))
    second.join()
    assert order == [1, 2]
