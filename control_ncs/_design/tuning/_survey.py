"""A coarse look around the start, for a region worth searching and each parameter's size."""

from __future__ import annotations

import numpy as np

from ..._tools._checks import Array
from ._polish import Scores
from ._space import Space

_HOPELESS = -0.7  # the score of a risk of about a half
_NEAR = np.array([1 / 3, 3, 0.1, 10, -1])  # factors, the mildest first
_FAR = np.array([sign * 10.0**p for sign in (1, -1) for p in sorted(range(-6, 7), key=abs)])
_FROM_ZERO = np.outer(10.0 ** np.arange(-8, 9), [1, -1]).ravel()
_WORTH_A_MOVE, _FELT = 0.2, 0.1  # in the score
_RANDOM_POINTS = 12  # points for each parameter
_MOST_PASSES = 4


class Survey:
    """It moves its point only for a clear gain, and by the first move that gains about the most.

    So a parameter that hardly matters stays put, and none goes far out on a plateau.
    """

    def __init__(self, space: Space, scores: Scores, rng: np.random.Generator) -> None:
        self._space, self._scores, self._rng = space, scores, rng
        self.point, self.score = space.start, float(scores([space.start])[0])
        widths = space.high - space.low
        self._first_sizes = np.where(np.isfinite(widths) & (widths > 0), widths / 4, 1)
        self._first_sizes = np.where(space.start != 0, np.abs(space.start), self._first_sizes)

    @property
    def sizes(self) -> Array:
        """Each parameter's typical size."""
        return np.where(self.point != 0, np.abs(self.point), self._first_sizes)

    def run(self) -> None:
        """Vary each parameter alone, and then all at random, until nothing more is gained."""
        for number in range(_MOST_PASSES):
            before = self.point
            for i in self._space.free:
                self._scan(i, is_first=number == 0)
            if self.score > _HOPELESS:
                self._move(self._random_points())
            if np.array_equal(before, self.point):
                return

    def _scan(self, i: int, is_first: bool) -> None:
        """Try other values of one parameter, and far ones if near ones do not help or matter."""
        value, low, high = self.point[i], self._space.low[i], self._space.high[i]
        score = self.score
        spread = np.linspace(low, high, 7)[1:-1] if np.isfinite(high - low) else np.zeros(0)
        tried, scores = self._vary(i, np.append(value * _NEAR if value else _FROM_ZERO, spread))
        is_felt = np.isfinite(scores) & (scores != np.clip(scores, score - _FELT, score + _FELT))
        if not value and is_felt.any():  # its size is a little more than it takes to have an effect
            self._first_sizes[i] = 3 * np.abs(tried[is_felt]).min()
        if value and (self.score > _HOPELESS or (is_first and not is_felt.any())):
            self._vary(i, value * _FAR)

    def _vary(self, i: int, values: Array) -> tuple[Array, Array]:
        is_varied = np.arange(len(self.point)) == i
        points, scores = self._move([np.where(is_varied, one, self.point) for one in values])
        return points[:, i], scores

    def _random_points(self) -> list[Array]:
        """Return random points, for loops that work only if several parameters change at once."""
        space, rng = self._space, self._rng
        shape = _RANDOM_POINTS * len(space.free), len(self.point)
        signs = np.where(self.point == 0, 1, np.sign(self.point)) * rng.choice([1, 1, -1], shape)
        signs = np.where(space.low >= 0, 1, np.where(space.high <= 0, -1, signs))
        points = signs * self.sizes * 10 ** rng.uniform(-2, 2, shape)
        is_bounded = np.isfinite(space.high - space.low)
        low, high = np.where(is_bounded, [space.low, space.high], 0)
        anywhere = rng.uniform(low, high, shape)
        is_replaced = (points != space.clip(points)) | (rng.random((shape[0], 1)) < 0.5)
        return list(np.where(is_bounded & is_replaced, anywhere, points))

    def _move(self, candidates: list[Array]) -> tuple[Array, Array]:
        """Move to one of these points if it is clearly better. Return those tried, and scores."""
        distinct = dict.fromkeys(tuple(self._space.clip(one)) for one in candidates)
        distinct.pop(tuple(self.point), None)
        points = np.reshape(list(distinct), (-1, len(self.point)))
        scores = self._scores(list(points))
        if (best := scores.min(initial=np.inf)) < self.score - _WORTH_A_MOVE:
            first = np.argmax(scores <= best + _WORTH_A_MOVE / 2)
            self.point, self.score = points[first], float(scores[first])
        return points, scores
