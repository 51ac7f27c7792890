"""Whether a loop's coordinates are good enough for the pattern bound."""

from __future__ import annotations

import numpy as np

from ..._jump._whitening import MAX_CONDITION
from ..._problem._covers import Cover
from ..._tools._checks import Array
from ._covers import LimitCovers

# Relative errors in a leaf's rows and means are about 1e-16 sqrt(amplification) per operation.
# Up to this limit the final MARGIN covers them, and beyond it no bound is given.
MAX_AMPLIFICATION, MARGIN = 1e11, 1e-6


def is_basis(T: Array, size: int) -> bool:
    """Tell whether a matrix is lower triangular, and far enough from singular."""
    triangular = T.shape == (size, size) and np.isfinite(T).all() and not np.triu(T, 1).any()
    return bool(triangular and np.linalg.cond(T) < MAX_CONDITION)


def amplification(covers: LimitCovers) -> Array:
    """Return, for each group of limits, by how much it magnifies relative errors, squared.

    Every product is given an error in proportion to the sizes of its terms. The dynamics carry
    these to the limit, where they are compared with the spread of the limited signal.
    """
    problem, state = covers.problem, covers.state
    dynamics, drive, n = problem.dynamics, problem.drive, problem.dynamics.size
    sizes = state.sizes(covers.envelope)
    starts = np.abs(problem.hull.center) + np.sqrt(np.diag(covers.envelope))
    inputs = drive.sizes(np.arange(problem.horizon))
    terms = sizes[:-1] @ np.abs(dynamics.A).max(axis=0).T + inputs @ np.abs(drive.B).max(axis=0).T
    sources = terms**2 + (dynamics.G**2).sum(axis=2).max(axis=0)
    weights = dynamics.weights[:, None, None]
    E = weights * np.diag((np.abs(problem.embed) @ starts) ** 2)
    errors = np.empty((problem.horizon, n, n))
    for k, source in enumerate(sources):
        E = dynamics.step(E) + weights * np.diag(source)
        errors[k] = E.sum(axis=0)

    def ratio(cover: Cover) -> float:
        rows, bounds = cover.merged()
        margin, reach, deviation = (values[1:] for values in state.margins(rows, bounds))
        error = np.abs(np.einsum("ki,kij,kj->k", rows[1:], errors, rows[1:]))
        error += np.einsum("ki,ki->k", cover.terms[1:], sizes[1:]) ** 2
        # An error that is small beside the margin, or beside the allowance for a tie, is harmless.
        scale = deviation**2 + reach**2 + 1e-4 * (margin**2 + bounds[1:] ** 2)
        return float(np.where(error == 0, 0, error / scale).max())

    ratios = [ratio(covers.cover(limit, corner=True)) for limit in covers.groups]
    return np.nan_to_num(ratios, nan=np.inf, posinf=np.inf)
