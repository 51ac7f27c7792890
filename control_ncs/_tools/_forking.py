"""What a forked worker inherits from other threads.

Only the thread that forks lives on in the child. A lock that another thread held would stay shut
for ever, and a setting that it had borrowed would never be put back. So the child renews our own
locks, and the fork waits for work that cannot be left half done: an import or a compilation.
"""

from __future__ import annotations

import importlib
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any

# The packages of which some part is imported only when it is first needed.
_IMPORTED_LATE = {"control_ncs", "cvxopt", "flint", "joblib", "llvmlite", "numba"}
_IMPORTED_LATE |= {"picos", "scipy", "slycot", "threadpoolctl", "tqdm"}


def at_fork(**hooks: Callable[[], object]) -> None:
    """Do as `os.register_at_fork`, on systems that can fork."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(**hooks)


class ProcessLock:
    """A lock for a setting that all threads share. A forked worker starts with it open."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._borrowers: list[tuple[int, Callable[[], object]]] = []  # a thread, and its undoing
        at_fork(after_in_child=self._renew)

    def _renew(self) -> None:
        self._lock = threading.RLock()
        while self._borrowers and self._borrowers[-1][0] != threading.get_ident():
            _, put_back = self._borrowers.pop()
            put_back()

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep other threads waiting."""
        with self._lock:
            yield

    @contextmanager
    def borrowing(self, read: Callable[[], Any], write: Callable[[Any], object]) -> Iterator[None]:
        """Hold the lock, and put the setting back afterwards, or in a worker forked meanwhile."""
        with self.held():
            before = read()
            self._borrowers.append((threading.get_ident(), lambda: write(before)))
            try:
                yield
            finally:
                write(before)
                self._borrowers.pop()


def _modules_of(packages: set[str]) -> dict[str, Any]:
    loaded = sys.modules.copy()
    return {name: loaded[name] for name in loaded if name.partition(".")[0] in packages}


def _wait_for_imports() -> None:
    """Return once no other thread is importing a module that a worker may need."""
    awaited: set[str] = set()  # an import by this very thread stays unfinished
    while unfinished := _unfinished_imports() - awaited:
        name = min(unfinished)
        awaited.add(name)
        with suppress(ImportError):  # that is for the thread which began it to report
            importlib.import_module(name)


def _unfinished_imports() -> set[str]:
    return {
        name
        for name, module in _modules_of(_IMPORTED_LATE).items()
        if getattr(getattr(module, "__spec__", None), "_initializing", False)
    }


class _Compiler(threading.local):
    """Numba's lock, held across a fork so that the child finds no compilation under way."""

    lock: Any = None

    def pause(self) -> None:
        if module := sys.modules.get("numba.core.compiler_lock"):
            module.global_compiler_lock.acquire()
            self.lock = module.global_compiler_lock

    def resume(self) -> None:
        if self.lock is not None:
            self.lock.release()
            self.lock = None


def _renew_cached_properties() -> None:
    """Before Python 3.12, each cached property has one lock for all instances of its class."""
    for module in _modules_of({"control_ncs"}).values():
        classes = [item for item in vars(module).values() if isinstance(item, type)]
        for owner in classes:
            for member in vars(owner).values():
                if isinstance(member, cached_property) and hasattr(member, "lock"):
                    member.lock = threading.RLock()


_compiler = _Compiler()
at_fork(before=_compiler.pause, after_in_parent=_compiler.resume, after_in_child=_compiler.resume)
# Hooks before a fork run in reverse order, and an import may need the compiler to finish.
at_fork(before=_wait_for_imports, after_in_child=_renew_cached_properties)
