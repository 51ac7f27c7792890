"""The cost of very many cycles, or of endlessly many, from a few applications of one.

A cycle maps the moments s linearly to M s, at the cost c s. So the changes d[k] = s[k+1] - s[k]
follow d[k+1] = M d[k]. Arnoldi's process finds a small H that stands for M on these changes.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._jump._dynamics import MARGINAL, NEARLY_MARGINAL
from .._tools._checks import MAX_ENTRIES, Array, SizeError

Cycle = Callable[[Array], tuple[Array, float]]  # from s to M s and c s

MAX_VECTORS = 2000
_RESIDUAL = 1e-13  # as a share of the moments' size; a little above their rounding
_SLOWEST_SWING = 1e-7  # in radians; rounding can split a double eigenvalue 1 by nearly so much
_PLAINLY_SEEN = 1e-6  # as a share of the most that moments of that size can cost


class _Model(NamedTuple):
    """d[k] is about basis' H^k first. The last entry of H^k first leaks out, times `leak`."""

    basis: Array
    H: Array
    first: Array
    costs: Array  # of each vector of the basis
    leak: float

    def is_accurate(self, change: Array, start: Array) -> bool:
        """Tell whether next to nothing has leaked out of a sum of changes."""
        size = max(np.abs(change).max(), np.abs(start).max())
        return bool(self.leak * abs(change[-1]) <= _RESIDUAL * size)


def _models(cycle: Cycle, start: Array, change: Array) -> Iterator[_Model]:
    """Yield ever larger models of the changes, of which the first is given."""
    most = min(MAX_VECTORS, MAX_ENTRIES // len(start))
    length = float(np.linalg.norm(change))
    basis, H, costs = change[None] / length, np.zeros((1, 0)), list[float]()
    next_model = 1
    for size in range(1, most + 1):
        vector, cost = cycle(basis[size - 1])
        costs.append(cost)
        H = np.pad(H, (0, 1))
        for _ in range(2):  # once leaves too much of the rounding
            parts = basis[:size] @ vector
            vector = vector - parts @ basis[:size]
            H[:size, -1] += parts
        H[size, -1] = leak = float(np.linalg.norm(vector))
        is_complete = size == len(start) or leak <= np.finfo(float).eps * np.abs(H[:, -1]).max()
        if is_complete or size in (next_model, most):
            next_model = size + 1 + size // 8
            first = length * np.eye(1, size)[0]
            yield _Model(basis[:size], H[:size], first, np.array(costs), 0 if is_complete else leak)
        if is_complete:
            return
        if size == len(basis):
            basis = np.vstack([basis, np.empty((min(size, most + 1 - size), len(start)))])
        basis[size] = vector / leak
    raise SizeError(
        f"the cost did not converge within the limit of {most:,} iterations; shorten the delays, "
        "or choose states that are not nearly dependent (simulate has no such limit)"
    )


def _is_negligible(change: Array, start: Array) -> bool:
    return bool(np.abs(change).max() <= _RESIDUAL * np.abs(start).max())


def endless_cost(
    cycle: Cycle, start: Array, change: Array, cost: float, unit_cost: float
) -> tuple[Array, float]:
    """Return the long-run mean of the moments, and of a cycle's cost.

    The first cycle costs `cost`, and takes the moments from `start` to `start + change`. Moments of
    size 1 cost up to about `unit_cost`. If they grow without end, the cost is inf where that growth
    plainly shows in it, and else NaN.
    """
    if _is_negligible(change, start):
        return start, cost
    for model in _models(cycle, start, change):
        try:
            total = np.linalg.solve(np.eye(len(model.H)) - model.H, model.first)
        except np.linalg.LinAlgError:  # H has the eigenvalue 1
            total = None
        if total is not None and not model.is_accurate(total, start):
            continue
        values, vectors = np.linalg.eig(model.H)
        # Second moments that grow have a real eigenvalue of 1 or more. Others on the unit circle
        # are swings, and `total` is right on average.
        is_one = (values.real >= 1 - MARGINAL) & (np.abs(values.imag) < _SLOWEST_SWING)
        grows = is_one | (values.real > 1 + MARGINAL)
        if total is not None and not grows.any():
            return start + total @ model.basis, cost + float(model.costs @ total)
        # An eigenvalue of H is one of M too, once its vector no longer leaks.
        grows &= model.leak * np.abs(vectors[-1]) <= _RESIDUAL * np.abs(values)
        if grows.any():
            fast = vectors[:, grows & (values.real > 1 + NEARLY_MARGINAL)]
            is_seen = (np.abs(model.costs @ fast) > _PLAINLY_SEEN * unit_cost).any()
            return start, math.inf if is_seen else math.nan
    return start, math.nan


def repeated(
    cycle: Cycle, start: Array, change: Array, cost: float, count: int
) -> tuple[Array, float]:
    """Return the moments after `count` cycles and the sum of their costs, or NaN on overflow."""
    if _is_negligible(change, start):
        return start, count * cost
    for model in _models(cycle, start, change):
        done = count
        while done and not np.isfinite(sums := _sums(model, done)).all():
            done //= 2
        if model.is_accurate(total := sums[:-1], start):
            if done < count:
                break
            return start + total @ model.basis, count * cost + float(sums[-1])
    return np.full(len(start), np.inf), math.nan


def _sums(model: _Model, count: int) -> Array:
    """Return the sum of `count` changes, followed by what they add to the cost of these cycles."""
    size = len(model.H)
    # One cycle, for the sum of the changes so far, their cost so far, and the number 1.
    step = np.eye(size + 2)
    step[:size, :size], step[:size, -1], step[size, :size] = model.H, model.first, model.costs
    return np.linalg.matrix_power(step, count)[:-1, -1]
