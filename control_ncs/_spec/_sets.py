"""Closed convex sets of states or inputs."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import linprog

from .._tools import _checks as checks
from .._tools._checks import Array


class ConvexSet(checks.Frozen, ABC):
    """What `Box`, `Polytope` and `Ellipsoid` have in common."""

    dim: int

    @abstractmethod
    def _arguments(self) -> dict[str, Any]:
        """Return the constructor's arguments as lists."""

    @abstractmethod
    def _shifted(self, origin: Array) -> ConvexSet:
        """Return the set of x - origin."""

    @abstractmethod
    def _mirrored(self) -> ConvexSet:
        """Return the set of -x."""

    @abstractmethod
    def _contains(self, points: Array) -> NDArray[np.bool_]:
        """Test points, whose last axis is the coordinate."""

    def contains(self, points: ArrayLike) -> NDArray[np.bool_]:
        """Tell which points lie in the set, its boundary included.

        Parameters
        ----------
        points : array_like
            One point, or many with the coordinate as the last axis.

        Returns
        -------
        bool or ndarray of bool
        """
        values = np.atleast_1d(checks.array("points", points))
        if values.shape[-1] != self.dim:
            raise ValueError(
                f"points must have {self.dim} coordinates on the last axis; got {values.shape}"
            )
        return self._contains(values)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(str, self._arguments().values()))})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ConvexSet) and self._arguments() == other._arguments()

    def __hash__(self) -> int:
        return hash((type(self), self.dim))


def _check_range(what: str, values: Array) -> None:
    """Refuse sizes whose fourth powers would underflow or overflow."""
    size = np.abs(values[np.isfinite(values)]).max(initial=0)
    if size and not 1e-60 < size < 1e60:
        raise ValueError(
            f"{what} has the size {size:.3g}, outside 1e-60 to 1e60; change the units, or use "
            "np.inf in a Box for no limit"
        )


class Box(ConvexSet):
    """The set ``lower <= x <= upper``.

    Parameters
    ----------
    lower : array_like
        Lower bounds; ``-np.inf`` means none.
    upper : array_like
        Upper bounds; ``np.inf`` means none. Equal bounds make a single value.

    Examples
    --------
    >>> ncs.Box([-1, -np.inf], [1, 2]).contains([[0, -50], [0, 3]])
    array([ True, False])
    """

    lower: Array
    upper: Array

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        low = checks.vector("lower", lower, infinite=True)
        high = checks.vector("upper", upper, len(low), infinite=True)
        for i in np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf)):
            raise ValueError(
                f"the Box is empty: no number lies from lower[{i}] = {low[i]:g} to "
                f"upper[{i}] = {high[i]:g}; give all lower bounds first, then all upper bounds"
            )
        for pair in np.column_stack([low, high]):
            _check_range("a bound of the Box", pair)
        self._set(lower=low, upper=high, dim=len(low))

    def _arguments(self) -> dict[str, Any]:
        return {"lower": self.lower.tolist(), "upper": self.upper.tolist()}

    def _shifted(self, origin: Array) -> Box:
        return Box(self.lower - origin, self.upper - origin)

    def _mirrored(self) -> Box:
        return Box(-self.upper, -self.lower)

    def _contains(self, points: Array) -> NDArray[np.bool_]:
        return np.all((points >= self.lower) & (points <= self.upper), axis=-1)


class Polytope(ConvexSet):
    """The set ``A x <= b``, which may be unbounded.

    Parameters
    ----------
    A : array_like
        One row per face.
    b : array_like
        One bound per face.

    Examples
    --------
    >>> triangle = ncs.Polytope([[-1, 0], [0, -1], [1, 1]], [0, 0, 1])
    >>> triangle.contains([[0.2, 0.2], [1, 1]])
    array([ True, False])
    """

    A: Array
    b: Array

    def __init__(self, A: ArrayLike, b: ArrayLike) -> None:
        normals = np.atleast_2d(checks.array("A", A))
        if normals.ndim != 2 or not normals.size or not normals.any(axis=1).all():
            raise ValueError("A must be a matrix with one nonzero row per face of the Polytope")
        bounds = checks.vector("b", b, len(normals))
        for row in (*normals, bounds):
            _check_range("a face of the Polytope", row)
        rows, limits, _, _ = equilibrate(normals, bounds)
        if linprog(np.zeros(rows.shape[1]), rows, limits, bounds=(None, None)).status == 2:
            raise ValueError("the Polytope is empty: no x has A x <= b; check the signs of A and b")
        self._set(A=normals, b=bounds, dim=normals.shape[1])

    def _arguments(self) -> dict[str, Any]:
        return {"A": self.A.tolist(), "b": self.b.tolist()}

    def _shifted(self, origin: Array) -> Polytope:
        return Polytope(self.A, self.b - self.A @ origin)

    def _mirrored(self) -> Polytope:
        return Polytope(-self.A, self.b)

    def _contains(self, points: Array) -> NDArray[np.bool_]:
        return np.all(points @ self.A.T <= self.b, axis=-1)


class Ellipsoid(ConvexSet):
    """The set ``(x - center)' inv(shape) (x - center) <= 1``.

    Parameters
    ----------
    center : array_like
        The centre.
    shape : float or array_like
        A positive definite matrix whose eigenvalues are the *squared* semi-axes. A scalar is the
        squared radius of a ball.

    Examples
    --------
    >>> ncs.Ellipsoid([0, 0], np.diag([2**2, 1**2])).contains([[1.9, 0], [0, 1.1]])
    array([ True, False])
    """

    center: Array
    shape: Array
    _factor: Array

    def __init__(self, center: ArrayLike, shape: ArrayLike) -> None:
        middle = checks.vector("center", center)
        matrix = checks.covariance("shape", shape, len(middle))
        try:
            factor = np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            raise ValueError(
                "shape must be positive definite, but it is singular; use a Box for a flat set"
            ) from None
        for row in (*factor, middle):
            _check_range("an axis or the center of the Ellipsoid", row)
        self._set(center=middle, shape=matrix, dim=len(middle), _factor=factor)

    def _arguments(self) -> dict[str, Any]:
        return {"center": self.center.tolist(), "shape": self.shape.tolist()}

    def _shifted(self, origin: Array) -> Ellipsoid:
        return Ellipsoid(self.center - origin, self.shape)

    def _mirrored(self) -> Ellipsoid:
        return Ellipsoid(-self.center, self.shape)

    def _contains(self, points: Array) -> NDArray[np.bool_]:
        return np.linalg.norm((points - self.center) @ np.linalg.inv(self._factor).T, axis=-1) <= 1


def equilibrate(A: Array, b: Array) -> tuple[Array, Array, Array, Array]:
    """Rewrite A x <= b free of units, for solvers with absolute tolerances.

    Returns (rows, limits, units, norms): rows @ (x / units) <= limits, where each inequality has
    been divided by its norm.
    """
    units = np.ones(A.shape[1])
    for i, column in enumerate(A.T):
        if (used := (column != 0) & (b != 0)).any():
            units[i] = np.abs(b[used] / column[used]).min()
    norms = np.linalg.norm(A * units, axis=1)
    return A * units / norms[:, None], b / norms, units, norms
