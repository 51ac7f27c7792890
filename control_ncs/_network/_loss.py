"""Packet loss with memory."""

from __future__ import annotations

from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from .._tools import _checks as checks
from .._tools._checks import Array
from .._tools._markov import stationary

MAX_LOSS_STATES = 32


class MarkovLoss(checks.Frozen):
    """Loss that depends on the state of a Markov chain, as in the Gilbert-Elliott model.

    The chain takes one step per packet and starts in its stationary distribution. A packet sent
    in state ``i`` is lost with probability ``loss[i]``.

    Parameters
    ----------
    transition : array_like
        ``transition[i][j]`` is the probability of moving from state ``i`` to state ``j``, so
        rows sum to 1. At most 32 states, with one stationary distribution.
    loss : array_like
        Probability of losing a packet in each state.

    Attributes
    ----------
    stationary : ndarray
        Long-run probability of each state.
    rate : float
        Long-run fraction of packets lost.

    Examples
    --------
    >>> loss = ncs.MarkovLoss([[0.95, 0.05], [0.2, 0.8]], loss=[0.01, 0.5])
    >>> round(loss.rate, 3)
    0.108
    """

    transition: Array
    loss: Array
    stationary: Array
    rate: float

    def __init__(self, transition: ArrayLike, loss: ArrayLike) -> None:
        matrix = checks.transition_matrix("transition", transition)
        checks.whole("the number of states in transition", len(matrix), 1, MAX_LOSS_STATES)
        losses = checks.vector("loss", loss, len(matrix))
        for value in losses:
            checks.probability("loss", value)
        weights = stationary(matrix)
        if weights is None:
            raise ValueError(
                "transition has several stationary distributions, as some states never reach "
                "each other; connect them, or study each group as a channel of its own"
            )
        self._set(
            transition=matrix,
            loss=losses,
            stationary=checks.array("stationary", weights),
            rate=min(1.0, float(weights @ losses)),
        )

    def __repr__(self) -> str:
        return f"MarkovLoss(transition={self.transition.tolist()}, loss={self.loss.tolist()})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MarkovLoss) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(repr(self))


class GilbertLoss(MarkovLoss):
    """Loss in bursts: a good state that loses nothing and a bad state that loses everything.

    After a lost packet the next is lost with probability ``1 - 1 / mean_burst``. Independent
    loss is the case ``mean_burst = 1 / (1 - rate)``.

    Parameters
    ----------
    rate : float
        Long-run fraction of packets lost, at most ``mean_burst / (mean_burst + 1)``.
    mean_burst : float
        Mean number of packets lost in a row, at least 1.

    Examples
    --------
    >>> ncs.GilbertLoss(rate=0.2, mean_burst=4).transition
    array([[0.9375, 0.0625],
           [0.25  , 0.75  ]])
    """

    mean_burst: float

    def __init__(self, rate: float, mean_burst: float) -> None:
        rate = checks.probability("rate", rate)
        mean_burst = checks.number("mean_burst", mean_burst)
        if mean_burst < 1:
            raise ValueError(f"mean_burst counts packets, so it is at least 1; got {mean_burst:g}")
        if rate > largest_rate(mean_burst) + 1e-12 or rate == 1:
            raise ValueError(
                f"rate={rate:g} is impossible with mean_burst={mean_burst:g}, since a packet "
                f"arrives between bursts; use a rate up to {largest_rate(mean_burst):.4g} "
                "or a longer mean_burst"
            )
        # In fractions, so that a probability near 0 keeps its digits.
        leave = 1 / Fraction(mean_burst)
        enter = min(Fraction(1), leave * Fraction(rate) / (1 - Fraction(rate)))
        super().__init__(np.array([[1 - enter, enter], [leave, 1 - leave]], dtype=float), [0, 1])
        self._set(rate=rate, mean_burst=mean_burst)

    def __repr__(self) -> str:
        return f"GilbertLoss(rate={self.rate!r}, mean_burst={self.mean_burst!r})"


def largest_rate(mean_burst: float) -> float:
    """Return the loss rate at which single received packets separate the bursts."""
    return mean_burst / (mean_burst + 1)
