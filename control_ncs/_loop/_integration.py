"""One step of a differential equation with nonlinear blocks, by fixed steps or adaptively."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.integrate import solve_ivp

from .._tools._checks import Array, Indices
from ._equation import Formula, Linear, Recorded
from ._program import Program
from ._program_builder import ProgramBuilder

MAX_SUBSTEPS, MAX_UNROLLED = 64, 500_000  # Runge-Kutta steps, and operations in all of them
# Adaptive runs hold white noise for slices of a step, each this share of the fastest time constant
# at rest. The variance that it builds up is then right to about 0.5%.
_SLICE = 0.25

Rate = Callable[[float, Array], Array]  # dx/dt, from the time and columns of x and what is held


def rate_program(equations: Sequence[Formula], given: Indices, rates: Indices) -> Program:
    """Join equations into one program from the slots `given` to the slots `rates`."""
    builder = ProgramBuilder(len(given))
    values = {slot: i for i, slot in enumerate(given.tolist())}
    for formula in equations:
        results = [values[slot] for slot in formula.sources.tolist()]
        if isinstance(formula, Recorded):
            results = builder.inline(formula.program, results)
        elif isinstance(formula, Linear) and formula.gain is not None:
            results = builder.product(np.asarray(formula.gain, dtype=float), results)
        values |= zip(formula.targets.tolist(), results, strict=True)
    return builder.finish([values[slot] for slot in rates.tolist()])


def runge_kutta(rate: Program, white: int, dt: float, substeps: int) -> Program:
    """Return the classical method, unrolled.

    The sources of `rate` are the states, what is held, and `white` noises. The result has those
    noises once for each substep.
    """
    n, fixed, h = len(rate.results), rate.sources - white, dt / substeps
    builder = ProgramBuilder(fixed + white * substeps)
    x, time = list(range(n)), builder.add("time")
    for j in range(substeps):
        held = [*range(n, fixed), *range(fixed + j * white, fixed + (j + 1) * white)]
        slopes = [builder.inline(rate, x + held, builder.sum([(1, time)], j * h))]
        for share in (0.5, 0.5, 1):
            probe = [builder.sum([(1, x[i]), (share * h, slopes[-1][i])]) for i in range(n)]
            then = builder.sum([(1, time)], (j + share) * h)
            slopes.append(builder.inline(rate, probe + held, then))
        weights = [1, h / 6, h / 3, h / 3, h / 6]
        x = [builder.sum([*zip(weights, one, strict=True)]) for one in zip(x, *slopes, strict=True)]
    return builder.finish(x)


def slices_at_rest(rate: Rate, states: int, sources: int, dt: float) -> int:
    """Return for how many parts of a step an adaptive run draws white noise."""
    step, at_rest = 1e-6, np.zeros((sources, states + 1))
    at_rest[:states, 1:] = step * np.eye(states)
    try:
        with np.errstate(all="ignore"):
            rates = rate(0, at_rest)
            speed = np.abs(np.linalg.eigvals((rates[:, 1:] - rates[:, :1]) / step)).max()
    except (ArithmeticError, ValueError, LookupError):  # 0 is outside a block's domain
        return MAX_SUBSTEPS // 8
    return int(np.clip(math.ceil(speed * dt / _SLICE), 1, MAX_SUBSTEPS))


def adaptive_step(
    rate: Rate, states: int, white: int, slices: int, dt: float, time: float, sources: Array
) -> Array:
    """Integrate over one step, from sources as for `runge_kutta`."""
    x, held, noises = np.split(sources, [states, len(sources) - white * slices])
    for j, noise in enumerate(np.split(noises, slices) if white else [noises]):
        width = dt / slices if white else dt
        x = _solved(rate, x, np.vstack([held, noise]), time + j * width, width)
    return x


def _solved(rate: Rate, x: Array, held: Array, start: float, width: float) -> Array:
    """Integrate all runs together. If that fails, halve them; a run that escapes gets NaN."""
    result, alive = np.full(x.shape, np.nan), np.isfinite(np.vstack([x, held])).all(axis=0)
    if not alive.any():
        return result
    x, held = x[:, alive], held[:, alive]

    def flat_rate(time: float, flat: Array) -> Array:
        return rate(time, np.vstack([flat.reshape(x.shape), held])).ravel()

    sizes = np.abs(x).max(axis=1, keepdims=True) + np.zeros_like(x)
    solution = solve_ivp(
        flat_rate, (start, start + width), x.ravel(), first_step=(start + width) - start,
        rtol=1e-7, atol=1e-9 * np.where(sizes > 0, sizes, 1e-3).ravel(),
    )  # fmt: skip
    if solution.success:
        result[:, alive] = solution.y[:, -1].reshape(x.shape)
    elif x.shape[1] > 1:
        halves = zip(np.array_split(x, 2, axis=1), np.array_split(held, 2, axis=1), strict=True)
        result[:, alive] = np.hstack([_solved(rate, *half, start, width) for half in halves])
    return result
