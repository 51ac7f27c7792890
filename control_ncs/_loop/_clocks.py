"""When each part of a diagram acts: from the user's seconds and names to clocks in steps."""

from __future__ import annotations

import math
from collections.abc import Sequence

from .._network._link import Link
from .._network._schedule import EVERY_STEP, Clock
from .._tools import _checks as checks
from ._blocks import DISCRETE, Block, Part, title_of

MAX_PERIOD = 1_000_000  # steps, for an offset too


class Clocks:
    """The clock of each discrete block and of each link. Making them checks the timing."""

    def __init__(self, blocks: Sequence[Block], links: Sequence[Link], dt: float) -> None:
        self._blocks = [block for block in blocks if block.timing == DISCRETE]
        self._links, self._dt = list(links), dt
        self._found: dict[str, Clock] = {}  # by the part's title
        self._asking: list[Part] = []  # each of these waits for the clock of the next
        self._parts: list[Part] = [*self._blocks, *self._links]
        for part in self._parts:
            self.of(part)

    def of(self, part: Part) -> Clock:
        """Return a part's clock. A block that is not discrete has values at every step."""
        if isinstance(part, Block) and part.timing != DISCRETE:
            return EVERY_STEP
        if (title := title_of(part)) not in self._found:
            self._refuse_circle(part)
            self._asking.append(part)
            self._found[title] = self._clock(part)
            self._asking.pop()
        return self._found[title]

    def _refuse_circle(self, part: Part) -> None:
        titles = [*map(title_of, self._asking)]
        if (title := title_of(part)) in titles:
            circle = " waits for ".join([*titles[titles.index(title) :], title])
            raise ValueError(
                f"the triggers form a circle, so none of them ever acts: {circle}; give one of "
                "these parts a period in place of its trigger"
            )

    def _clock(self, part: Part) -> Clock:
        if part.on is not None:
            return self._triggered(part)
        offset = self._steps(part, "offset", part.offset)
        if part.period is not None:
            return Clock(self._steps(part, "period", part.period), offset)
        if isinstance(part, Block):
            return Clock(1, offset)
        followed = self._clock_of_source(part)
        return Clock(followed.period, offset) if offset else followed

    def _triggered(self, part: Part) -> Clock:
        names = [link.name for link in self._links]
        name = checks.known_name(f"on= of {title_of(part)}", part.on, names, "link of the diagram")
        clock = self.of(self._links[names.index(name)])
        period = clock.period * self._dt
        if part.period is not None and not math.isclose(part.period, period, rel_tol=1e-9):
            raise ValueError(
                f"{title_of(part)} has the period {part.period:g}, but it acts on the link "
                f"'{name}', which sends every {period:g} s; give both the same period"
            )
        return clock._replace(trigger=names.index(name))

    def _clock_of_source(self, link: Link) -> Clock:
        """Return the clock of a link that was not told when to send."""
        for block in self._blocks:
            if set(link.inputs) <= set(block.outputs):
                return self.of(block)
        for part in self._parts:
            if part.period is not None and self._steps(part, "period", part.period) > 1:
                raise ValueError(
                    f"{title_of(link)} does not say when it sends, and no one discrete block makes "
                    f"all its inputs, while {title_of(part)} has the period {part.period:g}; give "
                    f"the link period= or on=, such as period={self._dt:g} for every step"
                )
        return EVERY_STEP

    def _steps(self, part: Part, what: str, seconds: float) -> int:
        steps = seconds / self._dt
        if steps > MAX_PERIOD + 0.5:
            raise checks.SizeError(
                f"{title_of(part)} has the {what} {seconds:g}, which is {steps:.3g} steps of "
                f"dt={self._dt:g}, above the limit of {MAX_PERIOD:,}; choose a larger dt"
            )
        if not math.isclose(steps, round(steps), rel_tol=1e-9):
            raise ValueError(
                f"{title_of(part)} has the {what} {seconds:.12g}, which is no multiple of the "
                f"diagram's dt={self._dt:.12g}; choose a dt that divides every period and offset, "
                f"or change that {what}"
            )
        return round(steps)
