"""A jump system and limits on it, in the balanced coordinates that the analyses work in."""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from .._jump._dynamics import Dynamics
from .._spec._halfspaces import faces
from .._spec._hull import Hull
from .._spec._named import Rule
from .._tools._balls import full_precision, inverse, rounded, times
from .._tools._checks import Array, Indices
from ._drive import Drive
from ._limits import Limit, piece_names
from ._pace import Pace


class Modes(NamedTuple):
    """z[k+1] = A z[k] + B e[k] + G w[k], in floats or balls, with standard normal noise w."""

    A: Array  # one matrix for each distinct step, as are B and G
    B: Array
    G: Array
    step_of_mode: Indices
    transition: Array
    stationary: Array


@dataclass(frozen=True, eq=False)
class Watched:
    """A rule on the signals `read z`. See Limit for the lag and the range of steps.

    No bound judges z[0]. Whoever poses a rule that holds there proves that the starts are clear.
    """

    rule: Rule
    read: Array
    lag: int
    first: int = 1
    last: int | None = None
    # Follows the rule's names. By default it is the range, if the rule's names have another too.
    suffix: str | None = None


class Problem:
    """The loop in the state z / scale, whose entries have similar sizes in any units.

    The scales are powers of two, and each matrix is rounded once, in its final coordinates.
    """

    dynamics: Dynamics
    drive: Drive
    embed: Array  # z[0] = embed x, for x in the hull
    limits: list[Limit]
    watched: list[Watched]

    @full_precision()
    def __init__(
        self,
        modes: Modes,
        starts: tuple[Hull, Indices],
        inputs: Array,
        watched: Sequence[Watched],
        steps: int,
        always_read: int = 0,
        scale: Array | None = None,
        pace: Pace | None = None,
        start_factor: float = 1.0,
        half_widths: Array | float = 0.0,
    ) -> None:
        """`starts` gives the entries of z that the hull describes; the others start at 0.

        `inputs` and `half_widths` are those of a Drive. The first `always_read` entries of z count
        as read. The `scale` is found from the loop unless it is given. The modes start from their
        stationary law, and every bound must be multiplied by `start_factor` for the real start.
        """
        self.hull, entries = starts
        self.pace, self.start_factor = pace or Pace(1, steps), start_factor
        self.steps, self.horizon = steps, steps + max(one.lag for one in watched)
        A, B, G = (M.astype(float)[modes.step_of_mode] for M in modes[:3])
        self.dynamics = Dynamics.from_chain(A, G, modes.transition, modes.stationary)
        embed = np.eye(self.dynamics.size)[:, entries]
        spread = np.outer(self.hull.center, self.hull.center) + self.hull.envelope()
        self.drive = Drive(B, inputs, half_widths)
        if scale is None:
            scale = _typical_sizes(self.dynamics, self.drive, embed @ spread @ embed.T)
        self.scale = scale
        A, B, G = (M / scale[:, None] for M in (modes.A * scale, modes.B, modes.G))
        self._unrounded = modes._replace(A=A, B=B, G=G), embed / scale[:, None]
        self._unrounded_watched = [
            replace(one, read=one.read * scale, first=max(one.first, 1), suffix=suffix)
            for one, suffix in zip(watched, _suffixes(watched), strict=True)
        ]
        self._always_read = np.arange(len(scale)) < always_read
        self._round(*self._unrounded, self._unrounded_watched)

    def _round(self, modes: Modes, embed: Array, watched: list[Watched]) -> None:
        A, B, G = (rounded(M)[modes.step_of_mode] for M in modes[:3])
        self.dynamics, self.drive = replace(self.dynamics, A=A, G=G), replace(self.drive, B=B)
        self.embed = rounded(embed)
        self.watched = [replace(one, read=rounded(one.read)) for one in watched]
        self.limits = [limit for i, one in enumerate(watched) for limit in _limits(i, one)]

    @full_precision()
    def transformed(self, T: Array) -> Problem:
        """Return the balanced problem in the state inv(T) z, for a lower triangular T."""
        (modes, embed), back, result = self._unrounded, inverse(T), copy.copy(self)
        A, B, G = (np.array([times(back, M) for M in stack]) for stack in modes[:3])
        result._round(
            modes._replace(A=np.array([times(M, T) for M in A]), B=B, G=G),
            times(back, embed),
            [replace(one, read=times(one.read, T)) for one in self._unrounded_watched],
        )
        return result

    @full_precision()
    def trimmed(self) -> Problem:
        """Return the problem without the entries of z that no limit ever depends on."""
        kept = np.union1d(self.influential, np.flatnonzero(self.read))
        (modes, embed), result = self._unrounded, copy.copy(self)
        vars(result).pop("radius", None)
        A, B, G = modes.A[:, kept][:, :, kept], modes.B[:, kept], modes.G[:, kept]
        result._unrounded = modes._replace(A=A, B=B, G=G), embed[kept]
        result._unrounded_watched = [
            replace(one, read=one.read[:, kept]) for one in self._unrounded_watched
        ]
        result.scale, result._always_read = self.scale[kept], self._always_read[kept]
        result._round(*result._unrounded, result._unrounded_watched)
        return result

    def until(self, steps: int) -> Problem:
        """Return the same problem over another number of steps."""
        result = copy.copy(self)
        result.steps, result.horizon = steps, steps + self.horizon - self.steps
        return result

    @property
    def read(self) -> Array:
        """Whether each entry of z is one that the limits can depend on."""
        return self._always_read | np.vstack([limit.read for limit in self.limits]).any(axis=0)

    @property
    def influential(self) -> Indices:
        """The entries of z that some limit depends on, one step later or more; all, if none."""
        coupled = np.asarray(self.dynamics.A.any(axis=0))
        kept = np.asarray(coupled[self.read].any(axis=0))
        while (wider := kept | coupled[kept].any(axis=0)).sum() > kept.sum():
            kept = wider
        return np.flatnonzero(kept) if kept.any() else np.arange(len(kept))

    def last_step(self, limit: Limit) -> int:
        """Return the last k at which z[k] must keep clear of a limit. The first is 1."""
        return self.steps + limit.lag

    def steps_of(self, limit: Limit | Watched) -> range:
        """Return the k, within the horizon, at which z[k] must keep clear. There may be none."""
        end = self.steps + limit.lag
        return range(limit.first, 1 + (end if limit.last is None else min(limit.last, end)))

    def is_steady_after(self, step: int) -> bool:
        """Tell whether the later steps have a rate: they have limits, and none of those ends."""
        lasting = [one for one in self.limits if one.last is None]
        ending = [one for one in self.limits if one.last is not None and one.last >= one.first]
        have_begun = all(self.steps_of(one) for one in lasting)
        have_ended = all((one.last or 0) <= step + one.lag for one in ending)
        return bool(lasting) and have_begun and have_ended

    @cached_property
    def radius(self) -> float:
        """The mean-square radius."""
        return self.dynamics.radius()


