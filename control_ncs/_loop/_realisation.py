"""A transfer function in state space, exactly and with every pole kept.

python-control's conversion drops states that it finds nearly uncontrollable, unstable ones too.
"""

from __future__ import annotations

from collections import defaultdict
from fractions import Fraction
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from .._tools._checks import Array

Polynomials = list[list[list[float]]]  # by output and input, the highest power first
_ROUNDING = 2.0**-52
# The coefficients hold the poles if rounding moves none by this share of its distance from 1.
_LARGEST_MOVE = 0.02


def order_of(numerators: Polynomials, denominators: Polynomials) -> int:
    """Return how many states `realise` gives, without making them."""
    sharing: dict[tuple[Fraction, ...], list[tuple[int, int]]] = defaultdict(list)
    for i, j in np.ndindex(len(numerators), len(numerators[0])):
        first, *rest = map(Fraction, denominators[i][j])
        if any(numerators[i][j]):
            sharing[tuple(coefficient / first for coefficient in rest)].append((i, j))
    return sum(
        len(monic) * min(len({i for i, _ in entries}), len({j for _, j in entries}))
        for monic, entries in sharing.items()
    )


def realise(numerators: Polynomials, denominators: Polynomials) -> tuple[Array, ...]:
    """Return (A, B, C, D) in fractions. Entries with the same denominator share their states."""
    p, m = len(numerators), len(numerators[0])
    D = np.zeros((p, m), dtype=object)
    remainders: dict[tuple[Fraction, ...], dict[tuple[int, int], Array]] = defaultdict(dict)
    for i, j in np.ndindex(p, m):
        top, bottom = ([*map(Fraction, part[i][j])] for part in (numerators, denominators))
        monic = np.array(bottom) / bottom[0]
        padded = np.array([Fraction(0)] * (len(bottom) - len(top)) + top) / bottom[0]
        D[i, j] = padded[0]
        if len(monic) > 1 and any(top):
            remainders[tuple(monic[1:])][i, j] = (padded - padded[0] * monic)[1:]
    parts = [
        part for monic, entries in remainders.items() for part in _companions(monic, entries, p, m)
    ]
    A = block_diag(np.zeros((0, 0), dtype=object), *(part[0] for part in parts))
    B = np.vstack([np.zeros((0, m), dtype=object), *(part[1] for part in parts)])
    C = np.hstack([np.zeros((p, 0), dtype=object), *(part[2] for part in parts)])
    return A, B, C, D


def _companions(
    monic: tuple[Fraction, ...], entries: dict[tuple[int, int], Array], p: int, m: int
) -> list[tuple[Array, Array, Array]]:
    """Return one companion form for each input or for each output, whichever are fewer."""
    outputs, inputs = ({place[axis] for place in entries} for axis in (0, 1))
    if len(outputs) < len(inputs):
        flipped = {(j, i): remainder for (i, j), remainder in entries.items()}
        return [(A.T, C.T, B.T) for A, B, C in _companions(monic, flipped, m, p)]
    n, parts = len(monic), []
    A = np.eye(n, k=-1, dtype=int).astype(object)
    A[0] = [-coefficient for coefficient in monic]
    for j in sorted(inputs):
        B, C = np.zeros((n, m), dtype=object), np.zeros((p, n), dtype=object)
        B[0, j] = 1
        for i in outputs:
            C[i] = entries.get((i, j), 0)
        parts.append((A, B, C))
    return parts


def in_states_of(
    A: Array, B: Array, C: Array, other_A: Array, other_B: Array
) -> tuple[Array, Array, Array] | None:
    """Return a controllable system with one input, exactly, in the states of another.

    The change of states is the one that maps B, A B, ... to the other's. None if that is singular.
    """
    from flint import fmpq, fmpq_mat

    def matrix(M: Array) -> Any:
        return fmpq_mat([[fmpq(*Fraction(entry).as_integer_ratio()) for entry in row] for row in M])

    def reached(step: Any, column: Any) -> Any:
        columns = [column]
        for _ in A[1:]:
            columns.append(step * columns[-1])
        return fmpq_mat([one.entries() for one in columns]).transpose()

    def fractions(M: Any) -> Array:
        return np.array([[Fraction(int(x.p), int(x.q)) for x in row] for row in M.tolist()])

    theirs = reached(matrix(other_A), matrix(other_B))
    if not theirs.det():
        return None
    T = theirs * reached(matrix(A), matrix(B)).inv()
    back = T.inv()
    return fractions(T * matrix(A) * back), fractions(T * matrix(B)), fractions(matrix(C) * back)


def holds_its_poles(denominator: list[float]) -> bool:
    """Tell whether a discrete denominator, rounded as it is, still determines its poles.

    Fast sampling crowds the poles around 1. So the polynomial is written exactly in z - 1, where
    its lowest coefficients are tiny. Those that are within rounding of 0 are integrators, and the
    next one must stand well clear of rounding.
    """
    rest, sizes = np.array([*map(Fraction, denominator)]), np.abs(denominator)
    integrators = 0
    while len(rest) > 1:
        rest, sizes = np.cumsum(rest), np.cumsum(sizes)
        coefficient, error = abs(float(rest[-1])), _ROUNDING * sizes[-1]
        if coefficient > 4 * error:
            return error < _LARGEST_MOVE * coefficient and _stand_apart(integrators, rest, error)
        integrators += 1
        rest, sizes = rest[:-1], sizes[:-1]
    return True


def _stand_apart(integrators: int, rest: Array, error: float) -> bool:
    """Tell whether rounding scatters the poles at 1 by much less than the distance to the next."""
    if not integrators:
        return True
    scatter = (error / abs(float(rest[-1]))) ** (1 / integrators)
    quotient = np.array([*rest[:1], *np.diff(rest)], dtype=float)
    return bool(scatter < 0.1 * np.abs(np.roots(quotient) - 1).min())
