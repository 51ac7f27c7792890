"""A pattern bound in a file and in a report, and the check of one that was saved."""

from __future__ import annotations

import base64
import zlib
from collections import defaultdict

import numpy as np

from ..._tools import _checks as checks
from ..._tools._checks import Indices
from .._kind import (
    Json,
    Lines,
    Wording,
    failed_check,
    note_lines,
    require_at_least,
    rounded_up,
)
from ._bound import PatternBound, TreeChoices, leaf_count, tree_of
from .ellipsoid import EllipsoidTree

MAX_NODES = 20_000_000
_LIMITS_SHOWN = 4
# A term near 1e-30 can consist of squared allowances for rounding, which repeat to only about three
# digits. Below _FAINT, the usual tolerance of a term is widened by up to _FAINT_LEEWAY times.
_FAINT, _FAINT_LEEWAY = 1e-18, 1e4


def require_proven(stated: PatternBound, found: PatternBound) -> None:
    """Require that no stated figure is below what the saved tree proves."""
    require_at_least("pattern bound", stated.risk, found.risk, cause=found.note)
    if stated.by_limit.keys() != found.by_limit.keys():
        raise failed_check("the limits in its pattern bound do not fit the specification")
    for key, term in found.by_limit.items():
        floor = min(found.risk, _FAINT, _FAINT_LEEWAY * term)
        require_at_least(f"bound for '{key}'", stated.by_limit[key], term, floor=floor)
    if stated.risk < 1:
        k = np.argmax(found.by_step - stated.by_step)
        require_at_least(
            f"share of step {k}", stated.by_step[k], found.by_step[k], floor=found.risk
        )


def encode(pattern: PatternBound) -> Json:
    """Return the figures and the tree."""
    tree = tree_of(pattern)
    return {
        **{name: getattr(pattern, name) for name in ("risk", "by_limit", "by_step", "note")},
        **tree._asdict(),
        "actions": packed(tree.actions),
        "ellipsoids": [
            {**one._asdict(), "actions": packed(one.actions)} for one in tree.ellipsoids
        ],
    }


def packed(actions: Indices) -> str:
    """Return a tree's actions as text."""
    return base64.b64encode(zlib.compress(actions.tobytes(), 9)).decode()


def unpacked(text: str) -> Indices:
    """Undo `packed`."""
    actions = zlib.decompressobj().decompress(base64.b64decode(text), MAX_NODES)
    return np.frombuffer(actions, dtype=np.uint8)


def _decode_ellipsoid(data: Json, horizon: int) -> EllipsoidTree:
    return EllipsoidTree(
        checks.whole("rule", data["rule"]),
        checks.whole("shared_from", data["shared_from"], 2, horizon + 2),
        bool(data["second_moments"]),
        bool(data["shaped"]),
        bool(data["alone"]),
        unpacked(data["actions"]),
        checks.whole("leaves", data["leaves"]),
    )


def decode(data: Json, horizon: int) -> PatternBound:
    """Undo `encode`."""
    tree = TreeChoices(
        None if data["basis"] is None else checks.array("basis", data["basis"]),
        checks.whole("shared_from", data["shared_from"], 2, horizon + 2),
        bool(data["second_moments"]),
        tuple(map(bool, data["corners"])),
        unpacked(data["actions"]),
        tuple(tuple(checks.whole("fixed", i) for i in group) for group in data.get("fixed", ())),
        tuple(_decode_ellipsoid(one, horizon) for one in data.get("ellipsoids", ())),
        bool(data.get("even", False)),
    )
    return PatternBound(
        checks.probability("risk", data["risk"]),
        {name: checks.probability("by_limit", value) for name, value in data["by_limit"].items()},
        checks.vector("by_step", data["by_step"], horizon + 1),
        leaf_count(tree),
        str(data["note"]),
        tree,
    )


def describe(pattern: PatternBound, wording: Wording) -> Lines:
    """Return the lines of a report: the bound, the limits that carry it, and when."""
    lines = [("pattern bound", f"{rounded_up(pattern.risk)} (assumes Gaussian noise)")]
    lines += note_lines(pattern.note)
    if not pattern.leaves:
        return lines
    by_label: dict[str, float] = defaultdict(float)
    for key, bound in pattern.by_limit.items():
        labels = (wording.labels.get(part, part) for part in key.split(" and "))
        by_label[" and ".join(dict.fromkeys(labels))] += bound
    ranked = sorted(by_label.items(), key=lambda item: -item[1])
    lines += [(f"  {name}", rounded_up(min(1, bound))) for name, bound in ranked[:_LIMITS_SHOWN]]
    if rest := ranked[_LIMITS_SHOWN:]:
        lines.append((f"  {len(rest)} more", rounded_up(min(1, sum(bound for _, bound in rest)))))
    if pattern.start_steps is not None or not (total := pattern.by_step.cumsum())[-1]:
        return lines
    first, last = np.searchsorted(total, total[-1] * np.array([0.05, 0.95])).tolist()
    return [*lines, ("  steps", f"90% of it falls on {wording.span(first, last)}")]
