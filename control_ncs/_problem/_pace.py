"""How the steps of a problem stand for those of the user."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._tools._checks import Array


class Pace(NamedTuple):
    """Each step of a problem stands for `length` of the user's: a common period, or else 1.

    They are counted back from the horizon, so what is left over belongs to the problem's step 0.
    """

    length: int
    horizon: int  # in the user's steps

    @property
    def periods(self) -> int:
        """The number of the problem's steps. If the horizon is within step 0, step 1 is empty."""
        return max(self.horizon // self.length, 1)

    def last_step(self, period: int) -> int:
        """Return the last of the user's steps that a step of the problem stands for."""
        return min(period * self.length + self.horizon % self.length, self.horizon)

    def spread(self, shares: Array) -> Array:
        """Divide the shares of the problem's first steps evenly among the user's."""
        counts = np.diff([-1, *map(self.last_step, range(len(shares)))])
        result = np.repeat(shares / np.maximum(counts, 1), counts)
        result.flags.writeable = False
        return result
