"""Starts that are given in several sets, each for some of the states."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from .._tools._checks import Array
from ._hull import Hull, hull_of
from ._named import Rule, joined_boxes
from ._rational import EPS
from ._sets import Box


class _ProductHull(Hull):
    def __init__(self, parts: Sequence[Hull]) -> None:
        self.parts, self.symmetric = parts, all(part.symmetric for part in parts)
        self.center = np.concatenate([part.center for part in parts])
        edges = np.cumsum([0, *(len(part.center) for part in parts)])
        self.places = [*map(slice, edges[:-1], edges[1:])]

    def farthest(self, rows: Array) -> Array:
        pairs = zip(self.parts, self.places, strict=True)
        return np.concatenate([part.farthest(rows[..., place]) for part, place in pairs], axis=-1)

    def envelope(self, interest: Array | None = None) -> Array:
        # By Cauchy-Schwarz, (a + b + ...)^2 is at most the number of terms times a^2 + b^2 + ...
        blocks = [
            part.envelope(None if interest is None else interest[place])
            for part, place in zip(self.parts, self.places, strict=True)
        ]
        return block_diag(*blocks) * sum(block.any() for block in blocks)

    def quadratic(self, P: Array) -> float:
        pairs = zip(self.parts, self.places, strict=True)
        norms = [np.sqrt(max(part.quadratic(P[place, place]), 0)) for part, place in pairs]
        return float(sum(norms) ** 2 * (1 + 4 * len(norms) * EPS))


def joint_hull(rules: Sequence[Rule]) -> tuple[Hull, list[str]]:
    """Return the hull of all the sets together, and the names of its coordinates."""
    boxes = [rule for rule in rules if isinstance(rule.region, Box)]
    others = [rule for rule in rules if not isinstance(rule.region, Box)]
    regions = [rule.region for rule in others]
    if boxes:
        regions.append(joined_boxes([one.region for one in boxes if isinstance(one.region, Box)]))
    parts = [hull_of(region) for region in regions]
    labels = [label for rule in (*others, *boxes) for label in rule.labels]
    return parts[0] if len(parts) == 1 else _ProductHull(parts), labels
