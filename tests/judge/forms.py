"""Exact linear algebra, and values that are linear in a run's unknowns and noises."""

from fractions import Fraction

import numpy as np

ONE = "1"


def exact(values):
    """Return an array of the fractions that these numbers are."""
    return np.vectorize(Fraction, otypes=[object])(np.asarray(values, dtype=object))


class Form(dict):
    """A linear combination, as a dict of coefficients.

    The key `ONE` is the constant, another string is an unknown such as a start, and an integer is
    one of the run's independent Gaussian noises.
    """


def combine(coefficients, values):
    """Return the sum of the products. The values are all forms, or all numbers."""
    terms = list(zip(coefficients, values, strict=True))
    if not any(isinstance(value, Form) for _, value in terms):
        return sum(coefficient * value for coefficient, value in terms)
    total = Form()
    for coefficient, value in terms:
        if coefficient and value:
            for key, entry in value.items():
                product = entry if coefficient == 1 else coefficient * entry
                total[key] = total[key] + product if key in total else product
    return total


def apply(matrix, values):
    return [combine(row, values) for row in matrix]


def factor(covariance, negligible=0):
    """Return a unit lower triangular L and variances d with L diag(d) L' = covariance.

    A variance below `negligible` times its diagonal entry counts as 0.
    """
    rest, n = covariance.copy(), len(covariance)
    L, d = exact(np.eye(n)), exact(np.zeros(n))
    for i in range(n):
        floor = negligible * covariance[i, i]
        if rest[i, i] < -floor or (not negligible and not rest[i, i] and rest[i:, i].any()):
            raise ValueError("the covariance is not positive semidefinite")
        if rest[i, i] > floor:
            d[i], L[i:, i] = rest[i, i], rest[i:, i] / rest[i, i]
            rest = rest - d[i] * np.outer(L[:, i], L[:, i])
    return L, d


def sources(covariance):
    """Return (columns, variances) of independent noises whose sum has this covariance."""
    L, d = factor(covariance)
    return L[:, d != 0], d[d != 0]


def solve(A, B):
    """Return inv(A) B, or None if A is singular."""
    n, table = len(A), np.column_stack([A, B])
    for i in range(n):
        pivot = next((j for j in range(i, n) if table[j, i]), None)
        if pivot is None:
            return None
        table[[i, pivot]] = table[[pivot, i]]
        table[i] = table[i] / table[i, i]
        for j in set(range(n)) - {i}:
            table[j] = table[j] - table[j, i] * table[i]
    return table[:, n:].reshape(np.shape(B))


def realise(numerator, denominator):
    """Return (A, B, C, D) of a proper transfer function, at its full order."""
    n, lead = len(denominator) - 1, Fraction(denominator[0])
    a = exact(denominator) / lead
    b = exact([0] * (n + 1 - len(numerator)) + list(numerator)) / lead
    A = exact(np.eye(n, k=-1))
    A[:1] = -a[1:]
    return A, exact(np.eye(n, 1)), (b[1:] - b[0] * a[1:])[None], b[:1, None]
