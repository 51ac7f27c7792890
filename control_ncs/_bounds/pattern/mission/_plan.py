"""Where a long mission is divided. Any plan that fits is sound."""

from __future__ import annotations

from typing import NamedTuple

from ...._jump._settling import settling_steps
from ...._problem._problem import Problem
from ...._tools._checks import MAX_ENTRIES, SizeError
from .._past import check_moments

MAX_EXPLICIT = 100_000  # the most steps that are followed one by one
MAX_REST = 3 * MAX_EXPLICIT
_SETTLED = 1e-3  # what may be left of a unit covariance at the anchor


class Plan(NamedTuple):
    """Three steps of a long mission, and how long to wait for its second moments."""

    anchor: int  # steady running rests on moments that hold at all steps from this one on
    start: int  # the last step of the start; a steady leaf reaches back no further than the anchor
    rest: int  # first moments are followed to here, and a contraction bounds the later ones
    patience: int  # the most steps of a search for a fixed point of the second moments


def is_explicit(problem: Problem) -> bool:
    """Tell whether every step can be followed."""
    try:
        check_moments(problem)
    except SizeError:
        return False
    return problem.steps <= MAX_EXPLICIT


def most_kept(problem: Problem) -> int:
    """Return for how many steps after the anchor one part's first moments can be held."""
    size = problem.dynamics.size + problem.drive.constants
    return MAX_ENTRIES // (3 * len(problem.dynamics.weights) * size**2)


def fits(problem: Problem, plan: Plan) -> bool:
    """Tell whether a saved plan is among those that the proof allows, and can be afforded.

    The guard on rounding sees only the start, so the loop must have settled within it.
    """
    room = plan.anchor - problem.drive.settles * problem.drive.acts
    return (
        0 < room <= plan.anchor < plan.start < problem.steps
        and 0 <= plan.rest - plan.anchor <= most_kept(problem)
        and is_explicit(problem.until(plan.start))
        and bool(settling_steps(problem.dynamics, [_SETTLED], room))
    )
