"""The ensemble mean of a loop, as a plain python-control system."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import control as ct
import numpy as np

from .._jump._system import JumpSystem, size_text
from .._tools._checks import Indices, check_entries
from .._tools._display import Report, count_text, listed
from ._lowering import Lowering


def unique_labels(*groups: Iterable[str]) -> list[str]:
    """Join groups of labels; python-control would silently merge equal ones."""
    result: dict[str, None] = {}
    for group in groups:
        for label in group:
            while label in result:
                label = f"loop_{label}"
            result[label] = None
    return list(result)


def mean_system(
    lowering: Lowering, inputs: list[str], outputs: list[str], shown: Indices
) -> ct.StateSpace:
    """Return the system that maps the inputs, and then the noises, to the mean of some slots.

    `inputs` names as many of them as are wanted. With timing, each is held for a common period,
    and the slots have the values of its first step.
    """
    jump, size, weights = lowering.jump, lowering.size, lowering.stationary
    wiring, (values, following) = lowering.wiring, lowering.steps
    rows = values[:, lowering.rows(shown)]
    pushes, through = (lowering.held(part)[:, :, : len(inputs)] for part in (following, rows))
    states = unique_labels(wiring.state_labels[i].replace(".", "_") for i in lowering.entries)
    D = np.tensordot(weights, through, 1)
    if (jump.transition == jump.transition[0]).all():
        A, B = np.tensordot(weights, jump.A, 1), np.tensordot(weights, pushes, 1)
        C = np.tensordot(weights, rows[:, :, :size], 1)
    else:
        # The mode is correlated with z, so the states are E[z 1{mode = i}] for each i.
        total = jump.nmodes * size
        check_entries(total**2, "the mean system", "narrow the random delays or shorten them")
        A = np.einsum("ij,iab->jaib", jump.transition, jump.A).reshape(total, total)
        B = np.einsum("i,ij,iab->jab", weights, jump.transition, pushes)
        B, C = B.reshape(total, len(inputs)), np.hstack(list(rows[:, :, :size]))
        states = [f"mode{i}_{label}" for i in range(jump.nmodes) for label in states]
    if not inputs and 1 in (len(B), len(D)):  # python-control has no matrix of 1 row and 0 columns
        B, D, inputs = np.zeros((len(B), 1)), np.zeros((len(D), 1)), ["unused"]
    dt = wiring.dt if lowering.length == 1 else wiring.dt * lowering.length
    return ct.StateSpace(
        A, B, C, D, dt,
        inputs=inputs, outputs=outputs, states=states, remove_useless_states=False,
    )  # fmt: skip


class Augmented(NamedTuple):
    """A loop's ensemble mean and its stochastic model."""

    sys: ct.StateSpace
    jump: JumpSystem

    def _report(self) -> Report:
        states = count_text(self.sys.nstates, "state")
        rows = [
            ("sys", f"the mean over all runs, a StateSpace with {states}"),
            ("  inputs", listed(self.sys.input_labels)),
            ("  outputs", listed(self.sys.output_labels)),
            ("jump", f"the random loop, a JumpSystem with {size_text(self.jump)}"),
        ]
        return Report("The loop with its network, as the pair (sys, jump)", rows)

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()
