"""Whether a table holds several streams of packets, and the rows of the one that is wanted."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _cells as cells
from . import _names as names
from ._interleaving import Key, counts_apart, is_mixed, read_key, separates, starts_again
from ._sequence import unwrap
from ._table import Table

_KINDS = {"type", "kind", "direction", "dir", "event", "action"}
_ENDS = {"target", "host", "hostname", "src", "source", "dst", "dest", "destination", "peer"}
_ENDS |= {"sender", "receiver", "client", "server", "node", "device", "dev", "deveui", "devaddr"}
_ENDS |= {"sensor", "robot", "station", "address", "addr", "ip", "mac", "url", "from", "to"}
_FLOWS = {"stream", "flow", "topic", "link", "ssrc", "ident", "session", "run", "interface"}
_FILLERS = {"id", "name", "no", "nr", "num", "port", "icmp", "icmpv", "eth", "udp", "tcp", "rtp"}
_FILLERS |= {"msg", "message", "packet", "pkt", "frame", "remote", "mqtt", "ipv"}
_SENDING = {"request", "req", "tx", "send", "sent", "out", "outgoing", "transmit", "publish"}
_ECHO_REPLIES = {0, 129}  # ICMP types
_COPIES = {"dup", "duplicate", "copy", "retry", "attempt"}
_UNKNOWN = {"", "*", "-", "nan", "n/a", "null"}
_ADDRESS = re.compile(r"\d+(?:\.\d+){3}(?::\d+)?")
_MAX_STREAMS = 1000


@dataclass
class Stream:
    """The rows of one stream."""

    rows: Table  # with those that only record the sending of a packet
    arrivals: Table  # without them
    columns: set[int]  # those that picked it


def pick(table: Table, stream: Any, roles: dict[str, Any], bits: int | None) -> Stream:
    """Return the stream that the user asked for, or refuse rows that are not one stream."""
    if stream is False:
        return Stream(table, table, set())
    if not (stream is None or (isinstance(stream, Mapping) and stream)):
        raise TypeError(
            f"for a table, stream must be a dict such as {{'target': 'robot'}}, from a column to "
            f"its value, or False; got {stream!r:.40}"
        )
    used = {role: table.find(role, name) for role, name in roles.items() if name}
    everything = range(len(table.names))
    counters = [i for i in everything if names.words(table.names[i]) & names.SEQUENCE]
    sequence = used.get("sequence", counters[0] if counters else None)
    known = {i for i in everything if names.is_known(table.names[i])} | set(used.values())
    results = known - {sequence, *counters}
    free = [i for i in everything if i not in known]

    picked = Stream(table, table, set())
    for name, value in (stream or {}).items():
        picked = _narrow(picked, table.find("stream", str(name)), value, results)
    for index in free:
        sendings = _sendings(picked.arrivals, index, results)
        if sendings and sendings == set(picked.arrivals.columns[index]):
            raise ValueError(
                f"by column {table.names[index]!r}, the rows read from trace {table.file} record "
                "packets that were sent, not packets that arrived; fit the rows of the arrivals"
            )
    _refuse_several(picked.arrivals, free, sequence, results, bits, dict(stream or {}))
    has_sendings = len(picked.rows.lines) > len(picked.arrivals.lines)
    if stream and sequence is not None and roles["sequence"] is not False and not has_sendings:
        _refuse_shared_counter(table, picked.arrivals, sequence)
    return picked


def _narrow(picked: Stream, index: int, value: Any, results: set[int]) -> Stream:
    """Return the rows with this value in a column."""
    rows, arrivals = picked.rows, picked.arrivals
    wanted = arrivals.matching("stream", index, value)
    if (unknown := arrivals.has(index, _UNKNOWN - wanted)).any():
        raise ValueError(
            f"{arrivals.place(int(unknown.argmax()))} has no {rows.names[index]!r}, so it may be "
            "a lost packet of any stream; fill it in, or pick the stream by another column"
        )
    return Stream(
        rows.where(rows.has(index, wanted | _sendings(rows, index, results))),
        arrivals.where(arrivals.has(index, wanted)),
        picked.columns | {index},
    )


def _sendings(table: Table, index: int, results: set[int]) -> set[str]:
    """Return the values of a column that mark a packet as sent, in rows that say no more."""
    words = names.words(table.names[index])
    if not words & _KINDS:
        return set()
    column = table.columns[index]
    found = set(column)
    if (words & {"icmp", "icmpv"} and all(x[:1].isdigit() for x in found)) or found == {"0", "8"}:
        found = {cell for cell in found if cells.number(cell, ".") not in _ECHO_REPLIES}
    else:
        found = {cell for cell in found if names.words(cell) & _SENDING}
    for other in results:
        pairs = zip(column, table.columns[other], strict=True)
        found -= {cell for cell, result in pairs if result not in _UNKNOWN}
    return found


def _refuse_several(
    table: Table,
    free: list[int],
    sequence: int | None,
    results: set[int],
    bits: int | None,
    stream: dict[str, Any],
) -> None:
    """Refuse rows that the name of a column, their numbers or their times show to be mixed."""
    counter = None if sequence is None else read_key(table, sequence, bits)
    orders = [i for i in free if names.words(table.names[i]) & names.CLOCKS]
    if counter is None:
        orders += [i for i in free if names.words(table.names[i]) <= names.COUNTERS]
    keys = [key for key in (counter, *(read_key(table, i, None) for i in orders)) if key]

    labels = [i for i in free if _has_labels(table, i)]
    if named := [i for i in labels if _is_named_stream(table, i, counter)]:
        # Requests and replies come first, since either address would pick one of them.
        index = min(named, key=lambda i: not names.words(table.names[i]) & _KINDS)
        finding = f"holds several streams, told apart by {table.names[index]!r};"
        raise _several(table, index, finding, results, stream, counter)
    for key in keys:
        suspects = [i for i in labels if i != key.index and separates(table, i, key)]
        if suspects and starts_again(key):
            raise _mixed(table, key, "goes back in time")
        if suspects:
            name = table.names[suspects[0]]
            finding = (
                f"may hold several streams, told apart by {name!r}, between whose values "
                f"{table.names[key.index]!r} repeats or jumps. Is {name!r} a measurement, such as "
                "the strength of the signal? Then picking a value would bias the fit, so save "
                "any separate runs in files of their own. If it names a sender, a link or a run,"
            )
            raise _several(table, suspects[0], finding, results, stream, counter)
    for key in [counter] if counter else keys:
        if cause := is_mixed(key):
            if key is counter:  # If it wrapped or restarted, this refuses it for that reason.
                everything = np.ones(len(table.lines), dtype=bool)
                unwrap("sequence", table.numbers(key.index), everything, table.place, bits)
            raise _mixed(table, key, cause)


def _mixed(table: Table, key: Key, cause: str) -> ValueError:
    """Return the error that names a counter or a clock, and no column to pick a stream by."""
    if starts_again(key):
        cause += f" at line {table.lines[int(np.diff(key.values).argmin()) + 1]}"
    if key.is_counter:
        other_cause = "If a counter wraps around, pass its width as counter_bits"
    else:
        other_cause = "Logs of one link that were joined out of order look like this too"
    return ValueError(
        f"in trace {table.file}, column {table.names[key.index]!r} {cause}, so the rows may be "
        "several streams; pick one by a column with stream={column: value}, or save each in a "
        f"file of its own. {other_cause}. Only if all rows are from one sender on one link, and "
        "no counter wraps, pass stream=False"
    )


def _has_labels(table: Table, index: int) -> bool:
    """Return whether a column sorts the rows into a few groups."""
    found = set(table.columns[index]) - _UNKNOWN
    if names.words(table.names[index]) & _COPIES or found & cells.STATUS_WORDS:
        return False
    rows = len(table.lines)
    most = rows // 2 if any(map(cells.is_number, found)) else rows - 1
    return 1 < len(found) <= min(max(most, 2), _MAX_STREAMS) and all(map(cells.is_label, found))


def _is_named_stream(table: Table, index: int, counter: Key | None) -> bool:
    """Return whether the name or the cells of a column say that it labels streams."""
    words = names.words(table.names[index]) - _FILLERS
    column = table.columns[index]
    found = set(column) - _UNKNOWN
    if names.is_test_connection(table.names) and words & {"address"}:
        return False  # It is that of whoever answered, which for an error is a router.
    if words == {"node"} and counter and _is_handover(column, counter):
        table.notes.append(f"The counter runs on where {table.names[index]!r} changes: one stream.")
        return False
    if (words and words <= _KINDS | _ENDS | _FLOWS) or all(map(_ADDRESS.fullmatch, found)):
        return True
    period = len(found)
    takes_turns = len(column) >= 3 * period and column[period:] == column[:-period]
    return takes_turns and not any(cells.is_number(x) or x in cells.WORDS for x in found)


def _is_handover(column: list[str], counter: Key) -> bool:
    """Return whether each label takes over the count where the one before left off."""
    labels = np.array(column)[np.argsort(counter.values, kind="stable")]
    steps = np.diff(np.sort(counter.values))
    changes = labels[1:] != labels[:-1]
    usual = steps[~changes].max(initial=1)
    runs_on = (steps[changes] >= 1) & (steps[changes] <= usual)
    return bool(changes.sum() == len(set(column)) - 1 and runs_on.all())


def _several(
    table: Table,
    index: int,
    finding: str,
    results: set[int],
    stream: dict[str, Any],
    counter: Key | None,
) -> ValueError:
    """Return the error that names the column, and the streams that can be fitted."""
    name = table.names[index]
    sendings = _sendings(table, index, results)
    options = [x for x in dict.fromkeys(table.columns[index]) if x not in sendings | _UNKNOWN]
    given = "".join(f"{column!r}: {value!r}, " for column, value in stream.items())
    if sendings and len(options) == 1:
        remedy = f"fit the packets that arrived with stream={{{given}{name!r}: {options[0]!r}}}"
    else:
        remedy = (
            f"pick one of {cells.quoted(options)} with stream={{{given}{name!r}: ...}}. If one "
            "lists the packets sent and another those that arrived, pick the arrivals"
        )
    if not sendings and not (counter and counts_apart(table, index, counter)):
        remedy += ". Only if all rows are packets of one link, pass stream=False"
    return ValueError(f"trace {table.file} {finding} {remedy}")


def _refuse_shared_counter(whole: Table, part: Table, index: int) -> None:
    """Refuse a stream whose gaps in the numbers are the rows of other streams."""
    every, own = whole.numbers(index), part.numbers(index)
    among = every[(every >= own.min()) & (every <= own.max())]
    if len(among) <= len(own) or np.isin(every, own).sum() > len(own):
        return
    remedy = "number each stream's packets separately"
    if len(np.unique(every)) > np.ptp(every):
        remedy = "no number is missing from the file, so pass sequence=False"
    raise ValueError(
        f"the streams of trace {whole.file} share the counter {whole.names[index]!r}, so a gap in "
        f"one of them need not be a loss; {remedy}"
    )
