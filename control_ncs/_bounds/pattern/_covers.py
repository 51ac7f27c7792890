"""Choices made before the tree is grown: half-spaces, mirror images and shared steps."""

from __future__ import annotations

import numpy as np
from scipy.special import logsumexp

from ..._problem._forecast import Cover, Forecast, log_tail
from ..._problem._limits import Limit
from ..._problem._problem import Problem
from ..._spec._sets import mirrored
from ..._tools._checks import Array
from ._moments import earliest_shared, slot_capacity

_MAX_SINGLE_STEPS = 1000
MAX_FIXED_CONSTANTS = 3
_UNEVEN, _LARGE_RISK, _UNFORESEEN = 4, 1e-3, 1000


class LimitCovers:
    """The half-spaces of each limit, and the envelope of the starts."""

    def __init__(self, problem: Problem, even: bool = False) -> None:
        """Unless it is `even`, the envelope is tightest where the forecast says it matters."""
        forecast = Forecast(problem, problem.horizon)
        self.forecast, self.problem = forecast, problem
        limits, hull = self.problem.limits, self.problem.hull
        # If the runs are symmetric about 0, a limit and its mirror image share a tree.
        symmetric = hull.symmetric and not hull.center.any() and not problem.drive.acts
        self.groups: dict[int, list[Limit]] = {}
        for i, limit in enumerate(limits):
            for group in self.groups.values() if symmetric else ():
                if len(group) == 1 and _mirrored(limit, group[0]):
                    group.append(limit)
                    break
            else:
                self.groups[i] = [limit]
        self.by_limit = {i: forecast.cover(limits[i]) for i in self.groups}
        self.log_risks = {i: forecast.log_risk(cover)[1:] for i, cover in self.by_limit.items()}
        self.log_total = logsumexp(list(self.log_risks.values()))
        interest = None if even else sum(map(self._interest, self.by_limit), np.zeros(1))
        self.envelope = hull.envelope(interest)

    def may_mislead(self, risk: float) -> bool:
        """Tell whether a large bound may be due to starts that the forecast thought harmless."""
        is_uneven = np.diag(self.envelope) > _UNEVEN * np.diag(self.problem.hull.envelope())
        return bool(
            is_uneven.any() and risk > max(_LARGE_RISK, _UNFORESEEN * np.exp(self.log_total))
        )

    def shares(self, limit: int) -> Array:
        """Guess the share of the whole risk that a limit has at steps 1, 2 and so on."""
        return np.exp(self.log_risks[limit] - self.log_total)

    def _interest(self, limit: int) -> Array:
        """Weigh how strongly each coordinate of the start moves the risk."""
        rows, bounds = self.by_limit[limit].merged()
        margin, _, deviation = self.forecast.margins(rows, bounds)
        slope = np.abs(margin) / (deviation**2 + 1e-4 * margin**2)
        gradient = np.abs(self.forecast.sensitivity(rows)) * slope[:, None]
        return self.shares(limit) @ np.nan_to_num(gradient[1:], posinf=0)

    def cover(self, limit: int, corner: bool) -> Cover:
        """Return each step's two half-spaces, or else one half-space for all steps."""
        cover = self.by_limit[limit]
        if corner:
            return cover
        peak = 1 + np.argmax(self.log_risks[limit])
        rows, bounds = np.zeros_like(cover.rows), np.zeros_like(cover.bounds)
        rows[:, 0], bounds[:, 0] = cover.rows[peak].sum(axis=0), cover.bounds[peak].sum()
        return Cover(rows, bounds, np.broadcast_to(cover.terms[peak], cover.terms.shape))

    def strong_constants(self, limit: int) -> tuple[int, ...]:
        """Return the unknown constants whose two ends differ so much that each deserves a tree."""
        peak = 1 + np.argmax(self.log_risks[limit])
        rows, bounds = self.by_limit[limit].merged()
        margin, reach, deviation = (values[peak] for values in self.forecast.margins(rows, bounds))
        swings = np.abs(self.forecast.swings(rows)[peak])
        strong = np.flatnonzero(swings * max(margin - reach, deviation) > deviation**2)
        return tuple(sorted(strong[np.argsort(-swings[strong])][:MAX_FIXED_CONSTANTS].tolist()))


def group_key(group: list[Limit]) -> str:
    """Name a limit, or a limit and its mirror image."""
    names = [limit.names for limit in group]
    if len(group) == 2 and names[0].with_mirror == names[1].with_mirror != "":
        return names[0].with_mirror
    return " and ".join(one.key for one in names)


def _mirrored(one: Limit, other: Limit) -> bool:
    if one.lag != other.lag:
        return False
    if one.region is None or other.region is None:
        return one.region is other.region and one.b == other.b and bool((one.h == -other.h).all())
    return np.array_equal(one.read, other.read) and mirrored(one.region) == other.region


def choose_shared_from(covers: LimitCovers, second_moments: bool) -> int:
    """Return the first step from which one tree for all later steps loses about 2% or less."""
    problem, T = covers.problem, covers.problem.horizon
    if len(problem.dynamics.A) == 1:
        return T + 1
    loss = np.zeros(T)
    for limit, cover in covers.by_limit.items():
        rows, bounds = (np.broadcast_to(part[-1], part.shape) for part in cover.merged())
        margin, reach, deviation = (x[:0:-1] for x in covers.forecast.margins(rows, bounds))
        if problem.drive.acts:  # a deep leaf reads all the states, so all must have settled
            path = covers.forecast.path
            unsettled = np.abs(path - path[-1]).sum(axis=2).max(axis=1)[:0:-1]
            margin = margin - unsettled * np.abs(rows[-1]).sum()
        worst = log_tail(
            np.minimum.accumulate(margin - 1.5 * reach), np.maximum.accumulate(deviation)
        )
        own = covers.shares(limit)[::-1].cumsum()
        loss += (np.arange(1, T + 1) * np.exp(worst - covers.log_total) - own)[::-1]
    first = 1 + int(np.flatnonzero(~(loss <= 0.02)).max(initial=0)) + 1
    most = min(_MAX_SINGLE_STEPS, slot_capacity(problem) if second_moments else T)
    if first > T - 2 and most >= T:
        return T + 1
    return max(earliest_shared(problem), min(first, most))
