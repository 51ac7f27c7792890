"""The path that deviations are measured from, and how far starts and inputs move runs off it."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from ..._problem._state_moments import mean_path, widths_of
from ..._tools._checks import Array, Indices
from ..._tools._linalg import transposed
from .._rounding import ABOVE, Inverses, gamma, largest_eigenvalue, length_of, product, size_of
from ._frame import Frame, Ways
from ._inequality import Shape, adding, growth

MAX_PATH_ENTRIES = 20_000_000
_CHUNK = 500_000
# The shares of its first size at which a fading deviation is evaluated.
_LEVELS = np.array([0.95, 0.88, 0.8, 0.68, 0.54, 0.38, 0.22, 0.1, 0.02, 1e-3, 1e-5, 1e-8])
_NEGLIGIBLE = 1e-6  # of the distance to a limit


class HeldPath:
    """The mean response to the centre of the starts and to each constant, held from step `held`.

    It is held at its value of step `settled`. With `held` = 0, which needs inputs whose values are
    known constants, it is the response to those alone. Any path is sound, since what each mode does
    differently is carried as a *residual*.
    """

    def __init__(self, ways: Ways, held: int, settled: int) -> None:
        self.ways, self.held, self.settled, self.hull = ways, held, settled, ways.problem.hull
        start = ways.embed @ self.hull.center * (held > 0)
        mean = mean_path(ways.dynamics, ways.drive, start, settled)
        self.path = np.concatenate([mean[:held], mean[-1:]])
        if held:
            self.path[0, :, 0] = start
        self.widths = ABOVE * widths_of(self.hull)

    @staticmethod
    def allows(ways: Ways, held: int, settled: int) -> bool:
        """Tell whether the inputs are constant from `held` on, and the path can be stored."""
        drive = ways.problem.drive
        constant = held > drive.settles or drive.is_known_constant or not drive.acts
        return constant and held <= settled <= MAX_PATH_ENTRIES / ways.size / drive.constants

    @property
    def is_still(self) -> bool:
        """Whether only noise moves the state."""
        is_pushed = self.held or self.ways.drive.acts or self.ways.drive.has_bounded
        return not (is_pushed or self.widths.any() or self.hull.center.any())

    def chunks(self, steps: range) -> Iterator[Indices]:
        """Yield steps, few enough at a time for their inputs, and a state per way and constant."""
        ways, drive = self.ways, self.ways.drive
        columns = drive.constants + drive.bounded.shape[1]
        entries = (ways.count * ways.size + len(drive.bounded)) * columns
        width = 1 + _CHUNK // entries
        for first in steps[::width]:
            yield np.arange(first, min(first + width, steps.stop))

    def residuals(self, frame: Frame, steps: Indices) -> tuple[Array, Array]:
        """Return what each way adds to the deviation, in the frame, and the entries' errors.

        For each step, they have a column for each constant, and then one for each bounded input.
        """
        ways = self.ways
        now, inputs = self.path[steps], ways.drive.at(steps)
        following = self.path[np.minimum(steps + 1, self.held)]
        bounded = np.pad(ways.drive.bounded, [(ways.size, ways.size), (0, 0)])
        by_constant = np.concatenate([now, inputs, following], axis=1)
        columns = np.hstack([part for one in by_constant for part in (one, bounded)])
        minus_one = np.broadcast_to(-np.eye(ways.size), ways.dynamics.A.shape)
        residual, error = product(np.dstack([ways.dynamics.A, ways.drive.B, minus_one]), columns)
        return frame.inverses.apply(ways.target, residual[ways.mode], error[ways.mode])

    def starts(self, frame: Frame) -> tuple[Array, Array]:
        """Return the map from (start, 1) to the frame of each channel state, and its errors.

        The last column takes away a path that is held from step 0, and is otherwise 0.
        """
        ways = self.ways
        embed = np.column_stack([ways.embed, -self.path[0, :, 0] * (self.held == 0)])
        embed = np.broadcast_to(embed, (ways.states, *embed.shape))
        return frame.inverses.apply(np.arange(ways.states), embed, np.zeros(embed.shape))


class Amplitude:
    """Numbers a[j] such that the mean of g z[j], less the path's, has a norm of a[j] |g L| at most.

    The norm is of order 2q over the patterns, given the channel state, and each pattern has its own
    worst bounded inputs. `decay` is below 1 if the shape proves anything.
    """

    def __init__(self, centre: HeldPath, frame: Frame, shape: Shape) -> None:
        self.shape = shape
        if centre.is_still:
            self.decay, self.early, self.lasting = 0.5, np.zeros(1), 0.0
            return
        self.decay = growth(frame, shape._replace(splits=()), noisy=False)
        inverses = Inverses(shape.L)
        chunks = centre.chunks(range(centre.held + 1))
        pushes = np.concatenate([self._pushes(centre, frame, inverses, steps) for steps in chunks])
        first = _start_size(centre, frame, inverses)
        sizes = itertools.accumulate(pushes[:-1], lambda a, e: self.decay * a + e, initial=first)
        self.early = np.array(list(sizes)) * (1 + gamma(2 * centre.held))  # steps 0 to `held`
        self.lasting = float(ABOVE * pushes[-1] / (1 - self.decay))

    def _pushes(self, centre: HeldPath, frame: Frame, inverses: Inverses, steps: Indices) -> Array:
        """Bound the norm of order 2q of each step's residual."""
        ways, order = centre.ways, 2 * self.shape.order
        residual, error = inverses.apply(ways.target, *centre.residuals(frame, steps))
        lengths = length_of(transposed(residual)) + length_of(transposed(error))
        lengths = lengths.reshape(ways.count, len(steps), -1).sum(axis=2)
        scaled = lengths * ways.weight[:, None] ** (1 / order)
        largest = scaled.max(axis=0)
        sums = adding(ways.target, ways.states) @ (scaled / largest) ** order
        return ABOVE * largest * sums.max(axis=0) ** (1 / order)

    def stages(self, reach: float) -> tuple[Array, Array]:
        """Return steps after `held`, the first being 1, and an amplitude that holds from each on.

        `reach` is the share of the distance to a limit that an amplitude of 1 takes.
        """
        fading = np.maximum(self.early[-1] - self.lasting, 0)
        last = np.maximum(_NEGLIGIBLE / reach, 1e-3 * self.lasting) / fading
        levels = np.append(_LEVELS[last < _LEVELS], max(last, 1e-30)) if last < 1 else np.ones(0)
        steps = np.unique(np.append(1, np.ceil(np.log(levels) / np.log(self.decay))))
        return steps, ABOVE * (self.lasting + fading * self.decay**steps)


def _start_size(centre: HeldPath, frame: Frame, inverses: Inverses) -> float:
    """Bound |inv(L) (z[0] - path[0])| over the starts and the channel states."""
    M, error = inverses.apply(np.arange(centre.ways.states), *centre.starts(frame))
    middle, widths = np.append(centre.hull.center, 1), np.append(centre.widths, 0)
    terms = np.abs(M) @ widths
    rounding = gamma(M.shape[1] + 2 * len(widths))
    # The deviations lie in a box, and under an envelope. Either may give the smaller bound.
    in_box = np.abs(transposed(M) @ M) @ widths @ widths + rounding * length_of(terms) ** 2
    E = np.pad(centre.hull.envelope(), (0, 1))
    forming = rounding * size_of(np.abs(M) @ np.abs(E) @ transposed(np.abs(M)))
    spread = np.sqrt(np.minimum(in_box, largest_eigenvalue(M @ E @ transposed(M)) + forming))
    # The path starts at the centre, to within one rounding, unless it is held from step 0.
    offset = length_of(M @ middle) * (centre.held == 0)
    lost = length_of((error + rounding * np.abs(M)) @ (widths + np.abs(middle)))
    return float(ABOVE * (spread + offset + lost).max())
