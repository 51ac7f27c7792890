"""Markov jump linear systems."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._tools import _checks as checks
from .._tools._checks import Array, check_entries
from .._tools._display import Report, Reported, count_text, numbers_text
from .._tools._linalg import factor
from .._tools._markov import stationary
from .._tools._runtime import one_thread
from ._dynamics import Dynamics


class Moments(NamedTuple):
    """The exact mean and covariance of a state, from a `JumpSystem`.

    Parameters
    ----------
    mean, covariance : ndarray
        From `JumpSystem.moments`, their first axis is the step.
    """

    mean: Array
    covariance: Array

    def _report(self) -> Report:
        mean, covariance = np.asarray(self.mean), np.asarray(self.covariance)
        rows = [("shapes", f"mean {mean.shape}, covariance {covariance.shape}")]
        title = "Exact mean and covariance"
        if mean.ndim == 2:
            when = f" at step {len(mean) - 1}"
            title += f" at steps 0 to {len(mean) - 1}"
            mean, covariance = mean[-1], covariance[-1]
        else:
            when = ""
        deviations = np.sqrt(np.maximum(np.diag(np.atleast_2d(covariance)), 0))
        rows += [
            (f"mean{when}", numbers_text(mean)),
            (f"standard deviation{when}", numbers_text(deviations)),
        ]
        return Report(title, rows)

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()


class JumpSystem(checks.Frozen, Reported):
    """A Markov jump linear system, ``z[k+1] = A[i] z[k] + D[i] w[k]``.

    The mode ``i`` of each step is drawn from a Markov chain. The noise ``w`` has mean zero and is
    independent of the modes and of its own past.

    Parameters
    ----------
    A : array_like
        One square matrix per mode, or one number per mode for a scalar state.
    transition : array_like
        ``transition[i][j]`` is the probability that mode ``j`` follows mode ``i``, so rows sum
        to 1. A single row means independent modes.
    D : array_like, optional
        One noise matrix per mode, or one for all. The default is the identity.
    noise_covariance : float or array_like, optional
        Covariance of ``w`` per step; a scalar means ``scalar * I``. The default is the identity
        if `D` is given, and zero otherwise.
    initial_distribution : array_like, optional
        Probability of each mode at step 0. The default is the stationary distribution, or equal
        probabilities if the chain has several.

    Attributes
    ----------
    nstates, nmodes : int
        The number of states and of modes.

    Examples
    --------
    >>> jump = ncs.JumpSystem(A=[1.15, 0.1], transition=[[0.85, 0.15], [0.6, 0.4]])
    >>> round(jump.mean_square_radius(), 6)
    1.125187
    """

    A: Array
    D: Array
    transition: Array
    noise_covariance: Array
    initial_distribution: Array
    nstates: int
    nmodes: int

    def __init__(
        self,
        A: ArrayLike,
        transition: ArrayLike,
        D: ArrayLike | None = None,
        noise_covariance: ArrayLike | None = None,
        initial_distribution: ArrayLike | None = None,
    ) -> None:
        matrices = checks.array("A", A)
        if matrices.ndim == 1:
            matrices = matrices.reshape(-1, 1, 1)
        if matrices.ndim != 3 or matrices.shape[1] != matrices.shape[2] or not matrices.size:
            raise ValueError(
                f"A must be a list of square matrices, one per mode; got shape {matrices.shape}"
            )
        modes, n, _ = matrices.shape
        rows = checks.array("transition", transition)
        if rows.shape not in [(modes,), (modes, modes)]:
            raise ValueError(
                f"transition must have shape {(modes, modes)}, since A has {modes} modes; "
                f"got shape {rows.shape}"
            )
        chain = checks.transition_matrix("transition", np.broadcast_to(rows, (modes, modes)))
        noise = checks.array("D", np.eye(n) if D is None else D)
        if noise.ndim < 2 and n == 1:
            noise = noise.reshape(-1, 1, 1)
        if noise.shape[:-1] not in [(n,), (1, n), (modes, n)]:
            raise ValueError(
                f"D must be one matrix with {n} rows, or {modes} of them; got shape {noise.shape}"
            )
        if noise_covariance is None:
            noise_covariance = float(D is not None)
        if initial_distribution is None:
            weights = stationary(chain)
            initial_distribution = np.full(modes, 1 / modes) if weights is None else weights
        initial = checks.vector("initial_distribution", initial_distribution, modes)
        self._set(
            A=matrices,
            transition=chain,
            D=np.broadcast_to(noise, (modes, n, noise.shape[-1])),
            noise_covariance=checks.covariance(
                "noise_covariance", noise_covariance, noise.shape[-1]
            ),
            initial_distribution=checks.distribution("initial_distribution", initial),
            nstates=n,
            nmodes=modes,
        )

    def mean_square_radius(self) -> float:
        """Compute the spectral radius of the map from ``E[z z']`` to its next value.

        Returns
        -------
        float
            Below 1 if and only if the system is mean-square stable. With one mode it is the
            *square* of the largest pole's size. A radius within rounding of 1 is returned as
            exactly 1: the system is *marginal*.
        """
        return dynamics_of(self).radius()

    @np.errstate(over="ignore", invalid="ignore")
    def moments(self, steps: int, initial_state: ArrayLike | None = None) -> Moments:
        """Compute the exact mean and covariance of the state over time.

        Parameters
        ----------
        steps : int
            The number of steps.
        initial_state : array_like, optional
            The state at step 0, by default zero. A shorter vector is padded with zeros, so the
            plant's state will do for the result of `NetworkedSystem.augment`.

        Returns
        -------
        mean : ndarray
            Shaped ``(steps + 1, nstates)``.
        covariance : ndarray
            Shaped ``(steps + 1, nstates, nstates)``.
        """
        steps, n = checks.whole("steps", steps), self.nstates
        check_entries((steps + 1) * n * n, "the covariances", "use fewer steps")
        given = checks.vector("initial_state", 0 if initial_state is None else initial_state)
        if len(given) > n:
            raise ValueError(f"initial_state must have at most {n} entries; got {len(given)}")
        z = np.pad(given, (0, n - len(given)))
        pairs = dynamics_of(self).moments(z, np.outer(z, z), steps)
        mean, second = map(np.array, zip(*pairs, strict=True))
        return Moments(mean, second - mean[:, :, None] * mean[:, None, :])

    @one_thread()
    def steady_state(self) -> Moments:
        """Compute the limits of the mean and covariance, averaged over time if modes cycle.

        Returns
        -------
        mean : ndarray
            Zero, shaped ``(nstates,)``.
        covariance : ndarray
            Shaped ``(nstates, nstates)``.

        Raises
        ------
        ValueError
            If the system is not mean-square stable.
        """
        if (radius := self.mean_square_radius()) >= 1:
            raise ValueError(
                f"there is no steady state: the mean-square radius is {radius:.6g}, "
                f"{'which is marginal' if radius == 1 else 'not below 1'}; "
                "use moments(steps) for a finite time"
            )
        dynamics = dynamics_of(self)
        # A chain that rests half the time has the same averages and cannot cycle.
        limit = (np.eye(len(dynamics.weights)) + dynamics.into @ dynamics.choice) / 2
        for _ in range(60):
            limit = limit @ limit
            limit /= limit.sum(axis=0)
        zero = np.zeros(self.nstates)
        *_, (_, early) = dynamics.moments(zero, np.outer(zero, zero), self.nstates + 1)
        scale = np.sqrt(np.where(np.diag(early) > 0, np.diag(early), 1.0))
        balanced = dynamics.scaled(scale)
        T = balanced.whitening()
        white = balanced.transformed(T)
        covariance = T @ white.solve(white.injection(limit @ dynamics.weights)).sum(axis=0) @ T.T
        if not np.isfinite(covariance).all():
            raise ValueError(
                f"the steady state did not converge at a mean-square radius of {radius:.9g}; "
                "use moments(steps) for a finite time"
            )
        return Moments(zero, covariance * np.outer(scale, scale))

    def _report(self) -> Report:
        noises = count_text(len(self.noise_covariance), "noise")
        rows = [
            ("equation", f"z[k+1] = A[mode] z[k] + D[mode] w[k], with {noises} in w"),
            ("chance of each mode at step 0", numbers_text(self.initial_distribution)),
        ]
        return Report(f"JumpSystem: {size_text(self)}", rows)


def size_text(jump: JumpSystem) -> str:
    """Say how many states and modes a jump system has."""
    memory = "independent" if (jump.transition == jump.transition[0]).all() else "Markov"
    return f"{count_text(jump.nstates, 'state')}, {count_text(jump.nmodes, f'{memory} mode')}"


def dynamics_of(jump: JumpSystem) -> Dynamics:
    """Return a jump system in the form that the analyses use."""
    G = jump.D @ factor(jump.noise_covariance)
    return Dynamics.from_chain(jump.A, G, jump.transition, jump.initial_distribution)
