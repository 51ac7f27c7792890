"""What a simulator counts. The sampled bound reads it without knowing how runs are made."""

from __future__ import annotations

import math
from typing import NamedTuple

from .._tools._checks import Array, Indices

_MOST_BINS = 1024


class Tally(NamedTuple):
    """Counts over some runs. A run is *bad* for a set of starts unless it is safe for them all."""

    runs: int
    by_cell: Indices  # bad runs for each cell of the starts
    # The rest is about each run's first failure for the starts as a whole.
    by_limit: Indices
    by_step: Indices  # in bins of equal length
    by_rounding: int  # those that only rounding, or an enclosure's error, made bad
    influence: Array  # how much each coordinate of the starts moved the signals that failed
    work: float  # in rough nanoseconds, counted from operations

    def plus(self, other: Tally) -> Tally:
        """Return the counts of both sets of runs together."""
        return Tally(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))  # type: ignore[operator]


def bin_length_for(horizon: int) -> int:
    """Return the number of steps that an entry of `by_step` covers in a sampled bound."""
    return math.ceil((horizon + 1) / _MOST_BINS)
