"""From the arguments of `Channel.from_trace` to records."""

from __future__ import annotations

import os
from collections.abc import Callable, Sized
from pathlib import Path
from typing import Any

import numpy as np

from ..._tools import _checks as checks
from ..._tools._checks import Array
from . import _columns as columns
from ._ping import read_ping
from ._records import UNITS, Records, check_size
from ._sequence import unwrap
from ._table import read_table
from ._text import read_lines


def read_trace(trace: Any, roles: dict[str, Any], unit: str | None) -> Records:
    """Return the records of a file or of arrays; `roles` has received, sequence and delays."""
    if unit is not None:
        checks.choice("unit", unit, UNITS)
    if isinstance(trace, str | os.PathLike):
        return _read_file(Path(trace).expanduser(), roles, unit)
    return _read_arrays(trace, roles, unit)


def _read_file(path: Path, roles: dict[str, Any], unit: str | None) -> Records:
    for role, name in roles.items():
        if not (name is None or name is False or (isinstance(name, str) and name)):
            raise TypeError(
                f"with a file, {role} must be the name of a column, or False; got {name!r:.40}. "
                "To pass arrays, leave out trace"
            )
    lines = read_lines(path)
    if records := read_ping(path.name, lines):
        for argument, value in {**roles, "unit": unit}.items():
            if value is not None:
                raise ValueError(f"{path.name} is a ping log, not a table; leave out {argument}")
        return records

    table = read_table(path.name, lines, lambda x: columns.is_known(x) or x in roles.values())
    chosen = columns.choose(table, roles, unit)
    if "delays" in chosen:
        unit = unit or columns.delay_unit(table, chosen["delays"])
    readers = {
        "received": columns.read_received,
        "sequence": columns.read_sequence,
        "delays": columns.read_delays,
    }
    values = {role: readers[role](table, index) for role, index in chosen.items()}
    names = {role: table.names[index] for role, index in chosen.items()}
    used = [f"{role}={name!r}" for role, name in names.items()]
    source = f"{path.name} ({', '.join(used + ([f'unit={unit!r}'] if unit else []))})"
    records = _assemble(source, values, unit, lambda i: f"line {table.lines[i]} of {path.name}")
    records.round_trip = columns.is_round_trip(names.get("delays", ""))
    records.notes += table.notes
    if "delays" not in chosen and "received" not in chosen and len(table.names) > 1:
        records.notes.append("Every row counts as a received packet; no other column was used.")
    if "received" not in chosen and not records.arrived.any():
        records.notes.append("The column of delays has no numbers, so every packet counts as lost.")
    if columns.means_lost(names.get("received", "")):
        records.notes.append(f"In column {names['received']!r}, 1 was read as a lost packet.")
    return records


def _read_arrays(trace: Any, roles: dict[str, Any], unit: str | None) -> Records:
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
    return _assemble(source, values, unit, lambda i: f"entry {i}")


def _vector(name: str, value: Any) -> Array:
    """Return a flat array, in which None and masked entries are NaN."""
    if isinstance(value, str):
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
    source: str, values: dict[str, Array], unit: str | None, place: Callable[[int], str]
) -> Records:
    """Return the records in vectors of equal length; `place` says where an entry is."""
    flags, counter, delay = (values.get(role) for role in ("received", "sequence", "delays"))
    if delay is None and unit is not None:
        raise ValueError("unit is given, but there are no delays; pass delays=, or leave out unit")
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
            return _assemble(source, newest_first, unit, lambda i: place(size - 1 - i))
        packet = unwrap("sequence", counter, arrived, place)
        packet -= packet.min()
        if arrived.all() and flags is None:
            notes.append("Losses before the first sequence number or after the last are not seen.")
    elif flags is None and arrived.all():
        notes.append("With no flags or sequence numbers, only a missing delay can show a loss.")
    return Records(source, int(packet.max()) + 1, packet, arrived, delay, unit or "s", notes=notes)
