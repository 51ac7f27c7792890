"""Comparing an answer with the right one, and with what typical mistakes would give."""

from __future__ import annotations

import reprlib
from collections.abc import Callable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

Script = SimpleNamespace
Task = Callable[[Script, Any], None]


class Wrong(Exception):
    """An answer is wrong. The message is the hint."""


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def numbers(value: Any) -> np.ndarray:
    """Read an answer as an array of real numbers, without axes of length 1."""
    try:
        array = np.real_if_close(np.squeeze(value))
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "iuf" or np.isnan(array).any():
        raise Wrong(f"The answer must be made of real numbers, but it is {reprlib.repr(value)}.")
    return array.astype(float)


def number(value: Any) -> float:
    array = numbers(value)
    if array.ndim:
        raise Wrong(f"Give one number, not {array.size}.")
    return float(array)


def call(function: Any, *arguments: Any) -> Any:
    """Call a student's function, and turn its failures into hints."""
    if not callable(function):
        raise Wrong("This answer must be a function, as in the starter.")
    try:
        value = function(*arguments)
    except NotImplementedError:
        raise
    except Exception as error:
        raise Wrong(f"With the arguments {arguments}, it raises {describe(error)}") from error
    if value is None:
        raise Wrong("Your function returns nothing. Is a 'return' missing?")
    return value


def same(value: ArrayLike, other: ArrayLike, tolerance: float) -> bool:
    other = np.squeeze(other)
    return np.shape(value) == other.shape and np.allclose(value, other, rtol=tolerance, atol=1e-12)


def expect_number(
    value: float,
    right: float,
    hint: str,
    mistakes: Mapping[str, Callable[[], float]],
    tolerance: float = 0.01,
) -> None:
    """Check a number. `mistakes` maps a hint to a function that makes the mistake."""
    if not same(value, right, tolerance):
        known = (text for text, make in mistakes.items() if same(value, make(), tolerance))
        raise Wrong(next(known, f"Too {'large' if value > right else 'small'}. {hint}"))


def expect_function(
    answer: Any,
    right: Callable[..., ArrayLike],
    cases: Sequence[tuple[Any, ...]],
    hint: str,
    mistakes: Mapping[str, Callable[..., ArrayLike]],
) -> None:
    """Check a function on some arguments. A mistake is named if it explains every failure."""
    values = {case: numbers(call(answer, *case)) for case in cases}
    failed = [case for case in cases if not same(values[case], right(*case), 1e-3)]
    if not failed:
        return
    for text, make in mistakes.items():
        if all(same(values[case], make(*case), 1e-3) for case in failed):
            raise Wrong(text)
    arguments, got = ", ".join(map(str, failed[0])), values[failed[0]].round(4).tolist()
    raise Wrong(f"For ({arguments}) your function gives {got}, which is not right. {hint}")
