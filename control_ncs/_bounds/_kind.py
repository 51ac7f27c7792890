"""What every kind of bound offers, so that a certificate need not know how any of them works."""

from __future__ import annotations

from collections.abc import Callable
from decimal import ROUND_CEILING, Context
from typing import Any, NamedTuple, Protocol

from .._problem._problem import Problem

Json = dict[str, Any]
Lines = list[tuple[str, str]]  # of a report: a label and a text

# Another machine rounds differently, so a stated number may be better by this share.
_TOLERANCE = 1e-6


class Bound(Protocol):
    """A bound on the risk, with the data that prove it."""

    @property
    def risk(self) -> float: ...
    @property
    def note(self) -> str: ...


class Wording(NamedTuple):
    """The user's words for a report."""

    labels: dict[str, str]  # for the key of each limit
    span: Callable[[int, int], str]  # a range of steps
    period: float | None = None  # of a step, in seconds


class Options(NamedTuple):
    """How the user wants a certificate to be found, checked."""

    method: str = "best"
    effort: float = 1.0


class Question(Protocol):
    """What a bound is asked about. Each form is made when it is first needed."""

    @property
    def problem(self) -> Problem:
        """The jump system and its limits; a SizeError if the loop is too large for that form."""

    @property
    def period(self) -> float | None:
        """The seconds that a step takes, if the loop says."""


class Kind(NamedTuple):
    """One kind of bound. A new one is a package with such a KIND, and an entry in KINDS."""

    check_size: Callable[[Question], None]  # raises SizeError, before any work
    find: Callable[[Question, Options], Any]  # returns a Bound
    recheck: Callable[[Question, Any], None]  # raises ValueError unless its data prove a Bound
    encode: Callable[[Any], Json]
    decode: Callable[[Json, int], Any]  # also takes the horizon
    describe: Callable[[Any, Wording], Lines]


def failed_check(reason: str) -> ValueError:
    """Return the error of a certificate that does not prove what it states."""
    return ValueError(f"the certificate fails its check: {reason}")


def require_at_least(
    what: str, stated: float, derived: float, *, floor: float = 0, cause: str = ""
) -> None:
    """Accept a stated upper bound that is no smaller than the derived one."""
    if not stated >= derived - _TOLERANCE * max(abs(derived), floor):
        raise failed_check(
            f"its {what} is stated as {abs(stated):.9g}, but its data prove only {abs(derived):.9g}"
            f"{f' ({cause})' if cause else ''}; the file was altered, or was written by a release "
            "that had a fault, so certify the loop again"
        )


def rounded_up(bound: float) -> str:
    """Show an upper bound to three digits, so that it stays true."""
    return f"{float(Context(3, ROUND_CEILING).create_decimal(repr(float(bound)))):.3g}"


def note_lines(note: str) -> Lines:
    """Return a line for each part of a note."""
    return [("  note", text) for text in note.split("; ") if text]
