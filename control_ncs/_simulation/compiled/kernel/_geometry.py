"""Whether one run's signals o + G u keep to a limit for every u in a set.

The set is the product of `Starts.groups` if `whole`, and otherwise the cube. Searches only propose
directions and weights, so a poor search costs tightness and never soundness. NaN fails every test.
"""

from __future__ import annotations

import math

from ...._tools._checks import Array
from .._tables import BALL, VERTICES, Scratch, Starts
from ._jit import compiled, keep_short, pasted

_SEARCH_STEPS, _CLIMB_STEPS = 40, 8


@compiled
def _dot(a: Array, b: Array, first: int, end: int) -> float:
    keep_short()
    total = 0.0
    for j in range(first, end):
        total += a[j] * b[j]
    return total


@compiled
def _support(starts: Starts, whole: bool, g: Array, u: Array) -> float:
    """Return the largest g u over the set, and leave the maximiser in `u`."""
    keep_short()
    for j in range(len(g)):
        u[j] = 1.0 if g[j] > 0 else -1.0
    for group in range(len(starts.groups) * whole):
        shape, first, end, first_vertex, end_vertex = starts.groups[group]
        if shape == BALL:
            length = math.sqrt(_dot(g, g, first, end))
            if 1e-140 < length < 1e140:  # beyond that, squares lose digits, and the cube will do
                for j in range(first, end):
                    u[j] = g[j] / length
        elif shape == VERTICES:
            best = -math.inf
            for index in range(first_vertex, end_vertex):
                value = _dot(g, starts.vertices[index], first, end)
                if value > best:
                    best = value
                    for j in range(first, end):
                        u[j] = starts.vertices[index, j]
    return _dot(g, u, 0, len(g))


@compiled
def _pull_back(direction: Array, slopes: Array, rows: int, sign: float, g: Array) -> None:
    """Set g = sign * direction' G."""
    keep_short()
    for j in range(len(g)):
        g[j] = 0.0
        for i in range(rows):
            g[j] += sign * direction[i] * slopes[i, j]


@compiled
def stays_in_range(starts: Starts, whole: bool, low: float, high: float, at: Scratch) -> bool:
    """Test one signal by the support function."""
    keep_short()
    g, u = at.by_coordinate[0], at.by_coordinate[1]
    above = _support(starts, whole, at.slopes[0], u) + at.allowance[0]
    for j in range(len(g)):
        g[j] = -at.slopes[0, j]
    below = _support(starts, whole, g, u) + at.allowance[0]
    at.work[0] += 2 * starts.vertices.size * whole
    return low <= at.offset[0] - below and at.offset[0] + above <= high


@compiled
def stays_out(
    starts: Starts, whole: bool, low: Array, high: Array, radius: float, at: Scratch
) -> bool:
    """Search for a direction that separates the signals from a box, or from a ball with a radius.

    The point z moves among the signals' values towards the obstacle, by Frank and Wolfe's method.
    """
    keep_short()
    rows, g, u = len(low), at.by_coordinate[0], at.by_coordinate[1]
    z, weight, direction, move = at.by_row[0], at.by_row[1], at.by_row[2], at.by_row[3]
    for i in range(rows):
        z[i] = at.offset[i]
        if not radius and (z[i] - high[i] > at.allowance[i] or low[i] - z[i] > at.allowance[i]):
            reach = at.allowance[i]
            for j in range(len(g)):
                reach += abs(at.slopes[i, j])
            if z[i] - reach > high[i] or z[i] + reach < low[i]:
                return True
        spread = _dot(at.slopes[i], at.slopes[i], 0, len(g))
        weight[i] = 1.0 if radius else 1 / spread if spread > 1e-280 else 0.0
    for _ in range(_SEARCH_STEPS):
        at.work[0] += 30 + 3 * rows * (len(g) + 3) + starts.vertices.size * whole
        outside = max(1 - radius / math.sqrt(_dot(z, z, 0, rows)), 0.0) if radius else 0.0
        gap = 0.0  # from the obstacle to the signals, along the direction
        for i in range(rows):
            nearest = 0.0 if radius else min(max(z[i], low[i]), high[i])
            direction[i] = outside * z[i] if radius else weight[i] * (z[i] - nearest)
            gap += direction[i] * (at.offset[i] - nearest) - abs(direction[i]) * at.allowance[i]
        length = math.sqrt(_dot(direction, direction, 0, rows))
        _pull_back(direction, at.slopes, rows, -1.0, g)
        if gap - radius * length - _support(starts, whole, g, u) > 1e-200:
            return True
        curvature = 0.0
        for i in range(rows):
            move[i] = at.offset[i] + _dot(at.slopes[i], u, 0, len(u)) - z[i]
            if direction[i] != 0 or radius:
                curvature += weight[i] * move[i] * move[i]
        descent = -_dot(direction, move, 0, rows)
        if not descent > 1e-12:
            return False
        for i in range(rows):
            z[i] += min(descent / curvature, 1.0) * move[i]
    return False


