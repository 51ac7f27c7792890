"""The sampled bound, and the count of bad runs that it rests on."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from ..._problem._tally import Tally
from ..._tools._runtime import all_cores_unless_set
from .._kind import Json, ReportedBound, RunCounter


class Draw(NamedTuple):
    """The choices behind a sampled bound. They are made before its runs are drawn."""

    doubt: float  # 1 - confidence
    most_runs: int
    splits: tuple[int, ...] = ()
    plan: Json | None = None  # of a Planner


@dataclass(frozen=True, eq=False, repr=False)
class SampledBound(ReportedBound):
    """The bound from counting simulated runs. It assumes Gaussian noise.

    Attributes
    ----------
    risk : float
        The bound, from every start; 1 if there is none.
    runs : int
        The number of runs; 0 if sampling could not have improved on a proof.
    bad_runs : int
        The runs that were not safe for all starts, in the worst cell of the starts.
    seed : int
        The seed from which `Certificate.check` draws the same runs.
    by_limit : dict
        The share of the failures that began at each limit. It is only indicative.
    steps : tuple of int or None
        The first and last step of the middle 90% of the failures. It is only indicative.
    note : str
        Why the bound is 1 or weaker than it could be; otherwise empty.
    """

    risk: float
    runs: int
    bad_runs: int
    seed: int
    by_limit: dict[str, float]
    steps: tuple[int, int] | None
    note: str
    _draw: tuple[Any, ...] = field(repr=False)  # a Draw, which a pickle should not name

    @property
    def confidence(self) -> float:
        """The probability, over the random numbers, of getting a bound that is true."""
        return confidence_of(draw_of(self).doubt)


def confidence_of(doubt: float) -> float:
    """Return 1 - doubt, rounded down, so that only a proof has a confidence of 1."""
    nearest = 1 - doubt
    return nearest if 1 - nearest >= doubt else math.nextafter(nearest, 0)


def draw_of(bound: SampledBound) -> Draw:
    """Return the choices behind a bound."""
    return Draw(*bound._draw)


def doubt_of(bound: SampledBound) -> float:
    """Return 1 - confidence, with all its digits."""
    return draw_of(bound).doubt


def with_doubt(bound: SampledBound, doubt: float) -> SampledBound:
    """State a larger doubt, with which the same count proves a smaller risk, and keep the risk."""
    return replace(bound, _draw=tuple(draw_of(bound)._replace(doubt=doubt)))


def count_runs(
    simulator: RunCounter,
    seed: int,
    runs: range,
    splits: tuple[int, ...],
    n_jobs: int | None,
    advance: Callable[[float], object],
) -> Tally:
    """Count the bad ones among the runs with these numbers."""

    def reported(tally: Tally) -> Tally:
        advance(tally.runs)
        return tally

    parts = simulator.tallies(seed, runs, splits, all_cores_unless_set(n_jobs))
    return functools.reduce(Tally.plus, map(reported, parts))
