"""Private copies of a function and of all that it can reach, in which substitutes stand."""

from __future__ import annotations

import argparse
import builtins
import collections
import enum
import functools
import inspect
import types
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ._path import MEMORY, Path, is_library
from ._stand_ins import promoted
from ._substitutes import library_function, substitutes

_PLAIN = (str, bytes, int, float, complex, np.generic, types.NoneType, range, enum.Enum)
_CHANCE = ("random", "_random", "secrets", "numpy.random", "time", "datetime", "os", "posix", "nt")
_NUMERICAL = ("numpy", "scipy", "math")
_OPERATORS = "call getitem len iter contains bool eq ne hash float index enter exit neg "
_OPERATORS += "add radd sub rsub mul rmul matmul rmatmul truediv rtruediv lt le gt ge str"
_IN_PLACE = ("__iadd__", "__isub__", "__imul__", "__itruediv__", "__setitem__")
_CACHED = type(functools.cache(abs))
_NAMESPACES = (types.ModuleType, types.SimpleNamespace, argparse.Namespace)


class Globals(dict[str, Any]):
    """The globals of a copied function, and its builtins. Each is copied when it is first read."""

    def __init__(self, copies: Copies, real: dict[str, Any]) -> None:
        def imported(*args: Any) -> Any:
            return copies.of(__import__(*args))

        super().__init__({name: real.get(name) for name in ("__name__", "__package__")})
        self["__builtins__"] = vars(builtins) | {"__import__": imported}
        self._copies, self._real = copies, real

    def __missing__(self, name: str) -> Any:
        value = self._real[name] if name in self._real else vars(builtins)[name]
        self[name] = self._copies.of(value)
        return self[name]


