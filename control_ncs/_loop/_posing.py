"""A loop and a specification, as a jump system with limits on it."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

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
from ._wiring import Wiring

_CLEARANCE = 1e-8  # of the sizes of the terms, far above their rounding errors


class _Phase(NamedTuple):
    """A monitor at one step of each common period. Without timing, that is the whole monitor."""

    monitor: Monitor
    phase: int
    periods: range  # in which it holds


def pose(loop: Closed, spec: SafetySpec) -> Problem:
    """Return the problem in floats, which is enough for an estimate or a search."""
    wiring = loop.wire()
    binding = bind(loop, wiring, spec)
    return problem_of(lowering_for(wiring, binding), binding)


def pose_precisely(loop: Closed, spec: SafetySpec, version: int | None = None) -> Problem:
    """Return the problem that a certificate is about, after refusing one that is too large.

    It is lowered in ball arithmetic. `version` is the format of a certificate that is checked.
    """
    loop.require_linear("a certificate")
    rough = loop.wire()
    binding = bind(loop, rough, spec, version)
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


def _check_size(lowering: Lowering, states: int) -> None:
    modes = len(lowering.transition)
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
    phases = _phases(binding.monitors, wiring.schedule.common_period)
    samples = [(one.phase, slot) for one in phases for slot in one.monitor.slots.tolist()]
    return Lowering(wiring, samples)


def _phases(monitors: Sequence[Monitor], length: int) -> list[_Phase]:
    """Return the phases at which the monitors hold. One that never holds gets an empty phase."""
    result = []
    for monitor in monitors:
        steps = range(monitor.first, monitor.first + length)
        # A rate per hour is about all phases, even those that a late window has not yet reached.
        if not _has_rate(monitor, length):
            steps = steps[: max(monitor.last + 1 - monitor.first, 1)]
        for step in sorted(steps, key=lambda step: step % length):
            period, phase = divmod(step, length)
            periods = range(period, (monitor.last - phase) // length + 1)
            result.append(_Phase(monitor, phase, periods))
    return result


def _has_rate(monitor: Monitor, length: int) -> bool:
    return monitor.is_endless and monitor.horizon >= length


def problem_of(
    lowering: Lowering, binding: Binding, always_read: int = 0, scale: Array | None = None
) -> Problem:
    """Read each limited signal from the state if that determines it, and else from the next."""
    values, n = lowering.distinct_steps.values, lowering.size
    phases = [
        (one, lowering.rows(one.monitor.slots, one.phase), _is_direct(lowering, binding, one))
        for one in _phases(binding.monitors, lowering.length)
    ]
    kept = [row for _, rows, direct in phases if not direct for row in rows.tolist()]
    modes, places = modes_keeping(lowering, kept)
    size, numbers = modes.A.shape[1], lowering.wiring.numbers
    watched: dict[Hashable, Watched] = {}
    for one, rows, direct in phases:
        if direct:
            read = np.hstack([values[0, rows, :n], numbers(np.zeros((len(rows), size - n)))])
        else:
            read = numbers(np.eye(size)[[places[row] for row in rows]])
        # Phases that see the same values, as those of a held signal do, share one limit.
        key = id(one.monitor), rows.tobytes(), direct
        own = _watched(one, read, int(not direct), lowering.length)
        watched[key] = _over_both(own, watched.get(key, own))
    starts, inputs = (binding.hull, binding.entries), by_period(binding.inputs, lowering.length)
    pace, factor = Pace(lowering.length, binding.spec.horizon), _start_factor(lowering, binding)
    return Problem(
        modes, starts, inputs, [*watched.values()], pace.periods, always_read, scale,
        pace=pace, start_factor=factor,
    )  # fmt: skip


def _watched(one: _Phase, read: Array, later: int, length: int) -> Watched:
    """Return a limit on the states z[k + later], which hold the signals of period k."""
    monitor, first, last = one.monitor, one.periods.start + later, one.periods.stop - 1 + later
    whole_periods, rest = divmod(monitor.horizon, length)
    if _has_rate(monitor, length):
        return Watched(monitor.rule, read, last - whole_periods, max(first, 1), suffix="")
    # A phase that the last, partial period does not reach counts towards the period after its own.
    return Watched(monitor.rule, read, later - (one.phase > rest), first, last, suffix="")


def _over_both(one: Watched, other: Watched) -> Watched:
    """Return a limit that holds whenever one of two phases does, which read the same states."""
    last = None if one.last is None or other.last is None else max(one.last, other.last)
    return replace(one, lag=max(one.lag, other.lag), first=min(one.first, other.first), last=last)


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
    inputs = wiring.inputs[binding.inputs.any(axis=(0, 2))]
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


def _is_direct(lowering: Lowering, binding: Binding, one: _Phase) -> bool:
    """Tell whether the state alone determines a rule's signals, and every start is clear of it."""
    monitor, rule = one.monitor, one.monitor.rule
    if one.phase or rule.on_commands or not len(lowering.wiring.groups["state"]):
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
