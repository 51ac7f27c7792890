"""Calling the user's functions, and keeping a record of where they fail.

They are called only in the user's own thread, so they need not be picklable or safe for threads.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import control as ct
import numpy as np

from ..._certificate._question import LoopQuestion
from ..._loop._closed import Closed, close
from ..._loop._diagram import Diagram
from ..._spec._safety import SafetySpec, with_period
from ..._tools._checks import Array
from ..._tools._runtime import parallel
from ._space import Space

T = TypeVar("T")


def error_text(error: Exception) -> str:
    """Return an error as the result lists it."""
    return f"{type(error).__name__}: {error}"


def _closed(built: Any) -> Closed:
    if isinstance(built, Diagram):
        return close(built, None)
    if not isinstance(built, tuple | list) or len(built) != 2:
        raise TypeError(
            f"build must return a Diagram or a pair (net, K), not a {type(built).__name__}; see "
            "help(control_ncs.tune)"
        )
    if isinstance(built[0], Diagram) and built[1] is not None:
        raise TypeError("build returned a diagram and something more; return the diagram alone")
    return close(*built)


def _checked_cost(value: Any) -> float:
    array = np.asarray(value)
    if array.size != 1 or array.dtype.kind not in "iuf":
        raise TypeError(f"cost must return one real number, which may be inf; got {value!r:.80}")
    if np.isnan(array).any():
        raise ValueError("cost returned NaN; return inf for a loop that is of no use")
    return float(array.item())


def _attempt(task: Callable[[LoopQuestion], T], loop: Closed, spec: SafetySpec) -> T | Exception:
    try:
        return task(LoopQuestion(loop, with_period(spec, loop.net.dt)))
    except (ValueError, ArithmeticError) as error:  # as for starts that cross a limit at once
        return error


class Builder:
    """The loop at any point, and what is asked of it."""

    def __init__(
        self,
        build: Callable[..., Any],
        space: Space,
        spec: SafetySpec,
        cost: Callable[[Any], float] | None = None,
    ) -> None:
        if not callable(build) or isinstance(build, ct.InputOutputSystem):
            raise TypeError(
                "build must be a function that takes the parameters by name and returns the loop, "
                f"not a {type(build).__name__}"
            )
        try:
            inspect.signature(build).bind(**space.named(space.start))
        except TypeError as error:
            raise TypeError(
                f"build cannot be called with the names in start, {', '.join(space.names)}: "
                f"{error}; make them the names of its arguments"
            ) from None
        except ValueError:  # some compiled functions have no signature
            pass
        self._build, self.space, self.spec = build, space, spec
        self._cost, self._costs = cost, dict[tuple[float, ...], float | None]()
        self._errors: dict[tuple[float, ...], str] = {}
        self._tried: set[tuple[float, ...]] = set()
        self.first_error: Exception | None = None

    def loop(self, point: Array, strict: bool = False) -> Closed | None:
        """Return the loop, or None if it is skipped. If `strict`, what is returned must be one."""
        self._tried.add(tuple(point))
        try:
            built = self._build(**self.space.named(point))
        except Exception as error:
            self.skip(point, error)
            return None
        try:
            return _closed(built)
        except Exception as error:
            if strict:
                raise
            self.skip(point, error)
            return None

    def cost(self, point: Array, strict: bool = False) -> float | None:
        """Return the cost, or None if there is none. If `strict`, it must be a number."""
        if self._cost is None:
            return None
        if (key := tuple(point)) not in self._costs:
            self._tried.add(key)
            self._costs[key] = None
            try:
                value = self._cost(self._build(**self.space.named(point)))
            except Exception as error:
                self.skip(point, error)
                return None
            try:
                self._costs[key] = _checked_cost(value)
            except (TypeError, ValueError) as error:
                if strict and isinstance(error, TypeError):
                    raise
                self.skip(point, error)
        return self._costs[key]

    def each(
        self, task: Callable[[LoopQuestion], T], points: Sequence[Array], n_jobs: int | None = 1
    ) -> list[T | None]:
        """Return the task's result for the loop at each point; None if that is skipped."""
        loops = {i: loop for i, point in enumerate(points) if (loop := self.loop(point))}
        tasks = [(task, loop, self.spec) for loop in loops.values()]
        if len(tasks) > 1 and n_jobs != 1:
            outcomes = list(parallel("designs", _attempt, tasks, len(tasks), n_jobs))
        else:
            outcomes = [_attempt(*one) for one in tasks]
        results: list[T | None] = [None] * len(points)
        for i, outcome in zip(loops, outcomes, strict=True):
            if isinstance(outcome, Exception):
                self.skip(points[i], outcome)
            else:
                results[i] = outcome
        return results

    def skip(self, point: Array, error: Exception) -> None:
        """Record that a point is of no use."""
        self._errors.setdefault(tuple(point), error_text(error))
        self.first_error = self.first_error or error

    @property
    def tried(self) -> int:
        """The number of different points so far."""
        return len(self._tried)

    @property
    def skipped(self) -> list[tuple[dict[str, float], str]]:
        """The points that were of no use, each with its error."""
        return [(self.space.named(np.array(point)), why) for point, why in self._errors.items()]
