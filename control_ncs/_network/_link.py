"""A channel as a block of a diagram."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from .._tools import _checks as checks
from ._channel import Channel


class Link(checks.Frozen):
    """A network link as a block for `interconnect`.

    At every step it sends its inputs in one packet, and puts out the newest packet that has
    arrived. A delay of 0 arrives within the step. It starts empty, holding 0.

    Parameters
    ----------
    channel : Channel
        The delay and the loss. Links are independent of each other, also if they have the same
        channel.
    inputs : str or list of str
        The signals that are sent.
    outputs : str or list of str
        The names of the same signals at the receiver.
    missing : {'hold', 'zero'}, optional
        What is put out at a step with no fresh packet: the previous value, or zero.
    name : str, optional
        The link's name, by default its first input and output, as in ``'command_to_throttle'``.

    Examples
    --------
    >>> ncs.Link(ncs.Channel(1, 0.05), inputs="command", outputs="throttle").name
    'command_to_throttle'
    """

    channel: Channel
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    missing: str
    name: str

    def __init__(
        self,
        channel: Channel,
        inputs: str | Iterable[str],
        outputs: str | Iterable[str],
        *,
        missing: str = "hold",
        name: str | None = None,
    ) -> None:
        checks.instance("channel", channel, Channel)
        sent, received = checks.names("inputs", inputs), checks.names("outputs", outputs)
        if not sent or len(sent) != len(received):
            raise ValueError(
                f"a Link needs one output for each input, and at least one; got inputs={sent} and "
                f"outputs={received}"
            )
        for label in set(sent) & set(received):
            raise ValueError(
                f"'{label}' is among both the inputs and the outputs of the Link; give the "
                f"received signal a name of its own, such as '{label}_seen'"
            )
        if name is not None and not (isinstance(name, str) and name):
            raise TypeError(f"name must be a string that is not empty; got {name!r:.80}")
        self._set(
            channel=channel,
            inputs=sent,
            outputs=received,
            missing=checks.choice("missing", missing, ("hold", "zero")),
            name=name or f"{sent[0]}_to_{received[0]}",
        )

    def _key(self) -> tuple[Any, ...]:
        return self.channel, self.inputs, self.outputs, self.missing, self.name

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Link) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        return (
            f"Link({self.channel!r}, inputs={list(self.inputs)}, outputs={list(self.outputs)}, "
            f"missing={self.missing!r}, name={self.name!r})"
        )
