"""Data that is derived from an immutable object when it is first needed."""

from __future__ import annotations

import functools
import weakref
from collections.abc import Callable
from typing import TypeVar

Owner = TypeVar("Owner")
Result = TypeVar("Result")


def derived(function: Callable[[Owner], Result]) -> Callable[[Owner], Result]:
    """Keep a function's result as long as its argument lives. It must not refer to the argument.

    The result is kept outside the object, so that no pickle or copy carries it.
    """
    results: dict[int, Result] = {}

    @functools.wraps(function)
    def remembered(owner: Owner) -> Result:
        key = id(owner)
        if key not in results:
            results[key] = function(owner)
            weakref.finalize(owner, results.pop, key, None)
        return results[key]

    return remembered
