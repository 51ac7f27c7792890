"""What it means for a loop to be safe."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._tools import _checks as checks
from .._tools._checks import Array
from ._derived import derived
from ._halfspaces import faces
from ._hull import Hull, hull_of
from ._relations import inside, separator
from ._sets import ConvexSet, Ellipsoid, check_set_geometry
from ._shift import shifted

MAX_HORIZON = 100_000


class SafetySpec(checks.Frozen):
    """Where a loop starts, where it must not go, and for how long.

    A run *violates* the specification if any of the states 0 to `horizon` lies in an unsafe set or
    outside `safe`, or if any of the commands 0 to ``horizon - 1`` lies outside `inputs`. Sets are
    in deviations from the operating point; see `shifted`.

    Parameters
    ----------
    initial : Box, Polytope or Ellipsoid
        A bounded set of starts that does not touch the bad region.
    unsafe : set or list of sets, optional
        Convex sets that the state must never enter.
    safe : Box, Polytope or Ellipsoid, optional
        A set that the state must never leave.
    inputs : Box, Polytope or Ellipsoid, optional
        A set that every command must stay in. If it contains 0, a certificate also holds for an
        actuator that saturates there.
    horizon : int
        The number of steps, at most 100,000.

    Examples
    --------
    >>> spec = ncs.SafetySpec(ncs.Box(21, 22), safe=ncs.Box(17, 29), horizon=10)
    >>> spec.shifted(state=20).safe
    Box([-3.0], [9.0])
    """

    initial: ConvexSet
    unsafe: tuple[ConvexSet, ...]
    safe: ConvexSet | None
    inputs: ConvexSet | None
    horizon: int
    _input_shifted: bool

    def __init__(
        self,
        initial: ConvexSet,
        unsafe: ConvexSet | Iterable[ConvexSet] | None = None,
        safe: ConvexSet | None = None,
        inputs: ConvexSet | None = None,
        *,
        horizon: int,
    ) -> None:
        self._store(initial, unsafe, safe, inputs, horizon)
        geometry(self)

    def _store(
        self,
        initial: ConvexSet,
        unsafe: ConvexSet | Iterable[ConvexSet] | None,
        safe: ConvexSet | None,
        inputs: ConvexSet | None,
        horizon: int,
    ) -> None:
        """Check the form of the constructor's arguments, and keep them."""
        horizon = checks.whole("horizon", horizon, 1, MAX_HORIZON, remedy="; it counts steps")
        if not isinstance(unsafe, Iterable):
            unsafe = [] if unsafe is None else [unsafe]
        unsafe = tuple(unsafe)
        _check_set("initial", initial)
        for i, region in enumerate(unsafe):
            _check_set(f"unsafe[{i}]", region, initial.dim)
        if safe is not None:
            _check_set("safe", safe, initial.dim)
        if inputs is not None:
            _check_set("inputs", inputs)
        limits = [region for region in (safe, inputs) if region is not None]
        if not unsafe and not any(isinstance(s, Ellipsoid) or len(faces(s)[1]) for s in limits):
            raise ValueError(
                "nothing is forbidden; give unsafe, or a finite limit in safe or inputs"
            )
        self._set(initial=initial, unsafe=unsafe, safe=safe, inputs=inputs, horizon=horizon)
        self._set(_input_shifted=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**{name: state[name] for name in state.keys() - {"_hull", "_separators"}})

    @property
    def _hull(self) -> Hull:
        return geometry(self).hull

    @property
    def _separators(self) -> list[tuple[Array, float]]:
        return geometry(self).separators

    def _arguments(self) -> dict[str, Any]:
        return {
            name: getattr(self, name) for name in ("initial", "unsafe", "safe", "inputs", "horizon")
        }

    def with_(self, **changes: Any) -> SafetySpec:
        """Return a copy with some parts replaced.

        Parameters
        ----------
        **changes
            Any arguments of `SafetySpec`.

        Returns
        -------
        SafetySpec
        """
        result = SafetySpec(**{**self._arguments(), **changes})
        result._set(_input_shifted=self._input_shifted)
        return result

    def shifted(self, state: ArrayLike | None = None, input: ArrayLike | None = None) -> SafetySpec:
        """Convert sets given in absolute values to deviations from an operating point.

        Where a result is not a float, `initial` and `unsafe` are rounded outward, and `safe` and
        `inputs` inward.

        Parameters
        ----------
        state : array_like, optional
            The operating point's state.
        input : array_like, optional
            The operating point's input. If it is not zero, the result is refused for a ``'zero'``
            actuator, which would apply this input and not a physical zero.

        Returns
        -------
        SafetySpec
        """
        changes: dict[str, Any] = {}
        if state is not None:
            x = checks.vector("state", state, self.initial.dim)
            changes["initial"] = shifted("initial", self.initial, x, outward=True)
            changes["unsafe"] = [shifted("unsafe", part, x, outward=True) for part in self.unsafe]
            changes["safe"] = self.safe and shifted("safe", self.safe, x, outward=False)
        u: Array = np.zeros(0)
        if input is not None:
            u = checks.vector("input", input, self.inputs.dim if self.inputs else None)
            changes["inputs"] = self.inputs and shifted("inputs", self.inputs, u, outward=False)
        result = self.with_(**changes)
        result._set(_input_shifted=self._input_shifted or bool(u.any()))
        return result

    def __repr__(self) -> str:
        parts = [f"{name}={value!r}" for name, value in self._arguments().items() if value]
        return f"SafetySpec({', '.join(parts)})"

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, SafetySpec)
            and self._arguments() == other._arguments()
            and self._input_shifted == other._input_shifted
        )

    def __hash__(self) -> int:
        return hash(tuple(self._arguments().values()))


