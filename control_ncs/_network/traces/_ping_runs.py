"""The runs and targets in a ping log, and the lines of the one that is wanted."""

from __future__ import annotations

import numbers
import re
from typing import Any

from ._ping_lines import Line, not_understood

_PACKETS = ("reply", "overdue", "error")


def pick(name: str, lines: list[Line], stream: Any) -> list[Line]:
    """Return the lines of one run to one target; `stream` is its number or its address."""
    if isinstance(stream, bool) or not isinstance(stream, str | numbers.Integral | None):
        raise TypeError(
            f"for a ping log, stream must be an address or the number of a run; got {stream!r:.40}"
        )
    wanted = stream.lower() if isinstance(stream, str) else stream
    runs = _split(lines)
    if _overlap(runs):
        runs = _split_by_host(name, lines)
    labels = [{n, *_targets(run), *_hosts(run)} for n, run in enumerate(runs, 1)]
    matches = [run for run, own in zip(runs, labels, strict=True) if wanted in {None, *own}]
    if len(matches) == 1:
        return matches[0]
    cause = "holds several runs of ping" if matches else f"has no run {stream!r:.60}"
    starts = [f"{n} from line {run[0].number}" for n, run in enumerate(runs[:8], 1)]
    targets = [f" to {x[0]}" if (x := _targets(run) or _hosts(run)) else "" for run in runs[:8]]
    raise ValueError(
        f"trace {name} {cause}; pick one by passing its number, from 1 to {len(runs)}, as stream=: "
        + ", ".join(start + target for start, target in zip(starts, targets, strict=True))
    )


def _split(lines: list[Line]) -> list[list[Line]]:
    """Return the runs: each starts at a heading, or at a packet after a final summary."""
    runs: list[list[Line]] = [[]]
    begun = ended = False
    for line in lines:
        if (line.kind == "start" and begun) or (line.kind in _PACKETS and ended):
            runs.append([])
            ended = False
        runs[-1].append(line)
        begun |= line.kind in ("start", *_PACKETS)
        ended |= line.kind == "totals" and not line.is_windows
    return runs


def _targets(lines: list[Line]) -> list[str]:
    """Return the name and the address in each heading."""
    headings = [line.text for line in lines if line.kind == "start"]
    pattern = r"\bping(?:ing|6)? (?:.*--> )?([^\s(]+)(?: ?[(\[](?:\S+ \()?([^\s)\]]+))?"
    return [x for text in headings for found in re.findall(pattern, text)[-1:] for x in found if x]


def _hosts(lines: list[Line]) -> list[str]:
    return list(dict.fromkeys(line.host for line in lines if line.kind == "reply"))


def _overlap(runs: list[list[Line]]) -> bool:
    """Return whether the lines of several targets are mixed."""
    targets = {target for run in runs for target in _targets(run)}
    for run in runs:
        hosts, own = _hosts(run), set(_targets(run))
        summaries = sum(line.kind == "totals" and not line.is_windows for line in run)
        if len(hosts) > 1 or summaries > 1 or (own and set(hosts) & (targets - own)):
            return True
    return False


def _split_by_host(name: str, lines: list[Line]) -> list[list[Line]]:
    """Return the heading, the replies and the summary of each target, where their lines mix."""
    hosts = _hosts(lines)
    targets = [_targets([line]) for line in lines if line.kind == "start"]
    targets = targets or [[host] for host in hosts]
    owner = {alias: n for n, aliases in enumerate(targets) for alias in aliases}
    unnumbered = any(line.is_windows and line.kind == "reply" for line in lines)
    inseparable = ValueError(
        f"trace {name} mixes several runs of ping, or the replies of several hosts, whose lost "
        "packets cannot be told apart; ping each host alone, and save it in a file of its own"
    )
    if unnumbered or len(set(owner.values())) < len(targets):
        raise inseparable
    runs: list[list[Line]] = [[] for _ in targets]
    for above, line in zip([lines[0], *lines], lines, strict=False):
        if line.kind == "unknown":
            raise not_understood(name, line)
        if line.kind in ("start", "reply", "totals"):
            # The line above a summary names its target.
            mentioned = above.text.split() if line.kind == "totals" else _targets([line])
            owners = [owner[x] for x in (line.host, *mentioned) if x in owner]
            if not owners:
                raise inseparable
            runs[owners[0]].append(line)
    return runs
