"""A pair P and F, and the recheck that every such pair passes."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._loop._networked import NetworkedSystem
from .._tools import _checks as checks
from .._tools._checks import Array
from .._tools._display import Report, Reported, numbers_text
from ._model import AugmentedModel


class NoSolutionError(ValueError):
    """No ``P`` and ``F`` were found for the paper's inequalities.

    Parameters
    ----------
    message : str
        The cause, with its numbers.
    proven : bool, optional
        True if eigenvalues show that no solution exists, and False if a search merely failed.

    Examples
    --------
    >>> from control_ncs import published
    >>> try:
    ...     published.solve_assumption(ncs.NetworkedSystem(ct.ss(2, 1, 1, 0, dt=1)), K=0)
    ... except published.NoSolutionError as error:
    ...     print(error.proven)
    True
    """

    def __init__(self, message: str, proven: bool = False) -> None:
        super().__init__(message)
        self.proven = proven


class Solution(checks.Frozen, Reported):
    """A matrix ``P`` and a gain that satisfy the paper's Assumption 1.

    That is, ``P > 0`` and ``(A1 + A2)' P (A1 + A2) + variance A3' P A3 <= P``. The constructor
    checks this in NumPy, so it also serves to check a ``P`` from another solver.

    Parameters
    ----------
    net : NetworkedSystem
        As for `AugmentedModel`.
    K : array_like
        The gain of ``u = -K xhat``.
    P : array_like
        The barrier's matrix, ``kappa`` by ``kappa``. Its symmetric part is kept.
    deltas : sequence of float, optional
        Five weights that sum to 1, if the inequalities of `algorithm1` hold too.

    Attributes
    ----------
    F : ndarray
        The gain in the paper's sign, ``-K``.
    model : AugmentedModel
        The printed model with that gain.
    decay : float
        The least factor on the right-hand ``P`` for which the inequality holds; at most 1.

    Raises
    ------
    ValueError
        If an inequality does not hold.

    Examples
    --------
    >>> from control_ncs import published
    >>> net = ncs.NetworkedSystem(ct.ss(0.5, 1, 1, 0, dt=1))
    >>> found = published.solve_assumption(net, K=0.2)
    >>> published.Solution(net, found.K, 10 * found.P).decay <= 1
    True
    """

    model: AugmentedModel
    K: Array
    F: Array
    P: Array
    deltas: tuple[float, ...] | None
    decay: float

    def __init__(
        self, net: NetworkedSystem, K: ArrayLike, P: ArrayLike, deltas: ArrayLike | None = None
    ) -> None:
        model = AugmentedModel(net, K)
        given = checks.matrix("P", P, model.A1.shape, "the size of the augmented state")
        matrix = checks.array("P", (given + given.T) / 2)
        try:
            terms = relative_terms(model, matrix)
        except np.linalg.LinAlgError:
            raise ValueError("P must be positive definite; solve_assumption finds one") from None
        if not (decay := float(np.linalg.eigvalsh(terms.sum(axis=0))[-1])) <= 1:
            raise ValueError(
                f"P does not satisfy Assumption 1 with this K: the expected barrier can grow by a "
                f"factor of {decay:.9g} in a step; solve_assumption finds a P if there is one"
            )
        if deltas is not None:
            weights, needed = as_deltas(deltas), np.linalg.eigvalsh(terms)[:, -1]
            for i in np.flatnonzero(needed > weights):
                raise ValueError(
                    f"deltas[{i}] is {weights[i]:.9g}, but this P and K need {needed[i]:.9g}; "
                    "raise it, or leave deltas out"
                )
            deltas = tuple(weights.tolist())
        self._set(model=model, K=model.K, F=model.F, P=matrix, deltas=deltas, decay=decay)

    def _report(self) -> Report:
        rows = [
            ("F, for u = F xhat", numbers_text(self.F)),
            ("P", f"{len(self.P)} by {len(self.P)}"),
            ("decay", f"{self.decay:.9g}"),
        ]
        if self.deltas is not None:
            rows.append(("deltas", numbers_text(self.deltas)))
        return Report("Solution of Assumption 1", rows)


def as_deltas(deltas: ArrayLike) -> Array:
    """Check the weights of the five-way split."""
    weights = checks.distribution("deltas", checks.vector("deltas", deltas, 5))
    if not weights.all():
        raise ValueError(f"deltas must each be above 0; got {weights.tolist()}")
    return weights


def whitened(P: Array, *matrices: Array) -> list[Array]:
    """Return the matrices in coordinates where P is the identity; LinAlgError unless P > 0."""
    L = np.linalg.cholesky(P)
    return [np.linalg.solve(L, M.T @ L).T for M in matrices]


def relative_terms(model: AugmentedModel, P: Array) -> Array:
    """Return the five terms of Assumption 1, in coordinates where P is the identity.

    The largest eigenvalue of each is the least delta that it needs.
    """
    A1, A2, A3 = whitened(P, model.A1, model.A2, model.A3)
    cross = (A1.T @ A2 + A2.T @ A1) / 2
    return np.array([A1.T @ A1, cross, A2.T @ A2, cross, model.variance * A3.T @ A3])
