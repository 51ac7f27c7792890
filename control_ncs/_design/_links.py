"""Varying one property of one link."""

from __future__ import annotations

from typing import Any

from .._loop._networked import NetworkedSystem
from .._network._channel import Channel
from .._network._loss import GilbertLoss, MarkovLoss, largest_rate
from .._tools import _checks as checks


def link_of(net: NetworkedSystem, link: Any) -> Channel:
    """Return the channel that `link` names."""
    checks.instance("net", net, NetworkedSystem)
    return getattr(net, checks.choice("link", link, ("uplink", "downlink")))


def loss_ceiling(net: NetworkedSystem, link: str) -> float:
    """Return the largest loss rate that `with_loss` can give, or refuse the link."""
    loss = link_of(net, link).loss
    if isinstance(loss, GilbertLoss):
        return largest_rate(loss.mean_burst)
    if isinstance(loss, MarkovLoss):
        raise ValueError(
            f"the {link} has a MarkovLoss, whose loss rate can be varied in many ways; use a "
            "GilbertLoss or independent loss, or call barrier_verify on chains of your own"
        )
    return 1.0


def with_loss(net: NetworkedSystem, link: str, rate: float) -> NetworkedSystem:
    """Set the link's loss rate, and keep its mean burst."""
    old = link_of(net, link)
    loss = GilbertLoss(rate, old.loss.mean_burst) if isinstance(old.loss, GilbertLoss) else rate
    return net.with_(**{link: Channel(old.delays, loss)})


def with_delay(net: NetworkedSystem, link: str, delay: int) -> NetworkedSystem:
    """Shift the link's whole delay distribution, so that its smallest delay is `delay`."""
    old = link_of(net, link)
    delays = {d - min(old.delays) + delay: share for d, share in old.delays.items()}
    return net.with_(**{link: Channel(delays, old.loss)})
