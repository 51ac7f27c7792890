"""Where to divide a long mission. That depends on sizes alone."""

from __future__ import annotations

import numpy as np

from ...._jump._dynamics import instability
from ...._jump._settling import decay_steps, settling_steps
from ...._problem._problem import Problem
from ..mission._plan import MAX_EXPLICIT, MAX_REST, Plan, is_explicit, most_kept
from ._budget import moment_work, uses_second_moments

_ALWAYS_EXPLICIT = 1000
# What is left of a unit covariance at the anchor: the smallest of these that the work allows.
_LEVELS = [1e-4, 1e-6, 1e-8, 1e-10]
_AT_REST = 1e-24
_WORK, _STEP_WORK = 4e6, 200  # in the units of `moment_work`
_LEAST_DEPTH, _MOST_DEPTH = 32, 160


def choose_plan(problem: Problem) -> Plan | None:
    """Return how to divide a mission, or None if it is short or the loop does not settle."""
    longest = min(problem.steps - 1, MAX_EXPLICIT)
    explicit = is_explicit(problem)
    # The bound for a whole ellipsoid, which can be far below its faces', needs every step.
    is_round = any(one.rule.is_round for one in problem.watched)
    if explicit and (problem.steps <= _ALWAYS_EXPLICIT or is_round):
        return None
    work = _STEP_WORK + moment_work(problem) * uses_second_moments(problem, 1)
    depth = int(np.clip(_WORK / work, _LEAST_DEPTH, _MOST_DEPTH))
    settles = problem.drive.settles * problem.drive.acts
    most = longest - settles - depth
    if decay_steps(problem.radius, _LEVELS[0]) > most:
        return None
    times = settling_steps(problem.dynamics, _LEVELS, most)
    for i, time in reversed(list(enumerate(times))):
        anchor = settles + time
        if (i == 0 or time * work <= _WORK) and is_explicit(problem.until(anchor + depth)):
            if explicit and 2 * (anchor + depth) > problem.steps:
                return None
            further = problem.dynamics.size + decay_steps(problem.radius, _AT_REST / _LEVELS[i])
            rest = int(min(anchor + min(further, most_kept(problem)), MAX_REST))
            return Plan(anchor, anchor + depth, rest, max(time, int(_WORK / work)))
    return None


def why_no_plan(problem: Problem) -> str:
    """Say why a mission that is too long to follow cannot be divided."""
    length = problem.pace.length
    most = MAX_EXPLICIT * length
    remedy = f"so the pattern bound needs a horizon of at most {most:,} steps"
    if problem.radius >= 1:
        return f"{instability(problem.radius)} and never settles, {remedy}"
    settles = problem.drive.settles * problem.drive.acts * length
    if (steps := settles + length * int(decay_steps(problem.radius, _LEVELS[0]))) < most / 2:
        return (
            f"the loop takes {steps:,} steps or more to settle, and is too large for the pattern "
            "bound to hold its moments that long"
        )
    if settles > steps / 2:
        return f"the inputs change until step {settles:,}, {remedy}, or inputs that settle sooner"
    return f"the loop takes about {steps:,} steps or more to settle, {remedy}"
