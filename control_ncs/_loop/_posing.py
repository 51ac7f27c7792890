"""A loop and a specification, as a jump system with limits on it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._jump._dynamics import check_size
from .._jump._noise import noise_factor
from .._problem._problem import Modes, Problem, Watched
from .._spec._halfspaces import faces, separate
from .._spec._named import Rule
from .._spec._overlap import room_at_faces
from .._spec._safety import SafetySpec
from .._spec._sets import ConvexSet
from .._tools._balls import full_precision, times
from .._tools._checks import Array
from ._binding import Binding, bind
from ._closed import Closed
from ._lowering import Lowering
from ._monitors import Monitor

_CLEARANCE = 1e-8  # of the sizes of the terms, far above their rounding errors


def pose(loop: Closed, spec: SafetySpec) -> Problem:
    """Return the problem in floats, which is enough for an estimate or a search."""
    wiring = loop.wire()
    binding = bind(loop, wiring, spec)
    return problem_of(Lowering(wiring), binding)


def pose_precisely(loop: Closed, spec: SafetySpec, version: int | None = None) -> Problem:
    """Return the problem that a certificate is about, after refusing one that is too large.

    It is lowered in ball arithmetic. `version` is the format of a certificate that is checked.
    """
    loop.require_linear("a certificate")
    rough = loop.wire()
    binding, lowering = bind(loop, rough, spec, version), Lowering(rough)
    check_size(lowering.size, len(lowering.transition))
    # Trees of version 1 count all the plant's states as read, in units that were found in floats.
    plant = len(rough.groups["state"]) if version == 1 else 0
    scale = problem_of(lowering, binding).scale if version == 1 else None
    with full_precision():
        problem = problem_of(Lowering(loop.wire(precise=True)), binding, plant, scale)
    check_size(problem.dynamics.size, len(problem.dynamics.A))
    return problem


def problem_of(
    lowering: Lowering, binding: Binding, always_read: int = 0, scale: Array | None = None
) -> Problem:
    """Read each limited signal from the state if that determines it, and else from the next."""
    values, n = lowering.distinct_steps.values, lowering.size
    pairs = [(one, _is_direct(lowering, binding, one)) for one in binding.monitors]
    kept = [slot for monitor, direct in pairs if not direct for slot in monitor.slots.tolist()]
    modes, places = modes_keeping(lowering, kept)
    size, numbers = modes.A.shape[1], lowering.wiring.numbers
    watched = []
    for monitor, direct in pairs:
        slots = monitor.slots
        if direct:
            read = np.hstack([values[0, slots, :n], numbers(np.zeros((len(slots), size - n)))])
        else:
            read = numbers(np.eye(size)[[places[slot] for slot in slots]])
        watched.append(_watched(monitor, read, later=int(not direct)))
    starts = binding.hull, binding.entries
    return Problem(modes, starts, binding.inputs, watched, binding.spec.horizon, always_read, scale)


def _watched(monitor: Monitor, read: Array, later: int) -> Watched:
    """Return a limit on the states z[k + later], which hold the signals of step k."""
    first, last = monitor.first + later, monitor.last + later
    if not monitor.is_endless:
        return Watched(monitor.rule, read, later, first, last, suffix="")
    return Watched(monitor.rule, read, last - monitor.horizon, max(first, 1), suffix="")


def modes_keeping(lowering: Lowering, slots: Sequence[int]) -> tuple[Modes, dict[int, int]]:
    """Return the loop with states that hold the previous values of `slots`, and their places."""
    wiring, (values, following), n = lowering.wiring, lowering.distinct_steps, lowering.size
    places = {
        slot: wiring.states.tolist().index(state) for slot, state in wiring.remembered.items()
    }
    added = [slot for slot in dict.fromkeys(slots) if slot not in places]
    places |= {slot: n + i for i, slot in enumerate(added)}
    rows = np.concatenate([following, values[:, added]], axis=1)
    unread = wiring.numbers(np.zeros((*rows.shape[:2], len(added))))
    root = noise_factor(wiring.noise_covariance)
    return Modes(
        np.concatenate([rows[:, :, lowering.states], unread], axis=2),
        rows[:, :, lowering.inputs],
        np.array([times(D, root) for D in rows[:, :, lowering.noises]]),
        lowering.step_of_mode,
        lowering.transition,
        lowering.stationary,
    ), places


def _is_direct(lowering: Lowering, binding: Binding, monitor: Monitor) -> bool:
    """Tell whether the state alone determines a rule's signals, and every start is clear of it."""
    rule, slots = monitor.rule, monitor.slots
    if rule.on_commands or not len(lowering.wiring.groups["state"]):
        return False
    if not rule.by_name and isinstance(binding.spec.initial, ConvexSet):
        return True  # the specification has proven it
    rows = lowering.distinct_steps.values[:, slots].astype(float)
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
