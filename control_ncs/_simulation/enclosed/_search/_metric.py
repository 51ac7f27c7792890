"""How much an error of the states matters to the limits later: an observability Gramian."""

from __future__ import annotations

import numpy as np

from ...._tools._checks import Array
from .. import _tables as op
from .._lanes import DrawnRuns, new_lanes
from .._model import Translated
from .._tables import CENTRE, HIGH, LOW, REST, EnclosingCode, Lanes
from ..kernel import advance

_RUNS, _MOST_STEPS = 8, 3000
_PROBE = 1e-30  # a radius at which an enclosure's slopes are derivatives
_UNSEEN = 1e-4  # how much a state matters at its own size, even if no limit sees it


@np.errstate(all="ignore")
def metric_of(model: Translated, drawn: DrawnRuns) -> Array:
    """Sum the squared effects of the states on the limited signals, along runs from the middle."""
    code, n, runs = _without_stairs(model.code), len(model.code.states), np.arange(_RUNS)
    cells = model.ranges.cells((), 0 * runs)
    middles = (cells.low + cells.high) / 2
    lanes = new_lanes(model, runs, cells._replace(low=middles, high=middles))
    signals, low, high = _limited_signals(model)
    columns = slice(code.columns.ellipsoid, code.columns.errors)
    steps = min(model.horizon + 1, _MOST_STEPS)
    begins = runs * steps // (2 * _RUNS)  # each run follows the errors of another step
    effect, sizes, distances = np.zeros((_RUNS, n, n)), np.zeros(n), np.zeros(len(signals))
    gramians = np.zeros((len(signals), n, n))

    advance(code, np.eye(n), *drawn, lanes, -1, 0, False)
    for step in range(steps):
        centres = lanes.values[code.updates if step else code.starts, CENTRE]
        _place_probes(code, lanes, centres)
        advance(code, np.eye(n), *drawn, lanes, step, step + 1, True)
        effect[begins == step] = np.eye(n)
        seen = _finite(lanes.values[signals, columns].transpose(2, 0, 1) / _PROBE @ effect)
        gramians += seen.transpose(1, 2, 0) @ seen.transpose(1, 0, 2)
        effect = lanes.values[code.updates, columns].transpose(2, 0, 1) / _PROBE @ effect
        levels = lanes.values[signals, CENTRE]
        distances += _finite(np.abs(np.minimum(levels - low, high - levels))).mean(axis=1) / steps
        sizes = np.maximum(sizes, _finite(np.abs(centres)).max(axis=1))
    metric = _finite(gramians / distances[:, None, None] ** 2).sum(axis=0) / _RUNS
    return _finite(metric + np.diag(_finite(_UNSEEN / sizes**2, largest=1e20)))


def _finite(numbers: Array, largest: float = 1e100) -> Array:
    return np.where(np.abs(numbers) < largest, numbers, 0.0)


def _without_stairs(code: EnclosingCode) -> EnclosingCode:
    """A quantiser's derivative is 0, but its enclosure has the slope 1. So has max(a, a)."""
    instructions = code.instructions.copy()
    is_stairs = np.isin(instructions["operation"], (op.FLOOR, op.ROUND))
    instructions["operation"][is_stairs] = op.MAXIMUM
    instructions["b"][is_stairs] = instructions["a"][is_stairs]
    return code._replace(instructions=instructions)


def _limited_signals(model: Translated) -> tuple[list[int], Array, Array]:
    """Return the values that have limits, with a column of their lower and of their upper ends."""
    limited = []
    for watch in model.watches:
        if watch.parts:
            limited += [(part, -1.0, 1.0) for part in watch.parts]
        elif np.isfinite([watch.low, watch.high]).any():
            limited.append((watch.value, watch.low, watch.high))
    table = np.reshape(limited, (-1, 3))
    return [one[0] for one in limited], table[:, 1:2], table[:, 2:]


def _place_probes(code: EnclosingCode, lanes: Lanes, centres: Array) -> None:
    values, states = lanes.values, code.states
    values[states, LOW] = values[states, HIGH] = values[states, CENTRE] = centres
    values[states, REST] = 0
    values[states, code.columns.ellipsoid + np.arange(len(states))] = _PROBE
