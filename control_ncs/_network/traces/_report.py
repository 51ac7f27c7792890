"""The statistics of a trace, and how they print."""

from __future__ import annotations

from dataclasses import dataclass

from ..._tools._display import Report, Reported

_LISTED_DELAYS = 8


@dataclass(frozen=True, repr=False, eq=False)
class TraceFit(Reported):
    """What `Channel.from_trace` measured. It is the channel's ``fit``, and prints as a report.

    Intervals are approximate 95% confidence intervals, as (low, high), that allow for bursts.
    Bursts are counted in packets, so they suit a loop whose period is that of the trace.

    Attributes
    ----------
    source : str
        What was read, with the columns and the unit.
    sent, received, lost : int
        Numbers of different packets. A packet that came late or out of order is received.
    duplicates : int
        Further copies of packets already received.
    reordered : int
        Packets logged as received after one with a higher sequence number.
    too_late : int
        Packets that arrived but are counted in `lost`, since they exceeded ``max_delay``.
    bursts, longest_burst : int
        Number of runs of lost packets, and the length of the longest.
    loss_rate : float
        Fraction of packets lost.
    loss_after_loss : float or None
        Probability that the packet after a lost one is lost; None if there is no such packet.
    mean_burst : float or None
        Mean length of a run of lost packets; None if there is none.
    loss_rate_interval, loss_after_loss_interval, mean_burst_interval : tuple of float
        Intervals for these three.
    p_value : float
        Of the exact two-sided runs test that packets are lost independently.
    bursty : bool
        Whether independent loss is a poor fit, ``p_value < 0.05``. This includes losses that
        are spread more evenly than chance would have them.
    dt : float or None
        Sampling period in seconds.
    delays : dict
        Share of the received packets with each delay in steps; empty if none was measured.
    delay_intervals : dict
        Interval for each of these shares.
    round_trip : bool
        Whether the delays and losses are known to be those of both directions together.
    notes : tuple of str
        Assumptions made in reading, and features of the trace that the channel leaves out.

    Examples
    --------
    >>> fit = ncs.Channel.from_trace(sequence=[1, 2, 5, 4, 4, 8]).fit
    >>> fit.sent, fit.lost, fit.duplicates, fit.reordered, fit.longest_burst
    (8, 3, 1, 1, 2)
    """

    source: str
    sent: int
    received: int
    lost: int
    duplicates: int
    reordered: int
    too_late: int
    bursts: int
    longest_burst: int
    loss_rate: float
    loss_rate_interval: tuple[float, float]
    loss_after_loss: float | None
    loss_after_loss_interval: tuple[float, float]
    mean_burst: float | None
    mean_burst_interval: tuple[float, float]
    p_value: float
    bursty: bool
    dt: float | None
    delays: dict[int, float]
    delay_intervals: dict[int, tuple[float, float]]
    round_trip: bool
    notes: tuple[str, ...]

    def _report(self) -> Report:
        late = f" ({self.too_late} of them too late)" if self.too_late else ""
        rows = [
            ("packets", f"{self.sent} sent, {self.received} received, {self.lost} lost{late}"),
            ("", f"{self.duplicates} duplicated, {self.reordered} reordered"),
            ("loss rate", _estimate(self.loss_rate, self.loss_rate_interval)),
            *self._burst_rows(),
            *self._delay_rows(),
        ]
        notes = list(self.notes)
        if self.round_trip:
            notes.insert(0, "Times and losses are for the round trip: both directions together.")
        if self.lost:
            notes.append("Bursts count packets, so the trace's packet period should be the link's.")
        return Report(f"Fit of {self.source}, with 95% intervals", rows, notes)

    def _burst_rows(self) -> list[tuple[str, str]]:
        if self.mean_burst is None:
            return []
        rows = [("bursts", f"{self.bursts}, the longest of length {self.longest_burst}")]
        if not self.received:
            return rows
        rows.append(("mean burst", _estimate(self.mean_burst, self.mean_burst_interval)))
        if self.loss_after_loss is not None:
            again = _estimate(self.loss_after_loss, self.loss_after_loss_interval)
            rows.append(("lost after lost", again))
        verdict = "a poor fit" if self.bursty else "not rejected"
        return [*rows, ("independent loss", f"{verdict} (p = {self.p_value:.2g})")]

    def _delay_rows(self) -> list[tuple[str, str]]:
        if not self.delays:
            return [("delay", "not measured, so the channel has delay 0")]
        rows = [("delay", "in steps" + (f" of {self.dt:g} s, rounded up" if self.dt else ""))]
        for steps, share in list(self.delays.items())[:_LISTED_DELAYS]:
            rows.append((f"  {steps}", _estimate(share, self.delay_intervals[steps])))
        if rest := list(self.delays)[_LISTED_DELAYS:]:
            share = sum(self.delays[steps] for steps in rest)
            rows.append((f"  up to {rest[-1]}", f"{share:.4g} in all"))
        return rows


def _estimate(value: float, interval: tuple[float, float]) -> str:
    return f"{value:.4g} ({interval[0]:.3g} to {interval[1]:.3g})"
