"""What a function that is being recorded gets in place of numpy, math and some builtins."""

from __future__ import annotations

import functools
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ._path import Path
from ._stand_ins import (
    RULES,
    StandIn,
    Vector,
    apply_ufunc,
    as_array,
    as_whole,
    chosen,
    clipped,
    demoted,
    entrywise,
    first_stand_in,
    is_truth,
    is_whole,
    objects,
    operation,
    promoted,
    rounded,
    unwrapped,
)

_LARGEST_INVERSE = 5  # of a matrix that depends on signals
_NAMES_IN_NUMPY = {
    "asin": "arcsin", "acos": "arccos", "atan": "arctan", "atan2": "arctan2", "pow": "power",
    "remainder": "another function",
}  # fmt: skip
# These only move, add and multiply entries, so they work on arrays of objects as they are.
_ON_OBJECTS = """
    append atleast_1d atleast_2d block broadcast_to column_stack concatenate copy cross delete diag
    diagonal dot einsum expand_dims fill_diagonal flip hstack inner kron ndim outer ravel repeat
    reshape roll shape size split squeeze stack tile trace transpose vstack
"""


def _determinant(M: Any) -> Any:
    if not len(M):
        return 1.0
    minors = (_determinant(np.delete(M[1:], j, axis=1)) for j in range(len(M)))
    return sum((-1) ** j * M[0, j] * minor for j, minor in enumerate(minors))


def _square(matrix: Any) -> Any:
    M = objects(matrix)
    if M.shape != (len(M), len(M)) or len(M) > _LARGEST_INVERSE:
        raise TypeError(f"a matrix of signals must be square, of at most {_LARGEST_INVERSE} rows")
    return M


def _inverse(matrix: Any) -> Any:
    if first_stand_in(matrix) is None:
        return np.linalg.inv(demoted(matrix))
    M = _square(matrix)
    adjugate = np.empty_like(M)
    for i, j in np.ndindex(M.shape):
        adjugate[j, i] = (-1) ** (i + j) * _determinant(np.delete(np.delete(M, i, 0), j, 1))
    return as_array(adjugate) / _determinant(M)


def _interpolated(x: Any, xp: Any, fp: Any) -> Any:
    if first_stand_in([xp, fp]) is not None:
        raise TypeError("the table of interp must be constant")
    xp, fp = (np.asarray(demoted(one), dtype=float) for one in (xp, fp))
    if len(xp) < 2 or xp.shape != fp.shape or not (np.diff(xp) > 0).all():
        raise TypeError("interp needs two or more points, with rising abscissas")

    def one(value: Any) -> Any:
        if isinstance(value, StandIn):
            return operation("interpolate", value, constants=[*xp, *fp])
        return np.interp(value, xp, fp)

    return entrywise(one, x)


def _method(name: str) -> Callable[..., Any]:
    return lambda a, *args, **options: getattr(as_array(a), name)(*args, **options)


def _polynomial(coefficients: Any, x: Any) -> Any:
    x = x if isinstance(x, StandIn) else as_array(x)
    return functools.reduce(lambda total, one: total * x + one, coefficients, 0)


def _norm(x: Any, ord: Any = None) -> Any:
    x = as_array(x, float)
    if ord is None or (ord == 2 and x.ndim == 1):
        return np.sqrt((x**2).sum())
    if x.ndim != 1 or ord not in (1, np.inf):
        raise TypeError("ord must be 1, 2 or inf, and is understood only for a vector")
    return abs(x).sum() if ord == 1 else abs(x).max()


def _where(condition: Any, x: Any, y: Any) -> Any:
    result = objects(entrywise(chosen, condition, x, y))  # an array, even of one entry
    are_whole = all(map(is_whole, [*objects(x).flat, *objects(y).flat]))
    return result if are_whole else as_array(result, float)


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed([*zip(condlist, choicelist, strict=True)]):
        default = _where(condition, choice, default)
    return default


def _fill_diagonal(a: Any, val: Any) -> None:
    a[np.diag_indices(min(a.shape), a.ndim)] = val


