"""Intervals and tests for a series of yes-or-no events that may come in bursts."""

from __future__ import annotations

import numpy as np
from scipy import special, stats

from ..._tools._binomial import clopper_pearson
from ._records import Flags

LEVEL = 0.05
_BATCHES = 20


def run_lengths(events: Flags) -> np.ndarray:
    """Return the length of each run of events."""
    edges = np.flatnonzero(np.diff(events, prepend=False, append=False))
    return edges[1::2] - edges[::2]


def independence_p_value(size: int, count: int, runs: int) -> float:
    """Return the two-sided p-value of the exact runs test.

    If `count` events fall independently among `size` trials, they form r runs with probability
    C(size - count + 1, r) C(count - 1, r - 1) / C(size, count), which is hypergeometric.
    """
    if count in (0, size):
        return 1.0
    possible = np.arange(1, min(count, size - count + 1) + 1)
    mass = np.exp(stats.hypergeom.logpmf(possible, size, size - count + 1, count))
    return min(1.0, 2 * float(min(mass[:runs].sum(), mass[runs - 1 :].sum())))


def share_interval(events: Flags) -> tuple[float, float]:
    """Return a 95% interval for the long-run share of events.

    It is the Clopper-Pearson interval with both counts divided by the factor by which dependence
    inflates the variance. That factor is the larger of two estimates, and at least 1.
    """
    size, count = len(events), int(np.count_nonzero(events))
    inflation = 1.0
    if 0 < count < size:
        inflation = max(1.0, _markov_inflation(events, cautious=True), _batch_inflation(events))
    return clopper_pearson(count / inflation, (size - count) / inflation, LEVEL / 2)


def drifts(events: Flags) -> bool:
    """Return whether the share varies between batches more than a two-state chain explains."""
    runs = len(run_lengths(events))
    if runs < 5 * _BATCHES:
        return False
    excess = _batch_inflation(events) / max(1.0, _markov_inflation(events, cautious=False))
    return bool(special.chdtrc(_BATCHES - 1, (_BATCHES - 1) * excess) < 1e-3)


def _markov_inflation(events: Flags, *, cautious: bool) -> float:
    """Return (1 + r) / (1 - r), where r = 1 - enter - leave is a two-state chain's correlation.

    A few runs tend to understate how long runs last, so a `cautious` estimate takes one
    standard error off their number.
    """
    size, count = len(events), np.count_nonzero(events)
    runs = (np.count_nonzero(events[1:] != events[:-1]) + 1) / 2
    if cautious:
        runs /= 1 + 1 / np.sqrt(runs)
    return float(2 / (runs / (size - count) + runs / count) - 1)


def _batch_inflation(events: Flags) -> float:
    """Return the variance of the counts in consecutive batches, over that of independent events."""
    share = np.count_nonzero(events) / len(events)
    batches = np.array_split(events, min(_BATCHES, len(events)))
    squares = sum((np.count_nonzero(b) - share * len(b)) ** 2 / len(b) for b in batches)
    return float(squares / (len(batches) - 1) / (share * (1 - share)))
