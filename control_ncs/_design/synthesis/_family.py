"""A two-parameter family of locally optimal gains, from bold to cautious."""

from __future__ import annotations

import numpy as np

from ..._tools._checks import Array
from ._descent import descend
from ._design import Design
from ._objectives import Gains

_STRESSES = [1.0, 1.4, 1.9, 2.5, 3.2, 4.2, 5.5, 7.5, 10]
_THRIFTS = {-1: 0.004, 0: 0.03, 1: 0.15, 2: 0.6}


class Family:
    """Minimisers of `Gains.danger`, each found from its neighbour nearer to the start."""

    def __init__(self, design: Design) -> None:
        dynamics = design.problem.dynamics
        self._iterations = int(np.clip(3e7 / (len(dynamics.A) * dynamics.size**3), 12, 50))
        self._design, self._found = design, dict[tuple[int, int], Array | None]()
        # The half-spaces and the units are chosen at a gain that is already good.
        first = self._descend(design.gains, 1.0, _THRIFTS[0])
        self.start = design.gains if first is None else first
        self._design = design.at(self.start)
        self._units = self._design.units

    def size(self, K: Array) -> float:
        """Return a norm of a gain that does not depend on units."""
        return float(np.linalg.norm(K / self._units))

    def member(self, i: int, j: int) -> Array | None:
        """Return the gain for the i-th stress and the j-th thrift, or None if there is none."""
        if not (0 <= i < len(_STRESSES) and j in _THRIFTS):
            return None
        if (i, j) not in self._found:
            origin = self.member(i, 0) if j else self.member(i - 1, 0) if i else self.start
            found = None if origin is None else self._descend(origin, _STRESSES[i], _THRIFTS[j])
            self._found[i, j] = found
        return self._found[i, j]

    def _descend(self, K: Array, stress: float, thrift: float) -> Array | None:
        """Return a minimiser that is stable both with and without the stress."""
        gains = Gains(self._design, stress)
        objective = gains.danger(thrift)
        for shrink in (1, 0.7, 0.4):  # a smaller gain often withstands more stress
            theta = descend(objective, shrink * K / gains.units, self._iterations)
            if theta is not None and np.isfinite(Gains(self._design).energy(theta)[0]):
                return theta * gains.units
        return None
