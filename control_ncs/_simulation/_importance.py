"""Importance sampling of rare violations.

The risk is the sum, over steps k and covering half-spaces H, of

    E[ P(z[k] in H | modes) 1{the first violation is at step k} / #{half-spaces that hold z[k]} ],

where the noise is drawn conditional on z[k] in H. Given the modes z[k] is Gaussian, so both the
probability and the conditional noise are exact. Each sample picks (k, H), then draws its modes
backwards from k. Resampling on a forecast of the probability steers the population to the rare
patterns that matter, and the weights undo the steering.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from .._problem._forecast import log_tail
from .._tools._checks import Array, Indices
from .._tools._linalg import runs_of, transposed
from .._tools._markov import draw, thresholds
from ._sampler import Chooser, Sampler, apply_modes

# The population is shared among several forecasts, in case one is wrong: two Gaussian ones that
# exaggerate the variance still to come, as losses give it a heavy tail; Cantelli's inequality,
# which suits violations that losses alone cause; and one that does not steer at all.
_CAUTION = np.array([[1.15], [3.0]])
_SHARES = np.array([0.62, 0.25, 0.1, 0.03])


def _steer(limit: Indices, margin: Array, known: Array, rest: Array, previous: Array) -> Array:
    """Return the log of how likely each sample is to end in its half-space, up to a constant.

    `known` is the variance that its modes so far fix, and `rest` is a forecast of the remainder.
    The population was last resampled in proportion to exp(previous).
    """
    cantelli = np.where(margin > 0, np.nan_to_num(rest / (rest + margin**2)), 1)
    weights = np.exp(previous.min() - previous)
    cantelli = (cantelli + 1e-200) / (np.bincount(limit, cantelli * weights) + 1e-100)[limit]
    gaussian = log_tail(margin, np.sqrt(known + _CAUTION * rest))
    guesses = np.vstack([gaussian, np.log(cantelli), np.zeros_like(margin)])
    gains = np.exp(guesses - previous - (guesses - previous).max(axis=1, keepdims=True))
    return previous + np.log(_SHARES / gains.sum(axis=1) @ gains + 1e-300)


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


def _representatives(covariance: Array) -> Indices:
    """Map each step to an earlier one whose variances are within 1%, to save products."""
    variances, result = np.einsum("kii->ki", covariance), np.arange(len(covariance))
    for k in range(1, len(result)):
        earlier = variances[result[k - 1]]
        if (np.abs(variances[k] - earlier) <= 0.01 * earlier).all():
            result[k] = result[k - 1]
    return result


def _draw_patterns(sampler: Sampler, count: int, rng: np.random.Generator) -> _Patterns:
    dynamics, T, n = sampler.dynamics, sampler.horizon, sampler.dynamics.size
    at, similar = sampler.at(np.arange(1, T + 1)), _representatives(sampler.covariance)
    margin = (sampler.bounds - np.einsum("kfi,ki->kf", sampler.rows, sampler.mean))[at].ravel()
    rest = np.einsum("kfi,kij,kfj->kf", sampler.rows, sampler.covariance, sampler.rows)[at].ravel()
    index, limit = np.divmod(np.arange(len(margin)), sampler.bounds.shape[1])
    promise = _steer(limit, margin, np.zeros(len(rest)), np.abs(rest), np.zeros(len(rest)))
    kept, log_total = _resample(promise, count, rng)
    step, limit, promise, margin, rest = (
        v[kept] for v in (index + 1, limit, promise, margin, rest)
    )
    rows, known = sampler.rows[at[step - 1], limit].T.copy(), np.zeros(count)
    bound = sampler.bounds[at[step - 1], limit]

    # All samples go back one step at a time, so that those which compete know equally much.
    state_given_mode, mode_given_next = map(Chooser, dynamics.reversed())
    backward = transposed(np.concatenate([dynamics.A, dynamics.G, sampler.drive.B], axis=2))
    state = draw(thresholds(dynamics.weights), rng.random(count))
    modes, ancestors = np.zeros((2, T + 1, count), dtype=np.intp)
    gradient = np.zeros((T + 1, dynamics.G.shape[2], count))
    for depth in range(T):
        # Samples stay sorted by their step, so those that have not reached step 0 are the last.
        on = slice(int(np.searchsorted(step, depth, side="right")), count)
        size, j = count - on.start, sampler.at(step[on] - depth - 1)
        mode = modes[depth, on] = mode_given_next(state[on], rng.random(size))
        if len(dynamics.weights) > 1:
            state[on] = state_given_mode(mode, rng.random(size))
        moved, rare = np.empty((backward.shape[1], size)), np.flatnonzero(mode)
        apply_modes(backward, rows[:, on], rare, mode[rare], moved)
        g, by_noise, by_input = np.split(moved, [n, n + dynamics.G.shape[2]])
        rows[:, on], gradient[depth, :, on] = g, by_noise
        known[on] += (by_noise**2).sum(axis=0)
        if len(by_input):
            inputs = sampler.drive.at(step[on] - depth - 1)[:, :, 0]
            bound[on] -= np.einsum("ik,ki->k", by_input, inputs)
        spread = np.empty_like(g)
        for k, run in runs_of(similar[j]):
            spread[:, run] = sampler.covariance[k] @ g[:, run]
        rest[on] = np.einsum("ik,ik->k", spread, g)
        margin[on] = bound[on] - np.einsum("ki,ik->k", sampler.mean.take(j, axis=0), g)
        updated = _steer(limit, margin, known, np.abs(rest), promise)
        kept, log_sum = _resample(updated - promise, count, rng)
        ancestors[depth], log_total = kept, log_total + log_sum - np.log(count)
        step, limit, bound, margin = step[kept], limit[kept], bound[kept], margin[kept]
        state, promise, known, rest = state[kept], updated[kept], known[kept], rest[kept]
        rows = rows.take(kept, axis=1)
    line = np.arange(count)
    for depth in range(T - 1, -1, -1):
        line = ancestors[depth, line]
        modes[depth], gradient[depth] = modes[depth, line], gradient[depth].take(line, axis=1)
    # Put each sample in order of time; the spare last row of zeros fills the steps after its own.
    depths = np.maximum(step - 1 - np.arange(T)[:, None], -1)
    modes, gradient = (
        np.take_along_axis(modes, depths, 0),
        np.take_along_axis(gradient, depths[:, None], 0),
    )
    return _Patterns(step, modes, gradient, margin, log_total - promise)


@np.errstate(all="ignore")
def replicate(sampler: Sampler, count: int, seed: np.random.SeedSequence) -> Array:
    """Return one estimate of the risk, and of the sum of the half-spaces' probabilities."""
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
    first, covered, _ = sampler.run(count, draws)
    weight = np.nan_to_num(np.exp(log_weight + log_mass))
    return np.array([np.mean(weight * (first == step) / covered), weight.mean()])
