"""References and disturbances."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._tools import _checks as checks
from .._tools._checks import Array


class Uncertain(checks.Frozen):
    """An exogenous input that is `shape` times one unknown constant from `low` to `high`.

    A certificate covers every such constant, as it covers every start.

    Parameters
    ----------
    low, high : float
        The range of the constant.
    shape : float or array_like, optional
        One value per step, of which the last holds. The default makes the input constant.

    Examples
    --------
    >>> ncs.Uncertain(0, 0.07)                      # a hill of unknown slope
    Uncertain(0.0, 0.07)
    >>> ncs.Uncertain(-6, 0, shape=[0, 1, 1, 0])    # braking during steps 1 and 2
    Uncertain(-6.0, 0.0, shape=[0.0, 1.0, 1.0, 0.0])
    """

    low: float
    high: float
    shape: Array

    def __init__(self, low: float, high: float, shape: ArrayLike = 1) -> None:
        low, high = _checked_range(low, high)
        self._set(low=low, high=high, shape=checks.vector("shape", shape))

    def _key(self) -> tuple[Any, ...]:
        return self.low, self.high, *self.shape.tolist()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Uncertain) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        shape = "" if self.shape.tolist() == [1] else f", shape={series_text(self.shape)}"
        return f"Uncertain({self.low}, {self.high}{shape})"


class Bounded(checks.Frozen):
    """An exogenous input that takes any value from `low` to `high`, anew at each step.

    A certificate covers every such sequence, even one that is chosen knowing all the noise and all
    the losses of the run. The value is held over each step.

    Parameters
    ----------
    low, high : float
        The range of each value.

    Examples
    --------
    >>> ncs.Bounded(-1, 1)    # a wind of which only the size is known
    Bounded(-1.0, 1.0)
    """

    low: float
    high: float

    def __init__(self, low: float, high: float) -> None:
        low, high = _checked_range(low, high)
        self._set(low=low, high=high)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Bounded) and (self.low, self.high) == (other.low, other.high)

    def __hash__(self) -> int:
        return hash((self.low, self.high))

    def __repr__(self) -> str:
        return f"Bounded({self.low}, {self.high})"


Input = float | Array | Uncertain | Bounded


def _checked_range(low: float, high: float) -> tuple[float, float]:
    low, high = checks.number("low", low), checks.number("high", high)
    if low > high:
        raise ValueError(f"low is {low:g}, above high at {high:g}; give the smaller one first")
    return low, high


def series_text(values: Array) -> str:
    """Show values, or the ends of many."""
    values = values + 0  # the sum has no negative zero
    shown = values.tolist() if len(values) <= 8 else [*values[:3], "...", *values[-2:]]
    return f"[{', '.join(map(str, shown))}]"


def as_inputs(exogenous: Any) -> dict[str, Input]:
    """Check a dict of exogenous inputs."""
    result: dict[str, Input] = {}
    for name, value in checks.by_name("exogenous", exogenous).items():
        if not isinstance(name, str):
            raise TypeError(f"each key of exogenous must be one name; got {name!r:.80}")
        if isinstance(value, tuple) and len(value) == 2:
            raise TypeError(
                f"exogenous['{name}'] is a pair, which could mean two things; write "
                f"Uncertain{value} for a range, or a list for the values at steps 0 and 1"
            )
        if not isinstance(value, Uncertain | Bounded):
            series = checks.vector(f"exogenous['{name}']", value)
            value = float(series[0]) if np.ndim(value) == 0 else series
        result[name] = value
    return result


def middle_and_reach(value: Uncertain | Bounded) -> tuple[float, float]:
    """Return (m, r) such that the range lies within m - r to m + r."""
    middle = value.low / 2 + value.high / 2
    reach = max(value.high - middle, middle - value.low)
    return middle, float(np.nextafter(reach, np.inf)) if reach else 0.0


def half_widths(inputs: list[Input]) -> Array:
    """Return how far each input can be from its `input_values`, which is 0 unless it is Bounded."""
    return np.array(
        [middle_and_reach(one)[1] if isinstance(one, Bounded) else 0.0 for one in inputs]
    )


def _series(value: Input) -> Array:
    """Return an input's value at each step: its shape if Uncertain, and its middle if Bounded."""
    if isinstance(value, Bounded):
        return np.array(middle_and_reach(value)[:1])
    return np.atleast_1d(value.shape if isinstance(value, Uncertain) else value)


def changes_after(value: Input, step: int) -> bool:
    """Tell whether an input ever leaves the value that it has at a step."""
    rest = _series(value)[step:]
    return bool((rest != rest[:1]).any())


def input_values(inputs: list[Input], steps: int) -> Array:
    """Return the inputs up to a step, or until all have settled, shaped (steps, inputs, constants).

    The first constant is 1. Each uncertain input has another, which lies from -1 to 1.
    """
    shapes = [_series(one) for one in inputs]
    length = min(max(map(len, shapes), default=1), steps + 1)
    uncertain = [i for i, one in enumerate(inputs) if isinstance(one, Uncertain)]
    size = length, len(inputs), 1 + len(uncertain)
    checks.check_entries(np.prod(size, dtype=float), "the exogenous inputs", "shorten them")
    values = np.zeros(size)
    for i, (one, shape) in enumerate(zip(inputs, shapes, strict=True)):
        series = shape[np.minimum(np.arange(length), len(shape) - 1)]
        if isinstance(one, Uncertain):
            values[:, i, [0, 1 + uncertain.index(i)]] = np.outer(series, middle_and_reach(one))
        else:
            values[:, i, 0] = series
    changing = np.flatnonzero((values != values[-1]).any(axis=(1, 2)))
    return values[: changing.max(initial=-1) + 2]
