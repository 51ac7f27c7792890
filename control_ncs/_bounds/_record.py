"""What the files and the reports of all bounds have in common."""

from __future__ import annotations

import base64
import zlib
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._problem._covers import Multipliers
from .._problem._problem import Problem
from .._tools import _checks as checks
from .._tools._checks import Indices
from .._tools._display import Report
from ._kind import Bound, Json, Lines, Wording, failed_check, require_at_least, rounded_up

LIMITS_SHOWN = 4
MAX_TREE_BYTES = 60_000_000  # for all trees of one bound, unpacked
# A term near 1e-30 can consist of squared allowances for rounding, which repeat to only about three
# digits. Below _FAINT, the usual tolerance of a term is widened by up to _FAINT_LEEWAY times.
_FAINT, _FAINT_LEEWAY = 1e-18, 1e4


def packed(numbers: Indices) -> str:
    """Return a tree's numbers as text."""
    return base64.b64encode(zlib.compress(numbers.tobytes())).decode()


def unpacked(texts: Iterable[str], dtype: str = "u1") -> list[Indices]:
    """Undo `packed` for all trees of a bound, which share a limit on their size."""
    trees, room = [], MAX_TREE_BYTES
    for text in texts:
        stream = zlib.decompressobj()
        content = stream.decompress(base64.b64decode(text), room + 1)
        if (room := room - len(content)) < 0:
            raise ValueError(f"its trees expand beyond the limit of {MAX_TREE_BYTES:,} bytes")
        if not stream.eof:
            raise ValueError("one of its trees is cut short")
        trees.append(np.frombuffer(content, dtype=dtype))
    return trees


def decode_covers(data: Any) -> tuple[Multipliers | None, ...] | None:
    """Return the multipliers of each limit; None for a file of version 1 or 2, which has none."""

    def multipliers(since: Any, weights: Any) -> Multipliers:
        steps = [checks.whole("covers", step) for step in since]
        return np.array(steps, dtype=np.intp), checks.array("covers", weights)

    return None if data is None else tuple(one and multipliers(*one) for one in data)


def decode_by_limit(data: Json) -> dict[str, float]:
    """Return the stated bound for each limit."""
    return {key: checks.probability("by_limit", value) for key, value in data["by_limit"].items()}


def require_each_limit(name: str, stated: Any, found: Any) -> None:
    """Require that a bound's `risk` and `by_limit` are no smaller than the derived ones."""
    require_at_least(name, stated.risk, found.risk, cause=found.note)
    if stated.by_limit.keys() != found.by_limit.keys():
        raise failed_check(f"the limits in its {name} do not fit the specification")
    for key, term in found.by_limit.items():
        floor = min(found.risk, _FAINT, _FAINT_LEEWAY * term)
        require_at_least(f"bound for '{key}'", stated.by_limit[key], term, floor=floor)


def limit_lines(by_limit: dict[str, float], wording: Wording) -> Lines:
    """Return lines for the limits that carry most of a bound, and one for the rest."""
    by_label: dict[str, float] = defaultdict(float)
    for key, term in by_limit.items():
        keys = [key] if key in wording.labels else key.split(" and ")
        labels = dict.fromkeys(wording.labels.get(one, one) for one in keys)
        by_label[" and ".join(labels)] += term
    ranked = sorted(by_label.items(), key=lambda item: -item[1])
    if rest := ranked[LIMITS_SHOWN:]:
        ranked[LIMITS_SHOWN:] = [(f"{len(rest)} more", sum(term for _, term in rest))]
    return [(f"  {label}", rounded_up(min(1, term))) for label, term in ranked]


def steady_line(per_step: float, per_hour: float | None) -> tuple[str, str]:
    """Return the line for steady running."""
    rate = f"{rounded_up(per_step)} per step"
    if per_hour is not None:
        rate = f"{rounded_up(per_hour)} per hour ({rate})"
    return "  steady running", rate


def per_common_period(wording: Wording) -> str:
    """Return the words that follow a factor of decay, unless it is for one step."""
    return f" per {wording.common_period} steps" if wording.common_period > 1 else ""


def too_large(problem: Problem, bound: str, *, random: bool = True, starts: bool = True) -> str:
    """Blame what the loop has of the noise and the links, and of the starts and the inputs."""
    dynamics, hull = problem.dynamics, problem.hull
    of_chance = {"the noise": dynamics.G.any(), "the randomness of the links": len(dynamics.A) > 1}
    of_means = {
        "the initial set": hull.center.any() or hull.envelope().any(),
        "the exogenous input": problem.drive.acts,
    }
    causes = [name for name, present in of_chance.items() if present and random]
    causes += [name for name, present in of_means.items() if present and starts]
    causes += ["the bounded input"] * problem.drive.has_bounded
    causes = causes or [name for name, present in (of_chance | of_means).items() if present]
    if not causes:
        return f"the loop rests too near a limit for {bound}"
    return f"{' or '.join(causes)} is too large for {bound}"


def note_lines(note: str) -> Lines:
    """Return a line for each part of a note."""
    return [("  note", text) for text in note.split("; ") if text]


def titled_report(name: str, bound: Bound, terms: str, lines: Lines) -> Report:
    """Return the report of a bound on its own, from the lines below its first in a certificate."""
    claim = f"risk <= {rounded_up(bound.risk)}{terms}" if bound.risk < 1 else "nothing is proven"
    return Report(f"{name}: {claim}", [(label.strip(), text) for label, text in lines])
