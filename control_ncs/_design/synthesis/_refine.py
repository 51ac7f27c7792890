"""Improving an observer and its gain with the help of their certificates.

An observer starts from zero, so which packets it gets matters more than the variances show.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

import numpy as np

from ..._certificate._result import Certificate
from ..._problem._limits import Limit
from ..._tools._checks import Array
from ._descent import descend
from ._design import Design, gains_of
from ._objectives import Gains
from ._scatter import PATTERNS, ScatterModel

Certify = Callable[[Array], Certificate]

_DESCENT_WORK = 8e6  # patterns * states^3 * iterations
_FITS = 2
# The bolder a design, the more of its scatter a proof resolves, so the fitted cost is also lowered.
_DISCOUNT, _DISCOUNTS = 0.2, 4
_STEP = 0.15
MOST_MODELS, MOST_STEPS = _FITS + _DISCOUNTS, 12


def best_of(certificates: list[Certificate]) -> Certificate:
    """Return the first certificate with the least risk, among the stable ones if there are any."""
    return min(certificates, key=lambda cert: ((cert.mean_square_radius or 0) >= 1, cert.risk))


def refined(
    design: Design, start: Certificate, certify: Certify, models: int, steps: int
) -> list[Certificate]:
    """Return the start, the best minimiser of a model, and their polished best, each once."""
    found = modelled(design, start, certify, models)
    rivals = [start, best_of(found)] if found else [start]
    best = _polished(rivals, design.net.ninputs, certify, steps)
    return rivals if best in rivals else [*rivals, best]


def modelled(design: Design, start: Certificate, certify: Certify, count: int) -> list[Certificate]:
    """Certify the minimisers of `count` models of the risk, each found from the one before."""
    gains = Gains(design.at(gains_of(start.K)))
    model, theta, found = ScatterModel(gains), gains.start, [start]
    iterations = int(np.clip(_DESCENT_WORK / PATTERNS / gains.problem.dynamics.size**3, 10, 40))
    multiples = np.ones(0)
    for i in range(count):
        if i < _FITS:
            fitted = model.multiples(theta, _risks_by_limit(found[-1], gains.problem.limits))
            multiples = np.sqrt(multiples * fitted) if i else fitted
        else:
            multiples = multiples * _DISCOUNT
        better = descend(model.objective(multiples), theta, iterations)
        if better is not None and not np.array_equal(better, theta):
            theta = better
            found.append(certify(theta * gains.units))
    return found[1:]


def _polished(rivals: list[Certificate], inputs: int, certify: Certify, steps: int) -> Certificate:
    """Move the best of some designs wherever that lowers its certified risk.

    The directions scale K, scale L, and lead each of them towards that of another design.
    """
    best = best_of(rivals)
    gains = gains_of(best.K)
    is_K = np.arange(len(gains))[:, None] < inputs
    ways = [gains, *(gains_of(cert.K) - gains for cert in rivals if cert is not best)]
    # Each move comes with whether its opposite is still worth a try.
    moves = deque((_STEP * way * part, True) for way in ways for part in (is_K, ~is_K))
    for _ in range(steps):
        if not (moves and 0 < best.risk < 1):
            break
        move, is_new = moves.popleft()
        if (trial := certify(gains_of(best.K) + move)) is best_of([best, trial]):
            best = trial
            moves.append((1.5 * move, False))
        elif is_new:
            moves.appendleft((-move, False))
    return best


def _risks_by_limit(cert: Certificate, limits: list[Limit]) -> Array:
    """Divide a certified risk among the limits, evenly where the certificate does not say how."""
    risks = np.full(len(limits), cert.risk / len(limits))
    for key, risk in cert.pattern.by_limit.items() if cert.pattern and not cert.sampled else ():
        meant = [bool({*key.split(" and ")} & {*limit.names}) for limit in limits]
        risks[meant] = risk / max(sum(meant), 1)
    return risks
