"""A proven bound on the risk, as users hold it."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any, cast

import control as ct

from .._bounds import KINDS
from .._bounds._kind import Bound
from .._bounds.barrier import Barrier
from .._bounds.moments import MomentBound, was_tried
from .._bounds.pattern import PatternBound
from .._bounds.sampled import SampledBound, confidence_of
from .._loop._closed import Closed
from .._loop._diagram import Diagram
from .._loop._networked import NetworkedSystem
from .._loop._observer import ObserverFeedback
from .._spec._safety import SafetySpec
from .._tools._display import Report, Reported
from .._tools._runtime import one_thread
from . import _storage
from ._proof import VERSION, Proof
from ._report import reason, report_of


class Certificate(Reported):
    """A proof that, from every start, a violation has probability at most `risk`.

    `barrier_verify`, `barrier_synthesize` and `load_certificate` make these. Printing one gives a
    short report. If `confidence` is below 1, the risk comes from sampling.
    """

    def __init__(self, _proof: Proof, _checked: bool = True) -> None:
        if not isinstance(_proof, Proof):
            raise TypeError("a Certificate comes from barrier_verify or barrier_synthesize")
        self._proof, self._checked = _proof, _checked

    @property
    def risk(self) -> float:
        """The smallest proven bound on the probability of a violation; 1 if there is none."""
        return self._proof.risk

    @property
    def confidence(self) -> float:
        """1 if `risk` comes from a proof, and otherwise the confidence of the sampled bound."""
        return confidence_of(self._proof.doubt)

    @property
    def probability(self) -> float:
        """The proven probability of staying safe, ``1 - risk``, to the nearest float."""
        return 1 - self.risk

    @property
    def reason(self) -> str:
        """Why nothing could be proven, if `risk` is 1; otherwise empty."""
        return reason(self._proof)

    @property
    def K(self) -> Any:
        """The controller, in the form that other functions take as ``K``.

        That is the gain of ``u = -K xhat``, an `ObserverFeedback`, output feedback as a StateSpace,
        or None for a diagram.
        """
        return self._proof.loop.shown()[1]

    @property
    def F(self) -> Any:
        """``-K``, for the convention ``u = F xhat``; of an `ObserverFeedback`, ``-K.K``."""
        if isinstance(K := self.K, ObserverFeedback):
            return -K.K
        return None if K is None else -K

    @property
    def barrier(self) -> Barrier | None:
        """The quadratic barrier; None unless it was asked for, applies, and was quick enough."""
        return cast(Barrier | None, self._proof.bounds.get("barrier"))

    @property
    def pattern(self) -> PatternBound | None:
        """The pattern bound; None unless it was asked for, applies, and was quick enough."""
        return cast(PatternBound | None, self._proof.shown_bound("pattern"))

    @property
    def moments(self) -> MomentBound | None:
        """The moment bound; None if that method was not asked for, or could not have won."""
        bound = cast(MomentBound | None, self._proof.shown_bound("moments"))
        return bound if bound is not None and was_tried(bound) else None

    @property
    def sampled(self) -> SampledBound | None:
        """The sampled bound; None if that method was not asked for."""
        return cast(SampledBound | None, self._proof.bounds.get("sampled"))

    @property
    def mean_square_radius(self) -> float | None:
        """The loop's mean-square radius; it is stable below 1, and marginal at exactly 1.

        With timing it is the factor for one common period. It is None if the loop is nonlinear, or
        was too large for a proof and only sampled.
        """
        return self._proof.radius

    @property
    def net(self) -> NetworkedSystem | Diagram:
        """A copy of the system that was certified, or the diagram."""
        return self._proof.loop.shown()[0]

    @property
    def spec(self) -> SafetySpec:
        """The specification that was certified."""
        return self._proof.spec

    @property
    def closed_loop(self) -> ct.StateSpace:
        """The ensemble mean of the loop, as from `NetworkedSystem.augment`."""
        return self._proof.loop.augment().sys

    @one_thread()
    def check(self) -> bool:
        """Derive the bounds again from the loop and the proof's data, with no SDP solver.

        A sampled bound draws its runs again from its seed, which takes as long as it did at first.

        Returns
        -------
        bool
            Always True, since a failure raises an error that cannot be overlooked.

        Raises
        ------
        ValueError
            If a stated bound is below the derived one by more than a millionth of it. The message
            gives the reason.
        """
        self._checked = False
        self._proof = self._proof.rechecked()
        self._checked = True
        return True

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the loop, the specification and the proof's data as JSON.

        Parameters
        ----------
        path : str or path-like
            The file. It is replaced in one step, so a failure leaves the old one whole.

        Raises
        ------
        ValueError
            If the file would be too large for `load_certificate`. Nothing is written then.
        """
        _storage.write(self._proof, path)

    def __getstate__(self) -> dict[str, Any]:
        channels = self._proof.loop.channels
        fitted = {name: one for name, one in channels.items() if one.fit is not None}
        file = _storage.as_json(self._proof)
        return {"file": file, "checked": self._checked, "checker": VERSION, "fitted": fitted}

    def __setstate__(self, state: dict[str, Any]) -> None:
        proof = _storage.from_json(state["file"])
        for name, channel in state["fitted"].items():  # a file holds no Channel.fit
            proof = replace(proof, loop=proof.loop.with_channel(name, channel))
        # Earlier releases could pass a false claim, so their checks do not count.
        self._proof, self._checked = proof, state["checked"] and state.get("checker") == VERSION

    def _report(self) -> Report:
        return report_of(self._proof, self._checked)


def loop_of_certificate(cert: Certificate) -> Closed:
    """Return the loop that was certified, with the numbers that the user gave."""
    return cert._proof.loop


def doubt_of_certificate(cert: Certificate) -> float:
    """Return one minus the confidence, with all its digits."""
    return cert._proof.doubt


def bounds_of(cert: Certificate) -> dict[str, Bound]:
    """Return the bounds that a certificate holds, by their kind."""
    return dict(cert._proof.bounds)


def with_doubt(cert: Certificate, doubt: float | None) -> Certificate:
    """Return a certificate with the same risk, whose bounds that are no proofs share a doubt.

    It must be no smaller than the doubt with which they were found.
    """
    bounds = bounds_of(cert)
    if doubt is None or not (doubtful := [name for name in bounds if not KINDS[name].is_proof]):
        return cert
    for name in doubtful:
        bounds[name] = KINDS[name].with_doubt(bounds[name], doubt / len(doubtful))
    return Certificate(replace(cert._proof, bounds=bounds), cert._checked)


def load_certificate(path: str | os.PathLike[str]) -> Certificate:
    """Read a certificate. Its figures are only claims until `Certificate.check` has passed.

    Parameters
    ----------
    path : str or path-like
        A file written by `Certificate.save`.

    Returns
    -------
    Certificate

    Examples
    --------
    >>> net = ncs.NetworkedSystem(ct.ss(1, 1, 1, 0, dt=1), process_noise=0.01)
    >>> spec = ncs.SafetySpec(ncs.Box(0, 0), safe=ncs.Box(-1, 1), horizon=10)
    >>> ncs.barrier_verify(net, 0.5, spec).save("loop.json")
    >>> ncs.load_certificate("loop.json").check()
    True
    """
    return Certificate(_storage.read(path), False)
