"""The ensemble mean of a loop, as a plain python-control system."""

from __future__ import annotations

from collections.abc import Iterable

import control as ct
import numpy as np

from .._tools._checks import check_entries
from ._lowering import Loop


def _unique(*groups: Iterable[str]) -> list[str]:
    """Join groups of labels; python-control would silently merge equal ones."""
    result: dict[str, None] = {}
    for group in groups:
        for label in group:
            while label in result:
                label = f"loop_{label}"
            result[label] = None
    return list(result)


def _indexed(name: str, count: int) -> list[str]:
    return [f"{name}[{i}]" for i in range(count)]


def mean_system(loop: Loop, plant: ct.StateSpace, drive: str) -> ct.StateSpace:
    """Return the system that maps (drive, w, v) to the mean of (y, u, estimate)."""
    jump, size = loop.jump, loop.size
    weights, signals = jump.initial_distribution, slice(size, loop.noise.stop)
    following = np.array([step.following for step in loop.steps])
    shown = np.array([np.vstack([s.output, s.applied, s.estimate]) for s in loop.steps])
    states = _unique(plant.state_labels, loop.state_labels())
    D = np.tensordot(weights, shown[:, :, signals], 1)
    if (jump.transition == jump.transition[0]).all():
        average = np.tensordot(weights, following, 1)
        A, B = average[:, :size], average[:, signals]
        C = np.tensordot(weights, shown[:, :, :size], 1)
    else:
        # The mode is correlated with z, so the states are E[z 1{mode = i}] for each i.
        total = jump.nmodes * size
        check_entries(total**2, "the mean system", "narrow the random delays or shorten them")
        A = np.einsum("ij,iab->jaib", jump.transition, jump.A).reshape(total, total)
        B = np.einsum("i,ij,iab->jab", weights, jump.transition, following[:, :, signals])
        B, C = B.reshape(total, -1), np.hstack(list(shown[:, :, :size]))
        states = [f"mode{i}_{label}" for i in range(jump.nmodes) for label in states]
    estimate = _indexed("xhat" if loop.predicts else "yhat", len(loop.steps[0].estimate))
    sensors = _indexed("v", 0 if loop.predicts else plant.noutputs)
    return ct.StateSpace(
        A, B, C, D, plant.dt,
        inputs=_indexed(drive, plant.ninputs) + _indexed("w", plant.nstates) + sensors,
        outputs=_unique(plant.output_labels, plant.input_labels, estimate),
        states=states, remove_useless_states=False,
    )  # fmt: skip
