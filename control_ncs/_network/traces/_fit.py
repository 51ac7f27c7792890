"""From records to the statistics of loss and delay."""

from __future__ import annotations

import math

import numpy as np

from ..._tools._checks import Array
from .._delay import MAX_DELAY, rounding_note, split_delay
from .._loss import GilbertLoss
from ._records import SECONDS, Records
from ._report import TraceFit
from ._statistics import LEVEL, drifts, independence_p_value, run_lengths, share_interval

_FEW_BURSTS = 10
_PLAUSIBLE_DELAY = 200  # steps; a longer one is more often a slip of units, so it needs max_delay


def fit_records(
    records: Records, dt: float | None, max_delay: int | None, bursty: bool | None
) -> tuple[TraceFit, float | GilbertLoss]:
    """Return the statistics of a trace, and the model of its loss."""
    arrivals = records.packet[records.arrived]
    packets, first = np.unique(arrivals, return_index=True)
    lost = np.ones(records.sent, dtype=bool)
    lost[packets] = False

    delays = _fastest_delays(records)
    steps = _steps(records, delays, dt, max_delay)
    too_late = steps > (MAX_DELAY if max_delay is None else max_delay)
    lost |= too_late
    timed = ~lost & ~np.isnan(steps)
    delays, steps = delays[timed], steps[timed]
    values, counts = np.unique(steps, return_counts=True)

    bursts = run_lengths(lost)
    count = int(bursts.sum())
    after_loss = lost[1:][lost[:-1]]
    again = share_interval(after_loss)
    mean_burst = count / len(bursts) if count else None
    low, high = (1 / (1 - p) if p < 1 else math.inf for p in again)
    p_value = independence_p_value(records.sent, count, len(bursts))

    rate = count / records.sent
    loss: float | GilbertLoss = rate
    if mean_burst and rate < 1 and (p_value < LEVEL if bursty is None else bursty):
        # A trace that starts and ends in a burst can have fewer arrivals than bursts.
        loss = GilbertLoss(rate, max(mean_burst, rate / (1 - rate)))

    notes = [*records.notes, *_loss_notes(lost, bursts, loss), *_delay_notes(steps)]
    if dt is not None and delays.size:
        seconds = delays * (dt if records.unit == "steps" else SECONDS[records.unit])
        if note := rounding_note(seconds, dt):
            notes.append(note)
    if bursty and not isinstance(loss, GilbertLoss):
        notes.append("Bursts cannot be fitted unless some packets are lost and some are not.")
    fit = TraceFit(
        source=records.source,
        sent=records.sent,
        received=records.sent - count,
        lost=count,
        duplicates=len(arrivals) - len(packets),
        reordered=int(np.count_nonzero((arrivals < np.maximum.accumulate(arrivals))[first])),
        too_late=int(too_late.sum()),
        bursts=len(bursts),
        longest_burst=int(bursts.max(initial=0)),
        loss_rate=rate,
        loss_rate_interval=share_interval(lost),
        loss_after_loss=float(after_loss.mean()) if after_loss.size else None,
        loss_after_loss_interval=again,
        mean_burst=mean_burst,
        mean_burst_interval=(min(low, mean_burst or low), max(high, mean_burst or high)),
        p_value=p_value,
        bursty=p_value < LEVEL,
        dt=dt,
        delays={int(d): int(n) / len(steps) for d, n in zip(values, counts, strict=True)},
        delay_intervals={int(d): share_interval(steps == d) for d in values},
        round_trip=records.round_trip,
        notes=tuple(notes),
    )
    return fit, loss


def _fastest_delays(records: Records) -> Array:
    """Return the delay of each packet's fastest copy, or NaN if it is unknown."""
    result = np.full(records.sent, np.nan)
    if records.delay is not None:
        np.fmin.at(result, records.packet[records.arrived], records.delay[records.arrived])
    return result


def _steps(records: Records, delays: Array, dt: float | None, max_delay: int | None) -> Array:
    """Return delays, which are in the unit of the records, as whole steps."""
    result = np.full(len(delays), np.nan, dtype=np.float32)
    timed = ~np.isnan(delays)
    if not timed.any():
        return result
    if records.unit == "steps":
        scale = step = 1.0
    elif dt is None:
        raise ValueError(
            f"{records.source} has delays, so dt is needed to count them in steps; "
            "pass the sampling period in seconds"
        )
    else:
        scale, step = SECONDS[records.unit], dt

    values, which = np.unique(delays[timed], return_inverse=True)
    steps = np.full(len(values), MAX_DELAY + 1, dtype=np.float32)
    for i, value in enumerate(values.tolist()):
        try:
            steps[i] = split_delay(value * scale, step)[0]
        except ValueError:  # This delay and all that follow are above the limit.
            break
    result[timed] = steps[which]
    if max_delay is None and (result > _PLAUSIBLE_DELAY).any():
        raise ValueError(
            f"{records.source} has delays of up to {values[-1]:g} {records.unit}, or "
            f"{values[-1] * scale / step:.4g} steps, which is more than {_PLAUSIBLE_DELAY}; "
            f"check unit and dt, or pass max_delay, of up to {MAX_DELAY:,} steps, to accept delays "
            "that long and count slower packets as lost"
        )
    return result


def _loss_notes(lost: np.ndarray, bursts: np.ndarray, loss: float | GilbertLoss) -> list[str]:
    """Return warnings about what the model of loss, or its intervals, leave out."""
    if not lost.any() or lost.all():
        return ["The trace says nothing about bursts, so the interval assumes independent loss."]
    notes = []
    if len(bursts) < _FEW_BURSTS:
        notes.append("There are too few bursts for firm conclusions; measure for longer.")
    again = 1 - 1 / loss.mean_burst if isinstance(loss, GilbertLoss) else loss
    if len(bursts) * again ** (int(bursts.max()) - 1) < 0.01:
        notes.append(
            "The longest burst is unlikely under the channel's model, which is optimistic."
        )
    if drifts(lost):
        notes.append("The loss rate changes along the trace; consider fitting its worst part.")
    return notes


def _delay_notes(steps: Array) -> list[str]:
    """Return a warning if successive delays are correlated, beyond three standard errors."""
    if len(steps) < 30 or steps.min() == steps.max():
        return []
    centred = steps - steps.mean(dtype=float)
    correlation = float(centred[1:] @ centred[:-1] / (centred @ centred))
    if correlation < max(0.2, 3 / math.sqrt(len(steps))):
        return []
    return [f"Successive delays have correlation {correlation:.2f}, which the channel leaves out."]
