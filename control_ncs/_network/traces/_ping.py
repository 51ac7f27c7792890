"""From the lines of one run of ping to records."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from typing import Any

import numpy as np

from ._ping_lines import UNIX_TOTALS, WINDOWS_TOTALS, Line, not_understood, read_lines
from ._ping_runs import pick
from ._records import Numbers, Records, check_size
from ._sequence import unwrap

_UNPRINTED = re.compile(r"\b(\d+) packets out of wait time")
_DURATION = re.compile(r"loss, time (\d+) ?ms")
_RECENT_REPLIES = 5


def read_ping(name: str, text: list[str], stream: Any, dt: float | None) -> Records | None:
    """Return the records of a ping log, or None if the text is something else."""
    lines = read_lines(name, text)
    if lines is None:
        return None
    lines = pick(name, lines, stream)
    source = f"ping log {name}" + ("" if stream is None else f" (stream={stream!r})")
    known = [line for line in lines if line.kind not in ("aside", "unknown", "text")]
    is_windows = all(line.is_windows for line in known)
    # A title or a prompt may stand above the heading, or below the summary.
    first = next((x.number for x in known if x.kind == "start"), 0)
    last = known[-1].number if known and known[-1].kind == "totals" else math.inf
    for line in lines:
        other_system = line.kind == "reply" and line.is_windows != is_windows
        if other_system or (line.kind == "unknown" and first < line.number < last):
            raise not_understood(name, line)
    if is_windows:
        return _read_windows(name, source, lines)
    return _read_unix(name, source, [line for line in lines if not line.is_windows], dt)


def _read_unix(name: str, source: str, lines: list[Line], dt: float | None) -> Records:
    """Read a log in which replies carry sequence numbers, and a loss may leave no line."""
    rows = [line for line in lines if line.kind in ("reply", "overdue", "error")]
    start = next((line.text for line in lines if line.kind == "start"), None)
    totals = next((UNIX_TOTALS.search(line.text) for line in lines if line.kind == "totals"), None)
    if not rows and not (totals and int(totals[1])):
        raise _no_packets(name)
    arrived = np.array([row.kind == "reply" for row in rows], dtype=bool)
    packet = _packet_numbers(name, rows)

    # Linux counts from 1; macOS and BusyBox count from 0.
    first = int(packet.min()) if rows else 0
    if start is not None:
        first = min(first, 0 if "): " in start or "ping6(" in start else 1)
    elif totals:
        first = min(first, 0 if totals[3] else 1)
    packet -= first
    sent = int(packet.max(initial=-1)) + 1

    notes = []
    if totals:
        check_size(f"trace {name}", int(totals[1]))
        replies = len(np.unique(packet[arrived]))
        hidden = int(match[1]) if (match := _UNPRINTED.search(totals.string)) else 0
        if sent > int(totals[1]) or not replies <= int(totals[2]) <= replies + hidden:
            seen = f"{replies} replies to {sent} packets"
            raise _mismatch(name, f"{totals[0]!r}", seen, quiet=not replies)
        if hidden:
            notes.append(f"{hidden} replies came too late for ping to print, and count as lost.")
        sent = int(totals[1])
    else:
        notes.append("The log has no summary, so losses after its last line are not seen.")
    flying = _in_flight(lines, rows, packet, sent, dt)
    if flying and any("^c" in line.text or "\x03" in line.text for line in lines):
        sent -= flying
        notes.append(f"The last {flying} sent could be in flight when ping stopped: not counted.")
    elif flying > 1:
        notes.append(
            f"The last {flying} sent count as lost. If you interrupted ping, they had no time to "
            "return: add a line ^C to the log to leave them out."
        )
    kept = packet < sent
    times = np.array([row.time for row in rows])
    return Records(source, sent, packet[kept], arrived[kept], times[kept], "ms", True, notes)


def _packet_numbers(name: str, rows: list[Line]) -> Numbers:
    """Return the unwrapped number of each line's packet, or refuse the lines of several runs."""
    counter = np.array([row.sequence for row in rows], dtype=float)
    if not rows:
        return counter.astype(np.int64)
    # Ping marks a duplicate, so replies that repeat without the mark are from another run.
    originals = np.array([row.kind == "reply" and "dup" not in row.text for row in rows])
    idents = set(re.findall(r"ident=(\d+)", " ".join(row.text for row in rows)))
    with suppress(ValueError):
        packet = unwrap(name, counter, originals, str, 16)
        if len(idents) < 2 and originals.sum() - len(np.unique(packet[originals])) < 2:
            return packet
    raise ValueError(
        f"the sequence numbers in trace {name} repeat or start again, so it mixes several runs "
        "of ping; save the output of each in a file of its own"
    )


def _in_flight(
    lines: list[Line], rows: list[Line], packet: Numbers, sent: int, dt: float | None
) -> int:
    """Return how many of the last packets an interruption would have left no time to return."""
    recent = [row.time for row in rows if not math.isnan(row.time)][-_RECENT_REPLIES:]
    if not recent or sent < 2:
        return 0
    durations = [m[1] for x in lines if x.kind == "totals" and (m := _DURATION.search(x.text))]
    if durations and float(durations[0]):
        interval = float(durations[0]) / (sent - 1)
        settled = packet[[row.kind != "overdue" for row in rows]]
    else:
        interval = 1000 * (dt or math.inf)
        settled = packet
    unanswered = sent - 1 - int(settled.max())
    return min(unanswered, int(min(min(recent) / interval, sent)) + 1)


def _read_windows(name: str, source: str, lines: list[Line]) -> Records:
    """Read a log with one line per packet, where a line that is skipped would be a packet less."""
    times: list[float] = []
    unexplained: list[Line] = []  # text since the heading or the last summary
    begun = False
    for line in lines:
        if line.kind in ("reply", "error"):
            times.append(line.time)
        elif totals := WINDOWS_TOTALS.search(line.text):
            # Ctrl+C can leave one packet sent that has no line.
            missing = int(totals[1]) - len(times)
            if missing and unexplained:
                raise not_understood(name, unexplained[0])
            if missing not in (0, 1):
                raise _mismatch(name, f"{totals[1]} packets sent", f"{len(times)}", quiet=False)
            unexplained.clear()
        elif line.kind == "text" and begun and re.search(r"[^\W\d]{3}", line.text):
            unexplained.append(line)
        begun |= line.kind in ("start", "reply", "error")
    if not times:
        raise not_understood(name, unexplained[0]) if unexplained else _no_packets(name)
    last = max(line.number for line in lines if line.kind in ("reply", "error"))
    if unexplained and unexplained[0].number < last:
        raise not_understood(name, unexplained[0])
    notes = [f"The text from line {line.number} on was skipped." for line in unexplained[:1]]
    delay = np.array(times)
    packet = np.arange(len(times), dtype=np.int64)
    return Records(source, len(times), packet, ~np.isnan(delay), delay, "ms", True, notes)


def _no_packets(name: str) -> ValueError:
    return ValueError(f"trace {name} is a ping log with no packets; let ping run for longer")


def _mismatch(name: str, summary: str, seen: str, *, quiet: bool) -> ValueError:
    options = ", run without -q or -f" if quiet else ""
    return ValueError(
        f"the summary in trace {name} says {summary}, but its lines show {seen}; save the whole, "
        f"unedited output of one ping{options}"
    )
