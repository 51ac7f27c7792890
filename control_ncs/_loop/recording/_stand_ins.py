"""Stand-ins for numbers and arrays, which write down what is done with them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np

from ._path import Path

_REAL = (int, float, np.integer, np.floating, np.bool_)
_MOST_PROMOTED = 10_000  # entries
_GIVE_FLOATS = "divide sqrt exp log sin cos tan tanh arcsin arctan arctan2 interpolate"


class StandIn:
    """A value of the program. Its `kind` is bool, float, or int if it may be of that type."""

    __slots__ = ("kind", "number", "path")
    shape, ndim, size = (), 0, 1

    def __init__(self, path: Path, number: int, kind: type = float) -> None:
        self.path, self.number, self.kind = path, number, kind
        path.note(number)

    def __bool__(self) -> bool:
        return self.path.decide(number_of(self.path, truth(self)))

    def __index__(self) -> int:
        if self.kind is bool:
            self.path.refuse("uses a comparison as an index")
        return self.path.index(self.number)

    def __float__(self) -> NoReturn:
        self.path.refuse("passes a signal to code that needs a plain number")

    __int__ = __complex__ = __float__

    def __hash__(self) -> NoReturn:
        self.path.refuse("uses a signal as a key")

    def __reduce_ex__(self, _: Any) -> NoReturn:
        self.path.refuse("pickles a signal")

    def __format__(self, _: str = "") -> str:
        self.path.doubt("turns a signal into text")
        return "a signal"

    __repr__ = __format__

    def __getattr__(self, name: str) -> NoReturn:
        if not name.startswith("__"):
            self.path.refuse(f"uses .{name} of a signal")
        raise AttributeError(name)

    def __array_ufunc__(self, *args: Any, **options: Any) -> Any:
        return apply_ufunc(*args, **options)

    def __round__(self, decimals: int | None = None) -> Any:
        return as_whole(rounded(self)) if decimals is None else rounded(self, decimals)

    def __invert__(self) -> NoReturn:  # numpy and Python disagree on it
        self.path.refuse("applies ~ to a single value, in place of not")

    def __divmod__(self, other: Any) -> Any:
        return _divmod(self, other)

    def __rdivmod__(self, other: Any) -> Any:
        return _divmod(other, self)

    def item(self, *_: Any) -> StandIn:
        """Return the stand-in, as numpy's scalars return their number."""
        return self

    copy = conjugate = __copy__ = __deepcopy__ = item

    def round(self, decimals: int = 0) -> Any:
        """As for an array."""
        return rounded(self, decimals)

    def astype(self, dtype: Any) -> Any:
        """As for an array."""
        return as_array(self, dtype)[()]

    def clip(self, *limits: Any, **named: Any) -> Any:
        """As for an array."""
        return clipped(self, *limits, **named)


class Vector(np.ndarray):
    """What would be an array. Its entries are numbers and stand-ins."""

    @property
    def dtype(self) -> Any:
        """The type that Python code sees; numpy's own knows that the entries are objects."""
        _require_floats(self, "inspects the type of")
        return np.dtype(float)

    @property
    def flat(self) -> Any:
        """As for an array."""
        _require_floats(self, "uses .flat of")
        return np.asarray(self).flat

    def __array_ufunc__(self, *args: Any, **options: Any) -> Any:
        return apply_ufunc(*args, **options)

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(_decided(key))

    def __setitem__(self, key: Any, value: Any) -> None:
        _require_floats(self, "writes into")
        entries = as_array(value, float)
        super().__setitem__(_decided(key), entries.item() if entries.size == 1 else entries)

    def fill(self, value: Any) -> None:
        """As for an array."""
        self[...] = value

    def put(self, indices: Any, values: Any) -> None:  # type: ignore[override]
        """As for an array."""
        self.flat[np.ravel(indices)] = as_array(values, float).ravel()

    def astype(self, dtype: Any, *, copy: bool = True) -> Any:  # type: ignore[override]
        """As for an array."""
        return as_array(self, dtype).copy() if copy else as_array(self, dtype)

    def clip(self, *limits: Any, **named: Any) -> Any:
        """As for an array."""
        return clipped(self, *limits, **named)

    def round(self, decimals: Any = 0) -> Any:  # type: ignore[override]
        """As for an array."""
        return rounded(self, decimals)

    def mean(self, axis: Any = None) -> Any:  # type: ignore[override]
        """As for an array."""
        return self.sum(axis) / (self.size if axis is None else self.shape[axis])


