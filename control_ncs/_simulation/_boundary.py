"""The bad region as half-spaces, and how near plain runs come to each."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from .._spec._halfspaces import faces, separate
from .._spec._named import Rule
from .._spec._sets import Ellipsoid, factor_of
from .._tools._checks import Array, Indices
from ._trials import Trials

_MOST_RUNS, _SPANS = 256, 60
_LEAST_SPREAD = 0.01  # of a face's typical distance; it ranks runs also where nothing varies


class Boundary:
    """Half-spaces rows @ signals >= bounds, called *faces*, that cover the bad region.

    An unsafe set has one face, which turns towards the runs. So time is cut into *spans*, and
    `rows` is shaped (spans, faces, slots). A bound is infinite while its limit does not hold.
    """

    @np.errstate(all="ignore")
    def __init__(self, trials: Trials, work: float, rng: np.random.Generator) -> None:
        self._limits = list(zip(trials.monitors, trials.places, strict=True))
        runs = int(np.clip(min(trials.affordable(work), trials.batch), 2, _MOST_RUNS))
        signals, times = trials.signals(*trials.draw(runs, rng)), trials.times
        edges = [*np.geomspace(1, times, _SPANS), *np.linspace(0, times, _SPANS)]
        edges += [edge for one in trials.monitors for edge in (one.first, one.last + 1)]
        self.edges = np.unique(np.round(edges).astype(np.intp).clip(0, times))
        self.span = np.searchsorted(self.edges, np.arange(times), side="right") - 1
        firsts, rows, bounds = self.edges[:-1], [], []
        for monitor, places in self._limits:
            normals, levels = _cover(monitor.rule, signals[firsts][:, places])
            rows.append(normals @ np.eye(len(trials.slots))[places])
            is_on = np.array([*map(monitor.holds_at, firsts)])
            bounds.append(np.where(is_on[:, None], levels - 1e-12 * np.abs(levels), np.inf))
        self.rows, self.bounds = np.concatenate(rows, axis=1), np.hstack(bounds)
        self.monitor = np.repeat(np.arange(len(rows)), [one.shape[1] for one in rows])
        self.faces = len(self.monitor)

        heights = self.heights(signals)
        self.mean = np.nan_to_num(heights.mean(axis=2), nan=0, neginf=-np.inf)
        self.deviation = np.nan_to_num(heights.std(axis=2))
        depths = self.depths(signals)
        distances = np.ma.median(np.ma.masked_invalid(np.abs(depths.mean(axis=2))), axis=0)
        self.least_spread = _LEAST_SPREAD * np.ma.filled(distances, 0) + 1e-300
        self.spread = np.hypot(np.nan_to_num(depths.std(axis=2)), self.least_spread)

    def heights(self, signals: Array) -> Array:
        """Return how far runs are beyond each face, shaped (times, faces, runs)."""
        result = np.empty((len(signals), self.faces, signals.shape[2]))
        for rows, bounds, steps in zip(self.rows, self.bounds, pairwise(self.edges), strict=True):
            result[slice(*steps)] = rows @ signals[slice(*steps)] - bounds[:, None]
        return result

    def depths(self, signals: Array) -> Array:
        """Return heights that are above 0 only in the bad region itself, and not in its cover."""
        result = self.heights(signals)
        for i, (monitor, places) in enumerate(self._limits):
            if monitor.rule.forbidden or monitor.rule.is_round:
                steps, own = slice(monitor.first, monitor.last + 1), self.monitor == i
                relative = result[steps, own] - result[steps, own].max(axis=1, keepdims=True)
                result[steps, own] = relative + _depth(monitor.rule, signals[steps, places])
        return result

    def aimed(
        self, trials: Trials, fates: Indices, time: Indices, face: Indices
    ) -> tuple[Array, Array, Array]:
        """Return each run's height without noise, and its gradient and deviation by the noise."""
        span = self.span[time]
        mean, gradient = trials.linear_form(fates, time, self.rows[span, face])
        deviation = np.sqrt(np.einsum("kwr,kwr->r", gradient, gradient))
        return mean - self.bounds[span, face], gradient, deviation


def _cover(rule: Rule, signals: Array) -> tuple[Array, Array]:
    """Return normals and levels for each step of some signals, shaped (steps, signals, runs)."""
    if not rule.forbidden:
        A, b = faces(rule.region)
        return A[None].repeat(len(signals), axis=0), b[None].repeat(len(signals), axis=0)
    pairs = [separate(rule.region, one.mean(axis=1), np.atleast_2d(np.cov(one))) for one in signals]
    normals, levels = (np.sum(part, axis=1, keepdims=True) for part in zip(*pairs, strict=True))
    return normals, levels


def _depth(rule: Rule, signals: Array) -> Array:
    """Return how deep signals are in the bad region, shaped (steps, 1, runs)."""
    region = rule.region
    if isinstance(region, Ellipsoid):
        whitened = factor_of(region).inverse @ (signals - region.center[:, None])
        outside = np.linalg.norm(whitened, axis=1, keepdims=True) - 1
    else:
        normals, bounds = faces(region)
        outside = (normals @ signals - bounds[:, None]).max(axis=1, keepdims=True, initial=-1e100)
    return -outside if rule.forbidden else outside
