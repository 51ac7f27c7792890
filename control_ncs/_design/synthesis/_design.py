"""A plant with a trial gain, as the search needs it."""

from __future__ import annotations

import numpy as np

from ..._loop._binding import bind
from ..._loop._closed import Feedback
from ..._loop._lowering import Lowering
from ..._loop._networked import NetworkedSystem
from ..._loop._posing import problem_of
from ..._spec._safety import SafetySpec
from ..._tools._checks import Array


class Design:
    """The problem at one gain. Its one input is an offset to the command."""

    def __init__(self, net: NetworkedSystem, K: Array, spec: SafetySpec) -> None:
        self.net, self.K, self.spec = net, K, spec
        loop = Feedback(net, K)
        lowering = Lowering(wiring := loop.wire())
        self.problem = problem = problem_of(lowering, bind(loop, wiring, spec))
        self.state_sizes = problem.scale[: net.nstates]
        rows = lowering.distinct_steps.values[0, wiring.groups["estimate"], lowering.states]
        # The prediction that the gain acts on, from the problem's state.
        self.estimate = rows @ np.eye(lowering.size, len(problem.scale)) * problem.scale

    def at(self, K: Array) -> Design:
        """Return the same plant and specification with another gain."""
        return Design(self.net, K, self.spec)
