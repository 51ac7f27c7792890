"""Why runs are bad although none of their points is seen to fail."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ...._tools._checks import Indices
from ...._tools._display import listed
from .. import _tables as op
from .._halving import Judge
from .._lanes import new_lanes
from .._ranges import Cells
from .._tables import HIGH, LOW, REST
from ..kernel import advance

if TYPE_CHECKING:
    from .._counter import EnclosedRuns

_EXAMPLES = 8
_JUMPS = op.SIGN, op.FLOOR, op.ROUND, op.LESS, op.LESS_EQUAL, op.EQUAL
_MODERATE = 1e30  # an operation on larger numbers is not what began an overflow


def why_undecided(counter: EnclosedRuns, seed: int, runs: int) -> str:
    """Look at the first such runs of a count."""
    for block in range(math.ceil(runs / counter.block_length)):
        judge = counter.judge(seed, block)
        for rows in np.array_split(np.arange(counter.block_length), counter.block_length // 8):
            failures, _ = judge.failures(rows)
            chosen = np.flatnonzero(~np.isin(failures.run, failures.run[failures.is_sure]))
            if len(chosen):
                chosen = chosen[np.linspace(0, len(chosen) - 1, _EXAMPLES).astype(int)]
                boxes = [
                    judge.model.ranges.cells(judge.plan.halvings[: failures.depth[i]], number)
                    for i, number in zip(chosen, failures.number[chosen, None], strict=True)
                ]
                return _cause(judge, failures.run[chosen], Cells.joined(boxes))
    return ""


def _cause(judge: Judge, runs: Indices, cells: Cells) -> str:
    """Blame an error that does not shrink with the cells, or else the range that matters most."""
    model, names = judge.model, judge.model.ranges.names
    smaller = _shrunk(cells, slice(None), 0.25)
    before, after = (judge.enclose(model, runs, one).looseness.sum() for one in (cells, smaller))
    if operation := _operation(judge, runs, cells, blames_jumps=2 * after > before):
        return operation
    if model.bounded and 2 * after > before:
        return f"the range of {listed(model.bounded)} is too wide to follow, so narrow it"
    at_points = judge.enclose(model, runs, _shrunk(cells, slice(None), 0))
    if not names or (at_points.in_doubt & (at_points.is_hopeless == 0)).all():
        return "a signal rests on its limit, or the loop amplifies its rounding errors"
    each = [judge.enclose(model, runs, _shrunk(cells, j, 0)) for j in range(len(names))]
    name = names[int(np.argmin([one.looseness.sum() for one in each]))]
    return f"the range of {name} is too wide, so narrow it or certify it in parts"


def _shrunk(cells: Cells, coordinates: int | slice, share: float) -> Cells:
    middle, radius = (cells.high + cells.low) / 2, (cells.high - cells.low) / 2
    radius[:, coordinates] *= share
    return Cells(middle - radius, middle + radius)


def _operation(judge: Judge, runs: Indices, cells: Cells, blames_jumps: bool) -> str:
    """Name the operation that is undefined when a run fails, or else that most often may jump."""
    model, lanes = judge.model, new_lanes(judge.model, runs, cells)
    lines = model.code.instructions[model.code.instructions["operation"] < op.SUM]
    lines = lines[np.isin(lines["target"], list(model.blocks))]
    jumps, undefined = np.zeros((2, len(lines)))
    is_domain = np.array([np.isinf([one.low, one.high]).all() for one in model.watches])
    advance(model.code, judge.plan.metric, *judge.drawn, lanes, -1, 0, False)
    for step in range(model.horizon + 1):
        is_alive = lanes.failed_step == op.NEVER
        if not is_alive.any():
            break
        before = _newly_undefined(lanes.values, lines)
        advance(model.code, judge.plan.metric, *judge.drawn, lanes, step, step + 1, False)
        results = lanes.values[lines["target"], : REST + 1]
        jumps += ((results[:, LOW] < results[:, HIGH]) & is_alive).sum(axis=1)
        fails = is_alive & (lanes.failed_step != op.NEVER) & is_domain[lanes.failed_limit]
        undefined += ((before | _newly_undefined(lanes.values, lines)) & fails).sum(axis=1)
    jumps *= np.isin(lines["operation"], _JUMPS) & blames_jumps
    if not (undefined.any() or jumps.any()):
        return ""
    line = lines[np.argmax(undefined if undefined.any() else jumps)]
    name, block = op.LINES[line["operation"]], " or ".join(model.blocks[line["target"]])
    name = "comparison" if line["operation"] >= op.LESS else name
    name = "division or power" if name == "power" else name
    if undefined.any():
        return f"the {name} in {block} may leave its domain or overflow"
    return f"the {name} in {block} may jump, and both sides must be covered"


def _newly_undefined(values: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """Mark the operations whose results may be undefined although their arguments are not."""
    arguments = values[np.stack([lines["a"], lines["b"]]), LOW : HIGH + 1]
    are_moderate = (np.abs(arguments) < _MODERATE).all(axis=(0, 2))
    return are_moderate & np.isnan(values[lines["target"], REST])
