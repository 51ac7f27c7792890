"""The half-spaces of each limit, mirror images, and the envelope of the starts."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..._problem._covers import Cover, Multipliers, all_fit, cover_of
from ..._problem._limits import Limit
from ..._problem._problem import Problem
from ..._problem._state_moments import StateMoments
from ..._spec._sets import mirrored
from ..._tools._checks import Array


class CoverChoices(NamedTuple):
    """How the limits and the starts are enclosed. Any choices that fit are sound."""

    covers: tuple[Multipliers | None, ...]  # for the first limit of each group
    peaks: tuple[int, ...]  # for each of those, the step whose cover may serve for all
    interest: Array | None  # the envelope is tight along the coordinates for which this is large

    def fit(self, problem: Problem) -> bool:
        """Tell whether the choices are among those that the proof allows."""
        leaders = [problem.limits[i] for i in mirror_groups(problem)]
        interest = np.zeros_like(problem.hull.center) if self.interest is None else self.interest
        if interest.shape != problem.hull.center.shape or not (interest >= 0).all():
            return False
        return all_fit(leaders, self.covers) and len(self.peaks) == len(leaders)


class LimitCovers:
    """What those choices give. Groups go by the index of their first limit."""

    def __init__(self, state: StateMoments, choices: CoverChoices) -> None:
        self.state, self.problem, self.choices = state, state.problem, choices
        self.groups = mirror_groups(self.problem)
        self.envelope = self.problem.hull.envelope(choices.interest)
        self._corners, self._faces = dict[int, Cover](), dict[int, Cover]()
        steps = np.arange(len(state.mean))
        for i, multipliers, peak in zip(self.groups, choices.covers, choices.peaks, strict=True):
            limit = self.problem.limits[i]
            self._corners[i] = self._faces[i] = cover_of(limit, multipliers, steps)
            if limit.region is not None:
                peaks = np.full_like(steps, peak)
                self._faces[i] = cover_of(limit, multipliers, peaks, single=True)

    def cover(self, limit: int, corner: bool) -> Cover:
        """Return each step's two half-spaces, or else one half-space for all steps."""
        return self._corners[limit] if corner else self._faces[limit]


def mirror_groups(problem: Problem) -> dict[int, list[Limit]]:
    """Pair each limit with its mirror image, if the runs are symmetric about 0."""
    hull, groups = problem.hull, dict[int, list[Limit]]()
    symmetric = hull.symmetric and not hull.center.any() and not problem.drive.acts
    for i, limit in enumerate(problem.limits):
        for group in groups.values() if symmetric else ():
            if len(group) == 1 and _mirrored(limit, group[0]):
                group.append(limit)
                break
        else:
            groups[i] = [limit]
    return groups if problem.pace.length == 1 else _alike_at_all_phases(problem, groups)


def _alike_at_all_phases(
    problem: Problem, groups: dict[int, list[Limit]]
) -> dict[int, list[Limit]]:
    """Undo the pairs that only some phases have, so that one key holds all of a limit's terms."""
    keys: dict[str, set[str]] = defaultdict(set)
    for group in groups.values():
        for limit in group:
            keys[limit.names.key].add(group_key(group))
    result: dict[int, list[Limit]] = {}
    for i, group in groups.items():
        if all(len(keys[limit.names.key]) == 1 for limit in group):
            result[i] = group
        else:
            result |= {problem.limits.index(limit): [limit] for limit in group}
    return result


def group_key(group: list[Limit]) -> str:
    """Name a limit, or a limit and its mirror image."""
    names = [limit.names for limit in group]
    if len(group) == 2 and names[0].with_mirror == names[1].with_mirror != "":
        return names[0].with_mirror
    return " and ".join(one.key for one in names)


def _mirrored(one: Limit, other: Limit) -> bool:
    if one.timing != other.timing:
        return False
    if one.region is None or other.region is None:
        return one.region is other.region and one.b == other.b and bool((one.h == -other.h).all())
    return np.array_equal(one.read, other.read) and mirrored(one.region) == other.region
