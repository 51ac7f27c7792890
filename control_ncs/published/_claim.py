"""Algorithm 2: the level sets and the probability, by the printed formulas."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._spec._halfspaces import separate
from .._spec._hull import hull_of
from .._spec._safety import SafetySpec, check_set, initial_hull
from .._spec._sets import ConvexSet
from .._tools import _checks as checks
from .._tools._checks import Array
from .._tools._display import Report, Reported
from ._solution import Solution


@dataclass(frozen=True, eq=False, repr=False)
class Claim(Reported):
    """What the paper's formulas give; the result of `algorithm2`.

    This is not a certificate for the networked loop, and has no ``risk`` or ``probability``. Use
    `control_ncs.barrier_verify` for one.

    Parameters
    ----------
    solution : Solution
        The ``P`` and the gain that the formulas were applied to.
    eta : float
        The level of the initial set.
    betas : tuple of float
        The level of each unsafe region.
    c : float
        What the noise adds to the barrier at each step.
    horizon : int
        The number of steps, ``T``.

    Examples
    --------
    >>> from control_ncs import published
    >>> solution = published.solve_assumption(ncs.NetworkedSystem(ct.ss(0.5, 1, 1, 0, dt=1)), K=0)
    >>> spec = ncs.SafetySpec(ncs.Box(-1, 1), unsafe=ncs.Box(2, 3), horizon=20)
    >>> claim = published.algorithm2(solution, spec, U=ncs.Box(-5, 5))
    >>> claim.xi > 1, claim.claimed_probability
    (True, 0.0)
    """

    solution: Solution
    eta: float
    betas: tuple[float, ...]
    c: float
    horizon: int

    @property
    def K(self) -> Array:
        """The gain of ``u = -K xhat``."""
        return self.solution.K

    @property
    def F(self) -> Array:
        """The gain in the paper's sign, ``-K``."""
        return self.solution.F

    @property
    def beta(self) -> float:
        """The least of `betas`, which is the level of all unsafe regions together."""
        return min(self.betas)

    @property
    def xi(self) -> float:
        """The ratio ``(eta + c T) / beta``, which may be above 1."""
        return (self.eta + self.c * self.horizon) / self.beta if self.beta else np.inf

    @property
    def claimed_probability(self) -> float:
        """The paper's probability of safety, ``1 - xi``, or 0 if that is negative."""
        return max(0.0, 1 - self.xi)

    def _report(self) -> Report:
        names = ("claimed_probability", "xi", "eta", "beta", "c")
        rows = [(name, f"{getattr(self, name):.6g}") for name in names]
        return Report("Claim by the printed formulas, not a certificate", rows)


def algorithm2(solution: Solution, spec: SafetySpec, U: ConvexSet) -> Claim:
    """Compute the level sets and the claimed probability of the paper's Algorithm 2.

    ``eta`` is the largest eigenvalue of ``P`` times the largest ``|Z|^2`` with every state and
    estimate in the initial set and every input and command in `U`. Each ``beta`` is the smallest
    eigenvalue times the least ``|Z|^2`` with every state and estimate in that unsafe region.
    ``c`` is the trace of ``D' P D`` times the covariance of the stacked noises.

    Parameters
    ----------
    solution : Solution
        From `algorithm1`, which is the paper's first step, or `alternate` or `solve_assumption`.
    spec : SafetySpec
        Gives the initial set, the unsafe regions and the horizon. The paper has no counterpart
        of ``safe`` or ``inputs``, so they are refused.
    U : Box, Polytope or Ellipsoid
        The bounded set of inputs, which the paper leaves open. As in the paper, nothing checks
        that the commands stay in it.

    Returns
    -------
    Claim

    Notes
    -----
    If the initial set or `U` is an ellipsoid that is not centred on zero, ``eta`` uses an upper
    bound on the largest ``|Z|^2``.

    Examples
    --------
    >>> from control_ncs import published
    >>> plant, link = ct.ss(0.3, 1, 1, 0, dt=1), ncs.Channel(loss=0.01)
    >>> net = ncs.NetworkedSystem(plant, ncs.Channel(1, loss=0.05), link, process_noise=0.01)
    >>> spec = ncs.SafetySpec(ncs.Box(-0.2, 0.2), unsafe=ncs.Box(5, 6), horizon=20)
    >>> solution = published.solve_assumption(net, K=0.1)
    >>> round(published.algorithm2(solution, spec, U=ncs.Box(-0.5, 0.5)).claimed_probability, 2)
    0.97
    """
    if not isinstance(solution, Solution):
        raise TypeError(
            f"solution must be a published.Solution, not a {type(solution).__name__}; "
            "algorithm1, alternate and solve_assumption return one"
        )
    checks.instance("spec", spec, SafetySpec)
    check_set("U", U)
    if spec.safe is not None or spec.inputs is not None:
        raise ValueError(
            "spec has safe or inputs, which the paper's formulas do not enforce; give only "
            "unsafe regions, as with spec.with_(safe=None, inputs=None)"
        )
    blocks, (n, m) = solution.model._blocks, solution.model.net.B.shape
    for name, dim, size, what in [("spec", spec.initial.dim, n, "state"), ("U", U.dim, m, "input")]:
        if dim != size:
            raise ValueError(f"{name} must have {size} coordinates, one per {what}; it has {dim}")
    try:
        largest_input = hull_of(U).quadratic(np.eye(m))
    except ValueError as error:
        raise ValueError(str(error).replace("initial", "U")) from None
    largest_start = initial_hull(spec).quadratic(np.eye(n))
    states, inputs = blocks.tau + 3, 2 * blocks.tau + 3
    # The inverse gives the smallest eigenvalue accurately also when P is badly scaled.
    L = np.linalg.cholesky(solution.P)
    largest, smallest = np.linalg.norm(L, 2) ** 2, np.linalg.norm(np.linalg.inv(L), 2) ** -2
    return Claim(
        solution,
        eta=float(largest * (states * largest_start + inputs * largest_input)),
        betas=tuple(
            float(smallest * (states * _least_square(region) + inputs * _least_square(U)))
            for region in spec.unsafe
        ),
        c=float(np.trace(blocks.D.T @ solution.P @ blocks.D @ blocks.noise_covariance)),
        horizon=spec.horizon,
    )


def _least_square(region: ConvexSet) -> float:
    """Return the least |x|^2 over the region."""
    origin = np.zeros(region.dim)
    if region.contains(origin):
        return 0.0
    h, b = (part.sum(axis=0) for part in separate(region, origin, np.eye(region.dim)))
    return float(b**2 / (h @ h)) if b > 0 else 0.0
