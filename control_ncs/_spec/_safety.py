"""What it means for a loop to be safe."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._tools import _checks as checks
from .._tools._checks import Array
from .._tools._display import Report, count_text, numbers_text
from ._derived import derived
from ._exogenous import Bounded, Input, Uncertain, as_inputs, series_text
from ._halfspaces import faces
from ._hull import Hull, hull_of
from ._named import Named, Rule, as_named, joint_rule, rules_of
from ._parameters import as_ranges
from ._relations import inside, separator
from ._sets import Box, ConvexSet, check_set_geometry
from ._shift import shifted
from ._wording import conditions, input_text, parameter_text

MAX_HORIZON = 10**12
_ARGUMENTS = (
    "initial",
    "unsafe",
    "safe",
    "inputs",
    "horizon",
    "duration",
    "exogenous",
    "parameters",
)


class UnsafeStartError(ValueError):
    """Some start touches or breaks a limit that holds at step 0."""


class SafetySpec(checks.Frozen):
    """Where a loop starts, what drives it, where it must not go, and for how long.

    A run *violates* the specification if, at any of the steps 0 to `horizon`, it is in an unsafe
    set or outside `safe`, or if any of the commands 0 to ``horizon - 1`` lies outside `inputs`.
    The last command counts too if saturating it could break a limit within its own step.

    `initial`, `safe` and each unsafe set can be a Box, Polytope or Ellipsoid of all the plant's
    states. Or they can be given *by name*, as a dict from a name to ``(low, high)``, or from a
    tuple of names to a set. States of a diagram are named ``'block.state'``.

    Parameters
    ----------
    initial : dict or set, optional
        The starts, which must be bounded and clear of the limits that hold at step 0. States that
        are not named start at 0.
    unsafe : dict, set or list of them, optional
        Convex sets that must never be entered. A dict means that all its entries hold at once.
    safe : dict or set, optional
        Limits on any signals or states. A name can also take a `Window`, which holds for a part of
        the time, or a list of ranges and windows.
    inputs : Box, Polytope or Ellipsoid, optional
        For a `NetworkedSystem`, a set that every command must stay in. If it contains 0, a
        certificate also holds for an actuator that saturates there.
    horizon : int, optional
        The number of steps, at most 1e12.
    duration : float, optional
        In place of `horizon`, a time in seconds. It is rounded up to whole steps.
    exogenous : dict, optional
        For each input of a diagram: a number, an array with one value per step of which the last
        holds, an `Uncertain` or a `Bounded`.
    parameters : dict, optional
        From ``'block.key'`` to ``(low, high)``, for any key that a nonlinear block's functions read
        from their ``params``. Each is one unknown constant, anywhere in its range.

    Examples
    --------
    >>> hill = ncs.SafetySpec(
    ...     initial={"car.v": (-0.1, 0.1)}, exogenous={"slope": ncs.Uncertain(0, 0.07)},
    ...     safe={"v": (-1.2, 1.2), "command": (-0.5, 0.83)}, duration=30)
    >>> spec = ncs.SafetySpec(ncs.Box(21, 22), safe=ncs.Box(17, 29), horizon=10)
    >>> spec.shifted(state=20).safe
    Box([-3.0], [9.0])
    """

    initial: Any  # a set or a Named, as are `safe` and each of `unsafe`
    unsafe: tuple[Any, ...]
    safe: Any
    inputs: ConvexSet | None
    horizon: Any  # None for a duration, until the period is known
    duration: float | None = None
    exogenous: Mapping[str, Input] = MappingProxyType({})
    parameters: Mapping[str, tuple[float, float]] = MappingProxyType({})
    _input_shifted: bool
    # What `shifted` has subtracted from the states and from the inputs. Only labels use it.
    _origin: tuple[tuple[float, ...], tuple[float, ...]] = (), ()

    def __init__(
        self,
        initial: ConvexSet | Named | None = None,
        unsafe: ConvexSet | Named | Iterable[ConvexSet | Named] | None = None,
        safe: ConvexSet | Named | None = None,
        inputs: ConvexSet | None = None,
        *,
        horizon: int | None = None,
        duration: float | None = None,
        exogenous: Mapping[str, ArrayLike | Uncertain | Bounded] | None = None,
        parameters: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        if (horizon is None) == (duration is None):
            raise TypeError("give either horizon, in steps, or duration, in seconds")
        self._store(initial, unsafe, safe, inputs, horizon, duration, exogenous, parameters)
        check_geometry(self)

    def _store(
        self,
        initial: Any,
        unsafe: Any,
        safe: Any,
        inputs: ConvexSet | None,
        horizon: int | None,
        duration: float | None = None,
        exogenous: Any = None,
        parameters: Any = None,
        input_shifted: bool = False,
        origin: Sequence[Sequence[float]] = ((), ()),
    ) -> None:
        """Check the form of the constructor's arguments, and keep them."""
        if duration is not None:
            duration = checks.positive("duration", duration)
        if horizon is not None:
            remedy = "; it counts steps, and duration= takes seconds"
            horizon = checks.whole("horizon", horizon, 1, MAX_HORIZON, remedy=remedy)
        if isinstance(unsafe, Mapping) or not isinstance(unsafe, Iterable):
            unsafe = [] if unsafe is None else [unsafe]
        initial = _as_part("initial", {} if initial is None else initial)
        dim = initial.dim if isinstance(initial, ConvexSet) else None
        unsafe = tuple(_as_part(f"unsafe[{i}]", part, dim) for i, part in enumerate(unsafe))
        safe = None if safe is None else _as_part("safe", safe, dim)
        if inputs is not None:
            check_set("inputs", inputs)
        self._set(initial=initial, unsafe=unsafe, safe=safe, inputs=inputs, horizon=horizon)
        self._set(duration=duration, exogenous=MappingProxyType(as_inputs(exogenous)))
        self._set(parameters=MappingProxyType(as_ranges(parameters)))
        state, command = (tuple(checks.array("origin", part).ravel().tolist()) for part in origin)
        self._set(_input_shifted=input_shifted, _origin=(state, command))
        if not limit_rules(self):
            raise ValueError(
                "nothing is forbidden; give unsafe, or a finite limit in safe or inputs"
            )

    def __getstate__(self) -> dict[str, Any]:
        return spec_data(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        known = {name: state[name] for name in (*_ARGUMENTS, "origin") if name in state}
        self._store(
            **known, input_shifted=bool(state.get("input_shifted", state.get("_input_shifted")))
        )

    def _arguments(self) -> dict[str, Any]:
        given = {name: getattr(self, name) for name in _ARGUMENTS}
        return given if self.duration is None else given | {"horizon": None}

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
        kept = self._arguments()
        if changes.keys() & {"horizon", "duration"}:
            kept |= {"horizon": None, "duration": None}
        result = SafetySpec(**kept | changes)
        result._set(_input_shifted=self._input_shifted, _origin=self._origin)
        return result

    def shifted(self, state: ArrayLike | None = None, input: ArrayLike | None = None) -> SafetySpec:
        """Convert sets given in absolute values to deviations from an operating point.

        The loop then *starts* at that operating point, with its controller settled there. So this
        does not describe a step of the set point; for that, use `interconnect` and `exogenous`.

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
        if any(isinstance(part, Mapping) for part in (self.initial, self.safe, *self.unsafe)):
            raise ValueError(
                "shifted needs sets of all the states, and this specification goes by name; write "
                "its ranges as deviations from the operating point"
            )
        changes: dict[str, Any] = {}
        x: Array = np.zeros(0)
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
        origin = tuple(map(_added, self._origin, (x, u)))
        result._set(_input_shifted=self._input_shifted or bool(u.any()), _origin=origin)
        return result

    def __repr__(self) -> str:
        parts = [f"{name}={_text(value)}" for name, value in self._arguments().items() if value]
        return f"SafetySpec({', '.join(parts)})"

    def _report(self) -> Report:
        starts = conditions(self.initial)
        if isinstance(self.initial, Mapping):
            starts.append("other states at 0" if starts else "all states at 0")
        groups = {
            "initial": starts,
            "exogenous": [input_text(name, one) for name, one in self.exogenous.items()],
            "parameters": [parameter_text(name, *ends) for name, ends in self.parameters.items()],
            "safe": [] if self.safe is None else conditions(self.safe),
            "inputs": [] if self.inputs is None else conditions(self.inputs, "u"),
        }
        for i, part in enumerate(self.unsafe):
            groups[f"unsafe[{i}]"] = [" and ".join(conditions(part)) or "everywhere"]
        if shift := operating_point_text(self):
            groups["deviations from"] = [shift]
        rows = [
            ("" if i else label, text)
            for label, texts in groups.items()
            for i, text in enumerate(texts)
        ]
        length = f"{self.duration:g} s" if self.duration else count_text(self.horizon, "step")
        return Report(f"Safety specification over {length}", rows)

    def __str__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()

    def _key(self) -> tuple[Any, ...]:
        return (*map(_comparable, self._arguments().values()), self._input_shifted)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SafetySpec) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())


def _added(origin: tuple[float, ...], shift: Array) -> tuple[float, ...]:
    if len(origin) == len(shift):
        return tuple((origin + shift).tolist())
    return tuple(shift.tolist()) or origin


def operating_point_text(spec: SafetySpec) -> str:
    """Say what `shifted` has subtracted, or return an empty string."""
    parts = zip("xu", spec._origin, strict=True)
    return ", ".join(
        f"{letter} = {numbers_text(np.array(one))}" for letter, one in parts if any(one)
    )


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{key!r}: {_text(one)}' for key, one in value.items())}}}"
    if isinstance(value, tuple) and isinstance(value[0], Mapping):
        return f"[{', '.join(map(_text, value))}]"
    return series_text(value) if isinstance(value, np.ndarray) else repr(value)


def _comparable(value: Any) -> Any:
    if isinstance(value, Mapping):
        return frozenset((key, _comparable(one)) for key, one in value.items())
    return tuple(map(_comparable, value)) if isinstance(value, tuple | np.ndarray) else value


def _as_part(name: str, part: Any, dim: int | None = None) -> ConvexSet | Named:
    if isinstance(part, Mapping):
        return as_named(name, part)
    check_set(name, part, dim)
    return part


def check_set(name: str, region: Any, dim: int | None = None) -> None:
    """Refuse anything but a set, with as many coordinates as `initial` if `dim` gives them."""
    if not isinstance(region, ConvexSet):
        raise TypeError(
            f"{name} must be a Box, Polytope or Ellipsoid, not a {type(region).__name__}; "
            "for example Box(lower, upper)"
            + ", or a dict such as {'y': (low, high)}"
            * (name != "inputs")
        )
    if dim is not None and region.dim != dim:
        raise ValueError(
            f"{name} has {region.dim} coordinates and initial has {dim}; give every state a "
            "coordinate, with infinite bounds where there is no limit"
        )


def limit_rules(
    spec: SafetySpec, states: Sequence[str] = (), commands: Sequence[str] = (), dt: Any = True
) -> list[Rule]:
    """Return the unsafe sets, and then the sets to stay in that limit anything.

    `states` and `commands` are the labels for sets that are not given by name, and `dt`
    gives windows their unit.
    """
    rules = []

    def whole(title: str, labels: Sequence[str], region: ConvexSet, origin: Any) -> Rule:
        fitting = origin if len(origin) == region.dim else ()  # `with_` may have changed the set
        return Rule(title, tuple(labels), region, by_name=False, origin=fitting)

    state, command = spec._origin
    for i, part in enumerate(spec.unsafe):
        title, by_name = f"unsafe[{i}]", isinstance(part, Mapping)
        rules.append(joint_rule(title, part) if by_name else whole(title, states, part, state))
    if isinstance(spec.safe, ConvexSet):
        rules.append(whole("safe", states, spec.safe, state))
    elif spec.safe is not None:
        rules += rules_of("safe", spec.safe, "step {:g}" if dt is True else "{:.10g} s")
    if spec.inputs is not None:
        rules.append(whole("inputs", commands, spec.inputs, command))
    return [one for one in rules if one.forbidden or one.is_round or len(faces(one.region)[1])]


@derived
def check_geometry(spec: SafetySpec) -> None:
    """Raise the constructor's ValueError if the sets are empty, or the starts are not clear."""
    for rule in limit_rules(spec):
        check_set_geometry(rule.region)
        if rule.by_name and isinstance(rule.region, Box) and not len(faces(rule.region)[1]):
            raise ValueError(f"{rule.title} has no finite end, so it forbids everything; give one")
    if not isinstance(spec.initial, ConvexSet):
        rules = rules_of("initial", spec.initial)
        checks.names("initial", [label for rule in rules for label in rule.labels])
        for rule in rules:
            hull_of(rule.region)
        return
    initial_hull(spec)
    for i, region in enumerate(spec.unsafe):
        if isinstance(region, ConvexSet) and separator(spec.initial, region) is None:
            raise UnsafeStartError(
                f"initial touches or overlaps unsafe[{i}], so the risk is 1 before the first "
                "step; shrink initial, or pass a set to stay inside as safe="
            )
    if isinstance(spec.safe, ConvexSet) and not inside(spec.initial, spec.safe):
        raise UnsafeStartError(
            "initial touches or crosses the boundary of safe, so a run can fail at once; "
            "shrink initial or enlarge safe"
        )


@derived
def initial_hull(spec: SafetySpec) -> Hull:
    """Return the hull of starts that are given as one set."""
    return hull_of(spec.initial)


def with_period(spec: SafetySpec, dt: Any) -> SafetySpec:
    """Return a specification whose horizon is known, for a loop with that period."""
    if checks.instance("spec", spec, SafetySpec).duration is None:
        return spec
    if dt is True:
        raise ValueError("spec has a duration, but the plant has no period (dt=True); give horizon")
    # As for a delay, a millionth of a step does not count.
    steps = max(1, math.ceil(min(spec.duration / dt, 1e18) - 1e-6))
    checks.whole("duration, in steps,", steps, 1, MAX_HORIZON)
    return spec if steps == spec.horizon else restored_spec(spec_data(spec) | {"horizon": steps})


def spec_data(spec: SafetySpec) -> dict[str, Any]:
    """Return all that a specification holds, as dicts, numbers and public objects."""

    def plain(part: Any) -> Any:
        return dict(part) if isinstance(part, Mapping) else part

    data = {name: plain(getattr(spec, name)) for name in _ARGUMENTS}
    if not spec.parameters:
        del data["parameters"]
    if any(map(any, spec._origin)):
        data["origin"] = spec._origin
    return data | {"unsafe": [*map(plain, spec.unsafe)], "input_shifted": spec._input_shifted}


def restored_spec(data: dict[str, Any]) -> SafetySpec:
    """Undo `spec_data`, and leave `check_geometry` for later."""
    spec = SafetySpec.__new__(SafetySpec)
    spec._store(**data)
    return spec


def input_is_shifted(spec: SafetySpec) -> bool:
    """Tell whether `shifted` has moved the inputs."""
    return spec._input_shifted
