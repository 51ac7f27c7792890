"""How the kernel is compiled and cached."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from ...._tools._checks import Array

# The kernel allocates nothing, so it does without reference counts, which would cost more than
# its loops do.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
_NO_WRAPPERS: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function that only other compiled functions call."""
    return numba.njit(**_OPTIONS, **_NO_WRAPPERS)(function)


@compiled
def fill(array: Array, value: float) -> None:
    """Set all entries. This compiles much faster than an assignment to a slice."""
    for i in range(array.size):
        array.flat[i] = value


def entry_point(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and cache it on disk if any folder is writable."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def fingerprint() -> int:
    """Return a hash of the kernel's sources. Numba's cache looks only at the entry point's file."""
    folder = Path(__file__).parent
    files = sorted([*folder.glob("*.py"), *folder.parent.glob("_tables.py")])
    return int(hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest()[:15], 16)
