"""A loop under every pattern of packets."""

import math
from fractions import Fraction

import numpy as np

from .forms import ONE, Form, combine, exact
from .packets import joint_patterns


class Runs:
    """All the runs of a `Feedback` or a `Diagram` from `starts`, each a dict of its unknowns.

    `readings` holds dicts of signals, which runs share for as long as their packets agree.
    `steps` holds the step of each. `paths` holds each pattern's probability, and the indices of its
    readings.
    """

    def __init__(self, loop, horizon, starts):
        steps, count = loop.packets(horizon), len(loop.variances)
        self.size = len(starts)
        self.unknowns = {name: exact([start[name] for start in starts]) for name in starts[0]}
        self.deviations = np.tile([math.sqrt(variance) for variance in loop.variances], steps)
        self.readings, self.steps, self.paths, self._extents = [], [], [], {}
        known = {(): (loop.begin(), [])}
        for probability, pattern in joint_patterns(loop.channels, loop.clocks, steps):
            history = tuple(tuple(stamps[k] for stamps in pattern) for k in range(steps))
            for k, arrivals in enumerate(history):
                if history[: k + 1] not in known:
                    memory, indices = known[history[:k]]
                    noises = [Form({k * count + i: 1}) for i in range(count)]
                    readings, memory = loop.step(memory, k, arrivals, noises)
                    added = range(len(self.readings), len(self.readings) + len(readings))
                    self.readings += readings
                    self.steps += [k] * len(readings)
                    known[history[: k + 1]] = memory, [*indices, *added]
            self.paths.append((probability, known[history][1]))

    def moments(self, row, values):
        """Return the exact mean of row @ values for each start, and its gain from unit noises.

        All cancellation happens in fractions, so each gain is good to its last digits.
        """
        form = combine(row, values) or {}
        mean, gain = np.full(self.size, Fraction(form.get(ONE, 0))), np.zeros(len(self.deviations))
        for key, coefficient in form.items():
            if isinstance(key, int):
                gain[key] = float(coefficient) * self.deviations[key]
            elif key != ONE:
                mean = mean + coefficient * self.unknowns[key]
        return mean, gain

    def values(self, names):
        """Yield (index, values) for each reading that has these signals."""
        for i, reading in enumerate(self.readings):
            if all(name in reading for name in names):
                yield i, [reading[name] for name in names]

    def reach(self, names, row, deviations):
        """Return the largest mean plus so many deviations of row @ signals, in each reading."""
        row = exact(row)
        if (names, *row) not in self._extents:  # limits are placed on both sides, and repeatedly
            found = [self.moments(row, values) for _, values in self.values(names)]
            ends = [(float(min(m)), float(max(m)), np.linalg.norm(gain)) for m, gain in found]
            self._extents[(names, *row)] = [(high, spread) for _, high, spread in ends]
            self._extents[(names, *-row)] = [(-low, spread) for low, _, spread in ends]
        return [top + deviations * spread for top, spread in self._extents[(names, *row)]]
