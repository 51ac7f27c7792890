"""From the bytes of a file to its lines."""

from __future__ import annotations

import codecs
import re
import unicodedata
from pathlib import Path

MAX_BYTES = 50_000_000
MAX_LINES = 2_000_000

# UTF-32 comes first, as its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Zero-width characters, terminal colours, and the fences around text pasted from Markdown.
_INVISIBLE = re.compile(r"[\ufeff\u200b-\u200f\u2060\x1a]|\x1b\[[\d;]*[mK]|```\w*")


def read_lines(path: Path) -> list[str]:
    """Return the lines of a text file, whatever its encoding and line ends."""
    if not path.is_file():
        raise FileNotFoundError(
            f"trace {str(path)!r:.200} is not a file; give the path of a CSV file or a ping log"
        )
    if path.stat().st_size > MAX_BYTES:
        raise _too_large(path, f"{MAX_BYTES // 10**6} MB")
    text = _decode(path.read_bytes())
    if text is None or "\0" in text:
        raise ValueError(
            f"trace {path.name} is not plain text, or is damaged; unpack an archive, and export "
            "a spreadsheet or a packet capture as CSV"
        )
    # NFKC turns no-break spaces and full-width digits into plain ones.
    text = unicodedata.normalize("NFKC", _INVISIBLE.sub("", text)).replace("\u2212", "-")
    if not text.strip():
        raise ValueError(f"trace {path.name} is empty; give a CSV file or a ping log")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") > MAX_LINES:
        raise _too_large(path, f"{MAX_LINES:,} lines")
    return text.split("\n")


def _too_large(path: Path, limit: str) -> ValueError:
    return ValueError(
        f"trace {path.name} is above the limit of {limit}; fit a part of it, or load its columns "
        "yourself and pass them as arrays"
    )


def _decode(data: bytes) -> str | None:
    """Return the text, or None if the bytes break the encoding that they show."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None:
        # A trace is mostly ASCII, so in UTF-16 every other byte is zero.
        even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
        if max(even, odd) > len(data[:4096]) / 4:
            encoding = "utf-16-le" if odd > even else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        # Legacy code pages agree on digits and ASCII names, so the choice changes no number.
        return None if encoding else data.decode("cp1252", errors="replace")
