"""Importance sampling of rare violations.

The risk is the sum, over steps k and covering half-spaces H, of

    E[ P(z[k] in H | modes) 1{the first violation is at step k} / #{half-spaces that hold z[k]} ],

where the noise is drawn conditional on z[k] in H. Given the modes z[k] is Gaussian, so both the
probability and the conditional noise are exact. Each sample picks (k, H), then draws its modes
backwards from k. Resampling on a forecast of the probability steers the population to the rare
patterns that matter, and the weights undo the steering, so the estimate is unbiased.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from ._checks import Array, Indices
from ._forecast import log_tail
from ._linalg import transposed
from ._markov import draw, thresholds
from ._sampler import Chooser, Sampler, apply_modes

# The steering exaggerates the variance that is still to come, as losses give it a heavy tail,
# and never falls below this share of its first average, so that no pattern is starved.
_CAUTION, _FLOOR = 1.25, 0.02


class _Patterns(NamedTuple):
    step: Indices  # (samples,): k
    modes: Indices  # (steps, samples)
    gradient: Array  # (steps, noises, samples): of h z[k] with respect to each step's noise
    margin: Array  # from the mean of h z[k], given the modes, up to the threshold
    log_weight: Array


def _resample(log_weights: Array, count: int, rng: np.random.Generator) -> tuple[Indices, float]:
    """Return indices by systematic resampling, and the logarithm of the weights' sum."""
    top = log_weights.max()
    sums = np.exp(log_weights - top).cumsum()
    copies = np.diff(np.floor(sums / sums[-1] * count + rng.random()), prepend=0).astype(np.intp)
    return np.repeat(np.arange(len(sums)), copies)[:count], float(top + np.log(sums[-1]))


def _draw_patterns(sampler: Sampler, count: int, rng: np.random.Generator) -> _Patterns:
    dynamics, T, n = sampler.dynamics, sampler.horizon, sampler.dynamics.size
    at = sampler.at(np.arange(1, T + 1))
    margins = (sampler.bounds - np.einsum("kfi,ki->kf", sampler.rows, sampler.mean))[at]
    variances = np.einsum("kfi,kij,kfj->kf", sampler.rows, sampler.covariance, sampler.rows)[at]
    promise = log_tail(margins, np.sqrt(_CAUTION * np.abs(variances))).ravel()
    floor = logsumexp(promise) + np.log(_FLOOR / len(promise))
    promise = np.logaddexp(promise, floor)
    chosen, log_total = _resample(promise, count, rng)
    index, limit = np.divmod(chosen, margins.shape[1])
    promise, step, bound = promise[chosen], index + 1, sampler.bounds[at[index], limit]
    rows, variance = sampler.rows[at[index], limit].T.copy(), np.zeros(count)

    state_given_mode, mode_given_next = map(Chooser, dynamics.reversed())
    backward = transposed(np.concatenate([dynamics.A, dynamics.G], axis=2))
    state = draw(thresholds(dynamics.weights), rng.random(count))
    modes, ancestors = np.zeros((2, T, count), dtype=np.intp)
    gradient = np.zeros((T, dynamics.G.shape[2], count))
    for j in range(T - 1, -1, -1):
        # Samples stay sorted by their step, so those that have begun are the last ones.
        on = slice(int(np.searchsorted(step, j, side="right")), count)
        size = count - on.start
        mode = modes[j, on] = mode_given_next(state[on], rng.random(size))
        if len(dynamics.weights) > 1:
            state[on] = state_given_mode(mode, rng.random(size))
        moved, rare = np.empty((backward.shape[1], size)), np.flatnonzero(mode)
        apply_modes(backward, rows[:, on], rare, mode[rare], moved)
        g = rows[:, on] = moved[:n]
        gradient[j, :, on] = moved[n:]
        variance[on] += (moved[n:] ** 2).sum(axis=0)
        rest = np.abs(np.einsum("ik,ik->k", sampler.covariance[sampler.at(j)] @ g, g))
        margin = bound[on] - sampler.mean[sampler.at(j)] @ g
        updated = np.logaddexp(log_tail(margin, np.sqrt(variance[on] + _CAUTION * rest)), floor)
        gain = np.zeros(count)
        gain[on], promise[on] = updated - promise[on], updated
        kept, log_sum = _resample(gain, count, rng)
        ancestors[j], log_total = kept, log_total + log_sum - np.log(count)
        step, bound, variance = step[kept], bound[kept], variance[kept]
        state, promise, rows = state[kept], promise[kept], rows.take(kept, axis=1)
    line = np.arange(count)
    for j in range(T):
        line = ancestors[j, line]
        modes[j], gradient[j] = modes[j, line], gradient[j].take(line, axis=1)
    return _Patterns(step, modes, gradient, bound - sampler.mean[0] @ rows, log_total - promise)


@np.errstate(all="ignore")
def replicate(sampler: Sampler, count: int, seed: np.random.SeedSequence) -> Array:
    """Return unbiased estimates of the risk, and of the sum of the half-spaces' probabilities."""
    if sampler.starts_bad():
        return np.ones(2)
    rng = np.random.Generator(np.random.SFC64(seed))
    step, modes, gradient, margin, log_weight = _draw_patterns(sampler, count, rng)
    deviation = np.sqrt(np.einsum("jwk,jwk->k", gradient, gradient))
    noisy = deviation > 0
    log_mass = np.where(noisy, log_ndtr(-margin / deviation), np.where(margin <= 0, 0, -np.inf))
    # Replace the noise's component along the gradient by one from the tail.
    noise = rng.standard_normal(gradient.shape)
    wanted = -ndtri_exp(log_mass + np.log1p(-rng.random(count)))
    change = (wanted - np.einsum("jwk,jwk->k", gradient, noise) / deviation) / deviation
    noise += gradient * np.where(noisy, change, 0)
    draws = ((w, np.flatnonzero(i), i[i > 0]) for w, i in zip(noise, modes, strict=True))
    first, covered = sampler.run(count, draws)
    weight = np.nan_to_num(np.exp(log_weight + log_mass))
    return np.array([np.mean(weight * (first == step) / covered), weight.mean()])
