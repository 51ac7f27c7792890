"""Improving an observer and its gain with the help of their certificates.

An observer starts from zero, so which packets it gets matters more than the variances show.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._certificate._result import Certificate
from ..._problem._limits import Limit
from ..._tools._checks import Array
from ._descent import descend
from ._design import Design, gains_of
from ._objectives import Gains
from ._scatter import PATTERNS, ScatterModel

_DESCENT_WORK = 8e6  # patterns * states^3 * iterations


def refined(
    design: Design, tried: list[Certificate], certify: Callable[[Array], Certificate], rounds: int
) -> Certificate:
    """Fit a model to a certificate and certify its minimiser, several times over.

    It starts from the best that was `tried`, and returns the best new one, if there is any.
    """
    start = min(tried, key=lambda cert: cert.risk)
    gains = Gains(design.at(gains_of(start.K)))
    model, theta, found = ScatterModel(gains), gains.start, [start]
    iterations = int(np.clip(_DESCENT_WORK / PATTERNS / gains.problem.dynamics.size**3, 10, 40))
    multiples = None
    for _ in range(rounds):
        fitted = model.multiples(theta, _risks_by_limit(found[-1], gains.problem.limits))
        multiples = fitted if multiples is None else np.sqrt(multiples * fitted)
        better = descend(model.objective(multiples), theta, iterations)
        if better is None or np.array_equal(better, theta):
            break
        theta = better
        found.append(certify(theta * gains.units))
    return min(found[1:], key=lambda cert: cert.risk, default=start)


def _risks_by_limit(cert: Certificate, limits: list[Limit]) -> Array:
    """Divide a certified risk among the limits, evenly where the certificate does not say how."""
    risks = np.full(len(limits), cert.risk / len(limits))
    for key, risk in cert.pattern.by_limit.items() if cert.pattern and not cert.sampled else ():
        meant = [bool({*key.split(" and ")} & {*limit.names}) for limit in limits]
        risks[meant] = risk / max(sum(meant), 1)
    return risks
