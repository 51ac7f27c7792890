"""The risk of a loop for each of some patterns of packets. It is a guess, and proves nothing."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._network._arrivals import NONE, arrivals_of
from ..._tools._checks import Array, Indices
from ._model import Model, Network


class Forecast(NamedTuple):
    """One entry for each pattern."""

    risk: Array  # over the steps that the pattern has
    later: Array  # the violations that the rest of a long mission would add
    excess: Array  # a logarithm of how far beyond the limits the signals go


def arrival_table(network: Network, fates: Sequence[Indices], count: int, steps: int) -> Indices:
    """Return the arrivals as the kernel reads them. The fates are for one step more."""
    table = np.zeros((count, steps, len(fates)), dtype=np.int32)
    for link, (channel, own) in enumerate(zip(network.channels, fates, strict=True)):
        ahead = int(link in network.read_ahead)
        arrivals = arrivals_of(own)[:, ahead : ahead + steps]
        table[:, :, link] = np.where(arrivals == NONE, 0, 1 + arrivals - min(channel.delays))
    return table


def _plain(table: Any) -> Any:
    """Return a table with ordinary arrays, since each other kind would be compiled anew."""
    return type(table)(*(np.array(one, order="C") if np.ndim(one) else one for one in table))


def forecast(model: Model, arrivals: Indices) -> Forecast:
    """Follow the loop's mean and covariance through each pattern of an arrival table."""
    from ._kernel import Memory, follow

    code, starts, limits = map(_plain, model[:3])
    columns = 1 + starts.vertices.shape[1]
    memory = Memory(
        table=np.zeros((model.rows, model.rows + columns)),
        new_row=np.zeros(model.rows + columns),
        rows=np.zeros(len(code.places), dtype=np.int64),
        signals=np.zeros(len(limits.places), dtype=np.int64),
        direction=np.zeros(len(limits.places)),
        slopes=np.zeros(columns),
        by_face=np.zeros((3, len(limits.bounds))),
        by_piece=np.zeros((2, len(limits.pieces))),
    )
    out, steps = np.zeros((len(arrivals), 3)), arrivals.shape[1]
    follow(code, starts, limits, np.array(arrivals, order="C"), memory, out)
    risk, second_half, excess = out.T
    halves_left = (model.network.steps - steps) / (steps / 2)
    return Forecast(risk, halves_left * second_half, excess)
