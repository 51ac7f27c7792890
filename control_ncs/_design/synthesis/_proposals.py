"""Gains that are worth a quick certificate. Each proposal learns from those before it."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from ..._certificate._result import Certificate
from ..._problem._limits import Limit
from ..._tools._checks import Array
from ._design import Design, gains_of
from ._gains import Gains, lowered
from ._moment_model import PENALTIES, moment_model
from ._pattern_model import PATTERNS, PatternModel
from ._textbook import estimators, regulators

Trial = Callable[[Array], Certificate]

_EXAGGERATIONS = [1.0, 1.4, 1.9, 2.5, 3.2, 4.2, 5.5, 7.5, 10]
_MOMENT_WORK, _PATTERN_WORK = 5e7, 1.2e7  # modes or patterns * states^3 * evaluations
_SAME = 0.01  # the relative distance within which two gains are one
_FITS, _DISCOUNT, _PATIENCE = 2, 0.2, 2


def ranked(certificates: list[Certificate]) -> list[Certificate]:
    """Put the safest first."""
    return sorted(certificates, key=lambda cert: cert.risk)


def from_moments(start: Design, trial: Trial, most: int) -> list[Certificate]:
    """Walk over a grid of exaggerations and penalties, always next to the two safest so far."""
    # The half-spaces and the units are chosen at a gain that is already good.
    first = _minimiser(start, start.gains, _EXAGGERATIONS[0], PENALTIES[0])
    design = start if first is None else start.at(first)

    @functools.cache
    def gains_at(i: int, j: int) -> Array | None:
        if not (0 <= i < len(_EXAGGERATIONS) and 0 <= j < len(PENALTIES)):
            return None
        near = gains_at(i, 0) if j else gains_at(i - 1, 0) if i else design.gains
        return None if near is None else _minimiser(design, near, _EXAGGERATIONS[i], PENALTIES[j])

    def is_new(gains: Array) -> bool:
        others = [gains_of(cert.K) for cert in tried.values()]
        distances = [np.linalg.norm((gains - other) / design.units) for other in others]
        return bool(min(distances, default=np.inf) > _SAME * np.linalg.norm(gains / design.units))

    tried: dict[tuple[int, int], Certificate] = {}
    places = [(2, 0), (1, 0), (0, 0)]
    while places and len(tried) < most:
        place = places.pop(0)
        if (gains := gains_at(*place)) is not None and is_new(gains):
            tried[place] = trial(gains)
            safest = sorted(tried, key=lambda one: tried[one].risk)[:2]
            moves = [(1, 0), (-1, 0), (0, 1), (0, -1)]
            places = [(i + di, j + dj) for i, j in safest for di, dj in moves]
    return list(tried.values()) or [trial(design.gains)]


def _minimiser(design: Design, near: Array, exaggeration: float, penalty: float) -> Array | None:
    """Minimise the moment model. The result is stable with and without the exaggeration."""
    dynamics, gains = design.problem.dynamics, Gains(design, exaggeration)
    evaluations = int(np.clip(_MOMENT_WORK / (len(dynamics.A) * dynamics.size**3), 18, 80))
    model = moment_model(gains, penalty)
    for shrink in (1, 0.7, 0.4):  # a smaller gain often stays stable under more exaggeration
        theta = lowered(model, shrink * near / gains.units, evaluations)
        if all(np.isfinite(one.energy(theta)[0]) for one in (gains, Gains(design))):
            return theta * gains.units
    return None


def from_patterns(start: Design, best: Certificate, trial: Trial, most: int) -> list[Certificate]:
    """Minimise the pattern model, first fitted to the certificates and then discounted.

    The bolder a design, the more of its unevenness a proof resolves, and so need not pay for.
    """
    gains = Gains(start.at(gains_of(best.K)))
    evaluations = int(np.clip(_PATTERN_WORK / PATTERNS / gains.problem.dynamics.size**3, 15, 60))
    model, theta, tried = PatternModel(gains), gains.start, [best]
    multiples = np.ones(0)
    for i in range(most):
        if i < _FITS:
            fitted = model.multiples(theta, _risks_by_limit(tried[-1], gains.problem.limits))
            multiples = np.sqrt(multiples * fitted) if i else fitted
        else:
            multiples = multiples * _DISCOUNT
        before, theta = theta, lowered(model.objective(multiples), theta, evaluations)
        if not np.array_equal(theta, before):
            tried.append(trial(theta * gains.units))
        if i > _FITS and ranked(tried)[0] not in tried[-_PATIENCE:]:
            break
    return tried[1:]


def _risks_by_limit(cert: Certificate, limits: list[Limit]) -> Array:
    """Divide a certified risk among the limits, evenly where the certificate does not say how."""
    risks = np.full(len(limits), cert.risk / len(limits))
    for key, risk in cert.pattern.by_limit.items() if cert.pattern and not cert.sampled else ():
        meant = [bool({*key.split(" and ")} & {*limit.names}) for limit in limits]
        risks[meant] = risk / max(sum(meant), 1)
    return risks


def for_perfect_links(bare: Design, trial: Trial) -> list[Certificate]:
    """Try each textbook regulator with a moderate observer, and the best with the others."""
    moderate, *others = estimators(bare)
    tried = [trial(np.vstack([K, moderate])) for K in regulators(bare)]
    K = gains_of(ranked(tried)[0].K)[: bare.net.ninputs]
    return tried + [trial(np.vstack([K, L])) for L in others]
