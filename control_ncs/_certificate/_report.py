"""A certificate in words. Bounds are rounded up for display, so that they stay true."""

from __future__ import annotations

import html
from decimal import ROUND_CEILING, Context

import numpy as np

from .._bounds.barrier._proof import Barrier
from .._bounds.pattern import PatternBound
from ._proof import Proof

_LIMITS_SHOWN = 4


def rounded_up(bound: float) -> str:
    """Show an upper bound to three digits."""
    return f"{float(Context(3, ROUND_CEILING).create_decimal(repr(float(bound)))):.3g}"


def reason(proof: Proof) -> str:
    """Say why nothing was proven, or return an empty string."""
    if proof.risk < 1:
        return ""
    if proof.radius >= 1:
        return f"the loop is mean-square unstable (radius {proof.radius:.6g})"
    notes = [part.note for part in (proof.barrier, proof.pattern) if part is not None]
    return "; ".join(notes)


def _note_lines(note: str) -> list[tuple[str, str]]:
    return [("  note", text) for text in note.split("; ") if text]


def _barrier_lines(barrier: Barrier) -> list[tuple[str, str]]:
    text = rounded_up(barrier.risk)
    if barrier.risk < 1:
        eta, c = barrier.eta / barrier.beta, barrier.c / barrier.beta
        text += f" (eta/beta {eta:.3g}, c/beta {c:.3g}, decay {barrier.decay:.4g})"
    return [("quadratic barrier", text), *_note_lines(barrier.note)]


def _pattern_lines(pattern: PatternBound) -> list[tuple[str, str]]:
    lines = [("pattern bound", f"{rounded_up(pattern.risk)} (assumes Gaussian noise)")]
    lines += _note_lines(pattern.note)
    ranked = sorted(pattern.by_limit.items(), key=lambda item: -item[1])
    lines += [(f"  {name}", rounded_up(bound)) for name, bound in ranked[:_LIMITS_SHOWN]]
    if rest := ranked[_LIMITS_SHOWN:]:
        lines.append((f"  {len(rest)} more", rounded_up(min(1, sum(bound for _, bound in rest)))))
    if not (total := pattern.by_step.cumsum())[-1]:
        return lines
    first, last = np.searchsorted(total, total[-1] * np.array([0.05, 0.95]))
    return [*lines, ("  steps", f"90% of it falls on steps {first} to {last}")]


def _contents(proof: Proof, checked: bool) -> tuple[str, list[tuple[str, str]]]:
    steps = f"{proof.spec.horizon} steps"
    title = f"Certificate: risk <= {rounded_up(proof.risk)} over {steps}, from every start"
    lines = []
    if proof.risk >= 1:
        title = f"Nothing is proven: risk <= 1 over {steps}"
        lines += [
            ("" if i else "because", cause) for i, cause in enumerate(reason(proof).split("; "))
        ]
    if not checked:
        lines.append(
            ("not checked", "these figures come from a file; call check() to rederive them")
        )
    if proof.risk < 1 and proof.pattern is not None:
        lines += _pattern_lines(proof.pattern)
    if proof.risk < 1 and proof.barrier is not None:
        lines += _barrier_lines(proof.barrier)
    stability = "stable" if proof.radius < 1 else "unstable: the variance grows without limit"
    lines.append(("mean-square radius", f"{proof.radius:.4g} ({stability})"))
    if len(proof.matrices) == 1:
        rows = (", ".join(f"{entry:.4g}" for entry in row) for row in proof.matrices[0])
        lines.append(("K, for u = -K xhat", f"[[{'], ['.join(rows)}]]"))
    else:
        lines.append(("controller", f"output feedback of order {len(proof.matrices[0])}"))
    return title, lines


def as_text(proof: Proof, checked: bool) -> str:
    """Lay the report out for a terminal."""
    title, lines = _contents(proof, checked)
    width = max(len(label) for label, _ in lines)
    return "\n".join([title, *(f"  {label:{width}}  {value}" for label, value in lines)])


def as_html(proof: Proof, checked: bool) -> str:
    """Lay the report out for a notebook."""
    title, lines = _contents(proof, checked)
    cell = '<td style="text-align: left; white-space: pre-wrap">{}</td>'
    rows = ("".join(cell.format(html.escape(text)) for text in line) for line in lines)
    return f"<b>{html.escape(title)}</b><table><tr>{'</tr><tr>'.join(rows)}</tr></table>"
