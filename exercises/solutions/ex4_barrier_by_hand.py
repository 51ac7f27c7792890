"""Worked solution of exercise 4: a barrier by hand."""

from __future__ import annotations

EXERCISE = 4

A, W = 1.1, 0.04
K, LOSS = 0.8, 0.2
INITIAL, SAFE, HORIZON = (-0.5, 0.3), (-4.0, 2.5), 40


# Task 1. B is convex, so on an interval it is largest at an end.
eta = max(x**2 for x in INITIAL)


# Task 2. The nearer limit decides. An even barrier gains nothing from the room on the other side.
beta = min(x**2 for x in SAFE)


# Tasks 3 and 4. x[k+1] = f x + w, where f is A - K or A. Since w has mean zero and is independent
# of f, E[x[k+1]**2] = E[f**2] x**2 + W.
decay = (1 - LOSS) * (A - K) ** 2 + LOSS * A**2
c = W


# Task 5. In a step, B rises by at most c on average, and the second term of M falls by c. A run
# that leaves SAFE has M >= B >= beta at that step, and M[0] <= eta + c HORIZON.
risk = (eta + c * HORIZON) / beta


# Task 6. The odd powers of w have mean zero, so the expected rise is
#     E[(f x + w)**4] - x**4 = -(1 - E[f**4]) x**4 + 6 E[f**2] W x**2 + 3 W**2.
# This is a parabola in x**2. It opens downwards, as E[f**4] < 1, and c is its peak.
fourth = (1 - LOSS) * (A - K) ** 4 + LOSS * A**4
quartic_c = 3 * W**2 + (3 * decay * W) ** 2 / (1 - fourth)
quartic_risk = (eta**2 + quartic_c * HORIZON) / beta**2


# Discussion. x**2 uses only the noise's variance, so its bound must cover the worst noise of that
# variance. The package's quadratic barrier is the same B with a sharper inequality, Kushner's.
# x**4 also uses the third and fourth moments, and the pattern bound uses the whole Gaussian tail.
# Higher powers help only while E[f**n] < 1. Here LOSS A**20 > 1, so for x**20 there is no c that
# holds for every x: strings of losses give x a heavy tail, although the noise is Gaussian.

if __name__ == "__main__":
    print(f"eta = {eta:.3g}, beta = {beta:.3g}, decay = {decay:.3g}, c = {c:.3g}")
    print(f"x**2 proves a risk of at most {risk:.3g}, and x**4 of at most {quartic_risk:.3g}")
