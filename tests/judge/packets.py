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


def stamps(fates):
    """Return, for each step, when the packet that it newly uses was sent, or None."""
    newest, result = -1, []
    for k in range(len(fates)):
        due = [sent for sent, delay in enumerate(fates) if delay is not None and sent + delay == k]
        latest = max(due, default=-1)
        result.append(latest if latest > newest else None)
        newest = max(newest, latest)
    return tuple(result)


def patterns(channel, steps):
    """Return the probability of each sequence of stamps."""
    result = defaultdict(Fraction)
    for fates in itertools.product([*channel.delays, None], repeat=steps):
        if probability := chance(channel, fates):
            result[stamps(fates)] += probability
    return dict(result)
