"""Worked solution of exercise 1: delay and the poles."""

from __future__ import annotations

import numpy as np
from scipy.optimize import brentq

EXERCISE = 1

A, B, W = 1.05, 0.5, 0.01
K = 0.6
DELAY = 3


# Task 1. The loop is x[k+1] = A x[k] - B gain x[k - delay]. Trying x[k] = z**k gives
#     z**(delay + 1) - A z**delay + B gain = 0,
# so each step of delay adds a pole. With no delay the last two terms merge, hence the +=.
def polynomial(gain: float, delay: int) -> list[float]:
    coefficients = [1.0, -A] + [0.0] * delay
    coefficients[-1] += B * gain
    return coefficients


def largest_root(gain: float, delay: int) -> float:
    return np.abs(np.roots(polynomial(gain, delay))).max()


# Task 2. Lengthen the delay for as long as the next one is still stable.
longest_delay = 0
while largest_root(K, longest_delay + 1) < 1:
    longest_delay += 1


# Task 3. The stable gains form an interval. Too little gain leaves the plant's own pole outside the
# circle, and too much pushes a complex pair out. K is inside, and the limit with no delay is above.
largest_gain = brentq(lambda gain: largest_root(gain, DELAY) - 1, K, (1 + A) / B)


# Task 4. Without noise the prediction is exact, so u = -K x, as if there were no delay. The other
# poles are at zero, since a prediction's error is gone once the measurement has arrived.
predictor_pole = abs(A - B * K)


# Task 5. The error x - xhat is the sum of the last `delay` noises, each grown by a power of A.
# When the controller learns of a noise, that noise has grown by A**delay, so
#     xhat[k+1] = (A - B K) xhat[k] + A**delay w[k - delay].
# The error and xhat are made of different noises, so their variances add.
def predictor_variance(delay: int) -> float:
    error = W * sum(A ** (2 * age) for age in range(delay))
    estimate = W * A ** (2 * delay) / (1 - (A - B * K) ** 2)
    return error + estimate


# Discussion. No controller can act on noise that it has not heard of, so the error's variance is a
# floor for all of them. For an unstable plant it grows as A**(2 delay), wherever the poles are.

if __name__ == "__main__":
    print(
        f"Stable up to a delay of {longest_delay}; at delay {DELAY}, up to gain {largest_gain:.3f}"
    )
    print(f"With the predictor, the largest pole is {predictor_pole:.3f} at every delay")
    for delay in (0, DELAY, 20, 100):
        print(f"  variance at delay {delay}: {predictor_variance(delay):.3g}")