def _every(test: Callable[[Any], bool], vector: Any) -> bool:
    return bool(vector.size) and all(map(test, np.asarray(vector).flat))


def _require_floats(vector: Vector, action: str) -> None:
    if _every(is_whole, vector):
        raise TypeError(f"it {action} an array that may not be of floats; give it dtype=float")


def _decided(key: Any) -> Any:
    """Turn an array of comparisons into a mask, by branching on each."""
    if isinstance(key, tuple):
        return tuple(map(_decided, key))
    if isinstance(key, Vector) and _every(is_truth, key):
        return np.asarray(key).astype(bool)
    return key


def first_stand_in(value: Any) -> StandIn | None:
    """Look for a stand-in in a value, which may be an array or a container."""
    if isinstance(value, np.ndarray):
        value = list(np.asarray(value).flat) if np.asarray(value).dtype == object else None
    if isinstance(value, list | tuple | dict):
        parts = dict.values(value) if isinstance(value, dict) else value
        return next((one for one in map(first_stand_in, parts) if one is not None), None)
    return value if isinstance(value, StandIn) else None


def promoted(value: Any, given: Sequence[Any] = ()) -> Any:
    """Turn new arrays into vectors, which can be given stand-ins. Views of `given` are not new."""
    if type(value) in (list, tuple):
        return type(value)(promoted(one, given) for one in value)
    if type(value) is not np.ndarray:
        return value
    is_view = any(np.may_share_memory(value, one) for one in given if isinstance(one, np.ndarray))
    if value.dtype == float and value.size <= _MOST_PROMOTED and not is_view:
        value = value.astype(object)
    if value.dtype != object:
        return value
    if value.flags.writeable:  # one float makes all entries floats
        _make_alike(value, are_floats=not _every(is_whole, value))
    return value.view(Vector)


def _make_alike(entries: Any, are_floats: bool) -> None:
    """Give entries the type of their array. Python's numbers do not behave as numpy's do."""
    kind = np.float64 if are_floats else np.bool_ if _every(is_truth, entries) else np.int64
    found = first_stand_in(entries) if kind is np.int64 else None
    for place, entry in enumerate(entries.flat):
        if not isinstance(entry, (StandIn, *_REAL)):
            raise TypeError(f"an array holds a {type(entry).__name__} in place of a real number")
        if found is not None and getattr(entry, "kind", None) is not int:  # each may be a float
            entries.flat[place] = StandIn(found.path, number_of(found.path, entry), int)
        elif not isinstance(entry, (StandIn, kind)):
            entries.flat[place] = kind(entry)
        elif are_floats and is_whole(entry):
            entries.flat[place] = RULES["multiply"](entry, 1.0)


def demoted(value: Any) -> Any:
    """Copy vectors of numbers into plain arrays. A change would be lost, so they are read-only."""
    if type(value) in (list, tuple):
        return type(value)(map(demoted, value))
    if not isinstance(value, Vector):
        return value
    kind = bool if _every(is_truth, value) else int if _every(is_whole, value) else float
    result = np.asarray(value).astype(kind)
    result.flags.writeable = False
    return result


def unwrapped(value: Any) -> Any:
    """View vectors as plain arrays of objects. In a list, one without axes gives its entry."""
    if type(value) in (list, tuple):
        entries = (
            one[()] if isinstance(one, np.ndarray) and not one.ndim else one for one in value
        )
        return type(value)(map(unwrapped, entries))
    return np.asarray(value) if isinstance(value, Vector) else value


def objects(value: Any) -> Any:
    """Return a plain array of objects."""
    return np.asarray(unwrapped(value), dtype=object)


def as_array(value: Any, dtype: Any = None) -> Any:
    """Return a vector, which shares the entries of one that is given."""
    result = objects(value).view(Vector)
    if dtype is None:
        return result
    if (found := first_stand_in(result)) is None and np.dtype(dtype) != float:
        return demoted(result).astype(dtype)
    if found is not None and np.dtype(dtype) == int:
        return as_array(entrywise(as_whole, np.trunc(result * 1.0)))
    if found is not None and np.dtype(dtype) != float:
        found.path.refuse(f"converts a signal to {np.dtype(dtype)}")
    if _every(is_whole, result):
        result = result.copy()
    _make_alike(np.asarray(result), are_floats=True)
    return result


