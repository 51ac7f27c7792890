"""A line with an error that covers an operation over the ranges of its arguments.

Each function returns (slope of a, slope of b, offset, error, low, high). For all a and b in their
ranges, the result is within the error of the line, and from low to high. No end exceeds HUGE.
"""

from __future__ import annotations

import math

import numpy as np

from ...._tools._checks import Array
from ...compiled.kernel._jit import compiled, inlined
from .. import _tables as op
from .._tables import SLACK, TINY

Range = tuple[float, float]
Line = tuple[float, float, float, float, float, float]

UNDEFINED = (0.0, 0.0, 0.0, math.nan, math.nan, math.nan)


@inlined
def _middle_and_radius(a: Range) -> Range:
    middle = (a[0] + a[1]) / 2
    return middle, max(a[1] - middle, middle - a[0])


@inlined
def _flat(low: float, high: float) -> Line:
    middle, radius = _middle_and_radius((low, high))
    return 0.0, 0.0, middle, radius, low, high


@inlined
def _around(value: float, is_exact: bool) -> Range:
    """Return a range for a rounded result. Only a 0 can be exact."""
    room = SLACK * abs(value) + (0.0 if is_exact and value == 0 else TINY)
    return value - room, value + room


@inlined
def _hull(a: Range, b: Range) -> Range:
    return min(a[0], b[0]), max(a[1], b[1])


@inlined
def _with_rounding(line: Line, a: Range, b: Range) -> Line:
    slope_a, slope_b, offset, error, low, high = line
    terms = abs(offset) + error
    terms += abs(slope_a) * max(-a[0], a[1]) if slope_a != 0 else 0.0
    terms += abs(slope_b) * max(-b[0], b[1]) if slope_b != 0 else 0.0
    return slope_a, slope_b, offset, error + SLACK * terms + TINY, low, high


@inlined
def _times(x: float, y: float) -> Range:
    return _around(x * y, (x == 0) | (y == 0))


@inlined
def product(a: Range, b: Range) -> Line:
    """Use a b = n a + m b - m n + (a - m) (b - n), where m and n are the middles."""
    m, radius_a = _middle_and_radius(a)
    n, radius_b = _middle_and_radius(b)
    with_low = _hull(_times(a[0], b[0]), _times(a[0], b[1]))
    with_high = _hull(_times(a[1], b[0]), _times(a[1], b[1]))
    low, high = _hull(with_low, with_high)
    return _with_rounding((n, m, -m * n, radius_a * radius_b, low, high), a, b)


@compiled
def _value_and_slope(operation: int, x: float, exponent: float) -> Range:
    if operation == op.POWER:
        if exponent == 2:
            return x * x, 2 * x
        if exponent == -1:
            return 1 / x, -(1 / x) * (1 / x)
        return np.power(x, exponent), exponent * np.power(x, exponent - 1)
    if operation == op.SQRT:
        return np.sqrt(x), 0.5 / np.sqrt(x)
    if operation == op.EXP:
        return np.exp(x), np.exp(x)
    if operation == op.LOG:
        return np.log(x), 1 / x
    if operation == op.TANH:
        return np.tanh(x), 1 / np.cosh(x) / np.cosh(x)
    if operation == op.ARCSIN:
        return np.arcsin(x), 1 / np.sqrt((1 - x) * (1 + x))
    if operation == op.ARCTAN:
        return np.arctan(x), 1 / (1 + x * x)
    return np.tan(x), 1 + np.tan(x) * np.tan(x)


@inlined
def _may_hold_a_pole(operation: int, a: Range, exponent: float) -> bool:
    if operation == op.TAN:
        return not (a[1] - a[0] < 3 and np.cos(a[0]) * np.cos(a[1]) > 0)
    return operation == op.POWER and exponent < 0 and a[0] <= 0 <= a[1]


