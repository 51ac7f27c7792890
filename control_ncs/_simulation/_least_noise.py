"""The least noise that takes a linear loop into its bad region, on given fates."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._spec._halfspaces import face_weights, faces, separate, tamed
from .._spec._named import Rule
from .._spec._sets import Ellipsoid, factor_of, holds
from .._tools._checks import Array, Indices
from ._trials import Trials

_BEYOND = 1e-4  # standard deviations past a limit, so that rounding cannot undo the violation


class Attempts(NamedTuple):
    """Some fates, each with a rule to break and the time at which to break it."""

    fates: Indices  # (attempts, links, times)
    rule: Indices
    time: Indices

    def take(self, kept: Indices | list[int]) -> Attempts:
        """Return some of the attempts."""
        return Attempts(*(part[kept] for part in self))


def _signals(trials: Trials, attempts: Attempts) -> tuple[Indices, Indices, Indices]:
    """Return the slots of each attempt's signals, padded to one width, with fates and times."""
    width = max(len(trials.rules[i][1]) for i in np.unique(attempts.rule))
    slots = np.array([np.resize(slots, width) for _, slots in trials.rules])[attempts.rule]
    return attempts.fates.repeat(width, axis=0), slots.ravel(), attempts.time.repeat(width)


@np.errstate(all="ignore")
def aim(trials: Trials, attempts: Attempts) -> tuple[Array, Array]:
    """Return the size of each attempt's least noise, or inf, and the direction of its pull.

    The noise is the gradient of the rule's signals, weighted by the pull.
    """
    fates, slots, times = _signals(trials, attempts)
    count = len(attempts.time)
    slots_of = slots.reshape(count, -1)
    mean, covariance = np.zeros(slots_of.shape), np.zeros((*slots_of.shape, slots_of.shape[1]))
    for k, values in zip(range(times.max() + 1), trials.values(attempts.fates), strict=False):
        now = np.flatnonzero(attempts.time == k)
        mean[now] = values[slots_of[now], now[:, None]]
    if trials.root.size:
        for gradient in trials.gradients(fates, slots, times):
            rows = gradient.T.reshape(*slots_of.shape, -1)
            covariance += rows @ rows.swapaxes(1, 2)
    sizes, pulls = np.full(count, np.inf), np.zeros(slots_of.shape)
    for i in np.flatnonzero(
        np.isfinite(covariance).all(axis=(1, 2)) & np.isfinite(mean).all(axis=1)
    ):
        rule = trials.rules[attempts.rule[i]][0]
        n = rule.region.dim
        centre, spread = mean[i, :n], covariance[i, :n, :n]
        if _is_bad(rule, centre):
            sizes[i] = 0
        elif spread.any():
            pull = _pull(rule, centre, spread)
            if np.isfinite(pull).all() and _is_bad(rule, centre + spread @ pull):
                sizes[i], pulls[i, :n] = np.sqrt(pull @ spread @ pull), pull
    return sizes, pulls


def least_noise(trials: Trials, attempt: Attempts) -> Array:
    """Return the standard normal numbers of one attempt, shaped (times, noises)."""
    (pull,), normal = aim(trials, attempt)[1], trials.silence.copy()
    if pull.any():
        backwards = [one @ pull for one in trials.gradients(*_signals(trials, attempt))]
        normal[: len(backwards)] = backwards[::-1]
    return normal


def _is_bad(rule: Rule, signals: Array) -> bool:
    return bool(holds(rule.region, signals[None])[0]) == rule.forbidden


def _pull(rule: Rule, mean: Array, covariance: Array) -> Array:
    """Return the p for which mean + covariance p is the nearest point of the bad region."""
    region = rule.region
    if isinstance(region, Ellipsoid) and rule.forbidden:
        rows, bounds = separate(region, mean, covariance)
        return _onto(rows[0], bounds[0], mean, covariance)
    if isinstance(region, Ellipsoid):
        return _out_of_ellipsoid(region, mean, covariance)
    A, b = faces(region)
    deviations = np.sqrt(np.abs(np.einsum("fi,ij,fj->f", A, covariance, A)))
    if rule.forbidden:
        b = b - _BEYOND * deviations  # a corner is entered, and not only touched
        weights = face_weights(A, b, *tamed(mean, covariance)).sum(axis=0)
        return _onto(-weights @ A, -weights @ b, mean, covariance)
    nearest = np.argmin(np.nan_to_num((b - A @ mean) / deviations, nan=np.inf))
    return _onto(A[nearest], b[nearest], mean, covariance)


def _onto(h: Array, b: float, mean: Array, covariance: Array) -> Array:
    """Return the pull into the half-space h x >= b."""
    variance = h @ covariance @ h
    distance = b - h @ mean + _BEYOND * np.sqrt(variance) + 1e-12 * abs(b)
    return np.asarray(h * distance / variance)


def _out_of_ellipsoid(region: Ellipsoid, mean: Array, covariance: Array) -> Array:
    """Start from the widest direction, and turn the tangent plane to where the pull ends."""
    whiten = factor_of(region).inverse
    centre, spread = whiten @ (mean - region.center), whiten @ covariance @ whiten.T
    widest = np.linalg.eigh(spread)[1][:, -1]
    normal = widest if widest @ centre >= 0 else -widest
    for _ in range(20):
        reached = centre + spread @ (pull := _onto(normal, 1, centre, spread))
        normal = reached / np.linalg.norm(reached)
    return np.asarray(pull @ whiten)
