"""The steps at which a part of a loop can act, whatever becomes of the packets."""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ._tables import Calendar


class Phases(NamedTuple):
    """The steps k for which bit k % period of `marks` is set."""

    period: int
    marks: int

    def delayed(self, delays: Iterable[int]) -> Phases:
        """Return the steps that follow these by one of some delays."""
        shifts = {delay % self.period for delay in delays}
        marks = functools.reduce(operator.or_, (self.marks << shift for shift in shifts))
        beyond, within = divmod(marks, 1 << self.period)
        return Phases(self.period, within | beyond)

    def joined(self, other: Phases) -> Phases:
        """Return phases that include both. For different periods, that is every step."""
        if self.period != other.period:
            return ALWAYS
        return Phases(self.period, self.marks | other.marks)


ALWAYS = Phases(1, 1)


class PhaseList:
    """Gives phases the numbers by which the kernel knows them."""

    def __init__(self) -> None:
        self._numbers: dict[Phases, int] = {}

    def number(self, phases: Phases) -> int:
        """Return the number of some phases, after adding them if they are new."""
        return self._numbers.setdefault(phases, len(self._numbers))

    def calendar(self) -> Calendar:
        """Return the table of all phases so far."""
        periods = np.array([period for period, _ in self._numbers], dtype=np.int64)
        digits = "".join(f"{marks:0{period}b}"[::-1] for period, marks in self._numbers)
        marks = np.array([digit == "1" for digit in digits], dtype=np.uint8)
        return Calendar(periods, np.cumsum(periods) - periods, marks)
