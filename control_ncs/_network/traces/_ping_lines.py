"""What each line in a log of the Linux, macOS, BusyBox or Windows ping command says."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import Literal

from ._records import USE_ARRAYS

# Patterns are searched in lower-case lines, which may start with a time stamp.
_TIME = re.compile(r"\btime ?[=<] ?(\d+(?:[.,]\d+)?) ?ms")
_UNIX_START = re.compile(r"\bping6?[ (].*(?:bytes of data|data bytes|\d bytes\))")
_UNIX_REPLY = re.compile(r"bytes from (.*?)[:,]? \w*seq=(\d+) (?:ident=\d+ )?(?:ttl|hlim|time)")
_UNTIMED = re.compile(r"(?:ttl|hlim)=\d+(?: \(.*\))?$")  # too small to carry a time stamp
_UNIX_OVERDUE = re.compile(r"(?:timeout for icmp_seq[ =]|no answer yet for icmp_seq=)(\d+)")
_UNIX_ERROR = re.compile(
    r"\bfrom .*icmp_seq=(\d+) .*(?:unreachable|exceeded|filtered|prohibited|frag needed|too big"
    r"|unknown|isolated|parameter problem|source route failed|bad checksum)"
)
UNIX_TOTALS = re.compile(r"\b(\d+) packets transmitted, (\d+) (packets )?received")
_WINDOWS_START = re.compile(r"\bpinging .* bytes of data")
_WINDOWS_REPLY = re.compile(r"reply from (\S+): (?:bytes=\d+ (?:\(sent \d+\) )?)?time")
_WINDOWS_ERROR = re.compile(
    r"request timed out|general failure|transmit failed|destination \w+ unreachable"
    r"|hardware error|no resources|needs to be fragmented|ttl expired|source quench"
)
WINDOWS_TOTALS = re.compile(r"packets: sent = (\d+)")
# Lines that may look like a packet, but do not settle the fate of one.
_ASIDE = re.compile(
    r"min/avg|minimum = |redirect|seq=\d+ source quench|ping statistics|approximate round trip"
    r"|^control-|^\^c$|^ping6?: |bytes from .*(?:unreachable|exceeded|prohibited|frag needed)"
)
_LIKE_A_PACKET = re.compile(r"seq[= ]\d|ttl=|time ?[=<]|bytes from|reply from")
_TRANSLATED = re.compile(r"[=<] ?\d[\d.,]* ?[^\W\d]+ ttl=\d|ttl=\d+ (?!time|id|rtt)\w+=\d")

_LONGEST_LINE = 1000

Kind = Literal["start", "reply", "overdue", "error", "totals", "aside", "unknown", "text"]


@dataclass
class Line:
    """A line is 'unknown' if it looks like a packet that we cannot read, and else 'text'."""

    number: int
    text: str
    kind: Kind
    is_windows: bool = False
    sequence: int = 0
    time: float = math.nan  # in ms, where time<1ms counts as 1 ms
    host: str = ""  # who replied


def read_lines(name: str, lines: list[str]) -> list[Line] | None:
    """Return the lines of a ping log that are not blank, or None if they are something else."""
    head = _classify_all(lines[:200])
    timeouts = [x for x in head if x.kind == "error" and x.is_windows]
    marks = [x for x in head if x.kind not in ("aside", "unknown", "text") and x not in timeouts]
    if not (marks or any("reply from " in x.text for x in head)):
        if any(_TRANSLATED.search(x.text) for x in head):
            raise ValueError(
                f"trace {name} looks like a ping log that is not in English, which is not "
                f"supported; {USE_ARRAYS}"
            )
        if {x.text for x in head} != {"request timed out."}:
            return None
    result = _classify_all(lines)
    last = result[-1]
    if last.kind == "unknown" and any(x.kind == "reply" for x in result):
        # A log that was copied while ping ran can stop in the middle of a reply.
        if reply := _UNIX_REPLY.search(last.text):
            last.kind, last.sequence, last.host = "reply", int(reply[2]), _address(reply[1])
        elif re.search(r"(?:bytes|reply) from", last.text) and not last.text.endswith((".", "ms")):
            last.kind = "aside"
    return result


def _classify_all(lines: list[str]) -> list[Line]:
    tidy = (" ".join(line[:_LONGEST_LINE].lower().split()) for line in lines)
    return [_classify(n, x.replace("icmp_req=", "icmp_seq=")) for n, x in enumerate(tidy, 1) if x]


def _classify(number: int, text: str) -> Line:
    if text.startswith("#"):
        return Line(number, text, "aside")
    if "transmit failed" in text:
        return Line(number, text, "error", True)
    found = _TIME.search(text)
    time = float(found[1].replace(",", ".")) if found else math.nan
    may_have_failed = not (found and text.endswith("ms"))
    if may_have_failed and (match := _UNIX_ERROR.search(text) or _UNIX_OVERDUE.search(text)):
        kind: Kind = "error" if match.re is _UNIX_ERROR else "overdue"
        # macOS does not wrap the numbers in its timeout lines.
        return Line(number, text, kind, False, int(match[1]) % 2**16)
    if match := _UNIX_REPLY.search(text):
        kind = "reply" if found or _UNTIMED.search(text) else "unknown"
        return Line(number, text, kind, False, int(match[2]) % 2**16, time, _address(match[1]))
    if found and (match := _WINDOWS_REPLY.search(text)):
        return Line(number, text, "reply", True, 0, time, match[1])
    others: list[tuple[re.Pattern[str], Kind, bool]] = [
        (_UNIX_START, "start", False),
        (_WINDOWS_START, "start", True),
        (UNIX_TOTALS, "totals", False),
        (WINDOWS_TOTALS, "totals", True),
        (_ASIDE, "aside", False),
        (_WINDOWS_ERROR, "error", True),
        (_LIKE_A_PACKET, "unknown", False),
    ]
    for pattern, kind, is_windows in others:
        if pattern.search(text):
            return Line(number, text, kind, is_windows)
    return Line(number, text, "text")


def _address(sender: str) -> str:
    """Return the address in ``name (address)`` or ``address``."""
    return sender.split()[-1].strip("()") if sender.strip() else ""


def not_understood(name: str, line: Line) -> ValueError:
    """Return the error for a line that may be a packet, received or lost."""
    return ValueError(
        f"line {line.number} of trace {name}, {line.text!r:.80}, is not understood. Only the "
        "English output of ping on Linux, macOS, BusyBox and Windows is supported. If the line is "
        f"not about a packet, start it with #; for another format, {USE_ARRAYS}"
    )
