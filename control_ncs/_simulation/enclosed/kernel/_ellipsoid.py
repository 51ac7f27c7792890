"""From one step's states to the next: all errors of the step join the ellipsoid.

A sum of ellipsoids with the shapes S_j lies in the one with the shape (sum of a_j) (sum of
S_j / a_j), for any weights a_j > 0. Each weight is its ellipsoid's size in a metric. That choice
decides only how tight the result is.
"""

from __future__ import annotations

import numpy as np

from ...._tools._checks import Array, Indices
from ...compiled.kernel._jit import compiled, inlined
from .._tables import FIRST_COLUMN, REST, SLACK, TINY, Columns, EnclosingCode, Lanes
from ._forms import copy_rows, set_lanes

_LEAST_SHARE = 1e-9  # of the sum of the weights; it keeps what the metric does not see finite


@compiled
def _add_product(out: Array, factor: float, a: Array, b: Array) -> None:
    for lane in range(len(out)):
        out[lane] += factor * a[lane] * b[lane]


@compiled
def _scale(out: Array, factors: Array) -> None:
    for lane in range(len(out)):
        out[lane] *= factors[lane]


@compiled
def _stage(out: Array, source: Array, columns: Columns, step: int) -> None:
    """Copy a value. The remembered inputs whose columns this step needs become errors."""
    lanes = out.shape[1]
    copy_rows(out, source, columns.end)
    for row in range(FIRST_COLUMN, columns.end):
        for lane in range(lanes):  # arithmetic near underflow is very slow
            out[row, lane] = 0.0 if abs(out[row, lane]) < TINY else out[row, lane]
    for lane in range(lanes):
        out[REST, lane] = out[REST, lane] * (1 + SLACK) + columns.end * TINY
    oldest = columns.remembered + step % columns.memory * columns.bounded
    for j in range(columns.bounded):
        for lane in range(lanes):
            out[columns.end + j, lane] = out[oldest + j, lane]
            out[oldest + j, lane] = 0.0


@inlined
def _old_shape(X: Array, columns: Columns, S: Array) -> None:
    for i in range(len(X)):
        for j in range(i + 1):
            set_lanes(S[i, j], 0.0)
            for row in range(columns.ellipsoid, columns.errors):
                _add_product(S[i, j], 1.0, X[i, row], X[j, row])


@inlined
def _weigh(X: Array, columns: Columns, S: Array, metric: Array, weights: Array) -> None:
    """Set the weights of the old ellipsoid, of each state's rest, and of each column of errors."""
    n, errors = len(X), X.shape[1] - columns.errors
    for part in range(1 + n + errors):
        set_lanes(weights[part], 0.0)
    for i in range(n):
        _add_product(weights[1 + i], metric[i, i], X[i, REST], X[i, REST])
        for j in range(i + 1):
            entry = metric[i, j] * (1 if i == j else 2)
            for lane in range(X.shape[2]):
                weights[0, lane] += entry * S[i, j, lane]
            for k in range(errors):
                row = columns.errors + k
                _add_product(weights[1 + n + k], entry, X[i, row], X[j, row])


@compiled
def _to_stretches(weights: Array, parts: int) -> None:
    """Turn the squares of weights a_j into the factors sqrt(sum of a / a_j)."""
    lanes, total = weights.shape[1], weights[parts]
    set_lanes(total, TINY)
    for part in range(parts):
        for lane in range(lanes):
            weights[part, lane] = np.sqrt(abs(weights[part, lane]))
            total[lane] += weights[part, lane]
    for part in range(parts):
        for lane in range(lanes):
            share = weights[part, lane] / total[lane] + _LEAST_SHARE
            weights[part, lane] = np.sqrt((1 + parts * _LEAST_SHARE) / share)


@inlined
def _new_shape(X: Array, columns: Columns, S: Array, stretches: Array) -> None:
    n, errors = len(X), X.shape[1] - columns.errors
    for i in range(n):
        _scale(X[i, REST], stretches[1 + i])
        for k in range(errors):
            _scale(X[i, columns.errors + k], stretches[1 + n + k])
        for j in range(i + 1):
            _scale(S[i, j], stretches[0])
            _scale(S[i, j], stretches[0])
            for row in range(columns.errors, X.shape[1]):
                _add_product(S[i, j], 1.0, X[i, row], X[j, row])
        _add_product(S[i, i], 1.0, X[i, REST], X[i, REST])
        for lane in range(X.shape[2]):  # this outweighs all rounding here and in `_factorise`
            S[i, i, lane] *= 1 + (n + 1) * SLACK


@inlined
def _factorise(S: Array) -> None:
    """Replace the lower triangle by Cholesky's factor. If that fails, it holds NaN."""
    for i in range(len(S)):
        for j in range(i + 1):
            for k in range(j):
                _add_product(S[i, j], -1.0, S[i, k], S[j, k])
            for lane in range(S.shape[2]):
                entry = S[i, j, lane]
                S[i, j, lane] = np.sqrt(entry) if i == j else entry / S[j, j, lane]


@compiled
def carry(code: EnclosingCode, sources: Indices, step: int, metric: Array, lanes: Lanes) -> None:
    """Make the states of a step from these values. They must be narrowed before they are read."""
    X, S, columns = lanes.following, lanes.shape, code.columns
    n = len(X)
    for i in range(n):
        _stage(X[i], lanes.values[sources[i]], columns, step)
    _old_shape(X, columns, S)
    _weigh(X, columns, S, metric, lanes.scratch)
    _to_stretches(lanes.scratch, 1 + n + X.shape[1] - columns.errors)
    _new_shape(X, columns, S, lanes.scratch)
    _factorise(S)
    for i in range(n):
        state = lanes.values[code.states[i]]
        copy_rows(state, X[i], columns.ellipsoid)
        set_lanes(state[REST], 0.0)
        for j in range(i + 1):
            for lane in range(S.shape[2]):
                state[columns.ellipsoid + j, lane] = S[i, j, lane]
