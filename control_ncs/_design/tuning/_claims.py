"""The certificates among which tuning chooses. They hold together, with the user's confidence."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from ..._bounds import KINDS
from ..._bounds._kind import Bound, Options
from ..._bounds.sampled import draw_of
from ..._certificate._options import samples
from ..._certificate._proof import Proof
from ..._certificate._result import Certificate, loop_of_certificate
from ..._certificate._verify import certify
from ..._loop._closed import Closed
from ..._spec._safety import SafetySpec
from ..._tools._checks import Array
from ..._tools._runtime import parallel
from ._builder import Builder

T = TypeVar("T")
ROLES = "start", "forecast", "polished"  # each has at most one certificate in a call


class Claim(NamedTuple):
    """A point and its certificate."""

    point: Array
    certificate: Certificate


def bounds_of(cert: Certificate) -> dict[str, Bound]:
    """Return the bounds that a certificate holds, by their kind."""
    return {name: bound for name in KINDS if (bound := getattr(cert, name)) is not None}


def _attempt(task: Callable[..., T], *arguments: Any) -> T | Exception:
    try:
        return task(*arguments)
    except (ValueError, ArithmeticError) as error:  # as for starts that cross a limit at once
        return error


def at_points(
    task: Callable[[Closed, SafetySpec, Options], T],
    builder: Builder,
    spec: SafetySpec,
    requests: Sequence[tuple[Array, Options]],
) -> Iterator[T | None]:
    """Yield `task(loop, spec, options)` for each point and its options; None if it is skipped.

    Sampling spreads its own work. Proofs need processes, so they get workers only on request.
    """
    loops = [builder.loop(point) for point, _ in requests]
    pairs = [(loop, own) for loop, (_, own) in zip(loops, requests, strict=True) if loop]
    tasks = [(task, loop, spec, own) for loop, own in pairs]
    if len(pairs) > 1 and not any(samples(own) for _, own in pairs):
        outcomes = parallel("certificates", _attempt, tasks, len(tasks), pairs[0][1].n_jobs)
    else:
        outcomes = (_attempt(*one) for one in tasks)
    for loop, (point, _) in zip(loops, requests, strict=True):
        outcome = next(outcomes) if loop else None
        if isinstance(outcome, Exception):
            builder.skip(point, outcome)
        yield None if isinstance(outcome, Exception) else outcome
    next(outcomes, None)  # lets joblib finish


def claims(
    points: dict[str, Array], builder: Builder, spec: SafetySpec, options: Options
) -> Iterator[Claim | None]:
    """Certify a point for each of some roles, on random numbers that nothing else has seen."""
    assert set(points) <= set(ROLES)
    requests = [(one, options.apart(f"claim {role}", len(ROLES))) for role, one in points.items()]
    certificates = at_points(certify, builder, spec, requests)
    for point, cert in zip(points.values(), certificates, strict=True):
        yield None if cert is None else Claim(point, _with_doubt(cert, options.doubt))


def _with_doubt(cert: Certificate, doubt: float | None) -> Certificate:
    """Make a certificate state the doubt of all claims together, and keep its risk.

    Its own share would be too little once it has been chosen for being the smallest. With the
    larger doubt its count proves a smaller risk, so it still passes its check.
    """
    if cert.sampled is None or doubt is None:
        return cert
    draw = draw_of(cert.sampled)._replace(doubt=doubt)
    bounds = bounds_of(cert) | {"sampled": replace(cert.sampled, _draw=tuple(draw))}
    loop, radius = loop_of_certificate(cert), cert.mean_square_radius
    return Certificate(Proof(loop, cert.spec, radius, bounds, cert.risk))
