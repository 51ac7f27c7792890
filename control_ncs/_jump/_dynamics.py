"""A jump linear system in the form that the analyses use, and its second-moment map.

Modes whose rows of the transition matrix are equal have the same future, so they are merged into
one *channel state*. Independent modes have a single channel state. At each step the channel state
draws a mode, and the mode determines the next channel state.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import matrix_balance
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, lgmres

from .._tools._checks import Array, Indices, SizeError
from .._tools._linalg import mix, pack, packed_size, squared, transposed, unpack
from .._tools._markov import distinct
from .._tools._runtime import one_thread, progress
from ._whitening import in_coordinates, whitening

# The second-moment map is written out as a matrix up to this size, and iterated beyond it.
_DENSE_SIZE = 400
_FALLBACK_SIZE = 3000
_PASS_STEPS, _MOST_PASSES = 500, 40  # of the power iteration, if all else fails
MAX_WORK = 20_000_000
# A radius this close to 1 is marginal. One within the second distance may be, if it is sensitive.
MARGINAL, NEARLY_MARGINAL = 1e-9, 2e-3
_NUDGE = 2e-15
# Each probability comes from products and sums of positive numbers, so its error is relative. This
# allows for 2,000 roundings. An inequality that must hold at every step leaves that much room.
PROBABILITY_ERROR = 2.0**-42


def check_size(states: int, modes: int) -> None:
    """Refuse a system whose second moments would take minutes."""
    if (work := modes * states**3) > MAX_WORK:
        raise SizeError(
            f"the loop has {states} states and {modes} modes, and modes * states^3 = "
            f"{work:.2g} is above the limit of {MAX_WORK:.0e}; shorten the delay by sampling "
            "more slowly (simulate and estimate_risk have no such limit)"
        )


def instability(radius: float) -> str:
    """Say what is wrong with a mean-square radius of 1 or more."""
    if radius <= 1 + MARGINAL:
        return "the loop is marginal (its mean-square radius is 1, to within rounding)"
    digits = 6 if radius > 1.0001 else 11
    return f"the loop is mean-square unstable (radius {radius:.{digits}g})"


@dataclass(frozen=True, eq=False)
class Dynamics:
    """z[k+1] = A[i] z[k] + G[i] w[k], where w is standard normal and i is the mode.

    Moments are stacks with one entry per channel state c, such as E[z z' 1{state = c}].
    """

    A: Array  # (modes, n, n)
    G: Array  # (modes, n, noises)
    choice: Array  # (modes, channel states): probability of each mode in each channel state
    target: Indices  # (modes,): the channel state after each mode
    weights: Array  # (channel states,): their distribution at step 0

    @classmethod
    def from_chain(cls, A: Array, G: Array, transition: Array, initial: Array) -> Dynamics:
        """Merge modes into channel states; a start that is not stationary gets one of its own."""
        if np.allclose(initial @ transition, initial, rtol=1e-11, atol=0):
            first, target = distinct(transition)
            return cls(A, G, transition[first].T, target, np.eye(len(first))[:, target] @ initial)
        rows = np.vstack([transition, initial])
        first, state = distinct(rows)
        return cls(A, G, rows[first].T, state[:-1], np.eye(len(first))[state[-1]])

    @property
    def size(self) -> int:
        """The number of entries of z."""
        return self.A.shape[1]

    @cached_property
    def into(self) -> Array:
        """The (channel states, modes) matrix with a 1 where the mode leads to the state."""
        return (np.arange(len(self.weights))[:, None] == self.target).astype(float)

    @cached_property
    def Q(self) -> Array:
        """The covariance that each mode's noise adds."""
        return self.G @ transposed(self.G)

    def reversed(self) -> tuple[Array, Array]:
        """Return P(channel state | its mode) and P(mode | next channel state), if stationary."""
        joint = self.choice * self.weights
        entering = self.into * joint.sum(axis=1)
        return joint / joint.sum(axis=1)[:, None], entering / entering.sum(axis=1)[:, None]

    def scaled(self, scale: Array) -> Dynamics:
        """Return the dynamics of z / scale."""
        return replace(self, A=self.A * scale / scale[:, None], G=self.G / scale[:, None])

    def whitening(self) -> Array:
        """Return a change of coordinates that makes balanced dynamics well conditioned."""
        return whitening(self.A, self.choice @ self.weights)

    def transformed(self, T: Array) -> Dynamics:
        """Return the dynamics of inv(T) z, for a lower triangular T."""
        A, G = in_coordinates(T, self.A, square=True), in_coordinates(T, self.G, square=False)
        return replace(self, A=A, G=G)

    def mean_step(self, mean: Array) -> Array:
        """Advance first moments, shaped (channel states, n, columns)."""
        return mix(self.into, self.A @ mix(self.choice, mean))

    def step(self, S: Array) -> Array:
        """Advance second moments without noise."""
        return mix(self.into, self.A @ mix(self.choice, S) @ transposed(self.A))

    def adjoint(self, P: Array) -> Array:
        """Return the matrices of E[z[k+1]' P z[k+1] | z[k], channel state], without noise."""
        return mix(self.choice.T, transposed(self.A) @ P[self.target] @ self.A)

    def injection(self, weights: Array) -> Array:
        """Return what one step's noise adds to the second moments."""
        return mix(self.into * (self.choice @ weights), self.Q)

    def moments(
        self, mean: Array, second: Array, steps: int, push: Callable[[int], Array] | None = None
    ) -> Iterator[tuple[Array, Array]]:
        """Yield E[z] and E[z z'] at steps 0 to `steps`, from their values at step 0.

        `push(k)`, shaped (modes, n, 1), is what inputs add to z[k+1] in each mode.
        """
        weights = self.weights
        first: Array = weights[:, None, None] * mean[:, None]
        S: Array = weights[:, None, None] * second
        for k in range(steps + 1):
            yield first.sum(axis=0)[:, 0], S.sum(axis=0)
            moved = self.A @ mix(self.choice, first)
            S = self.step(S) + self.injection(weights)
            if push is not None:
                added = (self.choice @ weights)[:, None, None] * push(k)
                cross = (moved + added / 2) @ transposed(push(k))
                moved, S = moved + added, S + mix(self.into, cross + transposed(cross))
            first, weights = mix(self.into, moved), self.into @ self.choice @ weights

    def balance(self) -> Array:
        """Return powers of two that give the rows and columns of A similar sizes."""
        return matrix_balance(np.abs(self.A).sum(axis=0), permute=False, separate=True)[1][0]

    @one_thread()
    def radius(self) -> float:
        """Return the spectral radius of `step`, and exactly 1 if it is within rounding of 1."""
        radius = self._computed_radius()
        gap = abs(radius - 1)
        if MARGINAL < gap < NEARLY_MARGINAL and gap <= self.radius_error(radius):
            return 1.0
        return 1.0 if gap <= MARGINAL else radius

    def radius_error(self, radius: float) -> float:
        """Estimate how far rounding may have moved the computed radius.

        Repeated eigenvalues move far more than the entries do, so this measures by how much.
        """
        nudges = np.random.default_rng(0).choice([-_NUDGE, _NUDGE], self.A.shape[1:])
        moved = (replace(self, A=self.A * (1 + sign * nudges)) for sign in (1, -1))
        return 4 * max(abs(one._computed_radius() - radius) for one in moved)

    def _computed_radius(self) -> float:
        # The radius of a block triangular system is that of its worst diagonal block. Splitting
        # it also sheds delay lines, whose defective eigenvalues rounding would scatter.
        count, block = connected_components(self.A.any(axis=0), connection="strong")
        radii = [0.0]
        for kept in (np.flatnonzero(block == i) for i in range(count)):
            part = replace(self, A=self.A[:, kept][:, :, kept], G=self.G[:, kept])
            if part.A.any():
                radii.append(part.scaled(part.balance())._block_radius())
        return max(radii)

    def solve(self, Q: Array, *, adjoint: bool = False) -> Array:
        """Return S with S = step(S) + Q, or with `adjoint` in place of `step`; NaN on failure.

        The result means something only if the radius is below 1, and needs balanced states.
        """
        n, b = self.size, pack(Q).ravel()
        if self._unknowns > _DENSE_SIZE:
            apply = self._operator(adjoint)
            system = LinearOperator(apply.shape, lambda x: x - apply @ x, dtype=float)
            x, failed = lgmres(system, b, rtol=1e-11, inner_m=200, maxiter=5)
            residual = np.linalg.norm(system @ x - b)
            if not failed or residual <= 1e-12 * np.linalg.norm(x):
                return unpack(x.reshape(len(Q), -1), n)
            if self._unknowns > _FALLBACK_SIZE:
                return np.full(Q.shape, np.nan)
        try:
            x = np.linalg.solve(np.eye(len(b)) - self._matrix(adjoint), b)
        except np.linalg.LinAlgError:
            return np.full(Q.shape, np.nan)
        return unpack(x.reshape(len(Q), -1), n)

    @property
    def _unknowns(self) -> int:
        return len(self.weights) * packed_size(self.size)

    def _matrix(self, adjoint: bool) -> Array:
        states, size = len(self.weights), packed_size(self.size)
        result = np.zeros((states, size, states, size))
        for A, shares, target in zip(self.A, self.choice, self.target, strict=True):
            L = squared(A.T if adjoint else A)
            for source in np.flatnonzero(shares):
                row, column = (source, target) if adjoint else (target, source)
                result[row, :, column] += shares[source] * L
        return result.reshape(self._unknowns, -1)

    def _operator(self, adjoint: bool) -> LinearOperator:
        step, states = self.adjoint if adjoint else self.step, len(self.weights)
        return LinearOperator(
            (self._unknowns, self._unknowns),
            lambda x: pack(step(unpack(x.reshape(states, -1), self.size))).ravel(),
            dtype=float,
        )

    def _block_radius(self) -> float:
        if (self.A[0] == self.A).all():
            return float(np.abs(np.linalg.eigvals(self.A[0])).max() ** 2)
        check_size(self.size, len(self.A))
        T = self.whitening()
        return (self.transformed(T) if np.linalg.cond(T) > 1e3 else self)._conditioned_radius()

    def _conditioned_radius(self) -> float:
        if self._unknowns <= _DENSE_SIZE:
            return float(np.abs(np.linalg.eigvals(self._matrix(False))).max())
        # Long delays put many eigenvalues near the largest, and a power of the map spreads them.
        operator, power = self._operator(False), self.size // 2 + 1
        x, growth = np.tile(pack(np.eye(self.size)), len(self.weights)), 1.0
        for _ in range(2 * power):
            x = operator @ (x / np.linalg.norm(x))
            if not x.any():
                return 0.0
            growth *= float(np.linalg.norm(x)) ** (0.5 / power)
        spread = (operator / growth) ** power
        try:
            with progress("mean-square radius", 100) as advance:

                def apply(x: Array) -> Array:
                    advance(1)
                    return spread @ x

                # The map preserves semidefiniteness, so its radius is its rightmost eigenvalue.
                counted = LinearOperator(spread.shape, apply, dtype=float)
                values = eigs(counted, 1, which="LR", v0=x, ncv=24, maxiter=20, tol=1e-9)[0]
        except ArpackError:
            if self._unknowns > _FALLBACK_SIZE:
                return self._clustered_radius(unpack(x.reshape(len(self.weights), -1), self.size))
            return float(np.abs(np.linalg.eigvals(self._matrix(False))).max())
        return growth * float(np.abs(values[0])) ** (1 / power)

    def _clustered_radius(self, generic: Array) -> float:
        """Iterate from the slowest motion of the mean, and a little of some `generic` moments.

        Many nearly equal poles, as of a chain of equal lags, defeat Arnoldi's method. If chance
        mattered much to them, one eigenvalue would stand out, so that motion is a close guess.
        """
        states, n = len(self.weights), self.size
        if states * n <= _FALLBACK_SIZE:
            mean_map = np.einsum("tm,ms,mij->tisj", self.into, self.choice, self.A, optimize=True)
            poles, motions = np.linalg.eig(mean_map.reshape(states * n, -1))
            slowest = motions[:, np.argmax(np.abs(poles))].reshape(states, n, 1)
            sizes = np.linalg.norm(slowest, axis=1, keepdims=True) + 1e-300
            S = (slowest @ transposed(slowest.conj())).real / sizes
            S, rate = S / np.abs(S).max() + 1e-6 * generic / np.abs(generic).max(), np.nan
            for _ in range(_MOST_PASSES):
                logs = []
                for _ in range(_PASS_STEPS):
                    S = self.step(S / np.einsum("cii->", S))
                    logs.append(np.log(np.einsum("cii->", S)))
                rate, previous = float(np.exp(np.mean(logs))), rate
                if abs(rate - previous) <= 1e-7 * rate:
                    return rate
        raise SizeError(
            f"the mean-square radius did not converge for {n} states and {len(self.A)} modes; "
            "shorten the delays or simplify the links"
        )
