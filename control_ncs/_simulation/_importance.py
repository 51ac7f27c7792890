"""Importance sampling of rare violations: one unbiased estimate from one population.

The risk is the sum, over steps k and covering half-spaces H, of

    E[ P(z[k] in H | modes) 1{the first violation is at step k} / #{half-spaces that hold z[k]} ],

where the noise is drawn conditional on z[k] in H. Given the modes z[k] is Gaussian, so both the
probability and the conditional noise are exact. Each sample picks (k, H), then draws its modes
backwards from k. Part of the population follows a guide to bursts and close losses. Resampling on
a forecast of the probability steers the rest to the patterns that matter. The weights undo both.
"""

from __future__ import annotations

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from .._tools._checks import Array, Indices
from ._backward import Backward, Patterns
from ._guide import Guide, propose

# The population is shared among several forecasts, in case one is wrong: two Gaussian ones that
# exaggerate the variance still to come, as losses give it a heavy tail; Cantelli's inequality,
# which suits violations that losses alone cause; and one that does not steer at all, which keeps
# the weights bounded.
_CAUTION = np.array([[1.15], [3.0]])
_SHARES = np.array([0.62, 0.25, 0.1, 0.03])
_ALWAYS_STEERED, _STEERING_PERIOD = 12, 3  # early steps matter less, and resampling is costly


def _rough_log_tail(margin: Array, variance: Array) -> Array:
    """Return the log of a Gaussian tail, to about 20% of the tail, which is enough to steer by."""
    z = np.fmin(np.fmax(margin / np.sqrt(variance), -1), 1e6)
    above = np.maximum(z, 0)
    return -0.5 * above**2 - np.log(2 + 0.9 * z + 1.3 * above)


def _forecasts(limit: Indices, margin: Array, known: Array, rest: Array, density: Array) -> Array:
    """Return how much each forecast wants each sample, up to a constant for each forecast.

    `known` is the variance that a sample's modes so far fix, and `rest` is a forecast of the
    remainder. The population holds a sample exp(density) times as often as the links would.
    """
    gaussian = _rough_log_tail(margin, known + _CAUTION * rest) - density
    weights = np.exp(density.min() - density)
    cantelli = np.where(margin > 0, np.fmax(rest / (rest + margin**2), 1e-100), 1) * weights
    cantelli /= (np.bincount(limit, cantelli) + 1e-300)[limit]
    return np.vstack([np.exp(gaussian - gaussian.max(axis=1, keepdims=True)), cantelli, weights])


def _share_out(forecasts: Array, guided: Array, guide: Guide) -> tuple[Array, Array]:
    """Return each sample's chance to be drawn again, and the part of it owed to each component."""
    steered = _SHARES * (1 - guide.shares.sum()) / (forecasts.sum(axis=1) + 1e-300)
    guided = guided * (guide.shares / (guided.sum(axis=1) + 1e-300))[:, None]
    chance = steered @ forecasts + guided.sum(axis=0) + 1e-300
    return chance / chance.sum(), guided / chance


def _resample(chance: Array, count: int, rng: np.random.Generator) -> Indices:
    """Return indices by systematic resampling."""
    sums = chance.cumsum()
    copies = np.diff(np.floor(sums / sums[-1] * count + rng.random()), prepend=0).astype(np.intp)
    return np.repeat(np.arange(len(sums)), copies)[:count]


def _draw_patterns(
    back: Backward, guide: Guide, count: int, rng: np.random.Generator
) -> tuple[Patterns, Array, Array]:
    """Return patterns, their margins, and the gradients of h z[k] by each depth's noise."""
    T, (margin, rest) = back.horizon, back.forecast()
    index, limit = np.divmod(np.arange(len(margin)), back.limits)
    zeros = np.zeros(len(margin))
    chance, owed = _share_out(_forecasts(limit, margin, zeros, rest, zeros), guide.roots, guide)
    kept = _resample(chance, count, rng)
    step, limit, density, owed = index[kept] + 1, limit[kept], np.log(chance[kept]), owed[:, kept]
    demand, later = back.begin(step, limit), back.no_later(count)

    # All samples go back one step at a time, so that those which compete know equally much.
    modes, ancestors = np.zeros((T + 1, count), np.int16), np.zeros((T, count), np.int32)
    gradient = np.zeros((T + 1, back.sampler.dynamics.G.shape[2], count))
    plain = np.ones(guide.odds.shape[1:])
    for depth in range(T):
        # Samples stay sorted by their step, so those that have not reached step 0 are the last.
        on = slice(int(np.searchsorted(step, depth, side="right")), count)
        odds = guide.odds[depth] if depth < len(guide.odds) else plain
        later[:, on], ratios = propose(back, odds, owed[:, on], later[:, on], rng)
        unguided = np.maximum(1 - owed[:, on].sum(axis=0), 0)
        owed[:, on] *= ratios
        ratio = unguided + owed[:, on].sum(axis=0)
        owed[:, on] /= ratio
        density[on] += np.log(ratio)
        mode = modes[depth, on] = back.joint(later[:, on])
        gradient[depth, :, on] = back.step_back(demand, on, mode, step[on] - depth - 1)
        if _ALWAYS_STEERED <= depth < T - 1 and depth % _STEERING_PERIOD:
            ancestors[depth] = np.arange(count)
            continue

        forecasts = _forecasts(limit, demand.margin, demand.known, demand.rest, density)
        chance, owed = _share_out(forecasts, owed, guide)
        kept = ancestors[depth] = _resample(chance, count, rng)
        density = density[kept] + np.log(chance[kept] * count)
        step, limit, demand = step[kept], limit[kept], demand.take(kept)
        later, owed = later.take(kept, axis=1), owed.take(kept, axis=1)
    line = np.arange(count)
    for depth in range(T - 1, -1, -1):
        line = ancestors[depth, line]
        modes[depth], gradient[depth] = modes[depth, line], gradient[depth].take(line, axis=1)
    return Patterns(step, limit, modes, -density), demand.margin, gradient


@np.errstate(all="ignore")
def replicate(back: Backward, guide: Guide, count: int, seed: np.random.SeedSequence) -> Patterns:
    """Return samples, the mean of whose weights is an unbiased estimate of the risk."""
    rng = np.random.Generator(np.random.SFC64(seed))
    (step, limit, backwards, log_weight), margin, gradient = _draw_patterns(back, guide, count, rng)
    # Put each sample in order of time; the spare last row of zeros fills the steps after its own.
    depths = np.maximum(step - 1 - np.arange(back.horizon)[:, None], -1)
    modes = np.take_along_axis(backwards, depths, 0)
    gradient = np.take_along_axis(gradient, depths[:, None], 0)
    deviation = np.sqrt(np.einsum("jwk,jwk->k", gradient, gradient))
    noisy = deviation > 0
    log_mass = np.where(noisy, log_ndtr(-margin / deviation), np.where(margin <= 0, 0, -np.inf))
    # Replace the noise's component along the gradient by one from the tail.
    noise = rng.standard_normal(gradient.shape)
    wanted = -ndtri_exp(log_mass + np.log1p(-rng.random(count)))
    change = (wanted - np.einsum("jwk,jwk->k", gradient, noise) / deviation) / deviation
    noise += gradient * np.where(noisy, change, 0)
    draws = ((w, np.flatnonzero(i), i[i > 0]) for w, i in zip(noise, modes, strict=True))
    first, covered, _ = back.sampler.run(count, draws)
    log_weight = log_weight + log_mass - np.log(covered)
    counts = (first == step) & np.isfinite(log_weight)
    return Patterns(step, limit, backwards[:-1], np.where(counts, log_weight, -np.inf))
