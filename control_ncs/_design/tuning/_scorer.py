"""The score of a point: about the logarithm of its forecast risk. Workers compute it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._bounds._kind import Options
from ..._spec._safety import SafetySpec
from ..._tools._checks import Array
from ..._tools._runtime import all_cores_unless_set, parallel
from ._builder import Builder
from ._forecast import Forecast, forecast
from ._model import Model, model_of
from ._samples import Sample, Samples

_TASK_WORK = 3e7  # in rough nanoseconds
_SERIAL_WORK = 2e7  # less is not worth handing to workers


def _score(sample: Sample, found: Forecast, long_run: Forecast) -> float:
    """Add the excess of failing runs, which still falls where the risk is stuck at 1."""
    risk = sample.weights @ (found.risk + found.later) + (long_run.risk + long_run.later).sum()
    excess = sample.weights @ (found.risk * found.excess) + long_run.risk @ long_run.excess
    return float(np.log(risk + 1e-300) + excess)


class Scorer:
    """Scores can be compared until the next call of `renew` or `focus`."""

    def __init__(self, builder: Builder, spec: SafetySpec, options: Options) -> None:
        self._builder, self._spec, self._n_jobs = builder, spec, options.n_jobs
        self._samples = Samples(options)

    def scores(self, points: Sequence[Array], wide: bool = False) -> Array:
        """Return each point's score, which is infinite if it is skipped."""
        models = {i: model for i, point in enumerate(points) if (model := self._model(point))}
        samples = self._samples.of(list(models.values()), wide)
        forecasts = self._forecasts(list(models.values()), samples)
        scores = np.full(len(points), np.inf)
        for i, sample, found in zip(models, samples, forecasts, strict=True):
            scores[i] = _score(sample, *found)
        return scores

    def renew(self) -> None:
        """Use new patterns from now on."""
        self._samples.renew()

    def focus(self, point: Array) -> None:
        """Use new patterns from now on, chosen for what matters near a point."""
        if self._samples.links_vary or (model := self._model(point)) is None:
            return
        self.renew()
        [(found, _)] = self._forecasts([model], self._samples.of([model], wide=True))
        self._samples.focus(found.risk + found.later)

    def _model(self, point: Array) -> Model | None:
        if (loop := self._builder.loop(point)) is None:
            return None
        try:
            return model_of(loop, self._spec)
        except (ValueError, ArithmeticError) as error:
            self._builder.skip(point, error)
            return None

    def _forecasts(
        self, models: list[Model], samples: list[Sample]
    ) -> list[tuple[Forecast, Forecast]]:
        """Return each loop's forecasts for its patterns and for its long run."""
        tasks, counts = [], []
        for model, sample in zip(models, samples, strict=True):
            patterns = len(sample.weights)
            counts.append(min(int(model.work * patterns / _TASK_WORK) + 1, patterns))
            tasks += [(model, part) for part in np.array_split(sample.arrivals, counts[-1])]
            tasks += [(model, sample.long_run)] * len(sample.long_run)
        work = sum(model.step_work * part.shape[0] * part.shape[1] for model, part in tasks)
        jobs = all_cores_unless_set(self._n_jobs) if work > _SERIAL_WORK else 1
        done = iter(list(parallel("forecast", forecast, tasks, len(tasks), jobs, threads=True)))
        nothing, results = Forecast(*np.zeros((3, 0))), []
        for sample, count in zip(samples, counts, strict=True):
            found = Forecast(*np.hstack([next(done) for _ in range(count)]))
            results.append((found, next(done) if len(sample.long_run) else nothing))
        return results
