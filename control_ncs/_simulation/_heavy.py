"""A beam search for the patterns of misses that carry the most risk.

It goes backwards from a spread of roots. Patterns compete only with those that are about as rare,
so a long burst survives the steps in which it is unlikely and not yet dangerous. Patterns on one
link compete only among themselves, so that one link's bursts do not hide another's.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, logsumexp

from .._tools._checks import Array, Indices
from ._backward import Backward, Demand, Patterns, pooled

_KEPT = 200
_EARLY_STEPS = np.geomspace(1, 64, 20)  # these roots are cheap, since they soon reach step 0
# Levels of rarity are evenly spaced in the root of the cost, which is minus the log of a chance.
_FEWEST_LEVELS, _MOST_LEVELS, _HIGHEST_COST = 20, 600, 90
_WORK_PER_ROOT = 30_000  # what few steps and few links leave of this buys finer levels
_MOST_ENTRIES = 4_000_000  # steps times the patterns in the beam


class Heavy(NamedTuple):
    """What the search found."""

    patterns: Patterns  # weighted as if steps with the usual arrivals were certain
    floor: float  # the exact probability of some patterns that violate, so at most the risk
    demands: Demand  # what every pattern that reached step 0 asks of the start, heavy or not
    costs: Array  # of those patterns


def _roots(back: Backward, count: int) -> tuple[Indices, Indices]:
    """Return roots, sorted by step: about `count` that span the horizon, and those of transients.

    Losses may do their harm within a few steps only, after the start or a change of the inputs.
    """
    each = max(2, count // back.limits // 2)
    spread = np.r_[np.geomspace(1, back.horizon, each + 2)[1:], np.linspace(1, back.horizon, each)]
    steps = np.r_[spread, _EARLY_STEPS].round().astype(np.intp)
    if back.horizon <= 2 * each:
        steps = np.arange(1, back.horizon + 1)
    chosen = np.zeros((back.horizon, back.limits), dtype=bool)
    chosen[steps[steps <= back.horizon] - 1] = True
    margin, variance = (part.reshape(chosen.shape) for part in back.forecast())
    for danger in (-margin / np.sqrt(variance), variance):
        chosen[np.nan_to_num(danger, nan=-np.inf).argmax(axis=0), np.arange(back.limits)] = True
    index, limit = np.nonzero(chosen)
    return index + 1, limit


def _choices(links: int) -> Indices:
    """Return which links miss in each child of a pattern: none, one or all."""
    rows = np.vstack([np.zeros(links), np.eye(links), np.ones(links)])
    return np.unique(rows, axis=0).astype(np.intp).T


def _log_mass(demand: Demand) -> Array:
    """Return the log of the probability of a half-space, for patterns that have reached step 0."""
    certain = np.where(demand.margin < 0, 0, -np.inf)
    noisy = log_ndtr(-demand.margin / np.sqrt(demand.known))
    return np.nan_to_num(np.where(demand.known > 0, noisy, certain), nan=-np.inf, neginf=-np.inf)


def _only_link(has_missed: Array) -> Indices:
    """Return the one link that has missed in each pattern, from 1 on, or 0 for none or several."""
    numbers = np.arange(1, len(has_missed) + 1) @ has_missed
    return np.where(has_missed.sum(axis=0) == 1, numbers, 0)


def _best_of_each(cell: Indices, danger: Array) -> Indices:
    """Return the most dangerous pattern of each cell, in the order of the cells."""
    best = np.full(cell.max(initial=0) + 1, -np.inf)
    np.maximum.at(best, cell, danger)
    winners = np.flatnonzero(danger == best[cell])
    return winners[np.unique(cell[winners], return_index=True)[1]]


@np.errstate(all="ignore")
def heavy_patterns(back: Backward, roots: int) -> Heavy:
    """Search from about `roots` roots."""
    choices = _choices(len(back.links))
    width = choices.shape[1]
    step, limit = _roots(back, min(roots, _MOST_ENTRIES // (back.horizon * _FEWEST_LEVELS * width)))
    affordable = roots * _WORK_PER_ROOT // (2 * step.sum() * width**2)
    levels = min(max(_FEWEST_LEVELS, affordable), _MOST_LEVELS)
    likeliest = [(one.split.argmax(axis=2), np.log(one.split.max(axis=2))) for one in back.links]
    usual = sum(np.log(one.earlier[one.stationary.argmax()].max()) for one in back.links)
    root, log_chance = np.arange(len(step)), np.zeros(len(step))
    demand, later = back.begin(step, limit), back.no_later(len(step))
    has_missed = np.zeros((len(back.links), len(step)), dtype=bool)
    blur = (1e-3 * demand.bound) ** 2 + 1e-300  # ranks patterns also where there is no noise
    history, ends, demands, costs, floor = [], [], [], [], 0.0
    for depth in range(back.horizon):
        parent, choice = np.divmod(np.arange(len(root) * width), width)
        later, log_chance = later[:, parent], log_chance[parent]
        for i, (modes, log_chances) in enumerate(likeliest):
            log_chance += log_chances[later[i], choices[i, choice]]
            later[i] = modes[later[i], choices[i, choice]]
        has_missed = has_missed[:, parent] | (choices[:, choice] == 1)
        root, demand, mode = root[parent], demand.take(parent), back.joint(later)
        time, cost = step[root] - depth - 1, (depth + 1) * usual - log_chance
        back.step_back(demand, slice(None), mode, time)

        if (done := np.flatnonzero(time == 0)).size:
            demands.append(demand.take(done))
            costs.append(cost[done])
            log_mass = _log_mass(demands[-1])
            floor = max(
                floor, _floor(back, depth + 1, limit[root[done]], log_mass + log_chance[done])
            )
            top = np.argsort(cost[done] - log_mass, kind="stable")[:_KEPT]
            log_weight, done = (log_mass - cost[done])[top], done[top]
            ends.append((root[done], parent[done], mode[done], log_weight))

        distance = np.maximum(demand.margin, 0) ** 2 / (demand.known + demand.rest + blur[root])
        danger = -np.nan_to_num(distance, nan=1e300) - 1e-3 * cost
        going = np.flatnonzero((time > 0) & np.isfinite(cost))
        level = ((levels - 1) * np.sqrt(np.clip(cost[going] / _HIGHEST_COST, 0, 1))).astype(np.intp)
        cell = (root[going] * levels + level) * width + choice[going]
        cell = cell * (len(back.links) + 1) + _only_link(has_missed[:, going])
        kept = going[_best_of_each(cell, danger[going])]
        history.append((parent[kept].astype(np.int32), mode[kept].astype(np.int16)))
        root, log_chance, demand = root[kept], log_chance[kept], demand.take(kept)
        later, has_missed = later[:, kept], has_missed[:, kept]

    found = []
    for root, line, mode, log_weight in ends:
        modes, last = np.zeros((back.horizon, len(root)), dtype=np.int16), step[root[0]] - 1
        modes[last] = mode
        for depth in range(last - 1, -1, -1):
            line, modes[depth] = (part[line] for part in history[depth])
        found.append(Patterns(step[root], limit[root], modes, log_weight))
    all_demands = Demand(*(np.concatenate(part, axis=-1) for part in zip(*demands, strict=True)))
    return Heavy(pooled(found).heaviest(_KEPT), floor, all_demands, np.concatenate(costs))


def _floor(back: Backward, step: int, limit: Indices, log_mass: Array) -> float:
    """Add up distinct patterns for each half-space that lies wholly in the bad region."""
    exact = np.flatnonzero(back.sampler.last_exact >= step)
    return max((float(np.exp(logsumexp(log_mass[limit == one]))) for one in exact), default=0.0)
