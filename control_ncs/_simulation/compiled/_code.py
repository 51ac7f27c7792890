"""From the slots that are needed to operations on rings of rows."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from ..._network._schedule import Arrival
from ..._tools._checks import Array, Indices
from ._equations import Equations, Lagged
from ._links import cue_row
from ._phases import PhaseList
from ._tables import CHOICE, COPY, GUARD_COLUMNS, PICK, SUM, Code, Place, RowOperation, records
from ._usage import Usage

_LEAST_GAIN = 1e-80  # times the kernel's least size, it does not underflow to 0


class _Places:
    """Numbers the places. Place 0 holds zeros."""

    def __init__(self, equations: Equations, usage: Usage) -> None:
        self._equations, self._usage = equations, usage
        self._numbers: dict[Lagged, int] = {(equations.zero, 0): 0}
        self._reaches: dict[int, set[int]] = defaultdict(set)
        # All lags from this one on read only the zeros of the time before step 0.
        self._longest = equations.horizon + 2

    def number(self, slot: int, lag: int) -> int:
        if not self._usage.columns[slot]:
            return 0
        lag = 0 if slot in self._usage.registers else min(lag, self._longest)
        return self._numbers.setdefault((slot, lag), len(self._numbers))

    def extend_ring(self, slot: int, lag: int, extra: int) -> None:
        """Keep a slot's values for `extra` steps beyond its place at a lag."""
        self._reaches[slot].add(min(lag, self._longest) + min(extra, self._longest))

    def numbers(self, slots: Iterable[int]) -> Indices:
        places = [self.number(*self._equations.lagged(slot)) for slot in slots]
        return np.array(places, dtype=np.int64)

    def table(self) -> Array:
        """Give each slot a ring that holds all its lags, with a power of two as its length."""
        lags: dict[int, set[int]] = defaultdict(set)
        for slot, lag in self._numbers:
            lags[slot] |= {0, lag, *self._reaches[slot]}
        rings, rows = {}, 0
        for slot, used in lags.items():
            length = 1 << (max(used) - min(used)).bit_length()
            rings[slot], rows = (rows, length - 1), rows + length
        return records(Place, [Place(*rings[slot], lag) for slot, lag in self._numbers])


def _is_line(sources: list[Lagged]) -> bool:
    """Tell whether these are one slot at lags that grow one by one."""
    slot, first = sources[0]
    return all(source == (slot, first + j) for j, source in enumerate(sources))


def _kind_and_terms(
    equations: Equations, slot: int, sources: list[Lagged], places: _Places
) -> tuple[int, list[tuple[int, float]]]:
    """Return the kind of a slot's operation, and the place and the gain of each term."""
    terms, cue, _ = equations.definitions[slot]
    if cue is None:
        pairs = zip(sources, terms, strict=True)
        weighted = [(places.number(*source), gain) for source, (_, gain) in pairs]
        return SUM, [(place, gain) for place, gain in weighted if place] or weighted[:1]
    if isinstance(cue, Arrival) and len(sources) > 2 and _is_line(sources[1:]):
        places.extend_ring(*sources[1], len(sources) - 2)
        return PICK, [(places.number(*source), 1.0) for source in sources[:2]]
    return CHOICE if len(sources) > 1 else COPY, [(places.number(*one), 1.0) for one in sources]


def code_for(
    equations: Equations, watched: Sequence[int], roundoff: float, phases: PhaseList
) -> tuple[Code, Indices]:
    """Return the code for some slots, and their places. With `roundoff` it is guarded."""
    usage = Usage(equations, watched)
    places, operations, terms = _Places(equations, usage), [], list[tuple[int, float]]()
    for slot in usage.order:
        _, cue, is_update = equations.definitions[slot]
        kind, own = _kind_and_terms(equations, slot, usage.sources[slot], places)
        operation = RowOperation(
            kind=kind,
            target=places.number(slot, -1 if is_update else 0),
            first=len(terms),
            end=len(terms) + len(own),
            columns=usage.columns[slot],
            cue=cue_row(equations.schedule, cue) if cue and kind != COPY else 0,
            phases=phases.number(usage.phases[slot]),
        )
        operations.append(operation)
        terms += own
    inputs = {slot: values for slot, values in equations.inputs.items() if slot in usage.needed}
    starts = {slot: values for slot, values in equations.starts.items() if slot in usage.needed}
    noise_places, input_places, start_places, watched_places = (
        places.numbers(slots) for slots in (equations.noises, inputs, starts, watched)
    )
    noise_phases = [phases.number(usage.phases[slot]) for slot in equations.noises]
    steps, width = equations.inputs[equations.one].shape
    gains = np.array([gain for _, gain in terms], dtype=float)
    code = Code(
        places=places.table(),
        operations=records(RowOperation, operations),
        sources=np.array([place for place, _ in terms], dtype=np.uint64),
        gains=gains,
        gain_sizes=np.maximum(np.abs(gains), _LEAST_GAIN),
        noises=noise_places,
        noise_phases=np.array(noise_phases, dtype=np.int64),
        inputs=input_places,
        input_values=np.reshape([*inputs.values()], (-1, steps, width)).swapaxes(0, 1).copy(),
        states=start_places,
        state_values=np.reshape([*starts.values()], (-1, width)),
        centre=GUARD_COLUMNS if roundoff else 0,
        roundoff=float(roundoff),
    )
    return code, watched_places
