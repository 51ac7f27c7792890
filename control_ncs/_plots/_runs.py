"""What the pictures of simulated runs have in common."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._certificate._result import Certificate
from .._loop._binding import bind, signal_slot
from .._simulation._response import NetworkResponse, loop_of
from .._spec._named import Rule, rules_of
from .._spec._safety import SafetySpec
from .._spec._sets import ConvexSet
from .._tools import _checks as checks
from .._tools._checks import Array
from .._tools._drawing import style_of_runs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RUNS_SHOWN = 200


def drawn_rules(response: NetworkResponse, spec: SafetySpec | Certificate | None) -> list[Rule]:
    """Return the limits, and then the starts."""
    if spec is None:
        return []
    spec, loop = spec.spec if isinstance(spec, Certificate) else spec, loop_of(response)
    wiring = loop.wire(buffered=True)
    if spec.parameters or wiring.parameter_values:  # the limits do not depend on them
        spec = spec.with_(parameters=wiring.parameter_values)
    binding = bind(loop, wiring, spec, covers_ranges=True)
    rules = [monitor.rule for monitor in binding.monitors]
    if isinstance(spec.initial, ConvexSet):
        return [*rules, Rule("initial", tuple(loop.net.state_labels), spec.initial, False)]
    return rules + rules_of("initial", spec.initial)


def signal_limits(rules: list[Rule]) -> list[Rule]:
    """Return the rules that are neither about the starts nor about the commands as sent."""
    return [rule for rule in rules if rule.title != "initial" and not rule.on_commands]


def usual_names(response: NetworkResponse, rules: list[Rule]) -> list[str]:
    """Return what to draw by default: the signals and states that are limited, or all states."""
    limited = [name for rule in signal_limits(rules) for name in rule.labels]
    return list(dict.fromkeys(limited)) or response.net.state_labels or response.net.output_labels


def chosen_names(response: NetworkResponse, states: Any) -> list[str]:
    """Check names of signals or states, and indices of states."""
    labels, wiring = response.net.state_labels, loop_of(response).wire()
    names = []
    for one in states if isinstance(states, list | tuple | range | np.ndarray) else [states]:
        if not isinstance(one, str):
            one = labels[checks.whole("states", one, 0, len(labels) - 1)]
        elif one not in labels:
            signal_slot(wiring, "states", one)
        names.append(one)
    return names


def history(response: NetworkResponse, name: str) -> Array:
    """Return a signal or a state, shaped (run, time)."""
    signals = response.signals
    return signals[name if name in signals else name.removeprefix(f"{response.sysname}.")]


def draw_runs(ax: Axes, x: Array, y: Array, **style: Any) -> None:
    """Draw the first runs, faintly if there are many."""
    x, y = x[:_RUNS_SHOWN], y[:_RUNS_SHOWN]
    lines = ax.plot(x.T, y.T, "C0", **style_of_runs(len(y)), **style)
    lines[0].set_label("runs")