def entrywise(rule: Callable[..., Any], *values: Any) -> Any:
    """Apply a rule for single values to arrays."""
    return np.frompyfunc(rule, len(values), 1)(*map(objects, values))


def apply_ufunc(ufunc: Any, method: str, *inputs: Any, out: Any = None, **options: Any) -> Any:
    """Apply one of numpy's functions entry by entry."""
    name, found = ufunc.__name__, first_stand_in(inputs)
    if options.get("where", True) is not True or method == "at":
        raise TypeError(f"{name} with where= or at")
    if any(isinstance(one, np.matrix | np.ma.MaskedArray) for one in inputs):
        raise TypeError("a numpy.matrix or a masked array is not understood; use a plain array")
    if found is not None:
        _require_wide(inputs)
    own_type = bool if name.startswith("logical") else None
    if found is None:
        result = getattr(ufunc, method)(*demoted(inputs), **options)
    elif name == "matmul":
        result = np.matmul(*map(objects, inputs), **options)
    elif name not in RULES or options.pop("dtype", None) not in (None, own_type):
        found.path.refuse(f"applies {name} to a signal")
    else:

        def rule(*values: Any) -> Any:
            return (ufunc if first_stand_in(values) is None else RULES[name])(*values)

        arrays = [*map(objects, inputs)]
        if name.startswith("logical"):
            arrays = [objects(entrywise(truth, one)) for one in arrays]
        # Stating an identity lets numpy reduce over several axes.
        on_objects = np.frompyfunc(rule, ufunc.nin, 1, identity=None)
        if name == "add" and method == "reduce":  # which counts truths
            arrays = [objects(entrywise(lambda one: one * 1, arrays[0]))]
        result = getattr(on_objects, method)(*arrays, **options)
    if out is None:
        return promoted(result)
    target = out[0] if isinstance(out, tuple) else out
    if found is None and not isinstance(target, Vector):
        np.copyto(target, result)  # which raises, as numpy would, if the target holds no fractions
    else:
        target[...] = result
    return target


def _require_wide(values: Sequence[Any]) -> None:
    """Refuse a constant of a narrow type, unless the result is sure to be of a wide one."""
    for one in values:
        kind = one.dtype if type(one) is np.ndarray or isinstance(one, np.generic) else None
        if kind is None or kind in (float, int, bool, object):
            continue
        others = (Vector,) if kind.kind == "f" else (Vector, StandIn)  # t keeps a float32 as it is
        if all(_every(is_whole, objects(one)) for one in values if isinstance(one, others)):
            raise TypeError(f"it may compute in {kind}; convert the constant by astype(float)")


def is_truth(value: Any) -> bool:
    """Tell whether a value is True or False, or stands for one of them."""
    return value.kind is bool if isinstance(value, StandIn) else isinstance(value, bool | np.bool_)


def is_whole(value: Any) -> bool:
    """Tell whether a value may be of a type that cannot hold a fraction."""
    if isinstance(value, StandIn):
        return value.kind is not float
    return isinstance(value, int | np.integer | np.bool_)


def as_whole(value: Any) -> Any:
    """Give a whole number the type int."""
    return StandIn(value.path, value.number, int) if isinstance(value, StandIn) else int(value)


def truth(value: Any) -> Any:
    """Return whether a value is not 0."""
    return value if is_truth(value) else value != 0


def number_of(path: Path, value: Any) -> int:
    """Return the number in the program of a stand-in or a constant."""
    if isinstance(value, StandIn):
        return value.number
    if not isinstance(value, _REAL):
        path.refuse(f"has a {type(value).__name__} where a real number belongs")
    if np.isinf(float(value)):
        path.refuse("computes with infinity")
    return path.builder.constant(float(value))


def operation(name: str, *values: Any, constants: Any = (), gives_truth: bool = False) -> StandIn:
    """Record an operation on values, of which at least one is a stand-in."""
    path = next(one.path for one in values if isinstance(one, StandIn))
    numbers = [number_of(path, one) for one in values]
    constants = tuple(map(float, constants))
    if not all(map(math.isfinite, constants)):
        path.refuse("computes with infinity")
    gives_float = name in _GIVE_FLOATS.split()
    if gives_float and all(map(is_truth, values)):
        path.refuse(f"applies {name} to a comparison, which numpy may do in half precision")
    may_be_int = all(map(is_whole, values)) and not gives_float
    kind = bool if gives_truth else int if may_be_int else float
    return StandIn(path, path.builder.add(name, *numbers, constants=constants), kind)