@inlined
def _tangent(operation: int, a: Range, exponent: float) -> Line:
    """Cover a function that is convex, concave, or odd about its only point of inflection.

    The gap to the tangent at the middle is extreme at an end, or where the slope is the same as at
    the middle. Besides the middle, that is only its mirror image in the point of inflection.
    """
    middle, radius = _middle_and_radius(a)
    value, slope = _value_and_slope(operation, middle, exponent)
    first = _value_and_slope(operation, a[0], exponent)[0]
    last = _value_and_slope(operation, a[1], exponent)[0]
    if _may_hold_a_pole(operation, a, exponent) or not abs(first) + abs(last) < math.inf:
        return UNDEFINED
    low, high = _hull(_around(first, a[0] == 0), _around(last, a[1] == 0))
    is_even = operation == op.POWER and exponent / 2 == np.floor(exponent / 2)
    if is_even or operation == op.SQRT or operation == op.EXP:
        low = 0.0 if is_even and a[0] <= 0 <= a[1] else max(low, 0.0)

    gap_first = first - value - slope * (a[0] - middle)
    gap_last = last - value - slope * (a[1] - middle)
    gap_mirror = 0.0
    from_inflection = np.arctan(value) if operation == op.TAN else middle
    is_odd = not (is_even or operation == op.EXP)  # the others are not defined on both sides of 0
    if is_odd and 2 * abs(from_inflection) <= radius * (1 + SLACK):
        gap_mirror = 2 * (slope * from_inflection - value)
    gaps = min(0.0, gap_first, gap_last, gap_mirror), max(0.0, gap_first, gap_last, gap_mirror)
    shift, error = _middle_and_radius(gaps)
    offset = value - slope * middle + shift
    if abs(slope) + abs(offset) < math.inf and 2 * error <= high - low:
        return slope, 0.0, offset, error, low, high
    return _flat(low, high)


@inlined
def _wave(value: float, slope: float, a: Range) -> Line:
    """Cover sin or cos by Taylor's formula. Their second derivative is minus their value."""
    middle, radius = _middle_and_radius(a)
    if radius > 1.5:
        return _flat(-1.0, 1.0)
    below = max(0.0, min(value + radius, 1.0)) * radius * radius / 2
    above = max(0.0, min(radius - value, 1.0)) * radius * radius / 2
    reach = abs(slope) * radius
    reach += SLACK * (abs(value) + reach + below + above) + TINY
    low, high = max(value - reach - below, -1.0), min(value + reach + above, 1.0)
    return slope, 0.0, value - slope * middle + (above - below) / 2, (above + below) / 2, low, high


@inlined
def _angle(y: Range, x: Range) -> Line:
    """Cover arctan2 by Taylor's formula. Its Hessian has the norm 1 / (x^2 + y^2)."""
    half_turn = math.pi * (1 + SLACK)
    y_middle, y_radius = _middle_and_radius(y)
    x_middle, x_radius = _middle_and_radius(x)
    nearest = max(y[0], -y[1], 0.0) ** 2 + max(x[0], -x[1], 0.0) ** 2
    may_jump = x[0] <= 0 and y[0] <= 0 <= y[1]
    if may_jump or nearest < TINY:
        return _flat(-half_turn, half_turn)
    error = (y_radius**2 + x_radius**2) / nearest / 2
    if error > 2:
        return _flat(-half_turn, half_turn)
    square, value = y_middle**2 + x_middle**2, np.arctan2(y_middle, x_middle)
    by_y, by_x = x_middle / square, -y_middle / square
    reach = abs(by_y) * y_radius + abs(by_x) * x_radius + error
    reach += SLACK * (abs(value) + reach) + TINY
    # At the middle, the two terms of the gradient cancel, so the offset is the value.
    return by_y, by_x, value, error, max(value - reach, -half_turn), min(value + reach, half_turn)


@inlined
def _maximum(a: Range, b: Range, difference: Range) -> Line:
    """Cover max(a, b) = b + max(a - b, 0) by the chord of the second term."""
    low, high = max(a[0], b[0]), max(a[1], b[1])
    least, most = difference
    if least >= 0:
        return 1.0, 0.0, 0.0, 0.0, low, high
    if most <= 0:
        return 0.0, 1.0, 0.0, 0.0, low, high
    slope_a, slope_b = most / (most - least), -least / (most - least)
    half_gap = -least * slope_a / 2
    return slope_a, slope_b, half_gap, half_gap, low, high


@inlined
def _negated(a: Range) -> Range:
    return -a[1], -a[0]


@compiled
def _interpolated(x: float, points: Array) -> float:
    count = len(points) // 2
    if x <= points[0]:
        return points[count]
    for i in range(1, count):
        if x < points[i]:
            share = (x - points[i - 1]) / (points[i] - points[i - 1])
            return points[count + i - 1] + share * (points[count + i] - points[count + i - 1])
    return points[2 * count - 1]


