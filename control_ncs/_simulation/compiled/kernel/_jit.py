"""How the kernel is compiled and cached."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba import extending

from ...._tools._checks import Array

# The kernel allocates nothing, so it does without reference counts, which would cost more than
# its loops do.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
_NO_WRAPPERS: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function that only other compiled functions call."""
    return numba.njit(**_OPTIONS, **_NO_WRAPPERS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a function into each of its callers, so that packs stay in their registers."""
    return numba.njit(forceinline=True, **_OPTIONS, **_NO_WRAPPERS)(function)


def pasted(function: Callable[..., Any]) -> Any:
    """Compile a function only as a part of its one caller.

    Each function is compiled again with every function above it, so this saves a pass over all
    that it calls.
    """
    return numba.njit(inline="always", **_OPTIONS, **_NO_WRAPPERS)(function)


def intrinsic(function: Callable[..., Any]) -> Any:
    """Define a function by the instructions that it builds. Calls omit its first argument."""
    return extending.intrinsic(function)


@intrinsic
def keep_short(typing: Any) -> Any:
    """Tell LLVM not to unroll or vectorise the loops of the function that calls this.

    Where they are short, or work on packs already, that would only double the time to compile.
    """

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.function.attributes.add("optsize")

    return numba.none(), build


@compiled
def fill(array: Array, value: float) -> None:
    """Set all entries. This compiles much faster than an assignment to a slice."""
    for i in range(array.size):
        array.flat[i] = value


def entry_point(function: Callable[..., Any], sources: int) -> Any:
    """Compile a function that Python calls, and cache it on disk if any folder is writable.

    Each `fingerprint` of the sources gets files of its own. Numba unpickles a cache's index before
    it finds it stale, which fails if a table has gone.
    """
    function.__qualname__ = f"{function.__name__}_{sources}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def source_files(folder: Path = Path(__file__).parent) -> list[Path]:
    """Return the files that hold all code and constants that are compiled into a kernel."""
    return sorted({Path(__file__), *folder.glob("*.py"), *folder.parent.glob("_tables.py")})


def fingerprint(folder: Path = Path(__file__).parent) -> int:
    """Return a hash of the kernel's sources. Numba's cache looks only at the entry point's file."""
    sources = b"".join(map(Path.read_bytes, source_files(folder)))
    return int(hashlib.sha256(sources).hexdigest()[:15], 16)
