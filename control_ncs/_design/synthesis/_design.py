"""A plant with trial gains, as the search needs it.

The search holds all gains in one matrix with a column per state: K, and below it L' if there is an
observer.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag

from ..._jump._noise import noise_factor
from ..._loop._binding import bind
from ..._loop._closed import Feedback
from ..._loop._equation import NO_SLOTS, Linear
from ..._loop._lowering import Lowering
from ..._loop._networked import NetworkedSystem
from ..._loop._observer import ObserverFeedback
from ..._loop._posing import problem_of
from ..._loop._wiring import Wiring, indexed
from ..._spec._safety import SafetySpec
from ..._tools._checks import Array, Indices


def gains_of(controller: Array | ObserverFeedback) -> Array:
    """Return a controller's gains as one matrix."""
    if isinstance(controller, ObserverFeedback):
        return np.vstack([controller.K, controller.L.T])
    return controller


def loop_with(net: NetworkedSystem, gains: Array) -> Feedback:
    """Close the loop with a matrix of gains."""
    K, rest = np.split(gains, [net.ninputs])
    return Feedback(net, ObserverFeedback(K, rest.T) if len(rest) else K)


class Design:
    """The problem at one matrix of gains, with the means to change them.

    A change of the gains is feedback around this loop. It reads the estimate and the observer's
    innovations, and adds to the command and to the observer's corrections: the problem's inputs.
    """

    def __init__(self, net: NetworkedSystem, gains: Array, spec: SafetySpec) -> None:
        self.net, self.gains, self.spec = net, gains, spec
        self.observes = len(gains) > net.ninputs
        loop = loop_with(net, gains)
        wiring = loop.wire()
        corrections = wiring.groups.get("correction", NO_SLOTS)
        self._stages = len(corrections) // net.nstates  # the places in which L acts
        for slots in corrections.reshape(self._stages, net.nstates):
            _add_input(wiring, slots)
        lowering = Lowering(wiring)
        self.problem = problem = problem_of(lowering, bind(loop, wiring, spec))
        self.state_sizes = problem.scale[: net.nstates]

        read = np.concatenate(
            [wiring.groups["estimate"], wiring.groups.get("innovation", NO_SLOTS)]
        )
        rows = lowering.distinct_steps.values[:, read][lowering.step_of_mode]
        by_state = rows[:, :, lowering.states] @ np.eye(lowering.size, len(problem.scale))
        by_noise = rows[:, :, lowering.noises] @ noise_factor(wiring.noise_covariance)
        # For each mode, what is read: from the problem's state and noise, and from its inputs.
        self.read = np.concatenate([by_state * problem.scale, by_noise], axis=2)
        self.through = rows[:, :, lowering.inputs]

    def at(self, gains: Array) -> Design:
        """Return the same plant and specification with other gains."""
        return Design(self.net, gains, self.spec)

    @property
    def input_sizes(self) -> Array:
        """The size of each input that moves the states by their typical size in one step."""
        effect = np.linalg.norm(self.net.B / self.state_sizes[:, None], axis=0)
        return 1 / np.where(effect > 0, effect, 1)

    @property
    def output_sizes(self) -> Array:
        """The typical size of each measurement."""
        squares = (self.net.C**2) @ self.state_sizes**2 + np.diag(self.net.measurement_noise)
        return np.sqrt(np.where(squares > 0, squares, 1))

    @property
    def units(self) -> Array:
        """The natural size of each of the gains."""
        of_K = self.input_sizes[:, None] / self.state_sizes
        of_L = self.state_sizes / self.output_sizes[:, None]
        return np.vstack([of_K, of_L]) if self.observes else of_K

    def feedback(self, gains: Array) -> Array:
        """Return the matrix from what is read to the inputs that gives the loop these gains."""
        of_K, of_L = np.split(gains - self.gains, [self.net.ninputs])
        return np.asarray(block_diag(-of_K, *[of_L.T] * self._stages))

    def gradient_by_gains(self, by_feedback: Array) -> Array:
        """Turn a gradient by the matrix of `feedback` into one by the gains."""
        (n, m), p = self.net.B.shape, self.net.noutputs
        if not self.observes:
            return -by_feedback
        blocks = by_feedback[m:, n:].reshape(self._stages, n, self._stages, p)
        return np.vstack([-by_feedback[:m, :n], np.einsum("aiaj->ji", blocks)])


def _add_input(wiring: Wiring, slots: Indices) -> None:
    """Give the wiring new inputs, which are added to the signals in these slots."""
    added = wiring.add_inputs(indexed(f"added to {slots[0]}", len(slots)))
    for i, old in enumerate(wiring.equations):
        if isinstance(old, Linear) and old.gain is not None and old.targets[0] == slots[0]:
            wiring.equations[i] = wiring.linear(slots, (old.gain, old.sources), (1, added))
