"""At which steps each limit holds, and whether the starts keep to those of step 0."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._network._schedule import Arrival
from .._problem._limits import ellipsoid_label, piece_names
from .._spec._halfspaces import faces
from .._spec._hull import Hull
from .._spec._named import Rule
from .._spec._overlap import enters, leaves_ellipsoid, room_at_faces
from .._spec._safety import UnsafeStartError
from .._spec._sets import Box, Ellipsoid, holds
from .._spec._window import steps_of
from .._tools._checks import Array, Indices
from ._equation import Equation, Linear, Switch, formulas_of, pull_back
from ._wiring import Wiring


class Monitor(NamedTuple):
    """A rule on the values of some slots at the steps `first` to `last`, both included."""

    rule: Rule
    slots: Indices
    first: int
    last: int
    horizon: int

    @property
    def lead(self) -> int:
        """By how many steps a violation precedes the step at which it counts; 1 for a command."""
        return int(self.rule.on_commands)

    @property
    def is_endless(self) -> bool:
        """Whether it lasts for as long as the horizon does."""
        return self.last + self.lead >= self.horizon

    def holds_at(self, step: int) -> bool:
        """Tell whether the rule is about the values of a step."""
        return self.first <= step <= self.last

    def counted_at(self, step: int) -> int:
        """Return the step at which a violation by the values of a step counts."""
        return min(step + self.lead, self.horizon)


def monitors_of(
    wiring: Wiring, rules: Sequence[tuple[Rule, Indices]], horizon: int
) -> list[Monitor]:
    """Return a monitor for each rule and its slots."""
    monitors = []
    for rule, slots in rules:
        first, last = 0, horizon
        if rule.window is not None:
            name = f"safe['{rule.labels[0]}']"
            first, last = steps_of(rule.window, name, float(wiring.dt), horizon)
        monitors.append(Monitor(rule, slots, first, last, horizon))
    if last_command_matters(wiring, monitors):
        return monitors
    return [one._replace(last=one.last - one.lead) for one in monitors]


def last_command_matters(wiring: Wiring, monitors: Sequence[Monitor]) -> bool:
    """Tell whether an actuator that saturates at `inputs` could break a limit at the last step."""
    for commands in (one for one in monitors if one.rule.on_commands):
        allowed = commands.rule.region
        if not holds(allowed, np.zeros((1, allowed.dim)))[0]:
            return False  # then a certificate promises nothing about saturation
        affected = wiring.reached_from(commands.slots)
        clips_each_input = isinstance(allowed, Box) or allowed.dim == 1
        for one in monitors:
            harmless = ~affected[one.slots]
            if clips_each_input:
                harmless |= _survives_clipping(wiring, one)
            if one is not commands and one.last == one.horizon and not harmless.all():
                return True
    return False


def _survives_clipping(wiring: Wiring, monitor: Monitor) -> Array:
    """Mark the applied inputs whose range holds 0. Clipping moves them towards 0, so not out."""
    region = monitor.rule.region
    if monitor.rule.forbidden or not isinstance(region, Box):
        return np.zeros(len(monitor.slots), dtype=bool)
    is_applied = np.isin(monitor.slots, wiring.groups["applied"])
    return is_applied & (region.lower <= 0) & (region.upper >= 0)


def refuse_unsafe_starts(
    wiring: Wiring, monitors: Sequence[Monitor], hull: Hull, entries: Indices
) -> None:
    """Refuse starts that break a limit on signals which the state alone determines."""
    equations, undetermined = _without_chance(wiring)
    for rule, slots, first, *_ in monitors:
        if first > 0 or rule.on_commands or undetermined[slots].any():
            continue
        gradient = np.zeros((wiring.size, len(slots)))
        gradient[slots, np.arange(len(slots))] = 1
        for equation in reversed(equations):
            pull_back(equation, gradient, gradient, ())
        if limit := _broken_limit(rule, hull, gradient[wiring.states[entries]].T):
            verb = "overlaps" if rule.forbidden else "crosses the limit"
            raise UnsafeStartError(
                f"initial touches or {verb} '{limit}', so a run can fail at once; shrink initial "
                "or relax the limit, and note that links and states that initial does not name "
                "start at 0"
            )


def _without_chance(wiring: Wiring) -> tuple[list[Linear], Array]:
    """Return the linear equations that never switch, and the slots that need more than those."""
    fixed, varying = [], [wiring.inputs, wiring.noises]
    for equation in wiring.equations:
        formula = _only_formula(wiring, equation)
        if isinstance(formula, Linear):
            fixed.append(formula)
        else:
            varying.append(formulas_of(equation)[0].targets)
    return fixed, wiring.reached_from(np.concatenate(varying))


def _only_formula(wiring: Wiring, equation: Equation) -> Equation:
    """Return the one case of a switch on a link that never misses, and any other as it is."""
    if isinstance(equation, Switch):
        schedule = wiring.schedule
        cue = schedule.cues[equation.cue]
        if isinstance(cue, Arrival) and not schedule.routes[cue.link].can_miss:
            return equation.cases[schedule.taps(cue.link)[0]]
    return equation


@np.errstate(all="ignore")
def _broken_limit(rule: Rule, hull: Hull, read: Array) -> str:
    """Name a limit that the signals `read x` break for some start x, or return an empty string."""
    if rule.forbidden:
        return piece_names(rule)[0].label if enters(hull, read, rule.region) else ""
    if isinstance(rule.region, Ellipsoid):
        return ellipsoid_label(rule) if leaves_ellipsoid(hull, read, rule.region) else ""
    room = room_at_faces(hull, read, *faces(rule.region))
    return piece_names(rule.as_written())[np.argmin(room)].label if (room <= 0).any() else ""
