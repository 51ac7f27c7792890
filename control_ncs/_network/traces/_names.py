"""What the name of a column says about its contents."""

from __future__ import annotations

import re
from collections.abc import Iterable


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


RECEIVED = _set("received recv rcvd rx delivered arrived success ok status")
LOST = _set("lost loss dropped drop timeout timedout missing missed failed")
ERRORS = _set("error errors err errno fail failure corrupt corrupted bad invalid nack")
OUTCOMES = ERRORS | _set("status result outcome code rc crc ack acked reason reply answered")
FLAG_FILLERS = _set("is was packet packets pkt frame message msg flag")
SEQUENCE = _set("seq sequence seqno seqnum seqnr sequencenumber fcnt")
COUNTERS = _set(
    "k i n id index idx no nr num number counter count sn packet pkt frame message msg sample step"
)
CLOCKS = _set("t ts time timestamp stamp datetime epoch clock")

_NEGATIONS = _set("not no non without free")
_DELAY = _set("delay delays latency owd rtt roundtrip")
_LOOSE_DELAY = _set("lag trip ping")
_ROUND_TRIP = _set("rtt roundtrip trip ping")
_NOT_DELAY = _set("jitter variation std interval period timestamp id seq")
# A statistic, a setting or one part of the delay is not the delay of a packet.
_QUALIFIERS = _set(
    "avg average mean median min minimum max maximum smoothed ewma var variance dev stddev diff "
    "delta sum cumulative budget limit threshold deadline bound target setpoint config configured "
    "setting nominal expected predicted allowed requested added extra inter between processing "
    "compute computation cpu queue queueing queuing retry backoff sleep start startup render"
)
_PATH = _set(
    "time round net network link packet pkt total measured end e to tx rx send sent sender recv "
    "receive received receiver sample sensor sense command cmd controller control actuator "
    "actuation plant request reply response ack publish pub subscribe sub src dst source "
    "destination client server arrival"
)
_UNIT_WORDS = {
    "s": _set("s sec secs second seconds"),
    "ms": _set("ms msec msecs millis millisecond milliseconds"),
    "us": _set("us \u03bcs usec usecs micros microsecond microseconds"),
    "ns": _set("ns nsec nanos nanosecond nanoseconds"),
    "steps": _set("steps"),
}
_ANY_UNIT = frozenset[str]().union(*_UNIT_WORDS.values())


def words(name: str) -> set[str]:
    """Return the words of a name in snake_case, camelCase or prose."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    spaced = re.sub(r"(delay|latency|rtt)(?=[mun]s\b)", r"\1 ", spaced.lower())
    return set(re.findall(r"[^\W\d_]+", spaced.replace("timed out", "timeout")))


def unit(name: str) -> str | None:
    """Return the one unit of time in a name."""
    units = [unit for unit, spellings in _UNIT_WORDS.items() if spellings & words(name)]
    return units[0] if len(units) == 1 else None


def is_unit(cell: str) -> bool:
    """Return whether a cell holds a unit of time and nothing else, as in ``[ms]``."""
    return cell.lower().removeprefix("in ").strip("[](){}<>/. ") in _ANY_UNIT


def is_known(name: str) -> bool:
    """Return whether a name suggests a column that a trace can use."""
    return bool(words(name) & (RECEIVED | LOST | SEQUENCE | _DELAY | _LOOSE_DELAY))


def is_round_trip(name: str) -> bool:
    """Return whether a column of delays is named as round-trip times."""
    return bool(words(name) & _ROUND_TRIP)


def as_delay(name: str) -> str | None:
    """Return 'yes' for the name of a packet's delay, 'maybe' in doubt, or 'time' for any time."""
    found = words(name)
    if found & _NOT_DELAY:
        return None
    rest = found - _ANY_UNIT
    if found & (_DELAY | _LOOSE_DELAY) and not found & (RECEIVED - {"rx"} | LOST):
        sure = not found & _QUALIFIERS if found & _DELAY else rest <= _LOOSE_DELAY | _PATH
        return "yes" if sure and rest - {"time"} != {"trip"} else "maybe"
    if "to" in found and unit(name):
        return "yes" if rest <= _PATH - {"time"} else "maybe"
    is_time = unit(name) or found & {"resptime", "transit"} or found == {"response", "time"}
    return "time" if is_time else None


def means_lost(name: str) -> bool:
    """Return whether 1 stands for a lost packet in a column of flags with that name."""
    found = words(name)
    return bool(found & (LOST | ERRORS)) != bool(found & _NEGATIONS)


def reports_loss(cell: str) -> bool:
    """Return whether a cell has words of failure, as in ``CRC error`` or ``no reply``."""
    return means_lost(cell) and bool(words(cell) & (LOST | RECEIVED | OUTCOMES | {"response"}))


def is_test_connection(header: Iterable[str]) -> bool:
    """Return whether a header is that of PowerShell's Test-Connection, whose times are in ms."""
    return {"ping", "source", "address", "latency", "status"} <= {x.lower() for x in header}
