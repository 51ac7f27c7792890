"""Every fate of every packet on a link, and what the receiver then sees."""

import itertools
from collections import defaultdict
from fractions import Fraction
from typing import NamedTuple


class Channel(NamedTuple):
    """`delays` maps each delay to its probability. With `burst`, losses come in runs of that mean
    length; otherwise they are independent."""

    delays: dict
    loss: float = 0.0
    burst: float | None = None


class Clock(NamedTuple):
    """Counts steps. With `on`, the number of an earlier link, it ticks at its fresh packets."""

    period: int = 1
    offset: int = 0
    on: int | None = None

    def ticks(self, k, arrivals):
        if self.on is not None:
            return arrivals[self.on] is not None
        return k >= self.offset and (k - self.offset) % self.period == 0


def chance(channel, fates):
    """Return the probability of these fates, each a delay or None for a lost packet."""
    rate, total = Fraction(channel.loss), sum(map(Fraction, channel.delays.values()))
    after_loss = after_success = losing = rate
    if channel.burst:
        ending = 1 / Fraction(channel.burst)
        after_loss, after_success = 1 - ending, ending * rate / (1 - rate)
    result = Fraction(1)
    for delay in fates:
        if delay is None:
            result, losing = result * losing, after_loss
        else:
            result *= (1 - losing) * Fraction(channel.delays[delay]) / total
            losing = after_success
    return result


def stamps(fates, sent_at=None, steps=None):
    """Return, for each step, when the packet that it newly uses was sent, or None.

    By default a packet is sent at every step. Fates to spare are ignored.
    """
    sent_at, steps = (range(len(fates)), len(fates)) if sent_at is None else (sent_at, steps)
    packets = list(zip(sent_at, fates[: len(sent_at)], strict=True))
    newest, result = -1, []
    for k in range(steps):
        due = [sent for sent, delay in packets if delay is not None and sent + delay == k]
        latest = max(due, default=-1)
        result.append(latest if latest > newest else None)
        newest = max(newest, latest)
    return tuple(result)


def patterns(channel, steps, sent_at=None):
    """Return the probability of each sequence of stamps."""
    sent_at, result = range(steps) if sent_at is None else sent_at, defaultdict(Fraction)
    options = [*channel.delays, *[None] * (channel.loss > 0)]
    for fates in itertools.product(options, repeat=len(sent_at)):
        if probability := chance(channel, fates):
            result[stamps(fates, sent_at, steps)] += probability
    return dict(result)


def sending(clock, earlier, steps):
    """Return the steps at which a link sends, given the stamps of the links before it."""
    return [k for k in range(steps) if clock.ticks(k, [one[k] for one in earlier])]


def joint_patterns(channels, clocks, steps):
    """Return (probability, the stamps of each link) for all that can happen on the links."""
    found = [(Fraction(1), ())]
    for channel, clock in zip(channels, clocks, strict=True):
        known, before, found = {}, found, []
        for weight, earlier in before:
            if (sent_at := tuple(sending(clock, earlier, steps))) not in known:
                known[sent_at] = patterns(channel, steps, sent_at)
            found += [(weight * p, (*earlier, own)) for own, p in known[sent_at].items()]
    return found
