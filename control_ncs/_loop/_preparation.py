"""A loop with nonlinear blocks, made ready for one question.

Its functions are recorded afresh. Trial runs then show whether the records agree with them, and
how many Runge-Kutta steps its continuous blocks need.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from .._spec._safety import SafetySpec
from .._spec._sets import holds
from .._tools import _checks as checks
from .._tools._checks import Array
from ._binding import bind, starts_at
from ._blocks import Block, with_record
from ._circuit import Circuit
from ._closed import Closed, Joined
from ._diagram import Diagram, circuit_of
from ._equation import Nonlinear
from ._integration import MAX_SUBSTEPS
from ._stepping import draw_chance, run_steps
from ._visits import Visits

T = TypeVar("T")

# Of the error of integration, as a share of how far the states move.
_TOLERANCE, _LAST_TOLERANCE = 1e-4, 1e-2
# A few runs are read one by one, and many for their statistics.
_FEW_RUNS, _TOLERANCE_OF_FEW, _TOLERANCE_OF_MANY = 100, 1e-6, 1e-5
_TRIAL_RUNS, _TRIAL_STEPS = 32, 3000


def prepared(loop: Closed, spec: SafetySpec) -> Closed:
    """Return the loop that an estimate for this specification is about."""
    circuit = _recorded_for(loop, spec)
    return loop if circuit is None else _joined(_tried_out(circuit, spec))


def certifiable(loop: Closed, spec: SafetySpec) -> Closed:
    """Return the loop that a certificate for this specification is about, as plain data."""
    if (circuit := _recorded_for(loop, spec)) is None:
        return loop
    _refuse_unrecorded(circuit)  # first, since such a function may never return
    circuit = _tried_out(circuit, spec)
    _refuse_unrecorded(circuit)
    if circuit.adapts and _joined(circuit).wire(buffered=True).integration is not None:
        raise ValueError(
            f"the continuous blocks cannot be certified, since up to {MAX_SUBSTEPS} Runge-Kutta "
            "steps per step do not integrate them accurately; choose a smaller dt, smooth a jump "
            "that a state sticks to, or leave out the fastest dynamics"
        )
    return _joined(_without_functions(circuit))


def _refuse_unrecorded(circuit: Circuit) -> None:
    for block in (one for one in circuit.blocks if one.refusal):
        raise ValueError(
            f"block '{block.name}' cannot be certified, since {block.refusal}; write that part "
            "with the operations that the manual lists for real plants, or use simulate or "
            "estimate_risk"
        )


def _without_functions(circuit: Circuit) -> Circuit:
    """Keep only the records of the blocks that have them."""
    blocks = (one if one.refusal else replace(one, system=None) for one in circuit.blocks)
    return replace(circuit, blocks=tuple(blocks))


def check_fit(loop: Closed, spec: SafetySpec) -> None:
    """Refuse a specification that does not fit a loop, before any certificate is tried."""
    loop = prepared(loop, spec)
    bind(loop, loop.wire(buffered=True), spec, covers_ranges=True)


def run_fitted(
    loop: Closed,
    parameters: Mapping[str, float],
    run: Callable[[Closed, Visits | None], T],
    *,
    runs: int = 1,
    slices: int = 0,
) -> T:
    """Return `run` of the loop as recorded, which is repeated if what it visits shows a fault.

    White noise comes in `slices` per step, if that is not 0. A prepared loop keeps its integration.
    """
    if not isinstance(loop, Joined):
        for name in parameters:
            checks.known_name("parameters", name, [], "parameter of the loop")
    if not isinstance(loop, Joined) or (loop.is_linear and not parameters):
        return run(loop, None)
    circuit = _recorded(circuit_of(loop.net), "parameters", parameters, parameters)
    if loop.substeps and not any(block.refusal for block in circuit.blocks):
        return _fitted(circuit, run, None)[1]
    tolerance = _TOLERANCE_OF_FEW if runs <= _FEW_RUNS else _TOLERANCE_OF_MANY
    return _fitted(replace(circuit, substeps=slices, adapts=True), run, tolerance)[1]


def _joined(circuit: Circuit) -> Joined:
    return Joined(Diagram(circuit))


def _recorded_for(loop: Closed, spec: SafetySpec) -> Circuit | None:
    """Record a loop with a specification's parameters left open, unless it is linear."""
    ranges = checks.instance("spec", spec, SafetySpec).parameters
    if not isinstance(loop, Joined) or (loop.is_linear and not ranges):
        return None
    middles = {name: low / 2 + high / 2 for name, (low, high) in ranges.items()}
    circuit = _recorded(circuit_of(loop.net), "spec.parameters", middles, {})
    return replace(circuit, substeps=0, adapts=True)


