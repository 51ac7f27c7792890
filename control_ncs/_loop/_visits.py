"""Some of the values that runs went through, at which records and integration are tested."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._tools._checks import Array
from ._blocks import METHODS, Block, evaluate
from ._circuit import Circuit
from ._diagram_wiring import wire_diagram
from ._equation import Recorded
from ._integration import MAX_SUBSTEPS
from ._program import run
from ._wiring import Wiring

_MOST_STEPS, _MOST_COMPARED, _MOST_ENTRIES = 500, 100, 10_000_000


class Visits:
    """A sample of a circuit's runs. If it `scatters`, records are also compared away from them."""

    def __init__(self, circuit: Circuit, scatters: bool) -> None:
        self.circuit, self._scatters = circuit, scatters
        self._columns: list[Array] = []  # the time, and then all slots

    @np.errstate(all="ignore")
    def note(self, wiring: Wiring, step: int, times: int, values: Array, following: Array) -> None:
        """Keep a few runs of a step, among them those in which the blocks' states move most."""
        self._wiring, count = wiring, len(wiring.groups["state"])
        most_steps = min(_MOST_STEPS, _MOST_ENTRIES // (wiring.size * (count + 2)) + 1)
        if step % (times // most_steps + 1):
            return
        moves = np.abs(following[:count] - values[wiring.groups["state"]])
        runs = sorted({len(self._columns) % values.shape[1], *moves.argmax(axis=1).tolist()})
        time = np.full(len(runs), step * float(wiring.dt))
        self._columns.append(np.vstack([time, values[:, runs]]))

    def compared_blocks(self) -> tuple[Block, ...]:
        """Return the circuit's blocks, without the records that differ from their functions."""
        columns, rng = np.hstack(self._columns), np.random.default_rng(0)
        columns = columns[:, rng.permutation(columns.shape[1])[:_MOST_COMPARED]]
        return tuple(self._compared(block, columns, rng) for block in self.circuit.blocks)

    @np.errstate(all="ignore")
    def _compared(self, block: Block, columns: Array, rng: np.random.Generator) -> Block:
        if block.system is None or not block.programs:
            return block
        wiring, time, values = self._wiring, columns[0], columns[1:]
        signals = wiring.state_names | wiring.signal_names
        white = np.zeros(len(time))
        names = [*block.state_names, *block.inputs]
        rows = [values[signals[name]] if name in signals else white for name in names]
        points = np.reshape(rows, (len(names), len(time)))
        parameters = dict(zip(wiring.parameter_values, wiring.parameters, strict=True))
        constants = values[[parameters[name] for name in block.named_parameters]]
        if self._scatters:
            sizes = 10 ** rng.uniform(-2, 1, len(time)) * (1 + np.abs(points))
            points = np.hstack([points, points + sizes * rng.standard_normal(points.shape)])
            time, constants = np.tile(time, 2), np.tile(constants, 2)
        sources = np.vstack([points, constants])
        for method, program in block.programs.items():
            expected = run(program, time, sources)
            for i in np.flatnonzero(np.isfinite(np.vstack([sources, expected])).all(axis=0)):
                if not _agrees(block, method, time[i], sources[:, [i]], expected[:, [i]]):
                    cause = f"its {METHODS[method]} differs from its record on a trial run, so it "
                    return replace(block, programs={}, refusal=cause + "may have memory or chance")
        return block

    def enough_substeps(self, tolerance: float, last_tolerance: float) -> int:
        """Halve the Runge-Kutta steps until that changes little; 0 if it never does."""
        columns, own = np.hstack(self._columns), self._wiring.integration
        assert own is not None
        time, sources = columns[0], columns[1:][own.sources]
        usable = np.isfinite(sources).all(axis=0)
        time, sources, substeps = time[usable], sources[:, usable], self.circuit.substeps
        start, coarse = sources[: len(own.targets)], self._ends(substeps, time, sources)
        while True:
            fine = self._ends(2 * substeps, time, sources)
            error = _relative_error(start, coarse, fine)
            if (lost := np.isnan(coarse + fine).any(axis=0)).any():  # by overflow, or for good?
                finest = self._ends(MAX_SUBSTEPS, time[lost], sources[:, lost])
                error += np.isfinite(finest).all(axis=0).sum() / len(time)
            if error <= tolerance:
                return substeps
            if 2 * substeps > MAX_SUBSTEPS:
                return substeps if error <= last_tolerance else 0
            substeps, coarse = 2 * substeps, fine

    def _ends(self, substeps: int, time: Array, sources: Array) -> Array:
        """Return the states after a step in `substeps` parts, on the same white noise."""
        circuit, white = self.circuit, len(self.circuit.white_names)
        others, noises = np.split(sources, [len(sources) - white * circuit.substeps])
        parts = np.split(noises, circuit.substeps)
        held = [parts[j * circuit.substeps // substeps] for j in range(substeps)]
        wiring = Wiring(circuit.dt, buffered=True)
        formula = wire_diagram(wiring, replace(circuit, substeps=substeps)).integration
        assert isinstance(formula, Recorded)
        return run(formula.program, time, np.vstack([others, *held]))


def _agrees(block: Block, method: str, time: float, sources: Array, expected: Array) -> bool:
    try:
        found = evaluate(block, method, time, sources)
    except Exception:  # a user's function may raise anything
        return False
    # A sum that cancels keeps the rounding of its terms, whose size is guessed from the sources.
    rounding = 1e-12 * np.abs(sources).max(initial=0) + 1e-15
    return bool((np.abs(found - expected) <= 1e-8 * np.abs(expected) + rounding).all())


@np.errstate(all="ignore")
def _relative_error(start: Array, coarse: Array, fine: Array) -> float:
    """Return the mean error of the worst state, as a share of how far that moves in a step."""
    known = np.isfinite(coarse + fine).all(axis=0)
    if not known.any():
        return 0.0
    start, coarse, fine = start[:, known], coarse[:, known], fine[:, known]
    moves = np.abs(fine - start)
    scale = moves + moves.mean(axis=1, keepdims=True) + 1e-9 * np.abs(start) + 1e-300
    return float(np.minimum(np.abs(fine - coarse) / scale, 1).mean(axis=1).max())