def _sum(a: Any, b: Any, sign: int) -> StandIn:
    if is_truth(a) and is_truth(b):  # numpy and Python disagree on these
        raise TypeError("a sum of two comparisons is ambiguous; multiply one by 1.0")
    return operation("sum", a, b, constants=(0, 1, sign))


def _is_infinite(value: Any) -> bool:
    return isinstance(value, _REAL) and bool(np.isinf(float(value)))


def _compared(name: str, a: Any, b: Any) -> Any:
    if _is_infinite(a) or _is_infinite(b):  # any number compares with it as 0 does
        a, b = (np.sign(one) if isinstance(one, _REAL) else one * 0 for one in (a, b))
    return operation(name, a, b, gives_truth=True)


def _extreme(name: str, neutral: float, a: Any, b: Any) -> Any:
    for one, other in [(a, b), (b, a)]:
        if _is_infinite(one) and one == neutral:
            return other
    return operation(name, a, b, gives_truth=is_truth(a) and is_truth(b))


def _logical(name: str, *values: Any) -> StandIn:
    if not all(map(is_truth, values)):
        raise TypeError("&, | and ~ are understood only for comparisons")
    return operation(name, *values, constants=(1, -1) * (name == "sum"), gives_truth=True)


def _power(base: Any, exponent: Any) -> Any:
    if first_stand_in(exponent) is not None:
        result = _signal_power(base * 1.0, exponent * 1.0)
        if not (is_whole(base) and is_whole(exponent)):
            return result
        result.path.note(result.number, raises=True)  # a vast int would fill the memory
        return as_whole(result)
    return operation("power", base, constants=[exponent]) if exponent else base * 0 + 1


def _signal_power(base: Any, exponent: Any) -> Any:
    if isinstance(base, StandIn) or not base < 0:
        return np.exp(exponent * np.log(base))
    sign = chosen(exponent == np.floor(exponent), 1 - 2 * (exponent % 2), np.nan)
    return sign if base == -1 else sign * _signal_power(-base, exponent)


def _divmod(a: Any, b: Any) -> tuple[Any, Any]:
    if is_whole(a) and is_whole(b):
        quotient, rest = _divmod(a * 1.0, b * 1.0)
        return as_whole(quotient), as_whole(rest)
    quotient = np.floor(a / b)
    if isinstance(b, StandIn) or b <= 0:
        return quotient, a - quotient * b
    # The division may round up to a whole number. Taking b in two parts shows that exactly.
    head = float(np.float32(b))
    rest = a - quotient * head - quotient * (b - head)
    is_over = (rest < 0) * 1.0
    return quotient - is_over, rest + is_over * b


def rounded(value: Any, decimals: int = 0) -> Any:
    """As numpy.round."""
    scale = 10.0 ** abs(decimals)
    if decimals > 0:
        result = np.rint(value * scale) / scale
    else:
        result = np.rint(value / scale) * scale if decimals else np.rint(value)
    return promoted(entrywise(as_whole, result)) if _every(is_whole, objects(value)) else result


def clipped(value: Any, min: Any = None, max: Any = None) -> Any:
    """As numpy.clip."""
    value = apply_ufunc(np.maximum, "__call__", value, -np.inf if min is None else min)
    return apply_ufunc(np.minimum, "__call__", value, np.inf if max is None else max)


def chosen(condition: Any, a: Any, b: Any) -> Any:
    """As numpy.where, for single values."""
    if not isinstance(condition, StandIn):
        return a if condition else b
    return operation("select", truth(condition), a, b, gives_truth=is_truth(a) and is_truth(b))


def _basic(name: str) -> Callable[..., StandIn]:
    return lambda *values: operation(name, *values)


