"""Reasons why no observer can work, which are known before any search."""

from __future__ import annotations

import numpy as np
from scipy.linalg import null_space, orth

from ..._jump._dynamics import MARGINAL
from ..._loop._networked import NetworkedSystem
from ..._network._channel import Channel, law_of
from ..._network._law import Law
from ..._tools._checks import Array

_RESOLVED = 1e-10  # the smallest share of a mode that the outputs count as showing
_SAME = 1e-7  # the distance within which two poles are one
SENSOR_ADVICE = (
    "add a sensor that sees each unstable or marginal mode, and if the plant is a sampled transfer "
    "function, give the continuous one to NetworkedSystem.from_continuous"
)


def require_an_observer(net: NetworkedSystem) -> None:
    """Refuse a plant and an uplink for which the error of every observer grows."""
    poles = np.linalg.eigvals(net.A)
    # In states that nearly cancel, a zero can pass for a hidden pole, so it must also be a pole.
    hidden = [one for one in _hidden_poles(net.A, net.C) if np.abs(poles - one).min() < _SAME]
    if (pole := _largest(np.array(hidden))) >= 1 - MARGINAL:
        raise ValueError(
            "net is not detectable: as far as double precision can tell, its outputs miss a mode "
            f"with a pole of size {pole:.4g}, so no observer can follow it; {SENSOR_ADVICE}"
        )
    pole, lasting = _largest(poles), _persistence(law_of(net.uplink).played_out())
    if lasting * pole**2 >= 1:
        raise ValueError(
            "the uplink has too much loss for any observer: a run of lost packets goes on with "
            f"probability {lasting:.4g}, and with a pole of size {pole:.4g} that must be below "
            f"{1 / pole**2:.4g}; {uplink_advice(net.uplink)}"
        )


def uplink_advice(channel: Channel) -> str:
    """Say how to lose fewer measurements."""
    drops = channel.playout is not None and channel.playout < max(channel.delays)
    buffer = "lengthen its playout, which drops late packets, " * drops
    return f"{buffer}reduce the loss or its bursts, or sample faster"


def _largest(poles: Array) -> float:
    return float(np.abs(poles).max(initial=0))


def _hidden_poles(A: Array, C: Array) -> Array:
    """Return the poles that no output shows. The answer does not depend on the states' units."""
    C = C / np.where(C.any(axis=1), np.abs(C).max(axis=1), 1)[:, None]
    moves = A - np.trace(A) / len(A) * np.eye(len(A))  # fast sampling leaves A near I
    moves = moves / (_largest(np.linalg.eigvals(np.abs(moves))) or 1)
    effects = _effects(moves, C)
    cut_off, linked = np.flatnonzero(effects == 0), np.flatnonzero(effects)
    poles = np.linalg.eigvals(A[np.ix_(cut_off, cut_off)])
    if not linked.size:
        return poles
    sizes = effects[linked]
    A, moves = (M[np.ix_(linked, linked)] * sizes[:, None] / sizes for M in (A, moves))
    seen = orth((C[:, linked] / sizes).T, _RESOLVED)
    for _ in linked:
        seen = orth(np.hstack([seen, moves.T @ seen]), _RESOLVED)
    hidden = null_space(seen.T)
    return np.concatenate([poles, np.linalg.eigvals(hidden.T @ A @ hidden)])


def _effects(moves: Array, C: Array) -> Array:
    """Return each state's largest effect on an output, along any chain of states; 0 for none."""
    effects = np.abs(C).max(axis=0)
    for _ in moves:
        effects = np.maximum(effects, (effects[:, None] * np.abs(moves)).max(axis=0))
    return np.asarray(effects)


def _persistence(law: Law) -> float:
    """Return the factor by which the chance of a long run of losses falls with each packet."""
    used = np.flatnonzero(law.stationary)
    return _largest(np.linalg.eigvals((law.transition * law.loss)[np.ix_(used, used)]))
