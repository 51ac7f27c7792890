"""A first shape for the starts, from second moments alone. It only proposes.

Noise fills a delay line smoothly, and a start sends a sharp edge along it. So the shape for the
noise can be too far from a good one for a descent to find the way.
"""

from __future__ import annotations

import numpy as np

from ...._tools._checks import Array
from ...._tools._linalg import mix, transposed
from ..._tree import take
from .._frame import Frame
from .._inequality import Shape, adding
from .._nodes import MomentNodes
from ._shapes import start_objective, variance_objective

_MAX_ROUNDS = 30
_FLOOR, _GUIDE_SHARE = 1e-9, 0.3


class _Sums:
    """The covariances R that noise N builds up in some steps, and the adjoint of that map."""

    def __init__(self, frame: Frame, decay: float, steps: int) -> None:
        ways = self.ways = frame.ways
        self.A, self.steps = frame.A * np.sqrt(ways.weight / decay)[:, None, None], steps

    def __call__(self, N: Array, *, adjoint: bool = False) -> Array:
        ways = self.ways
        before, after = (ways.target, ways.source) if adjoint else (ways.source, ways.target)
        left, right = (self.A, transposed(self.A).copy())[:: -1 if adjoint else 1]
        collect, total = adding(after, ways.states), N
        for _ in range(self.steps):
            total = N + mix(collect, left @ total[before] @ right)
        return total


def _power(S: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(S)
    values = np.maximum(values, _FLOOR * values.max() * (1 if exponent != 0.5 else _FLOOR))
    return vectors * values[:, None] ** exponent @ transposed(vectors)


def first_guess(
    frame: Frame,
    roots: MomentNodes,
    guide: Shape,
    points: Array,
    *,
    decay: float,
    steps: int,
    work: int,
) -> Shape:
    """Choose the noise whose covariance holds the points and is smallest at the limits.

    `work` is the number of steps of second moments that may be taken in all.
    """
    if not (rounds := min(work // (2 * steps), _MAX_ROUNDS)):
        return guide
    sums, roots = _Sums(frame, decay, steps), take(roots, np.flatnonzero(roots.margin > 0))
    rows = roots.row * (np.sqrt(roots.weight) / roots.margin)[:, None]
    seen = (adding(roots.state, len(points))[:, None] * rows.T) @ rows
    price = _power(sums(seen, adjoint=True), 1)  # the limits see trace(price N)
    price_root = _power(price, 0.5)
    back, points = np.linalg.inv(price_root), points / np.abs(points).max()
    N = points @ transposed(points) / points.shape[2] + 1e-2 * np.eye(points.shape[1])
    shares = np.ones((len(points), 1, points.shape[2]))
    for _ in range(rounds):
        pulled = np.linalg.solve(sums(N), points)
        shares = shares * np.sqrt(np.abs(points * pulled).sum(axis=1, keepdims=True))
        shares = np.maximum(shares / shares.max(), 1e-3)
        gain = sums(shares * pulled @ transposed(pulled), adjoint=True)
        # At the optimum, gain is a multiple of price. The new N has N price N = old N gain old N.
        N = back @ _power(price_root @ N @ gain @ N @ price_root, 0.5) @ back
        N = _power(N / np.abs(N).max(), 1)
    root = np.linalg.cholesky(_power(sums(N), 1))
    variance = variance_objective(roots, guide.order, noisy=False)
    root *= np.exp((variance(guide.L)[0] - variance(root)[0]) / 2)
    # A part of the guide helps with the higher order.
    both = _GUIDE_SHARE * guide.L @ transposed(guide.L) + root @ transposed(root)
    L, objective = np.linalg.cholesky(both), start_objective(roots, guide.order, points)
    return guide._replace(L=L) if objective(L)[0] < objective(guide.L)[0] else guide
