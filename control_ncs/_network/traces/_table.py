"""From the lines of a CSV file to named columns of cells."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import compress, takewhile
from typing import Any

import numpy as np

from ..._tools._checks import Array
from ._cells import WORDS, decimal_mark, is_number, number, quoted
from ._names import is_unit, unit
from ._records import Flags
from ._skipped import skipped_notes

MAX_COLUMNS = 1000

_HEAD = 200
_DIGITS = re.compile(r"\d+")
_SUMMARIES = {"total", "totals", "sum", "mean", "average"}
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|NV|[A-Z/0]+[!?])", re.IGNORECASE)
_Row = tuple[int, list[str]]


@dataclass
class Table:
    """Cells are trimmed and in lower case. Without a header the names are '1', '2' and so on."""

    file: str
    delimiter: str
    has_header: bool
    names: list[str]
    columns: list[list[str]]  # cells that a short row leaves out are empty
    lines: list[int]
    blank_lines: list[int]  # those among the rows of a single column
    units: dict[int, str | None]  # from a row of units below the header
    notes: list[str]
    _numbers: dict[int, Array] = field(default_factory=dict, init=False)

    def numbers(self, index: int) -> Array:
        """Return a column by the decimal mark that it shows, with NaN for any other cell."""
        if index not in self._numbers:
            column = self.columns[index]
            mark = decimal_mark(column) or "."
            self._numbers[index] = np.array([number(cell, mark) for cell in column], dtype=float)
        return self._numbers[index]

    def place(self, row: int) -> str:
        """Return where a row is, for a message."""
        return f"line {self.lines[row]} of trace {self.file}"

    def find(self, argument: str, name: str) -> int:
        """Return the column that the user named in `argument`."""
        matches = [i for i, other in enumerate(self.names) if other == name] or [
            i for i, other in enumerate(self.names) if _plain(other) == _plain(name)
        ]
        if len(matches) != 1:
            raise ValueError(
                f"{argument}={name!r} matches {len(matches) or 'no'} columns of trace {self.file}; "
                f"it must match one of {quoted(self.names, most=20)}"
            )
        return matches[0]

    def matching(self, argument: str, index: int, value: Any) -> set[str]:
        """Return the cells of a column that spell the value which the user gave in `argument`."""
        found = list(dict.fromkeys(self.columns[index]))
        text = str(value).strip().lower()
        spellings = {cell for cell in found if cell == text}
        if not isinstance(value, str):
            spellings |= {cell for cell in found if number(cell.replace(",", "."), ".") == value}
        if not spellings:
            raise ValueError(
                f"{argument} asks for {value!r:.60} in column {self.names[index]!r} of trace "
                f"{self.file}, which has only {quoted(found)}; give one of these"
            )
        return spellings

    def has(self, index: int, wanted: set[str]) -> Flags:
        """Return which rows have one of these cells in a column."""
        return np.array([cell in wanted for cell in self.columns[index]], dtype=bool)

    def where(self, keep: Flags) -> Table:
        """Return some of the rows."""
        columns = [list(compress(column, keep)) for column in self.columns]
        return replace(self, columns=columns, lines=list(compress(self.lines, keep)))


def _plain(name: str) -> str:
    """Return a name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.casefold().replace("\u00b5", "\u03bc"))


def read_table(file: str, lines: list[str], is_known: Callable[[str], bool]) -> Table:
    """Return the table in `lines`; `is_known` recognises the names in a header."""
    head = [line for line in lines[: 10 * _HEAD] if line.strip()][:_HEAD]
    delimiter = _delimiter(head)
    rows = list(_split(file, lines, delimiter))
    position = _find_header([cells for _, cells in rows[:_HEAD]], is_known)
    start, names = (0, []) if position is None else rows[position]
    skipped = {
        "above the header": [n for n, _ in rows if n < start],
        "for starting with #": [n for n, cells in rows if n > start and _is_comment(cells)],
    }
    rows = [row for row in rows if row[0] > start and not _is_comment(row[1])]

    # The header, and any row of units, may be printed again further down.
    headings = [names] if any(name.lower() not in WORDS for name in names) else []
    units = {}
    # Between spaces, an empty cell would shift the units to other columns.
    aligned = len(rows) > 1 and (delimiter != " " or len(rows[0][1]) == len(names))
    if names and aligned and _is_units(rows[0][1], rows[1][1]):
        units = {i: unit(cell) for i, cell in enumerate(rows[0][1]) if is_unit(cell)}
        headings.append(rows[0][1])
        rows = rows[1:]
    skipped["for repeating the header"] = [n for n, cells in rows if cells in headings]
    rows = [row for row in rows if row[1] not in headings]
    if len(names) > 1:
        skipped |= _remove_footer(file, rows, lines, delimiter, len(names))
    notes = skipped_notes(skipped, lines)

    if not rows:
        raise ValueError(f"trace {file} has no rows of data; give a CSV file or a ping log")
    line, widest = max(rows, key=lambda row: len(row[1]))
    width = len(names) or len(widest)
    if width > MAX_COLUMNS:
        raise ValueError(
            f"trace {file} has {width:,} columns, above the limit of {MAX_COLUMNS:,}; "
            "write one packet per row"
        )
    if len(widest) > width:
        raise ValueError(
            f"line {line} of trace {file} has {len(widest)} cells, but the header on line "
            f"{start} has {width}; name every column, and quote cells that contain a separator"
        )
    names = [name.lstrip("# ") for name in names] or [""] * width
    names = [name or str(i) for i, name in enumerate(names, 1)]
    columns = [[x[i].lower() if i < len(x) else "" for _, x in rows] for i in range(width)]
    among = range(rows[0][0], rows[-1][0]) if width == 1 else ()
    blank = [n for n in among if not lines[n - 1].strip(delimiter + " \t")]
    numbers = [line for line, _ in rows]
    return Table(
        file, delimiter, position is not None, names, columns, numbers, blank, units, notes
    )


