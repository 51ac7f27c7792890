"""Varying one property of one link."""

from __future__ import annotations

from .._loop._closed import Closed
from .._network._channel import Channel
from .._network._delay import MAX_DELAY
from .._network._loss import GilbertLoss, MarkovLoss, largest_rate


def link_title(name: str) -> str:
    """Return a link's name as part of a sentence."""
    return f"the {name}" if name in ("uplink", "downlink") else f"the link '{name}'"


def loss_ceiling(loop: Closed, link: str) -> float:
    """Return the largest loss rate that `with_loss` can give, or refuse the link."""
    loss = loop.channels[link].loss
    if isinstance(loss, GilbertLoss):
        return largest_rate(loss.mean_burst)
    if isinstance(loss, MarkovLoss):
        raise ValueError(
            f"{link_title(link)} has a MarkovLoss, whose loss rate can be varied in many ways; use "
            "a GilbertLoss or independent loss, or call barrier_verify on chains of your own"
        )
    return 1.0


def with_loss(loop: Closed, link: str, rate: float) -> Closed:
    """Set the link's loss rate, and keep its mean burst."""
    old = loop.channels[link]
    loss = GilbertLoss(rate, old.loss.mean_burst) if isinstance(old.loss, GilbertLoss) else rate
    return loop.with_channel(link, Channel(old.delays, loss, playout=old.playout))


def period_of(loop: Closed, link: str) -> int:
    """Return the number of steps between a link's packets."""
    routes = loop.wire(buffered=True).schedule.routes
    return next((route.clock.period for route in routes if route.name == link), 1)


def delay_ceiling(loop: Closed, link: str) -> int:
    """Return the largest delay that `with_delay` can give."""
    old = loop.channels[link]
    return MAX_DELAY - (max(*old.delays, old.playout or 0) - min(old.delays))


def with_delay(loop: Closed, link: str, delay: int) -> Closed:
    """Shift the link's delays and its playout buffer, so that its smallest delay is `delay`."""
    old = loop.channels[link]
    shift = delay - min(old.delays)
    delays = {d + shift: share for d, share in old.delays.items()}
    playout = None if old.playout is None else old.playout + shift
    return loop.with_channel(link, Channel(delays, old.loss, playout=playout))
