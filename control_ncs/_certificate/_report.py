"""A certificate in words. Bounds are rounded up for display, so that they stay true."""

from __future__ import annotations

from functools import partial
from typing import Any

from .._bounds import KINDS
from .._bounds._kind import Lines, Wording, rounded_up
from .._bounds._record import per_common_period
from .._bounds.sampled import confidence_text
from .._jump._dynamics import MARGINAL, instability
from .._loop._binding import labelled_rules
from .._loop._closed import Feedback
from .._loop._models import Model
from .._loop._observer import ObserverFeedback
from .._problem._limits import piece_names
from .._spec._exogenous import Bounded, Uncertain
from .._spec._named import Rule
from .._spec._safety import operating_point_text
from .._tools._checks import Array
from .._tools._display import Report
from ._options import SAMPLING_ADVICE
from ._proof import Proof
from ._question import LoopQuestion

_LARGE_RISK = 0.01  # from here on, sampling can usually improve on a proof


def reason(proof: Proof) -> str:
    """Say why nothing was proven, or return an empty string."""
    if proof.risk < 1:
        return ""
    if proof.radius is not None and proof.radius > 1 + MARGINAL:
        return instability(proof.radius)
    return "; ".join(bound.note for bound in proof.bounds.values() if bound.note)


def _advice(proof: Proof) -> str:
    """Say what to try after a weak proof, from the certificate's own figures."""
    if proof.risk < _LARGE_RISK or not all(KINDS[name].is_proof for name in proof.bounds):
        return ""
    if proof.risk >= 1 and proof.radius is not None and proof.radius > 1 + MARGINAL:
        return "change the controller or the network, unless estimate_risk is small"
    if list(proof.bounds) == ["barrier"]:
        return "if the noise is Gaussian, method='best' usually proves far less"
    # Sampling cures a weak proof but not an unsafe loop, and only runs tell which this is.
    size = "small" if proof.risk >= 1 else "far smaller"
    return f"run estimate_risk, and if that is {size}, {SAMPLING_ADVICE}"


def _seconds(steps: int, dt: float) -> str:
    return f"{steps * dt:.6g} s"


def _span(dt: Any, first: int, last: int) -> str:
    times = "" if dt is True else f" ({_seconds(first, dt)} to {_seconds(last, dt)})"
    return f"steps {first} to {last}{times}"


def _labels(rule: Rule) -> dict[str, str]:
    """Return the label for each key of a rule."""
    pieces = piece_names(rule)
    labels = {names.key: names.label for names in pieces}
    if any(rule.origin):  # a pair of faces is not symmetric in the user's own values
        for pair in {names.with_mirror for names in pieces} - {""}:
            labels[pair] = " and ".join(one.label for one in pieces if one.with_mirror == pair)
    return labels


def _wording(proof: Proof) -> Wording:
    try:
        rules = labelled_rules(proof.loop, proof.spec)
        labels = {key: label for rule in rules for key, label in _labels(rule).items()}
    except (ValueError, IndexError):  # sets from a file that does not pass its check
        labels = {}
    period = LoopQuestion(proof.loop, proof.spec, proof.version).period
    span = partial(_span, proof.loop.net.dt)
    return Wording(labels, span, period, proof.loop.common_period, proof.risk)


def _stability(radius: float | None, wording: Wording) -> str:
    if radius is None:
        return "not computed, since the loop is too large or too hard for a proof"
    if abs(radius - 1) <= MARGINAL:
        return "1 (marginal)"
    shown = f"{radius:.4g}" if abs(radius - 1) > 1e-3 else f"{radius:.10g}"
    return f"{shown}{per_common_period(wording)} ({'stable' if radius < 1 else 'unstable'})"


def _loop_lines(proof: Proof) -> Lines:
    if not isinstance(proof.loop, Feedback):
        lines = [("links", ", ".join(proof.loop.channels) or "none")]
        if count := proof.loop.substeps:
            steps = f"{count} Runge-Kutta step{'s' * (count > 1)} per step"
            lines.append(("continuous blocks", f"certified as integrated by {steps}"))
        return lines
    if isinstance(K := proof.loop.controller, Model):
        return [("controller", f"output feedback of order {len(K.A)}")]
    if isinstance(K, ObserverFeedback):
        return [("K, for u = -K xhat", _matrix(K.K)), ("L, of the observer", _matrix(K.L))]
    return [("K, for u = -K xhat", _matrix(K))]


def _matrix(M: Array) -> str:
    rows = (", ".join(f"{entry:.4g}" for entry in row) for row in M)
    return f"[[{'], ['.join(rows)}]]"


def report_of(proof: Proof, checked: bool) -> Report:
    """Return what a certificate shows."""
    horizon, dt = proof.spec.horizon, proof.loop.net.dt
    steps = f"{horizon} steps" + ("" if dt is True else f" ({_seconds(horizon, dt)})")
    title = f"Certificate: risk <= {rounded_up(proof.risk)} over {steps}, from every start"
    inputs = proof.spec.exogenous.items()
    unknowns = [name for name, one in inputs if isinstance(one, Uncertain | Bounded)]
    unknowns += [name for name, (low, high) in proof.spec.parameters.items() if low < high]
    if unknowns:
        *others, last = unknowns
        title += f" and for every {', '.join(others)}{' and ' * bool(others)}{last}"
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
    wording = _wording(proof)
    if proof.risk < 1:
        for name, _ in ranked:
            lines += KINDS[name].describe(proof.shown_bound(name), wording)
    if proof.loop.is_linear:
        lines.append(("mean-square radius", _stability(proof.radius, wording)))
    lines += _loop_lines(proof)
    if point := operating_point_text(proof.spec):
        lines.append(("operating point", point))
    if checked and (advice := _advice(proof)):
        lines.append(("advice", advice))
    return Report(title, lines)
