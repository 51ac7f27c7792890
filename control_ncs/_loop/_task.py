"""A discrete block that acts at other times than the multiples of its period."""

from __future__ import annotations

from typing import Any

import control as ct

from .._network._link import Link, checked_timing
from .._tools import _checks as checks


class Task(checks.Frozen):
    """A discrete block for `interconnect` that starts late, or that acts when a packet arrives.

    At a *tick* it reads its inputs, puts out its result and moves its state. Between ticks it holds
    both, and before its first it puts out 0. A block that ticks at the multiples of its period
    needs no Task.

    Parameters
    ----------
    block : StateSpace, TransferFunction or NonlinearIOSystem
        A discrete or static system. Its period is a multiple of the diagram's ``dt``.
    on : Link or str, optional
        A link or its name. The block ticks at each step at which a fresh packet arrives there,
        within that step. If the block has a period, it must be that of the link.
    offset : float, optional
        In place of `on`, the time of the first tick in seconds, a multiple of ``dt``.

    Examples
    --------
    >>> pd = ct.tf([-6, 5], [1, 0], 0.01, inputs="seen", outputs="command", name="pd")
    >>> ncs.Task(pd, on="up")
    Task(pd, on='up')
    """

    block: Any
    on: str | None
    offset: float

    def __init__(self, block: Any, *, on: Link | str | None = None, offset: float = 0.0) -> None:
        if not isinstance(block, ct.NonlinearIOSystem | ct.TransferFunction):
            remedy = "; a Link takes on= and offset= itself" if isinstance(block, Link) else ""
            raise TypeError(
                f"block must be a python-control system, not a {type(block).__name__}{remedy}"
            )
        offset, on = checked_timing("Task", offset, on)
        self._set(block=block, on=on, offset=offset)

    def __repr__(self) -> str:
        timing = f"offset={self.offset!r}" if self.on is None else f"on={self.on!r}"
        return f"Task({self.block.name}, {timing})"

    def __getstate__(self) -> dict[str, Any]:
        if type(block := self.block) is not ct.StateSpace:
            return vars(self)
        # A StateSpace holds closures, which do not pickle.
        names = {
            "name": block.name,
            "inputs": block.input_labels,
            "outputs": block.output_labels,
            "states": block.state_labels,
        }
        return vars(self) | {"block": ((block.A, block.B, block.C, block.D, block.dt), names)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**state)
        if isinstance(self.block, tuple):
            matrices, names = self.block
            self._set(block=ct.StateSpace(*matrices, remove_useless_states=False, **names))
