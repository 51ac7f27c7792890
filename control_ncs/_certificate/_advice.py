"""What the reader of a weak proof should try next."""

from __future__ import annotations

from .._bounds.sampled import promises_better
from .._jump._dynamics import MARGINAL
from ._options import SAMPLING_ADVICE
from ._proof import Proof
from ._question import LoopQuestion

_SMALL_RISK = 1e-4  # a report of less runs no simulation


def advice(proof: Proof) -> str:
    """Return a sentence if nothing is proven, or if a quick simulation is far below the proof."""
    if "sampled" in proof.bounds or proof.risk < _SMALL_RISK:
        return ""
    if proof.risk >= 1:
        if proof.radius is not None and proof.radius > 1 + MARGINAL:
            return "change the controller or the network, unless estimate_risk is small"
        # Sampling cures a weak proof but not an unsafe loop, and only runs tell which this is.
        return f"run estimate_risk, and if that is small, {SAMPLING_ADVICE}"
    try:
        if promises_better(LoopQuestion(proof.loop, proof.spec), proof.risk):
            return f"a quick simulation is far below this proof, so {SAMPLING_ADVICE}"
    except ValueError:  # advice is no reason to withhold a report
        pass
    return ""
