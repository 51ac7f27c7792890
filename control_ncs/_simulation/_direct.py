"""Monte Carlo on a loop's own equations, for nonlinear blocks and for links with too many modes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._loop._binding import Binding
from .._loop._closed import Closed
from .._loop._wiring import Wiring
from .._spec._halfspaces import faces
from .._spec._named import Rule
from .._spec._sets import Ellipsoid, factor_of, holds
from .._tools._checks import Array, Indices
from ._stepping import draw_chance, run_steps

_BATCH_ENTRIES = 4_000_000
_MOST_CANDIDATES = 32


@dataclass(frozen=True, eq=False)
class DirectSampler:
    """Runs from one start, with given numbers for the unknown constants."""

    loop: Closed
    rules: list[tuple[Rule, Indices]]
    steps: int
    start: Array  # the loop's first states
    inputs: Array  # (steps, inputs)

    @classmethod
    def of(cls, loop: Closed, binding: Binding, point: Array, unknowns: Array) -> DirectSampler:
        """`point` is in the coordinates of the binding's hull."""
        start, inputs = point[np.argsort(binding.entries)], binding.inputs @ np.append(1, unknowns)
        return cls(loop, binding.rules, binding.spec.horizon, start, inputs)

    def _signals(
        self, wiring: Wiring, runs: int, rng: np.random.Generator
    ) -> Iterator[tuple[int, int, Array]]:
        """Yield (the step at which it counts, the rule, its signals with a row for each run)."""
        chance = draw_chance(wiring, runs, self.steps + 1, rng)
        start = self.start[None, : len(wiring.groups["state"])]
        for k, (values, _) in enumerate(run_steps(wiring, start, self.inputs, chance)):
            for i, (rule, slots) in enumerate(self.rules):
                if (step := k + (rule.title == "inputs")) <= self.steps:
                    yield step, i, values[slots].T

    def violations(self, runs: int, seed: np.random.SeedSequence) -> Indices:
        """Count the independent runs that have violated by each step. NaN is a violation."""
        wiring, rng = self.loop.wire(), np.random.default_rng(seed)
        per_run = (self.steps + 1) * (len(wiring.noises) + 2 * len(wiring.links)) + wiring.size
        batch, counts = max(1, _BATCH_ENTRIES // per_run), np.zeros(self.steps + 2, dtype=np.intp)
        for size in np.diff([*range(0, runs, batch), runs]):
            first = np.full(size, self.steps + 1)
            for step, i, signals in self._signals(wiring, size, rng):
                rule = self.rules[i][0]
                with np.errstate(all="ignore"):
                    bad = holds(rule.region, signals) == rule.forbidden
                bad |= np.isnan(signals).any(axis=1)
                first[bad] = np.minimum(first[bad], step)
            counts += np.bincount(first, minlength=len(counts))
        return counts[:-1].cumsum()

    @np.errstate(all="ignore")
    def danger(self, runs: int) -> float:
        """Say how near a few runs come to a limit, in deviations of their nearest approach."""
        deepest: dict[int, Array] = {}
        for _, i, signals in self._signals(self.loop.wire(), runs, np.random.default_rng(0)):
            depth = np.nan_to_num(depths(self.rules[i][0], signals), nan=1e100)
            deepest[i] = np.maximum(deepest.get(i, depth), depth).clip(max=1e100)
        nearest = np.hstack(list(deepest.values()))
        mean = nearest.mean(axis=0)
        return float(np.max(mean / (nearest.std(axis=0) + 0.01 * np.abs(mean) + 1e-300)))


def depths(rule: Rule, signals: Array) -> Array:
    """Return how deep each run is in each convex piece of the bad region; negative if outside."""
    region = rule.region
    if isinstance(region, Ellipsoid):
        whitened = (signals - region.center) @ factor_of(region).inverse.T
        outside = np.linalg.norm(whitened, axis=1, keepdims=True) - 1
    else:
        normals, bounds = faces(region)
        outside = signals @ normals.T - bounds
    return -outside.max(axis=1, keepdims=True, initial=-1e100) if rule.forbidden else outside


def bad_choice(
    loop: Closed, binding: Binding, point: Array | None, runs: int
) -> tuple[Array, Array]:
    """Return the extreme start and constants whose trial runs come nearest to a limit.

    From the centre, it moves to the better end of one coordinate after the other.
    """
    hull, count = binding.hull, binding.inputs.shape[2] - 1
    widths = np.sqrt(np.diag(hull.envelope())) * (point is None)
    direction = np.zeros(len(widths) + count)

    def choice(toward: Array) -> tuple[Array, Array]:
        rows, unknowns = np.split(toward, [len(widths)])
        extreme = hull.center + hull.farthest(rows / np.where(widths > 0, widths, 1))
        return extreme if point is None else point, unknowns

    # The constants come first, since they tend to matter more than the start.
    free = [*range(len(widths), len(direction)), *np.flatnonzero(widths)]
    direction[: len(widths)][widths > 0] = 1
    for i in free[: _MOST_CANDIDATES // 2]:
        ends = [np.where(np.arange(len(direction)) == i, end, direction) for end in (1, -1)]
        direction = max(
            ends, key=lambda d: DirectSampler.of(loop, binding, *choice(d)).danger(runs)
        )
    return choice(direction)
