"""The one call to the semidefinite solver."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ._forking import ProcessLock

_NO_SOLUTION = ("infeasible", "unbounded", "infeasible or unbounded")
_solver = ProcessLock()


@contextmanager
def _borrowed_options() -> Iterator[None]:
    """Take a turn at CVXOPT's options, which PICOS overwrites for the whole process."""
    from cvxopt.solvers import options

    def put_back(saved: dict[str, Any]) -> None:
        options.clear()
        options.update(saved)

    with _solver.borrowing(options.copy, put_back):
        yield


def solve(problem: Any) -> bool:
    """Run a PICOS problem, and tell whether its variables now hold values worth rechecking.

    Neither answer proves anything: CVXOPT calls some infeasible problems optimal, and the reverse.
    """
    try:
        # NumPy's error state belongs to this thread; the filters of `warnings` would not.
        with _borrowed_options(), np.errstate(all="ignore"):
            solution = problem.solve(solver="cvxopt", primals=None, max_iterations=80)
    except Exception:  # CVXOPT fails with ZeroDivisionError, ValueError and others
        return False
    return solution.problemStatus not in _NO_SOLUTION and all(
        variable.valued and np.isfinite(variable.np).all()
        for variable in problem.variables.values()
    )
