"""FROZEN: what a pattern bound in a file of version 1 or 2 leaves out, or holds in another form.

A change here breaks those files. Nothing else uses it.
"""

from __future__ import annotations

import numpy as np
from scipy.special import log_ndtr, logsumexp

from ..._problem._covers import Multipliers, cover_of, multipliers_facing
from ..._problem._limits import Limit
from ..._problem._state_moments import StateMoments
from ..._tools._checks import Indices
from ..._tools._linalg import transposed
from .._tree import join
from ._covers import CoverChoices, mirror_groups
from ._tree import Nodes, PatternBranching, divided


def cover_choices(state: StateMoments, even: bool) -> CoverChoices:
    """Return the covers that face each step's mean, their likeliest steps, and the interest."""
    limits = [group[0] for group in mirror_groups(state.problem).values()]
    covers = tuple(_facing(state, limit) for limit in limits)
    log_risks, gradients = [], []
    for limit, multipliers in zip(limits, covers, strict=True):
        rows, bounds = cover_of(limit, multipliers, np.arange(len(state.mean))).merged()
        margin, reach, deviation = state.margins(rows, bounds)
        distance = np.clip(np.nan_to_num((margin - reach) / deviation), -1e6, 1e6)
        log_risks.append(log_ndtr(-distance)[1:])
        slope = np.abs(margin) / (deviation**2 + 1e-4 * margin**2)
        gradient = np.abs(state.sensitivity(rows)) * slope[:, None]
        gradients.append(np.nan_to_num(gradient[1:], posinf=0))
    shares = np.exp(log_risks - logsumexp(log_risks))
    interest = None if even else np.einsum("lk,lkj->j", shares, gradients)
    return CoverChoices(covers, tuple(1 + int(np.argmax(one)) for one in log_risks), interest)


def _facing(state: StateMoments, limit: Limit) -> Multipliers | None:
    if limit.region is None:
        return None
    read, envelope = limit.read, state.problem.hull.envelope()
    response, swing = read @ state.response, read @ state.swing
    covariances = read @ state.covariance @ read.T + response @ envelope @ transposed(response)
    moments = zip(state.mean, covariances + swing @ transposed(swing), strict=True)
    weights = [multipliers_facing(limit.region, read @ mean, S) for mean, S in moments]
    return np.arange(len(weights)), np.array(weights)


def leaves_by_rounds(branching: PatternBranching, nodes: Nodes, actions: Indices) -> Nodes:
    """Return the leaves of an ellipsoid's tree. Each round has an action for every leaf so far."""
    while len(actions):
        own, actions = actions[: nodes.size or None], actions[nodes.size :]
        nodes = join(divided(branching, nodes, own))
    return nodes
