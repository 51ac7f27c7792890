"""The starts and the unknown constants, as a centre plus columns times coordinates in a cube."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from ..._loop._binding import Binding, state_entry
from ..._loop._wiring import Wiring
from ..._spec._named import rules_of
from ..._spec._rational import exact, rounded
from ..._spec._sets import Box, ConvexSet, Ellipsoid, Polytope, factor_of
from ..._spec._vertices import vertices
from ..._tools._checks import Array
from ._tables import BALL, CUBE, VERTICES, Starts

_MOST_CORNERS = 1024


class _Group(NamedTuple):
    """The set of centre + columns @ u, for u of some shape."""

    shape: int
    centre: Array
    columns: Array
    vertices: Array = np.zeros((0, 0))


def _group_of(region: ConvexSet) -> _Group:
    if isinstance(region, Ellipsoid):
        return _Group(BALL, region.center, factor_of(region).outer)
    if isinstance(region, Box):
        points = exact([region.lower, region.upper])
    else:
        assert isinstance(region, Polytope)
        points = vertices(region)
    centre = rounded((points.min(axis=0) + points.max(axis=0)) / 2)
    deviations = points - exact(centre)
    widths = rounded(np.abs(deviations).max(axis=0), 1)
    free = widths > 0
    columns = np.diag(widths)[:, free]
    if isinstance(region, Box) or not free.any():
        return _Group(CUBE, centre, columns)
    return _Group(VERTICES, centre, columns, rounded(deviations[:, free]) / widths[free])


def every_start(wiring: Wiring, binding: Binding) -> tuple[Starts, dict[int, Array], Array]:
    """Return the set of coordinates, the columns of each state's slot, and those of the inputs."""
    initial = binding.spec.initial
    if isinstance(initial, ConvexSet):
        parts = [(initial, list(range(initial.dim)))]
    else:
        parts = [
            (rule.region, [state_entry(wiring, "initial", label) for label in rule.labels])
            for rule in rules_of("initial", initial)
        ]
    constants = len(binding.uncertain)
    groups = [_Group(CUBE, np.zeros(0), np.zeros((0, constants)))]
    groups += [_group_of(region) for region, _ in parts]
    edges = np.cumsum([0, *(group.columns.shape[1] for group in groups)]).tolist()
    count, states = edges[-1], dict[int, Array]()
    for (_, entries), group, first in zip(parts, groups[1:], edges[1:], strict=False):
        values = np.zeros((len(entries), 1 + count))
        values[:, 0] = group.centre
        values[:, 1 + first : 1 + first + group.columns.shape[1]] = group.columns
        states |= dict(zip(wiring.states[entries].tolist(), values, strict=True))
    inputs = np.pad(binding.inputs, [(0, 0), (0, 0), (0, count - constants)])
    return _table(groups, edges), states, inputs


def one_start() -> Starts:
    """Return the set that has no coordinates."""
    return _table([], [0])


def _table(groups: list[_Group], edges: list[int]) -> Starts:
    rows, listed, count = [], list[Array](), edges[-1]
    for group, (first, end) in zip(groups, itertools.pairwise(edges), strict=True):
        rows.append((group.shape, first, end, len(listed), len(listed) + len(group.vertices)))
        listed += [np.pad(vertex, (first, count - end)) for vertex in group.vertices]
    return Starts(
        groups=np.array(rows, dtype=np.int64).reshape(-1, 5),
        vertices=np.reshape(listed, (len(listed), count)),
        corners=_corners(groups, count),
        splits=np.zeros(0, dtype=np.int64),
    )


def _corners(groups: list[_Group], count: int) -> Array:
    """Return the vertices of the product of the groups, or none if it is round or has many."""
    ends, factors = np.array([[-1.0], [1.0]]), []
    for group in groups:
        factors += [group.vertices] if group.shape == VERTICES else [ends] * group.columns.shape[1]
    if any(group.shape == BALL for group in groups) or math.prod(map(len, factors)) > _MOST_CORNERS:
        return np.zeros((0, count))
    return np.array([np.concatenate([[], *parts]) for parts in itertools.product(*factors)])
