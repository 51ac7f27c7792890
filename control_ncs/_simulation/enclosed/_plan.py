"""The choices behind a count of enclosed runs. They are saved, and any of them is sound."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._tools import _checks as checks
from ..._tools._checks import Array

MOST_HALVINGS, MOST_COUNTED = 24, 10


class CellPlan(NamedTuple):
    """A *depth* is a number of halvings of the box of all unknown constants."""

    halvings: tuple[int, ...]  # the coordinate that is halved at each depth
    first: int  # the depth of the cells in which every run is enclosed
    counted: int  # the depth of the cells for which bad runs are counted; at least `first`
    metric: Array  # in which errors of the states are weighed
    extra_work: float = 0.0  # of the later halvings of a typical run, in rough nanoseconds

    def as_data(self) -> dict[str, Any]:
        """Return the plan in lists and numbers."""
        return self._asdict() | {"halvings": list(self.halvings), "metric": self.metric.tolist()}


def plan_from(data: Any, coordinates: int, states: int) -> CellPlan:
    """Undo `as_data`, and refuse a plan that does not fit the loop."""
    if not isinstance(data, dict) or set(data) != set(CellPlan.__annotations__):
        raise ValueError("the plan of its sampled bound is missing or incomplete")
    try:
        depth = checks.whole("the number of halvings", len(data["halvings"]), 0, MOST_HALVINGS)
        halvings = [checks.whole("halvings", one, 0, coordinates - 1) for one in data["halvings"]]
        counted = checks.whole("counted", data["counted"], 0, min(depth, MOST_COUNTED))
        first = checks.whole("first", data["first"], 0, counted)
        metric = np.array(checks.array("metric", data["metric"]).reshape(states, states))
        extra_work = abs(checks.number("extra_work", data["extra_work"]))
    except (TypeError, ValueError) as error:
        raise ValueError(f"the plan of its sampled bound does not fit the loop: {error}") from None
    return CellPlan(tuple(halvings), first, counted, metric, extra_work)
