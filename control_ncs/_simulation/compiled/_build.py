"""A simulator for one start, as estimates need, or for every start, as the sampled bound needs."""

from __future__ import annotations

import math

import numpy as np

from ..._loop._binding import Binding, bind
from ..._loop._closed import Closed
from ..._loop._wiring import Wiring
from ..._spec._safety import SafetySpec
from ..._tools._balls import full_precision
from ..._tools._checks import Array
from ._equations import Equations
from ._limits import Watch, watches
from ._links import link_tables
from ._simulator import Simulator
from ._starts import every_start, one_start
from ._tables import Limits, Starts

_ROUNDOFF = 1024 * 2.0**-53
_MOST_BINS = 1024


def from_one_start(wiring: Wiring, binding: Binding, point: Array, unknowns: Array) -> Simulator:
    """Count violations by step. `point` is in the coordinates of the binding's hull."""
    # A loop with no state to name still has a hull, whose one coordinate is 0.
    states = {int(wiring.states[binding.entries[i]]): point[[i]] for i in np.flatnonzero(point)}
    inputs = binding.inputs @ np.append(1, unknowns)[:, None]
    return _simulator(wiring, binding, Equations(wiring, inputs, states), one_start(), 0.0, 1)


@full_precision()
def from_every_start(loop: Closed, spec: SafetySpec) -> Simulator:
    """Count the runs that are not safe for every start and constant, with rounding allowed for."""
    loop.require_linear("a certificate")
    wiring = loop.wire(precise=True, buffered=True)
    binding = bind(loop, wiring, spec)
    starts, states, inputs = every_start(wiring, binding)
    steps = binding.spec.horizon + 1
    # The modelled errors have random signs, while those of a rounded gain can add up in step.
    roundoff = _ROUNDOFF * math.sqrt(steps)
    equations, bin_length = Equations(wiring, inputs, states), math.ceil(steps / _MOST_BINS)
    return _simulator(wiring, binding, equations, starts, roundoff, bin_length)


def _simulator(
    wiring: Wiring,
    binding: Binding,
    equations: Equations,
    starts: Starts,
    roundoff: float,
    bin_length: int,
) -> Simulator:
    found: list[Watch] = []
    entries, end = [], 0
    for rule, slots in binding.rules:
        for watch in watches(equations, rule, slots.tolist(), guarded=roundoff > 0):
            entries.append((watch.kind, end, end + len(watch.rows), rule.title == "inputs"))
            found.append(watch)
            end += len(watch.rows)
    rows = [row for watch in found for row in watch.rows]
    code, places = equations.code([row.slot for row in rows], roundoff)
    limits = Limits(
        limits=np.array(entries, dtype=np.int64).reshape(-1, 4),
        radii=np.array([watch.radius for watch in found], dtype=float),
        places=places,
        low=np.array([row.low for row in rows], dtype=float),
        high=np.array([row.high for row in rows], dtype=float),
        horizon=binding.spec.horizon,
        bin_length=bin_length,
    )
    return Simulator(code, link_tables(wiring), limits, starts, [watch.name for watch in found])
