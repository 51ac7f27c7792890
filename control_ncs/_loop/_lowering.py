"""From a loop's equations to one jump linear system."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._jump._system import JumpSystem
from .._network._arrivals import joint_chain
from .._tools._checks import Array, SizeError, check_entries
from ._wiring import Wiring


class Step(NamedTuple):
    """One step as matrices, whose columns are the states, the inputs and the noises."""

    values: Array  # a row for each slot
    following: Array  # a row for each state


class Lowering:
    """A linear wiring as one step for each mode of its links. The modes are counted at once."""

    def __init__(self, wiring: Wiring) -> None:
        self.wiring, self.size = wiring, len(wiring.states)
        edges = np.cumsum([0, self.size, len(wiring.inputs), len(wiring.noises)])
        self.states, self.inputs, self.noises = map(slice, edges[:-1], edges[1:])
        if wiring.schedule.is_timed:  # TRANSITIONAL
            raise SizeError("the modes of a diagram with timing cannot be listed")
        laws = [route.law for route in wiring.schedule.routes]
        arrivals, self.transition, self.stationary = joint_chain(laws)
        check_entries(len(arrivals) * self.size**2, "the modes' matrices", "shorten the delays")
        # Modes with the same arrivals differ only in what the links remember.
        self._arrivals = list(dict.fromkeys(arrivals))
        self.step_of_mode = np.array([self._arrivals.index(one) for one in arrivals])

    @cached_property
    def distinct_steps(self) -> Step:
        """The steps that differ, stacked; `step_of_mode` indexes them."""
        wiring = self.wiring
        given = np.concatenate([wiring.states, wiring.inputs, wiring.noises])
        units = np.zeros((wiring.size, len(given)))
        units[given] = np.eye(len(given))
        values = np.array([wiring.numbers(units)] * len(self._arrivals))
        following = [*map(wiring.advance, values, self._arrivals)]
        return Step(values, np.array(following))

    @cached_property
    def steps(self) -> Step:
        """The step of each mode, stacked."""
        return Step(*(stack[self.step_of_mode] for stack in self.distinct_steps))

    @cached_property
    def jump(self) -> JumpSystem:
        """The loop with its inputs at zero."""
        following, covariance = self.steps.following, self.wiring.noise_covariance
        A, D = following[:, :, self.states], following[:, :, self.noises]
        return JumpSystem(A, self.transition, D, covariance, self.stationary)
