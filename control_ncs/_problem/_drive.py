"""What exogenous inputs add to a jump system."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._tools._checks import Array


@dataclass(frozen=True, eq=False)
class Drive:
    """In mode i, step k adds B[i] values[k] c to the next state. The last of the values holds.

    The *constants* c are 1, and then an unknown number from -1 to 1 for each uncertain input.
    A *bounded* input may also differ from its value by up to its half-width, anew at each step.
    """

    B: Array  # (modes, n, inputs)
    values: Array  # (steps, inputs, constants)
    half_widths: Array | float = 0.0  # for each input

    @cached_property
    def acts(self) -> bool:
        """Whether the values ever add anything."""
        return bool((self.B.any(axis=(0, 1)) & self.values.any(axis=(0, 2))).any())

    @cached_property
    def bounded(self) -> Array:
        """The most by which the inputs differ from their values: a column for each bounded one."""
        widths = np.broadcast_to(self.half_widths, self.B.shape[2])
        columns = np.flatnonzero(widths)
        return (np.arange(len(widths))[:, None] == columns) * widths[columns]

    @property
    def has_bounded(self) -> bool:
        """Whether some input is bounded, and its range is more than a point."""
        return bool(np.any(self.half_widths))

    @property
    def constants(self) -> int:
        """The number of entries of c."""
        return self.values.shape[2]

    @property
    def settles(self) -> int:
        """The step from which the inputs are constant."""
        return len(self.values) - 1

    @property
    def is_known_constant(self) -> bool:
        """Whether the values never change, and have no unknown constant."""
        return self.settles == 0 and self.constants == 1

    def at(self, step: int | Array) -> Array:
        """Return the values at one step or several."""
        return self.values[np.minimum(step, self.settles)]

    def sizes(self, step: int | Array) -> Array:
        """Return the largest size of each input, over the constants, at one step or several."""
        return self._sizes[np.minimum(step, self.settles)]

    @cached_property
    def _sizes(self) -> Array:
        return np.abs(self.values).sum(axis=2)

    def largest_pushes(self) -> Array:
        """Return B with each input at its largest size."""
        return self.B * (self._sizes.max(axis=0) + self.half_widths)

    def push(self, step: int) -> Array:
        """Return what each constant adds in each mode, shaped (modes, n, constants)."""
        return self.B @ self.at(step)

    def fixed(self, unknowns: Array) -> Drive:
        """Return the drive with these numbers for the unknown constants."""
        return replace(self, values=self.values @ np.append(1, unknowns)[:, None])
