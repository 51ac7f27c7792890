"""One direction of the network."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._tools import _checks as checks
from .._tools._warn import warn
from ._delay import MAX_DELAY, rounding_note, split_delay
from ._law import Law
from ._loss import MarkovLoss
from .traces import TraceFit, fit_records, read_trace


class Channel(checks.Frozen):
    """A link that delays and loses packets. A `Link` can send less often than at every step.

    Each packet that is not lost draws its delay independently. A packet that arrives after a
    newer one is dropped.

    Parameters
    ----------
    delay : int or dict, optional
        Delay in whole steps, at most 10,000, or a dict from each possible delay to its
        probability.
    loss : float, GilbertLoss or MarkovLoss, optional
        The probability of *losing* a packet, independently of the others, or a model of bursts.
    playout : int, optional
        Gives the receiver a playout buffer: each packet is used exactly this many steps after it
        was sent, and one that takes longer is lost. That trades wide jitter for a constant delay.

    Attributes
    ----------
    delays : dict
        Probability of each delay, also when the delay is constant.
    loss_rate : float
        Long-run fraction of packets lost, not counting those that are overtaken or too late.
    fit : TraceFit or None
        What `from_trace` measured, or None for any other channel. Comparisons ignore it.

    Examples
    --------
    >>> ncs.Channel(delay=3, loss=0.07)
    Channel(delay=3, loss=0.07)
    >>> ncs.Channel(delay={1: 0.7, 2: 0.3}, loss=ncs.GilbertLoss(0.1, 3)).loss_rate
    0.1
    >>> ncs.Channel(delay={1: 0.5, 2: 0.25, 9: 0.25}, playout=2)
    Channel(delay={1: 0.5, 2: 0.25, 9: 0.25}, loss=0.0, playout=2)
    """

    loss: float | MarkovLoss
    playout: int | None = None
    fit: TraceFit | None = None
    _delays: dict[int, float]

    def __init__(
        self,
        delay: int | Mapping[int, float] = 0,
        loss: float | MarkovLoss = 0.0,
        *,
        playout: int | None = None,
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
        if playout is not None:
            playout = checks.whole("playout", playout, 0, MAX_DELAY, remedy="; it counts steps")
            if sum(share for d, share in self._delays.items() if d <= playout) < 1e-6:
                raise ValueError(
                    f"playout={playout} is below the smallest delay, or nearly all delays, so "
                    "hardly a packet would be in time; lengthen it"
                )
            self._set(playout=playout)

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
        A delay within a millionth of a step of a multiple of `dt` is that multiple. If rounding
        lengthens the mean delay by more than half, a warning names a finer `dt`.

        Parameters
        ----------
        delay : float or dict
            Delay in seconds, or a dict from each possible delay to its probability.
        dt : float
            The length of a step in seconds.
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
        items = _delay_items(delay)
        for seconds, share in items:
            steps, _ = split_delay(checks.number("delay", seconds), dt)
            delays[steps] = delays.get(steps, 0.0) + share
        channel = cls(delays, loss)
        times, shares = zip(*items, strict=True)
        if note := rounding_note(times, dt, shares):
            warn(f"{note} A diagram's dt can be finer than the periods of its blocks and links.")
        return channel

    @classmethod
    def from_trace(
        cls,
        trace: str | os.PathLike[str] | ArrayLike | None = None,
        dt: float | None = None,
        *,
        received: str | Mapping[str, Any] | ArrayLike | None = None,
        sequence: str | ArrayLike | None = None,
        delays: str | ArrayLike | None = None,
        unit: str | None = None,
        max_delay: int | None = None,
        bursty: bool | None = None,
        stream: Mapping[str, Any] | str | int | None = None,
        counter_bits: int | None = None,
    ) -> Channel:
        """Fit a channel to a measured trace of packets.

        Bursts are counted in packets, so the trace should send as often as the link does. A ping
        log gives *round-trip* times and losses, those of both directions together.

        With a CSV file, `received`, `sequence` and `delays` are column names, needed only where
        the header leaves doubt; False means that there is no such column. Without a file they
        are arrays of equal length, of which one is enough.

        Parameters
        ----------
        trace : str, path or array_like, optional
            A CSV file, or the saved output of ping on Linux, macOS or Windows, of at most 50 MB.
            An array of zeros and ones stands for `received`, and one with fractions for `delays`.
        dt : float, optional
            The length of a step in seconds. It is needed if the trace has delays that are times.
        received : str, dict or array_like, optional
            1 or True for each packet that arrived, and 0 or False for each that did not. For a
            column with other values, give those that mean arrival: ``{"status": [200, 204]}``.
        sequence : str or array_like, optional
            Sequence numbers, whose gaps are losses. They may repeat, come out of order, and
            wrap around. They can span at most 10 million packets.
        delays : str or array_like, optional
            Delay of each packet, with NaN or None for a lost one. It is rounded up to whole
            steps as in `from_seconds`.
        unit : {'s', 'ms', 'us', 'ns', 'steps'}, optional
            Unit of `delays`. The default is the one in the column's name, or 's' for an array.
        max_delay : int, optional
            Count packets that took more steps than this as lost, as for a receiver that drops
            them. This keeps a few slow packets from making the loop's model large.
        bursty : bool, optional
            True for a `GilbertLoss`, False for independent loss. The default is a `GilbertLoss`
            if independent loss is a poor fit.
        stream : dict, str, int or False, optional
            Which stream to fit, in a file that holds several. For a table, the value of one or
            more columns: ``{"target": "robot"}``. For a ping log, an address, or the number of a
            run, from 1. False says that all rows of a table belong to one stream.
        counter_bits : int, optional
            Width of the sequence numbers, which wrap around at ``2**counter_bits``. The default
            is 16 if they fit, and otherwise 32.

        Returns
        -------
        Channel
            Its ``fit`` is a `TraceFit`, with counts and confidence intervals. Its delay is 0 if
            the trace has no delays.

        Examples
        --------
        >>> link = ncs.Channel.from_trace(delays=[12, 31, None, 18, 9], unit="ms", dt=0.02)
        >>> link
        Channel(delay={1: 0.75, 2: 0.25}, loss=0.2)
        >>> link.fit.sent, link.fit.lost
        (5, 1)
        >>> ncs.Channel.from_trace(received=([1] * 36 + [0] * 4) * 10)
        Channel(delay=0, loss=GilbertLoss(rate=0.1, mean_burst=4.0))
        """
        if dt is not None:
            dt = checks.positive("dt", dt)
        if max_delay is not None:
            max_delay = checks.whole(
                "max_delay", max_delay, 0, MAX_DELAY, remedy="; it counts steps"
            )
        if not isinstance(bursty, bool | np.bool_ | None):
            raise TypeError(f"bursty must be True, False or None; got {bursty!r:.80}")
        roles = {"received": received, "sequence": sequence, "delays": delays}
        records = read_trace(trace, roles, unit=unit, stream=stream, bits=counter_bits, dt=dt)
        fit, loss = fit_records(records, dt, max_delay, bursty)
        channel = cls(fit.delays or 0, loss)
        channel._set(fit=fit)
        return channel

    def _law(self) -> Law:
        """Say what happens to packets. Everything else learns it from here."""
        chain = self.loss if isinstance(self.loss, MarkovLoss) else MarkovLoss([[1]], [self.loss])
        delays, shares = map(np.array, zip(*self._delays.items(), strict=True))
        by_state = np.tile(shares, (len(chain.loss), 1))
        return Law(chain.transition, chain.stationary, chain.loss, delays, by_state, self.playout)

    def __repr__(self) -> str:
        buffer = "" if self.playout is None else f", playout={self.playout}"
        return f"Channel(delay={self.delay!r}, loss={self.loss!r}{buffer})"

    def _key(self) -> tuple[Any, ...]:
        return tuple(self._delays.items()), self.loss, self.playout

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Channel) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())


def law_of(channel: Channel) -> Law:
    """Return what a channel does to its packets."""
    return channel._law()


def _delay_items(delay: Any) -> list[tuple[Any, float]]:
    """Return (delay, probability) pairs for a constant or a random delay."""
    if not isinstance(delay, Mapping):
        return [(delay, 1.0)]
    return [(key, checks.probability(f"delay[{key}]", share)) for key, share in delay.items()]