@compiled
def stays_in_ball(starts: Starts, whole: bool, rows: int, radius: float, at: Scratch) -> bool:
    """Test all corners if they are listed, and otherwise an ellipsoid around the signals."""
    keep_short()
    radius -= math.sqrt(_dot(at.allowance, at.allowance, 0, rows))
    if not radius > 0:
        return False
    if not (whole and len(starts.corners)):
        return _enclosure_fits(starts, whole, rows, radius, at)
    at.work[0] += starts.corners.size * rows
    for corner in range(len(starts.corners)):
        u, square = starts.corners[corner], 0.0
        for i in range(rows):
            square += (at.offset[i] + _dot(at.slopes[i], u, 0, len(u))) ** 2
        if not square <= radius * radius:
            return False
    return True


@pasted
def _enclosure_fits(starts: Starts, whole: bool, rows: int, radius: float, at: Scratch) -> bool:
    """Write the signals as a sum of parts G_p u_p with |u_p| <= 1, of which o is one.

    For any shares s_p > 0 with the sum s, Cauchy-Schwarz puts the sum in the ellipsoid with the
    shape s * sum of G_p G_p' / s_p. The shares are those along the direction that reaches farthest.
    """
    z, g, u, shares = at.by_row[0], at.by_coordinate[0], at.by_coordinate[1], at.by_coordinate[0]
    count = len(g)
    at.work[0] += (2 * _CLIMB_STEPS + rows) * rows * (count + 3) + rows**3 / 3
    for i in range(rows):
        z[i] = at.offset[i] + 1e-9 * (1 + i)
    for _ in range(_CLIMB_STEPS):
        _pull_back(z, at.slopes, rows, 1.0, g)
        _support(starts, whole, g, u)
        for i in range(rows):
            z[i] = at.offset[i] + _dot(at.slopes[i], u, 0, count)
    length = math.sqrt(_dot(z, z, 0, rows)) + 1e-100
    if not length < radius:
        return False
    _pull_back(z, at.slopes, rows, 1 / length, g)
    spare = (radius - length) / (count + 1) / 2
    offset_share = abs(_dot(z, at.offset, 0, rows)) / length + spare
    total = offset_share
    for group in range(len(starts.groups)):
        shape, first, end, _, _ = starts.groups[group]
        is_one_part = whole and shape == BALL
        common = math.sqrt(_dot(g, g, first, end)) + spare
        total += common if is_one_part else 0.0
        for j in range(first, end):
            shares[j] = common if is_one_part else abs(g[j]) + spare
            total += 0.0 if is_one_part else shares[j]
    # The ellipsoid is inside the ball if radius^2 I - shape has a Cholesky factor.
    L = at.square
    for i in range(rows):
        for k in range(i + 1):
            entry = at.offset[i] * at.offset[k] / offset_share
            for j in range(count):
                entry += at.slopes[i, j] * at.slopes[k, j] / shares[j]
            rest = (radius * radius if i == k else 0.0) - total * entry - _dot(L[i], L[k], 0, k)
            if i == k and not rest > 0:
                return False
            L[i, k] = math.sqrt(rest) if i == k else rest / L[k, k]
    return True
