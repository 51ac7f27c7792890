"""What every kind of bound offers, so that a certificate need not know how any of them works."""

from __future__ import annotations

import hashlib
import importlib
from collections.abc import Callable, Iterator, Sequence
from decimal import ROUND_CEILING, Context
from functools import singledispatch
from typing import Any, NamedTuple, Protocol, runtime_checkable

from .._problem._pace import Pace
from .._problem._problem import Problem
from .._problem._tally import Tally
from .._tools._display import Report, Reported

Json = dict[str, Any]
Lines = list[tuple[str, str]]  # of a report: a label and a text

MAX_EFFORT = 100
# Another machine rounds differently, so a stated number may be better by this share.
_TOLERANCE = 1e-6
_FAILED = "the certificate fails its check: "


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
    period: float | None = None  # of a step, in seconds, if a rate per hour may be stated
    common_period: int = 1  # in steps
    risk: float = 1.0  # the smallest of the certificate's bounds


# For a bound that is shown apart from its certificate, and so knows neither names nor the period.
PLAIN_WORDING = Wording({}, "steps {} to {}".format)


@singledispatch
def bound_report(bound: object) -> Report:
    """Return the report of a bound on its own. Each kind registers one beside its `describe`."""
    raise NotImplementedError


class ReportedBound(Reported):
    """Base of the public bounds."""

    def _report(self) -> Report:
        return bound_report(self)


class Options(NamedTuple):
    """How the user wants a certificate to be found, checked."""

    method: str = "best"
    effort: float = 1.0
    doubt: float | None = None  # 1 - confidence; without it, only proofs are allowed
    seed: int = 0
    n_jobs: int | None = None
    to_beat: float = 1.0  # a risk that is known already
    enough: float = 0.0  # if not 0, all that matters is whether the risk is at most this

    def apart(self, name: object, claims: int = 1) -> Options:
        """Return options with their own random numbers, for one of `claims` made together."""
        digest = hashlib.sha256(f"{name} of {self.seed}".encode()).digest()
        doubt = None if self.doubt is None else self.doubt / claims
        return self._replace(doubt=doubt, seed=int.from_bytes(digest[:16], "big"))


class RunCounter(Protocol):
    """Independent runs, each of which is judged for all starts and unknown constants at once."""

    @property
    def coordinates(self) -> int:
        """The number of directions in which the starts and the unknown constants vary."""

    @property
    def has_obstacles(self) -> bool:
        """Whether there is a set to keep out of."""

    @property
    def run_work(self) -> float:
        """The work of one run that comes near no limit."""

    @property
    def horizon(self) -> int: ...
    @property
    def bin_length(self) -> int: ...
    @property
    def limit_names(self) -> list[str]: ...

    def check_size(self) -> None:
        """Raise a SizeError if the runs would not fit in memory."""

    def tallies(
        self, seed: int, runs: range, splits: Sequence[int], n_jobs: int | None
    ) -> Iterator[Tally]:
        """Yield the counts of the runs with these numbers. Each split halves all cells."""


@runtime_checkable
class Planner(Protocol):
    """What a RunCounter also offers if its counts depend on choices from trial runs of its own."""

    def plan_as_data(self) -> Json:
        """Return those choices."""

    def following(self, data: Json | None) -> RunCounter:
        """Return the counter with saved choices, or raise ValueError if they do not fit."""

    def why_undecided(self, seed: int, runs: int) -> str:
        """Name what makes some of these runs bad although no failure is in sight."""


class Question(Protocol):
    """What a bound is asked about. Each form is made when it is first needed."""

    @property
    def problem(self) -> Problem:
        """The jump system and its limits; a SizeError if the loop is too large for that form."""

    @property
    def period(self) -> float | None:
        """The seconds that a step takes, or None if no rate per hour may be stated."""

    @property
    def simulator(self) -> RunCounter:
        """Runs of the loop, for which no modes are listed."""


class Kind(NamedTuple):
    """One kind of bound. A new one needs only an entry in KINDS.

    `check_size`, `find` and `work` belong to the search. A check calls none of them.
    """

    check_size: Callable[[Question], None]  # raises SizeError, before any work
    find: Callable[[Question, Options], Any]  # returns a Bound
    recheck: Callable[[Question, Any], None]  # raises ValueError unless its data prove a Bound
    encode: Callable[[Any], Json]
    decode: Callable[[Json, int], Any]  # also takes the horizon; for a proof, in periods
    describe: Callable[[Any, Wording], Lines]
    is_proof: bool = True  # or else it holds with a confidence, and is used only if one is given
    # The predicted cost of `find` in rough microseconds, where it can far exceed the radius's.
    work: Callable[[Question, Options], float] = lambda question, options: 0.0
    # A proof counts the steps of its problem. This restates it in the user's, for showing only.
    in_steps: Callable[[Any, Pace], Any] = lambda bound, pace: bound
    # Unless it is a proof: 1 - confidence, and the same bound stated with a larger such doubt.
    doubt_of: Callable[[Any], float] = lambda bound: 0.0
    with_doubt: Callable[[Any, float], Any] = lambda bound, doubt: bound
    covers_bounded: bool = False  # whether a proof heeds Drive.bounded; if not, it is never asked


def from_search(package: str, name: str) -> Callable[..., Any]:
    """Return a function of a package's `_search`, which is not imported until that is called."""

    def call(*arguments: Any) -> Any:
        return getattr(importlib.import_module(f"{package}._search"), name)(*arguments)

    return call


def failed_check(reason: str) -> ValueError:
    """Return the error of a certificate that does not prove what it states."""
    return ValueError(_FAILED + reason.removeprefix(_FAILED))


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


def rounded_up(bound: float, digits: int = 3) -> str:
    """Show an upper bound to a few digits, so that it stays true."""
    rounded = Context(digits, ROUND_CEILING).create_decimal(repr(float(bound)))
    return f"{float(rounded):.{digits}g}"
