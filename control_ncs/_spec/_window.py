"""A limit that holds for a part of the time."""

from __future__ import annotations

import math
from typing import Any

from .._tools import _checks as checks
from ._sets import Box

_SLACK = 1e-6  # as for a delay, a millionth of a step does not count
_ROUNDING = 1e-15  # of a number of steps, which exceeds that slack in a long mission


class Window(checks.Frozen):
    """A range that a signal must keep to from `start` to `stop`, both included.

    It goes into ``safe`` of a `SafetySpec`, alone or in a list, and states a settling time, a
    deadline or a corridor. Times are in seconds, or in steps if the loop has no period.

    Parameters
    ----------
    low, high : float or None
        The range; None leaves that side open.
    start : float, optional
        The time from which it holds. It must not lie beyond the horizon.
    stop : float, optional
        The time up to which it holds. By default it never ends.

    Examples
    --------
    >>> back_in_time = ncs.Window(-0.17, 0.17, start=12)
    >>> print(ncs.SafetySpec(safe={"v": [(-1.3, 1.3), back_in_time]}, duration=30))
    Safety specification over 30 s
      initial  all states at 0
      safe     -1.3 <= v <= 1.3
               -0.17 <= v <= 0.17 from time 12
    """

    low: float
    high: float
    start: float
    stop: float | None

    def __init__(
        self, low: float | None, high: float | None, start: float = 0, stop: float | None = None
    ) -> None:
        low, high = _end("low", low, -math.inf), _end("high", high, math.inf)
        if not (low <= high and low < math.inf and high > -math.inf):
            raise ValueError(
                f"the Window is empty, from low={low:g} to high={high:g}; give the smaller first"
            )
        Box(low, high)  # checks their sizes
        start, end = checks.number("start", start), _end("stop", stop, math.inf)
        if start < 0:
            raise ValueError(f"start is {start:g}, before the run begins; give 0 or more")
        if end < start:
            raise ValueError(
                f"the Window is empty, since stop={end:g} is before start={start:g}; swap them, or "
                "leave stop out for a window that never ends"
            )
        self._set(low=low, high=high, start=start, stop=None if end == math.inf else end)

    def _key(self) -> tuple[Any, ...]:
        return self.low, self.high, self.start, self.stop

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Window) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        low, high = (end if math.isfinite(end) else None for end in (self.low, self.high))
        start = f", start={self.start}" if self.start else ""
        stop = "" if self.stop is None else f", stop={self.stop}"
        return f"Window({low}, {high}{start}{stop})"


def _end(name: str, value: Any, absent: float) -> float:
    if value is None:
        return absent
    end = checks.array(name, value, infinite=True)
    if end.ndim:
        raise TypeError(f"{name} must be one number or None; got {value!r:.80}")
    return float(end)


def times_text(window: Window | None, form: str) -> str:
    """Say when a window holds, as the end of a phrase. `form` formats one time."""
    if window is None or (not window.start and window.stop is None):
        return ""
    start = form.format(window.start)
    if window.stop is None:
        return f" from {start}"
    stop = form.format(window.stop)
    if window.stop == window.start:
        return f" at {stop}"
    return f" from {start} to {stop}" if window.start else f" until {stop}"


def steps_of(window: Window, name: str, dt: float, horizon: int) -> tuple[int, int]:
    """Return the first and the last step within a window, or refuse one that holds none."""
    first = math.ceil(min(window.start / dt, 1e18) * (1 - _ROUNDING) - _SLACK)
    if first > horizon:
        raise ValueError(
            f"{name} has a Window that starts at {window.start:g}, beyond the horizon at "
            f"{horizon * dt:g}; lengthen the horizon, or start the window earlier (its times are "
            "in seconds, unless the loop has no period)"
        )
    if window.stop is None:
        return first, horizon
    last = math.floor(min(window.stop / dt * (1 + _ROUNDING) + _SLACK, horizon))
    if last < first:
        raise ValueError(
            f"{name} has a Window from {window.start:g} to {window.stop:g} that is empty, since it "
            f"lies between two steps of dt={dt:g}; widen it, or choose a finer dt"
        )
    return first, last
