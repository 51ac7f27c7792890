"""A safe ellipsoid in the coordinates where it is round."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._spec._rational import EPS, exact, norm_above, product, rounded
from .._spec._sets import Ellipsoid, factor_of
from .._tools._checks import Array
from ._problem import Watched


class RoundLimit(NamedTuple):
    """A rule holds wherever |rows z - center| < radius. The radius is 1, less rounding."""

    rows: Array
    center: Array
    radius: float
    terms: Array  # the sizes of the terms that were added up to give the rows


def whitened(watched: Watched) -> RoundLimit:
    """Whiten a round rule. Any W will do, since the radius is measured from W shape W'."""
    region = watched.rule.region
    assert isinstance(region, Ellipsoid)
    W = np.nan_to_num(factor_of(region).inverse, posinf=0, neginf=0)
    shape = product(product(exact(W), exact(region.shape)), exact(W.T))
    error = norm_above(shape - exact(np.eye(region.dim)))
    center = rounded(product(exact(W), exact(region.center)))
    radius = np.sqrt(max(1 - error, 0)) - EPS * (4 + np.abs(center).sum())
    return RoundLimit(W @ watched.read, center, float(radius), np.abs(W) @ np.abs(watched.read))
