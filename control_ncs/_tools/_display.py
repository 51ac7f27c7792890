"""The one layout in which results show themselves, as text and in a notebook."""

from __future__ import annotations

import html
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

_MOST_LISTED = 8
_TABLE_STYLE = "margin: 0.4em 0; table-layout: auto"
# Notebooks right-align cells and collapse spaces, and an indented label belongs to the one above.
_LABEL_STYLE = "text-align: left; vertical-align: top; white-space: pre"
_TEXT_STYLE = "text-align: left"
_NUMBER_STYLE = "text-align: right; white-space: nowrap; padding-left: 1em"


class Report(NamedTuple):
    """A title, a table and some notes.

    Each row is a label and a text. With a `header`, the rows are a grid of numbers instead, in
    which a column with an empty heading holds labels.
    """

    title: str
    rows: Sequence[Sequence[str]] = ()
    notes: Sequence[str] = ()
    header: Sequence[str] = ()

    def text(self) -> str:
        """Lay the report out for a terminal."""
        table = [self.header, *self.rows] if self.header else self.rows
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        pads = [str.rjust if heading else str.ljust for heading in self.header or ("", "")]
        lines = []
        for row in table:
            cells = (pad(cell, width) for pad, cell, width in zip(pads, row, widths, strict=True))
            lines.append(f"  {'  '.join(cells)}".rstrip())
        return "\n".join([self.title, *lines, *(f"  - {note}" for note in self.notes)])

    def html(self) -> str:
        """Lay the report out for a notebook. It sets no colours, so that it suits any theme."""
        styles = [_NUMBER_STYLE if heading else _LABEL_STYLE for heading in self.header]
        styles = styles or [_LABEL_STYLE, _TEXT_STYLE]
        head = f"<thead>{_row('th', self.header, styles)}</thead>" if self.header else ""
        body = "".join(_row("td", row, styles) for row in self.rows)
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        parts = [
            f"<b>{html.escape(self.title)}</b>",
            f'<table style="{_TABLE_STYLE}">{head}<tbody>{body}</tbody></table>' if body else "",
            f"<ul>{notes}</ul>" if notes else "",
        ]
        return f'<div class="control-ncs-report" style="overflow-x: auto">{"".join(parts)}</div>'


def _row(tag: str, cells: Sequence[str], styles: list[str]) -> str:
    parts = (
        f'<{tag} style="{style}">{html.escape(cell)}</{tag}>'
        for cell, style in zip(cells, styles, strict=True)
    )
    return f"<tr>{''.join(parts)}</tr>"


class Reported:
    """Base of results that show themselves as a report. A dataclass needs ``repr=False``."""

    def _report(self) -> Report:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()


def listed(items: Any, show: Callable[[Any], str] = str) -> str:
    """Join the items of a list or an array, or the first of many."""
    if len(items) <= _MOST_LISTED:
        return ", ".join(map(show, items)) or "none"
    first = items[: _MOST_LISTED - 2]
    return f"{', '.join(map(show, first))} and {len(items) - len(first):,} more"


def numbers_text(values: ArrayLike) -> str:
    """Show a vector or a matrix on one line, to four digits."""
    array = np.asarray(values)
    if not array.ndim:
        return f"{array + 0.0:.4g}"  # the sum has no negative zero
    return f"[{listed(array, numbers_text)}]"


def count_text(count: int, noun: str) -> str:
    """Return "1 run" or "2,000 runs"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"
