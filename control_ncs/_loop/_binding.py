"""A specification's names, looked up in a loop."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._spec._exogenous import Bounded, Input, Uncertain, as_inputs, half_widths, input_values
from .._spec._hull import Hull, hull_of
from .._spec._named import Rule, rules_of
from .._spec._parameters import Ranges
from .._spec._product import joint_hull
from .._spec._safety import (
    SafetySpec,
    check_geometry,
    initial_hull,
    input_is_shifted,
    limit_rules,
    with_period,
)
from .._spec._sets import Box, ConvexSet
from .._tools import _checks as checks
from .._tools._checks import Array, Indices
from ._closed import Closed, Feedback
from ._monitors import Monitor, monitors_of, refuse_unsafe_starts
from ._wiring import Wiring


class Binding(NamedTuple):
    """A specification in terms of a wiring's slots."""

    spec: SafetySpec  # with its horizon
    monitors: list[Monitor]
    hull: Hull
    entries: Indices  # of the loop's state, one for each coordinate of the hull
    inputs: Array  # shaped (steps, inputs, constants), as for a Drive
    uncertain: dict[str, Uncertain]  # the inputs that have the unknown constants, in order
    parameters: Ranges  # in the order of the wiring's slots for them
    half_widths: Array  # of each input that is Bounded, about its middle in `inputs`; else 0


def bind(
    loop: Closed,
    wiring: Wiring,
    spec: SafetySpec,
    version: int | None = None,
    *,
    covers_ranges: bool = False,
) -> Binding:
    """Look up every name, and refuse a specification that does not fit the loop.

    `version` is the format of a saved certificate that is being checked. With `covers_ranges`, the
    caller promises to heed `parameters` and `half_widths`; without, they are refused.
    """
    spec = with_period(spec, wiring.dt)
    check_geometry(spec)
    _check_sets(loop, wiring, spec)
    rules = [(rule, _slots(wiring, rule)) for rule in labelled_rules(loop, spec)]
    if isinstance(spec.initial, ConvexSet):
        hull = hull_of(spec.initial, version) if version == 1 else initial_hull(spec)
        entries = np.arange(spec.initial.dim)
    else:
        hull, entries = _named_starts(wiring, spec)
    inputs = ordered_inputs(loop, wiring, spec.exogenous, "spec.exogenous")
    uncertain = {name: one for name, one in inputs.items() if isinstance(one, Uncertain)}
    values = input_values(list(inputs.values()), spec.horizon)
    if not covers_ranges:
        _refuse_ranges(spec)
    parameters = _parameter_ranges(wiring, spec)
    monitors = monitors_of(wiring, rules, spec.horizon)
    if version is None:  # a file may hold such a question, with its risk of 1
        # Sets of all states have been compared exactly with starts that are given as one set.
        is_one_set = isinstance(spec.initial, ConvexSet)
        open_cases = [one for one in monitors if one.rule.by_name or not is_one_set]
        refuse_unsafe_starts(wiring, open_cases, hull, entries)
    widths = half_widths(list(inputs.values()))
    return Binding(spec, monitors, hull, entries, values, uncertain, parameters, widths)


def _refuse_ranges(spec: SafetySpec) -> None:
    bounded = [name for name, one in spec.exogenous.items() if isinstance(one, Bounded)]
    for name in (*bounded, *spec.parameters):
        raise ValueError(
            f"spec gives '{name}' a range that this method cannot cover; use barrier_verify with "
            "confidence=, or estimate_risk"
        )


def _parameter_ranges(wiring: Wiring, spec: SafetySpec) -> Ranges:
    usual = wiring.parameter_values
    for name in spec.parameters:
        checks.known_name("spec.parameters", name, [*usual], "parameter of the loop")
    for name in (one for one in usual if one not in spec.parameters):
        raise ValueError(
            f"spec.parameters has no entry for '{name}', which was left open when this loop was "
            "recorded; give it a range or a number"
        )
    return {name: spec.parameters[name] for name in usual}


def labelled_rules(loop: Closed, spec: SafetySpec) -> list[Rule]:
    """Return a specification's limits, with the loop's labels where it gives none."""
    return limit_rules(spec, loop.net.state_labels, loop.net.input_labels, loop.net.dt)


