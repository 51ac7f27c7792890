"""The certificates among which tuning chooses. They hold together, with the user's confidence."""

from __future__ import annotations

from dataclasses import replace

from ..._bounds._kind import Options
from ..._bounds.sampled import draw_of
from ..._certificate._result import Certificate
from ..._certificate._verify import certify
from ..._tools._checks import Array
from ._builder import Builder


class Claims:
    """Up to `most` certificates, each on random numbers that nothing else has seen."""

    def __init__(self, builder: Builder, options: Options, most: int) -> None:
        self._builder, self._options, self._most = builder, options, most
        self._made: dict[tuple[float, ...], Certificate | None] = {}

    def at(self, point: Array) -> Certificate | None:
        """Return a point's certificate, or None if it is skipped."""
        if (key := tuple(point)) not in self._made:
            assert len(self._made) < self._most
            options = self._options.apart(f"claim {len(self._made)}", self._most)
            [cert] = self._builder.each(lambda one: certify(one.loop, one.spec, options), [point])
            self._made[key] = None if cert is None else _with_doubt(cert, self._options.doubt)
        return self._made[key]


def _with_doubt(cert: Certificate, doubt: float | None) -> Certificate:
    """Make a certificate state the doubt of all claims together, and keep its risk.

    Its own share would be too little once it has been chosen for being the smallest. With the
    larger doubt its count proves a smaller risk, so it still passes its check.
    """
    if cert.sampled is None or doubt is None:
        return cert
    draw = draw_of(cert.sampled)._replace(doubt=doubt)
    bounds = cert._proof.bounds | {"sampled": replace(cert.sampled, _draw=tuple(draw))}
    return Certificate(replace(cert._proof, bounds=bounds))
