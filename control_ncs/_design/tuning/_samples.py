"""The patterns of packets on which points are compared. All points of a round share them.

A round has a *wide* sample, and a *narrow* part of it that is enough near one point.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._bounds._kind import Options
from ..._network._arrivals import draw_fates
from ..._tools._checks import Array, Indices
from ._forecast import arrival_table
from ._model import Model, Network
from ._storms import Patterns, Storms

_WIDE, _WIDE_WORK = 1000, 1e9  # the most patterns and rough nanoseconds, for an effort of 1
_FREE_WORK = 4e7  # with less, building the loops would take most of the time anyway
_FEWEST, _MOST = 16, 4000  # patterns, for any effort
_MOST_ENTRIES = 6_000_000  # patterns times steps times links
_NARROW_SHARE = 0.1
_AIMED_SHARE = 0.6  # of the storms; the others keep watch for new dangers
_LONG_RUN = 30  # windows


class Sample(NamedTuple):
    """Patterns as the kernel reads them."""

    arrivals: Indices
    weights: Array  # they sum to 1
    long_run: Indices  # one ordinary pattern that shows slow growth; none for a short mission

    def part(self, chosen: Indices, chances: Array | float) -> Sample:
        """Return some patterns, weighted for the chances with which they were chosen."""
        weights = self.weights[chosen] / chances
        return Sample(self.arrivals[chosen], weights / weights.sum(), self.long_run)


class _Drawn(NamedTuple):
    """A sample and where it came from."""

    request: tuple[Network, int]  # with the number of patterns that was asked for
    storms: Storms
    mixture: Array
    patterns: Patterns
    sample: Sample


class Samples:
    """The samples of one search. From round to round, they learn which storms are dangerous."""

    def __init__(self, options: Options) -> None:
        self._options, self._round = options, 0
        self._networks: set[Network] = set()
        self._wide_size = self._narrow_size = 0  # the first loop sets them
        self._aim: Array | None = None  # a mixture of the storms that were dangerous so far
        self._drawn: _Drawn | None = None
        self._narrow: Sample | None = None

    @property
    def links_vary(self) -> bool:
        """Whether a parameter changes the network. Points then share only random numbers."""
        return len(self._networks) > 1

    def of(self, models: list[Model], wide: bool) -> list[Sample]:
        """Return this round's sample for each loop."""
        self._networks |= {model.network for model in models}
        if models and not self._wide_size:
            self._wide_size = _wide_size(models[0], self._options.effort)
            self._narrow_size = max(round(_NARROW_SHARE * self._wide_size), _FEWEST)
        return [self._sample(model.network, wide) for model in models]

    def renew(self) -> None:
        """Begin a new round."""
        self._round, self._drawn, self._narrow = self._round + 1, None, None

    def focus(self, risks: Array) -> None:
        """Choose the narrow sample, and aim later rounds, by the wide one's risks at a point."""
        assert self._drawn is not None
        _, storms, mixture, patterns, sample = self._drawn
        parts = sample.weights * risks + 1e-300
        parts /= parts.sum()
        blamed = storms.blamed(patterns, mixture, parts)
        self._aim = blamed if self._aim is None else (self._aim + blamed) / 2
        # Half for the risk here, a quarter for ordinary patterns, and a quarter for any.
        wanted = 2 * parts + sample.weights + 1 / len(parts)
        order = np.argsort(sample.weights, kind="stable")
        rng = np.random.default_rng(self._seed("narrow"))
        chosen, chances = _choose(wanted[order], self._narrow_size, rng)
        self._narrow = sample.part(order[chosen], chances)

    def _seed(self, purpose: str) -> int:
        return self._options.apart(f"{purpose} patterns {self._round}").seed

    def _sample(self, network: Network, wide: bool) -> Sample:
        if self.links_vary and not wide:  # nothing can be aimed, so it takes more patterns
            return self._draw(network, min(3 * self._narrow_size, self._wide_size))
        sample = self._draw(network, self._wide_size)
        if wide:
            return sample
        return self._narrow or sample.part(np.arange(len(sample.weights))[: self._narrow_size], 1)

    def _draw(self, network: Network, count: int) -> Sample:
        """Return this round's patterns for a network. The last ones are kept."""
        if self._drawn is None or self._drawn.request != (network, count):
            storms = Storms(network.channels, network.window + 1)
            mixture = storms.broad
            if self._aim is not None and not self.links_vary:
                mixture = (1 - _AIMED_SHARE) * mixture + _AIMED_SHARE * self._aim
            distinct = count if len(mixture) else 1  # reliable links have only one pattern
            patterns = storms.draw(mixture, distinct, self._seed("wide"))
            sample = Sample(
                arrival_table(network, patterns.fates, distinct, network.window),
                patterns.weights / patterns.weights.sum(),
                _long_run(network, self._seed("long")),
            )
            self._drawn = _Drawn((network, count), storms, mixture, patterns, sample)
        return self._drawn.sample


def _wide_size(model: Model, effort: float) -> int:
    network = model.network
    wanted = min(_WIDE, _WIDE_WORK / model.work) * effort**0.5
    wanted = max(wanted, min(_WIDE * min(effort, 1) ** 0.25, _FREE_WORK / model.work))
    fitting = _MOST_ENTRIES / (network.window * max(len(network.channels), 1))
    return int(np.clip(min(wanted, fitting), _FEWEST, _MOST))


def _long_run(network: Network, seed: int) -> Indices:
    steps, rng = min(network.steps, _LONG_RUN * network.window), np.random.default_rng(seed)
    if steps == network.window:
        return np.zeros((0, steps, len(network.channels)), dtype=np.int32)
    shape = _LONG_RUN, network.window + 1  # in pieces, which are quicker to draw
    fates = [draw_fates(channel, *shape, rng).reshape(1, -1) for channel in network.channels]
    return arrival_table(network, fates, 1, steps)


def _choose(wanted: Array, count: int, rng: np.random.Generator) -> tuple[Indices, Array]:
    """Choose about `count` items by systematic sampling; return them and their chances."""
    if count >= len(wanted):
        return np.arange(len(wanted)), np.ones(len(wanted))
    chances = np.minimum(wanted * count / wanted.sum(), 1)
    passed = np.floor(chances.cumsum() + rng.random())
    chosen = np.flatnonzero(np.diff(passed, prepend=0))
    return chosen, chances[chosen]
