"""Logs of the Linux, macOS, BusyBox and Windows ping commands, in English."""

from __future__ import annotations

import math
import re

import numpy as np

from ._records import Records, check_size
from ._sequence import unwrap

# Patterns are searched in lower-case lines, which may start with a time stamp.
_TIME = re.compile(r"\btime ?[=<] ?(\d+(?:[.,]\d+)?) ?ms")
_UNIX_START = re.compile(r"\bping6?[ (].*(?:bytes of data|data bytes|\d bytes\))")
_UNIX_REPLY = re.compile(r"bytes from .*seq=(\d+) +(?:ttl|hlim|time)")
_UNIX_FAILURE = re.compile(r"(?:timeout for icmp_seq |icmp_seq=)(\d+)(?: +[a-z]|$)")
_UNIX_TOTALS = re.compile(r"\b(\d+) packets transmitted, (\d+) (packets )?received")
_UNIX_UNPRINTED = re.compile(r"\b(\d+) packets out of wait time")
_UNIX_MARKS = (_UNIX_START, _UNIX_REPLY, _UNIX_FAILURE, _UNIX_TOTALS)
_WINDOWS_START = re.compile(r"\bpinging .* bytes of data")
_WINDOWS_PACKET = re.compile(
    r"reply from |request timed out|general failure|transmit failed|destination \w+ unreachable"
    r"|hardware error|no resources|needs to be fragmented"
)
_WINDOWS_TOTALS = re.compile(r"packets: sent = (\d+)")
_TRANSLATED = re.compile(r"[=<] ?\d[\d.,]* ?\w+ ttl=\d|ttl=\d+ \w+=\d")

_LONGEST_LINE = 1000


def read_ping(name: str, lines: list[str]) -> Records | None:
    """Return the records of a ping log, or None if the lines are something else."""
    if not _is_ping(name, [_tidy(line) for line in lines[:200]]):
        return None
    lines = [_tidy(line) for line in lines]
    starts = [
        n for n, x in enumerate(lines, 1) if _UNIX_START.search(x) or _WINDOWS_START.search(x)
    ]
    if len(starts) > 1:
        raise ValueError(
            f"trace {name} holds several runs of ping, the second from line {starts[1]}; "
            "save each run in a file of its own"
        )
    if any(mark.search(x) for x in lines for mark in _UNIX_MARKS):
        return _read_unix(name, lines, lines[starts[0] - 1] if starts else None)
    return _read_windows(name, lines)


def _tidy(line: str) -> str:
    return " ".join(line[:_LONGEST_LINE].lower().split()).replace("icmp_req=", "icmp_seq=")


def _is_ping(name: str, head: list[str]) -> bool:
    """Tell a ping log from a table by its first lines."""
    marks = (*_UNIX_MARKS, _WINDOWS_START, _WINDOWS_TOTALS)
    if any("reply from " in x or any(mark.search(x) for mark in marks) for x in head):
        return True
    if set(head) - {""} == {"request timed out."}:
        return True
    if any(_TRANSLATED.search(x) for x in head):
        raise ValueError(
            f"trace {name} looks like a ping log that is not in English, whose lost packets "
            "cannot be recognised; pass its times as an array in delays=, with NaN for a loss"
        )
    return False


def _time(line: str) -> float:
    """Return a reply's time in ms, where time<1ms counts as 1 ms, or NaN if it has none."""
    match = _TIME.search(line)
    return float(match[1].replace(",", ".")) if match else math.nan


def _read_unix(name: str, lines: list[str], start: str | None) -> Records:
    """Read a log in which replies carry sequence numbers, and a loss may leave no line."""
    rows = []
    totals = None
    for n, line in enumerate(lines, 1):
        reply = None if "bad checksum" in line else _UNIX_REPLY.search(line)
        failure = None if "bytes from" in line else _UNIX_FAILURE.search(line)
        if match := reply or failure:
            # macOS does not wrap the numbers in its timeout lines.
            rows.append((n, int(match[1]) % 2**16, reply is not None, _time(line)))
        totals = _UNIX_TOTALS.search(line) or totals
    if not rows and not (totals and int(totals[1])):
        raise _no_packets(name)
    line_numbers, counter, replied, times = np.array(rows, dtype=float).reshape(-1, 4).T
    arrived = replied == 1
    packet = counter.astype(np.int64)
    if rows:
        packet = unwrap(
            f"icmp_seq in {name}", counter, arrived, lambda i: f"line {line_numbers[i]:.0f}"
        )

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
        hidden = int(match[1]) if (match := _UNIX_UNPRINTED.search(totals.string)) else 0
        if sent > int(totals[1]) or not replies <= int(totals[2]) <= replies + hidden:
            raise _mismatch(name, f"{totals[0]!r}", f"{replies} replies to {sent} packets")
        if hidden:
            notes.append(f"{hidden} replies came too late for ping to print, and count as lost.")
        sent = int(totals[1])
    else:
        notes.append("The log has no summary, so losses after its last line are not seen.")
    return Records(f"ping log {name}", sent, packet, arrived, times, "ms", True, notes)


def _read_windows(name: str, lines: list[str]) -> Records:
    """Read a log with one line per packet, in which only a line with a time is a reply."""
    times: list[float] = []
    last = max(n for n, line in enumerate(lines) if line)
    for n, line in enumerate(lines):
        if _WINDOWS_PACKET.search(line):
            cut_short = n == last and "reply from" in line and not line.endswith(".")
            if not (cut_short and math.isnan(_time(line))):
                times.append(_time(line))
        # Ctrl+C can leave one packet sent that has no line.
        elif (totals := _WINDOWS_TOTALS.search(line)) and not 0 <= int(totals[1]) - len(times) <= 1:
            raise _mismatch(name, f"{totals[1]} packets sent", f"{len(times)}")
    if not times:
        raise _no_packets(name)
    delay = np.array(times)
    packet = np.arange(len(times), dtype=np.int64)
    return Records(f"ping log {name}", len(times), packet, ~np.isnan(delay), delay, "ms", True)


def _no_packets(name: str) -> ValueError:
    return ValueError(f"trace {name} is a ping log with no packets; let ping run for longer")


def _mismatch(name: str, summary: str, seen: str) -> ValueError:
    return ValueError(
        f"the summary in trace {name} says {summary}, but its lines show {seen}; save the whole "
        "output of ping, without -q or -f, or delete the heading and summary of an excerpt"
    )
