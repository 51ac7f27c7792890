"""The least noise that takes a linear loop into its bad region, on given fates."""

from __future__ import annotations

import numpy as np

from .._spec._halfspaces import face_weights, faces, separate, tamed
from .._spec._named import Rule
from .._spec._sets import Ellipsoid, factor_of, holds
from .._tools._checks import Array, Indices
from ._trials import Trials

_BEYOND = 1e-4  # standard deviations past a limit, so that rounding cannot undo the violation


@np.errstate(all="ignore")
def least_noise(trials: Trials, fates: Indices, monitor: Indices, time: Indices) -> Array:
    """Return the normal numbers that break each run's monitor at its time, or else zeros.

    They are shaped (runs, times, noises), and are a combination of the signals' gradients.
    """
    places = [trials.places[i] for i in monitor]
    owner = np.repeat(np.arange(len(places)), [*map(len, places)])
    rows = np.eye(len(trials.slots))[np.concatenate(places)]
    means, gradients = trials.linear_form(fates[owner], time[owner], rows)
    normal = np.zeros((len(places), trials.times, trials.noises))
    for run, index in enumerate(monitor):
        mean, gradient = means[owner == run], gradients[:, :, owner == run]
        covariance = np.tensordot(gradient, gradient, axes=([0, 1], [0, 1]))
        rule = trials.monitors[index].rule
        is_finite = np.isfinite(covariance).all() and np.isfinite(mean).all()
        if is_finite and covariance.any() and not _is_bad(rule, mean):
            pull = _pull(rule, mean, covariance)
            if np.isfinite(pull).all():
                normal[run, : len(gradient)] = gradient @ pull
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