def _check_set(name: str, region: Any, dim: int | None = None) -> None:
    if not isinstance(region, ConvexSet):
        raise TypeError(
            f"{name} must be a Box, Polytope or Ellipsoid, not a {type(region).__name__}; "
            "for example Box(lower, upper)"
        )
    if dim is not None and region.dim != dim:
        raise ValueError(
            f"{name} has {region.dim} coordinates and initial has {dim}; give every state a "
            "coordinate, with infinite bounds where there is no limit"
        )


class Geometry(NamedTuple):
    """The starts, and for each unsafe set a half-space h x >= b around it that they avoid."""

    hull: Hull
    separators: list[tuple[Array, float]]


def geometry(spec: SafetySpec, version: int | None = None) -> Geometry:
    """Return what the analyses need of the sets, or raise the constructor's ValueError.

    `version` is the format of a saved certificate that is being checked.
    """
    return _geometry_of_version_1(spec) if version == 1 else _geometry(spec)


@derived
def _geometry(spec: SafetySpec) -> Geometry:
    for region in (spec.initial, *spec.unsafe, spec.safe, spec.inputs):
        if region is not None:
            check_set_geometry(region)
    hull, separators = hull_of(spec.initial), []
    for i, region in enumerate(spec.unsafe):
        if (found := separator(spec.initial, region)) is None:
            raise ValueError(
                f"initial touches or overlaps unsafe[{i}], so the risk is 1 before the first "
                "step; shrink initial, or pass a set to stay inside as safe="
            )
        separators.append(found)
    if spec.safe is not None and not inside(spec.initial, spec.safe):
        raise ValueError(
            "initial touches or crosses the boundary of safe, so a run can fail at once; "
            "shrink initial or enlarge safe"
        )
    return Geometry(hull, separators)


@derived
def _geometry_of_version_1(spec: SafetySpec) -> Geometry:
    return _geometry(spec)._replace(hull=hull_of(spec.initial, version=1))


def restored_spec(
    initial: ConvexSet,
    unsafe: Iterable[ConvexSet],
    safe: ConvexSet | None,
    inputs: ConvexSet | None,
    *,
    horizon: int,
    input_shifted: bool,
) -> SafetySpec:
    """Make a saved specification again, and leave the checks of `geometry` for later."""
    spec = SafetySpec.__new__(SafetySpec)
    spec._store(initial, unsafe, safe, inputs, horizon)
    spec._set(_input_shifted=input_shifted)
    return spec


def input_is_shifted(spec: SafetySpec) -> bool:
    """Tell whether `shifted` has moved the inputs."""
    return spec._input_shifted
