"""The parameters that may vary: their names, start and bounds, and coordinates for a search."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._tools import _checks as checks
from ..._tools._checks import Array

MAX_PARAMETERS = 20
_FARTHEST = 20.0  # in coordinates: a factor of about 1e8


@dataclass(frozen=True, eq=False)
class Space:
    """A *point* has one value for each name."""

    names: tuple[str, ...]
    start: Array
    low: Array
    high: Array

    @property
    def free(self) -> list[int]:
        """The parameters whose bounds leave a choice."""
        return np.flatnonzero(self.low < self.high).tolist()

    def named(self, point: Array) -> dict[str, float]:
        """Return a point as the user sees it."""
        return dict(zip(self.names, (point + 0.0).tolist(), strict=True))

    def clip(self, points: Array) -> Array:
        """Return the nearest points within the bounds."""
        return np.clip(points, self.low, self.high)


def check_space(start: Any, bounds: Any) -> Space:
    """Check a user's start and bounds."""
    given = checks.by_name("start", start)
    if not given:
        raise ValueError("start is empty; give each parameter's first value, as in {'kp': 0.5}")
    names = checks.names("the keys of start", list(given))
    checks.whole("the number of parameters in start", len(names), 1, MAX_PARAMETERS)
    values = np.array([checks.number(f"start['{name}']", given[name]) for name in names])
    low, high = np.full(len(names), -np.inf), np.full(len(names), np.inf)
    for name, pair in checks.by_name("bounds", bounds).items():
        i = names.index(checks.known_name("bounds", name, names, "parameter in start"))
        low[i], high[i] = _check_range(f"bounds['{name}']", pair)
        if not low[i] <= values[i] <= high[i]:
            raise ValueError(
                f"start['{name}'] is {values[i]:g}, outside its bounds of {low[i]:g} to "
                f"{high[i]:g}; move the start or widen the bounds"
            )
    return Space(names, values, low, high)


def _check_range(name: str, pair: Any) -> tuple[float, float]:
    if not (isinstance(pair, tuple | list) or np.ndim(pair) == 1) or len(pair) != 2:
        raise TypeError(f"{name} must be a pair (low, high), with None for no bound; got {pair!r}")
    ends = -np.inf if pair[0] is None else pair[0], np.inf if pair[1] is None else pair[1]
    low, high = checks.vector(name, ends, 2, infinite=True)
    if low > high:
        raise ValueError(f"{name} runs from {low:g} down to {high:g}; give the smaller one first")
    return low, high


class Axes:
    """Coordinates for the free parameters around a point, in which a step of 1 is large.

    A parameter is size / 4 * sinh(unit * coordinate). So it changes by factors while it is about
    its typical size or more, and can still pass through 0. Narrow bounds make the unit smaller.
    """

    def __init__(self, space: Space, centre: Array, sizes: Array) -> None:
        self._space, self._centre, self._knee = space, centre, sizes[space.free] / 4
        low, high = (np.arcsinh(end[space.free] / self._knee) for end in (space.low, space.high))
        self._unit = np.minimum((high - low) / 2, 1)
        middle = self.coordinates(centre)
        self._low = np.maximum(low / self._unit, middle - _FARTHEST)
        self._high = np.minimum(high / self._unit, middle + _FARTHEST)

    def coordinates(self, point: Array) -> Array:
        """Return the coordinates of a point."""
        return np.asarray(np.arcsinh(point[self._space.free] / self._knee) / self._unit)

    def clip(self, coordinates: Array) -> Array:
        """Return the nearest coordinates within the bounds."""
        return np.clip(coordinates, self._low, self._high)

    def room(self, coordinates: Array) -> tuple[Array, Array]:
        """Return how far the coordinates are above their lower bounds, and below their upper."""
        return coordinates - self._low, self._high - coordinates

    def point(self, coordinates: Array) -> Array:
        """Return the point at these coordinates, or the nearest within the bounds."""
        near = np.clip(coordinates, self._low - 1, self._high + 1)  # so that it ends on a bound
        point = self._centre.copy()
        point[self._space.free] = self._knee * np.sinh(self._unit * near)
        return self._space.clip(point)

    def rounded(self, point: Array, error: float) -> Array:
        """Give each value the fewest digits that move its coordinate by at most `error`."""
        result = point.copy()
        for i in self._space.free:
            for digits in range(17):
                result[i] = float(f"{point[i]:.{digits}e}")
                result = self._space.clip(result)
                if np.abs(self.coordinates(result) - self.coordinates(point)).max() <= error:
                    break
        return result
