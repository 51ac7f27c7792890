"""A certificate in words. Bounds are rounded up for display, so that they stay true."""

from __future__ import annotations

from functools import partial
from typing import Any

from .._bounds import KINDS
from .._bounds._kind import Lines, Wording, rounded_up
from .._bounds.sampled import confidence_text
from .._jump._dynamics import MARGINAL, instability
from .._loop._binding import labelled_rules
from .._loop._closed import Feedback
from .._loop._models import Model
from .._loop._observer import ObserverFeedback
from .._problem._limits import piece_names
from .._spec._exogenous import Uncertain, changes_after
from .._tools._checks import Array
from .._tools._display import Report
from ._proof import Proof


def reason(proof: Proof) -> str:
    """Say why nothing was proven, or return an empty string."""
    if proof.risk < 1:
        return ""
    if proof.radius is not None and proof.radius > 1 + MARGINAL:
        return instability(proof.radius)
    return "; ".join(bound.note for bound in proof.bounds.values() if bound.note)


def _seconds(steps: int, dt: float) -> str:
    return f"{steps * dt:.6g} s"


def _span(dt: Any, first: int, last: int) -> str:
    times = "" if dt is True else f" ({_seconds(first, dt)} to {_seconds(last, dt)})"
    return f"steps {first} to {last}{times}"


def _wording(proof: Proof) -> Wording:
    try:
        rules = labelled_rules(proof.loop, proof.spec)
        labels = {names.key: names.label for rule in rules for names in piece_names(rule)}
    except (ValueError, IndexError):  # sets from a file that does not pass its check
        labels = {}
    dt = proof.loop.net.dt
    # No bound reads an input beyond the horizon, so an hour may hold a change that none has seen.
    unseen = any(changes_after(one, proof.spec.horizon) for one in proof.spec.exogenous.values())
    return Wording(labels, partial(_span, dt), None if dt is True or unseen else dt)


def _stability(radius: float | None) -> str:
    if radius is None:
        return "not computed, since the loop is too large or too hard for a proof"
    if abs(radius - 1) <= MARGINAL:
        return "1 (marginal)"
    shown = f"{radius:.4g}" if abs(radius - 1) > 1e-3 else f"{radius:.10g}"
    return f"{shown} ({'stable' if radius < 1 else 'unstable'})"


def _loop_lines(proof: Proof) -> Lines:
    if not isinstance(proof.loop, Feedback):
        return [("links", ", ".join(proof.loop.channels) or "none")]
    if isinstance(K := proof.loop.controller, Model):
        return [("controller", f"output feedback of order {len(K.A)}")]
    if isinstance(K, ObserverFeedback):
        return [("K, for u = -K xhat", _matrix(K.K)), ("L, of the observer", _matrix(K.L))]
    return [("K, for u = -K xhat", _matrix(K))]


def _matrix(M: Array) -> str:
    rows = (", ".join(f"{entry:.4g}" for entry in row) for row in M)
    return f"[[{'], ['.join(rows)}]]"


def report_of(proof: Proof, checked: bool, advice: str) -> Report:
    """Return what a certificate shows."""
    horizon, dt = proof.spec.horizon, proof.loop.net.dt
    steps = f"{horizon} steps" + ("" if dt is True else f" ({_seconds(horizon, dt)})")
    title = f"Certificate: risk <= {rounded_up(proof.risk)} over {steps}, from every start"
    uncertain = [name for name, one in proof.spec.exogenous.items() if isinstance(one, Uncertain)]
    title += f" and for every {' and '.join(uncertain)}" if uncertain else ""
    title += f", with confidence {confidence_text(proof.doubt)}" if proof.doubt else ""
    lines = []
    if proof.risk >= 1:
        title = f"Nothing is proven: risk <= 1 over {steps}"
        causes = reason(proof).split("; ")
        lines += [("" if i else "because", cause) for i, cause in enumerate(causes)]
    if not checked:
        lines.append(
            ("not checked", "these figures come from a file; call check() to rederive them")
        )
    ranked = sorted(proof.bounds.items(), key=lambda item: (item[1].risk, item[0]))
    for name, bound in ranked if proof.risk < 1 else ():
        lines += KINDS[name].describe(bound, _wording(proof))
    lines += [("mean-square radius", _stability(proof.radius)), *_loop_lines(proof)]
    return Report(title, [*lines, ("advice", advice)] if advice else lines)