# What numpy's functions do to single values, of which at least one is a stand-in.
_BASIC = "divide sqrt exp log sin cos tan tanh arcsin arctan arctan2 sign floor"
RULES: dict[str, Callable[..., Any]] = {
    **{name: _basic(name) for name in _BASIC.split()},
    "add": lambda a, b: _sum(a, b, 1),
    "subtract": lambda a, b: _sum(a, b, -1),
    "multiply": lambda a, b: operation("multiply", a, b, gives_truth=is_truth(a) and is_truth(b)),
    "negative": lambda a: a * -1,
    "positive": lambda a: a,
    "conjugate": lambda a: a,
    "absolute": lambda a: a if is_truth(a) else operation("abs", a),
    "fabs": _basic("abs"),
    "rint": _basic("round"),
    "ceil": lambda a: -np.floor(-a),
    "trunc": lambda a: np.sign(a) * np.floor(abs(a)),
    "floor_divide": lambda a, b: _divmod(a, b)[0],
    "remainder": lambda a, b: _divmod(a, b)[1],
    "fmod": lambda a, b: np.sign(a) * _divmod(abs(a), abs(b))[1],
    "power": _power,
    "float_power": _power,
    "square": lambda a: a**2,
    "reciprocal": lambda a: a.path.refuse("may invert an int") if is_whole(a) else 1 / a,
    "hypot": lambda a, b: np.sqrt(a**2 + b**2),
    "arccos": lambda a: math.pi / 2 - np.arcsin(a),
    "sinh": lambda a: (np.exp(a) - np.exp(-a)) / 2,
    "cosh": lambda a: (np.exp(a) + np.exp(-a)) / 2,
    "exp2": lambda a: 2.0**a,
    "expm1": lambda a: np.exp(a) - 1,
    "log1p": lambda a: np.log(1 + a),
    "log2": lambda a: np.log(a) / math.log(2),
    "log10": lambda a: np.log(a) / math.log(10),
    **dict.fromkeys(["deg2rad", "radians"], lambda a: a * (math.pi / 180)),
    **dict.fromkeys(["rad2deg", "degrees"], lambda a: a * (180 / math.pi)),
    "copysign": lambda a, b: abs(a) * chosen(b < 0, -1.0, 1.0),
    "heaviside": lambda a, b: chosen(a == 0, b, (a > 0) * 1.0),
    **dict.fromkeys(["minimum", "fmin"], lambda a, b: _extreme("minimum", np.inf, a, b)),
    **dict.fromkeys(["maximum", "fmax"], lambda a, b: _extreme("maximum", -np.inf, a, b)),
    "less": lambda a, b: _compared("less", a, b),
    "less_equal": lambda a, b: _compared("less_equal", a, b),
    "greater": lambda a, b: _compared("less", b, a),
    "greater_equal": lambda a, b: _compared("less_equal", b, a),
    "equal": lambda a, b: _compared("equal", a, b),
    "not_equal": lambda a, b: _logical("sum", _compared("equal", a, b)),
    "isfinite": lambda a: a < np.inf,
    **dict.fromkeys(["isnan", "isinf"], lambda a: a >= np.inf),  # or else NaN, as `a` is
    **dict.fromkeys(["logical_and", "bitwise_and"], lambda a, b: _logical("minimum", a, b)),
    **dict.fromkeys(["logical_or", "bitwise_or"], lambda a, b: _logical("maximum", a, b)),
    **dict.fromkeys(["logical_not", "invert"], lambda a: _logical("sum", a)),
}


def _operator(name: str, is_reflected: bool) -> Callable[..., Any]:
    def method(*values: Any) -> Any:
        values = values[::-1] if is_reflected else values
        if all(isinstance(one, (StandIn, *_REAL)) for one in values):
            _require_wide(values)
            return RULES[name](*values)
        if name == "multiply" and any(isinstance(one, list | tuple) for one in values):
            raise TypeError("a list cannot be multiplied by a signal")
        return apply_ufunc(getattr(np, name), "__call__", *values)

    return method


_OPERATORS = {
    "add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide", "pow": "power",
    "floordiv": "floor_divide", "mod": "remainder", "and": "bitwise_and", "or": "bitwise_or",
}  # fmt: skip
_UNREFLECTED = {
    "neg": "negative", "pos": "positive", "abs": "absolute", "lt": "less",
    "le": "less_equal", "gt": "greater", "ge": "greater_equal", "eq": "equal", "ne": "not_equal",
}  # fmt: skip
for _symbol, _name in (_OPERATORS | _UNREFLECTED).items():
    setattr(StandIn, f"__{_symbol}__", _operator(_name, False))
for _symbol, _name in _OPERATORS.items():
    setattr(StandIn, f"__r{_symbol}__", _operator(_name, True))
