"""Choices that are made before a tree is grown, from a forecast."""

from __future__ import annotations

import numpy as np
from scipy.special import logsumexp

from ...._jump._whitening import whitening
from ...._problem._covers import cover_of
from ...._problem._forecast import Forecast, log_tail
from ...._problem._problem import Problem
from ...._tools._checks import Array
from ...._tools._linalg import factor
from ..._rounding import second_moment_error
from .._bound import MAX_FIXED_CONSTANTS
from .._conditioning import MAX_AMPLIFICATION, amplification, is_basis
from .._covers import CoverChoices, LimitCovers, mirror_groups
from .._past import earliest_shared, slot_capacity

_MAX_SINGLE_STEPS = 1000
_UNEVEN, _LARGE_RISK, _UNFORESEEN = 4, 1e-3, 1000
_FLOOR = 1e-8  # of the excitation, in balanced units
_NEVER = -1e13  # below the logarithm of every risk that a forecast gives


class GuidedCovers(LimitCovers):
    """Covers that a forecast has chosen, with its guesses at the risk of each limit and step."""

    def __init__(self, problem: Problem, even: bool = False) -> None:
        """Unless it is `even`, the envelope is tightest where the forecast says it matters."""
        forecast, steps = Forecast(problem, problem.horizon), np.arange(problem.horizon + 1)
        covers, peaks, gradients = [], [], []
        self.log_risks: dict[int, Array] = {}  # at steps 1, 2 and so on
        for i, (limit, *_) in mirror_groups(problem).items():
            covers.append(forecast.multipliers(limit))
            cover = cover_of(limit, covers[-1], steps)
            holds = (steps >= limit.first) & (limit.last is None or steps <= limit.last)
            self.log_risks[i] = np.where(holds, forecast.log_risk(cover), _NEVER)[1:]
            peaks.append(1 + int(np.argmax(self.log_risks[i])) if holds.any() else problem.horizon)
            gradients.append(_gradient(forecast, *cover.merged()))
        self.log_total = logsumexp(list(self.log_risks.values()))
        self._peaks = dict(zip(self.log_risks, peaks, strict=True))
        interest = np.einsum("lk,lkj->j", [*map(self.shares, self.log_risks)], gradients)
        is_useful = not even and np.isfinite(interest).all() and interest.any()
        choices = CoverChoices(tuple(covers), tuple(peaks), interest if is_useful else None)
        super().__init__(forecast, choices)

    def may_mislead(self, risk: float) -> bool:
        """Tell whether a large bound may be due to starts that the forecast thought harmless."""
        is_uneven = np.diag(self.envelope) > _UNEVEN * np.diag(self.problem.hull.envelope())
        is_large = risk > max(_LARGE_RISK, _UNFORESEEN * np.exp(self.log_total))
        return bool(is_uneven.any() and is_large)

    def shares(self, limit: int) -> Array:
        """Guess the share of the whole risk that a limit has at steps 1, 2 and so on."""
        return np.exp(self.log_risks[limit] - self.log_total)

    def strong_constants(self, limit: int) -> tuple[int, ...]:
        """Return the unknown constants whose two ends differ so much that each deserves a tree."""
        peak = self._peaks[limit]
        rows, bounds = self.cover(limit, True).merged()
        margin, reach, deviation = (values[peak] for values in self.state.margins(rows, bounds))
        swings = np.abs(self.state.swings(rows)[peak])
        strong = np.flatnonzero(swings * max(margin - reach, deviation) > deviation**2)
        return tuple(sorted(strong[np.argsort(-swings[strong])][:MAX_FIXED_CONSTANTS].tolist()))


def _gradient(forecast: Forecast, rows: Array, bounds: Array) -> Array:
    """Guess how strongly each coordinate of the start moves the logarithm of each step's risk."""
    margin, _, deviation = forecast.margins(rows, bounds)
    slope = np.abs(margin) / (deviation**2 + 1e-4 * margin**2)
    return np.nan_to_num(np.abs(forecast.sensitivity(rows)) * slope[:, None], posinf=0)[1:]


def conditioned(problem: Problem, even: bool = False) -> tuple[GuidedCovers, Array | None, Array]:
    """Return the covers to use, their change of coordinates if any, and their amplifications."""
    covers, basis, dynamics = GuidedCovers(problem, even), None, problem.dynamics
    amplified = amplification(covers)
    if amplified.max() ** 2 * second_moment_error(dynamics.size, 1) <= 1e-2:
        return covers, basis, amplified
    # Unit noise undoes dependence that the dynamics cause, and the loop's own that the noise does.
    for source in (None, _excitation(problem)):
        if source is not None and amplified.max() <= MAX_AMPLIFICATION / 100:
            break
        T = whitening(dynamics.A, dynamics.choice @ dynamics.weights, source)
        if is_basis(T, dynamics.size):
            whitened = GuidedCovers(problem.transformed(T), even)
            if (reduced := amplification(whitened)).max() < amplified.max() / 4:
                covers, basis, amplified = whitened, T, reduced
    return covers, basis, amplified


def _excitation(problem: Problem) -> Array:
    """Return columns along which the noise, the inputs and the starts move the state."""
    dynamics, drive, hull = problem.dynamics, problem.drive, problem.hull
    pushes = drive.largest_pushes()
    starts = problem.embed @ np.column_stack([hull.center, factor(hull.envelope())])
    return np.hstack([*dynamics.G, *pushes, starts, _FLOOR * np.eye(dynamics.size)])


def choose_shared_from(covers: GuidedCovers, second_moments: bool) -> int:
    """Return the first step from which one tree for all later steps loses about 2% or less."""
    problem, T = covers.problem, covers.problem.horizon
    if len(problem.dynamics.A) == 1:
        return T + 1
    loss = np.zeros(T)
    for limit in covers.groups:
        cover, steps = covers.cover(limit, True), problem.steps_of(problem.limits[limit])
        rows, bounds = (np.broadcast_to(part[-1], part.shape) for part in cover.merged())
        margin, reach, deviation = (x[:0:-1] for x in covers.state.margins(rows, bounds))
        if problem.drive.acts:  # a deep leaf reads all the states, so all must have settled
            path = covers.state.path
            unsettled = np.abs(path - path[-1]).sum(axis=2).max(axis=1)[:0:-1]
            margin = margin - unsettled * np.abs(rows[-1]).sum()
        worst = log_tail(
            np.minimum.accumulate(margin - 1.5 * reach), np.maximum.accumulate(deviation)
        )
        own = covers.shares(limit)[::-1].cumsum()
        counts = np.clip(steps.stop - np.arange(T, 0, -1), 0, len(steps))
        loss += (np.where(counts, counts * np.exp(worst - covers.log_total), 0) - own)[::-1]
    first = 1 + int(np.flatnonzero(~(loss <= 0.02)).max(initial=0)) + 1
    most = most_single_steps(problem, second_moments)
    first = max(first, after_the_edges(problem, most))
    if first > T - 2 and most >= T:
        return T + 1
    return max(earliest_shared(problem), min(first, most))


def most_single_steps(problem: Problem, second_moments: bool) -> int:
    """Return how many steps may have a tree each."""
    return min(_MAX_SINGLE_STEPS, slot_capacity(problem) if second_moments else problem.horizon + 1)


def after_the_edges(problem: Problem, most: int) -> int:
    """Return the step after the last, below `most`, at which a limit begins or ends.

    A shared node with few steps would be charged with the variance of all later ones.
    """
    edges = [k for one in problem.limits if problem.steps_of(one) for k in (one.first, one.last)]
    return 1 + max((k for k in edges if k is not None and k < min(most, problem.steps)), default=1)
