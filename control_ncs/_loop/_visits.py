"""Some of the values that runs went through, at which records and integration are tested."""

from __future__ import annotations

import io
import threading
import warnings
from contextlib import redirect_stdout
from dataclasses import replace

import numpy as np

from .._tools._checks import Array, SizeError
from ._around import wire_circuit
from ._blocks import METHODS, Block, evaluate
from ._branches import in_branches
from ._circuit import Circuit
from ._equation import Recorded
from ._integration import MAX_SUBSTEPS, MAX_UNROLLED
from ._program import run
from ._wiring import Wiring

_MOST_STRETCHES, _MOST_COMPARED, _MOST_ENTRIES = 250, 40, 10_000_000
_QUIET = threading.RLock()  # so that each thread puts back the real output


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
        fixed = np.vstack([points, constants])
        fixed = np.where(np.ptp(fixed, axis=1, keepdims=True) == 0, fixed[:, :1], np.nan)
        if self._scatters:
            sizes = 10 ** rng.uniform(-2, 1, len(time)) * (1 + np.abs(points))
            points = np.hstack([points, points + sizes * rng.standard_normal(points.shape)])
            time, constants = np.tile(time, 2), np.tile(constants, 2)
        visited = np.vstack([time, points, constants])
        for method, program in block.programs.items():
            if not program.results or (method == "output" and block.system.outfcn is None):
                continue
            cause = _difference(block, method, visited, fixed, is_sought=False)
            if self._scatters and not cause:
                sought = in_branches(block.gaps[method], visited, len(names), float(wiring.dt))
                with _QUIET, redirect_stdout(io.StringIO()), warnings.catch_warnings():
                    warnings.simplefilter("ignore")  # no run may ever take those branches
                    cause = _difference(block, method, sought, fixed, is_sought=True)
            if cause:
                return replace(block, programs={}, refusal=f"its {METHODS[method]} {cause}")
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


def _difference(block: Block, method: str, points: Array, fixed: Array, is_sought: bool) -> str:
    """Say where a function differs from its record.

    A point is a column with the time and the sources. `fixed` has those that no run varies, or NaN.
    """
    program, time, sources = block.programs[method], points[0], points[1:]
    expected, sizes = run(program, time, sources), np.abs(sources)
    room, accepted = 1e-9 * np.abs(expected) + 1e-14, [expected]
    if is_sought:  # such a point may be vast, or at a jump where the sign of 0 counts
        room, sizes = 1e3 * room + 1e-12 * sizes.max(axis=0, initial=1), sizes + 1e-100
    scattered = np.random.default_rng(0).standard_normal(sources.shape)
    for direction in (1, -1, scattered, -scattered):
        near, far = (run(program, time, sources + i * direction * sizes) for i in (1e-11, 2e-11))
        room += np.nan_to_num(np.abs(far - near))  # terms that cancel leave their rounding
        # Rounding may choose the side of a jump, but an enclosure takes constants exactly.
        accepted.append(
            run(program, time, sources + 1e-11 * direction * sizes * (sources != fixed))
        )
    options = np.array(accepted)
    for i in np.flatnonzero(np.isfinite(np.vstack([sources, expected])).all(axis=0)):
        found = _called(block, method, time[i], sources[:, [i]])
        if not (np.abs(found - options[:, :, i]) <= room[:, i]).any(axis=0).all():
            names = ["t", *block.states, *block.inputs, *block.parameters]
            place = ", ".join(f"{a}={b:.9g}" for a, b in zip(names, points[:, i], strict=True))
            return (
                f"differs from its record {'in a branch' if is_sought else 'on a trial run'}, at "
                f"{place:.300}, so it may have memory or chance, or depend on types or on rounding"
            )
    return ""


def _called(block: Block, method: str, time: float, sources: Array) -> Array:
    try:
        return evaluate(block, method, time, sources)[:, 0]
    except (Exception, SystemExit):  # a user's function may raise anything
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
