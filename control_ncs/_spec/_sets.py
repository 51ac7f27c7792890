"""Closed convex sets of states or inputs."""

from __future__ import annotations

import inspect
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._tools import _checks as checks
from .._tools._checks import Array
from ._derived import derived
from ._distance import proof_of_emptiness
from ._factors import Factor, factorise


class ConvexSet(checks.Frozen, ABC):
    """What `Box`, `Polytope` and `Ellipsoid` have in common."""

    dim: int

    @abstractmethod
    def _arguments(self) -> dict[str, Any]:
        """Return the constructor's arguments as lists."""

    @abstractmethod
    def _store(self, first: ArrayLike, second: ArrayLike, /) -> None:
        """Check the form of the constructor's arguments, and keep them."""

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

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**{name: value for name, value in state.items() if name != "_factor"})
        for name in self._arguments():  # pickle forgets this, and what is derived relies on it
            getattr(self, name).flags.writeable = False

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
        self._store(lower, upper)

    def _store(self, lower: ArrayLike, upper: ArrayLike) -> None:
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
        self._store(A, b)
        check_set_geometry(self)

    def _store(self, A: ArrayLike, b: ArrayLike) -> None:
        normals = np.atleast_2d(checks.array("A", A))
        if normals.ndim != 2 or not normals.size or not normals.any(axis=1).all():
            raise ValueError("A must be a matrix with one nonzero row per face of the Polytope")
        bounds = checks.vector("b", b, len(normals))
        for row in (*normals, bounds):
            _check_range("a face of the Polytope", row)
        self._set(A=normals, b=bounds, dim=normals.shape[1])

    def _arguments(self) -> dict[str, Any]:
        return {"A": self.A.tolist(), "b": self.b.tolist()}

    def _mirrored(self) -> ConvexSet:
        return restored_set(Polytope, A=-self.A, b=self.b)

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

    def __init__(self, center: ArrayLike, shape: ArrayLike) -> None:
        self._store(center, shape)
        check_set_geometry(self)

    def _store(self, center: ArrayLike, shape: ArrayLike) -> None:
        middle = checks.vector("center", center)
        matrix = checks.covariance("shape", shape, len(middle))
        _check_range("an axis or the center of the Ellipsoid", middle)
        self._set(center=middle, shape=matrix, dim=len(middle))

    def _arguments(self) -> dict[str, Any]:
        return {"center": self.center.tolist(), "shape": self.shape.tolist()}

    def _mirrored(self) -> ConvexSet:
        return restored_set(Ellipsoid, center=-self.center, shape=self.shape)

    def _contains(self, points: Array) -> NDArray[np.bool_]:
        return np.linalg.norm((points - self.center) @ factor_of(self).inverse.T, axis=-1) <= 1


@derived
def factor_of(region: Ellipsoid) -> Factor:
    """Return the Cholesky factor of the shape, or refuse one that is not positive definite."""
    for width in np.sqrt(np.diag(region.shape)):
        _check_range("an axis or the center of the Ellipsoid", np.array([width]))
    factor = factorise(region.shape)
    if factor is None:
        raise ValueError(
            "shape must be positive definite, but it is singular or has a negative eigenvalue; "
            "use a Box or a Polytope for a flat set"
        )
    return factor


@derived
def check_set_geometry(region: ConvexSet) -> None:
    """Refuse an empty polytope, or an ellipsoid whose shape is not positive definite."""
    if isinstance(region, Ellipsoid):
        factor_of(region)
    if isinstance(region, Polytope) and proof_of_emptiness(region.A, region.b) is not None:
        raise ValueError(
            "the Polytope is empty: no x has A x <= b; check the signs of A and b, and widen b a "
            "little if rounding has made the faces of a flat set cross"
        )


def restored_set(kind: type[ConvexSet], **arguments: ArrayLike) -> ConvexSet:
    """Make a set from its constructor's arguments, and leave `check_set_geometry` for later."""
    names = list(inspect.signature(kind).parameters)
    if set(arguments) != set(names):
        raise TypeError(f"a {kind.__name__} takes {' and '.join(names)}; got {list(arguments)}")
    region = kind.__new__(kind)
    region._store(*(arguments[name] for name in names))
    return region


def set_arguments(region: ConvexSet) -> dict[str, Any]:
    """Return the constructor's arguments as lists."""
    return region._arguments()


def mirrored(region: ConvexSet) -> ConvexSet:
    """Return the set of -x."""
    return region._mirrored()


def holds(region: ConvexSet, points: Array) -> NDArray[np.bool_]:
    """Do what `contains` does, without checking the points."""
    return region._contains(points)


def equilibrate(A: Array, b: Array) -> tuple[Array, Array, Array, Array]:
    """Rewrite A x <= b free of units, for solvers with absolute tolerances.

    Returns (rows, limits, units, norms): rows @ (x / units) <= limits, where each inequality has
    been divided by its norm. A face near 0 spoils the units, so the result may only propose.
    """
    units = np.ones(A.shape[1])
    for i, column in enumerate(A.T):
        if (used := (column != 0) & (b != 0)).any():
            units[i] = np.abs(b[used] / column[used]).min()
    norms = np.linalg.norm(A * units, axis=1)
    return A * units / norms[:, None], b / norms, units, norms
