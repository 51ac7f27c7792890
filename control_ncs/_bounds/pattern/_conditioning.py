"""Whether a loop's coordinates are good enough for the pattern bound, and better ones if not."""

from __future__ import annotations

import numpy as np

from ..._jump._whitening import MAX_CONDITION, whitening
from ..._problem._problem import Problem
from ..._tools._checks import Array
from ..._tools._linalg import factor
from ._covers import LimitCovers
from ._rounding import second_moment_error

# Relative errors in a leaf's rows and means are about 1e-16 sqrt(amplification) per operation.
# Up to this limit the final MARGIN covers them, and beyond it no bound is given.
MAX_AMPLIFICATION, MARGIN = 1e11, 1e-6
_FLOOR = 1e-8  # of the excitation, in balanced units


def conditioned(problem: Problem, even: bool = False) -> tuple[LimitCovers, Array | None, Array]:
    """Return the covers to use, their change of coordinates if any, and their amplifications."""
    covers, basis, dynamics = LimitCovers(problem, even), None, problem.dynamics
    amplified = amplification(covers)
    if amplified.max() ** 2 * second_moment_error(dynamics.size, 1) <= 1e-2:
        return covers, basis, amplified
    # Unit noise undoes dependence that the dynamics cause, and the loop's own that the noise does.
    for source in (None, _excitation(problem)):
        if source is not None and amplified.max() <= MAX_AMPLIFICATION / 100:
            break
        T = whitening(dynamics.A, dynamics.choice @ dynamics.weights, source)
        if is_basis(T, dynamics.size):
            whitened = LimitCovers(problem.transformed(T), even)
            if (reduced := amplification(whitened)).max() < amplified.max() / 4:
                covers, basis, amplified = whitened, T, reduced
    return covers, basis, amplified


def is_basis(T: Array, size: int) -> bool:
    """Tell whether a matrix is lower triangular, and far enough from singular."""
    triangular = T.shape == (size, size) and np.isfinite(T).all() and not np.triu(T, 1).any()
    return bool(triangular and np.linalg.cond(T) < MAX_CONDITION)


def _excitation(problem: Problem) -> Array:
    """Return columns along which the noise, the inputs and the starts move the state."""
    dynamics, drive, hull = problem.dynamics, problem.drive, problem.hull
    pushes = drive.B * np.abs(drive.values).sum(axis=2).max(axis=0)
    starts = problem.embed @ np.column_stack([hull.center, factor(hull.envelope())])
    return np.hstack([*dynamics.G, *pushes, starts, _FLOOR * np.eye(dynamics.size)])


def amplification(covers: LimitCovers) -> Array:
    """Return, for each group of limits, by how much it magnifies relative errors, squared.

    Every product is given an error in proportion to the sizes of its terms. The dynamics carry
    these to the limit, where they are compared with the spread of the limited signal.
    """
    problem, forecast = covers.problem, covers.forecast
    dynamics, drive, n = problem.dynamics, problem.drive, problem.dynamics.size
    sizes = forecast.sizes(covers.envelope)
    starts = np.abs(problem.hull.center) + np.sqrt(np.diag(covers.envelope))
    inputs = np.abs(drive.at(np.arange(problem.horizon))).sum(axis=2)
    terms = sizes[:-1] @ np.abs(dynamics.A).max(axis=0).T + inputs @ np.abs(drive.B).max(axis=0).T
    sources = terms**2 + (dynamics.G**2).sum(axis=2).max(axis=0)
    weights = dynamics.weights[:, None, None]
    E = weights * np.diag((np.abs(problem.embed) @ starts) ** 2)
    errors = np.empty((problem.horizon, n, n))
    for k, source in enumerate(sources):
        E = dynamics.step(E) + weights * np.diag(source)
        errors[k] = E.sum(axis=0)
    ratios = []
    for cover in covers.by_limit.values():
        rows, bounds = cover.merged()
        margin, reach, deviation = (values[1:] for values in forecast.margins(rows, bounds))
        error = np.abs(np.einsum("ki,kij,kj->k", rows[1:], errors, rows[1:]))
        error += np.einsum("ki,ki->k", cover.terms[1:], sizes[1:]) ** 2
        # An error that is small beside the margin, or beside the allowance for a tie, is harmless.
        scale = deviation**2 + reach**2 + 1e-4 * (margin**2 + bounds[1:] ** 2)
        ratios.append(np.where(error == 0, 0, error / scale).max())
    return np.nan_to_num(ratios, nan=np.inf, posinf=np.inf)
