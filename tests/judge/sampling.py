"""Sampling dx = (F x + G u) dt + dw under a zero-order hold, far beyond double precision."""

from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np

from .forms import exact, factor

_DIGITS = 150
_KEPT_BITS = 170
_TERMS = 40


def _decimals(fractions):
    convert = np.vectorize(lambda x: Decimal(x.numerator) / x.denominator, otypes=[object])
    return convert(fractions)


def _shortened(values):
    """Round each number to `_KEPT_BITS` bits, so that later fractions stay small."""

    def shorten(x):
        unit = Fraction(2) ** (x.numerator.bit_length() - x.denominator.bit_length() - _KEPT_BITS)
        return round(x / unit) * unit

    return np.vectorize(shorten, otypes=[object])(exact(values))


def sample(F, G, intensity, dt):
    """Return [A B] of x+ = A x + B u + w, and w as (columns, variances) of independent noises."""
    dt = Fraction(dt)
    halvings = int(np.abs(F).sum() * dt).bit_length() + 8
    with localcontext() as context:
        context.prec = _DIGITS
        F, G, W = (_decimals(M * (dt / 2**halvings)) for M in (F, G, intensity))
        # Taylor series over a step in which F moves a state by under 1/256 of its size.
        A = power = _decimals(exact(np.eye(len(F))))
        B, Q = G, W
        for j in range(1, _TERMS):
            power, G, W = F @ power / j, F @ G / (j + 1), (F @ W + W @ F.T) / (j + 1)
            A, B, Q = A + power, B + G, Q + W
        for _ in range(halvings):
            A, B, Q = A @ A, B + A @ B, Q + A @ Q @ A.T
    L, d = factor(exact(Q), negligible=Fraction(1, 10**70))
    return _shortened(np.hstack([A, B])), _shortened(L[:, d != 0]), _shortened(d[d != 0])
