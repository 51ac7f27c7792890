"""Names that stand for all entries of a vector, as in `control.interconnect`."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from .._network._link import Link, link_arguments
from ._blocks import Block
from ._wiring import indexed

_SLICE = re.compile(r"(.+)\[(\d*):(\d*)\]")
_ENTRY = re.compile(r"(.+)\[(\d+)\]")


def expanded(names: Iterable[str], known: Iterable[str]) -> tuple[str, ...]:
    """Replace each name such as 'r' or 'r[0:2]' by the known entries that it stands for."""
    signals = set(known)
    return tuple(entry for name in names for entry in _entries(name, signals) or [name])


def _entries(name: str, signals: set[str]) -> list[str]:
    if name in signals:
        return []
    sliced = _SLICE.fullmatch(name)
    base, first, end = sliced.groups() if sliced else (name, "", "")
    matches = filter(None, map(_ENTRY.fullmatch, signals))
    entries = sorted((int(match[2]), match[0]) for match in matches if match[1] == base)
    return [entry for i, entry in entries if int(first or 0) <= i < int(end or i + 1)]


def with_entries(
    links: Sequence[Link], blocks: Sequence[Block], given: Iterable[str]
) -> list[Link]:
    """Return the links with their vectors spelled out. `given` names inputs and noises."""
    read = {name for block in blocks for name in block.inputs}
    known = read | {name for block in blocks for name in block.outputs}
    known |= {name for name in given if not _entries(name, read)}
    result = list(links)
    for _ in links:  # a link may send on what another has received
        before, result = result, [_spelled_out(link, known) for link in result]
        known |= {name for link in result for name in link.outputs if _ENTRY.fullmatch(name)}
        if result == before:
            break
    return result


def _spelled_out(link: Link, known: set[str]) -> Link:
    inputs = expanded(link.inputs, known)
    if inputs == link.inputs:
        return link
    outputs: list[str] = []
    for sent, received in zip(link.inputs, link.outputs, strict=False):
        count = len(expanded([sent], known))
        # An output that no block reads gets as many entries as its input has.
        is_new_vector = bool(_entries(sent, known)) and received not in known
        outputs += _entries(received, known) or (
            indexed(received, count) if is_new_vector else [received]
        )
    if len(inputs) != len(outputs) * (link.plan or 1):
        raise ValueError(
            f"link '{link.name}' sends {', '.join(inputs)}, but puts out {', '.join(outputs)}; "
            "list an output for each of them"
        )
    arguments = link_arguments(link)
    arguments.update(inputs=inputs, outputs=outputs)
    return Link(link.channel, **arguments)
