"""Some of the values that runs went through, at which records and integration are tested."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._tools._checks import Array, SizeError
from ._around import wire_circuit
from ._blocks import METHODS, Block, evaluate
from ._circuit import Circuit
from ._equation import Recorded
from ._integration import MAX_SUBSTEPS, MAX_UNROLLED
from ._program import run
from ._wiring import Wiring

_MOST_STRETCHES, _MOST_COMPARED, _MOST_ENTRIES = 250, 40, 10_000_000


class Visits:
    """A sample of a circuit's runs. If it `scatters`, records are also compared away from them."""

    def __init__(self, circuit: Circuit, scatters: bool) -> None:
        self.circuit, self._scatters = circuit, scatters
        self._kept: dict[tuple[int, bool], tuple[float, Array]] = {}

    @np.errstate(all="ignore")
    def note(self, wiring: Wiring, step: int, times: int, values: Array, following: Array) -> None:
        """Keep the runs in which the blocks' states move most, and one more.

        Of each stretch of steps, the first and the one with the largest move are kept.
        """
        self._wiring, states = wiring, wiring.groups["state"]
        most = min(_MOST_STRETCHES, _MOST_ENTRIES // (wiring.size * (len(states) + 2)) + 1)
        stretch, place = divmod(step, times // most + 1)
        moves = np.abs(following[: len(states)] - values[states])
        size, key = moves.max(initial=0), (stretch, place > 0)
        if key not in self._kept or size > self._kept[key][0]:
            runs = sorted({stretch % values.shape[1], *moves.argmax(axis=1).tolist()})
            time = np.full(len(runs), step * float(wiring.dt))
            self._kept[key] = size, np.vstack([time, values[:, runs]])

    def _columns(self) -> Array:
        """Return a column for each visit, with the time and then all slots."""
        return np.hstack([columns for _, columns in self._kept.values()])

    def compared_blocks(self) -> tuple[Block, ...]:
        """Return the circuit's blocks, without the records that differ from their functions."""
        columns, rng = self._columns(), np.random.default_rng(0)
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
            if not program.results or (method == "output" and block.system.outfcn is None):
                continue
            expected = run(program, time, sources)
            room = 1e-9 * np.abs(expected) + 1e-14
            for _ in range(2):  # terms that cancel leave their rounding, and show in this way
                nudged = sources * (1 + 1e-11 * rng.standard_normal(sources.shape))
                room += np.nan_to_num(np.abs(run(program, time, nudged) - expected))
            for i in np.flatnonzero(np.isfinite(np.vstack([sources, expected])).all(axis=0)):
                found = _called(block, method, time[i], sources[:, [i]])
                if not (np.abs(found - expected[:, i]) <= room[:, i]).all():
                    cause = f"its {METHODS[method]} differs from its record on a trial run, so it "
                    return replace(block, programs={}, refusal=cause + "may have memory or chance")
        return block

    def enough_substeps(self, tolerance: float, last_tolerance: float) -> int:
        """Halve the Runge-Kutta steps until that changes little; 0 if it never does."""
        columns, own = self._columns(), self._wiring.integration
        assert own is not None
        time, sources = columns[0], columns[1:][own.sources]
        usable = np.isfinite(sources).all(axis=0)
        time, sources, substeps = time[usable], sources[:, usable], self.circuit.substeps
        start, coarse = sources[: len(own.targets)], self._ends(substeps, time, sources)
        while True:
            try:
                fine = self._ends(2 * substeps, time, sources)
            except SizeError:
                return 0
            error = _relative_error(start, coarse, fine)
            if (lost := np.isnan(coarse + fine).any(axis=0)).any():  # by overflow, or for good?
                finest = self._ends(self._most_substeps(), time[lost], sources[:, lost])
                error += np.isfinite(finest).all(axis=0).sum() / len(time)
            if error <= tolerance:
                return substeps
            if 2 * substeps > MAX_SUBSTEPS:
                return substeps if error <= last_tolerance else 0
            substeps, coarse = 2 * substeps, fine

    def _most_substeps(self) -> int:
        own = self._wiring.integration
        assert isinstance(own, Recorded)
        affordable = MAX_UNROLLED * self.circuit.substeps // (4 * len(own.program.operations) + 1)
        return max(min(affordable, MAX_SUBSTEPS), self.circuit.substeps)

    def _ends(self, substeps: int, time: Array, sources: Array) -> Array:
        """Return the states after a step in `substeps` parts, on the same white noise."""
        circuit, white = self.circuit, len(self.circuit.white_names)
        others, noises = np.split(sources, [len(sources) - white * circuit.substeps])
        parts = np.split(noises, circuit.substeps)
        held = [parts[j * circuit.substeps // substeps] for j in range(substeps)]
        wiring = Wiring(circuit.dt, buffered=True)
        formula = wire_circuit(wiring, replace(circuit, substeps=substeps)).integration
        assert isinstance(formula, Recorded)
        return run(formula.program, time, np.vstack([others, *held]))


def _called(block: Block, method: str, time: float, sources: Array) -> Array:
    try:
        return evaluate(block, method, time, sources)[:, 0]
    except Exception:  # a user's function may raise anything
        return np.array(np.nan)


@np.errstate(all="ignore")
def _relative_error(start: Array, coarse: Array, fine: Array) -> float:
    """Return the mean error of the worst state, as a share of how far that moves in a step."""
    known = np.isfinite(coarse + fine).all(axis=0)
    if not known.any():
        return 0.0
    start, coarse, fine = start[:, known], coarse[:, known], fine[:, known]
    errors, moves = np.abs(fine - coarse), np.abs(fine - start) + 1e-9 * np.abs(start) + 1e-300
    typical = moves.mean(axis=1, keepdims=True)
    # The first mean is not diluted by rest, and the second not by a few vast moves.
    shares = np.hstack(
        [errors.mean(axis=1) / typical[:, 0], (errors / (moves + typical)).mean(axis=1)]
    )
    return float(np.nan_to_num(shares, nan=1).max())
