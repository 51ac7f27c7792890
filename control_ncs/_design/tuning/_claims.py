"""The certificates among which tuning chooses. They hold together, with the user's confidence."""

from __future__ import annotations

from ..._bounds._kind import Options
from ..._certificate._result import Certificate, with_doubt
from ..._certificate._verify import certify
from ..._tools._checks import Array
from ._builder import Builder


class Claims:
    """Up to `most` certificates, each on random numbers that nothing else has seen."""

    def __init__(self, builder: Builder, options: Options, most: int) -> None:
        self._builder, self._options, self._most = builder, options, most
        self._asked: dict[tuple[float, ...], Certificate | None] = {}
        self.made: list[tuple[Array, Certificate]] = []

    def __contains__(self, point: Array) -> bool:
        return tuple(point) in self._asked

    def at(self, point: Array) -> Certificate | None:
        """Return a point's certificate, or None if it is skipped."""
        if point not in self:
            assert len(self._asked) < self._most
            options = self._options.apart(f"claim {len(self._asked)}", self._most)
            [cert] = self._builder.each(lambda one: certify(one.loop, one.spec, options), [point])
            if cert is not None:
                # Its own share of the doubt would be too little once it has been chosen.
                cert = with_doubt(cert, self._options.doubt)
                self.made.append((point, cert))
            self._asked[tuple(point)] = cert
        return self._asked[tuple(point)]
