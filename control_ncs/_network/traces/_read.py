"""From the arguments of `Channel.from_trace` to records."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping, Sized
from pathlib import Path
from typing import Any

import numpy as np

from ..._tools import _checks as checks
from ..._tools._checks import Array
from . import _names as names
from . import _streams as streams
from . import _values as cell_values
from ._columns import choose
from ._ping import read_ping
from ._records import UNITS, USE_ARRAYS, Flags, Records, check_size
from ._sequence import unwrap
from ._table import Table, read_table
from ._text import read_lines

_JSON_OR_XML = re.compile(r'\s*(?:\[\s*)?\{\s*"|\s*<[?!]?\w+[^<>,;]*>\s*<')
_TOOL_OUTPUT = re.compile(r"\d ?(?:ms|msec|usec|sec)\b|\w=\d|timed out \(")


def read_trace(
    trace: Any,
    roles: dict[str, Any],
    *,
    unit: str | None,
    stream: Any,
    bits: int | None,
    dt: float | None,
) -> Records:
    """Return the records of a file or of arrays; `roles` has received, sequence and delays."""
    if unit is not None:
        checks.choice("unit", unit, UNITS)
    if bits is not None:
        bits = checks.whole("counter_bits", bits, 2, 53)
    if not isinstance(trace, str | os.PathLike):
        if stream is not None and stream is not False:
            raise ValueError("stream picks rows of a file; pass the arrays of one stream instead")
        return _read_arrays(trace, roles, unit, bits)

    roles, arrivals = _column_names(roles)
    path = Path(trace).expanduser()
    lines = read_lines(path)
    if _JSON_OR_XML.match("\n".join(lines[:20])):
        raise ValueError(f"trace {path.name} is JSON or XML, which is not supported; {USE_ARRAYS}")
    if records := read_ping(path.name, lines, stream, dt):
        for argument, value in {**roles, "unit": unit, "counter_bits": bits}.items():
            if value is not None:
                raise ValueError(f"{path.name} is a ping log, not a table; leave out {argument}")
        return records
    try:
        table = read_table(path.name, lines, lambda x: names.is_known(x) or x in roles.values())
        return _read_columns(table, roles, arrivals, unit, stream, bits)
    except ValueError:
        if not _is_tool_output(lines):
            raise
    raise ValueError(
        f"trace {path.name} is neither a table nor a log of the system's ping, and its format is "
        f"not supported; {USE_ARRAYS}"
    )


def _column_names(roles: dict[str, Any]) -> tuple[dict[str, Any], list[Any] | None]:
    """Return the column asked for in each role, and any values that mark an arrival."""
    arrivals = None
    if isinstance(roles["received"], Mapping) and len(roles["received"]) == 1:
        [(name, given)] = roles["received"].items()
        arrivals = list(given) if isinstance(given, list | tuple | set) else [given]
        roles = {**roles, "received": name}
    for role, name in roles.items():
        if not (name is None or name is False or (isinstance(name, str) and name)):
            raise TypeError(
                f"with a file, {role} must be the name of a column, or False; got {name!r:.40}. "
                "To pass arrays, leave out trace"
            )
    return roles, arrivals


def _is_tool_output(lines: list[str]) -> bool:
    """Return whether lines read like ``seq=3 time=12 ms``, with no header of a table above."""
    head = [line for line in lines[:200] if line.strip()]
    for line in head[:10]:
        if re.search(r"[,;\t|]|^\S+$", line) and not re.search(r"\d", line):
            return False
    return 3 * sum(bool(_TOOL_OUTPUT.search(line)) for line in head) > len(head)


def _read_columns(
    whole: Table,
    roles: dict[str, Any],
    arrivals: list[Any] | None,
    unit: str | None,
    stream: Any,
    bits: int | None,
) -> Records:
    """Return the records of one stream of a table."""
    is_test_connection = names.is_test_connection(whole.names)
    if is_test_connection:
        whole.units.setdefault(whole.find("delays", "latency"), "ms")
        if roles["sequence"] is None:
            roles = {**roles, "sequence": "ping"}
    picked = streams.pick(whole, stream, roles, bits)
    table = picked.arrivals
    chosen = choose(table, roles, unit, picked.columns)
    values = {}
    if "received" in chosen:
        values["received"] = cell_values.read_received(table, chosen["received"], arrivals)
    if "delays" in chosen:
        values["delays"] = cell_values.read_delays(table, chosen["delays"])
        unit = unit or cell_values.delay_unit(table, chosen["delays"])
        if "received" in chosen:
            cell_values.check_flags_agree(table, chosen["delays"], values["received"])
    rows = picked.rows if "sequence" in chosen else table
    if len(rows.lines) > len(table.lines):
        values = _with_sendings(values, np.isin(rows.lines, table.lines))
    if "sequence" in chosen:
        values["sequence"] = cell_values.read_sequence(rows, chosen["sequence"])

    used = {role: table.names[index] for role, index in chosen.items()}
    shown = {**used, "unit": unit, "stream": stream or None, "counter_bits": bits}
    source = f"{table.file} ({', '.join(f'{k}={v!r}' for k, v in shown.items() if v)})"
    records = _assemble(source, values, unit, bits, rows.place)
    records.round_trip = is_test_connection or names.is_round_trip(used.get("delays", ""))
    records.notes += table.notes
    if others := len(whole.lines) - len(rows.lines):
        records.notes.append(f"Of {len(whole.lines):,} rows, stream left out {others:,}.")
    if "delays" not in chosen and "received" not in chosen and len(table.names) > 1:
        records.notes.append("Every row counts as a received packet; no other column was used.")
    if "received" not in chosen and not records.arrived.any():
        records.notes.append("The column of delays has no numbers, so every packet counts as lost.")
    return records


def _with_sendings(values: dict[str, Array], is_arrival: Flags) -> dict[str, Array]:
    """Add an entry, not received, for each packet sent, so that losses at either end are seen."""
    result = {role: np.zeros(len(is_arrival)) for role in ("received", *values)}
    result["received"][is_arrival] = np.isfinite(values.get("delays", 0))
    for role, vector in values.items():
        result[role][is_arrival] = vector
    return result


def _read_arrays(trace: Any, roles: dict[str, Any], unit: str | None, bits: int | None) -> Records:
    values = {
        role: _vector(role, value)
        for role, value in roles.items()
        if value is not None and value is not False
    }
    if trace is not None:
        vector = _vector("trace", trace)
        role = _role_of(vector, unit if "delays" not in values else None)
        if role in values:
            raise ValueError(f"trace and {role} both give {role}; leave out trace")
        values[role] = vector
    if not values:
        raise TypeError("give a file as trace, or arrays as received=, sequence= or delays=")
    if len({len(vector) for vector in values.values()}) > 1:
        sizes = " and ".join(f"{len(vector)} in {role}" for role, vector in values.items())
        raise ValueError(f"the arrays must have one entry per record each; got {sizes}")
    if "delays" in values:
        unit = unit or "s"
    source = f"arrays ({', '.join([*values, *([f'unit={unit!r}'] if unit else [])])})"
    return _assemble(source, values, unit, bits, lambda i: f"entry {i}")


def _vector(name: str, value: Any) -> Array:
    """Return a flat array, in which None and masked entries are NaN."""
    if isinstance(value, str | Mapping):
        raise TypeError(f"{name}={value!r:.40} names a column, so give a CSV file as trace")
    if isinstance(value, Sized) and getattr(value, "shape", None) != ():
        check_size(name, len(value))
    try:
        if np.asarray(value).dtype.kind not in "biufO":
            raise TypeError
        result = np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        kinds = "a path or an array" if name == "trace" else "an array"
        raise TypeError(f"{name} must be {kinds} of real numbers; got {value!r:.80}") from None
    if isinstance(value, np.ma.MaskedArray):
        result[np.ma.getmaskarray(value)] = np.nan
    if not result.size or result.size not in result.shape:
        raise ValueError(
            f"{name} must be a vector with an entry per packet; got shape {result.shape}. "
            "Pass the columns of a table separately, as received=, sequence= or delays="
        )
    return result.reshape(-1)


def _role_of(vector: Array, unit: str | None) -> str:
    """Return what an array given without a keyword holds."""
    finite = vector[np.isfinite(vector)]
    if unit is not None or (finite != np.floor(finite)).any():
        return "delays"
    if np.isin(vector, (0, 1)).all():
        return "received"
    raise ValueError(
        "trace holds whole numbers that may be sequence numbers or delays; pass it as sequence=, "
        "or as delays= with unit="
    )


def _assemble(
    source: str,
    values: dict[str, Array],
    unit: str | None,
    bits: int | None,
    place: Callable[[int], str],
) -> Records:
    """Return the records in vectors of equal length; `place` says where an entry is."""
    flags, counter, delay = (values.get(role) for role in ("received", "sequence", "delays"))
    if delay is None and unit is not None:
        raise ValueError("unit is given, but there are no delays; pass delays=, or leave out unit")
    if counter is None and bits is not None:
        raise ValueError("counter_bits is given, but there are no sequence numbers; pass sequence=")
    size = len(next(iter(values.values())))
    check_size("trace", size)
    notes = []

    arrived = np.ones(size, dtype=bool)
    if flags is not None:
        if (bad := ~np.isin(flags, (0, 1))).any():
            i = int(bad.argmax())
            raise ValueError(
                f"received must be 1 or True for a packet that arrived, and otherwise 0 or False, "
                f"but {place(i)} is {flags[i]:g}; pass other numbers as sequence= or delays="
            )
        arrived = flags == 1
    if delay is not None:
        delay = np.where(arrived & (delay != np.inf), delay, np.nan)
        if (bad := delay < 0).any():
            i = int(bad.argmax())
            raise ValueError(
                f"delays cannot be negative, but {place(i)} is {delay[i]:g}; mark a lost packet "
                "with NaN, and correct any offset between the two clocks"
            )
        if flags is None:
            arrived = ~np.isnan(delay)
            if unit != "steps" and (zeros := np.count_nonzero(delay == 0)):
                notes.append(f"Delays of 0 ({zeros} of them) count as received; NaN marks a loss.")

    packet = np.arange(size, dtype=np.int64)
    if counter is not None:
        if size > 2 and (np.diff(counter) < 0).all():
            newest_first = {role: vector[::-1] for role, vector in values.items()}
            return _assemble(source, newest_first, unit, bits, lambda i: place(size - 1 - i))
        packet = unwrap("sequence", counter, arrived, place, bits)
        packet -= packet.min()
        if bits is not None and bits < 16:
            notes.append(f"A counter of {bits} bits can hide a burst of about {2**bits} packets.")
        if 4 * np.count_nonzero(np.bincount(packet[arrived])) < 3 * arrived.sum() and size > 8:
            notes.append("Many sequence numbers repeat; each was read as copies of one packet.")
        if arrived.all() and flags is None:
            notes.append("Losses before the first sequence number or after the last are not seen.")
    elif flags is None and arrived.all():
        notes.append("With no flags or sequence numbers, only a missing delay can show a loss.")
    return Records(source, int(packet.max()) + 1, packet, arrived, delay, unit or "s", notes=notes)
