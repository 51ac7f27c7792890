"""A jump system and a specification, in the balanced coordinates that the analyses work in."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._jump._dynamics import Dynamics
from .._jump._whitening import in_coordinates
from .._loop._lowering import Controller, Loop
from .._loop._networked import NetworkedSystem
from .._spec._halfspaces import faces, separate
from .._spec._safety import SafetySpec
from .._spec._sets import Box, ConvexSet
from .._tools import _checks as checks
from .._tools._checks import Array


@dataclass(frozen=True, eq=False)
class Limit:
    """One convex piece of the bad region. It lies in the half-space h z >= b.

    An unsafe set keeps its `region`. A face of `safe` or `inputs` is the half-space itself.
    """

    name: str
    h: Array
    b: float
    region: ConvexSet | None = None
    with_mirror: str = ""  # a short name for this limit and its mirror image together


def check_pair(net: NetworkedSystem, spec: SafetySpec) -> None:
    """Refuse a specification that does not fit the network."""
    checks.instance("net", net, NetworkedSystem)
    checks.instance("spec", spec, SafetySpec)
    if spec.initial.dim != net.nstates:
        raise ValueError(
            f"spec has sets of {spec.initial.dim} coordinates and net has {net.nstates} states; "
            "give every state a coordinate, with infinite bounds where there is no limit"
        )
    if spec.inputs is not None and spec.inputs.dim != net.ninputs:
        raise ValueError(
            f"spec.inputs has {spec.inputs.dim} coordinates and net has {net.ninputs} inputs; "
            "give every input a coordinate"
        )
    if spec._input_shifted and net.actuator == "zero":
        raise ValueError(
            "spec was shifted by an input, so actuator='zero' would apply that operating input "
            "and not a physical zero; use actuator='hold', or, if falling back to the operating "
            "input is what you mean, give inputs in deviations and shift only the state"
        )


class Problem:
    """The loop in the state z / scale, whose entries have similar sizes in any units.

    The scales are powers of two, so balancing adds no rounding error.
    """

    def __init__(self, net: NetworkedSystem, controller: Controller, spec: SafetySpec) -> None:
        check_pair(net, spec)
        self.net, self.spec, self.hull, self.horizon = net, spec, spec._hull, spec.horizon
        self.loop = Loop(net, controller, keep_command=spec.inputs is not None)
        raw = self.loop.jump._dynamics
        embed = np.eye(raw.size, net.nstates)
        spread = np.outer(self.hull.center, self.hull.center) + self.hull.envelope()
        self.scale = _typical_sizes(raw, embed @ spread @ embed.T)
        self.dynamics = raw.scaled(self.scale)
        self.embed = embed / self.scale[:, None]  # z[0] = embed x[0]
        self.state = embed.T * self.scale  # x = state z
        self.limits = [
            Limit(f"unsafe[{i}]", h @ self.state, b, region)
            for i, (region, (h, b)) in enumerate(zip(spec.unsafe, spec._separators, strict=True))
        ]
        if spec.safe is not None:
            self.limits += _face_limits("safe", spec.safe, self.state, net.state_labels)
        if spec.inputs is not None:
            self.limits += _face_limits("inputs", spec.inputs, self.command, net.input_labels)

    @property
    def command(self) -> Array:
        """The rows that read the previous step's command from z, if the spec limits it."""
        return self.loop.last_command * self.scale

    @property
    def read(self) -> Array:
        """Whether each entry of z is one that the limits can depend on."""
        return self.state.any(axis=0) | np.any([limit.h for limit in self.limits], axis=0)

    def facing_origin(self, limit: Limit, covariance: Array) -> tuple[Array, float]:
        """Return the half-space h z >= b around a limit that is farthest from 0 in that metric."""
        if limit.region is None:
            return limit.h, limit.b
        metric = self.state @ covariance @ self.state.T
        rows, bounds = separate(limit.region, np.zeros(len(metric)), metric)
        return rows.sum(axis=0) @ self.state, float(bounds.sum())

    def transformed(self, T: Array) -> Problem:
        """Return the problem in the state inv(T) z. Its `scale` and `command` no longer apply."""
        result = copy.copy(self)
        result.dynamics = self.dynamics.transformed(T)
        result.embed = in_coordinates(T, self.embed[None], square=False)[0]
        result.state = self.state @ T
        result.limits = [replace(limit, h=limit.h @ T) for limit in self.limits]
        return result

    @cached_property
    def radius(self) -> float:
        """The mean-square radius."""
        return self.dynamics.radius()


def _face_limits(name: str, region: ConvexSet, read: Array, labels: list[str]) -> list[Limit]:
    limits = []
    for i, (a, b) in enumerate(zip(*faces(region), strict=True)):
        text, both = f"face {i}", ""
        if isinstance(region, Box):
            axis = int(np.flatnonzero(a)[0])
            text = f"{labels[axis]} {'<=' if a[axis] > 0 else '>='} {b * a[axis] + 0:g}"
            both = f"{name}: |{labels[axis]}| <= {b:g}"
        limits.append(Limit(f"{name}: {text}", a @ read, float(b), with_mirror=both))
    return limits


@np.errstate(all="ignore")
def _typical_sizes(dynamics: Dynamics, start: Array) -> Array:
    """Return each state's largest root mean square over the first steps, as a power of two."""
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
