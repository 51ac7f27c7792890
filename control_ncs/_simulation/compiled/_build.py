"""A simulator for one start, as estimates need, or for every start, as the sampled bound needs."""

from __future__ import annotations

import math

import numpy as np

from ..._loop._binding import Binding, bind
from ..._loop._closed import Closed
from ..._loop._wiring import Wiring
from ..._problem._tally import bin_length_for
from ..._spec._safety import SafetySpec
from ..._tools._balls import full_precision
from ..._tools._checks import Array
from ._code import code_for
from ._equations import Equations
from ._limits import Row, watches
from ._links import link_tables
from ._phases import PhaseList
from ._simulator import CompiledSimulator
from ._starts import every_start, one_start
from ._tables import KernelProgram, LimitEntry, Limits, Starts, records

_ROUNDOFF = 1024 * 2.0**-53


def from_one_start(
    wiring: Wiring, binding: Binding, point: Array, unknowns: Array
) -> CompiledSimulator:
    """Count violations by step. `point` is in the coordinates of the binding's hull."""
    # A loop with no state to name still has a hull, whose one coordinate is 0.
    states = {int(wiring.states[binding.entries[i]]): point[[i]] for i in np.flatnonzero(point)}
    inputs = binding.inputs @ np.append(1, unknowns)[:, None]
    equations = Equations(wiring, inputs, states, binding.spec.horizon)
    return _simulator(wiring, binding, equations, one_start(), 0.0, 1)


@full_precision()
def from_every_start(
    loop: Closed, spec: SafetySpec, version: int | None = None
) -> CompiledSimulator:
    """Count the runs that are not safe for every start and constant, with rounding allowed for.

    `version` is the format of a saved certificate that is being checked.
    """
    loop.require_linear("a certificate")
    wiring = loop.wire(precise=True, buffered=True)
    binding = bind(loop, wiring, spec, version)
    starts, states, inputs = every_start(wiring, binding)
    steps = binding.spec.horizon + 1
    # The modelled errors have random signs, while those of a rounded gain can add up in step.
    roundoff = _ROUNDOFF * math.sqrt(steps)
    equations = Equations(wiring, inputs, states, binding.spec.horizon)
    bin_length = bin_length_for(binding.spec.horizon)
    return _simulator(wiring, binding, equations, starts, roundoff, bin_length)


def _simulator(
    wiring: Wiring,
    binding: Binding,
    equations: Equations,
    starts: Starts,
    roundoff: float,
    bin_length: int,
) -> CompiledSimulator:
    entries, names, rows = [], [], list[Row]()
    for monitor in binding.monitors:
        steps = monitor.first, monitor.last, monitor.lead
        for watch in watches(equations, monitor.rule, monitor.slots.tolist(), roundoff > 0):
            end = len(rows) + len(watch.rows)
            entries.append(LimitEntry(watch.kind, len(rows), end, watch.radius, *steps))
            names.append(watch.name)
            rows += watch.rows
    phases, horizon = PhaseList(), binding.spec.horizon
    code, row_places = code_for(equations, [row.slot for row in rows], roundoff, phases)
    places, signals = np.unique(row_places, return_inverse=True)
    limits = Limits(
        entries=records(LimitEntry, entries),
        signals=signals.astype(np.int64),
        low=np.array([row.low for row in rows], dtype=float),
        high=np.array([row.high for row in rows], dtype=float),
        places=places,
        horizon=horizon,
        bin_length=bin_length,
    )
    links = link_tables(wiring.schedule, horizon, phases)
    return CompiledSimulator(KernelProgram(code, phases.calendar(), links, limits, starts), names)