@compiled
def _table(a: Range, points: Array) -> Line:
    """Cover a piecewise linear function by its chord. The gap is extreme at an end or a corner."""
    count = len(points) // 2
    first, last = _interpolated(a[0], points), _interpolated(a[1], points)
    slope = (last - first) / (a[1] - a[0]) if a[1] - a[0] > TINY else 0.0
    gap_last = last - first - slope * (a[1] - a[0])
    gaps, values = _hull((0.0, 0.0), (gap_last, gap_last)), _hull((first, first), (last, last))
    ordinates = math.inf, -math.inf
    for i in range(count):
        x, y = points[i], points[count + i]
        ordinates = _hull(ordinates, (y, y))
        if a[0] <= x <= a[1]:
            gap = y - first - slope * (x - a[0])
            gaps, values = _hull(gaps, (gap, gap)), _hull(values, (y, y))
    room = SLACK * max(-ordinates[0], ordinates[1]) + TINY
    low, high = max(values[0] - room, ordinates[0]), min(values[1] + room, ordinates[1])
    shift, error = _middle_and_radius(gaps)
    return slope, 0.0, first - slope * a[0] + shift, error + room, low, high


@inlined
def _stairs(low: float, high: float, offset: float) -> Line:
    return _flat(low, high) if low == high else (1.0, 0.0, offset, 0.5, low, high)


@inlined
def _truth(is_sure: bool, is_possible: bool) -> Line:
    return _flat(1.0 if is_sure else 0.0, 1.0 if is_possible else 0.0)


@inlined
def _of_two(operation: int, a: Range, b: Range, difference: Range) -> Line:
    # Rounding changes the sign of no difference.
    least, most = max(difference[0], a[0] - b[1]), min(difference[1], a[1] - b[0])
    if operation == op.MAXIMUM:
        return _maximum(a, b, (least, most))
    if operation == op.MINIMUM:
        line = _maximum(_negated(a), _negated(b), (-most, -least))
        slope_a, slope_b, offset, error, low, high = line
        return slope_a, slope_b, -offset, error, -high, -low
    if operation == op.LESS:
        return _truth(most < 0, least < 0)
    if operation == op.LESS_EQUAL:
        return _truth(most <= 0, least <= 0)
    if operation == op.EQUAL:
        return _truth(least == 0 and most == 0, least <= 0 <= most)
    if operation == op.SELECT:  # that may take either branch
        low, high = _hull(a, b)
        return 0.5, 0.5, 0.0, max(-least, most) / 2, low, high
    return _angle(a, b)


@inlined
def _of_one(operation: int, a: Range, numbers: Array) -> Line:
    middle = (a[0] + a[1]) / 2
    if operation <= op.POWER:
        return _tangent(operation, a, numbers[0] if operation == op.POWER else 0.0)
    if operation == op.SIN or operation == op.COS:
        sin, cos = np.sin(middle), np.cos(middle)
        value, slope = (sin, cos) if operation == op.SIN else (cos, -sin)
        return _wave(value, slope, a)
    if operation == op.ABS:
        plus, minus, offset, error, low, high = _maximum(a, _negated(a), (2 * a[0], 2 * a[1]))
        # The two slopes may cancel, while their rounding does not.
        return plus - minus, 0.0, offset, error + SLACK * high, max(low, 0.0), high
    if operation == op.SIGN:
        return _flat(np.sign(a[0]), np.sign(a[1]))
    if operation == op.FLOOR:
        return _stairs(np.floor(a[0]), np.floor(a[1]), -0.5)
    if operation == op.ROUND:
        return _stairs(np.rint(a[0]), np.rint(a[1]), 0.0)
    return _table(a, numbers)


@inlined
def cover(
    operation: int, a: Range, b: Range, difference: Range, condition: Range, numbers: Array
) -> Line:
    """Cover any operation but a product. A value that may be undefined has a range of NaN."""
    if operation == op.SELECT:
        if not condition[0] <= condition[1]:
            return UNDEFINED
        if condition[0] > 0 or condition[1] < 0:
            return (1.0, 0.0, 0.0, 0.0, a[0], a[1]) if a[0] <= a[1] else UNDEFINED
        if condition[0] == 0 and condition[1] == 0:
            return (0.0, 1.0, 0.0, 0.0, b[0], b[1]) if b[0] <= b[1] else UNDEFINED
    if not (a[0] <= a[1] and b[0] <= b[1] and difference[0] <= difference[1]):
        return UNDEFINED
    if operation >= op.LESS or operation in (op.MAXIMUM, op.MINIMUM, op.ARCTAN2):
        return _with_rounding(_of_two(operation, a, b, difference), a, b)
    return _with_rounding(_of_one(operation, a, numbers), a, b)
