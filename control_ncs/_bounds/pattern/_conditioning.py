"""Whether a loop's coordinates are good enough for the pattern bound, and better ones if not."""

from __future__ import annotations

import numpy as np

from ..._tools._checks import Array
from ..._tools._linalg import mix
from .._problem import Problem
from ._layout import Layout
from ._rounding import second_moment_error

# Relative errors in a leaf's rows and means are about 1e-16 sqrt(amplification) per operation.
# Up to this limit the final MARGIN covers them, and beyond it no bound is given.
MAX_AMPLIFICATION, MARGIN = 1e11, 1e-6


def conditioned(problem: Problem) -> tuple[Layout, Array | None, float]:
    """Return the layout to use, its change of coordinates if any, and its amplification."""
    layout = Layout(problem)
    plain = amplification(layout)
    if plain**2 * second_moment_error(problem.dynamics.size, 1) > 1e-2:
        T = problem.dynamics.whitening()
        whitened = Layout(problem.transformed(T))
        if (reduced := amplification(whitened)) < plain / 4:
            return whitened, T, reduced
    return layout, None, plain


def amplification(layout: Layout) -> float:
    """Return by how much the loop magnifies a relative error in its second moments, at a limit."""
    problem, forecast = layout.problem, layout.forecast
    dynamics, Z = problem.dynamics, problem.embed
    spread = np.einsum("kij,jl,kil->ki", forecast.response, layout.envelope, forecast.response)
    squares = np.einsum("kii->ki", forecast.covariance) + forecast.mean**2 + spread
    sources = (np.sqrt(np.abs(squares)) @ np.abs(dynamics.A).max(axis=0).T) ** 2
    E = np.zeros((len(dynamics.weights), len(Z), len(Z)))
    errors = np.empty((problem.horizon, len(Z), len(Z)))
    for k, source in enumerate(sources[:-1]):
        E = dynamics.step(E) + mix(dynamics.weights[:, None], np.diag(source)[None])
        errors[k] = E.sum(axis=0)
    ratios = []
    for cover in layout.covers.values():
        rows, bounds = cover.merged()
        margin, reach, deviation = (values[1:] for values in forecast.margins(rows, bounds))
        error = np.abs(np.einsum("ki,kij,kj->k", rows[1:], errors, rows[1:]))
        ratios.append(np.where(error == 0, 0, error / (deviation**2 + reach**2 + 1e-4 * margin**2)))
    return float(np.nan_to_num(np.max(ratios), nan=np.inf, posinf=np.inf))
