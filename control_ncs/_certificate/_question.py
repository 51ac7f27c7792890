"""A loop and a specification, in the forms that the kinds of bound ask for."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

from .._bounds._kind import Kind, RunCounter
from .._loop._closed import Closed
from .._loop._posing import moment_work, pose_precisely
from .._loop._preparation import certifiable
from .._problem._problem import Problem
from .._simulation.compiled import from_every_start
from .._simulation.enclosed import enclosed_runs
from .._spec._exogenous import Bounded, changes_after
from .._spec._safety import SafetySpec
from .._tools._checks import SizeError


@dataclass
class LoopQuestion:
    """`version` is the format of a saved certificate that is being checked."""

    loop: Closed
    spec: SafetySpec
    version: int | None = None

    def __post_init__(self) -> None:
        if self.version is None:  # a certificate holds its loop's functions as recorded
            self.loop = certifiable(self.loop, self.spec)

    def obstacle_to(self, kind: Kind) -> str:
        """Say what a kind of proof cannot cover, with a remedy, or return an empty string."""
        if not kind.is_proof:
            return ""
        try:
            self.loop.require_linear("a proof")
        except ValueError as refusal:
            return str(refusal)
        for name, one in self.spec.exogenous.items():
            if isinstance(one, Bounded) and one.low < one.high and not kind.covers_bounded:
                return (
                    f"the input '{name}' is Bounded, which of the proofs only the moment bound "
                    "covers; leave method out"
                )
        return ""

    @cached_property
    def problem(self) -> Problem:
        """The jump system and its limits."""
        return pose_precisely(self.loop, self.spec, self.version)

    @property
    def period(self) -> float | None:
        """The seconds that a step takes, or None if no rate per hour may be stated."""
        # No bound reads an input beyond the horizon, so an hour may hold an unseen change.
        inputs, dt = self.spec.exogenous.values(), self.loop.net.dt
        is_unseen = any(changes_after(one, self.spec.horizon) for one in inputs)
        return None if dt is True or is_unseen else float(dt)

    @cached_property
    def simulator(self) -> RunCounter:
        """Runs of the loop, for which no modes are listed."""
        has_bounded = any(isinstance(one, Bounded) for one in self.spec.exogenous.values())
        if has_bounded or not self.loop.is_linear:
            return enclosed_runs(self.loop, self.spec, self.version)
        return from_every_start(self.loop, self.spec, self.version)

    @cached_property
    def moment_work(self) -> float:
        """About modes times states cubed, which is known long before the problem is."""
        try:
            return moment_work(self.loop, self.spec)
        except SizeError:  # which can take a second to find out
            return math.inf
