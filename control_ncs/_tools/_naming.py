"""Public names for pickles, which must not depend on where a class is defined."""

from __future__ import annotations

import inspect
import sys


def adopt_public_names(package: str) -> None:
    """Make `package` the module of everything in its ``__all__``.

    Methods follow their class, since doctest skips those that name another module.
    """
    module = sys.modules[package]
    for name in module.__all__:
        item = getattr(module, name)
        for member in vars(item).values() if inspect.isclass(item) else ():
            method = getattr(member, "__func__", member)
            if inspect.isfunction(method) and method.__module__ == item.__module__:
                method.__module__ = package
        item.__module__ = package
