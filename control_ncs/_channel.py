"""One direction of the network."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from . import _checks as checks
from ._loss import MarkovLoss
from ._sampling import MAX_DELAY, split_delay


class Channel(checks.Frozen):
    """A link that delays and loses packets. One packet is sent at every step.

    Each packet that is not lost draws its delay independently. A packet that arrives after a
    newer one is dropped.

    Parameters
    ----------
    delay : int or dict, optional
        Delay in whole steps, at most 200, or a dict from each possible delay to its probability.
    loss : float, GilbertLoss or MarkovLoss, optional
        The probability of *losing* a packet, independently of the others, or a model of bursts.

    Attributes
    ----------
    delays : dict
        Probability of each delay, also when the delay is constant.
    loss_rate : float
        Long-run fraction of packets lost, not counting those that are overtaken.

    Examples
    --------
    >>> ncs.Channel(delay=3, loss=0.07)
    Channel(delay=3, loss=0.07)
    >>> ncs.Channel(delay={1: 0.7, 2: 0.3}, loss=ncs.GilbertLoss(0.1, 3)).loss_rate
    0.1
    """

    loss: float | MarkovLoss
    _delays: dict[int, float]

    def __init__(
        self, delay: int | Mapping[int, float] = 0, loss: float | MarkovLoss = 0.0
    ) -> None:
        remedy = "; it counts steps, and Channel.from_seconds converts a delay in seconds"
        pairs = sorted(
            (checks.whole("delay", steps, 0, MAX_DELAY, remedy=remedy), share)
            for steps, share in _delay_items(delay)
        )
        shares = checks.distribution("the probabilities in delay", [share for _, share in pairs])
        self._set(
            _delays={d: float(p) for (d, _), p in zip(pairs, shares, strict=True) if p > 0},
            loss=loss if isinstance(loss, MarkovLoss) else checks.probability("loss", loss),
        )

    @property
    def delay(self) -> int | dict[int, float]:
        """The constant delay, or a dict of probabilities if it is random."""
        return self.delays if len(self._delays) > 1 else min(self._delays)

    @property
    def delays(self) -> dict[int, float]:
        """Probability of each delay."""
        return dict(self._delays)

    @property
    def loss_rate(self) -> float:
        """Long-run fraction of packets lost."""
        return self.loss.rate if isinstance(self.loss, MarkovLoss) else self.loss

    @classmethod
    def from_seconds(
        cls, delay: float | Mapping[float, float], dt: float, loss: float | MarkovLoss = 0.0
    ) -> Channel:
        """Make a channel from a delay in seconds.

        A packet is used at the first step at or after its arrival, so the delay is rounded up.
        A delay within a millionth of a step of a multiple of `dt` is that multiple.

        Parameters
        ----------
        delay : float or dict
            Delay in seconds, or a dict from each possible delay to its probability.
        dt : float
            Sampling period in seconds.
        loss : float, GilbertLoss or MarkovLoss, optional
            As for `Channel`.

        Returns
        -------
        Channel

        Examples
        --------
        >>> [ncs.Channel.from_seconds(*pair).delay for pair in [(0.3, 0.1), (0.07, 0.01)]]
        [3, 7]
        """
        dt = checks.positive("dt", dt)
        delays: dict[int, float] = {}
        for seconds, share in _delay_items(delay):
            steps, _ = split_delay(checks.number("delay", seconds), dt)
            delays[steps] = delays.get(steps, 0.0) + share
        return cls(delays, loss)

    def __repr__(self) -> str:
        return f"Channel(delay={self.delay!r}, loss={self.loss!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Channel) and (self.delay, self.loss) == (other.delay, other.loss)

    def __hash__(self) -> int:
        return hash((tuple(self._delays.items()), self.loss))


def _delay_items(delay: Any) -> list[tuple[Any, float]]:
    """Return (delay, probability) pairs for a constant or a random delay."""
    if not isinstance(delay, Mapping):
        return [(delay, 1.0)]
    return [(key, checks.probability(f"delay[{key}]", share)) for key, share in delay.items()]
