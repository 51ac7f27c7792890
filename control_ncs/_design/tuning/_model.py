"""A loop and its limits as the tables that the forecast's kernel reads."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._loop._binding import bind
from ..._loop._closed import Closed
from ..._network._channel import Channel, played_out
from ..._simulation.compiled._equations import Equations
from ..._simulation.compiled._starts import every_start
from ..._simulation.compiled._tables import SUM, Code, Starts
from ..._spec._halfspaces import faces
from ..._spec._safety import SafetySpec
from ..._spec._sets import ConvexSet, Ellipsoid
from ..._tools._checks import Array, Indices, SizeError

_WINDOW, _LONGEST_WINDOW = 1000, 20_000  # steps that are followed beyond the inputs' last change
_MOST_WORK = 1e9  # for one pattern, in rough nanoseconds
_MOST_ROWS = 5000


class Pieces(NamedTuple):
    """The bad region in convex pieces: beyond a safe set's face, or within all of an obstacle's."""

    places: Indices  # of the signals that the limits read
    normals: Array  # (faces, signals); a face is normal @ signals <= bound
    bounds: Array
    # Rows of (first face, end of faces, first signal, end of signals, is an obstacle, last step).
    pieces: Indices


class Network(NamedTuple):
    """All that a loop's patterns of packets depend on."""

    channels: tuple[Channel, ...]  # as seen from behind their playout buffers
    read_ahead: frozenset[int]
    window: int  # the number of steps that a forecast follows
    steps: int  # and the number in the whole mission


class Model(NamedTuple):
    """What a forecast needs to know of a loop and a specification."""

    code: Code
    starts: Starts
    limits: Pieces
    network: Network

    @property
    def rows(self) -> int:
        """The number of values that the equations keep, with each signal's previous value."""
        first_row, last_offset, _ = self.code.places.T
        return int((first_row + last_offset).max()) + 1 + len(self.limits.places)

    @property
    def step_work(self) -> float:
        """The work of one step of one pattern, in rough nanoseconds."""
        _, first, end, link, _ = self.code.operations.T
        terms = np.where(link == SUM, end - first, 1).sum()
        writes = len(link) + len(self.code.noises) + len(self.limits.places)
        equations = terms * (4 + 0.2 * self.rows) + writes * (10 + 0.8 * self.rows)
        limits = 50 * len(self.limits.bounds)
        return float(equations + limits)

    @property
    def work(self) -> float:
        """The work of one pattern."""
        return self.step_work * self.network.window


def _scaled_faces(region: ConvexSet) -> tuple[Array, Array]:
    """Return faces in units of the set's half-width, or else of their distance from 0.

    An ellipsoid gets faces that touch it.
    """
    normals, bounds = faces(region)
    if isinstance(region, Ellipsoid):
        reach = np.sqrt(np.einsum("fi,ij,fj->f", normals, region.shape, normals))
        bounds = normals @ region.center + reach
    is_opposite = (normals[:, None] == -normals).all(axis=2)
    widths = np.where(is_opposite, bounds[:, None] + bounds, np.inf).min(axis=1)
    units = np.where(np.isfinite(widths), widths / 2, np.abs(bounds))
    units = np.where(units > 0, units, 1)
    return normals / units[:, None], bounds / units


def model_of(loop: Closed, spec: SafetySpec) -> Model:
    """Return the tables, or refuse a loop that is too large for a forecast."""
    loop.require_linear("a certificate")
    wiring = loop.wire(buffered=True)
    binding = bind(loop, wiring, spec)
    starts, states, inputs = every_start(wiring, binding)
    watched = [slot for _, slots in binding.rules for slot in slots.tolist()]
    code, places = Equations(wiring, inputs, states).code(watched, roundoff=0.0)

    horizon, offset = binding.spec.horizon, 0
    all_normals, all_bounds, pieces = list[Array](), list[float](), []
    for rule, slots in binding.rules:
        normals, bounds = _scaled_faces(rule.region)
        normals = np.pad(normals, [(0, 0), (offset, len(watched) - offset - len(slots))])
        numbers = np.arange(len(bounds))
        for own in [numbers] if rule.forbidden else numbers[:, None]:
            if len(read := np.flatnonzero(normals[own].any(axis=0))):
                first, last_step = len(all_bounds) + own[0], horizon - (rule.title == "inputs")
                signals = read[0], read[-1] + 1
                pieces.append((first, first + len(own), *signals, rule.forbidden, last_step))
        all_normals += list(normals)
        all_bounds += list(bounds)
        offset += len(slots)
    table = np.array(pieces, dtype=np.int64).reshape(-1, 6)
    limits = Pieces(places, np.array(all_normals), np.array(all_bounds), table)

    window = min(horizon + 1, len(inputs) + _WINDOW, _LONGEST_WINDOW)
    channels = tuple(map(played_out, wiring.links.values()))
    network = Network(channels, frozenset(wiring.read_ahead), window, horizon + 1)
    model = Model(code, starts, limits, network)
    if model.rows > _MOST_ROWS or model.work > _MOST_WORK:
        raise SizeError(
            f"the loop is too large to tune: its states, signals and delay lines hold {model.rows} "
            f"values (the limit is {_MOST_ROWS}), and one pattern of packets would take about "
            f"{model.work / 1e9:.2g} s (the limit is {_MOST_WORK / 1e9:g} s); shorten the delays "
            "by sampling more slowly, or reduce the plant"
        )
    return model
