"""How the blocks and links of a diagram join, and in which order its signals follow."""

from __future__ import annotations

import graphlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._network._channel import law_of
from .._network._link import Link
from .._tools import _checks as checks
from .._tools._checks import Array
from ._blocks import CONTINUOUS, DISCRETE, Block, feedthrough, may_read_time, title_of
from ._clocks import Clocks
from ._controller import Controller

MAX_LINKS = 100


class AlgebraicLoopError(ValueError):
    """Some signals depend on each other within a step."""


class Noise(NamedTuple):
    """Signals that are Gaussian noise, with their covariance or their intensity."""

    names: tuple[str, ...]
    matrix: Array


class Stage(NamedTuple):
    """Some outputs of one block or link, all of which follow from earlier stages."""

    source: Block | Link
    rows: list[int]


@dataclass(frozen=True, eq=False)
class Circuit:
    """The content of a diagram. Making one checks it."""

    blocks: tuple[Block, ...]
    links: tuple[Link, ...]
    dt: float
    inputs: tuple[str, ...]
    noise: tuple[Noise, ...]
    white_noise: tuple[Noise, ...]
    # Nonlinear continuous blocks take this many Runge-Kutta steps per step, unless the solver
    # adapts. White noise is held over each of them; with 0, the wiring chooses.
    substeps: int = 0
    adapts: bool = True
    # A NetworkedSystem and its controller, if they close the loop around the one block.
    feedback: tuple[Any, Controller] | None = None

    def __post_init__(self) -> None:
        if self.feedback is not None:  # its wiring checks it
            return
        checks.whole("the number of links", len(self.links), 0, MAX_LINKS)
        for kind, names in [
            ("blocks", [block.name for block in self.blocks]),
            ("links", [link.name for link in self.links]),
        ]:
            for name in (one for one in names if names.count(one) > 1):
                raise ValueError(f"two {kind} are named '{name}'; give each a name= of its own")
        self._check_sources()
        _ = self.clocks  # making them checks the timing
        self._check_white_noise()

    @property
    def parts(self) -> list[Block | Link]:
        """The blocks, and then the links."""
        return [*self.blocks, *self.links]

    @cached_property
    def clocks(self) -> Clocks:
        """When each part acts."""
        return Clocks(self.blocks, self.links, self.dt)

    @property
    def outputs(self) -> list[str]:
        """The signals that blocks and links put out."""
        if self.feedback is not None:
            (plant,), (_, downlink) = self.blocks, self.links
            return [*plant.outputs, *downlink.inputs, *downlink.outputs]
        return [name for part in self.parts for name in part.outputs]

    @property
    def noise_names(self) -> list[str]:
        """The signals that are noise at each step."""
        return [name for group in self.noise for name in group.names]

    @property
    def white_names(self) -> list[str]:
        """The signals that are white noise in continuous time."""
        return [name for group in self.white_noise for name in group.names]

    @property
    def nonlinear(self) -> list[Block]:
        """The blocks that have functions or records in place of matrices."""
        return [block for block in self.blocks if block.model is None]

    def _check_sources(self) -> None:
        sources: dict[str, str] = {}
        for owner, names in [
            *((title_of(part), part.outputs) for part in self.parts),
            ("inputs", self.inputs),
            ("noise", self.noise_names),
            ("noise_intensity", self.white_names),
        ]:
            for name in names:
                if name in sources:
                    raise ValueError(
                        f"the signal '{name}' has two sources, {sources[name]} and {owner}; rename "
                        "one, and add them with control.summing_junction if that is meant"
                    )
                sources[name] = owner
        for name in (one for one in sources if "." in one):
            raise ValueError(f"the signal '{name}' has a dot, which is kept for states; rename it")
        for part in self.parts:
            for name in (one for one in part.inputs if one not in sources):
                others = [one for one in sources if one not in part.outputs]
                raise ValueError(
                    f"the input '{name}' of {title_of(part)} has no source; list it in inputs, "
                    "noise or noise_intensity, or correct its name: "
                    f"{checks.suggestion(name, others)}"
                )
        read = [name for part in self.parts for name in part.inputs]
        for name in (*self.inputs, *self.noise_names, *self.white_names):
            checks.known_name(sources[name], name, read, "input of any block or link")

    @cached_property
    def _order(self) -> tuple[dict[str, list[str]], list[list[str]]]:
        """Return what each output reads within the step, and the outputs level by level."""
        # A block without a record is taken to read all its inputs, unless that closes a loop.
        probed: set[str] = set()
        while True:
            reads = dict(pair for part in self.parts for pair in _reads(part, part.name in probed))
            try:
                return reads, list(_levels(reads))
            except graphlib.CycleError as error:
                cycle = error.args[1]
            doubtful = {one.name for one in self.nonlinear if set(one.outputs) & set(cycle)}
            if doubtful <= probed:
                raise AlgebraicLoopError(
                    f"the signals {' -> '.join(cycle)} form an algebraic loop; break it with a "
                    "link that has a delay, or with a block that has no direct feedthrough"
                )
            probed |= doubtful

    @property
    def reads(self) -> dict[str, list[str]]:
        """For each output, the signals that it depends on within the step."""
        return self._order[0]

    @cached_property
    def stages(self) -> list[Stage]:
        """The outputs in an order in which they can be computed."""
        stages = []
        for level in map(set, self._order[1]):
            for part in self.parts:
                if rows := [i for i, name in enumerate(part.outputs) if name in level]:
                    stages.append(Stage(part, rows))
        return stages

    @cached_property
    def flowing(self) -> list[tuple[Block, list[int]]]:
        """The stages whose signals vary between samples and move a continuous state."""
        varying, unsampled = set(self.white_names), self._unsampled_stages()
        for block, rows in unsampled:
            varies_itself = block.timing == CONTINUOUS or may_read_time(block)
            for name in (block.outputs[i] for i in rows):
                if varies_itself or varying & set(self.reads[name]):
                    varying.add(name)
        needed = {name for one in self.blocks if one.timing == CONTINUOUS for name in one.inputs}
        result = []
        for block, rows in reversed(unsampled):
            if rows := [i for i in rows if block.outputs[i] in needed & varying]:
                result.append((block, rows))
                needed.update(*(self.reads[block.outputs[i]] for i in rows))
        return result[::-1]

    def _unsampled_stages(self) -> list[tuple[Block, list[int]]]:
        return [
            (part, rows)
            for part, rows in self.stages
            if isinstance(part, Block) and part.timing != DISCRETE
        ]

    def continuous_loops(self) -> list[list[str]]:
        """Return the blocks of each feedback loop that is closed without sampling."""
        blocks = [block for block in self.blocks if block.timing != DISCRETE]
        if not blocks:
            return []
        feeds = np.array([[bool({*a.outputs} & {*b.inputs}) for b in blocks] for a in blocks])
        count, group = connected_components(feeds, connection="strong")
        loops = [np.flatnonzero(group == i) for i in range(count)]
        return [
            [blocks[i].name for i in members]
            for members in loops
            if feeds[np.ix_(members, members)].any()
            and any(blocks[i].timing == CONTINUOUS for i in members)
        ]

    def _check_white_noise(self) -> None:
        """White noise has no value at an instant, so it may only drive continuous states."""
        white, reads = set(self.white_names), self.reads
        for part in self.parts:
            for name in white & set(part.inputs):
                if isinstance(part, Block) and part.timing == CONTINUOUS:
                    direct = reads if part.model is not None else dict(_reads(part, probe=True))
                    reached = [one for one in part.outputs if name in direct[one]]
                else:
                    reached = list(part.outputs)
                if reached:
                    raise ValueError(
                        f"the white noise '{name}' feeds through {title_of(part)} to the signal "
                        f"'{reached[0]}', whose variance would be infinite; feed it to a "
                        "continuous block with D = 0, or give its variance per step in noise="
                    )


def _reads(part: Block | Link, probe: bool) -> Iterator[tuple[str, list[str]]]:
    """Yield each output with the inputs that reach it within the step."""
    if isinstance(part, Link):
        same_signal = np.tile(np.eye(len(part.outputs), dtype=bool), part.plan or 1)
        direct = same_signal & (law_of(part.channel).played_out().shortest == 0)
    else:
        direct = feedthrough(part, probe)
    for name, row in zip(part.outputs, direct, strict=True):
        yield name, [part.inputs[j] for j in np.flatnonzero(row)]


def _levels(reads: dict[str, list[str]]) -> Iterable[list[str]]:
    sorter = graphlib.TopologicalSorter(reads)
    sorter.prepare()
    while ready := sorter.get_ready():
        yield list(ready)
        sorter.done(*ready)
