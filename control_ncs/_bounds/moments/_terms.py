"""What the nodes of a tree contribute to the risk."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..._tools._checks import Array
from .._rounding import ABOVE, gamma, length_of, size_of
from ._centre import Amplitude
from ._inequality import Shape
from ._nodes import MomentBranching, MomentNodes, each_times
from ._tail import Crossing


class LeafTerms(NamedTuple):
    """A leaf stands for every step after its first."""

    fading: Array  # the sum over the steps before the last stage of the amplitude
    per_step: Array  # for each step of the last stage
    waiting: Array  # the number of steps of the run before that stage


class Terms:
    """Evaluates nodes, given a shape that bounds the noise's share and an amplitude.

    A node's *first* step is the one at which it reaches back to the step when the path is held.
    """

    def __init__(self, branching: MomentBranching, noise: Shape, amplitude: Amplitude) -> None:
        self.branching, self.noise, self.amplitude = branching, noise, amplitude
        self.held = branching.centre.held
        reach = np.nan_to_num(self._reach(branching.roots)).max()
        self.stages, self.levels = amplitude.stages(reach)

    def _length(self, nodes: MomentNodes, L: Array) -> Array:
        """Bound |row L|, over the margin."""
        error = nodes.row_error + gamma(L.shape[1]) * length_of(nodes.row)
        length = length_of(each_times(nodes.row, L, nodes.state)) + error * size_of(L)[nodes.state]
        return ABOVE * length / nodes.margin

    def _reach(self, nodes: MomentNodes) -> Array:
        return self._length(nodes, self.amplitude.shape.L)

    def _crossing(self, nodes: MomentNodes) -> Crossing:
        noisy = self.branching.ways.dynamics.G.any()
        unknown = self._length(nodes, self.noise.L) ** 2 * noisy
        known = (_deviation(nodes) / nodes.margin) ** 2
        return Crossing(known, unknown, self.noise.order, self.amplitude.shape.order)

    def at_amplitude(self, nodes: MomentNodes, amplitude: Array) -> Array:
        """Return the terms for one step."""
        crossing = self._crossing(nodes)
        reach = amplitude * self._reach(nodes)
        return nodes.weight * crossing.with_mean(reach, crossing.without_mean())

    def first(self, nodes: MomentNodes) -> Array:
        """Return the terms for the nodes' first steps, where the limit holds at those."""
        if self.held:
            terms = self.at_amplitude(nodes, self.amplitude.early[-1])
        else:
            room = nodes.gap[:, 0] - nodes.gap_error - self.branching.from_the_starts(nodes)
            terms = nodes.weight * np.where(
                room > 0, np.fmin(ndtr(-room / _deviation(nodes)), 1), 1
            )
        step = self.held + nodes.depth
        return terms * self.branching.count_steps(nodes.group, step, step)

    def as_leaves(self, nodes: MomentNodes) -> LeafTerms:
        """Return the terms for all later steps."""
        crossing, reach = self._crossing(nodes), self._reach(nodes)
        base, first = crossing.without_mean(), self.held + nodes.depth

        def term(level: float) -> Array:
            return nodes.weight * (base if level == 0 else crossing.with_mean(level * reach, base))

        fading = np.zeros(nodes.size)
        for begin, end, level in zip(self.stages, self.stages[1:], self.levels, strict=False):
            steps = self.branching.count_steps(nodes.group, first + begin, first + end - 1)
            if steps.any():
                fading += steps * term(level)
        waiting = first + self.stages[-1] - 1
        return LeafTerms(fading, term(self.levels[-1]), waiting)

    def whole(self, nodes: MomentNodes) -> Array:
        """Return the sum of the terms for all later steps."""
        leaves = self.as_leaves(nodes)
        steady = self.branching.count_steps(nodes.group, leaves.waiting + 1)
        return leaves.fading + steady * leaves.per_step

    def guess(self, nodes: MomentNodes) -> Array:
        """Return a part of `whole` that no split is likely to remove."""
        # A margin that bounded inputs have used up seldom comes back.
        used_up = 0.9 * self.branching.ways.drive.has_bounded
        tail = np.nan_to_num(ndtr(-nodes.margin / _deviation(nodes)), nan=used_up)
        steps = self.branching.count_steps(nodes.group, self.held + nodes.depth + 1)
        return nodes.weight * steps * tail


def _deviation(nodes: MomentNodes) -> Array:
    """Bound the standard deviation of the noise along each node's ways."""
    return ABOVE * (np.sqrt(nodes.known) + nodes.noise_error)
