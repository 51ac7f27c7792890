"""Worked solution of exercise 2: a stable mean with an unbounded variance."""

from __future__ import annotations

import numpy as np

EXERCISE = 2

A, W = 1.5, 0.01
K = 1.1


# Task 1. x is multiplied by A - K if the command arrives, and by A if not. The packet's fate is
# independent of x[k], so the expectation of the product is the product of the expectations.
def mean_factor(loss: float) -> float:
    return (1 - loss) * (A - K) + loss * A


# Task 2. The same holds for x**2, and the cross term with w has mean zero. The result exceeds
# mean_factor**2 by loss (1 - loss) K**2, which is the variance of the random factor.
def square_factor(loss: float) -> float:
    return (1 - loss) * (A - K) ** 2 + loss * A**2


# Task 3. The recursion v' = r v + W has the fixed point W / (1 - r), and reaches it only if r < 1.
def variance(loss: float) -> float:
    r = square_factor(loss)
    return W / (1 - r) if r < 1 else np.inf


# Task 4. Both factors are linear in the loss, and the second reaches 1 first. Any loss between the
# two crossings will do.
variance_limit = (1 - (A - K) ** 2) / (A**2 - (A - K) ** 2)
mean_limit = (1 - (A - K)) / K
deceptive_loss = (variance_limit + mean_limit) / 2


# Task 5. The gain acts only on the first term of square_factor, and K = A makes that term zero.
# What remains, loss A**2, must be below 1.
hopeless_loss = 1 / A**2


# Discussion. The growth of E[x**2] comes from ever rarer runs, with ever longer strings of losses.
# Among 2,000 runs the longest string has about log(2000) / log(1 / loss) losses, so the sample
# levels off, with a spike now and then, while the true mean square keeps on growing.

if __name__ == "__main__":
    print(f"The variance is bounded below a loss of {variance_limit:.3f}")
    print(f"The mean is stable below a loss of {mean_limit:.3f}")
    print(f"No gain bounds the variance above a loss of {hopeless_loss:.3f}")
