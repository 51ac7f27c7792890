"""A loop and a specification, as a jump system with limits on it."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._jump._dynamics import MAX_WORK, check_size
from .._jump._noise import noise_factor
from .._network._period import REMEDY, check_period
from .._problem._pace import Pace
from .._problem._problem import Modes, Problem, Watched
from .._spec._halfspaces import faces, separate
from .._spec._named import Rule
from .._spec._overlap import room_at_faces
from .._spec._safety import SafetySpec
from .._spec._sets import ConvexSet
from .._tools._balls import full_precision, times
from .._tools._checks import Array, SizeError
from ._binding import Binding, bind
from ._closed import Closed
from ._lowering import Lowering
from ._monitors import Monitor
from ._phantoms import start_factor
from ._phases import Reading, phases_of, watched_phases
from ._wiring import Wiring

_CLEARANCE = 1e-8  # of the sizes of the terms, far above their rounding errors
# Each step of a period brings limits of its own, whose trees all branch into every mode.
_MAX_MODE_STEPS = 2000
_STEP_WORK = 2000  # for one step of one mode in ball arithmetic; see moment_work


def pose_precisely(loop: Closed, spec: SafetySpec, version: int | None = None) -> Problem:
    """Return the problem that a certificate is about, after refusing one that is too large.

    It is lowered in ball arithmetic. `version` is the format of a certificate that is checked.
    """
    loop.require_linear("a certificate")
    rough = loop.wire()
    binding = bind(loop, rough, spec, version, covers_ranges=True)
    assert not binding.parameters  # only nonlinear blocks have any
    lowering = lowering_for(rough, binding)
    assert lowering.length == loop.common_period  # by which reports and files count
    _check_size(lowering, lowering.size + lowering.later_samples)
    # Trees of version 1 count all the plant's states as read, in units that were found in floats.
    plant = len(rough.groups["state"]) if version == 1 else 0
    scale = problem_of(lowering, binding).scale if version == 1 else None
    with full_precision():
        precise = lowering_for(loop.wire(precise=True), binding)
        problem = problem_of(precise, binding, plant, scale)
    _check_size(precise, problem.dynamics.size)
    return problem


def moment_work(loop: Closed, spec: SafetySpec) -> int:
    """Return modes times states cubed, plus in like units the work of composing the periods."""
    wiring = loop.wire()
    if loop.common_period == 1:
        lowering = Lowering(wiring, samples=())
        return len(lowering.transition) * lowering.size**3
    lowering = lowering_for(wiring, bind(loop, wiring, spec, covers_ranges=True))
    states = lowering.size + lowering.later_samples
    return len(lowering.transition) * (states**3 + _STEP_WORK * lowering.length)


def _check_size(lowering: Lowering, states: int) -> None:
    modes = len(lowering.transition)
    if modes * lowering.length > _MAX_MODE_STEPS:
        raise SizeError(
            f"a common period of {lowering.length} steps has {modes} modes, and modes * steps is "
            f"above the limit of {_MAX_MODE_STEPS:,} for a proof; {REMEDY}"
        )
    if lowering.length > 1 and modes * states**3 > MAX_WORK:
        raise SizeError(
            f"a common period of {lowering.length} steps has {modes} modes, and {states} states "
            "with one for each step and limited signal, so modes * states^3 is above the limit of "
            f"{MAX_WORK:.0e}; {REMEDY}"
        )
    check_size(states, modes)


def lowering_for(wiring: Wiring, binding: Binding) -> Lowering:
    """Return the lowering that has the values of all limited signals."""
    check_period(wiring.schedule)
    samples = [
        (phase, slot)
        for monitor in binding.monitors
        for phase in phases_of(monitor, wiring.schedule.common_period)
        for slot in monitor.slots.tolist()
    ]
    return Lowering(wiring, samples)


def problem_of(
    lowering: Lowering, binding: Binding, always_read: int = 0, scale: Array | None = None
) -> Problem:
    """Read each limited signal from the state if that determines it, and else from the next."""
    factor = _start_factor(lowering, binding)  # first, since it may refuse
    values, n = lowering.distinct_steps.values, lowering.size
    readings = [_readings(lowering, binding, monitor) for monitor in binding.monitors]
    kept = [row for own in readings for one in own if not one.is_direct for row in one.rows]
    modes, places = modes_keeping(lowering, kept)
    size, numbers = modes.A.shape[1], lowering.wiring.numbers

    def read(one: Reading) -> Array:
        if not one.is_direct:
            return numbers(np.eye(size)[[places[row] for row in one.rows]])
        unread = numbers(np.zeros((len(one.rows), size - n)))
        return np.hstack([values[0, list(one.rows), :n], unread])

    watched: list[Watched] = []
    for monitor, own in zip(binding.monitors, readings, strict=True):
        watched += watched_phases(monitor, own, read, lowering.length)
    starts, inputs = (binding.hull, binding.entries), by_period(binding.inputs, lowering.length)
    pace = Pace(lowering.length, binding.spec.horizon)
    return Problem(
        modes, starts, inputs, watched, pace.periods, always_read, scale,
        pace=pace, start_factor=factor, half_widths=np.tile(binding.half_widths, lowering.length),
    )  # fmt: skip


def by_period(values: Array, length: int) -> Array:
    """Return the values of a Drive for steps of this length. The last of them holds, as before."""
    periods = math.ceil((len(values) - 1) / length) + 1
    steps = np.minimum(np.arange(periods * length), len(values) - 1)
    return values[steps].reshape(periods, length * values.shape[1], values.shape[2])


def _start_factor(lowering: Lowering, binding: Binding) -> float:
    """Return by how much the risk can exceed that of a stationary start of the links."""
    if lowering.composition is None:
        return 1.0
    wiring, hull = lowering.wiring, binding.hull
    is_zero = (hull.center == 0) & (np.diag(hull.envelope()) == 0)
    starts = wiring.states[binding.entries[~is_zero]]
    inputs = wiring.inputs[binding.inputs.any(axis=(0, 2)) | (binding.half_widths > 0)]
    sources = np.concatenate([starts, inputs, wiring.noises])
    return start_factor(wiring, lowering.composition.period, sources)


def modes_keeping(lowering: Lowering, kept: Sequence[int]) -> tuple[Modes, dict[int, int]]:
    """Return the loop with states that hold some rows of the last values, and their places."""
    wiring, (values, following), n = lowering.wiring, lowering.distinct_steps, lowering.size
    added = [row for row in dict.fromkeys(kept) if row not in lowering.remembered]
    places = lowering.remembered | {row: n + i for i, row in enumerate(added)}
    rows = np.concatenate([following, values[:, added]], axis=1)
    unread = wiring.numbers(np.zeros((*rows.shape[:2], len(added))))
    root, G = noise_factor(wiring.noise_covariance), []
    for D in rows[:, :, lowering.noises]:
        G.append(np.hstack([times(part, root) for part in np.hsplit(D, lowering.length)]))
    return Modes(
        np.concatenate([rows[:, :, lowering.states], unread], axis=2),
        rows[:, :, lowering.inputs],
        np.array(G),
        lowering.step_of_mode,
        lowering.transition,
        lowering.stationary,
    ), places


def _readings(lowering: Lowering, binding: Binding, monitor: Monitor) -> list[Reading]:
    result = []
    for phase in phases_of(monitor, lowering.length):
        rows = tuple(lowering.rows(monitor.slots, phase).tolist())
        result.append(Reading(phase, rows, phase == 0 and _is_direct(lowering, binding, monitor)))
    return result


def _is_direct(lowering: Lowering, binding: Binding, monitor: Monitor) -> bool:
    """Tell whether the state alone determines a rule's signals, and every start is clear of it."""
    rule = monitor.rule
    if rule.on_commands or not len(lowering.wiring.groups["state"]):
        return False
    if not rule.by_name and isinstance(binding.spec.initial, ConvexSet):
        return True  # the specification has proven it
    rows = lowering.distinct_steps.values[:, lowering.rows(monitor.slots)].astype(float)
    if (rows != rows[0]).any() or rows[0, :, lowering.size :].any():
        return False
    return monitor.first > 0 or _starts_are_clear(binding, rule, rows[0][:, binding.entries])


def _starts_are_clear(binding: Binding, rule: Rule, read: Array) -> bool:
    """Return False where in doubt."""
    hull, envelope = binding.hull, binding.hull.envelope()
    if rule.forbidden:
        pair, pair_bounds = separate(rule.region, read @ hull.center, read @ envelope @ read.T)
        normals, bounds = pair.sum(axis=0)[None], pair_bounds.sum()[None]
    else:
        normals, bounds = faces(rule.region)
    room = room_at_faces(hull, read, normals, bounds)
    sizes = np.abs(hull.center) + np.sqrt(np.diag(envelope))
    terms = np.abs(bounds) + np.abs(normals) @ np.abs(read) @ sizes
    return bool((room > _CLEARANCE * terms).all())