def _check_sets(loop: Closed, wiring: Wiring, spec: SafetySpec) -> None:
    n = len(wiring.groups["state"])
    for part in (spec.initial, spec.safe, *spec.unsafe):
        if isinstance(part, ConvexSet) and part.dim != n:
            raise ValueError(
                f"spec has sets of {part.dim} coordinates and net has {n} states; give every state "
                "a coordinate, with infinite bounds where there is no limit, or give a dict by name"
            )
    if not isinstance(loop, Feedback):
        whole = any(isinstance(part, ConvexSet) for part in (spec.initial, spec.safe, *spec.unsafe))
        for name in wiring.state_names.keys() & wiring.refused_names.keys() if whole else ():
            raise ValueError(
                f"spec has a set of all states, but '{name}' {wiring.refused_names[name]}"
            )
        if spec.inputs is not None or input_is_shifted(spec):
            raise ValueError(
                "spec.inputs and a shifted input are for a NetworkedSystem; in a diagram, limit "
                "the command by its name, as in safe={'command': (low, high)}"
            )
        return
    if spec.inputs is not None and spec.inputs.dim != loop.net.ninputs:
        raise ValueError(
            f"spec.inputs has {spec.inputs.dim} coordinates and net has {loop.net.ninputs} inputs; "
            "give every input a coordinate"
        )
    if input_is_shifted(spec) and loop.net.actuator == "zero":
        raise ValueError(
            "spec was shifted by an input, so actuator='zero' would apply that operating input "
            "and not a physical zero; use actuator='hold', or, if falling back to the operating "
            "input is what you mean, give inputs in deviations and shift only the state"
        )


def _slots(wiring: Wiring, rule: Rule) -> Indices:
    if not rule.by_name:
        return wiring.groups["command" if rule.on_commands else "state"]
    return np.array([signal_slot(wiring, rule.title.split()[0], label) for label in rule.labels])


def signal_slot(wiring: Wiring, argument: str, label: Any) -> int:
    """Return the slot of a signal or a state that a user names."""
    if isinstance(label, str) and label in wiring.refused_names:
        raise ValueError(f"'{label}' in {argument} {wiring.refused_names[label]}")
    names = wiring.signal_names | wiring.state_names
    usable = [name for name in names if name not in wiring.refused_names]
    return names[checks.known_name(argument, label, usable, "signal or state of the loop")]


def state_entry(wiring: Wiring, argument: str, label: Any) -> int:
    """Return where a state that a user names stands in the loop's state."""
    refused = {name: cause for name, cause in wiring.refused_names.items() if "." in name}
    if isinstance(label, str) and label in refused:
        raise ValueError(f"'{label}' in {argument} {refused[label]}")
    usable = [name for name in wiring.state_names if name not in refused]
    if not usable and refused.keys() & wiring.state_names.keys():
        raise ValueError(
            f"{argument} names {label!r}, but this loop's states are all in transfer functions, "
            f"which start at 0; leave {argument} out, or give the block in state space"
        )
    slot = wiring.state_names[checks.known_name(argument, label, usable, "state of the loop")]
    return int(np.flatnonzero(wiring.states == slot)[0])


def _named_starts(wiring: Wiring, spec: SafetySpec) -> tuple[Hull, Indices]:
    """Return a hull of all states that a user can name. Those that are not named are 0."""
    rules = rules_of("initial", spec.initial)
    entry = {one: state_entry(wiring, "initial", one) for rule in rules for one in rule.labels}
    if len(set(entry.values())) < len(entry):
        raise ValueError("initial gives one state under two of its names; keep one of them")
    count = max(len(wiring.groups["state"]), 1)
    if rest := {f".{i}": i for i in range(count) if i not in entry.values()}:
        rules.append(Rule("initial", tuple(rest), Box(np.zeros(len(rest)), np.zeros(len(rest)))))
    hull, labels = joint_hull(rules)
    return hull, np.array([(entry | rest)[label] for label in labels])


def starts_at(wiring: Wiring, binding: Binding, points: Array) -> Array:
    """Return points of the hull, a row each, as the first values of the states that users name."""
    return points[:, np.argsort(binding.entries)][:, : len(wiring.groups["state"])]


def named_start(wiring: Wiring, initial_state: Mapping[str, Any], runs: int = 1) -> Array:
    """Return starts that are given by name, shaped (runs, states that a user can name)."""
    starts = np.zeros((runs, len(wiring.groups["state"])))
    for label, value in initial_state.items():
        entry, name = state_entry(wiring, "initial_state", label), f"initial_state['{label}']"
        if isinstance(value, tuple) or checks.array(name, value).shape not in [(), (runs,)]:
            each = ", or a list with one for each run" * (runs > 1)
            raise ValueError(f"{name} must be one number{each}; got {value!r:.80}")
        starts[:, entry] = value
    return starts


def ordered_inputs(loop: Closed, wiring: Wiring, exogenous: Any, argument: str) -> dict[str, Input]:
    """Return a value for each of the wiring's inputs, in their order."""
    given = as_inputs(exogenous)
    if isinstance(loop, Feedback):
        if given:
            raise ValueError(
                f"{argument} needs a diagram, since a NetworkedSystem has no reference or "
                "disturbance; build the loop with control_ncs.interconnect"
            )
        return dict.fromkeys(wiring.input_labels, 0.0)
    for name in given:
        checks.known_name(argument, name, wiring.input_labels, "input of the diagram")
    for name in (one for one in wiring.input_labels if one not in given):
        raise ValueError(
            f"{argument} has no entry for the input '{name}'; give every input a value, if only 0"
        )
    return {name: given[name] for name in wiring.input_labels}
