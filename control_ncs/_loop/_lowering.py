"""From a loop's equations to one jump linear system."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._jump._system import JumpSystem
from .._network._arrivals import joint_chain
from .._network._period import REMEDY
from .._tools._checks import Array, Indices, SizeError, check_entries
from ._composing import Composition, Cues, Sample, compose
from ._wiring import Wiring

_MAX_VALUES = 20_000_000  # that are computed on the way through a period, in all distinct steps
_LEAST_VALUES = 1000  # that a step counts as, since it takes some time however small it is


class Step(NamedTuple):
    """One step as matrices, whose columns are the states, the inputs and the noises."""

    values: Array  # see Lowering.rows
    following: Array  # a row for each state


class Lowering:
    """A linear wiring as one step for each mode of its links. The modes are counted at once.

    With timing, that step is a common period of `length` steps of the wiring. Its inputs and noises
    are those of all these, the earliest first. It leaves out the links' states that nothing reads
    in a later period, and of the values within the period it has only the `samples`.
    """

    composition: Composition | None = None

    def __init__(self, wiring: Wiring, samples: Iterable[Sample] | None = None) -> None:
        """Without `samples` all values are wanted, which only a loop without timing can give."""
        self.wiring, self.length = wiring, wiring.schedule.common_period
        if not wiring.schedule.is_timed:
            self._list_arrivals()
        elif samples is None:
            raise SizeError("the modes of single steps cannot be listed for a diagram with timing")
        else:
            self._compose(sorted(set(samples)))
        self.size = len(self.entries)
        counts = [self.length * len(slots) for slots in (wiring.inputs, wiring.noises)]
        edges = np.cumsum([0, self.size, *counts])
        self.states, self.inputs, self.noises = map(slice, edges[:-1], edges[1:])
        entries = len(self.transition) * self.size**2
        check_entries(entries, "the modes' matrices", "shorten the delays")
        values = len(self._histories) * self.length * max(wiring.size * edges[-1], _LEAST_VALUES)
        if self.length > 1 and values > _MAX_VALUES:
            raise SizeError(
                f"the modes of a common period of {self.length} steps would take {values:.3g} "
                f"numbers to compose, above the limit of {_MAX_VALUES:,}; {REMEDY}"
            )

    def _list_arrivals(self) -> None:
        wiring = self.wiring
        laws = [route.law for route in wiring.schedule.routes]
        arrivals, self.transition, self.stationary = joint_chain(laws)
        # Modes with the same arrivals differ only in what the links remember.
        distinct = list(dict.fromkeys(arrivals))
        self.step_of_mode = np.array([distinct.index(one) for one in arrivals])
        self._histories: list[tuple[Cues, ...]] = [(one,) for one in distinct]
        self.entries = np.arange(len(wiring.states))  # of the wiring's state
        self._samples = [(0, slot) for slot in range(wiring.size)]
        self._rows = {sample: sample[1] for sample in self._samples}
        # For some rows of the values, the entry of the next state that is equal to it.
        states = wiring.states.tolist()
        self.remembered = {slot: states.index(state) for slot, state in wiring.remembered.items()}

    def _compose(self, samples: list[Sample]) -> None:
        found = self.composition = compose(self.wiring, samples)
        self.transition, self.stationary = found.transition, found.stationary
        self.step_of_mode, self._histories = found.step_of_mode, found.histories
        self.entries, self._samples = found.states, samples
        # Samples that are equal in every mode, as those of a held signal are, have one row.
        rows: dict[bytes, int] = {}
        symbols = enumerate(zip(samples, found.sampled.T, strict=True))
        self._rows = {sample: rows.setdefault(one.tobytes(), i) for i, (sample, one) in symbols}
        states = {one.tobytes(): entry for entry, one in enumerate(found.following.T)}
        self.remembered = {row: states[key] for key, row in rows.items() if key in states}

    @property
    def later_samples(self) -> int:
        """The number of samples after a period's first step that take a state each to keep."""
        rows = {row for (phase, _), row in self._rows.items() if phase}
        return len(rows - self.remembered.keys())

    def rows(self, slots: Indices | Sequence[int], phase: int = 0) -> Indices:
        """Return where a Step has the values of some slots. Without timing, that is the slots."""
        return np.array([self._rows[phase, slot] for slot in slots], dtype=np.intp)

    @cached_property
    def distinct_steps(self) -> Step:
        """The steps that differ, stacked; `step_of_mode` indexes them."""
        units = self.wiring.numbers(np.eye(self.noises.stop))
        steps = [self._step(history, units) for history in self._histories]
        values, following = map(np.array, zip(*steps, strict=True))
        if self.composition is not None:
            following[self.composition.is_zero] = self.wiring.numbers(np.zeros(len(units)))
        return Step(values, following)

    def _step(self, history: tuple[Cues, ...], units: Array) -> Step:
        wiring, columns = self.wiring, len(units)
        inputs = units[self.inputs].reshape(self.length, len(wiring.inputs), columns)
        noises = units[self.noises].reshape(self.length, len(wiring.noises), columns)
        phases, slots = np.array(self._samples, dtype=np.intp).reshape(-1, 2).T
        values, sampled = wiring.numbers(np.zeros((wiring.size, columns))), []
        values[wiring.states[self.entries]] = units[self.states]
        for phase, cues in enumerate(history):
            values[wiring.inputs], values[wiring.noises] = inputs[phase], noises[phase]
            following = wiring.advance(values, cues)
            sampled.append(values[slots[phases == phase]])
            values[wiring.states] = following
        return Step(np.concatenate(sampled), following[self.entries])

    @cached_property
    def steps(self) -> Step:
        """The step of each mode, stacked."""
        return Step(*(stack[self.step_of_mode] for stack in self.distinct_steps))

    def held(self, matrices: Array) -> Array:
        """Return the columns of the wiring's inputs and noises, if each is held for the period."""
        parts = matrices[..., self.inputs], matrices[..., self.noises]
        by_phase = [np.split(part, self.length, axis=-1) for part in parts]
        return np.concatenate([np.sum(part, axis=0) for part in by_phase], axis=-1)

    @cached_property
    def jump(self) -> JumpSystem:
        """The loop with its inputs at zero."""
        following = self.steps.following
        covariance = np.kron(np.eye(self.length), self.wiring.noise_covariance)
        A, D = following[:, :, self.states], following[:, :, self.noises]
        return JumpSystem(A, self.transition, D, covariance, self.stationary)