def _like(a: Any, dtype: Any) -> Any:
    return np.empty(as_array(a).shape, as_array(a).dtype if dtype is None else dtype)


def _array(a: Any, dtype: Any = None, *, copy: Any = True, ndmin: int = 0) -> Any:
    return np.array(as_array(a, dtype), copy=copy or None, ndmin=ndmin)


_NUMPY_RULES: dict[str, Callable[..., Any]] = {
    **{name: _method(name) for name in ("sum", "cumsum", "prod", "mean", "max", "min")},
    **{name: _method(name) for name in ("all", "any")},
    **{name: _method(name) for name in ("argmax", "argmin")},
    "amax": _method("max"),
    "amin": _method("min"),
    "array": _array,
    "asarray": as_array,
    "asanyarray": as_array,
    "clip": lambda a, a_min=None, a_max=None, *, min=None, max=None: clipped(
        a, min if a_min is None else a_min, max if a_max is None else a_max
    ),
    "det": lambda a: _determinant(_square(a)),
    "diff": lambda a: as_array(a)[..., 1:] - as_array(a)[..., :-1],
    "empty_like": lambda a, dtype=None: np.zeros_like(_like(a, dtype)),
    "zeros_like": lambda a, dtype=None: np.zeros_like(_like(a, dtype)),
    "ones_like": lambda a, dtype=None: np.ones_like(_like(a, dtype)),
    "fill_diagonal": _fill_diagonal,
    "full_like": lambda a, fill_value: np.ones_like(_like(a, None)) * fill_value,
    "full": lambda shape, fill_value: np.ones(shape, dtype=bool) * fill_value,
    "interp": _interpolated,
    "inv": _inverse,
    "isclose": lambda a, b, rtol=1e-5, atol=1e-8: abs(a - b) <= atol + rtol * abs(b),
    "isscalar": lambda element: isinstance(element, StandIn),
    "norm": _norm,
    "polyval": _polynomial,
    "real": lambda val: val,
    "round": lambda a, decimals=0: rounded(as_array(a), decimals),
    "around": lambda a, decimals=0: rounded(as_array(a), decimals),
    "select": _select,
    "solve": lambda a, b: _inverse(a) @ as_array(b),
    "where": _where,
}


def library_function(path: Path, function: Any) -> Callable[..., Any]:
    """Return a function of a library that takes stand-ins if it can, and else refuses them."""
    name = function.__name__
    is_numpy = any(getattr(module, name, None) is function for module in (np, np.linalg))

    def call(*args: Any, **options: Any) -> Any:
        given = [*args, *options.values()]
        has_stand_ins = first_stand_in(given) is not None
        if isinstance(function, np.ufunc) and len(args) == function.nin:
            return apply_ufunc(function, "__call__", *args, **options)
        is_view = name in ("asarray", "asanyarray") and isinstance(args[0], Vector)
        if is_numpy and name in _NUMPY_RULES and (has_stand_ins or is_view):
            return promoted(_NUMPY_RULES[name](*args, **options))
        if is_numpy and name in _ON_OBJECTS.split():
            if isinstance(args[0], StandIn):
                if name in ("squeeze", "transpose"):  # these give no array for a single value
                    return args[0]
                args = as_array(args[0]), *args[1:]
            return promoted(function(*map(unwrapped, args), **options), given)
        if has_stand_ins and getattr(math, name, None) is function:
            return _from_math(path, name, args)
        if has_stand_ins:
            path.refuse(f"passes a signal to {name}")
        result = function(*demoted(args), **{key: demoted(one) for key, one in options.items()})
        parts = result if isinstance(result, list | tuple) else [result]
        if any(isinstance(one, np.ndarray) and not one.flags.writeable for one in parts):
            path.refuse(f"takes a view by {name}")
        return promoted(result, given)

    if isinstance(function, np.ufunc):
        for method in ("reduce", "accumulate", "outer"):
            setattr(call, method, functools.partial(apply_ufunc, function, method))
    return call