class Copies:
    """Makes each copy once, and can tell whether one has been changed."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._copies = substitutes(path, self.original)
        self._copies[id(super)] = self._super
        self._originals: dict[int, Any] = {}  # by the id of the copy
        self._watched: list[tuple[Callable[[], list[Any]], list[Any]]] = []
        for real in (float, int, np.float64):
            self._originals[id(self._copies[id(real)])] = real

    def original(self, value: Any) -> Any:
        """Return what a value is a copy of, or else the value."""
        return self._originals.get(id(value), value)

    def refuse_changes(self) -> None:
        """Refuse a function that has changed something."""
        for read, before in self._watched:
            now = read()
            if len(now) != len(before) or any(a is not b for a, b in zip(now, before, strict=True)):
                self._path.refuse(MEMORY)

    def _watch(self, read: Callable[[], list[Any]]) -> None:
        self._watched.append((read, read()))

    def of(self, value: Any) -> Any:
        """Return the copy of any value."""
        if isinstance(value, _PLAIN):
            return value
        if id(value) not in self._copies:
            self._keep(value, self._copied(value))
        return self._copies[id(value)]

    def _keep(self, value: Any, copy: Any) -> Any:
        self._copies[id(value)], self._originals[id(copy)] = copy, value
        return copy

    def _copied(self, value: Any) -> Any:
        module = _module_of(value)
        if isinstance(value, Iterator) or f"{module}.".startswith(tuple(f"{m}." for m in _CHANCE)):
            return self._twin(value, f"uses {module}, so it may have memory or chance")
        if isinstance(value, np.ndarray):
            if type(value) is np.ndarray and value.dtype != object:
                return self._array(value)
            return self._twin(value, f"uses a {type(value).__name__} of type {value.dtype}")
        if type(value) is frozenset:
            return frozenset(map(self.of, value))
        if isinstance(value, dict | list | set | collections.deque) and is_library(module):
            return self._container(value)
        if isinstance(value, tuple) and not all(isinstance(one, _PLAIN) for one in value):
            return tuple.__new__(type(value), map(self.of, value))
        if isinstance(value, functools.partial):
            arguments = self.of(value.args)
            return functools.partial(self.of(value.func), *arguments, **self.of(value.keywords))
        if isinstance(value, types.MethodType):
            return types.MethodType(self.of(value.__func__), self.of(value.__self__))
        if inspect.isbuiltin(value) and not isinstance(value.__self__, types.ModuleType | None):
            return getattr(self.of(value.__self__), value.__name__)
        if isinstance(value, type):
            is_shared = is_library(module) or issubclass(value, BaseException | enum.Enum)
            return value if is_shared else self._twin(value)
        if isinstance(value, _NAMESPACES):
            return self._twin(value)
        if isinstance(value, _CACHED):  # its results outlast the call
            return lambda *args, **options: self.of(value(*map(self.original, args), **options))
        if not is_library(module):
            is_function = isinstance(value, types.FunctionType)
            return self._function(value) if is_function else self._twin(value)
        is_numerical = module.partition(".")[0] in _NUMERICAL
        if is_numerical and callable(value) and hasattr(value, "__name__"):
            return library_function(self._path, value)
        return value

    def _array(self, array: Any) -> Any:
        copy = promoted(array.copy(order="K"))
        if np.asarray(copy).dtype == object:
            self._watch(lambda: list(copy.flat))
        else:
            contents = copy.tobytes()
            self._watch(lambda: [copy.tobytes() == contents])
        return copy

    def _container(self, container: Any) -> Any:
        copy = self._keep(container, container.copy())  # first, since it may hold itself
        copy.clear()
        if isinstance(copy, dict):
            copy.update({self.of(key): self.of(one) for key, one in container.items()})
            self._watch(lambda: [*copy, *copy.values()])
            return copy
        (copy.update if isinstance(copy, set) else copy.extend)(map(self.of, container))
        self._watch(lambda: list(copy))
        return copy

    def _function(self, function: Any) -> Any:
        real = function.__globals__
        scope = self._copies.get(id(real))
        if not isinstance(scope, Globals):
            scope = self._keep(real, Globals(self, real))
        new = [cell for cell in function.__closure__ or () if id(cell) not in self._copies]
        for cell in new:
            self._keep(cell, types.CellType())
        cells = tuple(self._copies[id(cell)] for cell in function.__closure__ or ())
        copy = self._keep(function, types.FunctionType(function.__code__, scope, closure=cells))
        for cell in new:
            own = self._copies[id(cell)]
            for content in _contents(cell):
                own.cell_contents = self.of(content)
            self._watch(functools.partial(_contents, own))
        for name in ("__defaults__", "__kwdefaults__", "__dict__"):
            setattr(copy, name, self.of(getattr(function, name)))
        return copy

    def _super(self, *args: Any) -> Any:
        frame = self._path.frame
        args = args or (frame.f_locals["__class__"], frame.f_locals[frame.f_code.co_varnames[0]])
        real = super(*map(self.original, args))
        return real if real.__self__ is args[1] else self._twin(real)  # type: ignore[attr-defined]

    def _instance(self, kind: Any, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
        """Call a class, so that the methods of the new object are copies too."""
        real = object.__new__(kind)
        twin = self._keep(real, self._twin(real, is_new=True))
        self.of(kind.__init__)(twin, *args, **options)
        return twin

    def _twin(self, real: Any, fault: str = "", is_new: bool = False) -> Any:
        """Return an object that gives copies of the attributes of a module, class or instance.

        Only one that `is_new`, being made in this call, may be changed.
        """
        scratch: dict[str, Any] = {}

        def read(twin: Any, name: str) -> Any:
            if fault:
                self._path.refuse(fault)
            if name in scratch:
                return scratch[name]
            found = inspect.getattr_static(real, name, None)
            if isinstance(found, property) and not isinstance(real, type):
                return self.of(found.fget)(twin)
            return self.of(getattr(real, name))

        def write(_: Any, name: str, value: Any) -> None:
            # python-control sets _current_params anew before each use.
            if not is_new and name != "_current_params":
                self._path.refuse(MEMORY)
            has_setter = isinstance(inspect.getattr_static(real, name, None), property)
            if has_setter or type(real).__setattr__ is not object.__setattr__:
                self._path.refuse(f"sets .{name} through a setter")
            scratch[name] = value

        def operator(name: str) -> Callable[..., Any]:
            def call(twin: Any, *args: Any, **options: Any) -> Any:
                if fault:
                    self._path.refuse(fault)
                method = getattr(type(real), name)
                if isinstance(method, types.FunctionType):
                    return self.of(method)(twin, *args, **options)
                if name == "__call__" and not isinstance(real, type):
                    self._path.refuse(f"calls a {type(real).__name__}, which cannot be read")
                if name == "__call__" and real.__new__ is object.__new__:
                    return self._instance(real, args, options)
                if name in _IN_PLACE:
                    self._path.refuse(MEMORY)
                result = method(real, *map(self.original, args), **options)
                return self.of(result) if name == "__getitem__" else result

            return call

        names = [f"__{name}__" for name in [*_OPERATORS.split(), *["next"] * bool(fault)]]
        defined = {name for kind in type(real).__mro__ for name in vars(kind)}
        members: dict[str, Any] = {one: operator(one) for one in defined & {*names, *_IN_PLACE}}
        members |= {"__getattr__": read, "__setattr__": write}
        if not is_new:  # or object.__setattr__ could write to it
            members["__slots__"] = ()
        initialiser = property(lambda twin: read(twin, "__init__"))
        return object.__new__(type("Twin", (), members | {"__init__": initialiser}))


def _contents(cell: types.CellType) -> list[Any]:
    try:
        return [cell.cell_contents]
    except ValueError:  # it is empty
        return []


def _module_of(value: Any) -> str:
    """Return the name of the module that a value's code is from."""
    if isinstance(value, types.ModuleType):
        return value.__name__
    if isinstance(value, types.FunctionType):
        return str(value.__globals__.get("__name__"))
    owner = getattr(value, "__self__", None) if inspect.isroutine(value) else None
    if owner is not None and not isinstance(value, types.MethodType):
        return _module_of(owner)
    is_named = isinstance(value, type) or inspect.isbuiltin(value)
    return str((value if is_named else type(value)).__module__)
