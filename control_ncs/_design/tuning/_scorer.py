"""Scores of points: about the logarithm of the forecast risk, on patterns that all points share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._bounds._kind import Options
from ..._network._arrivals import draw_fates
from ..._spec._safety import SafetySpec
from ..._tools._checks import Array, Indices
from ..._tools._runtime import all_cores_unless_set, parallel
from ._builder import Builder
from ._forecast import Forecast, arrival_table, forecast
from ._model import Model, Network, model_of
from ._storms import Patterns, Storms

# At an effort of 1. Work is in rough nanoseconds.
_WIDE, _FEWEST, _MOST = 1000, 8, 4000  # patterns
_WIDE_WORK = 1e9
_MOST_ENTRIES = 6_000_000  # patterns times steps times links
_NARROW_SHARE = 0.1
_TASK_WORK, _SERIAL_WORK = 3e7, 2e7
_LONG_RUN = 30  # windows


class _Sample(NamedTuple):
    """Patterns as the kernel reads them."""

    arrivals: Indices
    weights: Array  # they sum to 1
    long_run: Indices  # one ordinary pattern that shows slow growth; none for a short mission

    def part(self, chosen: Indices, chances: Array | float) -> _Sample:
        weights = self.weights[chosen] / chances
        return _Sample(self.arrivals[chosen], weights / weights.sum(), self.long_run)


def _score(sample: _Sample, found: Forecast, long_run: Forecast) -> float:
    """Add the excess of failing runs, which still falls where the risk is stuck at 1."""
    risk = sample.weights @ (found.risk + found.later) + (long_run.risk + long_run.later).sum()
    excess = sample.weights @ (found.risk * found.excess) + long_run.risk @ long_run.excess
    return float(np.log(risk + 1e-300) + excess)


class Scorer:
    """It holds a *wide* sample of patterns, and a *narrow* part of it, on which a search runs."""

    def __init__(self, builder: Builder, spec: SafetySpec, options: Options) -> None:
        self._builder, self._spec, self._options = builder, spec, options
        self._networks: set[Network] = set()
        self._size = 0  # of the wide sample; the first loop sets it
        self._round = 0
        self._aim: Array | None = None  # the mixture of storms that were dangerous so far
        self._wide: tuple[Network, Storms, Array, Patterns, _Sample] | None = None
        self._narrow: _Sample | None = None

    def scores(self, points: Sequence[Array], wide: bool = False) -> Array:
        """Return each point's score, which is infinite if it is skipped."""
        models = {i: model for i, point in enumerate(points) if (model := self._model(point))}
        self._networks |= {model.network for model in models.values()}
        samples = [self._sample(model, wide) for model in models.values()]
        forecasts = self._forecasts(list(models.values()), samples)
        scores = np.full(len(points), np.inf)
        for i, sample, found in zip(models, samples, forecasts, strict=True):
            scores[i] = _score(sample, *found)
        return scores

    def renew(self) -> None:
        """Use new patterns from now on, with more of the storms that were dangerous."""
        self._round, self._wide, self._narrow = self._round + 1, None, None

    def focus(self, point: Array) -> None:
        """Renew the patterns, and narrow them down to those that matter near a point."""
        if (model := self._model(point)) is None or self._links_vary:
            return
        self.renew()
        sample = self._sample(model, wide=True)
        [(found, _)] = self._forecasts([model], [sample])
        assert self._wide is not None
        _, storms, mixture, patterns, _ = self._wide
        parts = sample.weights * (found.risk + found.later) + 1e-300
        parts /= parts.sum()
        blamed = storms.blamed(patterns, mixture, parts)
        self._aim = blamed if self._aim is None else (self._aim + blamed) / 2
        wanted = 2 * parts + sample.weights + 1 / len(parts)
        rng = np.random.default_rng(self._seed("narrow"))
        order = np.argsort(sample.weights, kind="stable")
        chosen, chances = _choose(wanted[order], self._narrow_size, rng)
        self._narrow = sample.part(order[chosen], chances)

    @property
    def _links_vary(self) -> bool:
        """If so, storms differ between points, and only their random numbers can be shared."""
        return len(self._networks) > 1

    @property
    def _narrow_size(self) -> int:
        return max(round(_NARROW_SHARE * self._size), min(2 * _FEWEST, self._size))

    def _seed(self, purpose: str) -> int:
        return self._options.apart(f"{purpose} patterns {self._round}").seed

    def _model(self, point: Array) -> Model | None:
        if (loop := self._builder.loop(point)) is None:
            return None
        try:
            return model_of(loop, self._spec)
        except (ValueError, ArithmeticError, np.linalg.LinAlgError) as error:
            self._builder.skip(point, error)
            return None

    def _sample(self, model: Model, wide: bool) -> _Sample:
        network = model.network
        self._size = self._size or _wide_size(model, self._options.effort)
        if self._links_vary:
            count = self._size if wide else min(3 * self._narrow_size, self._size)
            self._aim = None
            return self._drawn(network, count)
        sample = self._drawn(network, self._size)
        if wide:
            return sample
        first = np.arange(min(self._narrow_size, len(sample.weights)))
        return self._narrow or sample.part(first, 1.0)

    def _drawn(self, network: Network, count: int) -> _Sample:
        """Return this round's patterns for a network. The last ones are kept."""
        storms = self._wide[1] if self._wide and self._wide[0] == network else None
        if self._wide and storms and len(self._wide[3].weights) in (count, 1):
            return self._wide[4]
        storms = storms or Storms(network.channels, network.window + 1)
        count = count if len(storms.broad) else 1  # reliable links have only one pattern
        mixture = storms.broad if self._aim is None else 0.4 * storms.broad + 0.6 * self._aim
        patterns = storms.draw(mixture, count, self._seed("wide"))
        arrivals = arrival_table(network, patterns.fates, count, network.window)
        weights = patterns.weights / patterns.weights.sum()
        sample = _Sample(arrivals, weights, _long_run(network, self._seed("long")))
        self._wide = network, storms, mixture, patterns, sample
        return sample

    def _forecasts(
        self, models: list[Model], samples: list[_Sample]
    ) -> list[tuple[Forecast, Forecast]]:
        """Return each loop's forecasts for its patterns and for its long run."""
        tasks, counts, work = [], [], 0.0
        for model, sample in zip(models, samples, strict=True):
            own_work = model.work * len(sample.weights)
            count = min(int(own_work / _TASK_WORK) + 1, len(sample.weights))
            tasks += [(model, part) for part in np.array_split(sample.arrivals, count)]
            tasks += [(model, sample.long_run)] * len(sample.long_run)
            counts.append(count)
            work += own_work + model.work * _LONG_RUN * len(sample.long_run)
        jobs = all_cores_unless_set(self._options.n_jobs) if work > _SERIAL_WORK else 1
        done = iter(list(parallel("forecast", forecast, tasks, len(tasks), jobs, threads=True)))
        nothing, results = Forecast(*np.zeros((3, 0))), []
        for sample, count in zip(samples, counts, strict=True):
            found = Forecast(*np.hstack([next(done) for _ in range(count)]))
            results.append((found, next(done) if len(sample.long_run) else nothing))
        return results


def _wide_size(model: Model, effort: float) -> int:
    network = model.network
    wanted = min(_WIDE, _WIDE_WORK / model.work) * effort**0.5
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
    """Choose at most `count` items by systematic sampling; return them and their chances."""
    chances = np.minimum(wanted * count / wanted.sum(), 1)
    passed = np.floor(chances.cumsum() + rng.random())
    chosen = np.flatnonzero(np.diff(passed, prepend=0))
    return chosen, chances[chosen]
