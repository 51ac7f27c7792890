"""The mean of one part's matrix, at all steps from the anchor on."""

from __future__ import annotations

from itertools import islice

import numpy as np

from ...._jump._dynamics import PROBABILITY_ERROR, Dynamics
from ...._tools._checks import Array
from ...._tools._linalg import mix, positive_part, transposed
from ..._rounding import UNIT, largest_norm
from .._recursion import Recursion
from ._contraction import contraction
from ._plan import Plan


def mean_contraction(dynamics: Dynamics, plan: Plan) -> Array | None:
    """Return a Y that one step of the means, without noise, takes to Y - I or below."""
    n = dynamics.size
    free = Recursion(dynamics, np.zeros((n, n)), lambda j: dynamics.A, 0)
    identity = np.eye(n) + np.zeros((free.states, 1, 1))
    steps = max(plan.rest, plan.patience)
    return contraction(
        lambda Y: free.bracket_step(0, np.array([Y, Y]))[0], identity, steps, plan.anchor
    )


class LateMeans:
    """Bounds on M[j] = E[S[j]] for every j from the anchor on, about one matrix `X`.

    The first n rows and columns of S belong to the state, and any others to the drive's constants.

    X          M at `rest`, to within rounding
    lowest     for the state: below M at the anchor
    passing    entry by entry: above the root of the sum of (M[j] - X)^2 before `rest`
    lasting    entry by entry: above |M[j] - X| from `rest` on
    """

    def __init__(self, part: Recursion, Y: Array, plan: Plan) -> None:
        self.part, self._anchor, self._n = part, plan.anchor, Y.shape[-1]
        n, uppers, gaps = self._n, list[Array](), list[Array]()
        for upper, lower in islice(part.brackets(), plan.anchor, plan.rest + 1):
            if not uppers:
                self.lowest = lower[:, :n, :n]
            uppers.append(upper.copy())
            gaps.append(np.sqrt(np.abs(np.einsum("cii->ci", upper - lower))))
        self._uppers, self.X = uppers, uppers[-1].copy()
        self.X[:, n:, n:] = part.start[n:, n:]  # which never changes
        squares = np.zeros_like(self.X)
        for upper, gap in zip(uppers, gaps, strict=True):
            distance = np.abs(upper - self.X) + gap[:, :, None] * gap[:, None]
            distance[:, n:, n:] = 0
            squares += distance**2
        self.passing = np.sqrt(squares)
        self.lasting, excess = self._lasting(distance, Y)
        self.highest = self.X[:, :n, :n] + excess * Y  # above M from `rest` on

    def _carried(self, sizes: Array) -> Array:
        """Bound each mode's A E A' entry by entry, for any E whose entries have these sizes."""
        A = np.abs(self.part.matrices(self._anchor))
        return A @ sizes.max(axis=0) @ transposed(A)

    def _terms(self) -> Array:
        """Bound, for each mode, the sizes of the terms in one step from X, less X."""
        noise = np.sqrt(np.einsum("...ii->...i", self.part.Q + np.zeros_like(self.X[0])))
        sizes = np.abs(self.X)
        return self._carried(sizes) + noise[..., :, None] * noise[..., None, :] + sizes.max(axis=0)

    def _lasting(self, distance: Array, Y: Array) -> tuple[Array, float]:
        """Return `lasting`, and an e with -e Y <= M - X <= e Y for the state's block.

        M - X follows the recursion with the residual of X in place of Q. The block between the
        state and the constants does not depend on the state's own, so it is bounded first.
        """
        part, n, following = self.part, self._n, self.part.mode_given_next
        residual = np.abs(mix(following, part.after_mode(self._anchor, self.X)) - self.X)
        residual += (part.terms * UNIT + PROBABILITY_ERROR) * mix(following, self._terms())
        roots, result = np.sqrt(np.einsum("cii->ci", Y))[:, :, None], np.zeros_like(self.X)
        between = np.maximum(
            largest_norm(distance[:, :n, n:]),
            2 * largest_norm(Y) * largest_norm(residual[:, :n, n:]),
        )
        result[:, :n, n:] = between * roots
        result += transposed(result)
        residual += mix(following, self._carried(result))
        excess = float(
            np.maximum(largest_norm(distance[:, :n, :n]), largest_norm(residual[:, :n, :n]))
        )
        result[:, :n, :n] = excess * roots * transposed(roots)
        return result, excess

    def envelope(self) -> Array:
        """Return a matrix above the state's block of every M[j]."""
        n, result = self._n, self.highest
        if np.isfinite(result + self.passing.sum()).all():
            for upper in reversed(self._uppers):
                result = result + positive_part(upper[:, :n, :n] - result)
        return result

    def stray_squares(self) -> tuple[float, float]:
        """Bound the mean of |pack(A (M[j] - X) A')|^2 over the modes, with the rounding of a step.

        Returns a part that every step may have, and the sum of the rest over all steps.
        """
        rounding = self.part.terms * UNIT * self._terms()
        lasting, passing = (
            2 * float((self.part.mode_given_next @ (sizes**2).sum(axis=(1, 2))).max())
            for sizes in (self._carried(self.lasting) + rounding, self._carried(self.passing))
        )
        return lasting, passing
