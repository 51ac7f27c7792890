"""The loop as a graph of channel states, in coordinates in which no step stretches much."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._jump._dynamics import Dynamics
from ..._problem._problem import Problem
from ..._tools._checks import Array, Indices
from .._rounding import UNIT, Inverses, gamma, product, size_of, spectral_norm

MAX_ENTRIES = 5_000_000  # in one matrix for each way


class Ways:
    """On each *way*, a source channel state draws a mode, which leads to a target state.

    The state is cut down to the entries that some limit depends on one step later or more. That
    drops the entries which only hold a signal for a limit, and would make a covariance singular.
    """

    def __init__(self, problem: Problem) -> None:
        whole = problem.dynamics
        self.problem, self.kept = problem, problem.influential
        A, G = whole.A[:, self.kept][:, :, self.kept], whole.G[:, self.kept]
        self.dynamics: Dynamics = replace(whole, A=A, G=G)
        self.drive = replace(problem.drive, B=problem.drive.B[:, self.kept])
        self.embed = problem.embed[self.kept]
        self.mode, self.source = np.nonzero(whole.choice)
        self.target, self.shares = whole.target[self.mode], whole.weights
        # Probabilities are raised by more than the error of a stationary distribution.
        raised = 1 + 1e-12 + 8 * len(A) ** 3 * UNIT
        self.flow = raised * self.shares[self.source] * whole.choice[self.mode, self.source]
        self.weight = self.flow / self.shares[self.target]  # of a way, given its target
        self.into = [np.flatnonzero(self.target == t) for t in range(len(self.shares))]
        self.count, self.states, self.size = len(self.mode), len(self.shares), len(self.kept)

    @property
    def obstacle(self) -> str:
        """Why the moment bound does not apply, or an empty string."""
        if self.count * self.size**2 > MAX_ENTRIES:
            return "the loop has too many modes and states for the moment bound"
        if not all(len(ways) for ways in self.into):
            return "the chain of modes does not start stationary"
        return ""


class Frame:
    """Each way's matrices for the state inv(F[s]) z, where s is the channel state.

    Any F is sound. A good one keeps `stretch` near 1, so that long products lose few digits.
    """

    def __init__(self, ways: Ways, F: Array, extra_noise: float = 0) -> None:
        """A search may add noise of a given deviation to every entry of z."""
        self.ways, self.F, self.inverses = ways, F, Inverses(F)
        A, G = ways.dynamics.A[ways.mode], ways.dynamics.G[ways.mode]
        if extra_noise:
            G = np.concatenate([G, extra_noise * np.eye(ways.size) + 0 * A], axis=2)
        self.A, A_error = self.inverses.apply(ways.target, *product(A, F[ways.source]))
        self.G, G_error = self.inverses.apply(ways.target, G, np.zeros(G.shape))
        # What a product with A or G adds to the error of a row of length 1.
        self.A_error = size_of(A_error) + gamma(ways.size) * size_of(self.A)
        self.G_error = size_of(G_error) + gamma(ways.size) * size_of(self.G)
        self.stretch = spectral_norm(self.A) + self.A_error
        self.G_size = size_of(self.G) + self.G_error

    def errors_after(
        self, way: Indices | int, size: Array, error: Array, noise_error: Array
    ) -> tuple[Array, Array]:
        """Carry the errors of rows of a given size, and of their noise, one step back."""
        return (
            error * self.stretch[way] + size * self.A_error[way],
            noise_error + error * self.G_size[way] + size * self.G_error[way],
        )