def _suffixes(watched: Sequence[Watched]) -> list[str]:
    """Return the words that keep apart the names of equal limits with different ranges."""
    keys = [[names.key for names in piece_names(one.rule)] for one in watched]
    ranges = defaultdict(set)
    for one, own in zip(watched, keys, strict=True):
        for key in own:
            ranges[key].add((max(one.first, 1), one.last))
    result = []
    for one, own in zip(watched, keys, strict=True):
        words = f" from step {max(one.first - one.lag, 0)}"
        if one.last is not None:
            words += f" to {one.last - one.lag}"
        is_shared = any(len(ranges[key]) > 1 for key in own)
        result.append(one.suffix if one.suffix is not None else words if is_shared else "")
    return result


def _limits(index: int, watched: Watched) -> list[Limit]:
    rule, read = watched.rule, watched.read
    names = [one.followed_by(watched.suffix or "") for one in piece_names(rule)]
    limit = partial(Limit, lag=watched.lag, first=watched.first, last=watched.last)
    if rule.forbidden:
        return [limit(names[0], index, rounded(read), region=rule.region)]
    normals, bounds = faces(rule.region)
    pieces = zip(names, rounded(times(normals, read)), bounds, strict=True)
    return [limit(name, index, h[None], float(b)) for name, h, b in pieces]


@np.errstate(all="ignore")
def _typical_sizes(dynamics: Dynamics, drive: Drive, start: Array) -> Array:
    """Return each state's largest root mean square over the first steps, as a power of two."""
    if drive.acts or drive.has_bounded:  # each input counts as noise of its largest size
        G = np.concatenate([dynamics.G, drive.largest_pushes()], axis=2)
        dynamics = replace(dynamics, G=G)
    history = dynamics.moments(np.zeros(dynamics.size), start, min(dynamics.size, 30) + 10)
    squares = np.array([np.diag(second) for _, second in history])
    sizes = np.sqrt(np.where(np.abs(squares) < 1e100, np.abs(squares), 0).max(axis=0))
    # States that nothing has excited yet take their size from those that they are coupled to.
    coupling = np.abs(dynamics.A).max(axis=0)
    while not sizes.all():
        fed = (coupling * sizes).max(axis=1)
        feeding = 1 / (coupling / np.where(sizes > 0, sizes, np.inf)[:, None]).max(axis=0)
        guess = np.where(fed > 0, fed, np.where(np.isfinite(feeding), feeding, 0)) * (sizes == 0)
        if not guess.any():
            guess[np.argmin(sizes)] = 1
        sizes = sizes + guess
    return 2.0 ** np.round(np.log2(np.clip(sizes, 1e-100, 1e100)))
