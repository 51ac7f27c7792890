"""A channel as a block of a diagram."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from .._tools import _checks as checks
from ._channel import Channel


class Link(checks.Frozen):
    """A network link as a block for `interconnect`.

    It sends its inputs in one packet, and puts out the newest packet that has arrived. A delay of
    0 arrives within the step. It starts empty, holding 0.

    Without `period` or `on`, it sends whenever the discrete block that makes all its inputs ticks.
    If there is no such block it sends at every step, unless the diagram has a slower part; then it
    must be told. Delays count the diagram's steps, while losses and bursts count packets.

    Parameters
    ----------
    channel : Channel
        The delay and the loss. Links are independent of each other, also if they have the same
        channel.
    inputs : str or list of str
        The signals that are sent. As in `control.interconnect`, ``'y'`` can stand for ``'y[0]'``,
        ``'y[1]'`` and so on.
    outputs : str or list of str
        The names of the same signals at the receiver.
    missing : {'hold', 'zero'}, optional
        What is put out once the newest packet is used up: its last value, or zero. Without a plan,
        it lasts for one period from its arrival.
    name : str, optional
        The link's name, by default its first input and output, as in ``'command_to_throttle'``.
    period, offset : float, optional
        It sends at the time `offset`, and then every `period`. Both are in seconds, and are
        multiples of the diagram's ``dt``.
    on : Link or str, optional
        In their place, another link or its name. It sends whenever a fresh packet arrives there.
    plan : int, optional
        The number of periods for which each packet carries values. `inputs` then lists all outputs
        for the period in which the packet is sent, then all for the next, and so on.

    Examples
    --------
    >>> ncs.Link(ncs.Channel(1, 0.05), inputs="command", outputs="throttle").name
    'command_to_throttle'
    >>> wifi = ncs.Link(ncs.Channel(loss=0.1), ["c0", "c1", "c2"], "u", period=0.01, plan=3)
    """

    channel: Channel
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    missing: str
    name: str
    period: float | None = None
    offset: float = 0.0
    on: str | None = None
    plan: int | None = None

    def __init__(
        self,
        channel: Channel,
        inputs: str | Iterable[str],
        outputs: str | Iterable[str],
        *,
        missing: str = "hold",
        name: str | None = None,
        period: float | None = None,
        offset: float = 0.0,
        on: Link | str | None = None,
        plan: int | None = None,
    ) -> None:
        checks.instance("channel", channel, Channel)
        sent, received = checks.names("inputs", inputs), checks.names("outputs", outputs)
        if plan is not None:
            plan = checks.whole("plan", plan, 1, remedy="; it counts the periods of a packet")
            if not sent or len(sent) != plan * len(received):
                raise ValueError(
                    f"a Link with plan={plan} needs {plan} inputs for each output, first all for "
                    f"one period and then all for the next; got inputs={sent} and "
                    f"outputs={received}"
                )
        elif not sent or len(sent) != len(received):
            raise ValueError(
                f"a Link needs one output for each input, and at least one; got inputs={sent} and "
                f"outputs={received}; for a packet with values for several periods, give plan="
            )
        for label in set(sent) & set(received):
            raise ValueError(
                f"'{label}' is among both the inputs and the outputs of the Link; give the "
                f"received signal a name of its own, such as '{label}_seen'"
            )
        if name is not None and not (isinstance(name, str) and name):
            raise TypeError(f"name must be a string that is not empty; got {name!r:.80}")
        offset, on = checked_timing("Link", offset, on)
        if period is not None:
            period = checks.positive("period", period)
            if on is not None:
                raise ValueError(f"a Link with on='{on}' has that link's period; leave period out")
        self._set(period=period, offset=offset, on=on, plan=plan)
        self._set(
            channel=channel,
            inputs=sent,
            outputs=received,
            missing=checks.choice("missing", missing, ("hold", "zero")),
            name=name or f"{sent[0]}_to_{received[0]}",
        )

    def _key(self) -> tuple[Any, ...]:
        return self.channel, *link_arguments(self).items()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Link) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        given = link_arguments(self) | {"inputs": list(self.inputs), "outputs": list(self.outputs)}
        return f"Link({self.channel!r}, {', '.join(f'{k}={v!r}' for k, v in given.items())})"


def link_arguments(link: Link) -> dict[str, Any]:
    """Return a link's arguments, apart from the channel and from timing that is not used."""
    always = {name: getattr(link, name) for name in ("inputs", "outputs", "missing", "name")}
    timing = {name: getattr(link, name) for name in ("period", "offset", "on", "plan")}
    return always | {name: value for name, value in timing.items() if value}


def checked_timing(kind: str, offset: Any, on: Any) -> tuple[float, str | None]:
    """Check the arguments that a Link and a Task share. Return the offset, and the link's name."""
    offset = checks.number("offset", offset)
    if offset < 0:
        raise ValueError(f"offset is {offset:g}, before the start; give a time of 0 or more")
    name = on.name if isinstance(on, Link) else on
    if name is not None and not (isinstance(name, str) and name):
        raise TypeError(f"on must be a Link or its name; got {on!r:.80}")
    if name is not None and offset:
        raise ValueError(
            f"a {kind} with on='{name}' acts when a packet arrives, so it has no offset; leave "
            "offset out, and add any time to compute to the delay of the next link"
        )
    return offset, name
