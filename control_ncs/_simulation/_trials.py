"""Runs from one start on chosen fates and noise, for the search for a failure."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from .._loop._binding import Binding
from .._loop._closed import Closed
from .._loop._wiring import Equation, Linear, Switch
from .._network._arrivals import arrivals_of
from .._spec._sets import holds
from .._tools._checks import Array, Indices
from .._tools._linalg import factor
from ._direct import depths
from ._fates import Fates
from ._stepping import Chance, run_steps


class Run(NamedTuple):
    """All that is random in one run."""

    fates: Indices  # (links, times)
    normal: Array  # (times, noises): standard normal numbers


class Outcome(NamedTuple):
    """For each of some runs, when and where it first violates, or else comes nearest."""

    violates: Array
    time: Indices
    rule: Indices


class Trials:
    """A loop with its start, inputs and limits. Fates are shaped (runs, links, times)."""

    def __init__(self, loop: Closed, binding: Binding, point: Array, unknowns: Array) -> None:
        self.loop, self.wiring, self.rules = loop, loop.wire(), binding.rules
        self.times = binding.spec.horizon + 1
        self.start = point[np.argsort(binding.entries)][: len(self.wiring.groups["state"])]
        self.inputs = binding.inputs @ np.append(1, unknowns)
        self.links = [Fates(channel) for channel in self.wiring.links.values()]
        self.root = factor(self.wiring.noise_covariance)
        usual = np.array([link.usual for link in self.links], dtype=np.intp)
        self.usual = usual[:, None].repeat(self.times, axis=1)
        self.silence = np.zeros((self.times, self.root.shape[1]))

    def last_time(self, rule: int) -> int:
        """Return the last time point that a rule is about."""
        return self.times - 1 - (self.rules[rule][0].title == "inputs")

    def log_chance(self, fates: Indices) -> Array:
        """Return the log of the probability of each run's fates."""
        parts = (link.log_chance(fates[:, i]) for i, link in enumerate(self.links))
        return sum(parts, np.zeros(len(fates)))

    def score(self, fates: Indices, noise: Array) -> Array:
        """Return the log of the probability of the fates, and of noise of at least these sizes."""
        return np.asarray(self.log_chance(fates) + log_ndtr(-noise) + np.log(2))

    def values(self, fates: Indices, normal: Array | None = None) -> Iterator[Array]:
        """Yield each time point's values, with a column for each run. The array is reused."""
        shape = len(fates), fates.shape[2], len(self.root)
        noise = np.broadcast_to(0.0, shape) if normal is None else normal @ self.root.T
        chance = Chance(list(fates.swapaxes(0, 1)), noise)
        for values, _ in run_steps(self.wiring, self.start[None], self.inputs, chance):
            yield values

    @np.errstate(all="ignore")
    def outcome(self, fates: Indices, normal: Array | None = None) -> Outcome:
        """Run the loop. NaN is a violation."""
        time, rule = np.zeros((2, len(fates)), dtype=np.intp)
        violates = np.zeros(len(fates), dtype=bool)
        for k, values in enumerate(self.values(fates, normal)):
            for i, (one, slots) in enumerate(self.rules):
                if k <= self.last_time(i):
                    signals = values[slots].T
                    bad = holds(one.region, signals) == one.forbidden
                    new = (bad | np.isnan(signals).any(axis=1)) & ~violates
                    violates[new], time[new], rule[new] = True, k, i
            if violates.all():
                break
        return Outcome(violates, time, rule)

    @np.errstate(all="ignore")
    def nearest_times(self, fates: Indices) -> Indices:
        """Return when each run without noise comes nearest to each rule, shaped (runs, rules)."""
        deepest = np.full((len(fates), len(self.rules)), -np.inf)
        times = np.zeros(deepest.shape, dtype=np.intp)
        for k, values in enumerate(self.values(fates)):
            for i, (rule, slots) in enumerate(self.rules):
                if 0 < k <= self.last_time(i):
                    depth = depths(rule, values[slots].T).max(axis=1)
                    nearer = depth >= deepest[:, i]
                    deepest[nearer, i], times[nearer, i] = depth[nearer], k
        return times

    def gradients(self, fates: Indices, slot: Indices, time: Indices) -> Iterator[Array]:
        """Yield the gradient of each run's slot at its time by the normal numbers of each step.

        The loop must be linear. Steps come from `time.max()` down to 0, shaped (noises, runs).
        """
        wiring, needed = self.wiring, fates[:, :, : time.max() + 2]
        arrivals = [
            np.roll(
                arrivals_of(needed[:, i], channel.playout), -int(i in wiring.read_ahead), axis=1
            )
            for i, channel in enumerate(wiring.links.values())
        ]
        later = np.zeros((wiring.size, len(fates)))
        for k in range(time.max(), -1, -1):
            now, arrived = np.zeros_like(later), [one[:, k] for one in arrivals]
            for equation in wiring.updates:
                _pull_back(equation, later, now, arrived)
            runs = np.flatnonzero(time == k)
            now[slot[runs], runs] += 1
            for equation in reversed(wiring.equations):
                _pull_back(equation, now, now, arrived)
            yield self.root.T @ now[wiring.noises]
            later = now


def _pull_back(equation: Equation, after: Array, before: Array, arrivals: list[Indices]) -> None:
    """Add to the gradient by an equation's sources what passes through its targets."""
    if isinstance(equation, Switch):
        arrival = arrivals[equation.link]
        cases = [(equation.cases[one], arrival == one) for one in np.unique(arrival)]
    else:
        assert isinstance(equation, Linear)
        cases = [(equation, np.True_)]
    for case, applies in cases:
        if len(case.sources):
            passed = after[case.targets] * applies
            passed = passed if case.gain is None else case.gain.T @ passed
            if len(set(case.sources.tolist())) == len(case.sources):
                before[case.sources] += passed
            else:
                np.add.at(before, case.sources, passed)
