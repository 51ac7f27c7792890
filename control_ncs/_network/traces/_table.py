"""From the lines of a CSV file to named columns of cells."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from ._cells import WORDS, is_number, listed, number
from ._names import is_unit, unit

MAX_COLUMNS = 1000

_HEAD = 200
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
    rows: list[list[str]]
    lines: list[int]
    blank_lines: list[int]  # those between the header and the last row
    units: dict[int, str | None]  # from a row of units below the header
    notes: list[str]

    def column(self, index: int) -> list[str]:
        """Return a column; cells that a short row leaves out are empty."""
        return [row[index] if index < len(row) else "" for row in self.rows]

    def find(self, argument: str, name: str) -> int:
        """Return the column that the user named in `argument`."""
        matches = [i for i, other in enumerate(self.names) if other == name] or [
            i for i, other in enumerate(self.names) if _plain(other) == _plain(name)
        ]
        if len(matches) != 1:
            raise ValueError(
                f"{argument}={name!r} matches {len(matches) or 'no'} columns of trace {self.file}; "
                f"it must match one of {listed(self.names, most=20)}"
            )
        return matches[0]

    def matching(self, argument: str, index: int, value: Any) -> set[str]:
        """Return the cells of a column that spell the value which the user gave in `argument`."""
        found = list(dict.fromkeys(self.column(index)))
        text = str(value).strip().lower()
        spellings = {cell for cell in found if cell == text}
        if not isinstance(value, str):
            spellings |= {cell for cell in found if number(cell.replace(",", "."), ".") == value}
        if not spellings:
            raise ValueError(
                f"{argument} asks for {value!r:.60} in column {self.names[index]!r} of trace "
                f"{self.file}, which has only {listed(found)}; give one of these"
            )
        return spellings

    def where(self, index: int, wanted: set[str]) -> Table:
        """Return the rows that have one of these cells in a column."""
        keep = [row for row, cell in enumerate(self.column(index)) if cell in wanted]
        return replace(self, rows=[self.rows[i] for i in keep], lines=[self.lines[i] for i in keep])


def _plain(name: str) -> str:
    """Return a name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.casefold().replace("\u00b5", "\u03bc"))


def read_table(file: str, lines: list[str], is_known: Callable[[str], bool]) -> Table:
    """Return the table in `lines`; `is_known` recognises the names in a header."""
    head = [line for line in lines[: 10 * _HEAD] if line.strip()][:_HEAD]
    delimiter = _delimiter(file, head)
    rows = list(_split(file, lines, delimiter))
    position = _find_header([cells for _, cells in rows[:_HEAD]], is_known)
    start, names = (0, []) if position is None else rows[position]
    rows = [row for row in rows if row[0] > start and not _is_comment(row[1])]
    if any(name.lower() not in WORDS for name in names):
        rows = [row for row in rows if row[1] != names]

    units = {}
    # Between spaces, an empty cell would shift the units to other columns.
    aligned = len(rows) > 1 and (delimiter != " " or len(rows[0][1]) == len(names))
    if names and aligned and _is_units(rows[0][1], rows[1][1]):
        unit_row = rows[0][1]
        units = {i: unit(cell) for i, cell in enumerate(unit_row) if is_unit(cell)}
        rows = [row for row in rows if row[1] != unit_row]

    notes = []
    remarks = _remarks(rows, lines, delimiter) if len(names) > 1 else set()
    while rows and len(names) > 1 and (rows[-1][0] in remarks or _is_total(rows[-1][1])):
        notes.append(f"Line {rows.pop()[0]} was skipped as a footer.")
    if _is_cut_short(rows, lines, delimiter, len(names)):
        notes.append(f"Line {rows.pop()[0]} was skipped, as it is cut short.")
    if not rows:
        raise ValueError(f"trace {file} has no rows of data; give a CSV file or a ping log")
    width = len(names) or max(len(cells) for _, cells in rows)
    if width > MAX_COLUMNS:
        raise ValueError(
            f"trace {file} has {width:,} columns, above the limit of {MAX_COLUMNS:,}; "
            "write one packet per row"
        )
    for line, cells in rows:
        if line in remarks:
            raise ValueError(
                f"line {line} of trace {file} has {cells[0]!r:.40} in place of a packet; "
                "write a full row if it stands for one, and otherwise start it with #"
            )
        if len(cells) > width:
            raise ValueError(
                f"line {line} of trace {file} has {len(cells)} cells, but the header on line "
                f"{start} has {width}; name every column, and quote cells that contain a separator"
            )
    names = [name.lstrip("# ") for name in names] or [""] * width
    return Table(
        file,
        delimiter,
        position is not None,
        [name or str(i) for i, name in enumerate(names, 1)],
        [[cell.lower() for cell in cells] for _, cells in rows],
        [line for line, _ in rows],
        [n for n in range(rows[0][0], rows[-1][0]) if not lines[n - 1].strip(delimiter + " \t")],
        units,
        notes,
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
            cells = [cell.strip().strip("'").replace("\u2212", "-") for cell in row]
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


def _delimiter(file: str, head: list[str]) -> str:
    """Return the first separator that splits most lines of numbers; ';' for a single column."""
    data = [line for line in head if re.search(r"\d", line) and not line.startswith("#")] or head
    unquoted = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in data]
    for delimiter in "\t;|, ":
        if 2 * sum(delimiter in line for line in unquoted) <= len(unquoted):
            continue
        # One name above lines like 12,5 is one column with decimal commas.
        text = [x for x in head if not is_number(x.strip()) and x.strip().lower() not in WORDS]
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


def _remarks(rows: list[_Row], lines: list[str], delimiter: str) -> set[int]:
    """Return the lines of text that start unlike any row of data."""
    text = {n: cells for n, cells in rows if _is_text(cells)}
    if not text:
        return set()
    shapes = {_shape(cells[0]) for n, cells in rows if n not in text}
    numbered = bool(shapes) and not any(shape[:1].isalpha() for shape in shapes)
    remarks = set()
    for n, cells in text.items():
        # A dash below the header stands for a column without a unit.
        has_word = cells[0].lower() in WORDS and not (n == rows[0][0] and cells[0] == "-")
        is_alone = bool(shapes) and delimiter not in lines[n - 1]
        if (numbered or is_alone) and not has_word and _shape(cells[0]) not in shapes:
            remarks.add(n)
    return remarks


def _is_text(cells: list[str]) -> bool:
    return not is_number(cells[0]) if len(cells) == 1 else not re.search(r"\d", "".join(cells))


def _shape(cell: str) -> str:
    return re.sub(r"\d+", "0", cell)


def _is_total(cells: list[str]) -> bool:
    return cells[0].lower().rstrip(":") in _SUMMARIES


def _is_cut_short(rows: list[_Row], lines: list[str], delimiter: str, width: int) -> bool:
    """Return whether the file stops in the middle of its last row."""
    if len(rows) < 2 or rows[-1][0] != len(lines) or delimiter == " ":
        return False
    short = [n for n, _ in rows if lines[n - 1].count(delimiter) < width - 1]
    return short == [len(lines)]
