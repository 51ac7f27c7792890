"""The one call to the semidefinite solver."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np


def solve(problem: Any) -> bool:
    """Run a PICOS problem, and tell whether its variables now hold values worth rechecking.

    Neither answer proves anything: CVXOPT calls some infeasible problems optimal, and the reverse.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            solution = problem.solve(solver="cvxopt", primals=None, max_iterations=80)
    except Exception:  # CVXOPT fails with ZeroDivisionError, ValueError and others
        return False
    return solution.problemStatus not in ("infeasible", "unbounded") and all(
        variable.valued and np.isfinite(variable.np).all()
        for variable in problem.variables.values()
    )