def _tried_out(circuit: Circuit, spec: SafetySpec) -> Circuit:
    computes = any(each.operations for one in circuit.blocks for each in one.programs.values())
    if not computes and any(block.refusal for block in circuit.blocks):
        return circuit  # there is nothing to compare, and no number of steps to choose
    return _fitted(circuit, lambda _, seen: _try_out(spec, seen), _TOLERANCE, _LAST_TOLERANCE)[0]


def _recorded(
    circuit: Circuit, argument: str, named: Mapping[str, float], values: Mapping[str, float]
) -> Circuit:
    """Record all blocks, with the `named` parameters left open, and set some to `values`."""
    blocks, known = [], []
    for block in circuit.blocks:
        own = _own_parameters(block, named)
        if own and block.model is not None:
            raise ValueError(
                f"{argument} names '{block.name}.{next(iter(own))}', but block '{block.name}' is "
                "linear and has no parameters; write it as a control.nlsys that reads params"
            )
        block, keys = with_record(block, own)
        known += [f"{block.name}.{key}" for key in sorted(keys)]
        blocks.append(replace(block, parameters=block.parameters | _own_parameters(block, values)))
    for name in named:
        checks.known_name(argument, name, known, "parameter that the loop's functions read")
    return replace(circuit, blocks=tuple(blocks))


def _own_parameters(block: Block, named: Mapping[str, float]) -> dict[str, float]:
    parts = {name: name.rpartition(".") for name in named}
    return {key: named[name] for name, (owner, _, key) in parts.items() if owner == block.name}


def _fitted(
    circuit: Circuit,
    run: Callable[[Closed, Visits], T],
    tolerance: float | None,
    last_tolerance: float = 0,
) -> tuple[Circuit, T]:
    """Run a circuit until its records and, if there is a tolerance, its integration pass."""
    slices = circuit.substeps
    # A function that is not recorded may have memory, so its runs are not repeated for accuracy.
    is_recorded = not any(block.refusal for block in circuit.blocks)
    if tolerance and is_recorded and _joined(circuit).wire(buffered=True).integration is not None:
        circuit = replace(circuit, substeps=slices or 1, adapts=False)
    while True:
        visits = Visits(circuit, scatters=bool(last_tolerance))
        result = run(_joined(circuit), visits)
        if (blocks := visits.compared_blocks()) != circuit.blocks:
            circuit = replace(circuit, blocks=blocks, substeps=slices, adapts=True)
            continue
        if circuit.adapts or not tolerance:
            return circuit, result
        substeps = visits.enough_substeps(tolerance, last_tolerance)
        if substeps == circuit.substeps:
            return circuit, result
        circuit = replace(circuit, substeps=substeps or slices, adapts=not substeps)


def _try_out(spec: SafetySpec, visits: Visits) -> None:
    """Make a few runs from the corners of a specification, each until it breaks a limit.

    Every other one has parameters inside their ranges, since the loop may be stiffest there.
    """
    loop = _joined(_without_functions(visits.circuit))  # which could raise, outside their domain
    wiring, rng = loop.wire(buffered=True), np.random.default_rng(0)
    binding = bind(loop, wiring, spec, covers_ranges=True)
    # Without all records and fixed steps, a loop gets no certificate and its runs are slow.
    is_refused = any(block.refusal for block in visits.circuit.blocks)
    runs = 2 if is_refused or isinstance(wiring.integration, Nonlinear) else _TRIAL_RUNS
    times = min(binding.spec.horizon, _TRIAL_STEPS) + 1

    def signs(count: int) -> Array:
        return rng.choice([-1.0, 1.0], (count, runs))

    points = binding.hull.center + binding.hull.farthest(signs(len(binding.entries)).T)
    starts = starts_at(wiring, binding, points)
    inputs = binding.inputs[:times] @ np.vstack([np.ones(runs), signs(len(binding.uncertain))])
    inputs = inputs + binding.half_widths[:, None] * signs(len(wiring.inputs))
    low, high = np.reshape([*binding.parameters.values()], (-1, 2)).T
    shares = np.where(np.arange(runs) % 2, rng.uniform(size=(len(low), runs)), signs(len(low)) > 0)
    parameters = low + shares.T * (high - low)
    chance, is_safe = draw_chance(wiring, runs, times, rng), np.ones(runs, dtype=bool)
    for k, (values, following) in enumerate(run_steps(wiring, starts, inputs, chance, parameters)):
        visits.note(wiring, k, times, values[:, is_safe], following[:, is_safe])
        with np.errstate(all="ignore"):
            for rule, slots, *_ in (one for one in binding.monitors if one.holds_at(k)):
                is_safe &= holds(rule.region, values[slots].T) != rule.forbidden
        if not is_safe.any():
            break
