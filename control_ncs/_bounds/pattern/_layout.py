"""Choices made before the tree is grown: half-spaces, mirror images and shared steps."""

from __future__ import annotations

import numpy as np
from scipy.special import logsumexp

from ..._tools._checks import Array
from .._forecast import Cover, Forecast, log_tail
from .._problem import Limit, Problem
from ._tables import slot_capacity

_MAX_SINGLE_STEPS = 1000


class Layout:
    """The half-spaces of each limit, and the envelope of the starts."""

    def __init__(self, problem: Problem) -> None:
        forecast = Forecast(problem, problem.horizon)
        self.forecast, self.problem = forecast, problem
        limits, hull = self.problem.limits, self.problem.hull
        # If the starts are symmetric about 0, a limit and its mirror image share a tree.
        self.groups: dict[int, list[Limit]] = {}
        for i, limit in enumerate(limits):
            for group in self.groups.values() if hull.symmetric and not hull.center.any() else ():
                if len(group) == 1 and _mirrored(limit, group[0]):
                    group.append(limit)
                    break
            else:
                self.groups[i] = [limit]
        self.covers = {i: forecast.cover(limits[i]) for i in self.groups}
        self.log_risks = {i: forecast.log_risk(cover)[1:] for i, cover in self.covers.items()}
        self.log_total = logsumexp(list(self.log_risks.values()))
        self.envelope = hull.envelope(sum(map(self._interest, self.covers), np.zeros(1)))

    def _shares(self, limit: int) -> Array:
        return np.exp(self.log_risks[limit] - self.log_total)

    def _interest(self, limit: int) -> Array:
        """Weigh how strongly each coordinate of the start moves the risk."""
        rows, bounds = self.covers[limit].merged()
        margin, _, deviation = self.forecast.margins(rows, bounds)
        slope = np.abs(margin) / (deviation**2 + 1e-4 * margin**2)
        gradient = np.abs(self.forecast.sensitivity(rows)) * slope[:, None]
        return self._shares(limit) @ np.nan_to_num(gradient[1:], posinf=0)

    def cover(self, limit: int, corner: bool) -> Cover:
        """Return each step's two half-spaces, or else one half-space for all steps."""
        cover = self.covers[limit]
        if corner:
            return cover
        peak = 1 + np.argmax(self.log_risks[limit])
        rows, bounds = map(np.zeros_like, cover)
        rows[:, 0], bounds[:, 0] = cover.rows[peak].sum(axis=0), cover.bounds[peak].sum()
        return Cover(rows, bounds)


def group_name(group: list[Limit]) -> str:
    """Name a limit, or a limit and its mirror image."""
    if len(group) == 2 and group[0].with_mirror == group[1].with_mirror != "":
        return group[0].with_mirror
    return " and ".join(limit.name for limit in group)


def _mirrored(one: Limit, other: Limit) -> bool:
    if one.region is None or other.region is None:
        return one.region is other.region and one.b == other.b and bool((one.h == -other.h).all())
    return one.region._mirrored() == other.region


def choose_shared_from(layout: Layout, second_moments: bool) -> int:
    """Return the first step from which one tree for all later steps loses about 2% or less."""
    problem, T = layout.problem, layout.problem.horizon
    if len(problem.dynamics.A) == 1:
        return T + 1
    loss = np.zeros(T)
    for limit, cover in layout.covers.items():
        rows, bounds = (np.broadcast_to(part[-1].sum(axis=0), part[:, 0].shape) for part in cover)
        margin, reach, deviation = (x[:0:-1] for x in layout.forecast.margins(rows, bounds))
        worst = log_tail(
            np.minimum.accumulate(margin - 1.5 * reach), np.maximum.accumulate(deviation)
        )
        own = layout._shares(limit)[::-1].cumsum()
        loss += (np.arange(1, T + 1) * np.exp(worst - layout.log_total) - own)[::-1]
    first = 1 + int(np.flatnonzero(~(loss <= 0.02)).max(initial=0)) + 1
    most = min(_MAX_SINGLE_STEPS, slot_capacity(problem) if second_moments else T)
    return T + 1 if first > T - 2 and most >= T else max(3, min(first, most))