def _split(file: str, lines: list[str], delimiter: str) -> Iterator[_Row]:
    """Yield the line number and cells of each row that is not blank, less trailing empty cells."""
    if delimiter == " ":
        lines = [line.strip().removeprefix("# ") for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=False)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and reader.line_num == len(lines) and "".join(row[-1:]):
                raise csv.Error("a quotation mark is never closed")
            cells = [cell.strip().strip("'") for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            # A lone "" is how CSV writers mark the empty cell of a table with one column.
            if cells or lines[line - 1].strip() == '""':
                yield line, cells or [""]
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(
            f"line {line} of trace {file} is not valid CSV ({error}); correct or remove it"
        ) from None


def _delimiter(head: list[str]) -> str:
    """Return the first separator that splits most lines of numbers; ';' for a single column."""
    data = [line for line in head if re.search(r"\d", line) and not line.startswith("#")] or head
    unquoted = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in data]
    for delimiter in "\t;|, ":
        if 2 * sum(delimiter in line for line in unquoted) <= len(unquoted):
            continue
        # One name above lines like 12,5 is one column with decimal commas.
        above = takewhile(lambda line: not is_number(line.strip()), head)
        text = [x for x in above if x.strip().lower() not in WORDS]
        decimals = all(re.fullmatch(r"\d+(,\d+)?", x.strip()) for x in head if is_number(x.strip()))
        if delimiter == "," and decimals and text and text[-1] in head[:10] and "," not in text[-1]:
            break
        return delimiter
    return ";"


def _find_header(rows: list[list[str]], is_known: Callable[[str], bool]) -> int | None:
    """Return which row above the data names the columns: the widest, best known and lowest."""
    widths = Counter(len(cells) for cells in rows if any(map(is_number, cells)))
    width = max(widths, key=lambda w: (widths[w], w), default=MAX_COLUMNS)
    ranks: list[tuple[tuple[int, ...], int]] = []
    for position, cells in enumerate(rows):
        values = all(is_number(cell) or cell.lower() in WORDS for cell in cells)
        if any(map(is_number, cells)):
            if values and (len(cells) >= width or ranks):
                break
            continue
        known = sum(map(is_known, cells))
        below_names = bool(ranks) and len(rows[position - 1]) >= len(cells)
        if below_names and not known and any(map(is_unit, cells)):
            continue
        if known or not values:
            rank = (min(len(cells), width), known, not values, -position if values else position)
            if cells not in [rows[other] for _, other in ranks]:
                ranks.append((rank, position))
    return max(ranks)[1] if ranks else None


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and not _SPREADSHEET_ERROR.fullmatch(cells[0])


def _is_units(cells: list[str], below: list[str]) -> bool:
    """Return whether the row after the header gives units, such as ``-,ms``."""
    has_unit = any(map(is_unit, cells)) and not any(map(is_unit, below))
    return has_unit and not any(is_number(cell) and cell != "1" for cell in cells)


def _remove_footer(
    file: str, rows: list[_Row], lines: list[str], delimiter: str, width: int
) -> dict[str, list[int]]:
    """Remove the last rows that are not packets and return their lines, or refuse text above."""
    footer, cut_short = [], []
    remarks = _remarks(rows, lines, delimiter)
    while rows and (rows[-1][0] in remarks or rows[-1][1][0].lower().rstrip(":") in _SUMMARIES):
        footer.append(rows.pop()[0])
    if remarks and rows and (line := min(remarks)) < rows[-1][0]:
        raise ValueError(
            f"line {line} of trace {file} has {lines[line - 1]!r:.40} in place of a packet; "
            "write a full row if it stands for one, and otherwise start it with #"
        )
    if len(rows) > 1 and rows[-1][0] == len(lines) and delimiter != " ":
        short = [n for n, _ in rows if lines[n - 1].count(delimiter) < width - 1]
        if short == [len(lines)]:
            cut_short.append(rows.pop()[0])
    return {"as a footer": footer, "for being cut short": cut_short}


def _remarks(rows: list[_Row], lines: list[str], delimiter: str) -> set[int]:
    """Return the lines of text that start unlike any row of data."""
    text = {n: cells[0] for n, cells in rows if _is_text(cells)}
    if not 0 < len(text) < len(rows):
        return set()
    shapes = set(map(_shape, {cells[0] for n, cells in rows if n not in text}))
    numbered = not any(shape[:1].isalpha() for shape in shapes)
    remarks = set()
    for n, cell in text.items():
        # A dash below the header stands for a column without a unit.
        is_value = cell.lower() in WORDS and (n, cell) != (rows[0][0], "-")
        stands_out = numbered or delimiter not in lines[n - 1]
        if stands_out and not is_value and _shape(cell) not in shapes:
            remarks.add(n)
    return remarks


def _is_text(cells: list[str]) -> bool:
    return not is_number(cells[0]) if len(cells) == 1 else not _DIGITS.search("".join(cells))


def _shape(cell: str) -> str:
    return _DIGITS.sub("0", cell)
