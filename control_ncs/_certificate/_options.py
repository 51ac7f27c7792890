"""The options of a certificate, and the kinds of bound that they select."""

from __future__ import annotations

from typing import Any

from .._bounds import KINDS
from .._bounds._kind import MAX_EFFORT, Kind, Options
from .._tools import _checks as checks
from .._tools._balls import PrecisionError
from .._tools._runtime import check_jobs
from ._question import LoopQuestion

SAMPLING_ADVICE = "pass confidence=1 - 1e-9 for a sampled bound"
# Beside a sampled bound, a proof is tried only if it is predicted to be quick.
_PROOF_WORK = 6e6  # in rough microseconds, for an effort up to 1
_MOMENT_WORK = 2e6  # modes * states^3


def check_options(
    method: Any, effort: Any, confidence: Any = None, seed: Any = None, n_jobs: Any = None
) -> Options:
    """Check the options of a certificate. Without a seed, they get a fresh one."""
    checks.choice("method", method, ["best", *sorted(KINDS)])
    if (value := checks.positive("effort", effort)) > MAX_EFFORT:
        raise ValueError(f"effort is {value:g}, above the limit of {MAX_EFFORT}; the default is 1")
    if confidence is None and method != "best" and not KINDS[method].is_proof:
        raise ValueError(
            f"method='{method}' needs confidence, the probability over its own random numbers that "
            "its bound is true; pass, for example, confidence=1 - 1e-9"
        )
    entropy = checks.seed_sequence(seed).entropy
    assert isinstance(entropy, int)
    return Options(method, value, _doubt(confidence), entropy, check_jobs(n_jobs))


def _doubt(confidence: Any) -> float | None:
    if confidence is None:
        return None
    if not 0 < (level := checks.number("confidence", confidence)) < 1 or 1 - level == 1:
        raise ValueError(
            f"confidence must lie strictly between 0 and 1, as 1 - 1e-9 does; got {level:g}. For "
            "a proof, whose confidence is 1, leave it out"
        )
    return 1 - level


def samples(options: Options) -> bool:
    """Tell whether the options ask for a bound that is no proof."""
    if options.doubt is None:
        return False
    return options.method == "best" or not KINDS[options.method].is_proof


def kinds_for(question: LoopQuestion, options: Options) -> dict[str, Kind]:
    """Return the kinds of bound to compute, proofs first.

    A question that is too large or too hard for a proof is refused, unless sampling can answer it.
    """
    asked = {name: kind for name, kind in KINDS.items() if options.method in ("best", name)}
    obstacles = {name: question.obstacle_to(kind) for name, kind in asked.items()}
    proofs = {name: kind for name, kind in asked.items() if kind.is_proof and not obstacles[name]}
    if samples(options):
        others = {name: kind for name, kind in asked.items() if not kind.is_proof}
        for kind in others.values():
            kind.check_size(question)
        quick = {name: kind for name, kind in proofs.items() if _is_quick(kind, question, options)}
        return quick | others
    advice = SAMPLING_ADVICE if options.doubt is None else "use method='best' to sample"
    if not proofs:
        raise ValueError(f"{next(filter(None, obstacles.values()))}; or {advice}")
    try:
        for kind in proofs.values():
            kind.check_size(question)
    except checks.SizeError as error:
        raise checks.SizeError(f"{error}; or {advice}, which takes far larger loops") from None
    return proofs


def has_quick_moments(question: LoopQuestion, options: Options) -> bool:
    """Tell whether the loop's modes can be listed, and its second moments are cheap."""
    if not question.loop.is_linear:
        return False
    try:
        if question.moment_work > _MOMENT_WORK * max(options.effort, 1):
            return False
        return question.problem.dynamics.size > 0
    except (checks.SizeError, PrecisionError):
        return False


def _is_quick(kind: Kind, question: LoopQuestion, options: Options) -> bool:
    if not has_quick_moments(question, options):
        return False
    try:
        kind.check_size(question)
    except checks.SizeError:
        return False
    return kind.work(question, options) <= _PROOF_WORK * max(options.effort, 1)