def _from_math(path: Path, name: str, args: tuple[Any, ...]) -> Any:
    own_name = _NAMES_IN_NUMPY.get(name, name)
    if own_name not in RULES or len(args) != getattr(np, own_name).nin:
        path.refuse(f"passes a signal to math.{name}")
    result = RULES[own_name](*map(_single, args))
    path.note(result.number, raises=True)
    return as_whole(result) if name in ("floor", "ceil", "trunc") else result


def _single(value: Any) -> Any:
    return value.item() if isinstance(value, Vector) else value


class _NumberType(type):
    """The type of the substitutes for float and int, which convert stand-ins too."""

    real: type

    def __call__(cls, value: Any = 0, *more: Any) -> Any:
        if cls.real is np.float64 and isinstance(value, Vector | list | tuple):
            return as_array(value, float)
        if not isinstance(value := _single(value), StandIn):
            return cls.real(value, *more)
        number = RULES["multiply"](value, 1.0)  # which is no truth
        return as_whole(np.trunc(number)) if cls.real is int else number

    def __instancecheck__(cls, value: Any) -> bool:
        if isinstance(value, StandIn):
            value.path.refuse("inspects the type of a signal")
        return isinstance(value, cls.real)


_NUMBER_TYPES = {
    real: _NumberType(real.__name__, (), {"real": real, "dtype": np.dtype(real)})
    for real in (float, int, np.float64)
}


class _Row:
    """As numpy.r_."""

    def __getitem__(self, key: Any) -> Any:
        if first_stand_in(key) is None:
            return promoted(np.r_[demoted(key)])
        return promoted(np.hstack(unwrapped(key if isinstance(key, tuple) else [key])))


def _extreme(builtin: Callable[..., Any], rule: Callable[..., Any]) -> Callable[..., Any]:
    def call(*args: Any, **options: Any) -> Any:
        given = list(args[0] if len(args) == 1 else args)
        values = unwrapped(given)
        are_single = not any(isinstance(one, np.ndarray | list | tuple) for one in values)
        if options or not are_single or first_stand_in(values) is None:
            return builtin(given, **options)
        result = functools.reduce(rule, values)  # it is one of the values, and has that one's type
        may_be_int = any(map(is_whole, values)) and not is_truth(result)
        return as_whole(result) if may_be_int else result

    return call


def substitutes(path: Path, original: Callable[[Any], Any]) -> dict[int, Any]:
    """Return substitutes by the id of what they replace. `original` undoes a copy."""

    def is_instance(value: Any, kinds: Any) -> bool:
        kinds = tuple(map(original, kinds)) if isinstance(kinds, tuple) else original(kinds)
        if not isinstance(value, StandIn):
            return isinstance(original(value), kinds)
        examples = (True, np.True_) if value.kind is bool else (1, 1.0, np.float64(1))
        answers = {isinstance(one, kinds) for one in examples}
        return answers.pop() if len(answers) == 1 else path.refuse("inspects the type of a signal")

    def inspecting(builtin: Callable[..., Any]) -> Callable[..., Any]:
        return lambda *_: path.refuse(f"inspects a value by {builtin.__name__}")

    def has_attribute(value: Any, name: str) -> bool:
        if isinstance(value, StandIn) and name not in ("__len__", "__iter__"):
            path.refuse("inspects the type of a signal")
        return hasattr(value, name)

    pairs = [
        *_NUMBER_TYPES.items(),
        *((one, inspecting(one)) for one in (type, id, dir, vars, eval, exec, globals, open)),
        (input, lambda *_: path.refuse("asks for input")),
        (isinstance, is_instance),
        (hasattr, has_attribute),
        (min, _extreme(min, np.minimum)),
        (max, _extreme(max, np.maximum)),
        (np.r_, _Row()),
        (print, lambda *_, **__: None),  # most branches that are read will never run
        (warnings.warn, lambda *_, **__: None),
    ]
    return {id(real): substitute for real, substitute in pairs}
