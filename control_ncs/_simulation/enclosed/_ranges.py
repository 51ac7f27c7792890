"""The box of all unknown constants of a run, and its cells.

Its coordinates are the starts, the Uncertain inputs and the parameters that are not points. The
cells of one depth are numbered from 0, and cell c has the halves 2 c and 2 c + 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._spec._rational import rounded
from ..._spec._sets import Box, ConvexSet, Ellipsoid, Polytope
from ..._spec._vertices import vertices
from ..._tools._checks import Array, Indices

_MARGIN = 1e-9  # far above the rounding of the tests that drop a cell


class Cells(NamedTuple):
    """Boxes, with a row for each."""

    low: Array
    high: Array

    @staticmethod
    def joined(parts: Sequence[Cells]) -> Cells:
        """Return the cells of all parts."""
        return Cells(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, chosen: Indices | NDArray[np.bool_] | slice) -> Cells:
        """Return some of them."""
        return Cells(self.low[chosen], self.high[chosen])

    def half(self, coordinate: int, is_upper: NDArray[np.bool_]) -> Cells:
        """Return one half of each. Both halves hold the cut, so no point is lost."""
        low, high = self.low.copy(), self.high.copy()
        cut = (low[:, coordinate] + high[:, coordinate]) / 2
        low[is_upper, coordinate], high[~is_upper, coordinate] = cut[is_upper], cut[~is_upper]
        return Cells(low, high)


@dataclass
class Coordinates:
    """The coordinates, and the sets of starts that fill only a part of their box."""

    names: list[str] = field(default_factory=list)
    low: list[float] = field(default_factory=list)
    high: list[float] = field(default_factory=list)
    balls: list[list[int]] = field(default_factory=list)  # coordinates of a length of at most 1
    polytopes: list[tuple[list[int | None], Box, Polytope]] = field(default_factory=list)

    def add(self, name: str, low: float, high: float) -> int | None:
        """Return the number of a new coordinate, or None for a point."""
        if low == high:
            return None
        self.names.append(name)
        self.low.append(float(low))
        self.high.append(float(high))
        return len(self.names) - 1

    def add_set(self, names: Sequence[str], region: ConvexSet) -> tuple[list[int | None], Box]:
        """Add a box around a set of starts, or for an ellipsoid around the unit ball."""
        if isinstance(region, Ellipsoid):
            box = Box(-np.ones(region.dim), np.ones(region.dim))
        elif isinstance(region, Polytope):
            points = vertices(region)
            box = Box(-rounded(-points.min(axis=0), 1), rounded(points.max(axis=0), 1))
        else:
            assert isinstance(region, Box)
            box = region
        added = [self.add(*one) for one in zip(names, box.lower, box.upper, strict=True)]
        if isinstance(region, Ellipsoid):
            self.balls.append([number for number in added if number is not None])
        elif isinstance(region, Polytope):
            self.polytopes.append((added, box, region))
        return added, box

    def cells(self, halvings: Sequence[int], numbers: Indices) -> Cells:
        """Return the cells with these numbers, after halving along each of these coordinates."""
        cells = Cells(np.tile(self.low, (len(numbers), 1)), np.tile(self.high, (len(numbers), 1)))
        for later, coordinate in zip(range(len(halvings))[::-1], halvings, strict=True):
            cells = cells.half(coordinate, (numbers >> later) % 2 == 1)
        return cells

    def overlap(self, cells: Cells) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Tell for each cell whether it may hold a start, and whether it holds little else."""
        some, only = np.ones((2, len(cells.low)), dtype=bool)
        for ball in self.balls:
            low, high = cells.low[:, ball], cells.high[:, ball]
            some &= np.square(np.clip(0, low, high)).sum(axis=1) <= 1 + _MARGIN
            only &= np.square(np.maximum(-low, high)).sum(axis=1) <= 1
        for numbers, box, region in self.polytopes:
            low, high = (np.tile(end, (len(some), 1)) for end in (box.lower, box.upper))
            for i, number in enumerate(numbers):
                if number is not None:
                    low[:, i], high[:, i] = cells.low[:, number], cells.high[:, number]
            rising, falling = np.maximum(region.A, 0).T, np.minimum(region.A, 0).T
            room = _MARGIN * (np.maximum(-low, high) @ np.abs(region.A).T) + 1e-300
            some &= ~(low @ rising + high @ falling - room > region.b).any(axis=1)
            only &= (high @ rising + low @ falling - room <= region.b).all(axis=1)
        return some, only
