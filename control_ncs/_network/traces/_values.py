"""From the columns of a table to flags, sequence numbers and delays."""

from __future__ import annotations

from collections.abc import Callable
from itertools import chain, pairwise
from typing import Any

import numpy as np

from ..._tools._checks import Array
from . import _cells as cells
from . import _names as names
from ._records import UNITS
from ._table import Table


def _convert(table: Table, index: int, read: Callable[[str], Any], remedy: str) -> Array:
    """Return `read` of every cell of a column, where None means that the cell is unreadable."""
    column = table.columns[index]
    values = [read(cell) for cell in column]
    if None in values:
        row = values.index(None)
        raise ValueError(
            f"line {table.lines[row]} of trace {table.file} has {column[row]!r:.40} in column "
            f"{table.names[index]!r:.40}, {remedy}. Delete the line only if it is not a packet"
        )
    return np.array(values, dtype=float)


def flag_remedy(table: Table, index: int) -> str:
    """Return how to say which cells of a column mark an arrival."""
    found = list(dict.fromkeys(table.columns[index]))
    if len(found) > cells.FEW and any(map(cells.is_number, found)):
        return "add a column 'received' with 1 for a packet that arrived and 0 for a lost one"
    return (
        f"pass received={{{table.names[index]!r}: [...]}} with those of its values "
        f"({cells.quoted(found)}) that mean that the packet arrived"
    )


def read_received(table: Table, index: int, arrivals: list[Any] | None) -> Array:
    """Return 1 for each row that was received; `arrivals` are the user's values for that."""
    name, column = table.names[index], table.columns[index]
    if arrivals is not None:
        good = set().union(*(table.matching("received", index, value) for value in arrivals))
        if others := sorted(set(column) - good):
            table.notes.append(f"In column {name!r}, {cells.quoted(others)} counted as lost.")
        return table.has(index, good).astype(float)
    inverted = names.means_lost(name)
    if inverted and not set(column) <= cells.STATUS_WORDS:
        table.notes.append(f"In column {name!r}, 1 was read as a lost packet.")
    remedy = f"which is not a known flag; {flag_remedy(table, index)}"
    flags = {cell: cells.flag(cell, means_lost=inverted) for cell in set(column)}
    return _convert(table, index, flags.get, remedy)


def read_sequence(table: Table, index: int) -> Array:
    """Return a column of sequence numbers."""
    column = table.columns[index]
    if all(map(str.isdecimal, column)):
        return table.numbers(index)
    mark = cells.decimal_mark(column)
    if mark is None:
        # The numbers are whole, so a mark groups thousands, unless all are written like 7.000.
        marked = next((cell for cell in column if cells.could_be_thousands(cell)), ".")
        decimals = all(cell.endswith((".000", ",000")) for cell in column)
        mark = "," if ("," in marked) == decimals else "."
    remedy = "which is not a sequence number; write the packet's number there"
    return _convert(table, index, lambda cell: cells.number(cell, mark), remedy)


def read_delays(table: Table, index: int) -> Array:
    """Return a column of delays, with NaN where there is none."""
    column = table.columns[index]
    if table.blank_lines and not set(column) & cells.NO_DELAY:
        double_spaced = all(b - a > 1 for a, b in pairwise(table.lines)) and len(column) > 2
        if not double_spaced:
            raise ValueError(
                f"line {table.blank_lines[0]} of trace {table.file} is blank, which in a single "
                "column of delays may or may not be a lost packet; write NaN there if it is one, "
                "and otherwise delete it"
            )
    mark = cells.decimal_mark(column) or _doubtful_mark(table, index)
    return _convert(
        table,
        index,
        lambda cell: np.nan if cell in cells.NO_DELAY else cells.number(cell, mark),
        "which is not a delay; write a plain number, or NaN if the packet was lost",
    )


def _doubtful_mark(table: Table, index: int) -> str:
    """Return the decimal mark of a column in which no cell shows it beyond doubt."""
    column = table.columns[index]
    row = next((i for i, cell in enumerate(column) if cells.could_be_thousands(cell)), None)
    if row is None:
        return "."
    cell = column[row]
    mark = "," if "," in cell else "."
    if mark == "." and table.delimiter == ",":
        return mark
    if shown := cells.decimal_mark(chain.from_iterable(zip(*table.columns, strict=True))):
        return shown
    # Beside 950, 1.200 may well be 1200; a program that writes three decimals writes them always.
    mixed = any(other.isdigit() and other != "0" for other in column)
    if mixed or (mark == "," and table.delimiter != ";"):
        raise ValueError(
            f"line {table.lines[row]} of trace {table.file} has {cell!r}, whose {mark!r} may mark "
            "decimals or thousands; save it with commas between columns, decimal points and no "
            "thousands separators, or pass the column as an array in delays="
        )
    table.notes.append(f"{cell} on line {table.lines[row]} was read as a decimal, not thousands.")
    return mark


def delay_unit(table: Table, index: int) -> str:
    """Return the unit in a column's name, or in the row of units below it."""
    units = {names.unit(table.names[index]), table.units.get(index)} - {None}
    if len(units) != 1:
        cause = "names two units" if units else "does not name its unit"
        raise ValueError(
            f"column {table.names[index]!r:.40} of trace {table.file} {cause}; "
            f"pass unit= as one of {', '.join(map(repr, UNITS))}"
        )
    return str(units.pop())


def check_flags_agree(table: Table, index: int, flags: Array) -> None:
    """Refuse a row that is flagged as received, but whose delay says that it was lost."""
    clash = table.has(index, cells.LOST_WORDS - {"missing"}) & (flags == 1)
    if clash.any():
        raise ValueError(
            f"line {table.lines[clash.argmax()]} of trace {table.file} is flagged as received, but "
            "its delay says that it was lost; correct the line, or say with "
            "received={column: [...]} which values mean that the packet arrived"
        )
