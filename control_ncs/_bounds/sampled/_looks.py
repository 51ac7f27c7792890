"""When the count is looked at, and what each look proves.

The looks are fixed before any run is drawn, and each has its share of the doubt, 1 - confidence.
So all their limits hold together, and any rule may choose the look to stop at.
"""

from __future__ import annotations

from scipy.special import betaincc, betainccinv

_FIRST_LOOK = 2000


def looks(most_runs: int, doubt: float) -> dict[int, float]:
    """Return each look's number of runs and its doubt. The last, which sets the floor, has half."""
    earlier, runs = [], most_runs
    while (runs := runs * 2 // 3) >= _FIRST_LOOK:
        earlier.append(runs)
    shares = {runs: doubt / 2 / len(earlier) for runs in reversed(earlier)}
    return shares | {most_runs: doubt / 2 if earlier else doubt}


def upper_limit(bad: int, runs: int, doubt: float) -> float:
    """Return the Clopper-Pearson limit: a p at which so few bad runs have at most this chance."""
    if bad >= runs:
        return 1.0
    limit = float(betainccinv(bad + 1, runs - bad, doubt))
    for margin in (1e-6, 1e-4, 1e-2):  # the inverse only proposes
        padded = limit * (1 + margin)
        if padded < 1 and betaincc(bad + 1, runs - bad, padded) <= doubt:
            return padded
    return 1.0
