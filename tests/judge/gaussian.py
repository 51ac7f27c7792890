"""Lower bounds on the probability of unions and intersections of half-spaces.

Arrays have one entry per start on their first axis.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, owens_t

FAR = 40.0  # a tail beyond this many deviations is 0 in floating point


class Event(NamedTuple):
    """An event within the half-space normal @ noise > distance, of at least this probability."""

    probability: np.ndarray
    distance: np.ndarray
    normal: np.ndarray
    certain: np.ndarray


def half_space(margin, gain, closed=False):
    """Return the event gain @ noise > margin, or >= if it is closed. Margins may be fractions."""
    gain = np.broadcast_to(gain, (len(margin), gain.shape[-1]))
    size = np.linalg.norm(gain, axis=1)
    noisy, crossed = size > 0, margin <= 0 if closed else margin < 0
    size = np.where(noisy, size, 1)
    distance = np.where(noisy, margin.astype(float) / size, np.where(crossed, -FAR, FAR))
    distance = distance.clip(-FAR, FAR)
    return Event(ndtr(-distance), distance, gain / size[:, None], crossed & ~noisy)


def both_at_most(h, k, correlation):
    """Return an upper bound on P(X > h, Y > k) for standard normals, by Owen's formula.

    The probability rises with the correlation and as h and k fall, so they are rounded that way.
    """
    h, k = (np.where(np.abs(t) < 1e-12, -1e-12, t) for t in (h, k))
    p, q = ndtr(-h), ndtr(-k)
    rho = np.clip(correlation + 1e-13, -1 + 1e-6, 1 - 1e-6)
    root = np.sqrt((1 - rho) * (1 + rho))
    wedges = owens_t(h, (k - rho * h) / (h * root)) + owens_t(k, (h - rho * k) / (k * root))
    formula = (p + q) / 2 - wedges - (h * k < 0) / 2 + 1e-11 * np.maximum(p, q)
    return np.minimum(np.minimum(p, q), np.where(correlation > 1 - 2e-6, 1, formula.clip(0)))


def stacked(events):
    """Return one Event whose second axis runs over the events."""
    return Event(*(np.stack(parts, axis=1) for parts in zip(*events, strict=True)))


def overlaps(events, sign=1):
    """Bound P(i and j) from above for stacked events; with a sign of -1, P(i and not j)."""
    correlation = events.normal @ events.normal.transpose(0, 2, 1)
    distance = events.distance
    return both_at_most(distance[:, :, None], sign * distance[:, None], sign * correlation)


def intersection(half_spaces):
    """Return the event that all occur: the best one, less its parts outside each other one."""
    events = stacked(half_spaces)
    outside = overlaps(events, -1) * (1 - np.eye(len(half_spaces)))
    remaining = (events.probability * (1 - 1e-11) - outside.sum(axis=2)).clip(0)
    tightest = np.arange(len(remaining)), events.distance.argmax(axis=1)
    distance, normal = events.distance[tightest], events.normal[tightest]
    return Event(remaining.max(axis=1), distance, normal, events.certain.all(axis=1))


def union(probability, overlap):
    """Bound P(any) from below: each event adds what it cannot share with likelier ones."""
    rank = np.argsort(np.argsort(-probability, axis=1), axis=1)
    earlier = rank[:, None, :] < rank[:, :, None]
    return (probability - (overlap * earlier).sum(axis=2)).clip(0).sum(axis=1)
