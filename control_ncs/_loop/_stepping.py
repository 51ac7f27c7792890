"""Many runs of a loop's equations at once. It lists no modes, and takes nonlinear blocks."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._network._traffic import cues_of, draw_fates
from .._tools._checks import Array, Indices
from .._tools._linalg import factor
from .._tools._runtime import counted
from ._wiring import Wiring


class Chance(NamedTuple):
    """All that is random in some runs."""

    fates: list[Indices]  # for each link, shaped (runs, packets)
    noise: Array  # (runs, time, noises)


def draw_chance(wiring: Wiring, runs: int, times: int, rng: np.random.Generator) -> Chance:
    """Draw the fates and the noise of `times` time points."""
    fates = draw_fates(wiring.schedule, runs, times, rng)
    root = factor(wiring.noise_covariance)
    return Chance(fates, rng.standard_normal((runs, times, root.shape[1])) @ root.T)


def run_steps(
    wiring: Wiring, starts: Array, inputs: Array, chance: Chance, parameters: Array | None = None
) -> Iterator[tuple[Array, Array]]:
    """Yield each time point's values and the next states, with one column per run.

    `starts` has a row for each run or one for all, with the first states. `inputs` has a row for
    each time point, of which the last holds, and may have a last axis of runs. `parameters` has a
    row for each run or one for all. The array of values is reused.
    """
    runs, times, _ = chance.noise.shape
    cues = [np.ascontiguousarray(one.T) for one in cues_of(wiring.schedule, chance.fates, times)]
    values, inputs = np.zeros((wiring.size, runs)), np.atleast_3d(inputs)
    values[wiring.states[: starts.shape[1]]] = starts.T
    usual = np.array([[*wiring.parameter_values.values()]])
    values[wiring.parameters] = (usual if parameters is None else parameters).T
    for k in counted("simulation", times):
        values[wiring.inputs] = inputs[min(k, len(inputs) - 1)]
        values[wiring.noises] = chance.noise[:, k].T
        with np.errstate(over="ignore", invalid="ignore"):
            following = wiring.advance(values, [one[k] for one in cues], k * float(wiring.dt))
        yield values, following
        values[wiring.states] = following
